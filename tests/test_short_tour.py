"""A short tour of the library, which CI also runs on the lowest and the newest dependencies."""

import re

import numpy as np
import pytest
import xarray as xr
from support import LIMIT, ROOT, score

import popnoise as pn


def test_the_readme_example_agrees_with_its_theory():
    example = re.search(r"```python\n(.*?)```", (ROOT / "README.md").read_text("utf-8"), re.S)
    names = {}
    exec(example[1], names)
    model = names["model"]
    counts = model.simulate([30], replicates=2000, seed=1).n.values
    squares = (counts - counts.mean()) ** 2
    variance = np.asarray(model.covariance()).item()
    assert score(squares, variance) < LIMIT < score(squares, 1.3 * variance)


def test_extinction_theory():
    dying = pn.WellMixed(
        jumps={"death": ("Max(d*n, 0)", {"n": -1})}, initial={"n": 3}, parameters={"d": 2}
    )
    assert dying.mean_extinction_time(max_count=3) == pytest.approx((1 + 1 / 2 + 1 / 3) / 2)
    short, long = (pn.ContactProcess(variance=v).mean_extinction_time(20) for v in (0.5, 0.01))
    assert 0 < short < long


def test_a_simulation_saves_with_a_64_bit_seed(tmp_path):
    run = pn.DirectedPercolation().simulate((8, 8), [0, 1], seed=2**62)
    run.to_netcdf(tmp_path / "run.nc")
    xr.testing.assert_equal(pn.load(tmp_path / "run.nc"), run)
    assert pn.load(tmp_path / "run.nc").seed == 2**62
    assert pn.analysis.structure_factor(run.rho).sizes == {"sample": 1, "wavenumber": 4}


def ramp(seed, length, kind):
    return xr.DataArray(np.arange(length) * len(kind), {"time": np.arange(length)}, name="ramp")


def test_a_sweep_on_local_cores_and_on_a_cluster(tmp_path):
    distributed = pytest.importorskip("distributed")
    grid = {"length": [1, 2], "kind": ["a", "bb"]}
    result = pn.sweep(ramp, grid, out=tmp_path / "out.nc")
    np.testing.assert_equal(result.ramp.values, [[[0, np.nan]] * 2, [[0, 1], [0, 2]]])
    xr.testing.assert_identical(pn.load(tmp_path / "out.nc"), result)
    inside = dict(processes=False, n_workers=1, host="127.0.0.1", dashboard_address=None)
    with distributed.Client(**inside, protocol="tcp://") as client:
        xr.testing.assert_equal(pn.sweep(ramp, grid, executor=client), result)


def test_a_released_file_opens():
    assert pn.load(ROOT / "tests/released/format-1.nc").rho.shape == (1, 2, 7)
