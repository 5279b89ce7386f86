"""From a path to bytes, text, TOML or JSON: the one place that decompresses and decodes."""

import bz2
import codecs
import gzip
import hashlib
import io
import json
import lzma
import os
import re
import tomllib
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import IO, Any

import numpy as np

from glmcube.base import limits
from glmcube.base.arguments import PathLike
from glmcube.base.errors import InputError, warn_of

# A string, which stays, or what people add by hand: a comment, a code fence, a last comma.
_NOT_JSON = re.compile(r'("(?:[^"\\]++|\\.)*+"?)|(?://|```).*|/\*[\s\S]*?(?:\*/|\Z)|,(?=\s*+[\]}])')


def looks_like_json(text: str) -> bool:
    return bool(re.match(r'(\s*(//|```).*\n)*\s*(\{\s*["}/]|\[\s*[\[{\]])', text[:10_000]))


def parse_json(text: str, name: str) -> Any:
    """One JSON value, or the list of the values in a file with one on each line."""
    _require_shallow(text, name)
    try:
        with suppress(json.JSONDecodeError):
            return _json_values(text)
        # Blanked and not removed, so that an error still has its line and column.
        plain = _NOT_JSON.sub(lambda found: found[1] or re.sub(".", " ", found[0]), text)
        _require_shallow(plain, name)
        return _json_values(plain)
    except json.JSONDecodeError as error:
        raise InputError(
            f"{name}, line {error.lineno}, column {error.colno}: not valid JSON ({error.msg}). "
            "Correct it there; if the file is cut off, download it again."
        ) from None
    except InputError:
        raise
    except ValueError as error:  # an integer of thousands of digits
        raise InputError(f"{name}: not valid JSON ({error}). Correct the number.") from None


def _json_values(text: str) -> Any:
    decoder, blank = json.JSONDecoder(strict=False), re.compile(r"\s*")
    values: list[Any] = []
    position = 0
    while True:
        position = gap.end() if (gap := blank.match(text, position)) else position
        if values and position == len(text):
            return values[0] if len(values) == 1 else values
        value, position = decoder.raw_decode(text, position)
        values.append(value)


def _require_shallow(text: str, name: str) -> None:
    what = f"{name}: JSON nesting"
    limits.require_at_most(_depth(text), limits.JSON_DEPTH, what, "Flatten the records.")


def _depth(text: str) -> int:
    """The deepest nesting of brackets outside strings, found without parsing."""
    plain = text.encode(errors="replace").replace(b"\\\\", b"").replace(b'\\"', b"")
    others = bytes(set(range(256)) - set(b'"[]{}'))
    marks = np.frombuffer(plain.translate(None, others), np.uint8)
    quotes = marks == ord('"')
    brackets = marks[~quotes & ~np.logical_xor.accumulate(quotes)]
    steps = np.where((brackets == ord("[")) | (brackets == ord("{")), np.int8(1), np.int8(-1))
    return int(steps.cumsum(dtype=np.int32).max(initial=0))


GUESSED_ENCODING = "windows-1252 (assumed)"
# UTF-32 comes first: its little-endian mark begins with that of UTF-16.
_MARKS = dict.fromkeys((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE), "utf-32")
_MARKS |= {codecs.BOM_UTF16_LE: "utf-16", codecs.BOM_UTF16_BE: "utf-16", codecs.BOM_UTF8: "utf-8"}
_OPENERS: dict[bytes, Any] = {b"\x1f\x8b": gzip.open, b"BZh": bz2.open, b"\xfd7zXZ": lzma.open}
# Only for the bytes that are not UTF-8: one letter pasted from elsewhere must not spoil the rest.
_CP1252 = {0xDC00 + b: bytes([b]).decode("cp1252", errors="replace") for b in range(128, 256)}
_ZIP = b"PK\x03\x04"
_DAMAGE = (OSError, EOFError, RuntimeError, zlib.error, lzma.LZMAError, zipfile.BadZipFile)
_BLOCK = 2**22
_HELD = 2**28
_TOO_BIG = "Split the file, or keep only the rows and columns that are needed."


def existing_file(path: PathLike) -> Path:
    """`path` with `~` expanded, or an error that says why it is not a file."""
    if re.match(r"(https?|ftp|s3|gs):/", os.fspath(path)):
        raise InputError(f"{path}: an address, not a file. Download it and give the local path.")
    file = Path(os.path.expanduser(path))  # noqa: PTH111 (Path's raises on "~$lock.xlsx")
    try:
        if file.is_dir():
            raise InputError(f"{path}: this is a folder. Name a file in it.")
        if not file.exists():
            raise InputError(f"{path}: no such file. Check the path and the working folder.")
    except OSError as error:
        raise InputError(f"{path}: cannot be read ({error.strerror}). Check the path.") from None
    return file


@contextmanager
def _stored(path: PathLike) -> Iterator[IO[bytes]]:
    """The file as it is stored, open for seeking. A pipe works too."""
    try:
        with existing_file(path).open("rb") as file:
            size, what = os.fstat(file.fileno()).st_size, f"{path}: size in bytes"
            limits.require_at_most(size, limits.DECOMPRESSED_BYTES, what, _TOO_BIG)
            yield file if file.seekable() else io.BytesIO(_whole(file, f"{path}: size"))
    except OSError as error:
        message = f"{path}: cannot be read ({error.strerror}). Check its permissions."
        raise InputError(message) from None


def first_bytes(path: PathLike) -> bytes:
    """Enough of a file to tell its format, or nothing if it cannot be read."""
    with suppress(OSError), Path(path).open("rb") as file:
        return file.read(64)
    return b""


def checksum(path: PathLike) -> str:
    """The SHA-256 of a file, which is never held whole."""
    with Path(path).open("rb") as stream:
        return hashlib.file_digest(stream, "sha256").hexdigest()


def unpack(path: PathLike, *, limit: int | None = None, table: bool = False) -> tuple[bytes, str]:
    """A file's content, out of gzip, bzip2, xz or a zip of one file, and the file's SHA-256.

    It is measured before it is held: against `limit` in bytes, and a `table` in rows too.
    """
    with _stored(path) as file:
        head = file.read(8)
        file.seek(0)
        opener = next((way for magic, way in _OPENERS.items() if head.startswith(magic)), None)
        try:
            stream = _unzipped(file, str(path)) if head.startswith(_ZIP) else file
            stream = opener(file) if opener else stream
            what = f"{path}: {'size' if stream is file else 'decompressed size'}"
            content = _whole(stream, what, limit, f"{path}: rows" if table else None)
        except _DAMAGE as error:
            if not (opener or head.startswith(_ZIP)):
                raise
            problem = f"the compressed file is damaged or cut off ({error})"
            raise InputError(f"{path}: {problem}. Copy or download it again.") from None
        file.seek(0)
        return content, hashlib.file_digest(file, "sha256").hexdigest()  # type: ignore[arg-type]


def _whole(stream: Any, what: str, limit: int | None = None, rows: str | None = None) -> bytes:
    """All of `stream`. A long one is read twice, so that one past a limit is never held."""
    limit = limits.DECOMPRESSED_BYTES if limit is None else limit
    blocks, size, count, end = [], 0, 0, b""
    while block := stream.read(min(_BLOCK, limit + 1)):
        if rows and not size and not block.startswith((b"PAR1", _ZIP)):
            ends = (b"\n", b"\r") + ((b"},", b"],") if block.lstrip()[:1] in b"[{" else ())
            end = max(ends, key=block.count)
        size += len(block)
        limits.require_at_most(size, limit, f"{what} in bytes", _TOO_BIG)
        # The exact count comes later, when titles and empty lines are known.
        if end and (count := count + block.count(end)) > limits.ROWS + 1000:
            limits.require_at_most(count, limits.ROWS, f"{rows} read so far", "Split the file.")
        if size <= _HELD or not stream.seekable():
            blocks.append(block)
    if size <= _HELD or not stream.seekable():
        return b"".join(blocks)
    blocks.clear()
    stream.seek(0)
    return stream.read(size)


def _unzipped(file: IO[bytes], name: str) -> IO[bytes]:
    archive = zipfile.ZipFile(file)
    members = [member for member in archive.infolist() if not member.is_dir()]
    files = [member for member in members if not member.filename.startswith("__MACOSX/")]
    size, what = sum(member.file_size for member in files), f"{name}: decompressed size in bytes"
    limits.require_at_most(size, limits.DECOMPRESSED_BYTES, what, _TOO_BIG)
    if "[Content_Types].xml" in archive.namelist():
        file.seek(0)
        return file  # a workbook, which openpyxl unpacks
    if len(files) != 1:
        raise InputError(
            f"{name}: an archive of {len(files)} files. Unpack it and name one of them; "
            "save an OpenDocument or Numbers sheet as xlsx or CSV."
        )
    return archive.open(files[0])


def decode(data: bytes, name: str, encoding: str | None = None) -> tuple[str, str]:
    """The text, with every line ending made a line feed, and the encoding that was used."""
    marked = next((codec for mark, codec in _MARKS.items() if data.startswith(mark)), None)
    chosen = marked or encoding or _unmarked_utf16(data[:4096])
    used = chosen or "utf-8"
    try:
        text = data.decode(used)
    except LookupError:
        message = f"{name}: unknown encoding {encoding!r}. Use a name such as utf-8 or cp1252."
        raise InputError(message) from None
    except UnicodeError as error:
        if chosen:
            line = data.count(b"\n", 0, getattr(error, "start", 0)) + 1
            message = f"{name}, line {line}: not valid {used}. Save the file as UTF-8."
            raise InputError(message) from None
        # Digits, signs and delimiters are the same in all the usual code pages.
        text, used = data.decode(errors="surrogateescape").translate(_CP1252), GUESSED_ENCODING
    text = text.lstrip("\ufeff").rstrip("\x1a")
    if "\x00" in text:
        # Fixed-width exports pad a cell with a few zeros; a crash leaves whole blocks of them.
        if "\x00" * 256 in text or len(re.findall("[\x01-\x08]", text[:4096])) > 2:
            problem = "not a text file, or damaged (it holds zero bytes)"
            raise InputError(f"{name}: {problem}. Save it as UTF-8 text.")
        text = text.replace("\x00", " ")
    if "\r" in text:
        for ending in ("\r\r\n", "\r\n", "\n\r", "\r"):
            text = text.replace(ending, "\n")
    return text, used


def _unmarked_utf16(head: bytes) -> str | None:
    even, odd = head[0::2].count(0), head[1::2].count(0)
    if max(even, odd) > len(head) / 4 and min(even, odd) < len(head) / 40:
        return "utf-16-le" if odd > even else "utf-16-be"
    return None


def read_text(path: PathLike, *, encoding: str | None = None, limit: int | None = None) -> str:
    """The text of a file, however it was compressed, encoded or its lines ended.

    `limit` is in bytes after decompression (default: `limits.DECOMPRESSED_BYTES`).
    A file that is neither Unicode nor in `encoding` is read as Windows-1252, with a warning.
    """
    text, used = decode(unpack(path, limit=limit)[0], str(path), encoding)
    if used == GUESSED_ENCODING:
        remedy = "If accented letters look wrong, save it as UTF-8."
        warn_of([f"{path} is not UTF-8 and was read as Windows-1252. {remedy}"])
    return text


def read_toml(path: PathLike) -> dict[str, Any]:
    """A settings file. A syntax error is reported with its line."""
    text = read_text(path, limit=limits.SETTINGS_BYTES)
    try:
        return tomllib.loads(text)
    except RecursionError:
        raise InputError(f"{path}: brackets are nested too deeply. Flatten them.") from None
    except ValueError as error:
        lines = text.rstrip("\n").split("\n")
        place = re.search(r" \(at (?:line (\d+), column \d+|end of document)\)", str(error))
        number = min(int(place[1]), len(lines)) if place and place[1] else len(lines)
        cause = str(error)[: place.start()] if place else str(error)
        line = lines[number - 1].strip()
        problem = f"not valid TOML ({cause}): {line[:80]!r}"
        raise InputError(f"{path}, line {number}: {problem}. {_toml_remedy(line)}") from None


def _toml_remedy(line: str) -> str:
    if re.search("[“”‘’„]", line):
        return "Replace the curly quotes with straight ones."
    if "\\" in line:
        return "Write a Windows path with forward slashes, or between single quotes."
    if re.search(r"=\s*-?\d+,\d+\s*$", line):
        return "Write numbers with a decimal point."
    return 'Write each setting once, as name = value, with text in "quotes".'


def require_content(text: str, name: str) -> None:
    """Refuse what a failed export or download leaves: nothing, or a web page."""
    if not re.search(r"\S", text):
        raise InputError(f"{name}: the file is empty. Export or download it again.")
    if re.match(r"(?i)\s*<(!doctype|!--|html|head|body|\?xml)", text):
        remedy = "Download the raw file, not the page that shows it."
        raise InputError(f"{name}: this is a web page or XML, not data. {remedy}")


def read_json(path: PathLike, *, encoding: str | None = None) -> Any:
    """The value in a JSON file, refused if it is nested past `limits.JSON_DEPTH`."""
    return parse_json(read_text(path, encoding=encoding), str(path))
