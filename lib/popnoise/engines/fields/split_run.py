"""One lattice under the first-order scheme.

It is cut into bands of rows, each with its own random stream, and threads claim bands from a
shared counter.
"""

from __future__ import annotations

import threading
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from functools import cache
from typing import Any

import numpy as np

from ..simd import atomics, streams
from ..simd.lanes import kernel
from .grid import SITES_PER_CALL, WIDTH, Failure, Grid, Problem, Snapshot
from .split_step import Equations
from .split_sweep import ALIVE, INVALID, compile_sweep, new_queue
from .sqrt_step import BLOCK

_BAND_SITES = 2048
# Items of the shared counters, a cache line apart.
_CLAIMED, _FINISHED, _FLAGS, _LAST_ALIVE = 0, 8, 16, 24


@cache
def compile_advance(equations: Equations) -> Any:
    sweep = compile_sweep(equations, track=False)

    @kernel
    def advance(
        state: np.ndarray,
        grid: Grid,
        window: np.ndarray,
        queue: np.ndarray,
        generators: np.ndarray,
        shared: np.ndarray,
        band_rows: int,
        last_step: int,
    ) -> None:
        bands, patience = generators.shape[0], 0
        while patience < 20_000:  # then another thread is descheduled: let Python yield the core
            ticket = atomics.read(shared, _CLAIMED)
            step, band = divmod(ticket, bands)
            if step >= last_step:
                return
            if atomics.read(shared, _FINISHED) < step * bands:
                patience += 1
                continue
            if band == 0 and atomics.read(shared, _FLAGS) & INVALID:
                return
            if not atomics.claim(shared, _CLAIMED, ticket):
                continue
            first, now = band * band_rows, step % 2
            last = min(first + band_rows, state.shape[2])
            flags = sweep(
                state[now],
                state[1 - now],
                grid,
                first,
                last,
                window,
                window,
                queue,
                generators[band],
            )
            if flags & INVALID:
                atomics.set_bits(shared, _FLAGS, INVALID)
            if flags & ALIVE:
                shared[_LAST_ALIVE] = step + 1
            atomics.add(shared, _FINISHED, 1)
            patience = 0

    return advance


def fail(problem: Problem, state: np.ndarray, step: int) -> None:
    """Raise the error for step number ``step``, which a kernel flagged as invalid."""
    old, new = (problem.sites(state[level % 2]) for level in (step - 1, step))
    culprit = tuple(np.argwhere(~(new[: problem.fields] <= problem.limit))[0].tolist())
    problem.fail(Failure("step", old, step * problem.dt, np.empty(0), problem.dt, culprit))


class Run:
    """One lattice's memory, reused from replicate to replicate."""

    def __init__(self, problem: Problem, threads: int, convolve: Callable | None) -> None:
        self.problem, self.convolve, self.grid = problem, convolve, problem.grid()
        self.kernel = compile_advance(problem.equations)
        columns = problem.shape[-1]
        self.state = problem.new_state()
        self.band_rows = -(-_BAND_SITES // columns)
        self.bands = -(-problem.rows // self.band_rows)
        self.window = np.tile([WIDTH, WIDTH + columns], (problem.rows, 1))
        threads = 1 if convolve else min(threads, max(1, self.bands // 2))
        self.queues = [new_queue(problem.equations, columns) for _ in range(threads)]
        self.stride = 1 if convolve else max(1, SITES_PER_CALL // (problem.rows * problem.stride))

    def start(self, initial: list[np.ndarray], key: np.ndarray) -> None:
        for plane, values in zip(self.sites(0), initial, strict=False):
            plane[...] = values
        self.problem.wrap(self.state[0])
        self.generators = streams.lane_states(key, self.bands, BLOCK)
        self.shared = np.zeros(32, np.int64)
        self.shared[_LAST_ALIVE] = 0 if self.sites(0)[0].any() else -1
        self.step = 0

    def sites(self, step: int) -> np.ndarray:
        return self.problem.sites(self.state[step % 2])

    def _work(self, thread: int, target: int) -> None:
        shared, pause = self.shared, threading.Event()
        while True:
            self.kernel(
                self.state,
                self.grid,
                self.window,
                self.queues[thread],
                self.generators,
                shared,
                self.band_rows,
                target,
            )
            if shared[_CLAIMED] >= target * self.bands or shared[_FLAGS]:
                return
            pause.wait(1e-4)

    def _steps(self, target: int, pool: ThreadPoolExecutor) -> None:
        if self.convolve:
            self.convolve(self.sites(self.step))
        helpers = [pool.submit(self._work, i, target) for i in range(1, len(self.queues))]
        self._work(0, target)
        for helper in helpers:
            helper.result()
        if self.shared[_FLAGS]:
            fail(self.problem, self.state, (int(self.shared[_CLAIMED]) - 1) // self.bands + 1)
        self.step = target

    def advance(self, step: int, _: float, pool: ThreadPoolExecutor) -> Iterator[float]:
        """Go on to ``step``. Yields the steps done."""
        while (before := self.step) < step:
            self._steps(min(step, before + self.stride), pool)
            yield self.step - before

    @contextmanager
    def at(self, step: int, *_: Any) -> Iterator[Snapshot]:
        gone = int(self.shared[_LAST_ALIVE]) + 1
        extinction = gone * self.problem.dt if gone <= self.step else np.inf
        yield Snapshot(self.sites(step)[: self.problem.fields], [], extinction)
