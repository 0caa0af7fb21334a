"""Follow the clusters of a lattice model that grow from one site."""

from __future__ import annotations

import math
import warnings
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from .. import checks
from ..checks import Seed
from ..engines import workers
from ..engines.fields import spreading
from .background import background
from .declaration import Declaration
from .diagnosis import warn_of_bias
from .setup import SCHEMES, Setup


class Spreading(Declaration):
    """The part of :class:`Lattice` that grows clusters."""

    def spread(
        self,
        shape: int | Sequence[int],
        times: ArrayLike,
        *,
        dt: float | None = None,
        replicates: int = 1,
        seed: Seed = None,
        threshold: ArrayLike = 0.0,
        initial: Mapping[Any, float] | None = None,
        dx: float = 1.0,
        scheme: str | None = None,
        max_density: float = 1e15,
        progress: bool = True,
        landscape: Mapping[Any, ArrayLike] | None = None,
    ) -> xr.Dataset:
        """Follow clusters that grow from one site of an otherwise empty lattice.

        The central site starts as in :meth:`simulate`. Elsewhere the first field is 0 and the
        others are at the steady state that their declared start leads to without it. The cost
        follows the occupied region, so a large ``shape`` is cheap. A cluster that reaches the edge
        raises a warning.

        If place, time or noise keep the other fields from resting, every step covers the whole
        lattice. They then start at the steady state of t = 0, without noise. The arguments
        that are not listed here are those of :meth:`simulate`.

        Parameters
        ----------
        threshold
            A site is occupied where the first field exceeds this. Several values add a dimension.

        Returns
        -------
        xarray.Dataset
            ``occupied`` sites and the sum of their ``squared_distance`` from the seed, over
            (replicate, time); ``reached_edge``; and over time the survival probability ``P_s``,
            the mean number of occupied sites ``N_s`` and their mean squared distance ``R2``.
        """
        if self._kernels:
            raise ValueError("spread needs local reactions: an FFT kernel spans the whole lattice")
        options = dict(dt=dt, dx=dx, boundary="no-flux", scheme=scheme, max_density=max_density)
        setup = Setup(self, shape, times, by_site=landscape, initial=initial, **options)  # type: ignore[arg-type]
        problem, times, seed = setup.problem, setup.times, checks.seed(seed)
        replicates, thresholds = (
            checks.count("replicates", replicates, 1),
            checks.array("threshold", threshold),
        )
        floats = (
            2 * problem.fields * math.prod(problem.shape) * min(replicates, workers.thread_count())
        )
        checks.memory(
            floats + replicates * (4 * len(times) * thresholds.size + 5),
            "a smaller shape or fewer replicates",
        )
        centre = tuple(n // 2 for n in problem.shape)
        there = {k: np.broadcast_to(v, problem.shape)[centre] for k, v in setup.landscape.items()}
        start = self._start(initial, there)
        seeded = np.array([checks.number(f"initial {k}", v) for k, v in start.items()])
        state, surroundings = background(setup)
        plan = spreading.Plan(state, seeded, setup.instants, thresholds.ravel(), surroundings)
        record = spreading.spread(
            SCHEMES[setup.scheme][1], problem, plan, replicates, seed, progress
        )
        warn_of_bias(setup, seeded, state[:, None])
        if hits := record.reached_edge.sum():
            warnings.warn(
                f"{hits} of {replicates} clusters reached the edge: use a larger shape",
                stacklevel=2,
            )
        dims = ("replicate", "time", "threshold")
        result = xr.Dataset(
            {
                "occupied": (dims, record.sums[..., 0]),
                "squared_distance": (dims, record.sums[..., 1] * problem.dx**2),
                "reached_edge": ("replicate", record.reached_edge),
            },
            {"replicate": np.arange(replicates), "time": times, "threshold": thresholds.ravel()},
            setup.attrs(seed),
        )
        result["P_s"] = (result.occupied > 0).mean("replicate")
        result["N_s"] = result.occupied.mean("replicate")
        result["R2"] = result.squared_distance.mean("replicate") / result.N_s.where(result.N_s > 0)
        return result if thresholds.ndim else result.squeeze("threshold")
