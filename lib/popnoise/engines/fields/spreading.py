"""Grow clusters from one seeded site, at a cost set by the cluster and not by the lattice.

Each row keeps the range of columns that differ from the empty background, and a step covers only
those ranges and their neighbours.
"""

from __future__ import annotations

import itertools
from collections.abc import Iterator
from functools import cache
from typing import Any, NamedTuple

import numpy as np

from .. import workers
from ..simd import streams
from ..simd.lanes import kernel
from .grid import FLOOR, Problem
from .split_step import ALIVE, INVALID, WIDTH, Equations, Grid, compile_sweep, new_queue
from .sqrt_step import BLOCK

#: A field other than the first counts as back at its background once it is this close.
TOLERANCE = 1e-9
_SITES_PER_CALL = 4_000_000
_STEP, _SAVED, _FIRST, _LAST, _FLAGS, _EDGE = range(6)
_NOWHERE = 2**40


@kernel
def _measure(
    rho: np.ndarray,
    reach: np.ndarray,
    first: int,
    last: int,
    columns: int,
    thresholds: np.ndarray,
    out: np.ndarray,
) -> None:
    for row in range(first, last):
        for column in range(reach[row, 0], reach[row, 1]):
            for k in range(len(thresholds)):
                if rho[row, column] > thresholds[k]:
                    out[k, 0] += 1
                    out[k, 1] += (row - len(rho) // 2) ** 2 + (column - WIDTH - columns // 2) ** 2


@kernel
def _touches_edge(rho: np.ndarray, reach: np.ndarray, first: int, last: int, columns: int) -> bool:
    for row in range(first, last):
        if reach[row, 0] == WIDTH and rho[row, WIDTH] > 0:
            return True
        if reach[row, 1] == WIDTH + columns and rho[row, WIDTH + columns - 1] > 0:
            return True
        if len(rho) > 1 and (row == 0 or row == len(rho) - 1):
            for column in range(reach[row, 0], reach[row, 1]):
                if rho[row, column] > 0:
                    return True
    return False


@cache
def _compile_grow(equations: Equations) -> Any:
    sweep = compile_sweep(equations, track=True)

    @kernel
    def grow(
        state: np.ndarray,
        grid: Grid,
        window: np.ndarray,
        reach: np.ndarray,
        queue: np.ndarray,
        generator: np.ndarray,
        status: np.ndarray,
        steps: np.ndarray,
        thresholds: np.ndarray,
        out: np.ndarray,
    ) -> bool:
        """Advance for a while. Returns whether the run is over."""
        height, work = state.shape[2], 0
        while work < _SITES_PER_CALL:
            now, first, last = status[_STEP] % 2, status[_FIRST], status[_LAST]
            rho, old, stale = state[now, 0], reach[now], reach[1 - now]
            status[_EDGE] |= _touches_edge(rho, old, first, last, grid.columns)
            while steps[status[_SAVED]] == status[_STEP]:
                _measure(rho, old, first, last, grid.columns, thresholds, out[status[_SAVED]])
                status[_SAVED] += 1
                if status[_SAVED] == len(steps):
                    return True
            first, last = max(first - 1, 0), min(last + 1, height)
            for row in range(first, last):
                up, down = max(row - 1, 0), min(row + 1, height - 1)
                # The other time level is two steps old, and must be overwritten where it was used.
                low = min(old[up, 0], old[row, 0], old[down, 0], stale[row, 0])
                high = max(old[up, 1], old[row, 1], old[down, 1], stale[row, 1])
                window[row, 0], window[row, 1] = low, high
                work += WIDTH + max(high - low, 0)
            flags = sweep(
                state[now], state[1 - now], grid, first, last, window, stale, queue, generator
            )
            while first < last and old[first, 1] == 0 and stale[first, 1] == 0:
                first += 1
            while first < last and old[last - 1, 1] == 0 and stale[last - 1, 1] == 0:
                last -= 1
            status[_STEP] += 1
            status[_FIRST], status[_LAST], status[_FLAGS] = first, last, flags
            if flags & INVALID or not flags & ALIVE:
                return True
        return False

    return grow


class Record(NamedTuple):
    sums: np.ndarray  # (replicate, time, threshold, 2): occupied sites and their squared distances
    reached_edge: np.ndarray  # (replicate,)


def spread(
    problem: Problem,
    background: np.ndarray,
    seeded: np.ndarray,
    steps: np.ndarray,
    thresholds: np.ndarray,
    replicates: int,
    seed: int,
    progress: bool,
) -> Record:
    """Start each replicate from ``background``, with the values ``seeded`` at the central site."""
    sums = np.zeros((replicates, len(steps), len(thresholds), 2))
    edge = np.zeros(replicates, bool)
    keys = streams.splitmix(streams.seed_key(seed), np.arange(replicates))
    tolerance = np.where(np.arange(problem.fields) == 0, FLOOR, TOLERANCE)
    grid, grow = problem.grid(background, tolerance), _compile_grow(problem.equations)
    row, column = problem.rows // 2, WIDTH + grid.columns // 2
    block = column // WIDTH * WIDTH
    numbers = itertools.count()

    def job() -> Iterator[float]:
        state, queue = problem.new_state(), new_queue(problem.equations, grid.columns)
        window = np.zeros((problem.rows, 2), np.int64)
        reach = np.zeros((2, problem.rows, 2), np.int64)
        used = np.s_[:, :]
        while (replicate := next(numbers)) < replicates:
            state[:, :, used[0], used[1]] = background[:, None, None]
            reach[:, used[0]] = _NOWHERE, 0
            state[0, :, row, column] = seeded
            reach[0, row] = max(block - WIDTH, WIDTH), min(block + 2 * WIDTH, WIDTH + grid.columns)
            generator = streams.lane_states(keys[replicate], 1, BLOCK)[0]
            status = np.array([0, 0, row, row + 1, 0, 0])
            while not grow(
                state,
                grid,
                window,
                reach,
                queue,
                generator,
                status,
                steps,
                thresholds,
                sums[replicate],
            ):
                yield 0
            if status[_FLAGS] & INVALID:
                problem.check(state, int(status[_STEP]))
            edge[replicate] = status[_EDGE]
            rows = slice(status[_FIRST], status[_LAST])
            used = (
                rows,
                slice(reach[:, rows, 0].min(initial=_NOWHERE), reach[:, rows, 1].max(initial=0)),
            )
            yield 1

    jobs = [job() for _ in range(min(workers.thread_count(), replicates))]
    workers.run_threads(jobs, replicates, "spreading", progress)
    return Record(sums, edge)
