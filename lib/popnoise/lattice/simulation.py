"""Simulate a lattice model from an extended start."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from .. import checks
from ..checks import Seed, SimulationError
from ..engines import workers
from ..engines.fields import convolution, extended
from ..engines.fields.grid import BOUNDARIES, Problem
from ..engines.fields.splitting import CELL
from ..results import provenance
from .declaration import Declaration

_SCHEMES = ("exact", "clipped")


class Simulation(Declaration):
    """The part of :class:`Lattice` that integrates whole fields."""

    def _problem(
        self, shape: Any, dt: float, dx: float, boundary: str, scheme: str, max_density: float
    ) -> Problem:
        sides = tuple(checks.count("shape", n, 1) for n in (shape if np.ndim(shape) else [shape]))
        if len(sides) not in (1, 2):
            raise ValueError(f"shape must have one or two sides, not {shape}")
        dt, dx = checks.number("dt", dt, positive=True), checks.number("dx", dx, positive=True)
        limit = checks.number("max_density", max_density, positive=True)
        problem = Problem(
            equations=self._equations_for(checks.choice("scheme", scheme, _SCHEMES)),
            values=np.array([*self._values.values(), dx ** len(sides)]),
            diffusion=self._constants(self._diffusion),
            velocity=np.stack([self._constants(v) for v in self._velocity], axis=1),
            shape=sides,
            dx=dx,
            dt=dt,
            limit=limit,
            boundary=checks.choice("boundary", boundary, BOUNDARIES),
            fail=partial(self._fail, limit),
        )
        if dt * problem.outflow.max() > 1 + 1e-12:
            raise ValueError(
                f"dt = {dt:g} is too large for diffusion and advection at dx = {dx:g}: "
                f"the largest stable dt is {1 / problem.outflow.max():.6g}"
            )
        return problem

    def _fail(self, limit: float, old: np.ndarray, new: np.ndarray, time: float) -> None:
        equations = self._equations_for("exact")
        field, *site = np.argwhere(~(new[: len(equations.terms)] <= limit))[0].tolist()
        name, state = equations.planes[field], old[:, *site]
        source, *rates, variance = self._function(
            (*equations.planes, CELL), equations.terms[field][:4]
        )(*state, 1)
        if source < 0:
            cause = f"the reaction of {name} is negative at {name} = 0, which would make {name} negative"
        elif not (np.isfinite([source, *rates, variance]).all() and variance >= 0):
            cause = f"the reaction or noise of {name} is not a finite real number"
        else:
            cause = (
                f"{name} blew up past max_density = {limit:g}. Lower dt if the "
                "equations are bounded; raise max_density if such densities are meant"
            )
        before = ", ".join(f"{s} = {v:.4g}" for s, v in zip(equations.planes, state, strict=True))
        raise SimulationError(f"at t = {time:.6g}, site {tuple(site)} ({before}): {cause}")

    def _attrs(self, problem: Problem, seed: int, scheme: str) -> dict[str, Any]:
        return provenance(
            self._values,
            seed,
            model=type(self).__name__,
            scheme=scheme,
            dt=problem.dt,
            dx=problem.dx,
            boundary=problem.boundary,
            shape=list(problem.shape),
            kernels="; ".join(f"{k}: {p}" for k, (_, p) in self._kernels.items()) or None,
        )

    def simulate(
        self,
        shape: int | Sequence[int],
        times: ArrayLike,
        *,
        dt: float = 0.1,
        replicates: int = 1,
        seed: Seed = None,
        initial: Mapping[Any, ArrayLike] | None = None,
        dx: float = 1.0,
        boundary: str = "periodic",
        scheme: str = "exact",
        keep: str = "last",
        max_density: float = 1e15,
        progress: bool = True,
    ) -> xr.Dataset:
        """Integrate the fields by the split-step method.

        Parameters
        ----------
        shape
            Sites: ``n`` for a line, or ``(ny, nx)``.
        times
            When to record. A time between two steps gets the state of the earlier one.
        initial
            Starting densities by field: a number, an array of ``shape``, or one per replicate.
        boundary
            ``"periodic"``, ``"no-flux"`` or ``"absorbing"`` (every field is 0 outside).
        scheme
            ``"exact"`` samples every noisy field from the exact law of its step. ``"clipped"``
            does so for the first, and steps the others by Euler-Maruyama cut off at 0. Clipping
            adds mass and converges slowly: use it only to compare with work that did the same.
        keep
            Which whole fields to return: ``"last"``, ``"all"`` (at every time) or ``"none"``.
            With ``"none"`` a replicate stops once its first field is gone for good; the means of
            the other fields are NaN from then on.
        max_density
            A density above this is a blow-up, and raises :class:`SimulationError`.

        Returns
        -------
        xarray.Dataset
            ``mean_<field>`` over (replicate, time), the fields that ``keep`` asks for, and the
            first field's ``extinction_time``, which is infinite where it survived.
        """
        problem = self._problem(shape, dt, dx, boundary, scheme, max_density)
        times, seed = checks.save_times(times), checks.seed(seed)
        replicates = checks.count("replicates", replicates, 1)
        frames = {"none": 0, "last": 1, "all": len(times)}
        kept = frames[checks.choice("keep", keep, frames)]
        copies = min(replicates, workers.thread_count()) * (8 if self._kernels else 2)
        floats = math.prod(problem.shape) * (replicates * kept + copies) + replicates * (
            len(times) + 5
        )
        checks.memory(
            floats * len(problem.equations.planes),
            "a smaller shape, fewer replicates or keep='none'",
        )
        start = self._start(initial)
        for name, values in start.items():
            if values.shape not in ((), problem.shape, (replicates, *problem.shape)):
                raise ValueError(f"initial {name} has shape {values.shape}, not {problem.shape}")
        convolve = None
        if self._kernels:
            convolve = convolution.Convolver(self._profiles(), problem.shape, problem.dx, boundary)
        steps = checks.whole_steps(times, problem.dt)
        record = extended.simulate(
            problem,
            list(start.values()),
            steps,
            replicates,
            seed,
            convolve=convolve,
            frames=kept,
            progress=progress,
            until_extinct=not kept and problem.equations.terms[0].source == 0,
        )
        space = ("y", "x")[-len(problem.shape) :]
        data: dict[str, Any] = {}
        coords: dict[str, Any] = {
            "replicate": np.arange(replicates),
            "time": times,
            "step": ("time", steps),
        }
        for name, means, planes in zip(start, record.means, record.frames, strict=True):
            data[f"mean_{name}"] = ("replicate", "time"), means
            if keep == "all":
                data[name] = ("replicate", "time", *space), planes
            elif keep == "last":
                data[name] = ("replicate", *space), planes[:, 0]
        if kept:
            coords |= {
                d: np.arange(n) * problem.dx for d, n in zip(space, problem.shape, strict=True)
            }
        data["extinction_time"] = "replicate", record.extinction_step * problem.dt
        return xr.Dataset(data, coords, self._attrs(problem, seed, scheme))
