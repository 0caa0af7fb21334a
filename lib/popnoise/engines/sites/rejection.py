"""The event loop: composition and rejection, after Slepoy, Thompson and Plimpton, J. Chem. Phys.
128, 205101 (2008), with the rejected tries kept as events that do nothing.

Each site at which something can happen lies in the bin of a power of two that bounds its rate. Tries
come as a Poisson process whose rate is the sum of those powers, an integer that never drifts. A try
picks a bin, a site in it, and then either one of the site's jumps or nothing. That is exact, and its
cost does not depend on the number of sites. Idle sites lie in no bin: see :mod:`.bins`.
"""

from __future__ import annotations

from functools import cache
from typing import Any

import numpy as np

from ..simd.lanes import kernel, natural
from . import bins, foresight, tries
from .bins import (
    BINS,
    CURSOR,
    EDGE,
    EVENTS,
    EXTINCTION,
    FAULT,
    FORESEEN,
    HIGH,
    LOWEST,
    NOW,
    PICKED,
    POWER,
    TAPE,
    TOTAL,
    UNIT,
    WAIT,
    State,
    inlined,
    power_above,
)
from .network import Links
from .rates import BIN, System
from .tries import ARRIVED, BAD_RATE, NEW_CELL, PAUSED, RESCALE

_TRIES_PER_CALL = 400_000


@cache
def compile_loop(system: System) -> tuple[Any, Any]:
    """The kernels that sort sites into bins, and that run up to a time."""
    bound, place = tries.placing(system)
    attempt = tries.attempting(system, place)
    look_ahead, commit = foresight.looking_ahead(system), foresight.committing(system)
    cells_matter = system.cells_matter

    @kernel
    def sort(state: State, links: Links, values: Any, noises: np.ndarray, sites: np.ndarray) -> int:
        """Fill the bins afresh, with the fastest of ``sites`` in the middle one."""
        greatest = 0.0
        for site in sites:
            rate = bound(state.records, links, values, noises, np.int64(site))
            if not rate < np.inf:
                state.integers[FAULT] = site
                return BAD_RATE
            greatest, state.records[site, BIN] = max(greatest, rate), 0
        state.integers[POWER] = power_above(greatest or 1.0) - BINS // 2
        state.reals[UNIT] = 2.0 ** state.integers[POWER]
        bins.clear(state)
        for site in sites:
            place(state, links, values, noises, np.int64(site))
        return PAUSED

    @inlined
    def make(state: State, links: Links, incoming: Links, held: Any, k: int) -> int:
        """Make the try ``k``: as foreseen if it can be, and otherwise the long way."""
        outcome = commit(state, k) if state.integers[FORESEEN] else foresight.UNFORESEEN
        if outcome == foresight.UNFORESEEN:
            return attempt(state, links, incoming, held, k)
        state.integers[EVENTS] += outcome & foresight.FIRES
        overflow = False
        if outcome & foresight.MOVES:
            for site in foresight.pair_of(state, k):
                overflow |= place(state, links, held[0], held[1], site)
        return RESCALE if overflow else PAUSED

    @kernel
    def run(
        state: State,
        links: Links,
        incoming: Links,
        values: Any,
        edges: np.ndarray,
        noises: np.ndarray,
        strengths: np.ndarray,
        goal: float,
    ) -> int:
        """Cell i of the environment ends at ``edges[i]``. Stopping uses up no random number."""
        integers, reals, waits = state.integers, state.reals, state.tape[WAIT]
        budget = _TRIES_PER_CALL
        while budget > 0:
            if integers[CURSOR] == TAPE:
                bins.refill(state)
                budget -= TAPE
                if integers[TOTAL] and integers[HIGH] == LOWEST:
                    return RESCALE
            k, cell = natural(integers[CURSOR]), natural(integers[EDGE])
            unit = reals[UNIT] * strengths[cell]
            mean_wait, held = 1 / (integers[TOTAL] * unit), (values, noises[cell], unit)
            time = reals[NOW] + waits[k] * mean_wait
            if min(time, edges[cell]) > goal:
                return ARRIVED
            if time >= edges[cell]:  # a wait has no memory
                reals[NOW], integers[EDGE] = edges[cell], cell + 1
                integers[CURSOR], integers[PICKED] = k + 1, 0
                if cells_matter or cell + 2 == len(edges):
                    return NEW_CELL
                continue
            if k >= integers[PICKED]:
                bins.pick(state, k)
                look_ahead(state, links, held, k)
            horizon = min(edges[cell], goal)
            while True:  # through the tries that are placed, while the rooms stay as they are
                status, now = make(state, links, incoming, held, k), time
                reals[EXTINCTION] = np.inf if state.totals[0] else min(reals[EXTINCTION], now)
                k += 1
                if status != PAUSED or k >= integers[PICKED]:
                    break
                time = now + waits[k] * mean_wait
                if time >= horizon:
                    break
            reals[NOW], integers[CURSOR] = now, k
            if status != PAUSED:
                return status
        return PAUSED

    return sort, run
