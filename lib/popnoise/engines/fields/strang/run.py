"""One lattice under the second-order scheme: its memory, its threads and its way to a save time."""

from __future__ import annotations

import threading
import time
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager

import numpy as np

from ...simd import streams
from ...simd.lanes import aligned
from ...world import Schedule
from ..convolution import Convolver
from ..grid import FLOOR, WIDTH, Failure, Problem, Snapshot
from ..sqrt_step import BLOCK
from . import clock, sweep
from .sweep import BUDGET, CLAIMED, CLOSED, CORRECT, NOWHERE, OPENED, PREDICT, STAGES, WINDOW, Work

#: A band repeats the first stage of two rows, so it must not be thin.
_BAND_ROWS, _BAND_SITES, _MOST_BANDS = 16, 4096, 64
_SECONDS_PER_CALL = 0.05
_CAUSES = {clock.BLOWN_UP: "blow-up", clock.BAD_NOISE: "noise", clock.STUCK: "stuck"}


class Run:
    """Reused from replicate to replicate.

    With a ``background``, only the box that differs from it by more than ``tolerance`` is stepped.
    """

    def __init__(
        self,
        problem: Problem,
        threads: int = 1,
        convolve: Convolver | None = None,
        background: np.ndarray | None = None,
        tolerance: np.ndarray | float = FLOOR,
    ) -> None:
        self.problem, self.convolve, self.track = problem, convolve, background is not None
        self.grid = problem.grid(0.0 if background is None else background, tolerance)
        self.kernel = sweep.compile_advance(problem.equations, self.track)
        rows, columns, fields = problem.rows, problem.shape[-1], problem.fields
        bands = max(1, min(rows // _BAND_ROWS, rows * columns // _BAND_SITES, _MOST_BANDS))
        bands = 1 if convolve or self.track else bands
        self.work = Work(
            state=problem.new_state(),
            maps=problem.maps,
            generators=aligned(bands, 4, BLOCK, dtype=np.int64),
            tallies=aligned(bands, clock.SHARED + clock.PER_FIELD * fields, WIDTH),
            reports=aligned(bands, 8, dtype=np.int64),
            boxes=np.tile([0, rows, WIDTH, WIDTH + columns], (3, 1)),
            scales=np.zeros(fields),
            clocks=np.zeros(1, clock.CLOCK),
            shared=aligned(40, dtype=np.int64),
        )
        self.clock = self.work.clocks[0]
        slots = 1 if rows == 1 else rows + 2 if convolve else 3
        planes = len(problem.equations.planes)
        self.mids = [aligned(planes, slots, problem.stride) for _ in range(min(threads, bands))]
        self._budget, self._fresh = 1e5, np.zeros(1, clock.CLOCK)
        settings = dict(dt=problem.dt, chosen=problem.chosen_dt, outflow=problem.outflow.max())
        settings |= dict(limit=problem.limit, horizon=problem.horizon)
        for name, value in (settings | dict(cap=np.inf, extinction=np.inf)).items():
            self._fresh[name] = value

    def start(self, initial: list[np.ndarray], key: np.ndarray) -> None:
        for plane, values in zip(self.problem.sites(self.work.state[0]), initial, strict=False):
            plane[...] = values
        self.problem.wrap(self.work.state[0])
        self.begin(np.array([np.max(values) for values in initial]), key)

    def begin(self, peaks: np.ndarray, key: np.ndarray) -> None:
        """Start the clock on what the first time level holds. ``peaks`` are its greatest values."""
        work = self.work
        work.generators[...] = streams.lane_states(key, len(work.generators), BLOCK)
        work.scales[:] = np.where(peaks > 0, peaks, 1e-6 * (peaks.max() or 1))
        work.clocks[:], work.shared[:] = self._fresh, 0
        self.schedule = Schedule(self.problem.world, self.problem.dt, key)
        work.boxes[WINDOW] = work.boxes[0]
        self._phase(None)  # of length 0: it checks the start, and finds the rates there

    def _help(self, thread: int) -> None:
        arguments = self.work, self.mids[thread], self.grid, self.schedule.edges
        while True:
            self.kernel(*arguments, self.schedule.noises)
            if self.work.shared[CLOSED]:
                return
            threading.Event().wait(1e-4)

    def _stages(self, stages: int, pool: ThreadPoolExecutor | None) -> None:
        shared = self.work.shared
        shared[STAGES], shared[CLOSED] = stages, 0
        shared[OPENED] = shared[CLAIMED] + len(self.work.generators)
        helpers = [pool.submit(self._help, i) for i in range(1, len(self.mids))] if pool else []
        self._help(0)
        for helper in helpers:
            helper.result()

    def _phase(self, pool: ThreadPoolExecutor | None) -> None:
        """Run the phase that is planned and, without nonlocal terms, those that the budget allows."""
        problem, mid = self.problem, self.mids[0]
        if self.convolve:
            self.convolve(problem.sites(self.work.state[self.clock["level"]]))
            self._stages(PREDICT, pool)
            self.convolve(problem.sites(mid if problem.rows == 1 else mid[:, 1:-1]))
        self._stages(CORRECT if self.convolve else PREDICT | CORRECT, pool)
        if (cause := _CAUSES.get(self.clock["status"])) is not None:
            c, planes = self.clock, problem.sites(self.work.state[self.clock["level"]])
            if self.convolve:
                self.convolve(planes)
            noises = self.schedule.noises[c["edge"]]
            problem.fail(Failure(cause, planes, c["middle"], noises, min(c["allowed"], c["cap"])))

    def _reach(self, step: int, offset: float, pool: ThreadPoolExecutor | None) -> Iterator[float]:
        c, work = self.clock, self.work
        c["goal_step"], c["goal_offset"], c["status"] = step, offset, clock.RUNNING
        while c["status"] == clock.RUNNING and not (self.track and c["extinction"] < np.inf):
            before, began, work.shared[BUDGET] = c["step"], time.monotonic(), self._budget
            if sweep.open_phase(work, self.schedule.edges, self.grid.columns, self.track):
                self._phase(pool)
            if work.shared[BUDGET] < 0:  # a site's cost varies a thousandfold between models
                self._budget *= min(4, _SECONDS_PER_CALL / (time.monotonic() - began + 1e-6))
                self._budget = min(max(self._budget, 1), 1e9)
            yield float(c["step"] - before)

    def advance(self, step: int, offset: float, pool: ThreadPoolExecutor | None) -> Iterator[float]:
        """Go as far towards the given time as whole steps do. Yields the steps of ``dt`` done."""
        while step >= self.schedule.last_step and not self.is_over:
            yield from self._reach(self.schedule.last_step, 0.0, pool)
            self.schedule.extend()
            self.clock["edge"] = 0
        yield from self._reach(step, offset, pool)

    @property
    def is_over(self) -> bool:
        """Whether a cluster has died out. Its run goes no further."""
        return self.track and self.clock["extinction"] < np.inf

    @contextmanager
    def at(self, step: int, offset: float, pool: ThreadPoolExecutor | None) -> Iterator[Snapshot]:
        """The state at the time that :meth:`advance` came near.

        What is missing is made up by a shorter step, which is then undone. It uses the random
        numbers of the whole step, so it lies near the path, and the path does not depend on it.
        """
        work, c = self.work, self.clock
        short = offset > c["offset"] and not self.is_over
        if short:
            top, bottom, left, right = work.boxes[c["level"]]
            box = np.s_[:, :] if not self.track else np.s_[top:bottom, left:right]
            parts = work.state[c["level"], :, *box], work.generators, work.scales, work.clocks
            saved = [part.copy() for part in parts]
            level = c["level"]
            c["forced"] = True
            for _ in self._reach(step, offset, pool):
                pass
        planes = self.problem.sites(work.state[c["level"]])[: self.problem.fields]
        yield Snapshot(planes, self.schedule.shown(step * c["dt"] + offset), c["extinction"])
        if short:
            if self.track:
                self.clear()
                work.boxes[level] = top, bottom, left, right
            for part, copy in zip(parts, saved, strict=True):
                part[...] = copy

    def clear(self) -> None:
        """Set both time levels to the background."""
        for level, box in zip(self.work.state, self.work.boxes, strict=False):
            top, bottom, left, right = np.maximum(box, 0)
            for plane, (_, background, _) in zip(level, self.grid.constants, strict=True):
                plane[top:bottom, left:right] = background
            box[:] = (NOWHERE, -NOWHERE) * 2
