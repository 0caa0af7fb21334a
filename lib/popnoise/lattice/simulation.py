"""Simulate a lattice model from an extended start."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from .. import checks
from ..checks import Seed
from ..engines import workers
from ..engines.fields import extended
from ..engines.fields.splitting import source_of
from .declaration import Declaration
from .diagnosis import warn_of_bias
from .setup import SCHEMES, Setup


class Simulation(Declaration):
    """The part of :class:`Lattice` that integrates whole fields."""

    def simulate(
        self,
        shape: int | Sequence[int],
        times: ArrayLike,
        *,
        dt: float | None = None,
        replicates: int = 1,
        seed: Seed = None,
        initial: Mapping[Any, ArrayLike] | None = None,
        dx: float = 1.0,
        boundary: str | Mapping[str, Any] = "periodic",
        scheme: str | None = None,
        keep: str = "last",
        max_density: float = 1e15,
        progress: bool = True,
        landscape: Mapping[Any, ArrayLike] | None = None,
    ) -> xr.Dataset:
        """Integrate the fields from t = 0, on all cores.

        Parameters
        ----------
        shape
            Sites: ``n`` for a line, or ``(ny, nx)``.
        times
            When to record.
        dt
            The time step. By default it is 0.1 or a fraction of it, as transport and reactions
            need. With a ``dt`` of your own, or a first-order scheme, a time between two steps gets
            the state of the earlier one.
        initial
            Starting densities by field: a number, an array of ``shape``, or one per replicate.
        boundary
            ``"periodic"``, ``"no-flux"``, ``"absorbing"`` (every field is 0 outside), or
            ``{"value": 1}`` (every field is 1 outside). ``{"value": {"u": 1}}`` holds the fields
            that it names, and gives the others no flux.
        scheme
            ``"strang"``, of second order, is the default. ``"exact"`` and ``"clipped"`` are of first
            order, and serve to compare with published work. Both sample the first field's linear
            part exactly. ``"exact"`` does so for every noisy field, and ``"clipped"`` steps the
            others by Euler-Maruyama cut off at 0, which adds mass.
        keep
            Which whole fields to return: ``"last"``, ``"all"`` (at every time) or ``"none"``.
            With ``"none"`` a replicate stops at the first of ``times`` at which its first field is
            gone for good; later means of the other fields, and the noises, are NaN.
        max_density
            A density above this is a blow-up, and raises :class:`SimulationError`.
        landscape
            Parameters that take one value for each site, as arrays of ``shape``.

        Returns
        -------
        xarray.Dataset
            ``mean_<field>`` and each environmental noise over (replicate, time), the fields that
            ``keep`` asks for, and the first field's ``extinction_time``, which is infinite where it
            survived.
        """
        options = dict(dt=dt, dx=dx, boundary=boundary, scheme=scheme, max_density=max_density)
        setup = Setup(self, shape, times, by_site=landscape, initial=initial, **options)  # type: ignore[arg-type]
        problem, times, instants = setup.problem, setup.times, setup.instants
        replicates, seed = checks.count("replicates", replicates, 1), checks.seed(seed)
        frames = {"none": 0, "last": 1, "all": len(times)}
        kept = frames[checks.choice("keep", keep, frames)]
        levels = 8 if self._kernels else 2 + any(offset for _, offset in instants)
        copies = replicates * kept + min(replicates, workers.thread_count()) * levels
        floats = math.prod(problem.shape) * copies + replicates * (len(times) + 5)
        checks.memory(
            floats * len(self._planes), "a smaller shape, fewer replicates or keep='none'"
        )
        start = self._start(initial, setup.landscape)
        for name, values in start.items():
            if values.shape not in ((), problem.shape, (replicates, *problem.shape)):
                raise ValueError(f"initial {name} has shape {values.shape}, not {problem.shape}")
        first = setup.formulas.fields[0]
        record = extended.simulate(
            SCHEMES[setup.scheme][0],
            problem,
            list(start.values()),
            instants,
            replicates,
            seed,
            convolve=setup.convolve,
            frames=kept,
            progress=progress,
            until_extinct=not kept and source_of(first.symbol, first.reaction) == 0,
        )
        warn_of_bias(setup, np.array([v.mean() for v in start.values()]), record.means[:, 0])
        space = ("y", "x")[-len(problem.shape) :]
        data: dict[str, Any] = {}
        coords: dict[str, Any] = {
            "replicate": np.arange(replicates),
            "time": times,
            "step": ("time", [step for step, _ in instants]),
        }
        for name, means, planes in zip(start, record.means, record.frames, strict=True):
            data[f"mean_{name}"] = ("replicate", "time"), means
            if keep == "all":
                data[name] = ("replicate", "time", *space), planes
            elif keep == "last":
                data[name] = ("replicate", *space), planes[:, 0]
        for name, values in zip(self._environment, record.noises, strict=True):
            data[name] = ("replicate", "time"), values
        if kept:
            coords |= {
                d: np.arange(n) * problem.dx for d, n in zip(space, problem.shape, strict=True)
            }
        data["extinction_time"] = "replicate", record.extinction
        return xr.Dataset(data, coords, setup.attrs(seed))
