"""Patchiness: what the two critical points become as the time step goes to 0.

The searches are those of :mod:`.criticality`. The limit is the intercept of a weighted straight line
against dt**2, through all points of the second-order scheme.
"""

from __future__ import annotations

from typing import Any

import numpy as np
import xarray as xr

from ..analysis import Estimate
from ..models.patchiness import LevinSegel, Shnerb
from ..runner.experiment import Experiment
from ..runner.job import Job
from . import criticality
from .grids import defaults, prefixed, sweep, values_of
from .patterns import survival


def _critical_points(
    job: Job, p: Any, steps: list[float], share: float, **common: Any
) -> xr.Dataset:
    work, found = 1 / np.array(steps), []
    for dt, part in zip(steps, work / work.sum(), strict=True):
        curves, _ = criticality.search(job, p, common | {"dt": dt}, share * part)
        found.append(criticality.locate(curves))
    columns = {"critical": [e.value for e in found], "error": [e.error for e in found]}
    return xr.Dataset({name: ("dt", column) for name, column in columns.items()}, {"dt": steps})


def limit(points: xr.Dataset) -> Estimate:
    """The critical point at dt = 0, from those of the second-order scheme."""
    (_, value), covariance = np.polyfit(
        points["dt"] ** 2, points.critical, 1, w=1 / points.error, cov="unscaled"
    )
    return Estimate(float(value), float(np.sqrt(covariance[1, 1])))


def _vegetation(job: Job, p: Any) -> xr.Dataset:
    values = values_of(p, Shnerb(), "R")
    studies = {"main": (p.scheme, p.dt), "compared": (p.compared_scheme, p.compared_dt)}
    parts, work = [], sum(1 / dt for dt in p.dt + p.compared_dt)
    for name, (scheme, steps) in studies.items():
        share = sum(1 / dt for dt in steps) / work
        found = _critical_points(job, p, steps, share, model="shnerb", values=values, scheme=scheme)
        parts.append(prefixed(name, found))
    return xr.merge(parts)


def _plankton(job: Job, p: Any) -> xr.Dataset:
    values = values_of(p, LevinSegel(), "a")
    quiet = _critical_points(
        job, p, p.dt, 0.5, model="levin-segel", values=values | {"sigma2": 0.0}, scheme=p.scheme
    )
    axes = {"dt": p.dt, "size": p.size, "a": p.a}
    noisy = sweep(
        job, survival, axes, share=0.5, values=values, end=p.end, runs=p.runs, scheme=p.scheme
    )
    return xr.merge([prefixed("quiet", quiet), prefixed("noisy", noisy)])


_QUICK_SEARCH = dict(
    bisect_size=96,
    bisect_end=300.0,
    bisect_rounds=4,
    search_spacing=[0.008],
    search_size=[96],
    search_end=[400.0],
    search_batches=[1],
)

EXPERIMENTS = [
    Experiment(
        "shnerb-steps",
        "Patchiness: the S-Shnerb transition against dt, to first and second order",
        _vegetation,
        defaults(Shnerb(), "R")
        | _QUICK_SEARCH
        | dict(scheme="strang", dt=[0.2, 0.1], compared_scheme="exact", compared_dt=[0.1])
        | dict(bracket=[0.36, 0.48]),
        dict(
            dt=[0.2, 0.1, 0.05],
            compared_dt=[0.1, 0.05, 0.025],
            bisect_size=160,
            bisect_end=500.0,
            bisect_rounds=5,
            search_spacing=[0.004, 0.0015],
            search_size=[160, 256],
            search_end=[600.0, 1500.0],
            search_batches=[1, 2],
        ),
        (10, 1900),
    ),
    Experiment(
        "levin-segel-strang",
        "Patchiness: the S-LSM transition under the second-order scheme",
        _plankton,
        defaults(LevinSegel(), "a")
        | _QUICK_SEARCH
        | dict(scheme="strang", dt=[0.1], bracket=[0.37, 0.69], search_spacing=[0.015])
        | dict(a=[0.02, 0.1, 0.3174], size=[32], end=300.0, runs=4),
        dict(
            dt=[0.1, 0.05],
            bisect_size=128,
            bisect_end=600.0,
            bisect_rounds=6,
            search_spacing=[0.006, 0.002],
            search_size=[128, 128],
            search_end=[600.0, 1500.0],
            search_batches=[1, 2],
            a=[0.002, 0.005, 0.01, 0.02, 0.05, 0.1, 0.3174],
            size=[24, 80],
            end=400.0,
            runs=12,
        ),
        (10, 350),
    ),
]
