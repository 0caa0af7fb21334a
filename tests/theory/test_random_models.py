"""`simulate`, `ode`, `fixed_point` and the master equation agree on random small models."""

import numpy as np
import pytest
from support import LIMIT, score

import popnoise as pn

pytestmark = pytest.mark.filterwarnings("error")

# Every mean obeys the mean field exactly, since rate times change is linear in the counts.
LINEAR = pn.WellMixed(
    jumps={
        "arrive": ("k", {"a": 1}),
        "burst": ("q", {"b": "B"}),
        "mature": ("m*a", {"a": -1, "b": 1}),
        "breed": ("f*b", {"a": 1}),
        "die young": ("a", {"a": -1}),
        "die": ("d*b", {"b": -1}),
        "flood": ("c", {"a": "-s*a"}),
    },
    initial={"a": 4, "b": 1},
    parameters=dict.fromkeys("kqBmfdcs", 1),
)
SEASONAL = pn.WellMixed(
    jumps={
        "arrive": ("k*rain + q*(Mod(t, 1) < s/10)", {"a": "B"}),
        "breed": ("f*a*(1 + sin(5*m*t))", {"a": 1}),
        "die": ("d*a + c*a*(a - 1)", {"a": -1}),
    },
    forcing={"rain": pn.Table([0, 0.3, 0.5, 1.7, 2], [1, 0, 2, 0.5, 0], "linear")},
    initial={"a": 4},
    parameters=dict.fromkeys("kqBmfdcs", 1),
)
RIVALS = pn.WellMixed(
    jumps={
        "arrive": ("k*V", {"a": 1}),
        "arrive too": ("q*V", {"b": 1}),
        "breed": ("f*a", {"a": 1}),
        "crowd": ("a*(d + (a + s*b)/V)", {"a": -1}),
        "convert": ("c*a*b/(a + b)", {"a": -1, "b": 1}),
        "die": ("b*(1 + m*a/V)", {"b": -1}),
    },
    initial={"a": "B*V", "b": 0},
    parameters=dict.fromkeys("kqBmfdcsV", 1),
)


def drawn(model, seed):
    rng = np.random.default_rng(seed)
    ranges = dict(k=(1, 3), q=(0.5, 2), B=(0.5, 3), f=(0, 0.8), d=(1, 2))
    return model.replace(**{x: rng.uniform(*ranges.get(x, (0.1, 1))) for x in "kqBmfdcs"})


def moments(law, names):
    """The means and the covariance matrix of a law over the counts ``names``."""
    counts = np.indices([law.sizes[x] for x in names]).reshape(len(names), -1)
    p = law.probability.values.ravel()
    return counts @ p, np.cov(counts, aweights=p, bias=True)


@pytest.mark.parametrize("seed", range(5))
def test_linear_models_have_the_means_of_the_mean_field(seed):
    model = drawn(LINEAR, seed)
    law, mean_field = model.distribution([0.7, 3], 50), model.ode([0.7, 3]).to_dataarray()
    for i in range(2):
        np.testing.assert_allclose(moments(law.isel(time=i), "ab")[0], mean_field[:, i], rtol=1e-6)
    stationary = moments(model.quasi_stationary_distribution(50), "ab")[0]
    np.testing.assert_allclose(stationary, model.fixed_point(), rtol=1e-6)
    np.testing.assert_allclose(model.ode([500]).to_dataarray()[:, 0], model.fixed_point())


@pytest.mark.parametrize("seed", range(3))
def test_linear_noise_is_exact_for_linear_rates_and_constant_changes(seed):
    model = drawn(LINEAR, seed).replace(c=0)
    covariance = moments(model.quasi_stationary_distribution(50), "ab")[1]
    np.testing.assert_allclose(covariance, model.covariance(), rtol=1e-5)


@pytest.mark.parametrize("seed", range(3))
def test_seasons_have_the_mean_of_the_mean_field(seed):
    model = drawn(SEASONAL, seed).replace(c=0)
    mean = moments(model.distribution([2], 150).isel(time=0), "a")[0]
    np.testing.assert_allclose(mean, model.ode([2]).a, rtol=1e-6)


@pytest.mark.parametrize("seed", range(3))
def test_large_populations_approach_the_linear_noise_theory(seed):
    errors = []
    for V in (10, 40):
        model = drawn(RIVALS, seed).replace(V=V)
        mean, covariance = moments(model.quasi_stationary_distribution(4 * V + 30), "ab")
        np.testing.assert_allclose(mean, model.fixed_point(), atol=0.5)
        errors.append(np.abs(covariance - model.covariance()).max() / covariance.max())
    assert errors[1] < errors[0] / 3  # the relative error falls as 1/V


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("family", [LINEAR, SEASONAL, RIVALS], ids=["linear", "seasonal", "rivals"])
def test_simulation_follows_the_master_equation(family, seed):
    model = drawn(family, seed)
    run = model.simulate([2], replicates=40_000, seed=seed).isel(time=0)

    def worst(candidate):
        p = candidate.distribution([2], 50).probability[0]
        measures = [lambda x: x.a, lambda x: x.a**2, lambda x: x.a == 0, lambda x: x.a % 2]
        if "b" in model.variables:
            measures += [lambda x: x.b**2, lambda x: x.a * x.b]
        return max(score(measure(run), (p * measure(p)).sum().item()) for measure in measures)

    assert worst(model) < LIMIT < worst(model.replace(k=1.2 * model.k))
