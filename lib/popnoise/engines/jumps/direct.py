"""Gillespie's direct method, J. Phys. Chem. 81, 2340 (1977).

It is exact, and the fastest choice, when rates change only at jumps and at the cells of an
environmental noise or a table. A wait that outlasts its cell is discarded, which is exact too,
because an exponential wait has no memory.

It also follows rates that are linear in interpolated tables: their hazard is a parabola in time.
"""

import operator
from functools import reduce

from ..simd.elementary import sqrt
from ..simd.lanes import Lanes, fma, maximum, minimum, where
from . import environment
from .step import Step


def _along_lines(step: Step, rates: list[Lanes], total: Lanes, hazard: Lanes) -> Lanes:
    system, last = step.system, step.settings.last_time
    tables = [
        (name, slope)
        for name, slope in zip(system.forcing, step["cell"][-len(system.forcing) :], strict=True)
        if name in system.moving
    ]
    slopes = [
        reduce(
            operator.add, [slope * step.evaluate([rate.diff(name)])[0] for name, slope in tables]
        )
        for rate in system.rates
    ]
    rise, until = reduce(operator.add, slopes), environment.next_change(step)
    # Rates are checked as a step starts, so one starts at the end: they may have fallen below 0.
    until = where(step.t < last, minimum(until, last), until)
    wait = 2.0 * hazard / (total + sqrt(fma(2.0 * rise, hazard, total * total)))
    fires = wait < until - step.t
    then = [maximum(fma(slope, wait, rate), 0.0) for slope, rate in zip(slopes, rates, strict=True)]
    t = where(fires, step.t + wait, until)
    step.jump([mask & fires for mask in step.choose(then)], t)
    return t


def advance(step: Step) -> Lanes:
    (rates, total), (hazard,) = step.checked_rates(), step["clocks"]
    step["clocks"] = [step.stream.exponential()]  # drawn a step ahead, so that nothing waits for it
    if any(step.system.sloped):
        return _along_lines(step, rates, total, hazard)
    chosen, t = step.choose(rates), step.t + hazard / total
    if step.system.noises or step.system.scheduled:
        until = environment.next_change(step)
        # Decided without the division, which would otherwise delay the next step's rates.
        fires = hazard < total * (until - step.t)
        chosen, t = [mask & fires for mask in chosen], where(fires, t, until)
        if step.system.scheduled:
            step.leaves_cell = ~fires & (until >= step["cell"][1])
    step.jump(chosen, t)
    return t
