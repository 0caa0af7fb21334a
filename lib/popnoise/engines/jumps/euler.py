"""The first-order scheme of Realpe-Gomez, Galla and McKane, Phys. Rev. E 86, 011137 (2012), App. B.

The total rate and the flow are frozen for at most ``dt``. That is accurate when events are much
more frequent than the rates change. Otherwise its error is of order ``dt``: prefer Runge-Kutta.
"""

import operator
from functools import reduce

from ..simd.lanes import Lanes, fma, maximum, minimum, where
from . import environment
from .step import Step


def advance(step: Step) -> Lanes:
    system, (clock,) = step.system, step["clocks"]
    (_, total), slopes = step.checked_rates(), step.evaluate(system.flows)
    until = minimum(environment.next_change(step), step.t + step.settings.dt)
    fires = clock < total * (until - step.t)
    h = where(fires, clock / total, until - step.t)
    t = where(fires, minimum(step.t + h, until), until)
    x = [fma(h, slope, value) for slope, value in zip(slopes, step["x"], strict=True)]
    step.bad_flow = reduce(operator.or_, [~(abs(v) < float("inf")) for v in x], step.bad_flow)
    chosen = step.choose([maximum(rate, 0.0) for rate in step.evaluate(system.rates, t, x)])
    step["clocks"] = [where(fires, step.stream.exponential(), clock - total * h)]
    step["x"], step["start_slope"], step["end_slope"] = x, slopes, slopes
    step.jump([mask & fires for mask in chosen], t)
    return t
