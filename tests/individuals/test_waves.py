"""The linear noise theory of individuals in space."""

import numpy as np
import pytest
from scipy import stats
from support import LIMIT

import popnoise as pn

K = np.linspace(0, np.pi, 7)
LAPLACIAN = 2 - 2 * np.cos(K)


def test_branching_with_immigration_has_its_exact_structure_factor():
    model = pn.WellMixed(
        jumps={"in": ("3", {"n": 1}), "birth": ("b*n", {"n": 1}), "death": ("n", {"n": -1})},
        initial={"n": 0},
        parameters={"b": 0.5},
    ).in_space({"n": 0.7})
    np.testing.assert_allclose(model.growth_rate(K), -0.5 - 0.7 * LAPLACIAN)
    np.testing.assert_allclose(model.structure_factor(K).n, 6 + 3 / (0.5 + 0.7 * LAPLACIAN))
    np.testing.assert_allclose(model.replace(b=0).structure_factor(K).n, 3)  # Poisson


@pytest.mark.parametrize("dimensions", [1, 2])
def test_a_birth_into_a_neighbour_spreads_like_diffusion(dimensions):
    birth = ("4/degree*n*(1 - n_neighbour/100)", {"n_neighbour": 1})
    deaths = pn.WellMixed(jumps={"death": ("n", {"n": -1})}, initial={"n": 1})
    model = deaths.in_space(neighbour_jumps={"birth": birth})
    assert model.fixed_point(dimensions=dimensions) == pytest.approx([75])
    rates = model.growth_rate(K, dimensions=dimensions)
    np.testing.assert_allclose(rates, -3 - LAPLACIAN / (2 * dimensions))


def test_predators_and_prey_against_their_simulation():
    model = pn.WellMixed(
        jumps={
            "crowding": ("H**2/600", {"H": -1}),
            "predation": ("H*P/200", {"H": -1, "P": 1}),
            "death": ("P", {"P": -1}),
        },
        initial={"H": 200, "P": 133},
    ).in_space({"P": 0.4}, neighbour_jumps={"birth": ("H/2", {"H_neighbour": 1})})
    run = model.simulate(16, np.arange(15, 75), replicates=24, keep="all", seed=1)
    for name in "HP":
        found = pn.analysis.structure_factor(run[name], dimensions=1)
        by_run = found.values.reshape(24, 60, -1).mean(1)
        ratio = by_run / model.structure_factor(found.wavenumber, dimensions=1)[name].values
        assert (abs(ratio.mean(0) - 1) < LIMIT * stats.sem(ratio)).all()
        assert abs(ratio.mean() - 1.15) > LIMIT * stats.sem(ratio.mean(1))
