import importlib
import sys

import pytest
from numba.core import caching

CALLEE = """
from constants import ADDED
from restock.envs.compiling import compiled

@compiled
def step(x):
    return x + ADDED + {}
"""
CALLER = """
{}
from restock.envs.compiling import compiled

@compiled
def caller(x):
    return defined_later(x)

@compiled
def defined_later(x):
    return {}
"""
CONSTANTS = """
import numpy as np
ADDED = {0}
PAIR, TABLE = (0, (ADDED, 0)), np.full(2000, 0)
TABLE[1000] = ADDED
OTHER = {1}
"""
CALLS = [("from callee import step", "step(x)"), ("import callee", "callee.step(x)")]
READS = [
    ("from constants import ADDED", "ADDED"),
    ("import constants", "constants.ADDED"),
    ("from constants import PAIR", "PAIR[1][0]"),
    ("import constants as c", "c.TABLE[1000]"),
]


@pytest.fixture
def load(tmp_path, monkeypatch):
    """Imports a compiled function afresh after other files have changed, and checks its result."""
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)

    def function(use, constant=0, in_callee=0, other=0):
        if not (tmp_path / "caller.py").exists():
            (tmp_path / "caller.py").write_text(CALLER.format(*use))
        (tmp_path / "callee.py").write_text(CALLEE.format(in_callee))
        (tmp_path / "constants.py").write_text(CONSTANTS.format(constant, other))
        caller = importlib.import_module("caller").caller
        result = caller(0)
        for name in ("caller", "callee", "constants"):
            sys.modules.pop(name, None)
        assert result == constant + in_callee
        return caller.stats

    return function


@pytest.mark.parametrize("use", CALLS)
def test_a_kernel_is_loaded_again_unless_its_callee_has_changed(load, use):
    assert [bool(load(use, in_callee=n).cache_hits) for n in (1, 1, 10)] == [False, True, False]


@pytest.mark.parametrize("use", CALLS + READS)
def test_a_kernel_is_compiled_again_only_for_the_constants_that_it_reads(load, use):
    loads = [load(use, constant, other=other) for constant, other in [(1, 0), (1, 5), (22, 5)]]
    assert [bool(stats.cache_hits) for stats in loads] == [False, True, False]


def test_kernels_work_where_no_folder_is_writable(load, monkeypatch):
    def refuse(self):
        raise PermissionError

    monkeypatch.setattr(caching._CacheLocator, "ensure_cache_path", refuse)
    assert load(CALLS[0]).cache_path is None
