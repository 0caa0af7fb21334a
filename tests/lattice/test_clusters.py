"""Spreading under the second-order scheme, against the whole lattice and closed forms."""

import numpy as np
import pytest
from scipy import stats
from support import LIMIT, score, threads

import popnoise as pn

STRANG = dict(scheme="strang")


def seeded(shape):
    field = np.zeros(shape)
    field[tuple(n // 2 for n in shape)] = 1
    return field


def assert_same(cluster, fields):
    shape = fields.shape[1:]
    r2 = sum((i - n // 2) ** 2 for i, n in zip(np.indices(shape), shape, strict=True))
    for level in cluster.threshold.values:
        found = cluster.sel(threshold=level)
        assert found.N_s.values.tolist() == [(f > level).sum() for f in fields]
        np.testing.assert_allclose(found.R2, [r2[f > level].mean() for f in fields])


@pytest.mark.filterwarnings("ignore:advection at", "ignore:.*reached the edge")
@pytest.mark.parametrize("shape", [(181,), (141, 150)])
def test_without_noise_it_counts_what_the_whole_lattice_holds(shape):
    model, times = pn.Shnerb(sigma=0, vx=0.4), [0, 0.93, 1, 3.55, 6]
    cluster = model.spread(shape, times, threshold=[1e-7, 1e-3], replicates=3, **STRANG)
    whole = model.simulate(shape, times, initial={"rho": seeded(shape)}, keep="all", **STRANG)
    assert_same(cluster, whole.rho.values[0])


@pytest.mark.filterwarnings("ignore:.*reached the edge")
def test_on_a_landscape_the_water_starts_at_its_own_steady_state():
    model, rain = pn.Shnerb(sigma=0), {"R": 0.6 + 0.5 * np.sin(np.arange(90) / 3)}
    water = model.simulate(90, [40], initial={"rho": 0}, landscape=rain, boundary="no-flux").phi[0]
    start = {"rho": seeded((90,)), "phi": np.where(seeded((90,)), rain["R"], water)}
    whole = model.simulate(
        90, [2, 20], initial=start, landscape=rain, keep="all", boundary="no-flux"
    )
    cluster = model.spread(90, [2, 20], threshold=[1e-5, 1e-2], landscape=rain, replicates=2)
    assert_same(cluster, whole.rho.values[0])


@pytest.mark.filterwarnings("ignore:.*reached the edge")
def test_coordinates_and_time_are_those_of_simulate():
    model = pn.Lattice(fields={"u": "u*(sin(x/3) + cos(t)*(y - 20)/9 - u)"}, diffusion={"u": 1})
    whole = model.simulate((41, 50), [4], initial={"u": seeded((41, 50))}, boundary="no-flux")
    assert_same(model.spread((41, 50), [4], threshold=[1e-4, 1e-2]), whole.u.values)


def test_with_noise_it_has_the_law_of_the_whole_lattice():
    model, shape, options = pn.Shnerb(R=0.45), (40, 40), dict(replicates=1500, **STRANG)
    whole = model.simulate(shape, [6], seed=1, initial={"rho": seeded(shape)}, **options)
    for R, same in ((0.45, True), (0.2, False)):
        cluster = model.replace(R=R).spread(shape, [6], seed=2, **options).occupied[:, 0]
        assert (stats.ks_2samp((whole.rho > 0).sum(("x", "y")), cluster).pvalue > 1e-3) == same


@pytest.mark.filterwarnings("ignore:scheme 'exact'")
def test_survival_of_a_branching_cluster_at_the_default_step():
    model, options = pn.DirectedPercolation(a=0.3, b=0, sigma=2), dict(replicates=8000, seed=3)
    chance = -np.expm1(2 * 0.3 / (4 * np.expm1(-0.3 * 4)))  # the total mass is a Feller diffusion
    assert score(model.spread((99, 99), [4], **options).occupied > 0, chance) < LIMIT
    assert score(model.spread(999, [4], **options).occupied > 0, 1.2 * chance) > LIMIT


def test_results_do_not_depend_on_threads_save_times_or_the_empty_space_around():
    with threads(1):
        small = pn.Shnerb().spread((160, 160), [5, 30], replicates=200, seed=4, **STRANG)
    with threads(2):
        large = pn.Shnerb().spread((640, 800), [1.33, 5, 30], replicates=200, seed=4, **STRANG)
    np.testing.assert_array_equal(small.occupied, large.occupied[:, 1:])
    assert small.P_s[-1] > 0 and not small.reached_edge.any()


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    ("fields", "resident"),
    [
        ({"I": "2*S*I - I", "S": "-2*S*I"}, 0.8),
        ({"I": "I*(1 - I - 0.2*S)", "S": "S*(2 - S - 3*I)"}, 2),
    ],
)
def test_the_others_rest_where_their_start_leads(fields, resident):
    model = pn.Lattice(fields=fields, diffusion={"I": 1}, initial={"I": 0.01, "S": 0.8})
    start = {"I": 0.01 * seeded((141,)), "S": np.where(seeded((141,)), 0.8, resident)}
    whole = model.simulate(141, [2, 15], initial=start, keep="all").I.values[0]
    assert_same(model.spread(141, [2, 15], threshold=[1e-3]), whole)
    assert (whole[1] > 1e-3).sum() > 20
