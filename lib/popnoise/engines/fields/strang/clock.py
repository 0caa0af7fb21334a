"""How long a step may be: the rules that divide ``dt`` where reactions are fast.

The lattice takes each step as a whole, in phases. The first is a deterministic half with the noise
after it. The second half is one phase, or several if the noise has made the reactions faster. After
each phase the sites' tallies are reviewed, and a phase that went too far is repeated shorter.

Only the deterministic part of a phase is judged, never its random numbers. So no draw is thrown
away for what it was, and the choice of steps biases nothing.
"""

from __future__ import annotations

import math

import numpy as np

from ...simd.lanes import kernel

#: Rows of a tally. The last three repeat for each field.
WRONG, FASTEST, GROWTH, SHARED = range(4)
MASS, WEIGHTED, PEAK, PER_FIELD = range(4)
#: Items of what a band reports beside its tally: the box that is off the background, and a flag.
TOP, BOTTOM, LEFT, RIGHT, BAD_VARIANCE = range(5)
#: Values of ``status``.
RUNNING, ARRIVED, BLOWN_UP, BAD_NOISE, STUCK = range(5)

#: The step times the reactions' typical rate. At this value, growth errs by 0.2% in each e-fold.
ACCURATE = 0.2
#: A ``dt`` that the caller chose stands until the same product passes this.
_RESOLVED = 1.0
_MARGIN = 1.5  # by which a phase may exceed what hindsight allows
_PATIENCE, _MOST_SUBSTEPS = 5000, 1e5

CLOCK = np.dtype(
    [
        (name, np.int64 if whole else np.float64)
        for names, whole in (
            # Settings: the step, whether the caller chose it, the fastest transport, the limit on
            # densities, the last time wanted, and the density at which a cluster touches the edge.
            ("dt chosen outflow limit horizon touch", False),
            # Stop at this step and offset; with `forced`, shorten a step in order to do so.
            ("goal_step forced", True),
            ("goal_offset", False),
            # Now: whole steps, the time level that holds the state, the place in the schedule, and
            # the phases tried within this dt. Then the time since the last whole step.
            ("step level edge phases status", True),
            ("offset extinction", False),
            # The step under way ends at the offset `end`, with `rest` of its second half to go.
            ("end rest", False),
            # The phase under way: its deterministic and noise lengths, and its middle in time.
            ("length kick middle", False),
            # The longest step that the rates allow, and that recent failures allow.
            ("allowed cap", False),
        )
        for name in names.split()
    ],
    align=True,
)


@kernel
def _parts(span: float, longest: float) -> float:
    return max(np.ceil(span / longest - 1e-9), 1.0)


@kernel
def plan(clocks: np.ndarray, edges: np.ndarray) -> bool:
    """Set up the next phase, unless the goal is reached. No step spans one of ``edges``."""
    c = clocks[0]
    longest, start = min(c.allowed, c.cap), c.step * c.dt
    if c.rest > 0:
        c.length, c.kick = c.rest / _parts(2 * c.rest, longest), 0.0
        c.middle = start + c.end - c.rest + c.length / 2
        return True
    tiny = 1e-9 * c.dt + 4e-15 * start
    while edges[c.edge] - start <= c.offset + tiny:
        c.edge += 1
    end = edges[c.edge] - start if edges[c.edge] - start < c.dt - tiny else c.dt
    parts = _parts(end - c.offset, longest)
    h = (end - c.offset) / parts
    if parts > 1:
        end = c.offset + h
    if c.step == c.goal_step and end > c.goal_offset:
        end, h = c.goal_offset, c.goal_offset - c.offset
        if h <= tiny or not c.forced:
            c.status = ARRIVED
            return False
    c.end, c.length, c.kick, c.middle = end, h / 2, h, start + c.offset + h / 4
    return True


@kernel
def _greatest(tallies: np.ndarray, row: int) -> float:
    found = 0.0
    for band in range(tallies.shape[0]):
        for lane in range(tallies.shape[2]):
            found = max(found, tallies[band, row, lane])
    return found


@kernel
def _allowed(clocks: np.ndarray, tallies: np.ndarray) -> float:
    """The longest step that is stable at every site, and accurate where the densities are."""
    c, typical = clocks[0], 0.0
    for own in range(SHARED, tallies.shape[1], PER_FIELD):
        mass, weighted = 0.0, 0.0
        for band in range(tallies.shape[0]):
            for lane in range(tallies.shape[2]):
                mass += tallies[band, own + MASS, lane]
                weighted += tallies[band, own + WEIGHTED, lane]
        if mass > 0:
            typical = max(typical, math.sqrt(weighted / mass))
    if not c.chosen:  # an error in growth compounds, however few are there to grow
        typical = max(typical, _greatest(tallies, GROWTH))
    stable = 2 / (math.sqrt(_greatest(tallies, FASTEST)) + c.outflow / 2)
    if c.chosen and typical * c.dt <= _RESOLVED:
        return stable
    return min(stable, ACCURATE / typical)


@kernel
def review(
    clocks: np.ndarray, tallies: np.ndarray, reports: np.ndarray, scales: np.ndarray
) -> bool:
    """Accept the phase that has just run, or ask for a shorter one. Says which."""
    c, peak = clocks[0], 0.0
    for f in range(len(scales)):
        peak = max(peak, _greatest(tallies, SHARED + PER_FIELD * f + PEAK))
    c.phases += 1
    left = min(c.dt, c.horizon - c.step * c.dt) - c.offset
    if c.phases > _PATIENCE and 2 * c.length * _MOST_SUBSTEPS < left:
        c.status = STUCK
        return False
    allowed = _allowed(clocks, tallies)
    wrong = _greatest(tallies, WRONG) > 0 or peak == np.inf
    if wrong or not 2 * c.length <= _MARGIN * allowed:
        # The rates of a step that went too far are not to be trusted in full.
        c.cap = c.length if wrong else max(allowed, c.length / 5)
        if c.length < 1e-30 * c.dt:
            c.status = STUCK
        return False
    c.allowed, c.cap, c.level = allowed, _MARGIN * c.cap, 1 - c.level
    for f in range(len(scales)):
        scales[f] = max(scales[f], _greatest(tallies, SHARED + PER_FIELD * f + PEAK))
    if peak > c.limit:
        c.status = BLOWN_UP
    for band in range(len(reports)):
        if reports[band, BAD_VARIANCE]:
            c.status = BAD_NOISE
    if c.kick > 0:
        c.rest = c.length
    elif c.length < c.rest:
        c.rest -= c.length
    else:
        c.rest, c.offset = 0.0, c.end
        if c.end == c.dt:
            c.step, c.offset, c.phases = c.step + 1, 0.0, 0
        if _greatest(tallies, SHARED + PEAK) > 0:
            c.extinction = np.inf
        else:
            c.extinction = min(c.extinction, c.step * c.dt + c.offset)
    return True
