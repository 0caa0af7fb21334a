import numpy as np
import pytest
from scipy import special, stats
from support import LIMIT, moment_score, score

import popnoise as pn

COUNT = 100_000


def law(x, alpha, beta, sigma, dt):
    scale = sigma**2 * dt * special.exprel(beta * dt) / 4
    return stats.ncx2(4 * alpha / sigma**2, x * np.exp(beta * dt) / scale, scale=scale)


@pytest.mark.parametrize(
    ("x", "alpha", "beta", "sigma", "dt"),
    [
        (1, 1, -0.5, 1.4, 0.1),
        (0.01, 0.05, -1, 1.4, 0.1),
        (0, 0.3, 2, 1, 0.5),
        (1, 0.5, 0, 1, 1),
        (300, 100, -1, 1, 0.1),
        (2, 3, -40, 0.7, 1),
        (1, 1e3, 3, 0.05, 2),
    ],
)
def test_noncentral_chi_squared_law(x, alpha, beta, sigma, dt):
    sample = pn.sqrt_noise_step(np.full(COUNT, x), alpha, beta, sigma, dt, seed=1)
    assert stats.kstest(sample, law(x, alpha, beta, sigma, dt).cdf).pvalue > 1e-3
    assert stats.kstest(sample, law(x, alpha, beta, 1.15 * sigma, dt).cdf).pvalue < 1e-3


@pytest.mark.parametrize(
    ("x", "alpha", "beta", "sigma", "dt"),
    [(1, 1, -0.5, 1.4, 0.1), (0.5, 0, 0, 1, 1), (0, 2, 1, 1, 0.5), (300, 100, -1, 1, 0.1)],
)
def test_mean_and_variance_to_better_than_one_percent(x, alpha, beta, sigma, dt):
    sample = pn.sqrt_noise_step(np.full(100 * COUNT, x), alpha, beta, sigma, dt, seed=6)
    growth, g = np.exp(beta * dt), dt * special.exprel(beta * dt)
    mean, variance = x * growth + alpha * g, sigma**2 * g * (x * growth + alpha * g / 2)
    assert moment_score(sample, mean, variance) < LIMIT
    assert moment_score(sample, mean, 1.01 * variance) > LIMIT


@pytest.mark.parametrize("m", [0.001, 0.5, 4])
def test_atom_at_zero_and_the_rest_without_inflow(m):
    sample = pn.sqrt_noise_step(np.full(COUNT, m), alpha=0, beta=0, sigma=np.sqrt(2), dt=1, seed=2)
    assert score(sample == 0, np.exp(-m)) < LIMIT
    k = np.arange(1, 60)[:, None]

    def positive_part(y):
        return (stats.poisson.pmf(k, m) * stats.gamma.cdf(y, k)).sum(0) / -np.expm1(-m)

    assert stats.kstest(sample[sample > 0], positive_part).pvalue > 1e-3


def test_clipped_euler_fails_the_same_test():
    euler = np.maximum(0.5 + np.random.default_rng(2).normal(size=COUNT), 0)
    assert score(euler == 0, np.exp(-0.5)) > LIMIT


def test_tiny_gamma_shape():
    sample = pn.sqrt_noise_step(
        np.zeros(COUNT), alpha=0.004, beta=0, sigma=np.sqrt(2), dt=1, seed=3
    )
    for level in (1e-150, 1e-20, 0.01):
        assert score(sample < level, stats.gamma.cdf(level, 0.004)) < LIMIT


@pytest.mark.parametrize("beta", [0, 1e-300, -0.7])
def test_limits_of_small_noise(beta):
    growth, g = np.exp(beta * 0.1), 0.1 * special.exprel(beta * 0.1)
    mean, x = 2 * growth + 3 * g, np.full(COUNT, 2.0)
    np.testing.assert_allclose(pn.sqrt_noise_step(x, 3, beta, 0, 0.1, seed=4), mean, rtol=1e-14)
    scaled = (pn.sqrt_noise_step(x, 3, beta, 1e-8, 0.1, seed=4) - mean) / 1e-8
    assert moment_score(scaled, 0, 2 * growth * g + 1.5 * g**2) < LIMIT


def test_empty_stays_empty_and_shapes_broadcast():
    out = pn.sqrt_noise_step(np.zeros((3, 1)), alpha=[0, 1], sigma=[[0], [1], [1e-8]], seed=5)
    assert out.shape == (3, 2) and not out[:, 0].any() and out[:, 1].all()


@pytest.mark.parametrize("name", ["x", "alpha", "sigma", "dt"])
@pytest.mark.parametrize("value", [-1, np.nan, np.inf])
def test_bad_arguments_are_named(name, value):
    with pytest.raises(ValueError, match=name):
        pn.sqrt_noise_step(**{"x": 1, name: value})


def test_overflow_is_an_error():
    with pytest.raises(pn.SimulationError, match="overflow"):
        pn.sqrt_noise_step(1, beta=1e4, dt=1)
