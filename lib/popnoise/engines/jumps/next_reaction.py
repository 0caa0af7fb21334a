"""Anderson's modified next reaction method, J. Chem. Phys. 127, 214107 (2007).

Each jump has a clock that runs down at the jump's rate, and fires when it reaches 0. This is the
method of Spanio, Hidalgo and Muñoz (2017), Appendix B. It has the same law as the direct method
and is slower: use it as a second opinion.
"""

from functools import reduce

from ..simd.lanes import Lanes, maximum, minimum, where
from . import environment
from .step import Step


def advance(step: Step) -> Lanes:
    (rates, _), clocks = step.checked_rates(), step["clocks"]
    waits = [
        where(r > 0.0, clock / r, float("inf")) for clock, r in zip(clocks, rates, strict=True)
    ]
    until = environment.next_change(step)
    wait = reduce(minimum, waits, until - step.t)
    fires, fresh = wait < until - step.t, step.stream.exponential()
    chosen, open_ = [], fires
    for own in waits:  # of two equal waits, the first fires now and the other next
        chosen.append(open_ & (own <= wait))
        open_ = open_ & ~chosen[-1]
    step["clocks"] = [
        where(mask, fresh, maximum(clock - rate * wait, 0.0))
        for mask, clock, rate in zip(chosen, clocks, rates, strict=True)
    ]
    t = where(fires, minimum(step.t + wait, until), until)
    step.jump(chosen, t)
    return t
