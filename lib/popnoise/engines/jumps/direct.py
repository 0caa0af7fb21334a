"""Gillespie's direct method, J. Phys. Chem. 81, 2340 (1977).

It is exact, and the fastest choice, when rates change only at jumps and at the cells of an
environmental noise or a table. A wait that outlasts its cell is discarded, which is exact too,
because an exponential wait has no memory.
"""

from ..simd.lanes import Lanes, where
from . import environment
from .step import Step


def advance(step: Step) -> Lanes:
    (rates, total), (hazard,) = step.checked_rates(), step["clocks"]
    step["clocks"] = [step.stream.exponential()]  # drawn a step ahead, so that nothing waits for it
    chosen, t = step.choose(rates), step.t + hazard / total
    if step.system.noises or step.system.scheduled:
        until = environment.next_change(step)
        # Decided without the division, which would otherwise delay the next step's rates.
        fires = hazard < total * (until - step.t)
        chosen, t = [mask & fires for mask in chosen], where(fires, t, until)
    step.jump(chosen, t)
    return t
