"""A checkpoint is refused when the grid, the seed or anything behind the function has changed."""

import os
import sys

import pytest
from support import python

import popnoise as pn
from popnoise.engines import workers
from popnoise.runner.fingerprint import fingerprints

pytestmark = pytest.mark.filterwarnings("ignore:the function uses a random generator")

NOTEBOOK = """
import functools, os, numba, numpy as np, popnoise as pn, xarray as xr
from scipy import stats
SCALE, setup, table = 2.0, {"end": 5}, np.arange(2000.0)
series, law = xr.DataArray([1.5, 2.5]), stats.norm(3.5)
model = pn.WellMixed(jumps={"death": ("d*n", {"n": -1})}, initial={"n": 10}, parameters={"d": 0.25})
calls, unused = [], 11

@functools.cache
def helper(x):
    return x + 100

@numba.njit
def compiled(x):
    return x - 200

class Rule:
    def apply(self, x):
        return x * 300
rule = Rule()

def make(offset):
    def task(seed, n, extra=400):
        '''A docstring.'''
        calls.append(n)
        if n == 3 and "MENDED" not in os.environ:
            raise ValueError("stop")
        names = [kind for kind in "ab" if kind in {"a", "b", "c"}]
        if n < 0:
            return compiled(n), law.mean(), model.simulate([1])
        total = helper(n) * SCALE + setup["end"] + table.sum() + series.sum()
        return total + rule.apply(n) + offset + extra + len(names) + model.d
    return task
task = make(500)
"""
GRID = {"n": [1, 2, 3]}


def define(source):
    names = {"__name__": "__main__"}
    exec(source, names)
    return names


@pytest.fixture
def out(tmp_path, monkeypatch):
    """The output of a sweep that has finished two of its three points."""
    with workers.allot(1):
        with pytest.raises(ValueError, match="stop"):
            pn.sweep(define(NOTEBOOK)["task"], GRID, out=tmp_path / "out.nc")
        monkeypatch.setenv("MENDED", "1")
        yield tmp_path / "out.nc"


@pytest.mark.parametrize(
    ("old", "new", "named"),
    [
        ("+ offset", "- offset", "the function"),
        ("n < 0", "n <= 0", "the function"),
        ('"c"}', '"z"}', "the function"),
        ("400", "401", "the function"),
        ("500", "501", "offset"),
        ("100", "101", "helper"),
        ("- 200", "- 201", "compiled"),
        ("300", "301", "rule"),
        ("2.0,", "2.5,", "SCALE"),
        ('"end": 5', '"end": 6', "setup"),
        ("calls, unused", "table[1000] = 0\ncalls, unused", "table"),
        ("1.5", "1.6", "series"),
        ("3.5", "3.6", "law"),
        ("0.25", "0.250000001", "model"),
        ("d*n", "d*n*n", "model"),
        ('{"n": 10}', '{"n": 12}', "model"),
    ],
)
def test_a_change_is_named_before_any_work(out, old, new, named):
    names = define(NOTEBOOK.replace(old, new))
    with pytest.raises(ValueError, match=rf"other code \({named} changed\).*check_code=False"):
        pn.sweep(names["task"], GRID, out=out)
    assert not names["calls"]
    pn.sweep(names["task"], GRID, out=out, check_code=False)
    assert names["calls"] == [3]


@pytest.mark.parametrize(
    ("old", "new"),
    [("A docstring.", "Another."), ("def make", "# moved\n\n\ndef make"), ("[], 11", "[7], 12")],
)
def test_a_harmless_change_resumes(out, old, new):
    names = define(NOTEBOOK.replace(old, new))
    result = pn.sweep(names["task"], GRID, out=out)
    assert 1 not in names["calls"] and result.equals(pn.sweep(names["task"], GRID))


@pytest.mark.parametrize(
    ("grid", "seed", "message"),
    [
        (GRID, 1, "seed = 0 there, 1 here"),
        ({"n": [1, 2, 4]}, 0, r"axis n = \[1, 2, 3\] there"),
        ({"n": range(1, 20)}, 0, "19 values from 1 to 19"),
        (GRID | {"extra": [400]}, 0, "grid = "),
    ],
)
def test_another_grid_or_seed_is_refused(out, grid, seed, message):
    with pytest.raises(ValueError, match=message):
        pn.sweep(define(NOTEBOOK)["task"], grid, seed=seed, out=out, check_code=False)


def test_using_a_model_or_another_process_changes_no_fingerprint():
    names = define(NOTEBOOK)
    before = fingerprints({"task": names["task"]})
    names["task"](0, -1), names["task"](0, 1), names["law"].rvs()
    assert fingerprints({"task": names["task"]}) == before
    show = "from popnoise.runner.fingerprint import *; print(fingerprints({'task': task}))"
    process = python("-c", NOTEBOOK + show, env=os.environ | {"PYTHONHASHSEED": "123"})
    assert process.communicate()[0].strip() == str(before)


@pytest.mark.parametrize(
    "source",
    [
        "import mine\ndef task(): return mine.rate()",
        "from mine import rate\ndef task(): return rate()",
        "def task():\n    import mine\n    return mine.rate()",
    ],
)
def test_a_users_own_module_counts(source, tmp_path, monkeypatch):
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    found = []
    for value in (1, 1, 2):
        (tmp_path / "mine.py").write_text(f"K = {value}\ndef rate(): return K")
        found.append(fingerprints({"task": define(source)["task"]}))
        sys.modules.pop("mine", None)
    assert found[0] == found[1] != found[2]
