"""Tasks on a grid of parameter values, gathered into one dataset."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr

from ..analysis.scaling import log_times as log_times
from ..declaration import Model
from ..runner.job import Job, Task, grid_points
from ..runner.pieces import join


def sweep(
    job: Job,
    task: Task,
    axes: dict[str, Sequence[Any] | np.ndarray],
    *,
    share: float,
    legs: int = 0,
    **fixed: Any,
) -> xr.Dataset:
    """Run ``task`` at each combination of ``axes``, which become dimensions.

    An axis named ``batch`` repeats the task with other seeds, and is not passed to it.
    """
    values = {name: np.asarray(axis).tolist() for name, axis in axes.items()}
    points = grid_points(values)
    for point in points:
        point.pop("batch", None)
    parts = job.pieces(task, [point | fixed for point in points], share=share, legs=legs)
    return join(parts, values)


def prefixed(prefix: str, data: xr.Dataset) -> xr.Dataset:
    """Rename everything in one stage's data, so that stages can share a file."""
    return data.rename({name: f"{prefix}_{name}" for name in {*data.variables, *data.dims}})


def stage(result: xr.Dataset, prefix: str) -> xr.Dataset:
    """The inverse of :func:`prefixed`."""
    data = result[[name for name in result.data_vars if str(name).startswith(f"{prefix}_")]]
    names = {*data.variables, *data.dims}
    return data.rename({name: str(name).removeprefix(f"{prefix}_") for name in names})


def defaults(model: Model, *without: str) -> dict[str, Any]:
    return {name: value for name, value in model.parameters.items() if name not in without}


def values_of(p: Any, model: Model, *without: str) -> dict[str, float]:
    """Those of an experiment's parameters ``p`` that belong to ``model``, checked by it."""
    values = {name: getattr(p, name) for name in defaults(model, *without)}
    model.replace(**values)
    return values
