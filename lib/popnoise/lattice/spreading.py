"""Follow the clusters of a lattice model that grow from one site."""

from __future__ import annotations

import math
import warnings
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import sympy as sp
import xarray as xr
from numpy.typing import ArrayLike

from .. import checks
from ..checks import Seed
from ..engines import workers
from ..engines.fields import spreading
from ..theory import stability
from .simulation import Simulation


class Spreading(Simulation):
    """The part of :class:`Lattice` that grows clusters."""

    def spread(
        self,
        shape: int | Sequence[int],
        times: ArrayLike,
        *,
        dt: float = 0.1,
        replicates: int = 1,
        seed: Seed = None,
        threshold: ArrayLike = 0.0,
        initial: Mapping[Any, float] | None = None,
        dx: float = 1.0,
        scheme: str = "exact",
        max_density: float = 1e15,
        progress: bool = True,
    ) -> xr.Dataset:
        """Follow clusters that grow from one site of an otherwise empty lattice.

        The central site starts as in :meth:`simulate`. Elsewhere the first field is 0 and the
        others are at the steady state that they reach without it. The cost follows the occupied
        region, so a large ``shape`` is cheap. A cluster that reaches the edge raises a warning.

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
        problem = self._problem(shape, dt, dx, "no-flux", scheme, max_density)
        times, seed = checks.save_times(times), checks.seed(seed)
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
        seeded = np.array(
            [checks.number(f"initial {k}", v) for k, v in self._start(initial).items()]
        )
        record = spreading.spread(
            problem,
            self._background(),
            seeded,
            checks.whole_steps(times, problem.dt),
            thresholds.ravel(),
            replicates,
            seed,
            progress,
        )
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
            self._attrs(problem, seed, scheme),
        )
        result["P_s"] = (result.occupied > 0).mean("replicate")
        result["N_s"] = result.occupied.mean("replicate")
        result["R2"] = result.squared_distance.mean("replicate") / result.N_s.where(result.N_s > 0)
        return result if thresholds.ndim else result.squeeze("threshold")

    def _background(self) -> np.ndarray:
        """The uniform steady state without the first field."""
        names = list(map(sp.Symbol, self._reactions))
        react = self._function(names, self._reactions.values())
        state = np.zeros(len(names))
        if len(names) > 1 and react(*state)[1:].any():
            state[1:] = stability.find_root(lambda rest: react(0.0, *rest)[1:], state[1:] + 1)
        if react(*state)[0] != 0 or (state < 0).any():
            raise ValueError(f"spread needs an absorbing state, in which {names[0]} stays 0")
        return state
