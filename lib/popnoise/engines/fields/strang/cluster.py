"""A cluster under the second-order scheme. A step covers the box that is off the background."""

from __future__ import annotations

from collections.abc import Generator

import numpy as np

from ..grid import WIDTH, Problem
from ..spreading import Plan
from .run import Run
from .sweep import TOUCHED


class Cluster:
    """One lattice's memory, reused from replicate to replicate."""

    def __init__(self, problem: Problem, plan: Plan) -> None:
        self.problem, self.plan = problem, plan
        self.run = Run(problem, background=plan.background, tolerance=plan.tolerance)
        self.centre = problem.rows // 2, WIDTH + problem.shape[-1] // 2

    def _start(self, key: np.ndarray) -> None:
        work, plan, (row, column) = self.run.work, self.plan, self.centre
        self.run.clear()
        work.boxes[0], peaks = (row, row + 1, column // WIDTH * WIDTH, column + 1), plan.background
        if plan.surroundings is not None:
            self.problem.sites(work.state[0])[...] = plan.surroundings
            work.boxes[0] = 0, self.problem.rows, WIDTH, WIDTH + self.problem.shape[-1]
            peaks = plan.surroundings.reshape(len(peaks), -1).max(1)
        work.state[0, :, row, column] = plan.seeded
        self.run.begin(np.maximum(peaks, plan.seeded), key)
        # An edge that sees far less than the threshold cannot change what is occupied.
        self.run.clock["touch"] = 1e-3 * plan.thresholds.min(initial=np.inf)

    def _measure(self, sums: np.ndarray) -> None:
        work, level = self.run.work, self.run.clock["level"]
        top, bottom, left, right = work.boxes[level]
        occupied = (
            work.state[level, 0, top:bottom, left:right] > self.plan.thresholds[:, None, None]
        )
        by_row, by_column = occupied.sum(2), occupied.sum(1)
        dy, dx = np.arange(top, bottom) - self.centre[0], np.arange(left, right) - self.centre[1]
        sums[:, 0], sums[:, 1] = by_row.sum(1), by_row @ dy**2 + by_column @ dx**2

    def grow(self, key: np.ndarray, sums: np.ndarray) -> Generator[float, None, bool]:
        """Fill ``sums`` for one replicate, and say whether it reached the edge."""
        run, touched = self.run, False
        self._start(key)
        for instant, out in zip(self.plan.instants, sums, strict=True):
            for _ in run.advance(*instant, None):
                yield 0
            with run.at(*instant, None) as now:
                touched |= bool(run.work.shared[TOUCHED])
                if now.extinction == np.inf:
                    self._measure(out)
            if run.is_over:
                break
        return touched
