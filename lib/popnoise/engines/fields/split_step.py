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
"""

from __future__ import annotations

import operator
from dataclasses import dataclass
from functools import reduce
from typing import Any, NamedTuple

import sympy as sp

from ..simd.evaluate import evaluate
from ..simd.lanes import Lanes, Memory, fma, lanewise, maximum, minimum, when, where
from .grid import AFTER, BACKGROUND, BEFORE, OUTFLOW, SELF, TOLERANCE, WIDTH, inside
from .sqrt_step import RESULT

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


class _Block:
    """The terms of the equations on one vector of sites, while a kernel is being compiled."""

    def __init__(self, equations: Equations, old: Memory, grid: Any, rows: Any, column: Lanes):
        _, height, self.stride = old.shape
        self.equations, self.old, self.grid = equations, old, grid
        self.row, self.column, self.plane = rows[0], column, height * self.stride
        self.sites = [row * self.stride + column for row in rows]  # here, a row before, a row after
        self.here = [old.load(self.site(f), WIDTH) for f in range(len(equations.planes))]
        self.values = dict(zip(equations.planes, self.here, strict=True))
        self.values |= dict(zip(equations.parameters, grid.values, strict=True))

    def site(self, f: int) -> Lanes:
        return self.plane * f + self.sites[0]

    def neighbours(self, f: int, side: int) -> list[Lanes]:
        """Along the row, then across it."""
        places = self.site(f) + (-1 if side == BEFORE else 1), self.plane * f + self.sites[1 + side]
        return [self.old.load(place, WIDTH) for place in places]

    def linear_part(self, f: int) -> tuple[Lanes, Lanes, Lanes, Lanes]:
        """Alpha, beta, the variance, and the lanes where the source and the variance are valid."""
        terms, u, grid = self.equations.terms[f], self.here[f], self.grid
        source, linear, variance = (
            evaluate(e, self.values, u) for e in (terms.source, terms.linear, terms.variance)
        )
        along = [grid.along.load(self.stride * (3 * f + k) + self.column, WIDTH) for k in range(3)]
        first = (self.row * len(self.equations.terms) + f) * 3
        across = [grid.across.load(first + k) for k in range(3)]
        alpha = fma(along[SELF] + across[SELF], u, source)
        for side in (BEFORE, AFTER):
            for weights, value in zip((along, across), self.neighbours(f, side), strict=True):
                alpha = fma(weights[side], value, alpha)
        valid = (source >= 0.0) & (variance >= 0.0)
        return alpha, linear - grid.constants[f][OUTFLOW], variance, valid

    def euler(self, f: int, alpha: Lanes, beta: Lanes) -> Lanes:
        u, dt = self.here[f], self.grid.dt
        beta = beta + evaluate(self.equations.terms[f].nonlinear, self.values, u)
        result, stiff = maximum(fma(fma(beta, u, alpha), dt, u), 0.0), beta * dt < -1.0
        # Where Euler would overshoot below 0, stop at the balance of gain and loss.
        return when(stiff.any(), lambda: [where(stiff, -alpha / beta, result)], [result])[0]


def first_pass(equations: Equations) -> Any:
    @lanewise
    def coefficients(
        old: Memory, new: Memory, queue: Memory, grid: Any, rows: Any, column: Lanes, counts: Any
    ) -> list[Lanes]:
        block = _Block(equations, old, grid, rows, column)
        real, counts = inside(column, grid), list(counts)
        for f, terms in enumerate(equations.terms):
            u = block.here[f]
            alpha, beta, variance, valid = block.linear_part(f)
            if terms.method == EXACT:
                # A site that inflow is about to fill must be damped too, or it could overshoot.
                filling = {equations.planes[f]: maximum(u, 0.5 * grid.dt * alpha)}
                nonlinear = evaluate(terms.nonlinear, block.values | filling, u)
                live, result = (u > 0.0) | (alpha > 0.0), u.like(0.0)
                packed = [
                    u,
                    alpha,
                    beta + maximum(nonlinear, 0.0),
                    variance,
                    -minimum(nonlinear, 0.0),
                ]
            else:
                result = block.euler(f, alpha, beta)
                packed = [result, variance * u * grid.dt]
                live = packed[1] > 0.0
            result = where(valid, result, float("nan"))
            if terms.method != EULER:
                live = live & valid & real
                result = where(live, _QUEUED, result)
                _enqueue(queue, f, counts[f], packed, live)
                counts[f] = counts[f] + live.count()
            new.store(block.site(f), result)
        return counts

    return coefficients


def has_calm_wake(equations: Equations) -> bool:
    """Whether there are other fields, and nothing is drawn or born where the first is absent."""
    (first, *others), absent = equations.terms, {equations.planes[0]: 0}
    silent = all(t.method != EXACT and t.variance.subs(absent) == 0 for t in others)
    return bool(others) and silent and first.source.subs(absent) == 0


def wake_pass(equations: Equations) -> Any:
    @lanewise
    def wake(old: Memory, new: Memory, grid: Any, rows: Any, column: Lanes, masks: Any) -> Any:
        """The whole step of a block that the first field cannot reach, which is not even read."""
        block, real = _Block(equations, old, grid, rows, column), inside(column, grid)
        block.values[equations.planes[0]] = block.here[0].like(0.0)
        (alive, invalid), active = masks, real & False
        for f in range(1, len(equations.terms)):
            alpha, beta, _, valid = block.linear_part(f)
            u, off = _settle(where(valid, block.euler(f, alpha, beta), float("nan")), f, grid, real)
            new.store(block.site(f), u)
            active, invalid = active | off, invalid | ~(u <= grid.limit)
        return (alive, invalid), active.bits()

    return wake


def _settle(u: Lanes, f: int, grid: Any, real: Lanes) -> tuple[Lanes, Lanes]:
    """Put values that are near the background on it. Also returns the lanes that stay off it."""
    background = grid.constants[f][BACKGROUND]
    quiet = (abs(u - background) <= grid.constants[f][TOLERANCE]) | ~real
    return where(quiet, background, u), ~quiet


def _enqueue(queue: Memory, field: int, count: Lanes, rows: list[Lanes], live: Lanes) -> None:
    def pack() -> list[Lanes]:
        for row, value in enumerate(rows):
            queue.pack((queue.shape[1] * field + row) * queue.shape[2] + count, value, live)
        return []

    when(live.any(), pack, [])


def last_pass(equations: Equations) -> Any:
    @lanewise
    def collect(
        new: Memory, queue: Memory, grid: Any, row: Lanes, column: Lanes, counts: Any, masks: Any
    ) -> tuple[list[Lanes], tuple[Lanes, Lanes], Lanes, Lanes]:
        """Returns the queue positions, the masks, and the lanes of any field and of the first."""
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
            u, off = _settle(u, f, grid, real)
            new.store(site, u)
            active.append(off)
            invalid = invalid | ~(u <= grid.limit)
        found = reduce(operator.or_, active)
        return counts, (alive | active[0], invalid), found.bits(), active[0].bits()

    return collect
