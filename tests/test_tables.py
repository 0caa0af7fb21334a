"""Measured forcing: what a Table accepts, and what the simulator makes of it."""

import pickle

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from support import LIMIT, moment_score, score

import popnoise as pn

DATES = pd.date_range("2020-02-28", periods=3)


@pytest.mark.parametrize(
    "table",
    [
        lambda: pn.Table(range(3), (5, 0, 3)),
        lambda: pn.Table(pd.Series([5, 0, 3], dtype="Int64")),
        lambda: pn.Table(xr.DataArray([5, 0, 3], {"day": [0, 1, 2]})),
        lambda: pn.Table(pd.Series([5, 0, 3], DATES), unit="1D"),
        lambda: pn.Table(pd.Series([5, 0, 3], DATES.to_period()), unit="1D"),
        lambda: pn.Table(xr.DataArray([5, 0, 3], {"time": DATES}), unit="24h"),
        lambda: pn.Table(DATES.tz_localize("UTC"), [5, 0, 3], unit="1D", origin="2020-02-28"),
        lambda: pn.Table(list(DATES.date), [5, 0, 3], unit=np.timedelta64(1, "D")),
        lambda: pn.Table(DATES - DATES[0], [5, 0, 3], unit="1D"),
    ],
)
def test_every_kind_of_series_gives_the_same_table(table):
    assert table()([-1, 0, 0.99, 1, 2, 9]).tolist() == [5, 5, 5, 0, 3, 3]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (([0, 1], [1, np.nan]), "at t = 1 is nan"),
        (([0, 1], np.ma.array([1, 2], mask=[0, 1])), "at t = 1 is nan"),
        ((pd.Series([1, None], dtype="Int64"),), "at t = 1 is nan"),
        (([0, 2, 1], [1, 2, 3]), "1 follows 2"),
        (([0, 1], [1, 2, 3]), "2 times but 3 values"),
        (([], []), "at least one"),
        (([0, 1], ["wet", "dry"]), "real numbers"),
        (([0, 1], [1, 2], "cubic"), "step, linear"),
        (([1, 2, 3],), "times and values"),
        ((xr.DataArray([1, 2]),), "times as coordinate"),
        ((pd.Series([5, 0, 3], DATES),), "unit='1D'"),
    ],
)
def test_bad_tables(arguments, message):
    with pytest.raises((ValueError, TypeError), match=message):
        pn.Table(*arguments)


def arrivals(rate="rain", **forcing):
    return pn.WellMixed(jumps={"arrive": (rate, {"n": 1})}, initial={"n": 0}, forcing=forcing)


def test_tables_of_dates_share_one_origin():
    a, b = (pn.Table(dates, [1, 2], unit="1D") for dates in (DATES[:2], DATES[1:]))
    with pytest.raises(ValueError, match="one origin"):
        arrivals(rain=a, heat=b)


RAIN = np.random.default_rng(1).exponential(2, 40) * (np.arange(40) % 3 == 0)


@pytest.mark.parametrize(
    ("kind", "method"),
    [("step", None), ("step", "next-reaction"), ("linear", "runge-kutta"), ("linear", None)],
)
def test_arrivals_are_poisson_with_the_integral_of_the_table(kind, method):
    times = np.arange(40) ** 2 / 1000  # rows much briefer than a step
    model = pickle.loads(pickle.dumps(arrivals("20*rain", rain=pn.Table(times, RAIN, kind))))
    n = model.simulate([times[-1]], replicates=10_000, seed=1, method=method).n
    means = {"step": 20 * RAIN[:-1] @ np.diff(times), "linear": 20 * np.trapezoid(RAIN, times)}
    right = means.pop(kind)
    assert moment_score(n, right, right) < LIMIT < score(n, *means.values())


def test_each_jump_follows_its_own_linear_table():
    model = pn.WellMixed(
        jumps={"a": ("up*a", {"a": 1}), "b": ("1 - up + down", {"b": 1})},
        forcing={"up": pn.Table([0, 4], [0, 2], "linear"), "down": pn.Table([0, 4], [0, 0])},
        initial={"a": 1, "b": 0},
    )
    run = model.simulate([2], replicates=10_000, seed=2)
    assert run.method == "direct"
    assert moment_score(run.a, np.e, np.e * (np.e - 1)) < LIMIT < score(run.a, 1.1 * np.e)
    assert moment_score(run.b, 1, 1) < LIMIT
    with pytest.raises(pn.SimulationError, match="'b' is -0.0005"):
        model.simulate([2.001], seed=2)


def test_flows_follow_two_tables_on_different_grids_and_a_window():
    model = pn.WellMixed(
        jumps={"tick": (1, {"n": 1})},
        flows={"x": "rain", "y": "heat*(Mod(t, 1) < 0.01)"},
        forcing={
            "rain": pn.Table(np.arange(40), RAIN),
            "heat": pn.Table([-10, 50.5], [-10, 50.5], "linear"),
        },
        initial={"n": 0, "x": 0, "y": 0},
    )
    run = model.simulate(np.arange(1, 41), seed=1).isel(replicate=0)
    np.testing.assert_allclose(run.x, RAIN.cumsum(), rtol=1e-9)
    np.testing.assert_allclose(run.y, 0.01 * (np.arange(40) + 0.005).cumsum(), rtol=1e-7)
    assert model.first_passage("heat > 7.25 and rain > 0").passage_time == 9


def test_a_run_outside_its_table_warns_and_holds_the_ends():
    model = arrivals(rain=pn.Table([0, 1], [0, 50]))
    assert model.simulate([2], seed=1).method == "direct"
    assert model.first_passage("n > 0", seed=1).passage_time < 2  # t_max is far beyond
    with pytest.warns(UserWarning, match="rain covers t = 0 to 2, but the run goes from 0 to 3"):
        n = model.simulate([3], replicates=100, seed=1).n
    assert score(n, 100) < LIMIT
    with pytest.warns(UserWarning, match="covers t = 1990"):
        arrivals(rain=pn.Table([1990, 1991], [1, 2])).simulate([1])
    with pytest.raises(pn.SimulationError, match="at t = 1, .*rain = -2.*'arrive' is -2"):
        arrivals(rain=pn.Table([0, 1], [1, -2])).simulate([2])
