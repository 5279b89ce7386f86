import bz2
import gzip
import io
import json
import lzma
import zipfile

import pytest
from hypothesis import given
from hypothesis import strategies as st

from glmcube import GlmcubeWarning, InputError
from glmcube.base import limits
from glmcube.formats import decoding
from glmcube.formats.decoding import parse_json, read_json, read_text, read_toml

TEXT = "title = 'Léonides'\nseeds = 3\n"


def zipped(*contents):
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w", zipfile.ZIP_DEFLATED) as archive:
        for number, content in enumerate(contents):
            archive.writestr(f"{number}.txt", content)
    return buffer.getvalue()


@pytest.mark.parametrize("ending", ["\n", "\r\n", "\r", "\n\r"])
@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32"])
def test_encodings_and_line_endings(saved, encoding, ending):
    assert read_text(saved(TEXT.replace("\n", ending).encode(encoding))) == TEXT


@pytest.mark.parametrize("pack", [gzip.compress, bz2.compress, lzma.compress, zipped])
def test_compression_is_known_by_content_and_limited(saved, pack):
    assert read_text(saved(pack(TEXT.encode()))) == TEXT
    assert len(read_text(saved(pack(b"0" * 5000)), limit=5000)) == 5000
    with pytest.raises(InputError, match=r"decompressed size.*past the limit of 5,000"):
        read_text(saved(pack(b"0" * 5001)), limit=5000)
    with pytest.raises(InputError, match="damaged or cut off"):
        read_text(saved(pack(TEXT.encode())[:-9]))


@pytest.mark.parametrize("pack", [bytes, gzip.compress, zipped])
def test_a_file_that_is_measured_first_is_then_read_whole(saved, monkeypatch, pack):
    monkeypatch.setattr(decoding, "_BLOCK", 100)
    monkeypatch.setattr(decoding, "_HELD", 1000)
    assert read_text(saved(pack(TEXT.encode() * 99))) == TEXT * 99


def test_a_legacy_code_page_is_named_or_warned_of(saved):
    assert read_text(saved("Леониды".encode("cp1251")), encoding="cp1251") == "Леониды"
    with pytest.warns(GlmcubeWarning, match="Windows-1252"):
        assert read_text(saved(TEXT.encode("cp1252"))) == TEXT
    with pytest.warns(GlmcubeWarning, match="Windows-1252"):
        assert read_text(saved(TEXT.encode() + b"\xb0")) == TEXT + "°"
    with pytest.raises(InputError, match="unknown encoding 'klingon'"):
        read_text(saved(TEXT), encoding="klingon")


def test_what_is_not_a_text_file(saved, tmp_path):
    for path, cause in [
        (tmp_path / "absent.csv", "no such file"),
        (tmp_path, "is a folder"),
        ("https://example.invalid/a.csv", "an address"),
        (saved(b"a,b\n" * 2000 + bytes(4096) + b"1,2\n"), "zero bytes"),
        (saved(zipped(b"a", b"b"), "two.zip"), "archive of 2 files"),
    ]:
        with pytest.raises(InputError, match=cause):
            read_text(path)


@pytest.mark.parametrize(
    ("line", "remedy"),
    [("path = “a.csv”", "curly quotes"), ('path = "C:\\Users"', "slashes"), ("x = 0,7", "point")],
)
def test_toml_errors_name_the_line_and_the_remedy(saved, line, remedy):
    assert read_toml(saved(TEXT.encode("utf-16"))) == {"title": "Léonides", "seeds": 3}
    with pytest.raises(InputError, match=f"line 3: not valid TOML.*{remedy}"):
        read_toml(saved(f"{TEXT}{line}\n"))


def test_settings_are_limited(saved):
    with pytest.raises(InputError, match="past the limit"):
        read_toml(saved("#" * (limits.SETTINGS_BYTES + 1)))
    with pytest.raises(InputError, match=r"nested too deeply|not valid TOML"):
        read_toml(saved("a = " + "[" * 5000 + "]" * 5000))


def test_json_nesting_is_limited_outside_strings_only(saved):
    deepest = "[" * limits.JSON_DEPTH + "]" * limits.JSON_DEPTH
    assert read_json(saved(deepest)) == json.loads(deepest)
    assert read_json(saved(json.dumps(['\\"' + "[" * 500]))) == ['\\"' + "[" * 500]
    for text in (f"[{deepest}]", "[" * 100_000, '// "\n' + "[" * 100_000):
        with pytest.raises(InputError, match="JSON nesting"):
            read_json(saved(text))


def test_json_edited_by_hand():
    text = '```json\n// mine\n{"url": "a//b,]", /* x */ "n": [1, 2,],}\n```'
    assert parse_json(text, "a") == {"url": "a//b,]", "n": [1, 2]}
    with pytest.raises(InputError, match="line 3, column 5"):
        parse_json("// mine\n[1,\n 2, oops]", "a")


@given(
    st.recursive(
        st.none() | st.integers() | st.text('[]{}"\\/*,`a'),
        lambda inner: st.lists(inner) | st.dictionaries(st.text('["\\'), inner),
        max_leaves=10,
    )
)
def test_a_comment_never_changes_a_json_value(value):
    assert parse_json(f"// note\n{json.dumps(value)}", "a") == value
