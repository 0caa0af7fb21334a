"""Rates as ecologists write them: undefined at extinction, rounded below 0, or brief in time."""

import numpy as np
import pytest
from scipy import integrate, special, stats
from support import LIMIT, score

import popnoise as pn


def epidemic(infection):
    jumps = {"infect": (infection, {"S": -1, "I": 1}), "dI": ("I", {"I": -1})}
    return pn.WellMixed(jumps=jumps | {"dS": ("0.2*S", {"S": -1})}, initial=dict(S=20, I=2))


@pytest.mark.parametrize("method", ["direct", "runge-kutta"])
def test_zero_over_zero_at_extinction_is_no_rate(method):
    options = dict(times=[1, 4, 150], replicates=50, seed=1, method=method)
    run = epidemic("2*S*I/(S + I)").simulate(**options)
    assert not (run.S + run.I)[:, -1].any()
    assert run.equals(epidemic("2*S*I/max(S + I, 1)").simulate(**options))


def test_other_forms_of_an_empty_population():
    rate = "n*log(50/n)*(n < 50) + (n**2 + m**2)/(n + m) + min(n, m)/(n + m) + n*(1 - exp(-m/n))"
    model = pn.WellMixed(
        jumps={"birth": (rate, {"n": 1}), "other": ("4*x", {"k": 1})},
        flows={"x": "1 - n/(n + m)"},
        initial=dict(n=0, m=0, k=0, x=0),
    )
    run = model.simulate([3], replicates=2000, seed=1)
    assert not run.n.any() and np.allclose(run.x, 3)
    assert score(run.k, 18) < LIMIT < score(run.k, 17)


def test_a_rate_that_rounds_below_zero_is_zero():
    model = pn.WellMixed(
        jumps={"birth": ("r*n - r*n*n/K", {"n": 1})}, initial={"n": 5}, parameters=dict(r=1.1, K=30)
    )
    for K in range(6, 60):
        assert (model.replace(K=K).simulate([200], replicates=2, seed=1).n == K).all()
    with pytest.raises(pn.SimulationError, match=r"n = 30: .*'birth' is -\d.*e-09"):
        model.replace(K=30 - 1e-9).simulate([200], seed=1)


@pytest.mark.parametrize(
    ("rate", "shown"),
    [("-1e-30", "-1e-30"), ("(1 - exp(-n))/n", "nan"), ("Piecewise((1, n > 0))", "nan")],
)
def test_the_rate_that_is_really_bad_is_named(rate, shown):
    jumps = {"fine": ("n*m/(n + m)", {"n": -1}), "bad": (rate, {"n": 1})}
    with pytest.raises(pn.SimulationError, match=f"'bad' is {shown}"):
        pn.WellMixed(jumps=jumps, initial=dict(n=0, m=0)).simulate([1], seed=1)


TANK = pn.WellMixed(
    jumps={"make": ("10*c**1.5", {"n": 1})},
    flows={"c": "-k*c**p - leak"},
    initial={"n": 0, "c": 1},
    parameters={"k": 1, "p": 0.5, "leak": 0},
)


@pytest.mark.parametrize(("k", "p"), [(1, 0.5), (1, 0.1), (1, 0.9), (300, 0.5)])
def test_a_flow_under_a_root_reaches_zero(k, p):
    times = np.linspace(0, 12, 49)
    run = TANK.replace(k=k, p=p).simulate(times, replicates=1000, seed=1)
    exact = np.maximum(1 - k * (1 - p) * times, 0) ** (1 / (1 - p))
    assert abs(run.c - exact).max() < 1e-5 and run.c.min() >= 0
    assert score(run.n[:, -1], 10 / (k * (2.5 - p))) < LIMIT


def test_a_flow_that_really_goes_below_a_root_fails():
    with pytest.raises(pn.SimulationError, match=r"at t = 0\.61.*flow of c is nan"):
        TANK.replace(leak=1).simulate([3], seed=1)


@pytest.mark.parametrize(
    ("rate", "hazard"),
    [
        ("5000*(0 < t < 0.001 or 3.33 < t < 3.331)", 10),
        ("100*(Mod(t + 0.3, 1) < 0.005)", 5),
        ("1e3*exp(-((t - 4.567)/0.002)**2)", 2 * np.sqrt(np.pi)),
        ("1/(1e-4 + 1e4*(t - 4.567)**2)", np.pi),
        ("50*exp(2000*(cos(2*pi*(t - 0.37)) - 1))", 500 * special.i0e(2000)),
        ("5e3*Heaviside(t - 3.33)*exp(-1e3*(t - 3.33))", 5),
        ("1e3*max(0, 1 - 200*abs(t - 7.77))", 5),
    ],
)
def test_brief_events_are_found_at_default_settings(rate, hazard):
    model = pn.WellMixed(jumps={"arrive": (rate, {"n": 1})}, initial={"n": 0})
    n = model.simulate([10], replicates=4000, seed=1).n
    assert score(n, hazard) < LIMIT < score(n, 0.9 * hazard)


def test_a_birth_season_of_one_week_over_centuries():
    model = pn.WellMixed(
        jumps={"birth": ("520*(Mod(t, 1) < 1/52)", {"n": 1}), "death": ("0.7*n", {"n": -1})},
        flows={"x": "52*(Mod(t, 1) < 1/52)"},
        initial={"n": 0, "x": 0},
    )
    run = model.simulate([50.9, 499.9], replicates=200, seed=1)
    mean = integrate.quad(lambda s: 520 * np.exp(-0.7 * (0.9 - s)), 0, 1 / 52)[0] / -np.expm1(-0.7)
    assert score(run.n, mean) < LIMIT < score(run.n, 0.9 * mean)
    np.testing.assert_allclose(run.x, [[51, 500]] * 200, rtol=1e-7)
    early = model.simulate([50.9], replicates=3, seed=1).drop_vars("events")
    assert early.equals(run.drop_vars("events").sel(early.coords))


def test_extinction_by_a_brief_yearly_cull_needs_no_horizon():
    model = pn.WellMixed(jumps={"cull": ("n*(Mod(t, 1) > 0.99)", {"n": -1})}, initial={"n": 1})
    times = model.extinction_times(replicates=2000, seed=1, t_max=1e12).extinction_time.values
    assert stats.kstest(0.01 * np.floor(times) + times % 1 - 0.99, "expon").pvalue > 1e-3
    assert stats.kstest(0.012 * times, "expon").pvalue < 1e-3
