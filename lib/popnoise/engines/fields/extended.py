"""Run a lattice from an extended initial state, on all cores.

Many replicates go one to a thread. A few large ones are cut into bands of rows, each with its own
random stream, and the threads claim bands from a shared counter.
"""

from __future__ import annotations

import itertools
import math
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from functools import cache
from typing import Any, NamedTuple

import numpy as np

from .. import workers
from ..simd import atomics, streams
from ..simd.lanes import kernel
from .grid import Problem
from .split_step import ALIVE, INVALID, WIDTH, Equations, Grid, compile_sweep, new_queue
from .sqrt_step import BLOCK

_BAND_SITES = 2048
_SITES_PER_CALL = 4_000_000  # counted with their padding, which stands in for the cost of a row
# Items of the shared counters, a cache line apart.
_CLAIMED, _FINISHED, _FLAGS, _LAST_ALIVE = 0, 8, 16, 24


@cache
def _compile_advance(equations: Equations) -> Any:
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


class Record(NamedTuple):
    means: np.ndarray  # (field, replicate, time)
    frames: np.ndarray  # (field, replicate, frame, *shape)
    extinction_step: np.ndarray  # (replicate,); infinite where the first field is still there


class _Run:
    """One lattice's memory, reused from replicate to replicate."""

    def __init__(self, problem: Problem, threads: int, convolve: Callable | None) -> None:
        self.problem, self.convolve, self.grid = problem, convolve, problem.grid()
        self.kernel = _compile_advance(problem.equations)
        columns = problem.shape[-1]
        self.state = problem.new_state()
        self.band_rows = -(-_BAND_SITES // columns)
        self.bands = -(-problem.rows // self.band_rows)
        self.window = np.tile([WIDTH, WIDTH + columns], (problem.rows, 1))
        threads = 1 if convolve else min(threads, max(1, self.bands // 2))
        self.queues = [new_queue(problem.equations, columns) for _ in range(threads)]
        self.stride = 1 if convolve else max(1, _SITES_PER_CALL // (problem.rows * problem.stride))

    def start(self, initial: list[np.ndarray], key: np.ndarray) -> None:
        for plane, values in zip(self.sites(0), initial, strict=False):
            plane[...] = values
        end = WIDTH + self.problem.shape[-1]
        self.state[0, ..., WIDTH - 1] = self.state[0, ..., end - 1]
        self.state[0, ..., end] = self.state[0, ..., WIDTH]
        self.generators = streams.lane_states(key, self.bands, BLOCK)
        self.shared = np.zeros(32, np.int64)
        self.shared[_LAST_ALIVE] = 0 if self.sites(0)[0].any() else -1
        self.step = 0

    def sites(self, step: int) -> np.ndarray:
        return self.problem.sites(self.state[step % 2])

    @property
    def extinction_step(self) -> float:
        alive = int(self.shared[_LAST_ALIVE])
        return alive + 1 if alive < self.step else np.inf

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

    def advance(self, target: int, pool: ThreadPoolExecutor) -> None:
        if self.convolve:
            self.convolve(self.sites(self.step))
        helpers = [pool.submit(self._work, i, target) for i in range(1, len(self.queues))]
        self._work(0, target)
        for helper in helpers:
            helper.result()
        if self.shared[_FLAGS]:
            self.problem.check(self.state, (int(self.shared[_CLAIMED]) - 1) // self.bands + 1)
        self.step = target


def simulate(
    problem: Problem,
    initial: list[np.ndarray],
    steps: np.ndarray,
    replicates: int,
    seed: int,
    *,
    convolve: Callable | None,
    frames: int,
    until_extinct: bool,
    progress: bool,
) -> Record:
    """Spatial means after each of ``steps``, and whole fields after the last ``frames`` of them.

    Each of ``initial`` broadcasts to (replicate, *shape). With ``until_extinct`` a replicate stops
    once its first field is gone, and the later means of the other fields are NaN.
    """
    fields, shape = problem.fields, problem.shape
    means = np.zeros((fields, replicates, len(steps)))
    kept = np.zeros((fields, replicates, frames, *shape))
    extinction = np.empty(replicates)
    keys = streams.splitmix(streams.seed_key(seed), np.arange(replicates))
    starts = [np.broadcast_to(values, (replicates, *shape)) for values in initial]
    axes, numbers = tuple(range(1, len(shape) + 1)), itertools.count()
    threads = workers.thread_count()
    # Threads share one lattice if it is huge, or if whole replicates would leave some of them idle.
    sites, uneven = math.prod(shape), replicates < 4 * threads and replicates % threads > 0
    share = not convolve and problem.rows > 1 and sites >= (2**15 if uneven else 2**21)

    def job() -> Iterator[float]:
        run = _Run(problem, threads if share else 1, convolve)
        with ThreadPoolExecutor(max(1, threads - 1)) as pool:
            while (replicate := next(numbers)) < replicates:
                run.start([values[replicate] for values in starts], keys[replicate])
                for i, target in enumerate(steps.tolist()):
                    while run.step < target:
                        before = run.step
                        run.advance(min(target, before + run.stride), pool)
                        yield run.step - before
                    means[:, replicate, i] = run.sites(target)[:fields].mean(axes)
                    if (frame := i + frames - len(steps)) >= 0:
                        kept[:, replicate, frame] = run.sites(target)[:fields]
                    if run.extinction_step <= target and until_extinct:
                        means[1:, replicate, i + 1 :] = np.nan
                        break
                extinction[replicate] = run.extinction_step
                yield steps[-1] - run.step

    _compile_advance(problem.equations)  # once, before the threads ask for it
    jobs = [job() for _ in range(1 if share else min(threads, replicates))]
    workers.run_threads(jobs, float(replicates * steps[-1]), "lattice", progress)
    return Record(means, kept, extinction)
