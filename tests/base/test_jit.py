"""The cache of machine code, across real processes."""

import errno
import os
import subprocess
import sys
from unittest.mock import patch

import numba

from glmcube.base.jit import jit

INNER = """
from glmcube.base.jit import jit

@jit
def level():
    return {}
"""
MIDDLE = """
from glmcube.base.jit import jit
import inner

@jit
def density():
    return inner.level()
"""
# The result, and whether this process compiled it.
CALL = """
from glmcube.base.jit import first_use
from middle import density

with first_use(density, "a test"):
    value = density()
print(value, bool(density.stats.cache_misses))
"""


def start(folder, code, **variables):
    variables = {"NUMBA_CACHE_DIR": str(folder / "cache")} | variables
    return subprocess.Popen(
        [sys.executable, "-B", "-c", code],
        cwd=folder,
        env=os.environ | variables,
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        text=True,
    )


def printed(process):
    return process.communicate()[0].strip()


def test_one_of_two_processes_compiles_and_an_edit_of_another_file_is_noticed(tmp_path):
    (tmp_path / "inner.py").write_text(INNER.format(1.0))
    (tmp_path / "middle.py").write_text(MIDDLE)
    both = [start(tmp_path, CALL) for _ in range(2)]
    assert sorted(map(printed, both)) == ["1.0 False", "1.0 True"]
    (tmp_path / "inner.py").write_text(INNER.format(2.0))
    assert printed(start(tmp_path, CALL)) == "2.0 True"


def test_a_damaged_cache_is_mended_and_a_full_disk_or_no_locks_cost_only_time(
    tmp_path, monkeypatch
):
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path))

    def hits():
        compiled = jit(lambda: 7)
        assert compiled() == 7
        return compiled.stats.cache_hits.total()

    assert (hits(), hits()) == (0, 1)
    for pattern in ("*.nbi", "*.nbc"):
        (file,) = tmp_path.rglob(pattern)
        file.write_bytes(file.read_bytes()[:50])
        assert (hits(), hits()) == (0, 1)
    file.unlink()
    with patch("os.replace", side_effect=OSError(errno.ENOSPC, "No space left on device")):
        assert (hits(), hits()) == (0, 0)
    with patch("filelock.FileLock.acquire", side_effect=NotImplementedError):
        assert (hits(), hits()) == (0, 1)


def test_it_works_where_no_cache_can_be_written(tmp_path):
    (tmp_path / "inner.py").write_text(INNER.format(1.0))
    (tmp_path / "middle.py").write_text(MIDDLE)
    # A file in the way stops root too, as permissions would not.
    (tmp_path / "__pycache__").touch()
    nowhere = dict.fromkeys(["NUMBA_CACHE_DIR", "HOME", "XDG_CACHE_HOME"], f"{tmp_path}/inner.py/x")
    assert printed(start(tmp_path, CALL, **nowhere)) == "1.0 True"
    assert not list(tmp_path.rglob("*.nbi"))


# Two functions with one name and signature, as Numba's own overloads and PyTensor's wrappers are.
TWINS = """
from glmcube.base.jit import jit

def twin(result):
    return jit(lambda: result)

first, second = twin(1), twin(0.5)

@jit
def both():
    return first() + second()
"""


def test_code_that_two_processes_cached_can_be_linked_in_a_third(tmp_path):
    """With Numba's own counter this fails for good (numba/numba#10486)."""
    (tmp_path / "twins.py").write_text(TWINS)
    for name, result in (("first", "1"), ("second", "0.5"), ("both", "1.5")):
        code = f"import twins; print(twins.{name}())"
        assert printed(start(tmp_path, code, PYTHONHASHSEED="0")) == result


def test_it_runs_as_plain_python_where_numba_is_switched_off(tmp_path):
    (tmp_path / "inner.py").write_text(INNER.format(1.0))
    (tmp_path / "middle.py").write_text(MIDDLE)
    code = CALL.replace("bool(density.stats.cache_misses)", "type(density).__name__")
    assert printed(start(tmp_path, code, NUMBA_DISABLE_JIT="1")) == "1.0 function"
