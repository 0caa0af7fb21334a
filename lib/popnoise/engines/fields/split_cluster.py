"""A cluster under the first-order scheme.

Each row keeps the range of columns that differ from the empty background, and a step covers only
those ranges and their neighbours.
"""

from __future__ import annotations

from collections.abc import Generator
from functools import cache
from typing import Any

import numpy as np

from ..simd import streams
from ..simd.lanes import kernel
from .grid import SITES_PER_CALL, WIDTH, Grid, Problem
from .split_run import fail
from .split_step import Equations
from .split_sweep import ALIVE, HIGH, INVALID, LOW, OWN_HIGH, OWN_LOW, compile_sweep, new_queue
from .spreading import Plan
from .sqrt_step import BLOCK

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
        for column in range(reach[row, LOW], reach[row, HIGH]):
            for k in range(len(thresholds)):
                if rho[row, column] > thresholds[k]:
                    out[k, 0] += 1
                    out[k, 1] += (row - len(rho) // 2) ** 2 + (column - WIDTH - columns // 2) ** 2


@kernel
def _touches_edge(rho: np.ndarray, reach: np.ndarray, first: int, last: int, columns: int) -> bool:
    for row in range(first, last):
        if reach[row, LOW] == WIDTH and rho[row, WIDTH] > 0:
            return True
        if reach[row, HIGH] == WIDTH + columns and rho[row, WIDTH + columns - 1] > 0:
            return True
        if len(rho) > 1 and (row == 0 or row == len(rho) - 1):
            for column in range(reach[row, LOW], reach[row, HIGH]):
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
        while work < SITES_PER_CALL:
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
                for k in (LOW, OWN_LOW):
                    window[row, k] = min(old[up, k], old[row, k], old[down, k], stale[row, k])
                for k in (HIGH, OWN_HIGH):
                    window[row, k] = max(old[up, k], old[row, k], old[down, k], stale[row, k])
                work += WIDTH + max(window[row, HIGH] - window[row, LOW], 0)
            flags = sweep(
                state[now], state[1 - now], grid, first, last, window, stale, queue, generator
            )
            while first < last and old[first, HIGH] == 0 and stale[first, HIGH] == 0:
                first += 1
            while first < last and old[last - 1, HIGH] == 0 and stale[last - 1, HIGH] == 0:
                last -= 1
            status[_STEP] += 1
            status[_FIRST], status[_LAST], status[_FLAGS] = first, last, flags
            if flags & INVALID or not flags & ALIVE:
                return True
        return False

    return grow


class Cluster:
    """One lattice's memory, reused from replicate to replicate."""

    def __init__(self, problem: Problem, plan: Plan) -> None:
        self.problem, self.plan = problem, plan
        self.grid = problem.grid(plan.background, plan.tolerance)
        self.kernel, self.state = _compile_grow(problem.equations), problem.new_state()
        self.queue = new_queue(problem.equations, self.grid.columns)
        self.window = np.zeros((problem.rows, 4), np.int64)
        self.reach = np.zeros((2, problem.rows, 4), np.int64)
        self.steps = np.array([step for step, _ in plan.instants])
        self.used = np.s_[:, :]

    def grow(self, key: np.ndarray, sums: np.ndarray) -> Generator[float, None, bool]:
        """Fill ``sums`` for one replicate, and say whether it reached the edge."""
        state, reach, plan, columns = self.state, self.reach, self.plan, self.grid.columns
        row, column = self.problem.rows // 2, WIDTH + columns // 2
        block = column // WIDTH * WIDTH
        state[:, :, *self.used] = plan.background[:, None, None]
        reach[:, self.used[0]] = (_NOWHERE, 0) * 2
        state[0, :, row, column] = plan.seeded
        reach[0, row] = (max(block - WIDTH, WIDTH), min(block + 2 * WIDTH, WIDTH + columns)) * 2
        generator = streams.lane_states(key, 1, BLOCK)[0]
        status = np.array([0, 0, row, row + 1, 0, 0])
        memory = state, self.grid, self.window, reach, self.queue, generator, status
        while not self.kernel(*memory, self.steps, plan.thresholds, sums):
            yield 0
        if status[_FLAGS] & INVALID:
            fail(self.problem, state, int(status[_STEP]))
        rows = slice(status[_FIRST], status[_LAST])
        low, high = reach[:, rows, LOW].min(initial=_NOWHERE), reach[:, rows, HIGH].max(initial=0)
        self.used = rows, slice(low, high)
        return bool(status[_EDGE])
