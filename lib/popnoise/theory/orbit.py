"""Follow rate equations through time, stopping wherever a formula or a table changes."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..checks import SimulationError
from ..declaration import Table
from ..declaration.timing import Timing
from . import extrapolation, switching
from .extrapolation import NOW, SEGMENT, STEP
from .switching import Equations


class Path(NamedTuple):
    states: np.ndarray  # (time, variable)
    lost: np.ndarray  # whether each variable has underflowed to 0
    sliding: bool  # whether it ends on the edge of a switch, held there from both sides


def _lines(tables: Sequence[Table], ends: np.ndarray) -> np.ndarray:
    """Each table's value at the start of each segment, and its slope there."""
    lines = np.zeros((len(ends) - 1, len(tables), 2))
    for i, table in enumerate(tables):
        values = table(ends)
        lines[:, i, 0] = values[:-1]
        if table.kind == "linear":
            lines[:, i, 1] = np.diff(values) / np.diff(ends)
    return lines.reshape(len(lines), 2 * len(tables))


def follow(
    equations: Equations,
    constants: Sequence[float],
    tables: Sequence[Table],
    start: np.ndarray,
    times: np.ndarray,
    patience: float = 1e6,
) -> Path:
    """The solution at ``times``, from ``start`` at t = 0.

    After ``patience`` steps, it is an error if the rest would take a hundred times as many.
    """
    formulas = (*equations.rates, *sum(equations.changes, ()))
    timing = Timing(formulas, dict(zip(equations.constants, constants, strict=True)))
    stops = [
        np.zeros(1),
        times,
        timing.stops(0, times[-1], np.inf),
        *(table.times for table in tables),
    ]
    ends = np.unique(np.clip(np.concatenate(stops), 0, times[-1]))
    switches, lines = switching.switches(equations), _lines(tables, ends)
    inputs = np.full(switching.STATE + len(start) + len(switches) + lines.shape[1], np.nan)
    work = extrapolation.workspace(
        start, np.append(inputs, constants), [switch.periodic for switch in switches]
    )
    work.clock[STEP] = 1e-9 * min(ends[-1], 1)
    function, states = switching.compiled(equations).ctypes, np.tile(start, (len(ends), 1))
    # A call takes a small part of a second, so that Ctrl-C is heard.
    steps = 1 + int(1e7 / (1e3 + len(start) ** 3 + 100 * len(formulas) * (1 + len(switches))))
    taken, checked, next_check = 0, 0.0, 2e4
    while work.clock[SEGMENT] < len(ends) - 1:
        finite = extrapolation.advance(function, work, ends, lines, states, steps)
        now, taken = work.clock[NOW], taken + steps
        where = ", ".join(
            f"{v} = {y:.6g}" for v, y in zip(equations.variables, work.y, strict=True)
        )
        if not finite or not np.isfinite(work.y).all():
            raise SimulationError(
                f"the mean field is not finite just after t = {now:.6g}, with {where}"
            )
        if taken >= next_check:
            needed = taken / 2 * (ends[-1] - now) / max(now - checked, 1e-300)  # at the recent pace
            if now - checked < 1e-7 * now or (taken > patience and needed > 100 * patience):
                raise SimulationError(
                    f"the mean field cannot be followed past t = {now:.6g}, with {where}: it blows "
                    f"up, or changes too fast for a run to t = {ends[-1]:g}"
                )
            checked, next_check = now, 2 * taken
    levels = work.inputs[switching.STATE + len(start) :][: len(switches)]
    sliding = bool((levels % 1 > 0).any())
    return Path(states[np.searchsorted(ends, times)], work.lost, sliding)
