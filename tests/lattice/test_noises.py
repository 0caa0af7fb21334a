"""Noises other than a constant times sqrt(u), at the default step."""

import numpy as np
import pytest
from scipy import linalg
from support import LIMIT, moment_score, score

import popnoise as pn

SITES = 200_000


@pytest.mark.parametrize(
    ("amplitude", "K"),
    [
        ("s*sqrt(u*(1 - u))", 1),
        ("s*sqrt(Max(u*(1 - u), 0))", 1),
        ("s*sqrt(u*Max(1 - u, 0))", 1),
        ("s*sqrt(K*u - u**2)", 30),
    ],
)
def test_genetic_drift(amplitude, K):
    model = pn.Lattice(fields={"u": "0"}, noise={"u": amplitude}, parameters={"s": 1, "K": K})
    for s, start in ((1, 0.3), (1, 0.9), (5, 0.6)):
        end = 1 / s**2
        u = (
            model.replace(s=s)
            .simulate(SITES // 4, [end, 20 * end], initial={"u": K * start}, keep="all", seed=1)
            .u[0]
            / K
        )
        assert u.min() >= 0 and u.max() <= 1
        assert moment_score(u[0], start, start * (1 - start) * -np.expm1(-1)) < LIMIT
        assert moment_score(u[0], start, start * (1 - start)) > LIMIT
        assert np.isin(u[1], [0, 1]).all() and score(u[1], start) < LIMIT  # the chance of fixation


def test_a_neutral_stepping_stone_keeps_its_mean_and_its_bounds():
    model = pn.Lattice(fields={"u": "0"}, diffusion={"u": 0.5}, noise={"u": "0.3*sqrt(u*(1 - u))"})
    run = model.simulate(200, [20], initial={"u": np.arange(200) < 50}, replicates=200, seed=1)
    assert score(run.mean_u, 0.25) < LIMIT < score(run.mean_u, 0.26)
    assert run.u.min() == 0 and run.u.max() <= 1 + 1e-12


@pytest.mark.parametrize("s", [0.5, 3])
def test_noise_in_proportion_to_the_density_is_lognormal(s):
    model = pn.Lattice(fields={"u": "0"}, noise={"u": "s*u"}, parameters={"s": s})
    logarithm = np.log(model.simulate(SITES // 4, [1], seed=1).u)
    assert moment_score(logarithm, -(s**2) / 2, s**2) < LIMIT < moment_score(logarithm, 0, s**2)


def test_noise_that_depends_on_another_noisy_field():
    """With u branching, Var v = t and Cov(u, v**2) = t**2 / 2: a frozen u would halve or lose it."""
    model = pn.Lattice(fields={"u": "0", "v": "0"}, noise={"u": "3*sqrt(u)", "v": "sqrt(u*v)"})
    for scheme, right in (("strang", True), ("exact", False)):
        run = model.simulate(SITES, [0.2], seed=1, scheme=scheme)
        assert moment_score(run.v, 1, 0.2) < LIMIT
        assert (score((run.u - 1) * (run.v - 1) ** 2, 9 * 0.2**2 / 2) < LIMIT) == right


def test_a_variance_that_is_really_negative_fails():
    model = pn.Lattice(fields={"u": "u*(2 - u)"}, noise={"u": "0.1*sqrt(u*(1 - u))"})
    with pytest.raises(pn.SimulationError, match=r"u = 1\.\d.*noise of u is not a finite real"):
        model.simulate(4, [5], seed=1)


@pytest.mark.parametrize("tau", [0.02, 2])
@pytest.mark.parametrize("kind", [pn.OrnsteinUhlenbeck, pn.Dichotomous])
def test_an_environment_acts_on_all_sites_alike(kind, tau):
    model = pn.Lattice(
        fields={"u": "e*u", "squares": "e**2"},
        environment={"e": kind("v", "tau")},
        parameters={"v": 0.3, "tau": tau},
        initial={"squares": 0},
    )
    run, h = model.simulate(3, [1, 3], replicates=2000, seed=1), 3 / tau
    gaussian = kind is pn.OrnsteinUhlenbeck  # which starts at 0, and so is calmer at first
    variance = 0.3 * tau**2 * (2 * (h + np.expm1(-h)) - gaussian * np.expm1(-h) ** 2)
    growth = np.log(run.mean_u[:, -1])
    assert moment_score(growth, 0, variance) < LIMIT < moment_score(growth, 0, 1.3 * variance)
    assert np.ptp(run.u.values, axis=1).max() == 0
    if gaussian:
        assert score(run.mean_squares[:, -1], 0.3 * tau * (h + np.expm1(-2 * h) / 2)) < LIMIT
        assert moment_score(run.e[:, 0], 0, -0.3 * np.expm1(-2 / tau)) < LIMIT
    else:
        np.testing.assert_allclose(run.mean_squares[:, -1], 0.9)
        assert score(run.e[:, 0] * run.e[:, 1], 0.3 * np.exp(-2 / tau)) < LIMIT


def test_the_recorded_environment_is_the_one_that_acted():
    model = pn.Lattice(fields={"u": "e*u"}, environment={"e": pn.OrnsteinUhlenbeck(0.01, 20)})
    times = np.arange(0, 500.01, 0.5)
    run = model.simulate(2, times, replicates=2, seed=3)
    np.testing.assert_allclose(np.log(run.mean_u[:, -1]), run.e.integrate("time"), atol=0.3)
    assert abs(run.e.integrate("time").diff("replicate")) > 3
    np.testing.assert_array_equal(model.simulate(2, [500], seed=3).u, run.u[:1])


@pytest.mark.parametrize("amplitude", ["sqrt(u*(1 - u)/N)", "sqrt(Max(u*(1 - u), 0)/N)"])
def test_the_default_step_resolves_strong_drift(amplitude):
    """In a stepping-stone ring, the chance that two genes a distance apart differ is linear."""
    sites, D, N, start, end = 16, 0.4, 0.1, 0.2, 4
    shift = np.roll(np.eye(sites), 1, axis=0)
    rates = 2 * D * (shift + shift.T - 2 * np.eye(sites))
    rates[0, 0] -= 1 / N
    exact = start * (1 - start) * linalg.expm(end * rates)[0].sum()
    model = pn.Lattice(
        fields={"u": 0},
        diffusion={"u": D},
        noise={"u": amplitude},
        initial={"u": start},
        parameters={"N": N},
    )

    def misfit(**step):
        u = model.simulate(sites, [end], replicates=6000, seed=1, **step).u
        return score((u * (1 - u)).mean("x").values, exact)

    assert misfit() < LIMIT < misfit(dt=0.1)
    assert model.simulate(4, [0.1], landscape={"N": [1, 1, 0.25, 1]}).attrs["dt"] == 0.05


def test_the_default_step_sees_drift_that_depends_on_more_than_parameters():
    def step(size, end=0.1, initial=None, **more):
        model = pn.Lattice(
            fields={"u": 0, "N": "-N"},
            noise={"u": f"sqrt(u*(1 - u)/({size}))"},
            initial={"u": 0.5, "N": 0.25},
            **more,
        )
        return model.simulate(4, [end], initial=initial, seed=1).attrs["dt"]

    assert step("N") == 0.05 and step("N", initial={"N": 0.125}) == 0.025
    assert step("t") == 0.005
    assert step("0.5 + e", environment={"e": pn.Dichotomous(0.0625, 1)}) == 0.05
    for shrinking in ("N", "0.25*exp(-t)"):
        with pytest.warns(UserWarning, match="noise has grown too fast for dt = 0.05.*dt = 0.006"):
            step(shrinking, end=2)
