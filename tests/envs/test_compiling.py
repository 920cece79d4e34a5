import importlib
import sys

import pytest
from numba.core import caching

CALLEE = """
from restock.envs.compiling import compiled

@compiled
def step(x):
    return x + {}
"""
CALLER = """
from callee import step
from restock.envs.compiling import compiled

@compiled
def twice(x):
    return step(step(x))
"""


@pytest.fixture
def load(tmp_path, monkeypatch):
    """Imports a compiled function afresh, whose callee in another file adds this much."""
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    (tmp_path / "caller.py").write_text(CALLER)

    def function(added):
        (tmp_path / "callee.py").write_text(CALLEE.format(added))
        twice = importlib.import_module("caller").twice
        assert twice(0) == 2 * added
        del sys.modules["caller"], sys.modules["callee"]
        return twice

    return function


def test_a_kernel_is_loaded_again_unless_its_callee_has_changed(load):
    assert [bool(load(added).stats.cache_hits) for added in (1, 1, 10)] == [False, True, False]


def test_kernels_work_where_no_folder_is_writable(load, monkeypatch):
    def refuse(self):
        raise PermissionError

    monkeypatch.setattr(caching._CacheLocator, "ensure_cache_path", refuse)
    assert load(1).stats.cache_path is None
