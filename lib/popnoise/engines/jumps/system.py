"""What a jump kernel is compiled for, and how its state is laid out."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from itertools import accumulate, compress
from typing import Any, NamedTuple

import sympy as sp

#: Replicates that one thread advances together.
WIDTH = 8
NARROW = 2
#: The first rows of the state. The variables that a result shows follow them.
TIME, DEADLINE, EVENTS, STATUS, SLOT, SHOWN = range(6)
#: Values of STATUS. Where a jump is at fault, FAULTS times its number is added.
RUNNING, BAD_RATE, BAD_FLOW, BAD_CHANGE, NEGATIVE, TOO_LARGE, REACHED, FAULTS = range(8)


class Noise(NamedTuple):
    symbol: sp.Symbol
    kind: str
    variance: sp.Expr
    tau: sp.Expr
    resolution: float


@dataclass(frozen=True)
class System:
    """The structure of a model and of a run. Values of parameters are not part of it."""

    time: sp.Symbol
    counts: tuple[sp.Symbol, ...]
    continuous: tuple[sp.Symbol, ...]
    noises: tuple[Noise, ...]
    parameters: tuple[sp.Symbol, ...]
    rates: tuple[sp.Expr, ...]
    #: Over (jump, variable), counts first. A count's change x is rounded to floor(x + uniform).
    changes: tuple[tuple[sp.Expr, ...], ...]
    flows: tuple[sp.Expr, ...]
    #: The names of measured series.
    forcing: tuple[sp.Symbol, ...] = ()
    method: str = "direct"
    #: A run stops when this condition holds.
    target: Any = None
    #: This count never falls to 0, and the time that it spends at each value is recorded.
    tallied: int | None = None
    #: For each table, whether it is interpolated.
    sloped: tuple[bool, ...] = ()
    #: Whether a formula can switch or peak at times that are known in advance.
    timed: bool = False
    #: Whether there is one replicate, which takes its random numbers from a tape.
    lone: bool = False

    @property
    def width(self) -> int:
        return NARROW if self.lone else WIDTH

    @property
    def rounds(self) -> bool:
        """Whether a count can change by a fraction, which takes a random number to round."""
        return any(not e.is_Integer for row in self.changes for e in row[: len(self.counts)])

    @property
    def scheduled(self) -> bool:
        return self.timed or bool(self.forcing)

    @property
    def moving(self) -> tuple[sp.Symbol, ...]:
        """The names whose values change within a step."""
        return (self.time, *self.continuous, *compress(self.forcing, self.sloped))

    @cached_property
    def moving_comparisons(self) -> list[Any]:
        """The comparisons in the target that can change within a step."""
        found = () if self.target is None else self.target.atoms(sp.core.relational.Relational)
        return [c for c in sp.ordered(found) if c.has(*self.moving)]

    @property
    def watched_noises(self) -> list[Noise]:
        return [n for n in self.noises if self.target is not None and self.target.has(n.symbol)]

    @cached_property
    def rows(self) -> dict[str, slice]:
        """Where each group of values lies in the state, an array of (row, lane)."""
        flows, noises = len(self.flows), len(self.noises)
        kicked = any(amount != 0 for row in self.changes for amount in row[len(self.counts) :])
        located = bool(self.moving_comparisons or self.watched_noises)
        sizes = dict(
            counts=len(self.counts),
            x=flows,
            noise=noises,  # shown in results
            start_slope=flows,
            end_slope=flows,  # of x over the last step, to interpolate it
            x_reached=flows * kicked,  # by the flow, before a jump moved it
            passage=(1 + flows + noises) * located,  # t, x and noise when the target was met
            cell_index=int(self.scheduled),
            cell=(2 + 2 * len(self.forcing)) * self.scheduled,  # its row of the schedule
            acting=noises,
            noise_end=noises,
            noise_until=noises,
            clocks=len(self.rates) if self.method == "next-reaction" else 1,
            step=2,
            stream=4,
            noise_spare=2 * noises,
            noise_stream=4 * noises,
        )
        ends = accumulate(sizes.values(), initial=SHOWN)
        return {
            name: slice(end, end + size)
            for (name, size), end in zip(sizes.items(), ends, strict=False)
        }

    @property
    def height(self) -> int:
        return self.rows["noise_stream"].stop


class Settings(NamedTuple):
    """The run-time constants of a simulation."""

    values: tuple[float, ...]
    dt: float
    max_count: float
    first_time: float
    last_time: float
    #: The schedule is complete for steps that start by this time.
    horizon: float = float("inf")
