"""Say why a simulation stopped, in the words of the model's declaration."""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np
import sympy as sp

from ..checks import SimulationError
from ..declaration import TIME
from ..engines.jumps import system
from .declaration import Declaration


def _at(model: Declaration, formulas: Iterable[sp.Expr], t: float, state: np.ndarray) -> np.ndarray:
    function = model._function((TIME, *model._symbols, *model._system.forcing), formulas)
    return function(np.float64(t), *state, *(table(t) for table in model._tables.values()))


def _below_zero(model: Declaration, time: float, state: np.ndarray) -> str:
    s = model._system
    i = state[: len(s.counts)].argmin()
    suspects, fixed = [], True
    for name, rate, change in zip(model._jumps, s.rates, s.changes, strict=True):
        if all(amount.is_number for amount in change):
            before = state - np.pad(np.array(change, float), (0, len(s.noises)))
            if before[i] >= 0 and _at(model, [rate], time, before)[0] > 0:
                suspects.append(repr(name))
        elif not change[i].is_nonnegative:
            suspects.append(repr(name))
            fixed = False
    remedy = "its rate must be 0 there" if fixed else "it must not take more than there are"
    return f"the jump {' or '.join(suspects)} made {s.counts[i]} negative: {remedy}"


def _undefined(model: Declaration, time: float, state: np.ndarray) -> str:
    """The integrator cannot take even its shortest step: look just ahead for the reason."""
    s, ahead = model._system, state.copy()
    flowing = slice(len(s.counts), len(model.variables))
    if s.flows and np.abs(state[flowing]).max() < 1e12:
        direction = np.nan_to_num(np.sign(_at(model, s.flows, time, state)))
        ahead[flowing] += 1e-9 * direction * (np.abs(state[flowing]) + 1e-3)
    names = [f"the flow of {x}" for x in s.continuous]
    names += [f"the rate of the jump {name!r}" for name in model._jumps]
    values = _at(model, (*s.flows, *s.rates), time * (1 + 1e-14) + 1e-29, ahead)
    for name, value in zip(names, values, strict=True):
        if np.isnan(value) or (np.isinf(value) and name not in names[: len(s.flows)]):
            return f"{name} is {value} just after this time"
    return "a flow is not finite just after this time: a continuous variable has blown up"


def fail(model: Declaration, limit: float, status: int, time: float, state: np.ndarray) -> None:
    """Raise the error for a lane's ``status``. ``state`` holds the variables and the noises."""
    s, (j, status) = model._system, divmod(status, system.FAULTS)
    if status == system.TOO_LARGE:
        cause = (
            f"{s.counts[state[: len(s.counts)].argmax()]} passed max_count = {limit:g}. "
            "If the population is meant to grow so large, pass a higher max_count"
        )
    elif status == system.NEGATIVE:
        cause = _below_zero(model, time, state)
    elif status == system.BAD_CHANGE:
        cause = f"a change that the jump {model._jumps[j]!r} makes is not a finite number"
    elif status == system.BAD_RATE:
        rate, later = (_at(model, [s.rates[j]], t, state)[0] for t in (time, time * (1 + 1e-12)))
        cause = f"the rate of the jump {model._jumps[j]!r} is {later if 0 <= rate < np.inf else rate:.6g}"
    else:
        cause = _undefined(model, time, state)
    values = [*zip(model._symbols, state, strict=True)]
    values += [(name, table(time)) for name, table in model._tables.items()]
    where = ", ".join(f"{symbol} = {value:.9g}" for symbol, value in values)
    raise SimulationError(f"at t = {time:.6g}, with {where}: {cause}")
