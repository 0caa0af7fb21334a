"""The event loop, and the driver that shares replicates among lanes and threads.

The inner loop keeps every lane in registers and leaves only when one needs attention: a save time
has passed, or its run has ended. Saving never alters a step or draws a number, so a path does not
depend on the save times. Memory grows with saved points, never with events.
"""

from __future__ import annotations

import itertools
import operator
from collections.abc import Callable, Iterator
from functools import cache, reduce
from typing import Any, NamedTuple

import numpy as np

from .. import workers
from ..simd import streams
from ..simd.lanes import Lanes, Memory, aligned, kernel, lanewise, maximum, minimum, where
from . import direct, environment, euler, next_reaction, runge_kutta
from . import system as rows
from .system import (
    DEADLINE,
    EVENTS,
    EXTINCT,
    SHOWN,
    SLOT,
    STATUS,
    TIME,
    WIDTH,
    Settings,
    Step,
    System,
)

METHODS: dict[str, Callable[[Step], Lanes]] = {
    "direct": direct.advance,
    "next-reaction": next_reaction.advance,
    "euler": euler.advance,
    "runge-kutta": runge_kutta.advance,
}
_STEPS_PER_CALL = 100_000
_CHUNK = 4096  # replicates whose starting states are held at once
_NEXT, _DONE, _FAILED = range(3)


class Record(NamedTuple):
    saved: np.ndarray  # (variable, replicate, time)
    events: np.ndarray  # (replicate,)
    extinction: np.ndarray  # (replicate,); infinite unless the watched counts reached 0
    occupancy: np.ndarray  # (replicate, count): time spent there


class Chunk(NamedTuple):
    """The replicates that one thread is working through."""

    starts: np.ndarray  # (replicate, row)
    offset: int  # of the first, in the whole ensemble
    owners: np.ndarray  # (lane, 2): its replicate (-1 if idle), and its next save
    counters: np.ndarray  # _NEXT.._FAILED
    flows: tuple[int, int, int]  # their first row, their number, the first row of their slopes


@kernel
def _attend(
    old: np.ndarray, new: np.ndarray, chunk: Chunk, times: np.ndarray, record: Record
) -> None:
    """Save what fell within the last step, retire finished replicates, and start waiting ones."""
    owners, counters, (flow_row, flows, slope_row) = chunk.owners, chunk.counters, chunk.flows
    for lane in range(WIDTH):
        replicate, index = owners[lane, 0], owners[lane, 1]
        if replicate >= 0:
            status, t, h = new[STATUS, lane], old[TIME, lane], new[TIME, lane] - old[TIME, lane]
            if status == EXTINCT:
                record.extinction[replicate], index = t, len(times)
            elif status != rows.RUNNING:
                counters[_FAILED] = lane
                return
            while index < len(times) and times[index] < new[TIME, lane]:
                for v in range(len(record.saved)):
                    record.saved[v, replicate, index] = old[SHOWN + v, lane]
                for i in range(flows):  # cubic Hermite interpolation
                    s, rise = (
                        (times[index] - t) / h,
                        new[flow_row + i, lane] - old[flow_row + i, lane],
                    )
                    a, b = h * new[slope_row + i, lane], h * new[slope_row + flows + i, lane]
                    change = s * (a + s * (3 * rise - 2 * a - b + s * (a + b - 2 * rise)))
                    record.saved[flow_row - SHOWN + i, replicate, index] += change
                index += 1
            if index < len(times):
                owners[lane, 1], new[DEADLINE, lane] = index, times[index]
                continue
            record.events[replicate] = old[EVENTS, lane]
            counters[_DONE] += 1
        waiting = counters[_NEXT] < len(chunk.starts)
        # An idle lane computes along, from a harmless state, and is ignored.
        start = chunk.starts[counters[_NEXT] if waiting else 0]
        for row in range(len(start)):
            new[row, lane] = start[row]
        owners[lane, 0], owners[lane, 1] = chunk.offset + counters[_NEXT] if waiting else -1, 0
        new[DEADLINE, lane] = times[0] if waiting else np.inf
        counters[_NEXT] += waiting


def _tally(occupancy: Memory, step: Step, count: Lanes, end: Lanes) -> None:
    settings = step.settings
    stay = minimum(end, settings.last_time) - maximum(step.t, settings.first_time)
    stay = where(step.active & (stay > 0.0), stay, 0.0)
    index = (step.state[SLOT] + minimum(maximum(count, 0.0), settings.max_count)).truncate()
    index = where(step.active, index, occupancy.shape[0] * occupancy.shape[1] - 1)  # a spare row
    for lane in range(WIDTH):
        occupancy.store(index.lane(lane), occupancy.load(index.lane(lane)) + stay.lane(lane))


@cache
def _compile(system: System) -> Any:
    @lanewise
    def load(lanes: Memory) -> list[Lanes]:
        return [lanes.load(row * WIDTH, WIDTH) for row in range(system.height)]

    @lanewise
    def store(old: Memory, new: Memory, before: Any, after: Any) -> None:
        for row in range(system.height):
            new.store(row * WIDTH, after[row])
            if row < system.rows["noise"].stop:
                old.store(row * WIDTH, before[row])

    @lanewise
    def advance(state: Any, settings: Any, occupancy: Memory) -> tuple[list[Lanes], Lanes]:
        step = Step(system, state, settings)
        counts = step["counts"]
        t = METHODS[system.method](step)
        environment.advance(step, t)
        if system.tallied is not None:
            _tally(occupancy, step, counts[system.tallied], t)
        problems = {
            rows.BAD_FLOW: step.bad_flow,
            rows.BAD_RATE: step.bad_rate,
            rows.TOO_LARGE: reduce(maximum, counts) > settings.max_count,
            rows.NEGATIVE: reduce(minimum, counts) < 0.0,
        }
        if system.watched:
            problems[EXTINCT] = reduce(operator.add, [counts[i] for i in system.watched]).equals(
                0.0
            )
        status = t.like(rows.RUNNING)
        for code, mask in problems.items():
            status = where(mask, code, status)
        step.state[TIME], step.state[STATUS] = t, status
        step["stream"] = [word.recast() for word in step.stream.state]
        attention = reduce(operator.or_, problems.values(), t > state[DEADLINE])
        return step.state, (attention & step.active).any()

    @kernel
    def run(
        old: np.ndarray,
        new: np.ndarray,
        chunk: Chunk,
        settings: Settings,
        times: np.ndarray,
        record: Record,
    ) -> None:
        budget = _STEPS_PER_CALL
        while (
            budget > 0 and chunk.counters[_DONE] < len(chunk.starts) and chunk.counters[_FAILED] < 0
        ):
            before = load(new)
            while True:
                after, attention = advance(before, settings, record.occupancy)
                budget -= 1
                if attention or budget <= 0:
                    break
                before = after
            store(old, new, before, after)
            _attend(old, new, chunk, times, record)

    return run


def _starts(
    system: System, settings: Settings, initial: np.ndarray, key: np.ndarray, first: int, last: int
) -> np.ndarray:
    where, replicates = system.rows, np.arange(first, last)
    starts = np.zeros((len(replicates), system.height))
    starts[:, SHOWN : where["noise"].stop] = initial
    starts[:, where["noise_end"]] = starts[:, where["acting"]] = starts[:, where["noise"]]
    starts[:, where["step"]] = settings.dt / 1000, np.inf
    starts[:, SLOT] = replicates * (settings.max_count + 1) if system.tallied is not None else 0
    own = streams.splitmix(key, replicates)
    starts.view(np.uint64)[:, where["stream"]] = own
    for i, row in enumerate(range(where["noise_stream"].start, system.height, 4)):
        starts.view(np.uint64)[:, row : row + 4] = streams.splitmix(own, i << 32)
    for number, row in enumerate(range(where["clocks"].start, where["clocks"].stop), 1):
        starts[:, row] = -np.log(((streams.splitmix(own, number)[:, 0] >> 12) + 0.5) * 2.0**-52)
    return starts


def simulate(
    system: System,
    settings: Settings,
    initial: np.ndarray,
    times: np.ndarray,
    replicates: int,
    seed: int,
    fail: Callable[[int, float, np.ndarray], None],
    progress: bool,
) -> Record:
    """Run the ensemble. ``fail(status, time, variables)`` must raise the error for a bad state."""
    bins = (replicates + 1, int(settings.max_count) + 1) if system.tallied is not None else (1, 1)
    record = Record(
        np.zeros((len(initial), replicates, len(times))),
        np.zeros(replicates),
        np.full(replicates, np.inf),
        np.zeros(bins),
    )
    run, key, where = _compile(system), streams.seed_key(seed), system.rows
    threads = min(workers.thread_count(), replicates)
    size, numbers = min(_CHUNK, -(-replicates // threads)), itertools.count()
    flows = where["x"].start, len(system.flows), where["start_slope"].start

    def job() -> Iterator[float]:
        old, new = aligned(system.height, WIDTH), aligned(system.height, WIDTH)
        while (first := next(numbers) * size) < replicates:
            starts = _starts(system, settings, initial, key, first, min(first + size, replicates))
            chunk = Chunk(starts, first, np.full((WIDTH, 2), -1), np.array([0, 0, -1]), flows)
            _attend(old, new, chunk, times, record)
            reported = 0.0
            while chunk.counters[_DONE] < len(starts):
                run(old, new, chunk, settings, times, record)
                if (lane := chunk.counters[_FAILED]) >= 0:
                    state = old[SHOWN : where["noise"].stop, lane].copy()
                    state[where["noise"].start - SHOWN :] = new[where["acting"], lane]
                    fail(int(new[STATUS, lane]), old[TIME, lane], state)
                busy = new[TIME, chunk.owners[:, 0] >= 0].sum() / max(times[-1], 1e-300)
                yield chunk.counters[_DONE] + busy - reported
                reported = chunk.counters[_DONE] + busy

    workers.run_threads([job() for _ in range(threads)], replicates, "simulation", progress)
    return record._replace(occupancy=record.occupancy[:replicates])
