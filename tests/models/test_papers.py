import numpy as np
import pytest
from scipy import optimize
from support import LIMIT, score

import popnoise as pn
from popnoise.analysis import bracket_critical, critical_point, fit_exponent, structure_factor
from popnoise.experiments.grids import log_times


def test_semi_arid_closed_forms():
    np.testing.assert_allclose(pn.SemiArid().fixed_point(), [2, 14.7, 5])
    np.testing.assert_allclose(pn.SemiArid(R=0.9).fixed_point(), [0, 45, 4.5])
    np.testing.assert_allclose(
        pn.SemiArid(d=0.6).fixed_point(), [0, 52.5, 5.25]
    )  # plants cannot live
    # At zero frequency the water balance gives S = B * ((r + rho beta') / (beta c rho beta'))**2.
    assert pn.SemiArid().spectrum([0]).rho.item() == pytest.approx((0.205 / (0.025 * 0.05)) ** 2)


def test_semi_arid_starts_at_the_fixed_point():
    run = pn.SemiArid().simulate(n0=500, times=[0], seed=1)
    assert (run.n.item(), run.mu, run.omega.item()) == pytest.approx((500, 2 / 500, 5))
    with pytest.raises(ValueError, match="desert"):
        pn.SemiArid(R=0.9).simulate(500, [1])


def test_the_smallest_contact_processes():
    model = pn.ContactProcess(birth=3, variance=0)
    assert not model.extinction_times(1, replicates=3, seed=1).extinction_time.any()
    assert score(model.extinction_times(2, 10_000, 1).extinction_time, 1 + 3 / 4) < LIMIT
    assert model.quasi_stationary(1, [0, 5]).probability.values.tolist() == [[0, 1]]


@pytest.mark.parametrize("bad", [dict(tau=0), dict(tau=-1), dict(noise="pink")])
def test_contact_process_bad_input(bad):
    with pytest.raises(ValueError, match=next(iter(bad))):
        pn.ContactProcess(**bad)
    with pytest.raises(ValueError, match="N must"):
        pn.ContactProcess().extinction_times(0)


def test_the_birth_rate_is_clipped_at_zero():
    model = pn.ContactProcess(birth=0, variance=4, tau=1e9, noise="dichotomous")
    run = model.simulate(20, [0, 1], replicates=4000, seed=2)
    assert score(run.n[run.epsilon[:, 0] < 0, 1], 10 / np.e) < LIMIT


def test_censored_runs_are_kept_and_poison_the_mean():
    model = pn.ContactProcess(1.2, variance=0)
    whole = model.extinction_times(30, 200, seed=3).extinction_time
    with pytest.warns(UserWarning, match="censored"):
        capped = model.extinction_times(30, 200, seed=3, t_max=10)
    np.testing.assert_array_equal(capped.censored, whole > 10)
    np.testing.assert_array_equal(capped.extinction_time, np.where(whole > 10, np.inf, whole))
    assert np.isinf(capped.extinction_time.mean())


def test_reinsertion_gives_the_time_weighted_law_of_a_reflecting_chain():
    n = np.arange(1, 13)
    births = 1.5 * n * (1 - n / 12)
    exact = np.cumprod(np.append(1, births[:-1] / n[1:]))
    per_event = exact * (births + n)
    found = (
        pn.ContactProcess(1.5, variance=0)
        .quasi_stationary(12, [20, 3000], replicates=40, seed=4)
        .probability
    )
    np.testing.assert_allclose(found.sum("count"), 1)
    assert not found[:, 0].any()
    assert max(score(found[:, k], exact[k - 1] / exact.sum()) for k in range(1, 10)) < LIMIT
    assert score(found[:, 1], per_event[0] / per_event.sum()) > LIMIT


@pytest.mark.parametrize(
    ("model", "start", "end"),
    [
        (pn.BrownianBugs(sigma=0), [50 / (100 * np.pi)], 50),
        (pn.LevinSegel(0.1, b=0.25, lam=2, D2=8, sigma=0, sigma2=0), [0.4, 0.2], 300),
    ],
)
def test_pattern_wavelength_and_growth_follow_linear_theory(model, start, end):
    k = np.linspace(0.05, 1.2, 500)
    rates = model.growth_rate(k)
    ripple = 1 + 1e-7 * np.random.default_rng(5).normal(size=(96, 96))
    initial = dict(zip(("rho", "phi"), (value * ripple for value in start), strict=False))
    rho = model.simulate(
        (96, 96), [0.8 * end, end], dt=0.025, initial=initial, keep="all", scheme="strang"
    ).rho[0]
    early, late = structure_factor(rho)
    assert abs(late.idxmax() - k[rates.argmax()]) < 2 * np.pi / 96
    assert np.log(late.max() / early.max()) / (0.4 * end) == pytest.approx(rates.max(), rel=0.15)


def test_only_the_top_hat_is_unstable():
    k = np.linspace(0, 2, 400)
    np.testing.assert_allclose(
        pn.BrownianBugs(kernel="gaussian").growth_rate(k),
        -0.25 * k**2 - np.exp(-25 * k**2),
        atol=1e-6,
    )
    onset = optimize.brentq(lambda mu: pn.BrownianBugs(mu).growth_rate(0.4779), 0.1, 1, xtol=1e-4)
    assert onset * 100 / 0.25 == pytest.approx(185.19, rel=1e-3)


@pytest.mark.filterwarnings("ignore:scheme .* is of first order")  # exponents do not feel that
def test_the_one_dimensional_decay_exponent():
    times, rng = log_times(1000), np.random.default_rng(6)

    def decay(a, size, replicates):
        model = pn.DirectedPercolation(a, D=0.25, sigma=np.sqrt(2))
        return model.simulate(
            size, times, dt=0.25, replicates=replicates, seed=rng, keep="none", scheme="exact"
        ).mean_rho.values

    late = times >= 30
    centre = np.mean(
        bracket_critical(lambda a: decay(a, 4096, 2).mean(0)[late], times[late], (1, 3), 7)
    )
    controls = centre + 0.015 * np.arange(-1, 2)
    samples = np.array([decay(a, 4096, 12) for a in controls])
    critical = critical_point(controls, times, samples, (30, 1000))
    theta = fit_exponent(times, samples, (100, 1000), controls=controls, critical=critical)
    assert abs(theta.value + 0.159) < 3 * theta.error < 0.1  # so the 0.45 of two dimensions fails
