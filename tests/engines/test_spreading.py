import numpy as np
import pytest
import xarray as xr
from scipy import stats
from support import LIMIT, score, threads

import popnoise as pn
from popnoise.engines.fields import split_cluster, split_sweep


def seeded(shape):
    field = np.zeros(shape)
    field[tuple(n // 2 for n in shape)] = 1
    return field


@pytest.mark.filterwarnings("ignore:advection at")
@pytest.mark.parametrize("shape", [(181,), (141, 150)])
def test_without_noise_it_counts_what_the_whole_lattice_holds(shape):
    model, times, levels = pn.Shnerb(sigma=0, vx=0.4), [0, 1, 6], [1e-7, 1e-3]
    cluster = model.spread(shape, times, threshold=levels, replicates=3)
    rho = model.simulate(shape, times, initial={"rho": seeded(shape)}, keep="all").rho.values[0]
    r2 = sum((i - n // 2) ** 2 for i, n in zip(np.indices(shape), shape, strict=True))
    for level in levels:
        found = cluster.sel(threshold=level)
        assert found.N_s.values.tolist() == [(f > level).sum() for f in rho]
        np.testing.assert_allclose(found.R2, [r2[f > level].mean() for f in rho])


def test_with_noise_it_has_the_law_of_the_whole_lattice():
    model, shape = pn.LevinSegel(), (40, 40)
    options = dict(replicates=1500, scheme="clipped")
    whole = model.simulate(
        shape, [6], seed=1, initial={"rho": seeded(shape), "phi": seeded(shape)}, **options
    )
    sites = (whole.rho > 0).sum(("x", "y"))
    assert (
        stats.ks_2samp(sites, model.spread(shape, [6], seed=2, **options).occupied[:, 0]).pvalue
        > 1e-3
    )
    assert (
        stats.ks_2samp(
            sites, model.replace(a=0).spread(shape, [6], seed=2, **options).occupied[:, 0]
        ).pvalue
        < 1e-3
    )


def test_survival_of_a_critical_branching_cluster():
    run = pn.DirectedPercolation(a=0, b=0, D=0.25).spread(
        400, [20], dt=0.02, replicates=20_000, seed=3, scheme="exact"
    )
    alive = run.occupied > 0  # the total mass is a Feller diffusion
    assert score(alive, -np.expm1(-2 / 20)) < LIMIT < score(alive, -np.expm1(-1 / 20))


def test_results_do_not_depend_on_threads_or_the_empty_space_around():
    with threads(1):
        small = pn.Shnerb().spread((160, 160), [5, 30], replicates=200, seed=4)
    with threads(2):
        large = pn.Shnerb().spread((640, 800), [1, 5, 30], replicates=200, seed=4)
    np.testing.assert_array_equal(small.occupied, large.occupied[:, 1:])
    assert small.P_s[-1] > 0


@pytest.mark.parametrize("shape", [21, (200, 9), (9, 200)])
@pytest.mark.parametrize("scheme", ["exact", "strang"])
def test_reaching_the_edge_is_reported(shape, scheme):
    with pytest.warns(UserWarning, match="reached the edge"):
        run = pn.DirectedPercolation(a=3).spread(
            shape, [8], replicates=20, seed=5, scheme=scheme, dt=0.02
        )
    assert run.reached_edge[run.occupied[:, 0] > 0].all()


def test_models_that_cannot_spread_say_why():
    with pytest.raises(ValueError, match="local reactions"):
        pn.BrownianBugs().spread(50, [1])
    with pytest.raises(ValueError, match="absorbing state"):
        pn.Lattice(fields={"u": "1 - u"}).spread(50, [1])


@pytest.mark.parametrize(
    ("model", "scheme"), [(pn.LevinSegel(0.4), "clipped"), (pn.Shnerb(0.5, vx=0.02), "exact")]
)
def test_the_short_way_through_a_wake_changes_no_cluster(model, scheme, monkeypatch):
    def run():
        split_sweep.compile_sweep.cache_clear()
        split_cluster._compile_grow.cache_clear()
        return model.spread((90, 101), [5, 30], replicates=60, seed=1, scheme=scheme)

    with monkeypatch.context() as patch:
        patch.setattr(split_sweep, "has_calm_wake", lambda _: False)
        long = run()
    xr.testing.assert_equal(run(), long)
    assert long.N_s[-1] > 5
