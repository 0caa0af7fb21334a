import numpy as np
import pytest
from scipy import integrate
from support import LIMIT, birth_death, score

import popnoise as pn


def test_batch_immigration_has_its_exact_variance_and_a_lorentzian_spectrum():
    model, omega = birth_death(q=2, d=0.5), np.array([0, 0.3, 4])
    np.testing.assert_allclose(model.fixed_point(), [20])
    np.testing.assert_allclose(model.covariance(), [[60]])
    np.testing.assert_allclose(model.spectrum(omega).n, 60 / (0.25 + omega**2))
    np.testing.assert_allclose(
        model.ode([0, 2], initial=[0]).n, [0, 20 * (1 - 1 / np.e)], atol=1e-8
    )


def test_a_conserved_total_gives_the_binomial_variance():
    model = pn.WellMixed(
        jumps={"on": ("3*A", {"A": -1, "B": 1}), "off": ("B", {"A": 1, "B": -1})},
        initial={"A": 80, "B": 0},
    )
    np.testing.assert_allclose(model.fixed_point(), [20, 60])
    np.testing.assert_allclose(model.covariance(), [[15, -15], [-15, 15]])
    np.testing.assert_allclose(model.spectrum([0]).A, 2 * 15 / 4)


def test_the_default_fixed_point_is_the_one_that_the_population_grows_to():
    jumps = {"birth": ("2*n*(1 - n/1000)", {"n": 1}), "death": ("n", {"n": -1})}
    model = pn.WellMixed(jumps=jumps, initial={"n": 10})
    np.testing.assert_allclose([model.fixed_point(), model.fixed_point([10])], [[500], [0]])


def test_environmental_noise_enters_the_covariance():
    model = pn.WellMixed(
        jumps={"arrival": ("Max(100 + e, 0)", {"n": 1}), "death": ("n", {"n": -1})},
        noise={"e": pn.OrnsteinUhlenbeck(300, 2)},
        initial={"n": 100},
    )
    np.testing.assert_allclose(model.covariance(), [[100 + 300 * 2 / 3]])
    squares = (model.simulate([12], replicates=5000, seed=1).n - 100) ** 2
    assert score(squares, 300) < LIMIT < score(squares, 100)


def test_the_spectrum_integrates_to_the_variance():
    model, omega = pn.SemiArid(), np.append(0, np.geomspace(1e-5, 1e4, 20_000))
    areas = integrate.trapezoid(model.spectrum(omega).to_dataarray(), omega) / np.pi
    np.testing.assert_allclose(
        areas, np.diag(model.well_mixed().covariance(model.fixed_point())), rtol=1e-4
    )


def test_an_unstable_point_has_no_spectrum():
    with pytest.raises(ValueError, match="not stable"):
        pn.SemiArid(R=1.03).spectrum([0.1])


def test_limit_cycle_of_the_hopf_normal_form():
    # A unit circle around (5, 5) at angular speed 2. Only n is noisy, with strength 2 * 10.
    x, y = "(n - 5)", "(y - 5)"
    pull = f"0.1*(1 - {x}**2 - {y}**2)"
    push = f"({pull}*{x} - 2*{y})/2"
    model = pn.WellMixed(
        jumps={"up": (f"10 + {push}", {"n": 1}), "down": (f"10 - {push}", {"n": -1})},
        flows={"y": f"{pull}*{y} + 2*{x}"},
        initial={"n": 6, "y": 5.5},
    )
    cycle = model.limit_cycle(100)
    assert float(cycle.period) == pytest.approx(np.pi)
    np.testing.assert_allclose(cycle.multipliers, [1, np.exp(-0.2 * np.pi)], rtol=1e-6)
    assert float(cycle.phase_variance) == pytest.approx(20 / 2 / 2**2, rel=1e-6)


def test_no_cycle_is_found_at_a_stable_point():
    with pytest.raises(ValueError, match="cycle"):
        pn.SemiArid().well_mixed().limit_cycle(3000, initial=[3, 15, 5])
