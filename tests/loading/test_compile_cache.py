"""A failing compile cache costs only time, and compiling leaves the process as it was."""

import errno
import gc

import pytest
from numba.core.caching import IndexDataCacheFile
from numba.core.errors import TypingError

from probitflow.loading.kernels import compiler


def doubled(number):
    return 2 * number


@pytest.fixture(autouse=True)
def own_cache(tmp_path, monkeypatch):
    monkeypatch.setattr(compiler, "_cache_folder", lambda: str(tmp_path))
    monkeypatch.setattr(compiler._OptionalCache, "has_warned", False)


def is_cached():
    compiled = compiler.kernel(doubled)
    assert compiled(21) == 42
    return bool(compiled.stats.cache_hits)


def test_a_full_disk_gives_one_warning(tmp_path, monkeypatch, caplog):
    def no_space(*_):
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(IndexDataCacheFile, "_save_data", no_space)
    assert [is_cached(), is_cached()] == [False, False]
    assert caplog.text.count("No space left on device") == 1
    assert not list(tmp_path.glob("*/*.nbi"))


@pytest.mark.parametrize("suffix", ["nbi", "nbc"])
def test_a_damaged_file_is_replaced(tmp_path, suffix):
    assert [is_cached(), is_cached()] == [False, True]
    (file,) = tmp_path.glob(f"*/*.{suffix}")
    file.write_bytes(file.read_bytes()[:40])
    assert [is_cached(), is_cached()] == [False, True]


@pytest.mark.parametrize("was_on", [True, False])
def test_compiling_leaves_the_garbage_collector_as_it_was(was_on):
    (gc.enable if was_on else gc.disable)()
    try:
        assert compiler.kernel(doubled)(21) == 42
        assert gc.isenabled() == was_on
        with pytest.raises(TypingError):
            compiler.kernel(doubled)(None)
        assert gc.isenabled() == was_on
    finally:
        gc.enable()
