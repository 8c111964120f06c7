"""A loop gives its answer whatever has become of Numba's cache."""

import errno
import runpy

import numba
import pytest
from numba.core.caching import IndexDataCacheFile

pytestmark = pytest.mark.portable
LOOP = "from pardas.compiled import compiled\n@compiled\ndef loop(x):\n    return x + {}\n"


@pytest.fixture
def fresh_loop(tmp_path, monkeypatch):
    """The loop as a new process would find it."""
    monkeypatch.setattr(numba.config, "CACHE_DIR", "")
    (tmp_path / "loop.py").write_text(LOOP.format(1))
    return lambda: runpy.run_path(str(tmp_path / "loop.py"), run_name="math")["loop"]


def full_disk(*_):
    raise OSError(errno.ENOSPC, "No space left on device")


def test_a_sound_cache_is_used(fresh_loop):
    first, second = fresh_loop(), fresh_loop()
    assert (first(1), second(1)) == (2, 2)
    assert second.stats.cache_hits and not first.stats.cache_hits


@pytest.mark.parametrize("step", ["_save_index", "_save_data", "_load_index"])
def test_a_failing_disk_leaves_no_older_code_in_use(fresh_loop, tmp_path, monkeypatch, step):
    assert fresh_loop()(1) == 2
    (tmp_path / "loop.py").write_text(LOOP.format(100))
    with monkeypatch.context() as patch:
        patch.setattr(IndexDataCacheFile, step, full_disk)
        assert fresh_loop()(1) == 101
    assert fresh_loop()(1) == 101


@pytest.mark.parametrize("pattern", ["*.nbi", "*.nbc"])
def test_a_cache_that_was_cut_short_is_written_again(fresh_loop, tmp_path, pattern):
    fresh_loop()(1)
    (file,) = tmp_path.rglob(pattern)
    file.write_bytes(file.read_bytes()[:40])
    mending, mended = fresh_loop(), fresh_loop()
    assert (mending(1), mended(1)) == (2, 2) and mended.stats.cache_hits


def test_no_folder_for_a_cache(fresh_loop, tmp_path, monkeypatch):
    (tmp_path / "__pycache__").touch()
    for name in ("HOME", "XDG_CACHE_HOME"):
        monkeypatch.setenv(name, str(tmp_path / "__pycache__"))
    loop = fresh_loop()
    assert loop(1) == 2 and loop.stats.cache_path is None


def test_a_change_in_a_called_loop_is_seen(tmp_path, monkeypatch):
    monkeypatch.setattr(numba.config, "CACHE_DIR", "")
    (tmp_path / "outer.py").write_text(LOOP.format("inner(x)"))
    for added in (1, 100):
        (tmp_path / "inner.py").write_text(LOOP.format(added))
        inner = runpy.run_path(str(tmp_path / "inner.py"), run_name="math")["loop"]
        outer = runpy.run_path(str(tmp_path / "outer.py"), {"inner": inner}, "math")["loop"]
        assert outer(0) == added
