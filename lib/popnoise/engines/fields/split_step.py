r"""The first-order split step, which the schemes ``"exact"`` and ``"clipped"`` use.

The method is that of Dornic, Chaté and Muñoz, Phys. Rev. Lett. 94, 100601 (2005). At one site,
with its neighbours and the other fields frozen over a step, a field obeys

    du = (alpha + beta u - damping(u) u) dt + sqrt(variance u) dW.

Stage one samples the linear equation exactly. Stage two divides the sample by
``1 + damping * expm1(beta dt) / beta``, with the damping of the old state. At a lone site without
noise that is the logistic solution; it keeps u positive for any dt and leaves steady states where the
differential equation has them. A field declared without noise takes an Euler step.

The inflow from neighbours is frozen while the outflow decays. That slows every rate by about
(1 - exp(-z)) / z, with z the rate of leaving a site times dt, even where the noise is 0.

A sweep works through rows in three passes. The first computes coefficients and packs the sites
that can become positive into a queue, the second samples the queue in full vectors, and the third
unpacks it. Empty sites therefore cost no random numbers.
"""

from __future__ import annotations

import operator
from dataclasses import dataclass
from functools import cache, reduce
from typing import Any, NamedTuple

import numpy as np
import sympy as sp

from ..simd.evaluate import evaluate
from ..simd.lanes import Lanes, Memory, fma, kernel, lanewise, maximum, minimum, when, where
from . import sqrt_step
from .grid import AFTER, BACKGROUND, BEFORE, OUTFLOW, SELF, TOLERANCE, WIDTH, Grid, inside
from .sqrt_step import BLOCK, RESULT, clipped_block, sample_exact

#: Queued sites that trigger sampling at the end of a row.
BATCH = 512
_QUEUED = -1.0  # marks, in the new state, a site whose value is in the queue
#: Ways to step one field.
EXACT, CLIPPED, EULER = range(3)


class Terms(NamedTuple):
    """One field's reaction, as ``source + (linear + nonlinear) * u``, and its noise."""

    source: sp.Expr
    linear: sp.Expr
    nonlinear: sp.Expr
    variance: sp.Expr
    method: int


@dataclass(frozen=True)
class Equations:
    """Everything that a kernel is compiled for. Values of parameters are not among them."""

    planes: tuple[sp.Symbol, ...]  # the fields, then the nonlocal averages
    parameters: tuple[sp.Symbol, ...]
    terms: tuple[Terms, ...]


def _coefficients(equations: Equations) -> Any:
    @lanewise
    def coefficients(
        old: Memory, new: Memory, queue: Memory, grid: Any, rows: Any, column: Lanes, counts: Any
    ) -> list[Lanes]:
        _, height, stride = old.shape
        sites = [row * stride + column for row in rows]  # here, one row before, one row after
        here = [
            old.load(height * stride * f + sites[0], WIDTH) for f in range(len(equations.planes))
        ]
        values = dict(zip(equations.planes, here, strict=True))
        values |= dict(zip(equations.parameters, grid.values, strict=True))
        real, counts = inside(column, grid), list(counts)
        for f, terms in enumerate(equations.terms):
            u, plane = here[f], height * stride * f
            source, linear, variance = (
                evaluate(e, values, u) for e in (terms.source, terms.linear, terms.variance)
            )
            along = [grid.along.load(stride * (3 * f + k) + column, WIDTH) for k in range(3)]
            across = [grid.across.load((rows[0] * len(counts) + f) * 3 + k) for k in range(3)]
            alpha = fma(along[SELF] + across[SELF], u, source)
            for k, offset in ((BEFORE, -1), (AFTER, 1)):
                alpha = fma(along[k], old.load(plane + sites[0] + offset, WIDTH), alpha)
                alpha = fma(across[k], old.load(plane + sites[1 + k], WIDTH), alpha)
            beta = linear - grid.constants[f][OUTFLOW]
            if terms.method == EXACT:
                # A site that inflow is about to fill must be damped too, or it could overshoot.
                filling = {equations.planes[f]: maximum(u, 0.5 * grid.dt * alpha)}
                nonlinear = evaluate(terms.nonlinear, values | filling, u)
                live, result = (u > 0.0) | (alpha > 0.0), u.like(0.0)
                packed = [
                    u,
                    alpha,
                    beta + maximum(nonlinear, 0.0),
                    variance,
                    -minimum(nonlinear, 0.0),
                ]
            else:
                beta = beta + evaluate(terms.nonlinear, values, u)
                # Where Euler would overshoot below 0, stop at the balance of gain and loss.
                result = maximum(fma(fma(beta, u, alpha), grid.dt, u), 0.0)
                stiff = beta * grid.dt < -1.0
                (result,) = when(
                    stiff.any(),
                    lambda s=stiff, a=alpha, b=beta, r=result: [where(s, -a / b, r)],  # type: ignore[misc]
                    [result],
                )
                packed = [result, variance * u * grid.dt]
                live = packed[1] > 0.0
            valid = (source >= 0.0) & (variance >= 0.0)
            result = where(valid, result, float("nan"))
            if terms.method != EULER:
                live = live & valid & real
                result = where(live, _QUEUED, result)
                _enqueue(queue, f, counts[f], packed, live)
                counts[f] = counts[f] + live.count()
            new.store(plane + sites[0], result)
        return counts

    return coefficients


def _enqueue(queue: Memory, field: int, count: Lanes, rows: list[Lanes], live: Lanes) -> None:
    def pack() -> list[Lanes]:
        for row, value in enumerate(rows):
            queue.pack((queue.shape[1] * field + row) * queue.shape[2] + count, value, live)
        return []

    when(live.any(), pack, [])


def _collect(equations: Equations) -> Any:
    @lanewise
    def collect(
        new: Memory, queue: Memory, grid: Any, row: Lanes, column: Lanes, counts: Any, masks: Any
    ) -> tuple[list[Lanes], tuple[Lanes, Lanes], Lanes]:
        """Returns the queue positions, the updated masks, and the lanes off the background."""
        _, height, stride = new.shape
        real, counts = inside(column, grid), list(counts)
        (alive, invalid), active = masks, []
        for f, terms in enumerate(equations.terms):
            site = (height * f + row) * stride + column
            u = new.load(site, WIDTH)
            if terms.method != EULER:
                live = u.equals(_QUEUED)
                u = queue.unpack(
                    (queue.shape[1] * f + RESULT) * queue.shape[2] + counts[f], u, live
                )
                counts[f] = counts[f] + live.count()
            background = grid.constants[f][BACKGROUND]
            quiet = (abs(u - background) <= grid.constants[f][TOLERANCE]) | ~real
            u = where(quiet, background, u)
            new.store(site, u)
            active.append(~quiet)
            invalid = invalid | ~(u <= grid.limit)
        return counts, (alive | active[0], invalid), reduce(operator.or_, active).bits()

    return collect


#: Bits of the flags that a sweep returns.
ALIVE, INVALID = 2**WIDTH - 1, (2**WIDTH - 1) << WIDTH


@lanewise
def _no_lanes(any_index: Lanes) -> tuple[Lanes, Lanes]:
    none = (any_index < any_index).spread(WIDTH)
    return none, none


@lanewise
def _flags(masks: Any) -> Lanes:
    return masks[0].bits() | (masks[1].bits() << WIDTH)


@cache
def compile_sweep(equations: Equations, track: bool) -> Any:
    """The kernel that steps rows ``first`` to ``last - 1`` from ``old`` into ``new``.

    It covers columns ``window[row]``. With ``track``, it writes to ``reach[row]`` the columns that
    the result can affect in the next step.
    """
    coefficients, collect = _coefficients(equations), _collect(equations)
    methods = tuple(terms.method for terms in equations.terms)
    empty = (0,) * len(methods)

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
            for column in range(window[row, 0], window[row, 1], WIDTH):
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
                low, high = end, 0
                for column in range(window[done, 0], window[done, 1], WIDTH):
                    counts, masks, found = collect(new, queue, grid, done, column, counts, masks)
                    low = min(low, column - WIDTH * (found & 1) if found else end)
                    high = column + WIDTH + WIDTH * (found >> WIDTH - 1 & 1) if found else high
                if track:
                    reach[done, 0], reach[done, 1] = max(low, WIDTH), min(high, end)
                for f in range(len(methods)):  # ghost columns; only periodic edges weigh them
                    new[f, done, WIDTH - 1] = new[f, done, end - 1]
                    new[f, done, end] = new[f, done, WIDTH]
            start, counts = row + 1, empty
        return _flags(masks)

    return sweep


def new_queue(equations: Equations, columns: int) -> np.ndarray:
    return sqrt_step.new_queue(len(equations.terms), BATCH + columns + WIDTH)
