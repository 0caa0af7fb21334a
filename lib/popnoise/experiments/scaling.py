"""Patchiness, Table 1: long runs on either side of a critical point that a search has found.

A ``centre`` is the result of stored runs, and an experiment without one searches for its own. All
runs of a model go into one fit, in :mod:`.table`.
"""

from __future__ import annotations

from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from ..runner.experiment import Experiment
from ..runner.job import Job
from . import criticality
from .grids import defaults, prefixed, sweep, values_of


def _near(centre: float, offset: float) -> np.ndarray:
    return np.round(centre + offset * np.arange(-1, 2), 8)


def _decay(job: Job, p: Any, share: float, common: dict[str, Any]) -> xr.Dataset:
    near, batches = _near(p.centre, p.decay_offset), range(p.decay_batches)
    axes: dict[str, Any] = {"control": near, "batch": batches}
    options = dict(size=p.decay_size, end=p.decay_end, replicates=2)
    return sweep(job, criticality.decay, axes, share=share, **options, **common)


def _large(job: Job, p: Any, share: float, common: dict[str, Any]) -> xr.Dataset:
    controls = _near(p.centre, p.large_offset)[::2].tolist()  # the search has run the centre
    return criticality.large_decays(job, controls, p.large_size, p.large_end, share, common)


def _spread(job: Job, p: Any, share: float, common: dict[str, Any]) -> xr.Dataset:
    near, batches = _near(p.centre, p.offset), range(p.spread_batches)
    axes: dict[str, Any] = {"control": near, "batch": batches}
    options = dict(
        size=p.spread_size, end=p.spread_end, replicates=p.spread_runs, thresholds=p.thresholds
    )
    return sweep(job, criticality.spreading, axes, share=share, **options, **common)


def _finite(job: Job, p: Any, share: float, common: dict[str, Any]) -> xr.Dataset:
    axes = {"control": _near(p.centre, p.offset), "batch": range(p.size_batches), "size": p.sizes}
    options = dict(largest=max(p.sizes), groups=p.groups)
    found = sweep(job, criticality.finite_size, axes, share=share, **options, **common)
    return found[["t_sur", "rho_st", "censored"]]


#: Each stage, with its parameters at the quick scale.
_STAGES: dict[str, tuple[Any, dict[str, Any]]] = {
    "decay": (_decay, dict(decay_offset=0.02, decay_batches=2, decay_size=64, decay_end=300.0)),
    "large": (_large, dict(large_offset=0.01, large_size=128, large_end=200.0)),
    "spread": (
        _spread,
        dict(offset=0.004, spread_batches=4, spread_runs=100, spread_size=256, spread_end=200.0)
        | dict(thresholds=[0.0, 1e-6, 0.01]),
    ),
    "finite": (_finite, dict(offset=0.004, size_batches=4, sizes=[6, 8, 12], groups=1)),
}


def _study(model: str, shares: dict[str, float], job: Job, p: Any) -> xr.Dataset:
    kind, control = criticality.MODELS[model]
    common = dict(model=model, values=values_of(p, kind(), control), dt=p.dt, scheme=p.scheme)
    if hasattr(p, "dimensions"):
        common["dimensions"] = p.dimensions
    parts = {}
    if not hasattr(p, "centre"):
        parts["search"], p.centre = criticality.search(job, p, common, 1 - sum(shares.values()))
    for name, share in shares.items():
        parts[name] = _STAGES[name][0](job, p, share, common)
    return xr.merge([prefixed(name, data) for name, data in parts.items()])


def _experiment(
    name: str,
    summary: str,
    model: str,
    settings: dict[str, Any],
    shares: dict[str, float],
    paper: dict[str, Any],
    cost: tuple[float, float],
) -> Experiment:
    kind, control = criticality.MODELS[model]
    quick = defaults(kind(), control)
    for stage in shares:
        quick |= _STAGES[stage][1]
    quick |= settings
    return Experiment(name, summary, partial(_study, model, shares), quick, paper, cost)


_SPREAD = dict(spread_size=768, spread_end=1000.0)
_SIZES = dict(sizes=[8, 12, 16, 24, 32, 48])
_BUGS = dict(scheme="exact", dt=0.25, sigma=1.5, R=4.0, Ns=8.0)
_DECAY = dict(decay_offset=0.003, decay_size=256, decay_end=2000.0)
_LATE = dict(offset=0.0005, sizes=[16, 32, 96], spread_size=1024, spread_end=2000.0)
# A task's seed depends only on its place. In the usual order, these would repeat earlier runs.
_LATE_SHARES = {"finite": 0.5, "spread": 0.5}
_QUICK_SEARCH = dict(
    bisect_size=64,
    bisect_end=200.0,
    bisect_rounds=2,
    search_spacing=[0.008],
    search_size=[64],
    search_end=[300.0],
    search_batches=[1],
)
_SEARCH = dict(bisect_size=160, bisect_end=500.0, search_size=[192, 192], search_end=[1000.0] * 2)

EXPERIMENTS = [
    _experiment(
        "levin-segel-scaling",
        "Patchiness Fig. 2, Table 1: long runs of S-LSM at its critical point, clipped",
        "levin-segel",
        dict(scheme="clipped", dt=0.1, centre=0.31733),
        {"spread": 0.55, "finite": 0.27, "large": 0.18},
        _SPREAD
        | _SIZES
        | dict(offset=0.0006, spread_batches=42, spread_runs=500, size_batches=28)
        | dict(large_offset=0.003, large_size=2048, large_end=1000.0),
        (15, 3750),
    ),
    _experiment(
        "shnerb-scaling",
        "Patchiness Fig. 4, Table 1: the same for S-Shnerb, with the paper's step",
        "shnerb",
        dict(scheme="exact", dt=0.1, centre=0.4086),
        {"spread": 0.45, "finite": 0.55},
        _SPREAD
        | _SIZES
        | dict(offset=0.0008, spread_batches=36, spread_runs=2000, size_batches=24),
        (10, 2500),
    ),
    _experiment(
        "levin-segel-late",
        "Patchiness Table 1: larger and later runs of S-LSM, which pin its critical point",
        "levin-segel",
        dict(scheme="clipped", dt=0.1, centre=0.31728),
        _LATE_SHARES,
        _LATE | dict(size_batches=20, spread_batches=48, spread_runs=250),
        (10, 3900),
    ),
    _experiment(
        "shnerb-late",
        "Patchiness Table 1: the same for S-Shnerb",
        "shnerb",
        dict(scheme="exact", dt=0.1, centre=0.40852),
        _LATE_SHARES,
        _LATE | dict(size_batches=10, spread_batches=40, spread_runs=1500),
        (10, 3100),
    ),
    _experiment(
        "shnerb-strang",
        "Patchiness: the exponents of S-Shnerb under the second-order scheme",
        "shnerb",
        _QUICK_SEARCH | dict(scheme="strang", dt=0.2, bracket=[0.41, 0.43], thresholds=[0.0]),
        {"spread": 0.6, "finite": 0.28},
        _SEARCH
        | _SIZES
        | dict(search_spacing=[0.002, 0.001], search_batches=[1, 5], offset=0.0012)
        | dict(spread_size=512, spread_end=500.0, spread_batches=45, spread_runs=2000)
        | dict(size_batches=10),
        (15, 1700),
    ),
    _experiment(
        "levin-segel-quiet",
        "Patchiness: the exponents of S-LSM without zooplankton noise",
        "levin-segel",
        _QUICK_SEARCH | dict(scheme="exact", dt=0.1, sigma2=0.0, bracket=[0.48, 0.54]),
        {"spread": 0.45, "finite": 0.3},
        _SEARCH
        | dict(search_spacing=[0.004, 0.002], search_batches=[1, 3], offset=0.002)
        | dict(spread_size=512, spread_end=500.0, spread_batches=16, spread_runs=500)
        | dict(sizes=[8, 12, 16, 24, 32], size_batches=24),
        (30, 3500),
    ),
    _experiment(
        "bugs-scaling",
        "Patchiness: long runs of the Brownian bugs at their critical point",
        "bugs",
        _QUICK_SEARCH | _BUGS | dict(bracket=[0.7, 1.1], bisect_rounds=4, search_spacing=[0.02]),
        {"decay": 0.85},
        _SEARCH
        | dict(bisect_rounds=5, search_spacing=[0.008, 0.004], search_batches=[1, 6])
        | _DECAY
        | dict(decay_batches=24),
        (10, 1800),
    ),
    _experiment(
        "bugs-below",
        "Patchiness: the same at lower growth rates, so that runs lie on both sides",
        "bugs",
        _BUGS | dict(centre=0.9144),
        {"decay": 1.0},
        _DECAY | dict(decay_batches=10),
        (5, 500),
    ),
    _experiment(
        "shnerb-line",
        "Patchiness: S-Shnerb on a line, whose exponents must differ from those of a plane",
        "shnerb",
        _QUICK_SEARCH
        | dict(scheme="exact", dt=0.1, dimensions=1, bracket=[0.8, 1.0], search_spacing=[0.02])
        | dict(bisect_size=2048, search_size=[2048], offset=0.02),
        {"spread": 0.3, "finite": 0.3},
        dict(bisect_size=8192, bisect_end=1000.0, bisect_rounds=4, search_spacing=[0.006])
        | dict(search_size=[8192], search_end=[1000.0], search_batches=[4], offset=0.008)
        | dict(spread_size=2048, spread_end=1000.0, spread_batches=10, spread_runs=300)
        | dict(sizes=[8, 12, 16, 24, 32, 48], size_batches=6),
        (5, 120),
    ),
]
