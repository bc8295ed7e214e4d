import errno
import runpy

import numba
import pytest
from numba.core import caching

from hashgnn_tf.search.kernels.compiling import compiled


@pytest.fixture
def fresh(tmp_path, monkeypatch):
    """Gives the same function as a new process would find it."""
    monkeypatch.setattr(numba.config, "CACHE_DIR", "")
    (tmp_path / "kernel.py").write_text("def double(x):\n    return 2 * x\n")
    path = str(tmp_path / "kernel.py")
    return lambda: compiled()(runpy.run_path(path, run_name=numba.__name__)["double"])


def comes_from_the_cache(function):
    assert function(21) == 42
    return bool(function.stats.cache_hits)


def test_the_cache_is_used(fresh):
    assert [comes_from_the_cache(fresh()) for _ in range(2)] == [False, True]


def test_no_folder_can_be_written(fresh, tmp_path, monkeypatch):
    blocked = tmp_path / "__pycache__"
    blocked.touch()  # Unlike permissions, a file in the way stops root too.
    for name in ("HOME", "XDG_CACHE_HOME"):
        monkeypatch.setenv(name, str(blocked))
    function = fresh()
    assert not comes_from_the_cache(function)
    with pytest.raises(RuntimeError, match="no locator"):
        numba.njit(cache=True)(function.py_func)


def test_a_full_disk_leaves_no_wrong_entry(fresh, tmp_path, monkeypatch):
    def fail(*_):
        raise OSError(errno.ENOSPC, "No space left on device")

    fresh()(21)
    (tmp_path / "kernel.py").write_text("def double(x):\n    return 3.0 * x\n")
    with monkeypatch.context() as patch:
        patch.setattr(caching.IndexDataCacheFile, "_save_data", fail)
        assert fresh()(21) == 63
    assert fresh()(21) == 63


@pytest.mark.parametrize("ending", ["nbi", "nbc"])
@pytest.mark.parametrize(
    "damage", [lambda old: b"", lambda old: old[:99], lambda old: old[:-60] + bytes(40) + old[-20:]]
)
def test_a_damaged_cache_is_replaced(fresh, tmp_path, ending, damage):
    fresh()(21)
    [path] = tmp_path.glob(f"__pycache__/*.{ending}")
    path.write_bytes(damage(path.read_bytes()))
    assert [comes_from_the_cache(fresh()) for _ in range(2)] == [False, True]
