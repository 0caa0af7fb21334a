"""What is known of time in advance: the rows of tables, and the brief events in formulas.

Together they cut time into cells, and no step leaves its cell. In a cell each table is a constant
or a straight line, so a table costs the direct method one wait a row and stays exact.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from ..simd.lanes import Lanes, Memory, minimum, when, where
from .step import Step


class Schedule(NamedTuple):
    tables: Sequence[Any]  # with times, values and kind, and callable
    #: ``stops(start, end, longest step)``: where the formulas switch or peak, if they can.
    stops: Callable[[float, float, float], np.ndarray] | None

    def _brief(self, horizon: float, dt: float) -> np.ndarray:
        """The stops that steps from before ``horizon`` can reach and might otherwise miss.

        A switch far from all others changes a step's end, so error control finds it unaided.
        """
        if self.stops is None:
            return np.empty(0)
        reach = min(dt, max(horizon, 1.0))
        stops = self.stops(0.0, horizon + 4 * reach, dt)
        close = np.diff(stops, prepend=0.0, append=np.inf) < 1.5 * dt
        return stops[(close[:-1] | close[1:]) & (stops <= horizon + 2 * reach)]

    def cells(self, horizon: float, dt: float) -> np.ndarray:
        """A row for each cell: its start, its end, each table's first value, each one's slope."""
        edges = np.concatenate([[0.0], self._brief(horizon, dt), *(t.times for t in self.tables)])
        starts = np.unique(edges[edges >= 0])
        slopes = [
            np.pad(np.diff(table.values) / np.diff(table.times), 1)[
                np.searchsorted(table.times, starts, side="right")
            ]
            * (table.kind == "linear")
            for table in self.tables
        ]
        ends = np.append(starts[1:], np.inf)
        return np.column_stack([starts, ends, *(table(starts) for table in self.tables), *slopes])


def advance(step: Step, now: Lanes, cells: Memory) -> None:
    """Enter the next cell in each lane whose cell has ended by ``now``."""
    system = step.system
    if not system.scheduled:
        return
    (index,), row = step["cell_index"], step["cell"]
    due = (now >= row[1] if step.leaves_cell is None else step.leaves_cell) & step.active

    def enter() -> list[Lanes]:
        following = minimum(index.recast() + 1, cells.shape[0] - 1)
        wanted = [False, True, *[True] * len(system.forcing), *system.sloped]
        fresh = [
            cells.gather(following * len(row) + i) if w else row[i] for i, w in enumerate(wanted)
        ]
        fresh[0] = row[1]
        pairs = zip([following.recast(), *fresh], [index, *row], strict=True)
        return [where(due, new, old) for new, old in pairs]

    index, *step["cell"] = when(due.any(), enter, [index, *row])
    step["cell_index"] = [index]
