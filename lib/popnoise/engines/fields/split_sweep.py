"""The kernel that carries the first-order step over rows of the lattice.

A sweep works through rows in three passes. The first computes coefficients and packs the sites
that can become positive into a queue, the second samples the queue in full vectors, and the third
unpacks it. Empty sites therefore cost no random numbers.
"""

from __future__ import annotations

from functools import cache
from typing import Any

import numpy as np

from ..simd.lanes import Lanes, kernel, lanewise
from . import sqrt_step
from .grid import WIDTH, Grid
from .split_step import CLIPPED, EXACT, Equations, first_pass, has_calm_wake, last_pass, wake_pass
from .sqrt_step import BLOCK, clipped_block, sample_exact

#: Queued sites that trigger sampling at the end of a row.
BATCH = 512
#: A row's range of columns, for all fields and then for the first one alone.
LOW, HIGH, OWN_LOW, OWN_HIGH = range(4)
#: Bits of the flags that a sweep returns.
ALIVE, INVALID = 2**WIDTH - 1, (2**WIDTH - 1) << WIDTH


@lanewise
def _no_lanes(any_index: Lanes) -> tuple[Lanes, Lanes]:
    none = (any_index < any_index).spread(WIDTH)
    return none, none


@lanewise
def _flags(masks: Any) -> Lanes:
    return masks[0].bits() | (masks[1].bits() << WIDTH)


@kernel
def _widen(low: int, high: int, column: int, found: int) -> tuple[int, int]:
    """The columns that a row can affect, with those of a block whose lanes ``found`` are active."""
    if found:
        low = min(low, column - WIDTH * (found & 1))
        high = max(high, column + WIDTH + WIDTH * (found >> WIDTH - 1 & 1))
    return low, high


@cache
def compile_sweep(equations: Equations, track: bool) -> Any:
    """The kernel that steps rows ``first`` to ``last - 1`` from ``old`` into ``new``.

    It covers columns ``window[row]``. With ``track``, it writes to ``reach[row]`` the columns that
    the result can affect in the next step.
    """
    coefficients, collect = first_pass(equations), last_pass(equations)
    methods = tuple(terms.method for terms in equations.terms)
    empty = (0,) * len(methods)
    # Most of a cluster's area is its wake, where only the other fields relax.
    shortcut = track and has_calm_wake(equations)
    wake, core = wake_pass(equations), OWN_LOW if shortcut else LOW

    @kernel
    def sweep(
        old: np.ndarray,
        new: np.ndarray,
        grid: Grid,
        first: int,
        last: int,
        window: np.ndarray,
        reach: np.ndarray,
        queue: np.ndarray,
        generator: np.ndarray,
    ) -> int:
        height, end = old.shape[1], grid.columns + WIDTH
        masks, start, counts = _no_lanes(first), first, empty
        for row in range(first, last):
            rows = (row, row - 1 if row else height - 1, row + 1 if row + 1 < height else 0)
            left, right = window[row, LOW], window[row, HIGH]
            if shortcut:
                low, high = end, 0
                inner = min(window[row, OWN_LOW], right)
                outer = max(window[row, OWN_HIGH], inner)
                for since, until in ((left, inner), (outer, right)):
                    for column in range(since, until, WIDTH):
                        masks, found = wake(old, new, grid, rows, column, masks)
                        low, high = _widen(low, high, column, found)
                reach[row, LOW], reach[row, HIGH], left, right = low, high, inner, outer
            for column in range(left, right, WIDTH):
                counts = coefficients(old, new, queue, grid, rows, column, counts)
            queued = 0
            for count in counts:
                queued = max(queued, count)
            if row + 1 < last and queued < BATCH:
                continue
            for f in range(len(methods)):
                if methods[f] == EXACT:
                    sample_exact(queue[f], counts[f], grid.dt, generator)
                elif methods[f] == CLIPPED:
                    for i in range(0, counts[f], BLOCK):
                        clipped_block(queue[f], i, generator)
            counts = empty
            for done in range(start, row + 1):
                low, high = (reach[done, LOW], reach[done, HIGH]) if shortcut else (end, 0)
                inner, outer = end, 0
                for column in range(window[done, core], window[done, core + 1], WIDTH):
                    counts, masks, found, own = collect(
                        new, queue, grid, done, column, counts, masks
                    )
                    low, high = _widen(low, high, column, found)
                    inner, outer = _widen(inner, outer, column, own)
                if track:
                    reach[done, LOW], reach[done, HIGH] = max(low, WIDTH), min(high, end)
                if shortcut:
                    reach[done, OWN_LOW], reach[done, OWN_HIGH] = max(inner, WIDTH), min(outer, end)
                for f in range(len(methods)):  # ghost columns; only periodic edges weigh them
                    new[f, done, WIDTH - 1] = new[f, done, end - 1]
                    new[f, done, end] = new[f, done, WIDTH]
            start, counts = row + 1, empty
        return _flags(masks)

    return sweep


def new_queue(equations: Equations, columns: int) -> np.ndarray:
    return sqrt_step.new_queue(len(equations.terms), BATCH + columns + WIDTH)
