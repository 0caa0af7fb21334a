"""Adaptive integration of the flows together with the hazard, the integral of the total rate.

Use it whenever rates change between jumps; it needs no tuning. An event is due when the hazard
has used up an exponential clock. Each step aims at that moment with the present rate, which is
Newton's method for the event time, and a step that overshoots is retried shorter.

When events are frequent the steps are tiny, and Heun's second-order rule already agrees with
Euler's to the tolerance. Only otherwise is the fifth-order pair of Dormand and Prince, J. Comput.
Appl. Math. 6, 19 (1980), evaluated.
"""

from __future__ import annotations

import operator
from collections.abc import Sequence
from functools import reduce

import scipy

from ..simd.elementary import sqrt
from ..simd.lanes import Lanes, fma, maximum, minimum, when, where
from . import environment
from .rounding import SMALL_VALUE, TOLERANCE
from .step import Step, judged

#: A rate this little below 0 is the integrator's rounding, and counts as 0.
RATE_SLACK = 1e-9


def _combine(start: Lanes, h: Lanes, weights: Sequence[float], slopes: Sequence[Lanes]) -> Lanes:
    terms = [float(w) * k for w, k in zip(weights, slopes, strict=False) if w]
    return fma(h, reduce(operator.add, terms), start)


def advance(step: Step) -> Lanes:
    system, t, x = step.system, step.t, step["x"]
    (clock,), (stride, cap), size = step["clocks"], step["step"], len(x) + 1
    start, zero = [*x, t.like(0.0)], t.like(0.0)
    allowed = [TOLERANCE * (abs(value) + SMALL_VALUE) for value in x] + [t.like(TOLERANCE)]

    def derivatives(time: Lanes, y: Sequence[Lanes], mend: bool = True) -> tuple[list[Lanes], ...]:
        values = step.evaluate((*system.flows, *system.rates), time, y[:-1], mend)
        rates = [maximum(rate, 0.0) for rate in values[len(x) :]]
        return [*values[: len(x)], reduce(operator.add, rates)], rates

    # A doubtful value makes the step not easy. The fifth-order pair then mends it, or reports it.
    _, doubtful = judged(step.evaluate(system.rates, mend=False), RATE_SLACK)
    first, _ = derivatives(t, start, mend=False)
    until = environment.next_change(step)
    shortest = fma(t, 1e-15, 1e-30)
    h = minimum(minimum(minimum(stride, cap), until - t), clock / abs(first[-1]))
    end = where(h >= until - t, until, t + h)

    euler = [fma(h, k, y) for k, y in zip(first, start, strict=True)]
    second, rates = derivatives(end, euler, mend=False)
    gaps = [0.5 * h * (b - a) for a, b in zip(first, second, strict=True)]
    heun = [fma(h, k, y) + gap for k, y, gap in zip(first, start, gaps, strict=True)]
    easy = reduce(
        operator.and_, [abs(g) <= a for g, a in zip(gaps, allowed, strict=True)], ~doubtful
    )
    simple = [*first[:-1], *heun, *second, *rates, zero, t.like(5.0)]
    unmarked = [step.bad_rate, step.rate_at_fault]

    def dormand_prince() -> list[Lanes]:
        step.checked_rates(RATE_SLACK)
        stages = [derivatives(t, start)[0]]
        for weights, fraction in zip(
            [*scipy.integrate.RK45.A[1:], scipy.integrate.RK45.B],
            [*scipy.integrate.RK45.C[1:], 1.0],
            strict=True,
        ):
            y = [_combine(start[i], h, weights, [k[i] for k in stages]) for i in range(size)]
            slopes, last_rates = derivatives(fma(h, float(fraction), t), y)
            stages.append(slopes)
        error = zero
        for i in range(size):
            error = (
                error
                + abs(_combine(zero, h, scipy.integrate.RK45.E, [k[i] for k in stages]))
                / allowed[i]
            )
        error = where(error < float("inf"), error, float("inf"))
        factor = minimum(maximum(0.8 / sqrt(sqrt(error)), 0.1), 5.0)
        precise = [*stages[0][:-1], *y, *slopes, *last_rates, error, factor]
        merged = [where(easy, a, b) for a, b in zip(simple, precise, strict=True)]
        return [step.bad_rate, step.rate_at_fault, *merged]

    step.bad_rate, step.rate_at_fault, *values, error, factor = when(
        (~easy & step.active).any(), dormand_prince, unmarked + simple
    )
    step["start_slope"], values = values[: len(x)], values[len(x) :]
    y, slopes, rates = values[:size], values[size : 2 * size], values[2 * size :]
    stuck = h <= shortest  # as at a discontinuity: step over it
    step.bad_flow = stuck & ~(error < float("inf"))
    overshot = (y[-1] > clock + TOLERANCE) & ~stuck
    accurate = (error <= 1.0) | stuck
    accepted = accurate & ~overshot
    fires = accepted & (y[-1] >= clock - TOLERANCE)

    proposed = maximum(h * factor, shortest)
    stride = minimum(where(factor >= 1.0, maximum(stride, proposed), proposed), step.settings.dt)
    retry = where(accurate & overshot, maximum(h * clock / y[-1], shortest), float("inf"))
    step["step"] = [stride, retry]
    chosen = step.choose(rates)
    step["clocks"] = [
        where(fires, step.stream.exponential(), where(accepted, clock - y[-1], clock))
    ]
    step["x"] = [where(accepted, new, old) for new, old in zip(y, x, strict=False)]
    step["end_slope"] = slopes[:-1]
    step.jump([mask & fires for mask in chosen], end)
    return where(accepted, end, t)
