"""Fast reactions make no mass and kill no one, or the error names a step that serves."""

import re

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from support import LIMIT, score, threads

import popnoise as pn

BINDING = pn.Lattice(
    fields={"a": "-k*a*b", "b": "-k*a*b", "c": "k*a*b"},
    diffusion={"a": 1, "b": 0.3},
    parameters={"k": 100},
    initial=dict(a=1, b=2, c=0),
)
LOGISTIC = pn.Lattice(
    fields={"u": "r*u*(1 - u)"},
    diffusion={"u": "D"},
    noise={"u": "sigma*sqrt(u)"},
    parameters=dict(r=50, D=0, sigma=0),
    initial={"u": 0.1},
)
MONOD = pn.Lattice(
    fields={"S": "-2*B*S/(K + S)", "B": "B*S/(K + S)"},
    parameters={"K": 0.01},
    initial=dict(S=10, B=0.1),
)


@pytest.mark.parametrize("dt", [None, 0.1])
@pytest.mark.parametrize("k", [100, 1e9])
def test_binding_makes_one_from_one(k, dt):
    run = BINDING.replace(k=k).simulate(8, [20], dt=dt)
    assert [run[f"mean_{f}"].item() for f in "abc"] == pytest.approx([0, 1, 1], abs=1e-9)


@pytest.mark.parametrize("boundary", ["periodic", "no-flux"])
def test_totals_hold_where_reactants_meet(boundary):
    left = np.tile(np.arange(40) < 15, (6, 1))
    start = {"a": 3.0 * left, "b": 1.0 * ~left}
    run = BINDING.simulate(left.shape, [0, 1, 10], initial=start, boundary=boundary, keep="all")
    for name in "ab":
        np.testing.assert_allclose(run[f"mean_{name}"] + run.mean_c, start[name].mean(), rtol=1e-9)
        assert run[name].min() >= 0
    assert run.mean_c[0, -1] > 0.1


@pytest.mark.parametrize("dt", [None, 0.1])
@pytest.mark.parametrize("K", [0.01, 1e-4])
def test_monod_growth_stops_when_the_food_is_gone(K, dt):
    assert MONOD.replace(K=K).simulate(8, [20], dt=dt).mean_B.item() == pytest.approx(5.1, rel=1e-7)


@pytest.mark.parametrize("dt", [None, 0.1])
@pytest.mark.parametrize("start", [1e-6, 0.1, 0.5, 1e4])
def test_fast_logistic_growth_follows_its_solution(start, dt):
    times = np.array([0.1, 0.2, 0.3, 10, 10.1])
    run = LOGISTIC.simulate(8, times, dt=dt, initial={"u": start})
    exact = 1 / (1 + (1 / start - 1) * np.exp(-50 * times))
    np.testing.assert_allclose(run.mean_u[0], exact, rtol=0.02)
    assert run.mean_u[0, -1] == pytest.approx(1, abs=1e-9)


def test_a_fast_population_has_its_own_variance_not_that_of_the_step():
    u = LOGISTIC.replace(sigma=0.3).simulate(20_000, [1], seed=1).u
    variance = 0.3**2 / (2 * 50)
    assert score((u - u.mean()) ** 2, variance) < LIMIT < score((u - u.mean()) ** 2, 0.9 * variance)


def test_one_fast_site_among_slow_ones():
    rates = np.where(np.arange(1000) == 7, 8.0, 0.01)
    run = LOGISTIC.simulate(1000, [1], initial={"u": 1e-6}, landscape={"r": rates})
    np.testing.assert_allclose(run.u[0], 1 / (1 + (1e6 - 1) * np.exp(-rates)), rtol=0.015)


def test_a_fast_cycle_keeps_its_amplitude():
    model = pn.Lattice(fields={"u": "30*u*(1 - v)", "v": "30*v*(u - 1)"}, initial={"u": 2})
    exact = solve_ivp(
        lambda _, y: 30 * y * [1 - y[1], y[0] - 1], (0, 1), [2, 1], rtol=1e-10, atol=1e-12
    )
    run = model.simulate(2, [1])
    np.testing.assert_allclose([run.mean_u.item(), run.mean_v.item()], exact.y[:, -1], rtol=0.03)


def test_where_dt_cannot_serve_the_error_names_one_that_can():
    model = LOGISTIC.replace(r=1e9)
    with pytest.raises(pn.SimulationError, match="too fast for dt = 0.1") as error:
        model.simulate(8, [1])
    dt = float(re.search(r"with dt = (\S+),", str(error.value))[1])
    assert model.simulate(8, [1e4 * dt], dt=dt).mean_u.item() == pytest.approx(1)


def test_substeps_depend_on_the_seed_alone():
    model, shape = LOGISTIC.replace(r=6, D=1, sigma=2), (200, 190)
    with threads(1):
        one = model.simulate(shape, [1], seed=5)
    with threads(2):
        two = model.simulate(shape, [0.1, 0.55, 1], replicates=3, seed=5)
    np.testing.assert_array_equal(one.u[0], two.u[0])
    assert len(np.unique(two.mean_u[:, -1])) == 3


@pytest.mark.parametrize(
    ("model", "rate"), [(BINDING, "rates"), (MONOD, "rates"), (LOGISTIC.replace(r=0.5, D=1), "18%")]
)
def test_the_first_order_scheme_warns_where_it_is_far_off(model, rate):
    with pytest.warns(UserWarning, match=f"first order.*{rate}.*scheme='strang'"):
        model.simulate((4, 4), [20], scheme="exact")


@pytest.mark.filterwarnings("error")
def test_the_papers_settings_and_small_steps_do_not_warn():
    assert pn.Shnerb().simulate((8, 8), [5]).scheme == "exact"
    assert pn.LevinSegel(a=1).simulate((8, 8), [50], scheme="clipped", seed=1).scheme == "clipped"
    assert (
        LOGISTIC.replace(r=1, D=1).simulate((4, 4), [1], dt=0.02, scheme="exact").scheme == "exact"
    )
    assert pn.DirectedPercolation().simulate(8, [1]).scheme == "strang"
    with pytest.warns(UserWarning, match="first order"):
        pn.Shnerb(D=2).simulate((8, 8), [1])
