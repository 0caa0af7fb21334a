"""A user's own function on a grid of values."""

from __future__ import annotations

import hashlib
import inspect
import math
import numbers
import os
import warnings
from collections.abc import Callable, Iterable, Mapping, Set
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from .. import checks, results
from . import pieces
from .fingerprint import fingerprints, shares_a_generator
from .job import Job, conduct, grid_points


def _axis(name: Any, values: Any) -> list[Any]:
    """An axis as plain Python numbers or words."""
    if not isinstance(name, str) or not name.isidentifier():
        raise ValueError(f"{name!r} cannot name an axis of grid: it must be an argument's name")
    if name == "seed":
        raise ValueError(
            "seed cannot be an axis of grid, since each point gets its own. To repeat every "
            "point, add an axis such as 'repeat': range(10)"
        )
    lone = getattr(values, "ndim", 1) == 0 or not isinstance(values, Iterable)
    if lone or isinstance(values, str | bytes | Set | Mapping):
        raise TypeError(f"the axis {name} must be a list of values, not {values!r}")
    items = [v.item() if getattr(v, "ndim", None) == 0 else v for v in values]
    if not items:
        raise ValueError(f"the axis {name} must have at least one value")
    if all(isinstance(item, str) for item in items):
        return items
    if all(isinstance(item, numbers.Real) for item in items):
        items = [item if isinstance(item, int) else float(item) for item in items]
        if np.asarray(items).dtype.kind in "biuf" and not np.isnan(items).any():
            return items
    raise TypeError(
        f"the axis {name} must hold either numbers, without NaN, or words. For other values, "
        "sweep their names and look them up in the function"
    )


def _check_call(function: Any, axes: Iterable[str]) -> None:
    if not callable(function):
        raise TypeError(f"function must be a function, not {function!r}")
    try:
        signature = inspect.signature(function)
    except ValueError:  # compiled code may have none
        return
    try:
        signature.bind(**dict.fromkeys(["seed", *axes]))
    except TypeError as error:
        raise TypeError(
            f"the function must take seed and each axis by name ({', '.join(axes)}): {error}"
        ) from None


def _summary(values: list[Any]) -> str:
    """An axis, as a checkpoint records it in each of its files."""
    if len(values) <= 8:
        return repr(values)
    digest = hashlib.sha256(repr(values).encode()).hexdigest()[:16]
    return f"{len(values)} values from {values[0]!r} to {values[-1]!r} ({digest})"


def _without_axes(function: Callable[..., Any], /, *, seed: int, **point: Any) -> xr.Dataset:
    """Call ``function``, and drop what only repeats the point, as ``.sel(time=time)`` leaves it."""
    result = pieces.as_dataset(function(seed=seed, **point))
    for name in point.keys() & {*result.variables, *result.dims}:
        if result[name].ndim or (name in result.data_vars and result[name].item() != point[name]):
            raise ValueError(
                f"{name} names both an axis of grid and a part of the result: rename one"
            )
        result = result.drop_vars(name)
    return result


def _check_savable(piece: pieces.Piece) -> None:
    try:
        results.to_netcdf(piece.dataset())
    except Exception as error:
        raise ValueError(f"NetCDF cannot hold what the function returns: {error}") from error


def sweep(
    function: Callable[..., Any],
    grid: Mapping[str, Iterable[Any]],
    *,
    seed: checks.Seed = 0,
    out: str | os.PathLike[str] | None = None,
    overwrite: bool = False,
    executor: Any = None,
    progress: bool = True,
    check_code: bool = True,
) -> xr.Dataset:
    """Call ``function(seed=..., **point)`` at each point of a grid, and join the results.

    Each point gets its own seed, from ``seed`` and its place in the grid. An error names its point.

    Parameters
    ----------
    function
        Returns an ``xarray.Dataset``, a ``DataArray``, a dict of them or of numbers, or a number.
        It may run in another process, so it should draw from its ``seed`` alone, and change
        nothing outside itself.
    grid
        The values of each axis: numbers, or words.
    out
        A NetCDF file for the result. Finished points are then kept in a checkpoint beside it, and
        the same call resumes. An existing result is replaced only with ``overwrite``.
    executor
        A dask ``Client`` or a ``concurrent.futures.Executor``; by default, the local cores. The
        result is the same.
    check_code
        Refuse a checkpoint if the function has changed since, or a function, model or value of
        yours that it uses. Pass False after a repair that leaves the finished points as they are.

    Returns
    -------
    xarray.Dataset
        Each variable, with the axes as its first dimensions. NaN fills what a point lacks.

    Examples
    --------
    >>> def area(seed, width, height):
    ...     return {"area": width * height}
    >>> sweep(area, {"width": [1, 2], "height": [10, 20, 30]}).area.values
    array([[10, 20, 30],
           [20, 40, 60]])
    """
    if not isinstance(grid, Mapping) or not grid:
        raise TypeError("grid must be a dict with at least one axis, such as {'R': [1.0, 1.1]}")
    axes = {name: _axis(name, values) for name, values in grid.items()}
    _check_call(function, axes)
    if shares_a_generator(function):
        warnings.warn(
            "the function uses a random generator from outside, so points in different processes "
            "may repeat each other's numbers: make one inside it, as numpy.random.default_rng(seed)",
            stacklevel=2,
        )
    checks.memory(100 * math.prod(map(len, axes.values())), "a grid with fewer points")
    name = getattr(getattr(function, "func", function), "__name__", type(function).__name__)

    def compute(job: Job) -> xr.Dataset:
        parts = job.pieces(
            partial(_without_axes, function),
            grid_points(axes),
            share=1,
            check=None if out is None else _check_savable,
        )
        return pieces.join(parts, axes).assign_attrs(pieces.common_attrs(parts))

    return conduct(
        compute,
        name,
        axes,
        {"function": name},
        seed=checks.seed(seed),
        out=out,
        overwrite=overwrite,
        executor=executor,
        progress=progress,
        identity={"grid": list(axes)} | {f"axis {k}": _summary(v) for k, v in axes.items()},
        code=partial(fingerprints, {"the function": function}),
        check_code=check_code,
    )
