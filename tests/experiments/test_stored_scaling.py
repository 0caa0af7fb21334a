"""The long runs behind Table 1 must be what today's code would produce."""

import numpy as np
import pytest
from support import agree, values

from popnoise.book import critical, stored
from popnoise.experiments import criticality
from popnoise.experiments.grids import stage

MODELS = {
    "levin-segel-scaling": "levin-segel",
    "levin-segel-late": "levin-segel",
    "levin-segel-quiet": "levin-segel",
    "shnerb-scaling": "shnerb",
    "shnerb-late": "shnerb",
    "shnerb-strang": "shnerb",
    "shnerb-line": "shnerb",
}


def settings(name):
    model = MODELS.get(name, "bugs")
    old, (kind, control) = stored(name), criticality.MODELS[model]
    return dict(
        model=model,
        values=values(old, kind(), control),
        dt=old.attrs["dt"],
        scheme=old.scheme,
        dimensions=int(old.attrs.get("dimensions", 2)),
    )


@pytest.mark.parametrize("name", MODELS)
def test_clusters_and_small_lattices(name):
    old = stored(name)
    centre = float(old.spread_control[1])

    def occupied(control):
        options = dict(control=control, size=128, end=20.0, replicates=300, thresholds=[0.0])
        runs = [criticality.spreading(seed=s, **options, **settings(name)) for s in range(8)]
        return [run.N_s[-1, 0] for run in runs]

    before = old.spread_N_s.sel(spread_time=20)[1, :, 0]
    assert agree(before, occupied(centre)) and not agree(before, occupied(1.5 * centre))
    size = int(old.finite_size[0])
    options = dict(control=centre, size=size, largest=size, groups=1) | settings(name)
    small = [criticality.finite_size(seed=seed, **options).t_sur for seed in range(16)]
    assert agree(old.finite_t_sur.sel(finite_size=size)[1], small)


@pytest.mark.parametrize(
    ("name", "part"),
    [("levin-segel-scaling", "large"), ("bugs-scaling", "decay"), ("bugs-below", "decay")],
)
def test_decays(name, part):
    old = stage(stored(name), part).mean_rho[0].sel(time=20, method="nearest")
    control = float(old.control)
    options = dict(seed=1, size=128, end=float(old.time), replicates=8) | settings(name)
    right, wrong = (
        criticality.decay(control=control * factor, **options).mean_rho[:, -1]
        for factor in (1, 1.25)
    )
    assert agree(old, right) and not agree(old, wrong)


@pytest.mark.parametrize("study", critical.STUDIES)
def test_the_fit_meets_the_curves_and_no_run_was_cut_short(study):
    fit = critical.fit(study)
    assert fit.chi_squared < 2 * fit.freedom
    for result in map(stored, critical.STUDIES[study]):
        for name in {"spread_reached_edge", "finite_censored"} & set(result):
            assert not np.any(result[name])
