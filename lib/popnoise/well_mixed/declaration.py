"""The declaration of a well-mixed model."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import sympy as sp
from numpy.typing import ArrayLike

from .. import checks, declaration
from ..declaration import (
    TIME,
    Dichotomous,
    Expression,
    Model,
    OrnsteinUhlenbeck,
    latex,
    named,
    parse,
)
from ..engines.jumps.system import Noise, System

#: Values of the variables: a dict by name, or all of them in order.
State = Mapping[Any, float] | ArrayLike | None
_RESULT_NAMES = {"events", "extinction_time", "censored", "probability", "count", "variable"}


def _noise(name: str, noise: Any, constants: Mapping[str, sp.Symbol]) -> Noise:
    if not isinstance(noise, OrnsteinUhlenbeck | Dichotomous):
        raise TypeError(f"the noise {name} must be an OrnsteinUhlenbeck or a Dichotomous")
    gaussian = isinstance(noise, OrnsteinUhlenbeck)
    return Noise(
        sp.Symbol(name),
        "ou" if gaussian else "dichotomous",
        parse(f"variance of {name}", noise.variance, constants),
        parse(f"tau of {name}", noise.tau, constants),
        checks.number("resolution", getattr(noise, "resolution", 1), positive=True),
    )


class Declaration(Model):
    """The checked jumps, flows, noises and start of a well-mixed model."""

    _system: System

    def __init__(
        self,
        *,
        jumps: Mapping[str, tuple[Expression, Mapping[Any, int]]],
        initial: Mapping[Any, Expression],
        flows: Mapping[Any, Expression] | None = None,
        noise: Mapping[Any, OrnsteinUhlenbeck | Dichotomous] | None = None,
        parameters: Mapping[Any, float] | None = None,
        signed: Sequence[str] = (),
    ) -> None:
        jumps, initial, values = (
            named("jumps", jumps),
            named("initial", initial),
            named("parameters", parameters),
        )
        flows, noise = named("flows", flows), named("noise", noise)
        counts = [name for name in initial if name not in flows]
        if not jumps or not counts:
            raise ValueError("a model needs at least one jump in jumps and one count in initial")
        for name in set(flows) - set(initial):
            raise ValueError(f"initial needs a value for the continuous variable {name!r}")
        for name in _RESULT_NAMES & {*initial, *noise}:
            raise ValueError(f"{name!r} cannot name a variable: results use that name")
        table = declaration.symbols(counts, flows, noise, values) | {"t": TIME}
        constants = {name: table[name] for name in values}
        rates, changes = [], []
        for name, jump in jumps.items():
            if not isinstance(jump, tuple | list) or len(jump) != 2:
                raise ValueError(f"the jump {name!r} must be a pair such as ('b*n', {{'n': +1}})")
            rates.append(parse(f"the rate of {name!r}", jump[0], table))
            change = dict.fromkeys(counts, 0)
            for count, amount in named(f"the change of {name!r}", jump[1]).items():
                checks.choice(f"count in the jump {name!r}:", count, counts)
                change[count] = checks.count(f"the change of {count} in {name!r}", amount, -(2**53))
            changes.append(tuple(change.values()))
        system = System(
            time=TIME,
            counts=tuple(table[name] for name in counts),
            continuous=tuple(table[name] for name in flows),
            noises=tuple(_noise(name, kind, constants) for name, kind in noise.items()),
            parameters=tuple(constants.values()),
            rates=tuple(rates),
            changes=tuple(changes),
            flows=tuple(parse(f"the flow of {name}", f, table) for name, f in flows.items()),
        )
        self._set(
            _system=system,
            _jumps=tuple(jumps),
            _initial=tuple(parse(f"initial {n}", initial[n], constants) for n in (*counts, *flows)),
            _signed=[checks.choice("parameter in signed", str(name), values) for name in signed],
        )
        self._assign(values)

    def _assign(self, values: Mapping[str, Any]) -> None:
        super()._assign(values)
        for noise, (variance, tau) in zip(self._system.noises, self._noise_values(), strict=True):
            checks.number(f"variance of {noise.symbol}", variance)
            checks.number(f"tau of {noise.symbol}", tau, positive=True)

    def _noise_values(self) -> list[np.ndarray]:
        return [self._function([], [n.variance, n.tau])() for n in self._system.noises]

    @property
    def variables(self) -> tuple[str, ...]:
        """The counts, then the continuous variables, in the order of every array."""
        return tuple(map(str, (*self._system.counts, *self._system.continuous)))

    @property
    def _symbols(self) -> tuple[sp.Symbol, ...]:
        return (*map(sp.Symbol, self.variables), *(noise.symbol for noise in self._system.noises))

    def _state(self, argument: str, given: State) -> np.ndarray:
        """All variables and noises, with the declared initial values where none is given."""
        names = list(map(str, self._symbols))
        state = np.append(self._function([], self._initial)(), np.zeros(len(self._system.noises)))
        if given is not None and not isinstance(given, Mapping):
            if np.shape(given) != (len(self.variables),):
                raise ValueError(
                    f"{argument} must be a dict, or values of {', '.join(self.variables)}"
                )
            given = dict(zip(self.variables, np.asarray(given).tolist(), strict=True))
        for name, value in named(argument, given).items():
            index = names.index(checks.choice(f"variable in {argument}:", name, names))
            state[index] = checks.number(
                f"{argument} {name}", value, signed=index >= len(self._system.counts)
            )
        return state

    def _equations(self) -> list[str]:
        s, rows = self._system, []
        for name, rate, change in zip(self._jumps, s.rates, s.changes, strict=True):
            moves = [
                rf"{latex(n)} \to {latex(n)} {amount:+d}"
                for n, amount in zip(s.counts, change, strict=True)
                if amount
            ]
            label = name.replace("_", " ")
            rows.append(
                rf"\text{{{label}:}}\; {', '.join(moves)} &\quad \text{{at rate }} {latex(rate)}"
            )
        rows += [
            rf"\dot{{{latex(x)}}} &= {latex(f)}" for x, f in zip(s.continuous, s.flows, strict=True)
        ]
        for noise in s.noises:
            e, decay = latex(noise.symbol), noise.variance * sp.exp(-sp.Abs(TIME) / noise.tau)
            kind = "Gaussian" if noise.kind == "ou" else "dichotomous"
            rows.append(
                rf"\langle {e}(0)\, {e}(t) \rangle &= {latex(decay)} \quad \text{{({kind})}}"
            )
        return rows
