r"""The noise step: :math:`du = \sqrt{v\,u}\,dW` at each site, with nothing else going on.

For constant v this is the step of :mod:`..sqrt_step` without inflow or growth, which needs no Gamma
variable. With s = v dt / 2, exponential numbers E1 and E2, and a uniform angle a, the result is 0
if c = u - s E1 <= 0, and otherwise

    c + s E2 + 2 sqrt(c s E2) cos(a).

That is the exact law. It keeps the mean, is never negative, and empties sites for good.

Where v varies with u, as for u sqrt(1 - u) or for noise proportional to u, two such draws make a
step of second order: the first with v at the start, the second with 2 v(middle) - v(start)
(Anderson and Mattingly, Commun. Math. Sci. 9, 301 (2011)). If the variance also vanishes at a
ceiling, the distance from the nearer end is what is drawn. Fields whose noise depends on each other
take turns, in an order that reads the same backwards.
"""

from __future__ import annotations

from functools import cache, partial
from typing import Any

import sympy as sp

from ....theory.stability import jacobian
from ...simd.elementary import sqrt, unit_circle
from ...simd.lanes import Lanes, Memory, fma, lanewise, maximum, minimum, repeat, when, where
from ...simd.streams import Stream
from ..grid import FLOOR, inside
from ..splitting import per_capita
from ..sqrt_step import BLOCK
from .equations import Equations, Field, surroundings, value_of

#: A varying v is drawn in steps no longer than this, over half the variance's second derivative.
#: A draw from half way to a ceiling then passes it less than once in 100,000 times.
_STIFFNESS = 0.05
_MOST_SUBSTEPS = 4096
_ROUNDING = 1e-9  # this close to a ceiling, a variance below 0 is rounding

Values = dict[sp.Symbol, Lanes]


def draw(u: Lanes, s: Lanes, stream: Stream) -> Lanes:
    centre, spread = fma(-stream.exponential(), s, u), stream.exponential() * s
    cosine, _ = unit_circle(stream.bits())
    result = fma(sqrt(abs(centre) * spread), cosine + cosine, centre + spread)
    return where(centre > 0.0, abs(result), 0.0)


@cache
def ceilings(field: Field) -> list[sp.Expr]:
    """The other densities at which the variance vanishes. Those that turn out positive count."""
    u, variance = field.symbol, field.variance
    found = []
    parts = [variance, *(a for f in variance.atoms(sp.Max, sp.Abs) for a in f.args)]
    parts += [piece.expr for f in variance.atoms(sp.Piecewise) for piece in f.args]
    for part in parts:
        for factor in sp.Mul.make_args(sp.factor(sp.nsimplify(part, rational=True))):
            base, exponent = factor.as_base_exp()
            if exponent.is_positive and base.is_polynomial(u) and sp.degree(base, u) == 1:
                root = -base.subs(u, 0) / base.diff(u)
                at_root = sp.nsimplify(variance, rational=True).subs(u, root)
                if not root.is_nonpositive and sp.simplify(at_root) == 0:
                    found.append(root)
    return list(sp.ordered(set(found)))


def _constant_step(
    v: sp.Expr, field: Field, values: Values, length: Lanes, stream: Stream
) -> tuple[Lanes, Lanes]:
    """The new density, and the lanes whose variance is no positive number."""
    u = values[field.symbol]
    s = value_of(v, values, u) * (0.5 * length)
    valid = (s >= 0.0) & (s < float("inf"))
    return draw(u, where(valid, s, 0.0), stream), ~valid & (u > 0.0)


def _varying_step(
    field: Field, values: Values, length: Lanes, stream: Stream
) -> tuple[Lanes, Lanes]:
    start = values[field.symbol]
    (bend,) = jacobian(jacobian((field.variance,), (field.symbol,)), (field.symbol,))
    top = start.like(float("inf"))
    for formula in ceilings(field):
        ceiling = value_of(formula, values, start)
        top = where((ceiling > 0.0) & (ceiling < top), ceiling, top)

    def substep(u: Lanes, left: Lanes, bad: Lanes, *state: Lanes) -> tuple[Lanes, list[Lanes]]:
        own = Stream(state)
        end = where(u > 0.5 * top, top, 0.0)
        direction = where(u < end, -1.0, 1.0)

        def v(distance: Lanes) -> Lanes:
            at = values | {field.symbol: fma(direction, distance, end)}
            return where(distance > FLOOR, value_of(field.variance, at, u) / distance, 0.0)

        distance = abs(u - end)
        first = v(distance)
        valid = (first >= 0.0) & (first < float("inf"))
        bad = where(~valid & (distance > _ROUNDING * end), 1.0, bad)
        first = where(valid, first, 0.0)
        stiffness = 0.5 * abs(value_of(bend, values | {field.symbol: u}, u))
        h = where(stiffness * left > _STIFFNESS, _STIFFNESS / stiffness, left)
        h = minimum(maximum(h, length / _MOST_SUBSTEPS), left)
        middle = draw(distance, 0.25 * h * first, own)
        second = fma(v(middle), 2.0, -first)
        distance = draw(middle, where(second > 0.0, 0.25 * h * second, 0.0), own)
        drawn = maximum(fma(direction, distance, end), 0.0)
        drawn = where(u < top, minimum(drawn, top), drawn)
        u = where(first * h > 0.0, drawn, where(valid | (bad > 0.0), u, end))
        left = where(first > 0.0, left - h, 0.0)
        return (left > 0.0).any(), [u, left, bad, *own.state]

    u, _, bad, *state = repeat(substep, [start, length.spread(BLOCK), start.like(0), *stream.state])
    stream.state = tuple(state)
    return u, bad > 0.0


def _turns(equations: Equations) -> list[tuple[Field, float]]:
    """The noisy fields in the order of their draws, each with its share of the step."""
    noisy = [field for field in equations.fields if field.variance != 0]

    def feels(a: Field, b: Field) -> bool:
        return a is not b and a.variance.has(b.symbol)

    coupled = [a for a in noisy if any(feels(a, b) or feels(b, a) for b in noisy)]
    halves = [(field, 0.5) for field in coupled[:-1]]
    whole = [(field, 1.0) for field in noisy if field not in coupled[:-1]]
    return halves + whole + halves[::-1]


def kicker(equations: Equations) -> Any:
    @lanewise
    def kick(
        new: Memory, mid: Memory, slot: Lanes, place: Any, moment: Any, generator: Memory
    ) -> Lanes:
        """The noise step at ``BLOCK`` sites, in place. Says whether a variance was invalid."""
        maps, grid, row, _, column = place
        _, height, stride = new.shape
        site, real = row * stride + column, inside(column, grid, BLOCK)
        values = surroundings(equations, maps, grid, moment, site, BLOCK)
        for i, field in enumerate(equations.fields):
            values[field.symbol] = where(real, new.load(height * stride * i + site, BLOCK), 0.0)
        for i, average in enumerate(equations.averages, len(equations.fields)):
            values[average.symbol] = mid.load((mid.shape[1] * i + slot) * stride + column, BLOCK)

        def step(field: Field, length: Lanes) -> list[Lanes]:
            stream, (v, _) = Stream.load(generator, BLOCK), per_capita(field.variance, field.symbol)
            if v.has(field.symbol):
                u, bad = _varying_step(field, values, length, stream)
            else:
                u, bad = _constant_step(v, field, values, length, stream)
            stream.store(generator)
            plane = height * stride * equations.fields.index(field)
            new.store(plane + site, where(real, u, new.load(plane + site, BLOCK)))
            return [u, bad.any()]

        invalid = never = column < column
        for field, share in _turns(equations):  # empty vectors cost no random numbers
            u = values[field.symbol]
            values[field.symbol], bad = when(
                (u > 0.0).any(), partial(step, field, share * moment.kick), [u, never]
            )
            invalid = invalid | bad
        return invalid

    return kick
