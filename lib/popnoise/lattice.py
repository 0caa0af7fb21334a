"""Declare a spatial model once: fields, reactions, diffusion and square-root noise."""

from __future__ import annotations

import math
import warnings
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np
import sympy as sp
import xarray as xr
from numpy.typing import ArrayLike

from . import checks, declaration
from .checks import Seed, SimulationError
from .declaration import Expression, Model, latex, named, parse
from .engines import workers
from .engines.fields import convolution, extended, split_step, spreading
from .engines.fields.grid import BOUNDARIES, Problem
from .engines.fields.splitting import CELL, split
from .results import provenance
from .theory import stability

_DISTANCE = sp.Symbol("r")
_SCHEMES = ("exact", "clipped")


class Lattice(Model):
    r"""Densities on a one- or two-dimensional lattice, with demographic noise.

    Each field :math:`u` obeys the Itô equation

    .. math:: \partial_t u = f + D\nabla^2 u - \mathbf{v}\cdot\nabla u + g\,\eta(\mathbf{x}, t),

    where :math:`\eta` is white in space and time. Formulas are strings or sympy expressions.

    Parameters
    ----------
    fields
        The reaction :math:`f` of each field. The first field is the population: extinction and
        spreading refer to it.
    diffusion
        :math:`D` of each field, a formula in the parameters; 0 where omitted.
    noise
        :math:`g` of each noisy field. It must vanish with the field at least as a square root.
    parameters
        Names and values. They may be negative only if listed in ``signed``.
    initial
        Default starting density of each field, a formula in the parameters; 1 where omitted.
    velocity
        :math:`(v_x, v_y)` of each advected field.
    kernels
        Nonlocal terms, as ``name: (field, profile)``. In the reactions, ``name`` then stands for
        :math:`\int K(|\mathbf{x}-\mathbf{y}|)\,u(\mathbf{y})\,d\mathbf{y}`. The profile :math:`K`
        is a formula in the distance ``r``, or a function of an array of distances.

    Examples
    --------
    >>> model = Lattice(
    ...     fields={"u": "g*u*(1 - u)"}, diffusion={"u": 0.25}, noise={"u": "s*sqrt(u)"},
    ...     parameters={"g": 1, "s": 0},
    ... )
    >>> run = model.simulate(shape=(8, 8), times=[0, 50], initial={"u": 0.01})
    >>> run.mean_u.values.round(3)
    array([[0.01, 1.  ]])
    """

    def __init__(
        self,
        *,
        fields: Mapping[Any, Expression],
        diffusion: Mapping[Any, Expression] | None = None,
        noise: Mapping[Any, Expression] | None = None,
        parameters: Mapping[Any, float] | None = None,
        initial: Mapping[Any, Expression] | None = None,
        velocity: Mapping[Any, Sequence[Expression]] | None = None,
        kernels: Mapping[Any, tuple[Any, Expression | Callable]] | None = None,
        signed: Sequence[str] = (),
    ) -> None:
        reactions, values = named("fields", fields), named("parameters", parameters)
        nonlocal_terms = named("kernels", kernels)
        if not reactions:
            raise ValueError("fields must declare at least one field")
        for name in {"x", "y", "step", "extinction_time"} & set(reactions):
            raise ValueError(f"{name!r} cannot name a field: results use that name")
        table = declaration.symbols(reactions, nonlocal_terms, values)
        constants = {name: table[name] for name in values}

        def per_field(argument: str, given: Any, names: Mapping[str, sp.Symbol]) -> dict[str, Any]:
            return {
                checks.choice(f"field in {argument}", k, reactions): parse(
                    f"{argument} of {k}", v, names
                )
                for k, v in named(argument, given).items()
            }

        vectors = named("velocity", velocity)
        if any(np.shape(v) not in ((1,), (2,)) for v in vectors.values()):
            raise ValueError("each velocity must be a pair (vx, vy)")
        profiles = {}
        for name, pair in nonlocal_terms.items():
            if not isinstance(pair, tuple | list) or len(pair) != 2:
                raise ValueError(f"the kernel {name} must be a pair (field, profile)")
            field, profile = checks.choice("field in kernels", str(pair[0]), reactions), pair[1]
            if "r" in values:
                raise ValueError("with kernels, r is the distance: give the parameter another name")
            if isinstance(profile, sp.Expr) or not callable(profile):
                profile = parse(f"kernel {name}", profile, constants | {"r": _DISTANCE})
            profiles[name] = field, profile
        self._set(
            _signed=[checks.choice("parameter in signed", str(name), values) for name in signed],
            _reactions=per_field("reaction", reactions, table),
            _noise=per_field("noise", noise, table),
            _diffusion=per_field("diffusion", diffusion, constants),
            _initial=per_field("initial", initial, constants),
            _velocity=[
                per_field("velocity", {k: (*v, 0)[axis] for k, v in vectors.items()}, constants)
                for axis in range(2)
            ],
            _kernels=profiles,
        )
        self._assign(values)
        self._equations_for("exact")  # so that noise of the wrong form is refused now

    def _assign(self, values: Mapping[str, Any]) -> None:
        super()._assign(values)
        for name, value in zip(self._reactions, self._constants(self._diffusion), strict=True):
            checks.number(f"diffusion of {name}", value)

    def _constants(self, formulas: Mapping[str, sp.Expr], default: float = 0.0) -> np.ndarray:
        return self._function([], [formulas.get(n, sp.Float(default)) for n in self._reactions])()

    def _equations_for(self, scheme: str) -> split_step.Equations:
        terms = []
        for index, (name, reaction) in enumerate(self._reactions.items()):
            method = split_step.CLIPPED if index and scheme == "clipped" else split_step.EXACT
            parts = split(sp.Symbol(name), reaction, self._noise.get(name))
            terms.append(
                split_step.Terms(*parts, method if name in self._noise else split_step.EULER)
            )
        planes = tuple(map(sp.Symbol, [*self._reactions, *self._kernels]))
        return split_step.Equations(planes, (*map(sp.Symbol, self._values), CELL), tuple(terms))

    def _profiles(self) -> list[tuple[str, int, convolution.Profile]]:
        def numeric(profile: Any) -> convolution.Profile:
            if not isinstance(profile, sp.Expr):
                return profile
            function = self._function([_DISTANCE], [profile])
            return lambda distance: function(distance)[0]

        names = list(self._reactions)
        return [(k, names.index(field), numeric(p)) for k, (field, p) in self._kernels.items()]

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

    def _start(self, initial: Mapping[Any, ArrayLike] | None) -> dict[str, np.ndarray]:
        start = dict(zip(self._reactions, self._constants(self._initial, 1.0), strict=True))
        for name, values in named("initial", initial).items():
            start[checks.choice("field in initial", name, start)] = values
        return {name: checks.array(f"initial {name}", values) for name, values in start.items()}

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

    def _steady_guess(self) -> ArrayLike:
        return self._constants(self._initial, 1.0)

    def growth_rate(
        self, wavenumbers: ArrayLike, *, state: ArrayLike | None = None, dimensions: int = 2
    ) -> np.ndarray:
        """Growth rate of a small wave on a uniform steady state, in the continuum without noise.

        A positive rate at a wavenumber above 0 means that patterns form. ``state`` is a first
        guess at the steady state, by default the initial one. Waves run along x.
        """
        k = checks.array("wavenumbers", wavenumbers, signed=True)
        checks.choice("dimensions", str(dimensions), ("1", "2"))
        planes, count = self._equations_for("exact").planes, len(self._reactions)
        guess = self._steady_guess() if state is None else checks.array("state", state)
        jacobian = stability.jacobian(tuple(self._reactions.values()), planes)
        return stability.dispersion(
            react=self._function(planes, self._reactions.values()),
            jacobian=lambda *x: self._function(planes, jacobian)(*x).reshape(count, -1),
            guess=np.array(guess),
            diffusion=self._constants(self._diffusion),
            velocity=self._constants(self._velocity[0]),
            kernels=[(field, profile) for _, field, profile in self._profiles()],
            wavenumbers=k,
            dimensions=dimensions,
        )

    def _equations(self) -> list[str]:
        def factor(e: sp.Expr) -> str:
            return rf"\left({latex(e)}\right)" if e.is_Add else latex(e)

        rows = []
        for name, reaction in self._reactions.items():
            u, row = latex(sp.Symbol(name)), latex(reaction)
            if name in self._diffusion:
                row += rf" + {factor(self._diffusion[name])} \, \nabla^2 {u}"
            if name in self._velocity[0]:
                row += rf" - {latex(tuple(v[name] for v in self._velocity))} \cdot \nabla {u}"
            if name in self._noise:
                row += rf" + {factor(self._noise[name])} \, \eta_{{{u}}}"
            rows.append(rf"\partial_t {u} &= {row}")
        for name, (field, profile) in self._kernels.items():
            weight = latex(profile) if isinstance(profile, sp.Expr) else "K(r)"
            u = latex(sp.Symbol(field))
            integral = rf"\int d\mathbf{{r}}\, {u}(\mathbf{{x}} + \mathbf{{r}}) \, {weight}"
            rows.append(f"{latex(sp.Symbol(name))} &= {integral}")
        return rows
