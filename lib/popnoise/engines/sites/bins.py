"""Sites sorted by the power of two that bounds their rate, and tries drawn from them.

A bin has a little more room than members, and a try that lands on an empty place does nothing.
The room changes seldom, so tries can be placed ahead of time: see :mod:`.foresight`.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
from numba import njit

from ..simd.lanes import Lanes, Memory, kernel, lanewise, maximum, minimum, natural, repeat, where
from ..simd.streams import Stream
from .network import OUTSIDE, Links
from .rates import BIN, KIND, PLACE

#: Bin b holds rates up to unit * 2**b, and bin 0 nothing. With 2**28 sites the sum fits 63 bits.
BINS, MOST_SITES = 34, 2**28
#: The lowest bin in use. A site may lie one bin too high, so an idle one would stay in bin 1.
LOWEST = 2
#: Tries that share one batch of random numbers, and the lanes that draw them.
TAPE, LANES = 256, 16
WAIT, SITE, JUMP, LINK, ROUNDING, DRAWS = range(6)
#: Items of the integer state: the rate of tries in units, the outermost bins in use, the next try on
#: the tape and the first that is not placed, the environment's cell, and the events so far.
TOTAL, LOW, HIGH, CURSOR, PICKED, EDGE, EVENTS = range(7)
#: Then whether the placed tries are worked out, the unit's power of two, the largest count, and the
#: site at fault, its neighbour and the jump.
FORESEEN, POWER, LIMIT, FAULT, FAULT_NEIGHBOUR, FAULT_JUMP, INTEGERS = range(7, 14)
#: Items of the real state.
NOW, UNIT, EXTINCTION, REALS = range(4)
_SPARE = 32  # a bin's spare room is about one part in this many
#: Tries that are placed ahead of time at most, and side by side.
_AHEAD, TOGETHER = 128, 8
#: The length of a row of ``picks``, with slack for a last vector.
ROW = TAPE + TOGETHER

_OPTIONS: Any = dict(nogil=True, error_model="numpy", forceinline=True, _nrt=False)
inlined: Any = njit(**_OPTIONS)


class State(NamedTuple):
    records: np.ndarray  # (site + 1, BIN..counts); the last is the empty world outside
    members: np.ndarray  # (bin, place)
    sizes: np.ndarray  # (bin,)
    rooms: np.ndarray  # (bin,)
    totals: np.ndarray  # (count,): the sum over all sites
    integers: np.ndarray
    reals: np.ndarray
    tape: np.ndarray  # (draw, try)
    picks: np.ndarray  # (row, try): a bin, a place in it, and what is foreseen
    generator: np.ndarray


@lanewise
def _draw(tape: Memory, generator: Memory, start: Lanes) -> None:
    stream = Stream.load(generator, LANES)
    for row in range(DRAWS):
        tape.store(row * TAPE + start, stream.exponential() if row == WAIT else stream.uniform())
    stream.store(generator)


def least_power(x: Lanes) -> Lanes:
    """The least b with x <= 2**b; beyond every bin for NaN."""
    return ((abs(x).recast() + (2**52 - 1)) >> 52) - 1023


def least_bin(rate: Lanes, unit_power: Lanes) -> Lanes:
    return where(rate.equals(0.0), 0, maximum(least_power(rate) - unit_power, LOWEST))


power_above, bin_for = lanewise(least_power), lanewise(least_bin)


@inlined
def neighbour(records: np.ndarray, links: Links, site: int, link: int) -> int:
    offset = links.offsets[natural(link)]
    return natural(len(records) - 1 if offset == OUTSIDE else site + offset)


@inlined
def pick_link(links: Links, kind: int, uniform: float, weighted: bool) -> int:
    link, last = links.first[kind], links.first[kind + 1] - 1
    if not weighted:
        return link + int(uniform * (last + 1 - link))
    rest = uniform * links.totals[kind] - links.weights[link]
    while rest >= 0 and link < last:
        link += 1
        rest -= links.weights[link]
    return link


@inlined
def kind_of(records: np.ndarray, site: int) -> int:
    return natural(np.int64(records[site, KIND]))


@kernel
def clear(state: State) -> None:
    for b in range(BINS):
        state.sizes[b] = state.rooms[b] = 0
    integers = state.integers
    integers[TOTAL], integers[LOW], integers[HIGH], integers[PICKED] = 0, BINS - 1, 0, 0


@inlined
def _resize(state: State, b: int, change: int) -> None:
    size, integers = state.sizes[b] + change, state.integers
    # A small bin beside large ones can afford more, and would otherwise change its room each time.
    spare = size // _SPARE + min(size, (integers[TOTAL] >> b) // (2 * _SPARE))
    state.sizes[b] = size
    if not 0 <= state.rooms[b] - size <= 2 * spare:
        integers[TOTAL] += (size + spare - state.rooms[b]) << b
        integers[LOW], integers[HIGH] = min(integers[LOW], b), max(integers[HIGH], b)
        state.rooms[b], integers[PICKED] = size + spare, 0


@inlined
def move(state: State, site: int, new: int) -> None:
    records, members, sizes = state.records, state.members, state.sizes
    old = natural(np.int64(records[site, BIN]))
    if old:
        _resize(state, old, -1)
        last = natural(np.int64(members[old, natural(sizes[old])]))
        place = natural(np.int64(records[site, PLACE]))
        members[old, place], records[last, PLACE] = last, place
    if new:
        members[new, natural(sizes[new])], records[site, PLACE] = site, sizes[new]
        _resize(state, new, 1)
    records[site, BIN] = new


@lanewise
def _place_tries(tape: Memory, picks: Memory, rooms: Memory, integers: Memory, k: Lanes) -> None:
    """Find the bins of ``TOGETHER`` tries from ``k`` on, and their places there."""
    total, low, high = (integers.load(item) for item in (TOTAL, LOW, HIGH))
    scaled = tape.load(SITE * TAPE + k, TOGETHER) * total.to_float()
    target = minimum(scaled.truncate(), total - 1)

    def scan(b: Lanes, running: Lanes, chosen: Lanes, before: Lanes) -> tuple[Lanes, list[Lanes]]:
        running = running + (rooms.load(b) << b)
        passed = running <= target
        found = [where(passed, b + 1, chosen), where(passed, running, before)]
        return b + 1 < high, [b + 1, running, *found]

    *_, chosen, before = repeat(scan, [low, low.like(0), low.spread(TOGETHER), target.like(0)])
    picks.store(k, chosen)
    picks.store(ROW + k, (target - before) >> chosen)


@inlined
def pick(state: State, first: int) -> None:
    """Place the try ``first`` and, if the rooms are likely to last, some after it."""
    integers = state.integers
    busy = integers[TOTAL] >> integers[HIGH]
    last = min(first + TOGETHER * min(1 + busy // 256, _AHEAD // TOGETHER), TAPE)
    for k in range(first, last, TOGETHER):
        _place_tries(state.tape, state.picks, state.rooms, integers, k)
    integers[PICKED] = last


@kernel
def refill(state: State) -> None:
    integers = state.integers
    for start in range(0, TAPE, LANES):
        _draw(state.tape, state.generator, start)
    integers[CURSOR] = integers[PICKED] = 0
    while integers[LOW] < integers[HIGH] and not state.sizes[integers[LOW]]:
        integers[LOW] += 1
    while integers[LOW] < integers[HIGH] and not state.sizes[integers[HIGH]]:
        integers[HIGH] -= 1
