"""The kernels that carry a phase over the lattice, and one phase after another.

Both stages of Heun's method and the noise go over a row while it is in the cache, so a phase reads
one time level and writes the other once. Only three rows of the first stage exist at a time, unless
there are nonlocal terms, whose FFT needs them all.

The rows are cut into bands, each with its own random stream and tally. Threads claim bands from a
shared counter, and whichever finishes a phase reviews it and opens the next.
"""

from __future__ import annotations

from functools import cache
from typing import Any, NamedTuple

import numpy as np

from ...simd import atomics
from ...simd.lanes import Lanes, Memory, kernel, lanewise
from ..grid import BACKGROUND, WIDTH, Grid
from ..sqrt_step import BLOCK
from . import branching, heun
from .clock import BAD_VARIANCE, BOTTOM, LEFT, PER_FIELD, RIGHT, RUNNING, SHARED, TOP, WRONG
from .clock import plan as plan_phase
from .clock import review as review_phase
from .equations import Equations, Moment
from .heun import row_weights

#: Items of the shared counters, a cache line apart: bands claimed, finished and open to claim.
CLAIMED, FINISHED, OPENED, CLOSED = 0, 8, 16, 24
#: Sites that may still be stepped in this call, the stages that a phase is to run, and whether a
#: cluster has touched the edge.
BUDGET, STAGES, TOUCHED = 32, 33, 34
PREDICT, CORRECT = 1, 2
#: Rows of ``boxes`` are the two time levels, and then the box that a phase covers.
WINDOW = 2
NOWHERE = 2**40


class Work(NamedTuple):
    """The memory of one lattice."""

    state: np.ndarray  # (level, plane, row, padded column)
    maps: np.ndarray  # (map, row, padded column)
    generators: np.ndarray  # (band, word, lane)
    tallies: np.ndarray  # (band, row, lane)
    reports: np.ndarray  # (band, TOP..BAD_VARIANCE)
    boxes: np.ndarray  # (level or WINDOW, TOP..RIGHT); outside its box, a level is background
    scales: np.ndarray  # (field,)
    clocks: np.ndarray  # one CLOCK
    shared: np.ndarray


@kernel
def _touches_edge(rho: np.ndarray, box: np.ndarray, columns: int, level: float) -> bool:
    for row in range(box[TOP], box[BOTTOM]):
        if rho[row, WIDTH] > level or rho[row, WIDTH + columns - 1] > level:
            return True
        if len(rho) > 1 and (row == 0 or row == len(rho) - 1):
            for column in range(box[LEFT], box[RIGHT]):
                if rho[row, column] > level:
                    return True
    return False


@kernel
def open_phase(work: Work, edges: np.ndarray, columns: int, track: bool) -> bool:
    """Plan the next phase and its window, unless the run should pause."""
    c, window = work.clocks[0], work.boxes[WINDOW]
    if c.status != RUNNING or work.shared[BUDGET] <= 0 or not plan_phase(work.clocks, edges):
        return False
    if track:  # a phase reaches two sites further, and must overwrite what the other level holds
        now, stale = work.boxes[c.level], work.boxes[1 - c.level]
        window[TOP] = max(min(now[TOP] - 2, stale[TOP]), 0)
        window[BOTTOM] = min(max(now[BOTTOM] + 2, stale[BOTTOM]), work.state.shape[2])
        window[LEFT] = max(min(now[LEFT] - 2, stale[LEFT]) // WIDTH * WIDTH, WIDTH)
        window[RIGHT] = min(max(now[RIGHT] + 2, stale[RIGHT]), WIDTH + columns)
    rows, width = max(window[BOTTOM] - window[TOP], 0), max(window[RIGHT] - window[LEFT], 0)
    work.shared[BUDGET] -= (rows + 2) * (width + 4 * WIDTH)
    return True


@kernel
def _close_phase(work: Work, columns: int, track: bool) -> None:
    c = work.clocks[0]
    box = work.boxes[1 - c.level]
    if track:
        for side in range(4):
            box[side] = work.reports[0, side]
    accepted = review_phase(work.clocks, work.tallies, work.reports, work.scales)
    if track and accepted and c.rest == 0:
        near = box[LEFT] == WIDTH or box[RIGHT] == WIDTH + columns
        if near or (
            work.state.shape[2] > 1 and (box[TOP] == 0 or box[BOTTOM] == work.state.shape[2])
        ):
            work.shared[TOUCHED] |= _touches_edge(work.state[c.level, 0], box, columns, c.touch)
        if c.extinction < np.inf:
            work.shared[BUDGET] = 0


def _compile_sweep(equations: Equations, track: bool) -> Any:
    predict, correct = heun.predictor(equations), heun.corrector(equations)
    kick, fields = branching.kicker(equations), len(equations.fields)
    noisy = any(field.variance != 0 for field in equations.fields)

    @lanewise
    def moment_of(length: Lanes, kick: Lanes, time: Lanes, scales: Memory, noises: Memory) -> Any:
        drivers = [time, *(noises.load(i) for i in range(len(equations.drivers) - 1))]
        return Moment(length, kick, [scales.load(f) for f in range(fields)], drivers)

    @lanewise
    def load(tally: Memory) -> list[Lanes]:
        return [tally.load(WIDTH * row, WIDTH) for row in range(SHARED + PER_FIELD * fields)]

    @lanewise
    def store(tally: Memory, rows: Any) -> None:
        for row, value in enumerate(rows):
            tally.store(WIDTH * row, value)

    @kernel
    def sweep(work: Work, mid: np.ndarray, grid: Grid, noises: np.ndarray, band: int) -> None:
        c, window, stages = work.clocks[0], work.boxes[WINDOW], work.shared[STAGES]
        old, new = work.state[c.level], work.state[1 - c.level]
        tally, report = work.tallies[band], work.reports[band]
        height, slots, end = old.shape[1], mid.shape[1], WIDTH + grid.columns
        span, bands = max(window[BOTTOM] - window[TOP], 0), len(work.generators)
        first, last = window[TOP] + span * band // bands, window[TOP] + span * (band + 1) // bands
        left, right = window[LEFT], window[RIGHT]
        beyond = min(-(-right // WIDTH) * WIDTH, end)
        moment = moment_of(c.length, c.kick, c.middle, work.scales, noises)
        at_kick = moment_of(c.length, c.kick, c.middle + c.length / 2, work.scales, noises)
        if stages & PREDICT:
            for row in range(len(tally)):
                for lane in range(WIDTH):
                    tally[row, lane] = 0.0
        top, bottom, low, high, invalid = NOWHERE, -NOWHERE, NOWHERE, -NOWHERE, False
        reach = 1 if height > 1 else 0  # the second stage needs the first in these rows around it
        slot = before = earlier = 0
        for ahead in range(first - reach, last + reach if span and left < right else first - reach):
            if stages & PREDICT:
                row = height - 1 if ahead < 0 else 0 if ahead == height else ahead
                rows = (row, row - 1 if row else height - 1, row + 1 if row + 1 < height else 0)
                wrong, across = load(tally)[WRONG], row_weights(grid, row)
                for column in range(left, right, WIDTH):
                    place = work.maps, grid, row, across, column
                    wrong = predict(old, mid, rows, slot, place, moment, wrong)
                store(tally, (wrong,))
                for f in range(fields):  # ghost columns; only periodic edges weigh the outermost
                    background = grid.constants[f][BACKGROUND]
                    mid[f, slot, left - 1] = background if track else mid[f, slot, end - 1]
                    mid[f, slot, beyond] = background if track else mid[f, slot, WIDTH]
            row = ahead - reach
            if stages & CORRECT and row >= first:
                around, sums, across = (before, earlier, slot), load(tally), row_weights(grid, row)
                for column in range(left, right, WIDTH):
                    place = work.maps, grid, row, across, column
                    sums, active = correct(old, mid, new, around, place, moment, sums)
                    if track and active:
                        top, bottom = min(top, row), row + 1
                        low, high = min(low, column), max(high, min(column + WIDTH, end))
                store(tally, sums)
                if noisy and c.kick > 0:
                    for column in range(left, right, BLOCK):
                        place = work.maps, grid, row, across, column
                        invalid |= kick(new, mid, before, place, at_kick, work.generators[band])
                if not track:
                    for f in range(fields):
                        new[f, row, WIDTH - 1] = new[f, row, end - 1]
                        new[f, row, end] = new[f, row, WIDTH]
            earlier, before, slot = before, slot, slot + 1 if slot + 1 < slots else 0
        report[TOP], report[BOTTOM], report[LEFT], report[RIGHT] = top, bottom, low, high
        report[BAD_VARIANCE] = invalid

    return sweep


@cache
def compile_advance(equations: Equations, track: bool) -> Any:
    """The kernel that each thread runs once a phase is open. It ends by setting ``CLOSED``.

    With ``track``, a phase covers only the box that differs from the background.
    """
    sweep, nonlocal_terms = _compile_sweep(equations, track), bool(equations.averages)

    @kernel
    def advance(
        work: Work, mid: np.ndarray, grid: Grid, edges: np.ndarray, noises: np.ndarray
    ) -> None:
        shared, bands, patience = work.shared, len(work.generators), 0
        while patience < 20_000:  # then another thread is descheduled: let Python yield the core
            ticket, opened = atomics.read(shared, CLAIMED), atomics.read(shared, OPENED)
            if ticket >= opened:
                if atomics.read(shared, CLOSED):
                    return
                patience += 1
            elif atomics.claim(shared, CLAIMED, ticket):
                sweep(work, mid, grid, noises[work.clocks[0].edge], ticket % bands)
                patience = 0
                if atomics.add(shared, FINISHED, 1) + 1 == opened:
                    if shared[STAGES] & CORRECT:
                        _close_phase(work, grid.columns, track)
                    if not nonlocal_terms and open_phase(work, edges, grid.columns, track):
                        atomics.add(shared, OPENED, bands)
                    else:
                        atomics.add(shared, CLOSED, 1)

    return advance
