"""The event loop, and the driver that shares replicates among lanes and threads.

The inner loop keeps every lane in registers and leaves only when one needs attention: a save time
has passed, or its run has ended. Saving never alters a step or draws a number, so a path does not
depend on the save times. Memory grows with saved points, never with events.
"""

from __future__ import annotations

import dataclasses
import itertools
import operator
from collections.abc import Callable, Iterator
from functools import cache, reduce
from typing import Any

import numpy as np

from .. import workers
from ..simd import streams
from ..simd.lanes import Lanes, Memory, aligned, kernel, lanewise, maximum, minimum, when, where
from . import direct, environment, euler, next_reaction, passage, runge_kutta, schedule, tape
from . import system as rows
from .replicates import DONE, FAILED, Chunk, Record, attend
from .schedule import Schedule
from .step import Step
from .system import DEADLINE, REACHED, SHOWN, SLOT, STATUS, TIME, WIDTH, Settings, System

METHODS: dict[str, Callable[[Step], Lanes]] = {
    "direct": direct.advance,
    "next-reaction": next_reaction.advance,
    "euler": euler.advance,
    "runge-kutta": runge_kutta.advance,
}
_STEPS_PER_CALL = 100_000
_FIRST_HORIZON = 1024  # longest steps for which brief events are sought at first
_CHUNK = 4096  # replicates whose starting states are held at once


def _tally(occupancy: Memory, step: Step, count: Lanes, end: Lanes) -> None:
    settings = step.settings
    stay = minimum(end, settings.last_time) - maximum(step.t, settings.first_time)
    busy = step.state[DEADLINE] < np.inf
    stay = where(busy & (stay > 0.0), stay, 0.0)
    index = (step.state[SLOT] + minimum(maximum(count, 0.0), settings.max_count)).truncate()
    index = where(busy, index, occupancy.shape[0] * occupancy.shape[1] - 1)  # a spare row
    for lane in range(step.system.width):
        occupancy.store(index.lane(lane), occupancy.load(index.lane(lane)) + stay.lane(lane))


def _outcomes(before: Step, step: Step, t: Lanes) -> list[tuple[Lanes, Any]]:
    """Each way that a run can end in a step to ``t``: in which lanes, and its status.

    Where two hold, the later counts.
    """
    counts, at_start, within = before["counts"] or [t.like(0.0)], t < t, t < t
    if step.system.target is not None:
        at_start, within = passage.check(before, step, t)
    return [
        (step.bad_change, rows.BAD_CHANGE + rows.FAULTS * step.change_at_fault),
        (within, REACHED),
        (step.bad_flow, rows.BAD_FLOW),
        (step.bad_rate, rows.BAD_RATE + rows.FAULTS * step.rate_at_fault),
        (reduce(maximum, counts) > step.settings.max_count, rows.TOO_LARGE),
        (at_start, REACHED),
        (reduce(minimum, counts) < 0.0, rows.NEGATIVE),
    ]


@cache
def _compile(system: System) -> Any:
    @lanewise
    def load(lanes: Memory) -> list[Lanes]:
        return [lanes.load(row * system.width, system.width) for row in range(system.height)]

    @lanewise
    def store(old: Memory, new: Memory, before: Any, after: Any) -> None:
        for row in range(system.height):
            new.store(row * system.width, after[row])
            if row < system.rows["noise"].stop:
                old.store(row * system.width, before[row])

    @lanewise
    def advance(state: Any, settings: Any, cells: Memory, ahead: Memory, occupancy: Memory) -> Any:
        before, step = Step(system, state, settings), Step(system, state, settings)
        if system.lone:
            step.stream = tape.Tape(ahead, system.width)
        t = METHODS[system.method](step)
        if system.lone:
            step.stream.wind()
        else:
            step["stream"] = [word.recast() for word in step.stream.state]
        environment.advance(step, t)
        schedule.advance(step, t, cells)
        if system.tallied is not None:
            _tally(occupancy, step, before["counts"][system.tallied], t)
        outcomes, running = _outcomes(before, step, t), t.like(rows.RUNNING)
        unscheduled = (t > settings.horizon) & step.active if system.timed else t < t
        masks = [unscheduled, t > state[DEADLINE], *(mask for mask, _ in outcomes)]
        attention = (reduce(operator.or_, masks) & step.active).any()

        def status() -> list[Lanes]:
            code = running
            for mask, outcome in outcomes:
                code = where(mask, outcome, code)
            return [code]

        step.state[TIME], (step.state[STATUS],) = t, when(attention, status, [running], rare=True)
        return step.state, attention, unscheduled.any()

    @kernel
    def run(
        old: np.ndarray,
        new: np.ndarray,
        chunk: Chunk,
        settings: Settings,
        cells: np.ndarray,
        times: np.ndarray,
        record: Record,
    ) -> None:
        budget = _STEPS_PER_CALL
        while (
            budget > 0 and chunk.counters[DONE] < len(chunk.starts) and chunk.counters[FAILED] < 0
        ):
            before = load(new)
            while True:
                after, attention, unscheduled = advance(
                    before, settings, cells, chunk.tape, record.occupancy
                )
                budget -= 1
                if attention or budget <= 0:
                    break
                before = after
            store(old, new, before, after)
            attend(old, new, chunk, times, record)
            if unscheduled:
                return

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
    plan: Schedule,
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
    if replicates == 1 and system.method == "direct":
        system = dataclasses.replace(system, lone=True)
    run, key, where, width = _compile(system), streams.seed_key(seed), system.rows, system.width
    # Lanes are filled before threads: a second thread pays only when the first has no lane free.
    vectors = -(-replicates // WIDTH)
    threads = min(workers.thread_count(), vectors)
    size, numbers = min(_CHUNK, WIDTH * -(-vectors // threads)), itertools.count()
    x_end = where["x_reached"] if where["x_reached"].stop > where["x_reached"].start else where["x"]
    flows = len(system.flows), where["x"].start, where["start_slope"].start, x_end.start
    located = where["passage"].start, where["passage"].stop - 1

    @cache
    def scheduled(reach: float) -> tuple[np.ndarray, Settings]:
        """The cells for steps that start by ``reach``. A run that ends early never needs more."""
        whole = reach >= times[-1] or not system.timed
        cells = (
            plan.cells(min(reach, times[-1]), settings.dt) if system.scheduled else np.zeros((1, 0))
        )
        return cells, settings._replace(horizon=np.inf if whole else reach)

    def job() -> Iterator[float]:
        old, new = aligned(system.height, width), aligned(system.height, width)
        cells, current = scheduled(_FIRST_HORIZON * settings.dt)
        while (first := next(numbers) * size) < replicates:
            starts = _starts(system, settings, initial, key, first, min(first + size, replicates))
            starts[:, where["cell"]] = cells[0]
            owners, counters = np.full((width, 2), -1), np.array([0, 0, -1])
            chunk = Chunk(starts, first, owners, counters, flows, located, tape.blank())
            if system.lone:
                tape.fill(chunk.tape, starts[0, where["stream"]], 1 + system.rounds)
            attend(old, new, chunk, times, record)
            reported = 0.0
            while counters[DONE] < len(starts):
                run(old, new, chunk, current, cells, times, record)
                if (lane := counters[FAILED]) >= 0:
                    state = old[SHOWN : where["noise"].stop, lane].copy()
                    state[where["noise"].start - SHOWN :] = new[where["acting"], lane]
                    fail(int(new[STATUS, lane]), old[TIME, lane], state)
                running = new[TIME, owners[:, 0] >= 0]
                while (running > current.horizon).any():
                    cells, current = scheduled(4 * current.horizon)
                    starts[:, where["cell"]] = cells[0]  # the last cell has a new end
                    new[where["cell"]] = cells[new.view(np.int64)[where["cell_index"].start]].T
                done = counters[DONE] + running.sum() / max(times[-1], 1e-300)
                yield done - reported
                reported = done

    workers.run_threads([job() for _ in range(threads)], replicates, "simulation", progress)
    return record._replace(occupancy=record.occupancy[:replicates])
