"""Solve rate equations that may be stiff, switch, or fall through hundreds of decades.

A step extrapolates the linearly implicit Euler method from 2, 3, ... substeps to infinitely many.
It needs no history, so a stop costs one step and a table of daily values is cheap. Errors are held
relative to each variable, down to the rounding of its own formula.

A step never crosses the edge of a switch (see :mod:`.switching`), but is shortened to end on it.
Where both sides push towards the edge, the solution slides along it, with the mixture of the two
sides that keeps it there. If the solution instead spirals in on an edge, crossing it ever faster, the
switch is replaced by a ramp as wide as the last swings, which are a millionth of its size.
"""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np
from numba import njit

from ..engines.simd.lanes import kernel
from .switching import ELAPSED, STATE, SURVEY, TIME

TOLERANCE = 1e-10
#: A variable that falls below this becomes 0.
SMALLEST = 1e-290
_COLUMNS = 7
_RESOLUTION = 2e-14  # of time, as a share of it
_BAND = 1e-12  # within this share of its terms, a switch is on its edge
_RAMP = 1e-6
#: Rows of ``Work.history``. A switch's largest size, its swing since it last crossed its edge, the
#: number of tiny swings in a row, the width of its ramp, and how far the ramp looks ahead.
_SIZE, _SWING, _TINY, _WIDTH, _LEAD = range(5)
#: Entries of ``Work.clock``.
NOW, STEP, SEGMENT = range(3)
_LEAN: Any = dict(_nrt=False, no_cfunc_wrapper=True, no_cpython_wrapper=True)
_part: Any = njit(error_model="numpy", **_LEAN)  # only kernels call it, so it compiles sooner


class Work(NamedTuple):
    """The state of a solution, and room for a step."""

    clock: np.ndarray
    y: np.ndarray
    lost: np.ndarray  # whether each variable has fallen below SMALLEST
    inputs: np.ndarray
    outputs: np.ndarray
    first: np.ndarray  # the outputs at the start of the step
    periodic: np.ndarray  # for each switch
    sliding: np.ndarray  # the edge along which each switch slides, or NaN
    history: np.ndarray
    reach: np.ndarray  # (2, switch): its least and greatest value at the substeps
    scale: np.ndarray  # of each variable, in the matrices
    jacobian: np.ndarray  # the last column is the derivative by time
    matrix: np.ndarray
    order: np.ndarray  # of its rows
    tableau: np.ndarray  # (column, ...): the changes over the step, then the kinks at its end
    vectors: np.ndarray


def workspace(start: np.ndarray, inputs: np.ndarray, periodic: list[bool]) -> Work:
    n, k = len(start), len(periodic)
    return Work(
        clock=np.zeros(3),
        y=np.array(start, float),
        lost=np.zeros(n, bool),
        inputs=inputs,
        outputs=np.zeros(2 * n + 3 * k),
        first=np.zeros(2 * n + 3 * k),
        periodic=np.array(periodic, bool),
        sliding=np.full(k, np.nan),
        history=np.zeros((5, k)),
        reach=np.zeros((2, k)),
        scale=np.ones(n),
        jacobian=np.zeros((n, n + 1)),
        matrix=np.zeros((n, n)),
        order=np.zeros(n, np.int64),
        tableau=np.zeros((_COLUMNS, 2 * n)),
        vectors=np.zeros((3, n)),
    )


@_part
def _speed(function: Any, w: Work, k: int, level: float) -> float:
    """Evaluate the equations with the switch ``k`` at ``level``, and return that switch's speed."""
    w.inputs[STATE + len(w.y) + k] = level
    function(w.inputs.ctypes, w.outputs.ctypes)
    return w.outputs[len(w.y) + k]


@_part
def _slopes(function: Any, w: Work) -> None:
    """Evaluate the equations, with each sliding switch at the level that holds it still."""
    for _ in range(50):
        sliding, moved = 0, 0.0
        for k in range(len(w.sliding)):
            if math.isnan(w.sliding[k]):
                continue
            low, high, before = w.sliding[k] - 1, w.sliding[k], w.inputs[STATE + len(w.y) + k]
            up, down = _speed(function, w, k, low), _speed(function, w, k, high)
            level, span = low if up <= 0 else high, up - down
            if w.history[_WIDTH, k] > 0:
                g = w.outputs[len(w.y) + len(w.sliding) + k] - high + w.history[_LEAD, k] * down
                level = min(max(high - 0.5 + g / w.history[_WIDTH, k], low), high)
            elif up > 0 > down:
                for _ in range(50):  # false position; exact at once unless the level is squared
                    level = low + (high - low) * up / (up - down)
                    speed = _speed(function, w, k, level)
                    if not abs(speed) > 1e-14 * span:
                        break
                    if speed > 0:
                        low, up, down = level, speed, down / 2
                    else:
                        high, down, up = level, speed, up / 2
            w.inputs[STATE + len(w.y) + k] = level
            sliding, moved = sliding + 1, moved + abs(level - before)
        if sliding < 2 or moved < 1e-14:
            break
    function(w.inputs.ctypes, w.outputs.ctypes)


@_part
def _place(
    inputs: np.ndarray, y: np.ndarray, t: float, begin: float, end: float, change: np.ndarray
) -> None:
    """Set the inputs. The time stays inside its segment, whose ends are known only to rounding."""
    margin = min(_RESOLUTION * end, (end - begin) / 2)
    inputs[TIME] = max(min(t, end - margin), begin + min(margin, _RESOLUTION * begin + 1e-300))
    inputs[ELAPSED] = t - begin
    for i in range(len(y)):
        inputs[STATE + i] = y[i] + change[i]


@_part
def _chatters(history: np.ndarray, size: float, speed: float) -> bool:
    """Record that a switch has crossed its edge, and give it a ramp after many tiny swings."""
    width = _RAMP * max(size, 0.01 * history[_SIZE])  # a threshold at 0 has no size of its own
    history[_TINY] = history[_TINY] + 1 if history[_SWING] < width else 0
    history[_SWING] = 0
    if history[_TINY] > 100:
        history[_WIDTH], history[_LEAD] = width, 2 * width / abs(speed)  # which damps the swings
    return history[_WIDTH] > 0


@_part
def _choose_sides(function: Any, w: Work, resolution: float) -> None:
    """Set each switch's level for the coming step, and fill ``w.first``."""
    n, count = len(w.y), len(w.sliding)
    w.inputs[SURVEY] = 1
    _slopes(function, w)
    for k in range(count):
        if w.history[_WIDTH, k] > 0:
            continue
        g, size = w.outputs[n + count + k], w.outputs[2 * (n + count) + k]
        edge, band = np.rint(g) if w.periodic[k] else 0.0, _BAND * size
        w.history[_SIZE, k] = max(w.history[_SIZE, k], size)
        w.history[_SWING, k] = max(w.history[_SWING, k], abs(g - edge))
        level, before = edge if g > edge else edge - 1, w.inputs[STATE + n + k]
        slid, w.sliding[k] = not math.isnan(w.sliding[k]), np.nan
        near = abs(g - edge) <= 100 * (band + resolution * abs(w.outputs[n + k]))
        if near or slid or level != before:
            up, down = _speed(function, w, k, edge - 1), _speed(function, w, k, edge)
            if not math.isfinite(up + down):  # one side is undefined here
                level = np.nan
            elif abs(g - edge) <= 2 * (band + resolution * (abs(up) + abs(down))):
                if up >= 0 >= down and up > down:
                    w.sliding[k] = edge
                elif up * down > 0:
                    level = edge if up > 0 else edge - 1
                    if (
                        level != before
                        and not w.periodic[k]
                        and _chatters(w.history[:, k], size, up)
                    ):
                        w.sliding[k] = edge
                elif g == edge:
                    level = np.nan
            w.inputs[STATE + n + k] = level
            _slopes(function, w)
    w.inputs[SURVEY] = 0
    for i in range(len(w.first)):
        w.first[i] = w.outputs[i]


@_part
def _differentiate(function: Any, w: Work, t: float, h: float, begin: float, end: float) -> None:
    """The Jacobian by differences, in units that make a rare variable as precise as a common one."""
    n, shift = len(w.y), w.vectors[0]
    for i in range(n):
        w.scale[i] = abs(w.y[i]) if w.y[i] != 0 else abs(h * w.first[i])
    for j in range(n + 1):
        delta = 1e-8 * w.scale[j] if j < n else min(1e-8 * (t + h), 1e-3 * h)
        for i in range(n):
            shift[i] = delta if i == j else 0.0
        _place(w.inputs, w.y, t if j < n else t + delta, begin, end, shift)
        _slopes(function, w)
        for i in range(n):
            slope = (w.outputs[i] - w.first[i]) / delta
            w.jacobian[i, j] = slope if math.isfinite(slope) else 0.0
    for i in range(n):
        w.scale[i] = abs(w.y[i]) + abs(h * w.first[i]) / (1 + abs(h * w.jacobian[i, i])) + SMALLEST


@_part
def _factor(w: Work, h: float) -> None:
    """Gaussian elimination of 1 - h J, with pivots chosen in the units of ``w.scale``."""
    n, a = len(w.y), w.matrix
    for i in range(n):
        w.order[i] = i
        for j in range(n):
            a[i, j] = (i == j) - h * w.jacobian[i, j]
    for p in range(n):
        best = p
        for i in range(p + 1, n):
            if abs(a[i, p]) / w.scale[w.order[i]] > abs(a[best, p]) / w.scale[w.order[best]]:
                best = i
        w.order[p], w.order[best] = w.order[best], w.order[p]
        for j in range(n):
            a[p, j], a[best, j] = a[best, j], a[p, j]
        for i in range(p + 1, n):
            if a[i, p] != 0:
                a[i, p] = factor = a[i, p] / a[p, p]
                for j in range(p + 1, n):
                    a[i, j] -= factor * a[p, j]


@_part
def _substep(factors: Any, slopes: np.ndarray, h: float, result: np.ndarray) -> None:
    n, (a, order, jacobian) = len(result), factors
    for i in range(n):
        total = h * (slopes[order[i]] + h * jacobian[order[i], n])
        for j in range(i):
            total -= a[i, j] * result[j]
        result[i] = total
    for i in range(n - 1, -1, -1):
        total = result[i]
        for j in range(i + 1, n):
            total -= a[i, j] * result[j]
        result[i] = total / a[i, i]


@_part
def _try(function: Any, w: Work, t: float, h: float, begin: float, end: float) -> float:
    """Put the change over a step in ``w.tableau[0]``. Returns the factor for the next step, negated
    if this one is not accurate enough."""
    n, change, last, beyond = len(w.y), w.vectors[0], w.vectors[1], w.vectors[2]
    count, tolerance = len(w.sliding), TOLERANCE
    factors = w.matrix, w.order, w.jacobian  # passing all of w would cost more than a substep
    for k in range(count):
        w.reach[0, k] = w.reach[1, k] = w.first[n + count + k]
        if w.history[_WIDTH, k] > 0:  # a ramp magnifies rounding
            tolerance = _RAMP / 10
    for column in range(_COLUMNS):
        parts = column + 2
        _factor(w, h / parts)
        for i in range(n):
            change[i] = 0.0
        for part in range(parts):
            _substep(factors, w.outputs if part else w.first, h / parts, last)
            for i in range(n):
                change[i] += last[i]
            _place(w.inputs, w.y, t + h * (part + 1) / parts, begin, end, change)
            if count:
                _slopes(function, w)
            else:
                function(w.inputs.ctypes, w.outputs.ctypes)
            for k in range(count):
                g = w.outputs[n + count + k]
                w.reach[0, k], w.reach[1, k] = min(w.reach[0, k], g), max(w.reach[1, k], g)
        _substep(factors, w.outputs, h / parts, beyond)
        for i in range(n):  # the second tends to 0, unless a kink hides in the last substep
            w.tableau[column, i], w.tableau[column, n + i] = (
                change[i],
                (beyond[i] - last[i]) * parts,
            )
        for c in range(column - 1, -1, -1):
            for i in range(2 * n):
                gain = (w.tableau[c + 1, i] - w.tableau[c, i]) * (c + 2) / (column - c)
                w.tableau[c, i] = w.tableau[c + 1, i] + gain
        error = 0.0
        for i in range(n):
            best = w.tableau[0, i]
            allowed = tolerance * (abs(w.y[i] + best) + 0.1 * abs(w.y[i])) + SMALLEST
            allowed += 1e-13 * w.first[n + 2 * count + i] * h / (1 + abs(h * w.jacobian[i, i]))
            allowed += _RESOLUTION * t * abs(best) / h
            doubt = abs(best - w.tableau[min(column, 1), i]) + abs(w.tableau[0, n + i]) / 200
            if not math.isfinite(doubt):
                return -0.25
            error = max(error, doubt / allowed)
        factor = 0.85 * error ** (-1 / (column + 1))
        if column >= 2 and error <= 1:
            return min(4.0, max(factor, 1.5) if column < _COLUMNS - 1 else factor)
    return -max(factor, 0.1)


@_part
def _share_before_an_edge(w: Work, h: float, resolution: float) -> float:
    """1 if no switch has passed an edge within the step, else the share of it to try instead."""
    n, count, share = len(w.y), len(w.sliding), 1.0
    for k in range(count):
        level = w.inputs[STATE + n + k]
        if math.isnan(level) or not math.isnan(w.sliding[k]):
            continue
        g0, g1 = w.first[n + count + k], w.outputs[n + count + k]
        rise, speed0, speed1 = g1 - g0, w.first[n + k], w.outputs[n + k]
        band = _BAND * w.first[2 * (n + count) + k] + resolution * abs(speed0)
        low = level if w.periodic[k] or level == 0 else -np.inf
        high = level + 1 if w.periodic[k] or level < 0 else np.inf
        bulge = max(abs(h * speed0 - rise), abs(h * speed1 - rise)) / 4
        bulge = max(bulge, min(g0, g1) - w.reach[0, k], w.reach[1, k] - max(g0, g1))
        room = max(min(min(g0, g1) - low, high - max(g0, g1)), 0)
        if g1 < min(low, g0) - band or g1 > max(high, g0) + band:
            gap = (low if rise < 0 else high) - g0
            tangent, chord = gap / (h * speed0), gap / rise
            guess = tangent if 0 < tangent < 0.999 else chord
            share = min(share, guess if 0 < guess < 1 and abs(gap) > band else 0.5)
        elif bulge > (room + abs(rise)) / 4 + band:
            share = min(share, 0.5)  # too curved to tell where it has been
        elif speed0 * speed1 < 0 and h * min(abs(speed0), abs(speed1)) > room + band:
            share = min(share, 0.5)  # it has turned, and may have been there and back
    return share


@kernel
def advance(
    function: Any, w: Work, ends: np.ndarray, lines: np.ndarray, path: np.ndarray, steps: int
) -> bool:
    """Take up to ``steps`` steps, and put the state at each of ``ends[1:]`` in a row of ``path``.

    ``lines`` holds the series for each segment. Returns whether the equations have stayed finite.
    """
    n, change = len(w.y), w.tableau[0]
    for _ in range(steps):
        t, segment = w.clock[NOW], int(w.clock[SEGMENT])
        if segment + 1 == len(ends):
            break
        begin, end, resolution = ends[segment], ends[segment + 1], _RESOLUTION * t + 1e-300
        for i in range(lines.shape[1]):
            w.inputs[STATE + n + len(w.sliding) + i] = lines[segment, i]
        for i in range(n):
            change[i] = 0.0
        _place(w.inputs, w.y, t, begin, end, change)
        _choose_sides(function, w, resolution)
        wanted = max(w.clock[STEP], resolution)
        h = end - t if 1.05 * wanted > end - t else wanted
        _differentiate(function, w, t, h, begin, end)
        while True:
            factor = _try(function, w, t, h, begin, end)
            share = -factor
            if factor > 0:
                _place(w.inputs, w.y, t + h, begin, end, change)
                _slopes(function, w)
                share = _share_before_an_edge(w, h, resolution)
                for i in range(n):
                    if not math.isfinite(w.outputs[i]):
                        share = 0.5
                if share == 1 or h <= resolution:
                    break
            elif h <= resolution:
                if factor == -0.25:
                    return False
                break
            else:
                wanted = h * share
            h = max(h * share, resolution)
        w.clock[STEP] = h * abs(factor) if h >= wanted else max(0.7 * wanted, h * factor)
        for i in range(n):
            if 1e-3 / resolution < w.first[i] / w.y[i] < w.jacobian[i, i]:
                return False  # it grows faster than time can tell
            before = abs(w.y[i]) if (w.y[i] > 0) != (w.first[i] > 0) else 0.0  # if it is falling
            w.y[i] += change[i]
            if abs(w.y[i]) < min(before, SMALLEST):
                w.y[i], w.lost[i] = 0.0, True
            elif abs(w.y[i]) < min(before, 8 * resolution * abs(change[i]) / h):
                w.y[i] = 0.0  # it ends in finite time, and that time has come
        w.clock[NOW] = t + h
        if h == end - t or t + h >= end:
            w.clock[NOW], w.clock[SEGMENT] = end, segment + 1
            for i in range(n):
                path[segment + 1, i] = w.y[i]
    return True
