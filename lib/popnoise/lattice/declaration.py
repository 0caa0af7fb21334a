"""The declaration of a lattice model."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
import sympy as sp
from numpy.typing import ArrayLike

from .. import checks, declaration
from ..declaration import Expression, Model, latex, named, parse
from ..engines.fields import convolution, split_step
from ..engines.fields.splitting import CELL, split

_DISTANCE = sp.Symbol("r")


class Declaration(Model):
    """The checked reactions, transport, noise and start of a lattice model."""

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

    def _start(self, initial: Mapping[Any, ArrayLike] | None) -> dict[str, np.ndarray]:
        start = dict(zip(self._reactions, self._constants(self._initial, 1.0), strict=True))
        for name, values in named("initial", initial).items():
            start[checks.choice("field in initial", name, start)] = values
        return {name: checks.array(f"initial {name}", values) for name, values in start.items()}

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
