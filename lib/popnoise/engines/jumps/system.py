"""What a jump kernel is compiled for, and the pieces that all methods use."""

from __future__ import annotations

import operator
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, reduce
from itertools import accumulate
from typing import NamedTuple

import sympy as sp

from ..simd.evaluate import evaluate
from ..simd.lanes import Lanes, where
from ..simd.streams import Stream

#: Replicates that one thread advances together.
WIDTH = 8
#: The first rows of the state. The variables that a result shows follow them.
TIME, DEADLINE, EVENTS, STATUS, SLOT, SHOWN = range(6)
#: Values of STATUS. All describe the state at the start of the step.
RUNNING, BAD_RATE, BAD_FLOW, NEGATIVE, TOO_LARGE, EXTINCT = range(6)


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
    #: A run stops when these counts are all 0.
    watched: tuple[int, ...] = ()
    #: This count never falls to 0, and the time that it spends at each value is recorded.
    tallied: int | None = None

    @cached_property
    def rows(self) -> dict[str, slice]:
        """Where each group of values lies in the state, an array of (row, lane)."""
        flows, noises = len(self.flows), len(self.noises)
        sizes = dict(
            counts=len(self.counts),
            x=flows,
            noise=noises,  # shown in results
            start_slope=flows,
            end_slope=flows,  # of x over the last step, to interpolate it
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


class Step:
    """One step of all lanes, being traced. A method reads and replaces groups of rows."""

    def __init__(self, system: System, state: Sequence[Lanes], settings: Settings) -> None:
        self.system, self.state, self.settings = system, list(state), settings
        self.t = state[TIME]
        self.active = state[DEADLINE] < float("inf")
        self.constants = dict(zip(system.parameters, settings.values, strict=False))
        self.stream = Stream([word.recast() for word in self["stream"]])
        self.bad_rate = self.bad_flow = self.t < self.t

    def __getitem__(self, group: str) -> list[Lanes]:
        return self.state[self.system.rows[group]]

    def __setitem__(self, group: str, values: Sequence[Lanes]) -> None:
        self.state[self.system.rows[group]] = values

    def evaluate(
        self,
        expressions: Sequence[sp.Expr],
        t: Lanes | None = None,
        x: Sequence[Lanes] | None = None,
    ) -> list[Lanes]:
        s = self.system
        names = (s.time, *s.counts, *s.continuous, *(noise.symbol for noise in s.noises))
        now = (
            self.t if t is None else t,
            *self["counts"],
            *(self["x"] if x is None else x),
            *self["acting"],
        )
        values = self.constants | dict(zip(names, now, strict=True))
        return [evaluate(e, values, self.t) for e in expressions]  # type: ignore[arg-type]

    def checked_total(self, rates: Sequence[Lanes], slack: float = 0.0) -> Lanes:
        """The total rate, never -0.0. Lanes with a negative or non-finite rate are marked."""
        total = reduce(operator.add, rates)
        valid = reduce(operator.and_, [rate >= -slack for rate in rates], total < float("inf"))
        self.bad_rate = ~valid
        return abs(total)

    def choose(self, rates: Sequence[Lanes]) -> list[Lanes]:
        """One mask for each jump, true with probability proportional to its rate.

        The comparisons are strict, so a rate of 0 is never chosen, whatever the rounding.
        """
        sums = list(accumulate(rates))
        target = self.stream.uniform() * sums[-1]
        below = [target < partial for partial in sums]
        return [below[0], *(now & ~before for before, now in zip(below, below[1:], strict=False))]

    def jump(self, chosen: Sequence[Lanes]) -> None:
        counts = self["counts"]
        if (i := self.system.tallied) is not None:  # reinsertion undoes the fatal jump at once
            chosen = [
                mask & (counts[i] > -int(change[i])) if change[i] < 0 else mask
                for mask, change in zip(chosen, self.system.changes, strict=True)
            ]
        updated = list(counts)
        for mask, change in zip(chosen, self.system.changes, strict=True):
            for i, amount in enumerate(change):
                if amount:
                    updated[i] = where(mask, counts[i] + int(amount), updated[i])
        self["counts"] = updated
        events = self.state[EVENTS]
        self.state[EVENTS] = where(reduce(operator.or_, chosen), events + 1.0, events)
