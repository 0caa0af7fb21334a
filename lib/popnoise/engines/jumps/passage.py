"""The first moment at which a condition holds.

Counts and dichotomous noises change only between steps. Time, flows and linear tables move within
a step, where each comparison is followed along the curve that interpolates the saved paths too.

An Ornstein-Uhlenbeck noise is known only on its grid, and often crosses a level between two
points unseen. A Brownian motion seen every ``h`` passes a level as late as one seen always passes
a level ``-zeta(1/2) / sqrt(2 pi)`` standard deviations of a step further. So the noise is given
that much more reach, which leaves an error of the order of ``h``, not of its root.
"""

from __future__ import annotations

import itertools
import math
from functools import partial
from typing import Any

import sympy as sp

from ..simd.evaluate import evaluate
from ..simd.lanes import Lanes, repeat, when, where
from .step import Step

_OVERSHOOT = 1.4603545088095868 / math.sqrt(2 * math.pi)  # the numerator is -zeta(1/2)
_HALVINGS = 53


def hermite(s: Any, rise: Any, a: Any, b: Any) -> Any:
    """The change after a share ``s`` of a step, on the cubic with end slopes ``a`` and ``b``."""
    return s * (a + s * (3 * rise - 2 * a - b + s * (a + b - 2 * rise)))


def _values(step: Step, t: Lanes, x: list[Lanes]) -> dict[Any, Lanes]:
    """What a condition sees: the exact time, and the noises as results show them."""
    shown = zip((noise.symbol for noise in step.system.noises), step["noise"], strict=True)
    return step.values(t, x) | dict(shown) | {step.system.time: t}


def _at_start(step: Step) -> tuple[Lanes, list[Lanes]]:
    """Whether the target holds as the step starts, and the noises with which it does."""
    system, values = step.system, _values(step, step.t, step["x"])
    holds, seen = evaluate(system.target, values, step.t), step["noise"]
    reaches = {}
    for noise in system.watched_noises:
        if noise.kind == "ou":
            (spread,) = step.evaluate([sp.sqrt(2 * noise.resolution * noise.variance)])
            reaches[noise.symbol] = where(step.t > 0.0, _OVERSHOOT * spread, 0.0)
    for signs in itertools.product((1.0, -1.0), repeat=len(reaches)) if reaches else ():
        moved = values | {
            e: values[e] + sign * reaches[e] for e, sign in zip(reaches, signs, strict=True)
        }
        newly = evaluate(system.target, moved, step.t) & ~holds
        seen = [where(newly, moved[n.symbol], v) for n, v in zip(system.noises, seen, strict=True)]
        holds |= newly
    if system.watched_noises:  # a run's first step takes no time, and draws the noises
        holds &= step["noise_until"][0] > 0.0
    return holds, seen


class _Curve:
    """The path within one step, as a function of the share ``s`` of the step."""

    def __init__(self, before: Step, after: Step, end: Lanes) -> None:
        self.before, self.after, self.h = before, after, end - before.t

    def point(self, s: Lanes) -> list[Lanes]:
        """The time and the continuous variables."""
        after, h = self.after, self.h
        ends = after["x_reached"] or after["x"]
        rows = zip(self.before["x"], ends, after["start_slope"], after["end_slope"], strict=True)
        moved = [x + hermite(s, y - x, h * a, h * b) for x, y, a, b in rows]
        return [self.before.t + s * h, *moved]

    def at(self, s: Lanes, e: Any, known: dict[Any, Lanes] | None = None) -> Lanes:
        t, *x = self.point(s)
        return evaluate(e, _values(self.before, t, x) | (known or {}), t)

    def gap(self, s: Lanes, comparison: Any) -> Lanes:
        return self.at(s, comparison.lhs) - self.at(s, comparison.rhs)

    def side(self, s: Lanes, comparison: Any) -> Lanes:
        """A number that changes when the comparison does, or when its two sides cross."""
        if comparison.func not in (sp.Eq, sp.Ne):
            return where(self.at(s, comparison), 1.0, 0.0)
        gap = self.gap(s, comparison)
        return where(gap > 0.0, 1.0, where(gap < 0.0, -1.0, 0.0))

    def halves(self, comparison: Any) -> list[tuple[Lanes, Lanes]]:
        """The step, cut where the comparison's gap turns, so that a graze is not missed."""
        zero, half, one = (self.h.like(s) for s in (0.0, 0.5, 1.0))
        a, m, b = (self.gap(s, comparison) for s in (zero, half, one))
        turn = 0.5 + 0.25 * (a - b) / (a + b - 2.0 * m)  # of the parabola through all three
        turn = where((turn > 0.0) & (turn < 1.0), turn, 0.5)
        return [(zero, turn), (turn, one)]

    def earlier(self, best: Lanes, comparison: Any, low: Lanes, high: Lanes) -> list[Lanes]:
        """``best``, or the share at which the comparison changes if the target holds there."""
        start = self.side(low, comparison)
        span = abs(self.gap(low, comparison) - self.gap(high, comparison))
        changes = ~self.side(high, comparison).equals(start)

        def halve(low: Lanes, high: Lanes, left: Lanes) -> tuple[Lanes, list[Lanes]]:
            middle = 0.5 * (low + high)
            same = self.side(middle, comparison).equals(start)
            return left > 1.0, [where(same, middle, low), where(same, high, middle), left - 1.0]

        _, s, _ = repeat(halve, [low, high, low.lane(0).like(_HALVINGS)])
        known = {}
        if comparison.func is sp.Eq:  # its sides meet as they cross, unless one of them leaps
            known[comparison] = abs(self.gap(s, comparison)) <= 1e-3 * span
        holds = self.at(s, self.before.system.target, known)
        return [where(changes & holds & (s < best), s, best)]


def check(before: Step, after: Step, end: Lanes) -> tuple[Lanes, Lanes]:
    """Whether the target holds as the step starts, and whether it comes to hold before ``end``.

    The rows ``passage`` of ``after``, if there are any, get the time, flows and noises then.
    """
    at_start, noises = _at_start(before)
    point, within = [before.t, *before["x"]], end < end
    if comparisons := before.system.moving_comparisons:
        curve, best = _Curve(before, after, end), end.like(math.inf)
        for comparison in comparisons:
            for low, high in curve.halves(comparison):
                changes = ~curve.side(low, comparison).equals(curve.side(high, comparison))
                search = partial(curve.earlier, best, comparison, low, high)
                (best,) = when((changes & before.active).any(), search, [best])
        within = (best <= 1.0) & ~at_start
        point = [where(within, a, b) for a, b in zip(curve.point(best), point, strict=True)]
    if after["passage"]:
        after["passage"] = [*point, *noises]
    return at_start, within
