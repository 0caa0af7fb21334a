"""From a declaration and the arguments of a call to the problem that an engine solves."""

from __future__ import annotations

import dataclasses
import math
from functools import partial
from typing import Any

import numpy as np
import sympy as sp

from .. import checks
from ..declaration import TIME
from ..declaration.timing import Timing
from ..engines.fields import split_cluster, split_run, split_step
from ..engines.fields.convolution import Convolver, Kernel
from ..engines.fields.extended import Instant
from ..engines.fields.grid import Problem
from ..engines.fields.splitting import CELL, source_of, split
from ..engines.fields.strang import cluster, equations, run
from ..engines.world import World
from ..results import provenance
from . import diagnosis, drift, landscape
from .declaration import Declaration

#: The classes that run a whole lattice and a cluster, by scheme.
SCHEMES: dict[str, tuple[Any, Any]] = {
    "strang": (run.Run, cluster.Cluster),
    "exact": (split_run.Run, split_cluster.Cluster),
    "clipped": (split_run.Run, split_cluster.Cluster),
}
_LONGEST_DT = 0.1
#: By default, dt times the rate of leaving a site is at most this. Under "strang" the shortest
#: waves then lack 6% of their variance, and a site 2%. The other schemes run 5% slow.
_TRANSPORT = {"strang": 0.4, "exact": 0.1, "clipped": 0.1}
_MOST_TAUS = 1e4  # correlation times in one dt


class Setup:
    """The checked arguments of one call of ``simulate`` or ``spread``."""

    def __init__(
        self,
        model: Declaration,
        shape: Any,
        times: Any,
        *,
        dt: float | None,
        dx: float,
        boundary: Any,
        scheme: str | None,
        max_density: float,
        by_site: Any,
        initial: Any,
    ) -> None:
        self.model, self.boundary, self.times = model, boundary, checks.save_times(times)
        sides = tuple(checks.count("shape", n, 1) for n in (shape if np.ndim(shape) else [shape]))
        if len(sides) not in (1, 2):
            raise ValueError(f"shape must have one or two sides, not {shape}")
        checks.memory(2 * math.prod(sides) * len(model._planes), "a smaller shape")
        dx = checks.number("dx", dx, positive=True)
        #: The length or area of a site.
        self.cell = dx ** len(sides)
        self.landscape = landscape.site_values(model, by_site, sides, dx)
        boundaries, self.held = landscape.edges(model, boundary)
        self.scheme = self._scheme(scheme)
        bare = Problem(
            equations=None,
            values=np.empty(0),
            diffusion=model._constants(model._diffusion),
            velocity=np.stack([model._constants(v) for v in model._velocity], axis=1),
            shape=sides,
            dx=dx,
            dt=_LONGEST_DT,
            boundaries=boundaries,
            limit=checks.number("max_density", max_density, positive=True),
            fail=partial(diagnosis.fail, self),
            chosen_dt=dt is not None,
            horizon=self.times[-1],
        )
        bare = dataclasses.replace(bare, dt=self._step(dt, bare, initial))
        self.convolve = self._convolver(bare)
        weights = self.convolve.weights if self.convolve and self.scheme == "strang" else []
        self.formulas, maps = self._formulas(bare)
        self.problem = dataclasses.replace(
            bare,
            equations=self.formulas if self.scheme == "strang" else self._first_order(),
            values=np.array([*model.parameters.values(), self.cell, *weights]),
            landscape=maps,
            world=self._world(bare.dt),
        )

    def _scheme(self, scheme: str | None) -> str:
        model = self.model
        formulas = sp.Tuple(*model._reactions.values(), *model._noise.values())
        varies = self.landscape or self.held or model._environment or formulas.has(TIME)
        if scheme is None:
            return "strang" if varies else model._default_scheme
        if checks.choice("scheme", scheme, SCHEMES) != "strang" and varies:
            raise ValueError(
                f"scheme {scheme!r} does not support x, y, t, a landscape, an environment or a "
                "held edge: use scheme='strang'"
            )
        return scheme

    def _step(self, dt: float | None, problem: Problem, initial: Any) -> float:
        """A default divides 0.1, so that round times fall on steps."""
        outflow = problem.outflow.max()
        if dt is None:
            if self.scheme != "strang" and _LONGEST_DT * outflow <= 1 + 1e-12:
                return _LONGEST_DT  # the papers' own
            parts = math.ceil(_LONGEST_DT * outflow / _TRANSPORT[self.scheme] - 1e-9)
            if self.scheme == "strang" and drift.own_rates(self):
                start = self.model._start(initial, self.landscape).values()
                means = np.array([[values.mean()] for values in start])
                needed = drift.needed_step(self, means, np.zeros(1))
                parts = max(parts, math.ceil(_LONGEST_DT / needed - 1e-9))
            return _LONGEST_DT / max(parts, 1)
        dt = checks.number("dt", dt, positive=True)
        if dt * outflow > 1 + 1e-12:
            raise ValueError(
                f"dt = {dt:g} is too large for diffusion and advection at dx = {problem.dx:g}: "
                f"the largest stable dt is {diagnosis.round_down(1 / outflow, 6):.6g}"
            )
        return dt

    def _convolver(self, problem: Problem) -> Convolver | None:
        model, kernels = self.model, []
        sources = sp.Tuple(*(source_of(sp.Symbol(k), f) for k, f in model._reactions.items()))
        for name, field, profile in model._profiles():
            outside = self.held.get(model._planes[field].name, 0.0)
            direct = self.scheme == "strang"  # the other schemes keep their results to the last bit
            clean, edges = direct and sources.has(sp.Symbol(name)), problem.boundaries[field]
            kernels.append(Kernel(name, field, profile, edges, outside, clean, direct))
        return Convolver(kernels, problem.shape, problem.dx) if kernels else None

    def _formulas(self, problem: Problem) -> tuple[equations.Equations, tuple[np.ndarray, ...]]:
        """The equations in terms of maps, and the values of those. A held edge is an inflow."""
        model, names = self.model, list(self.model._reactions)
        parameters = tuple(map(sp.Symbol, model.parameters))
        noises = (model._noise.get(name, sp.S.Zero) for name in names)
        formulas, parts = landscape.hoist(
            (*model._reactions.values(), *noises), frozenset(self.landscape), frozenset(parameters)
        )
        maps = {name: model._evaluate([part], self.landscape)[0] for part, name in parts.items()}
        fields = []
        for i, name in enumerate(names):
            reaction, moves = formulas[i], name in model._diffusion or name in model._velocity[0]
            if self.held.get(name) and moves:
                inflow = sp.Symbol(f"inflow of {name}")
                reaction, maps[inflow] = reaction + inflow, self.held[name] * problem.inflow(i)
            variance = formulas[len(names) + i] ** 2 / CELL
            fields.append(equations.Field(sp.Symbol(name), reaction, variance, moves))
        averages = tuple(
            equations.Average(sp.Symbol(k), names.index(field), sp.Symbol(f"weight of {k}"))
            for k, (field, _) in model._kernels.items()
        )
        constants = (*parameters, CELL, *(average.weight for average in averages))
        found = equations.Equations(tuple(fields), averages, tuple(maps), constants, model._drivers)
        return found, tuple(maps.values())

    def _first_order(self) -> split_step.Equations:
        model, terms = self.model, []
        for index, (name, reaction) in enumerate(model._reactions.items()):
            method = split_step.CLIPPED if index and self.scheme == "clipped" else split_step.EXACT
            parts = split(sp.Symbol(name), reaction, model._noise.get(name))
            terms.append(
                split_step.Terms(*parts, method if name in model._noise else split_step.EULER)
            )
        parameters = (*map(sp.Symbol, model.parameters), CELL)
        return split_step.Equations(model._planes, parameters, tuple(terms))

    def _world(self, dt: float) -> World:
        model, noises = self.model, self.model._noises()
        for name, noise in zip(model._environment, noises, strict=True):
            if dt > _MOST_TAUS * noise.tau:
                raise ValueError(
                    f"dt = {dt:g} is too large for the correlation time of {name}: "
                    f"use dt = {diagnosis.round_down(_MOST_TAUS * noise.tau):g} or less"
                )
        formulas = [e for field in self.formulas.fields for e in (field.reaction, field.variance)]
        timing = Timing(formulas, model.parameters)
        return World(partial(timing.stops, coarsest=dt) if timing else None, noises)

    @property
    def instants(self) -> list[Instant]:
        """Where each save time falls. With a step of the caller's, it is rounded down to one."""
        problem = self.problem
        steps = checks.whole_steps(self.times, problem.dt)
        rest = self.times - steps * problem.dt
        between = (rest > 1e-9 * problem.dt + 1e-12 * self.times) & (not problem.chosen_dt)
        rest = np.where(between & (self.scheme == "strang"), rest, 0.0)
        return list(zip(steps.tolist(), rest.tolist(), strict=True))

    def evaluate(self, formulas: Any, planes: Any, time: float = 0.0, noises: Any = ()) -> Any:
        """Some of ``self.formulas``, for given values of the planes. Missing noises are 0."""
        e, problem = self.formulas, self.problem
        at = dict.fromkeys(e.drivers, 0.0) | dict(zip(e.drivers, [time, *noises], strict=False))
        at |= {CELL: self.cell} | dict(zip(e.planes, planes, strict=True))
        return self.model._evaluate(
            formulas, at | dict(zip(e.maps, problem.landscape, strict=True))
        )

    def attrs(self, seed: int) -> dict[str, Any]:
        model, problem = self.model, self.problem
        given = sorted(name.name for name in self.landscape if name.name in model.parameters)
        return provenance(
            model.parameters,
            seed,
            model=type(model).__name__,
            scheme=self.scheme,
            dt=problem.dt,
            dx=problem.dx,
            boundary=self.boundary if isinstance(self.boundary, str) else f"held at {self.held}",
            shape=list(problem.shape),
            kernels="; ".join(f"{k}: {p}" for k, (_, p) in model._kernels.items()) or None,
            landscape=", ".join(given) or None,
        )
