"""Tries worked out ahead of time, side by side, from the counts as they are now.

One try is a long chain of loads and arithmetic, and a CPU overlaps few of them. But on a busy
lattice a try seldom touches a site that the last few have changed. So each link of the chain is
done for many tries in turn, and the arithmetic in vectors. When its time comes, a try needs only a
look at whether its two sites are as foreseen. If not, it goes the long way, to the same result.
"""

from __future__ import annotations

import math
import operator
from functools import reduce
from typing import Any

from ..simd.evaluate import evaluate
from ..simd.lanes import Lanes, call, lanewise, natural, prefetch, when, where
from . import bins
from .bins import FORESEEN, JUMP, LIMIT, LINK, PICKED, POWER, ROW, TAPE, TOGETHER, State, inlined
from .network import OUTSIDE, Links
from .rates import BIN, COUNTS, KIND, PLACE, System, is_fixed, running_sums, sides

#: Rows of ``picks``. A try has a bin and a place there, an outcome, and then rows for its two sites.
_POWER, _INDEX, _OUTCOME, _SITES = range(4)
#: Bits of an outcome: a jump fires, a site must change its bin, the try must go the long way.
FIRES, MOVES, UNFORESEEN = 1, 2, 4
#: A site's rows: which it is, its bin, the weight of its links and its degree. Then, for each count,
#: what the site holds and what it will hold.
_SITE, _BIN, _WEIGHT, _DEGREE, _HELD = range(5)
_CACHED = 2**14  # sites, below which nothing needs fetching


def rows(counts: int) -> int:
    return _SITES + 2 * (_HELD + 2 * counts)


def _at(row: int, side: int, k: Lanes) -> Lanes:
    return (_SITES + 2 * row + side) * ROW + k


@lanewise
def _find_site(state: Any, k: Lanes) -> None:
    """An empty place stands for the world outside, where nothing happens."""
    power, index = (state.picks.load(row * ROW + k) for row in (_POWER, _INDEX))
    found, records = index < state.sizes.load(power), state.records
    member = state.members.load(power * state.members.shape[1] + where(found, index, 0))
    site = where(found, member, records.shape[0] - 1)
    state.picks.store(_at(_SITE, 0, k), site)
    prefetch(records, site * records.shape[1])


@lanewise
def _find_neighbour(state: Any, links: Any, k: Lanes) -> None:
    records, site = state.records, state.picks.load(_at(_SITE, 0, k))
    kind, outside = records.load(site * records.shape[1] + KIND), records.shape[0] - 1
    first, weight = links.first.load(kind), links.totals.load(kind)
    link = first + (state.tape.load(LINK * TAPE + k) * weight).truncate()
    (offset,) = when(weight > 0.0, lambda: [links.offsets.load(link)], [site.like(OUTSIDE)])
    other = where(offset.equals(OUTSIDE) | site.equals(outside), outside, site + offset)
    state.picks.store(_at(_SITE, 1, k), other)
    prefetch(records, other * records.shape[1])


def _reader(system: System) -> Any:
    uses_degree = any(term.has(system.degree) for term in (*system.bounds, *system.rates))

    @lanewise
    def read(state: Any, links: Any, k: Lanes) -> None:
        records, picks = state.records, state.picks
        for side in (0, 1):
            record = picks.load(_at(_SITE, side, k)) * records.shape[1]
            kind = records.load(record + KIND)
            picks.store(_at(_WEIGHT, side, k), links.totals.load(kind).recast())
            if uses_degree:
                picks.store(_at(_DEGREE, side, k), links.degrees.load(kind).recast())
            if side:
                picks.store(_at(_BIN, side, k), records.load(record + BIN))
            for c in range(len(system.counts)):
                picks.store(_at(_HELD + 2 * c, side, k), records.load(record + (COUNTS + c)))

    return read


def _solver(system: System) -> Any:
    counts = range(len(system.counts))

    @lanewise
    def solve(state: Any, held: Any, k: Lanes) -> None:
        values, noises, unit = held
        picks, integers, outside = state.picks, state.integers, state.records.shape[0] - 1
        known = dict(zip(system.parameters, values, strict=False))
        known |= {name: noises.load(i) for i, name in enumerate(system.noises)}

        def both(row: int) -> list[Lanes]:
            return [picks.load(_at(row, side, k), TOGETHER) for side in (0, 1)]

        def sums(terms: Any, side: int, numbers: list[list[Lanes]]) -> tuple[list[Lanes], Lanes]:
            """The running sums of the terms at a site, and where all are valid as they stand."""
            names = known | {system.counts[c]: numbers[c][side].to_float() for c in counts}
            names[system.degree] = both(_DEGREE)[side].recast()
            weight = both(_WEIGHT)[side].recast()
            rates = [evaluate(term, names, weight) for term in terms]
            running = running_sums(system.jumps, rates, weight.like(0), weight)
            valid = reduce(operator.and_, [rate >= 0.0 for rate in rates], running[-1] < math.inf)
            return running, valid

        power, (site, other) = picks.load(_POWER * ROW + k, TOGETHER), both(_SITE)
        before = [both(_HELD + 2 * c) for c in counts]
        running, plain = sums(system.rates, 0, before)
        width = unit * (power.like(1) << power).to_float()
        target = where(
            site.equals(outside), math.inf, state.tape.load(JUMP * TAPE + k, TOGETHER) * width
        )
        after, outward = [list(pair) for pair in before], plain & False
        for jump, low, high in zip(system.jumps, running, running[1:], strict=False):
            fires = (low <= target) & (target < high)
            outward = outward if jump.there is None else outward | fires
            for side, amounts in enumerate(sides(jump)):
                for pair, amount in zip(after, amounts, strict=True):
                    if is_fixed(amount):
                        pair[side] = where(fires, pair[side] + int(amount), pair[side])
                    else:
                        plain = plain & ~fires
        fires, moves, places = target < running[-1], plain & False, [power, both(_BIN)[1]]
        for side, changed in enumerate((fires, outward)):
            bounds, valid = sums(system.bounds, side, after)
            needed = bins.least_bin(bounds[-1], integers.load(POWER))
            moves = moves | (
                changed & (~valid | (needed > places[side]) | (needed + 1 < places[side]))
            )
        for n in (n for pair in after for n in pair):
            plain = plain & (n >= 0) & (n <= integers.load(LIMIT))
        plain = plain & ~(outward & other.equals(outside))
        flags = zip((fires, moves, ~plain), (FIRES, MOVES, UNFORESEEN), strict=True)
        picks.store(_OUTCOME * ROW + k, sum(where(flag, site.like(bit), 0) for flag, bit in flags))
        # A neighbour that takes no part must not spoil the forecast, so the site stands in for it.
        picks.store(_at(_SITE, 1, k), where(outward, other, site))
        picks.store(_at(_BIN, 1, k), where(outward, places[1], power))
        for c in counts:
            picks.store(_at(_HELD + 2 * c, 1, k), where(outward, before[c][1], before[c][0]))
            picks.store(_at(_HELD + 2 * c + 1, 0, k), after[c][0])
            picks.store(_at(_HELD + 2 * c + 1, 1, k), where(outward, after[c][1], before[c][0]))

    return solve


def looking_ahead(system: System) -> Any:
    """The function that works out the tries that are placed, or at least asks for their memory."""
    read, solve, even = _reader(system), _solver(system), not system.weighted
    foreseeable = even and system.blind == len(system.jumps)

    @inlined
    def look_ahead(state: State, links: Links, held: Any, first: int) -> None:
        last = state.integers[PICKED]
        state.integers[FORESEEN] = foreseeable and last - first > TOGETHER
        if state.integers[FORESEEN] or (even and len(state.records) > _CACHED):
            for k in range(first, last):
                _find_site(state, k)
            for k in range(first, last):
                _find_neighbour(state, links, k)
        if foreseeable and state.integers[FORESEEN]:
            for k in range(first, last):
                read(state, links, k)
            for k in range(first, last, TOGETHER):
                solve(state, held, k)

    return look_ahead


@inlined
def pair_of(state: State, k: int) -> tuple[int, int]:
    row = _SITES + 2 * _SITE
    return natural(state.picks[row, k]), natural(state.picks[row + 1, k])


def committing(system: System) -> Any:
    @lanewise
    def commit(state: Any, k: Lanes) -> Lanes:
        """Change the counts as foreseen for the try ``k``, if all is as it was. Returns its outcome."""
        records, picks, counts = state.records, state.picks, range(len(system.counts))
        power, index, outcome = (picks.load(row * ROW + k) for row in (_POWER, _INDEX, _OUTCOME))
        site, other = (picks.load(_at(_SITE, side, k)) for side in (0, 1))
        pair = site * records.shape[1], other * records.shape[1]
        held = [[picks.load(_at(_HELD + 2 * c, side, k)) for side in (0, 1)] for c in counts]
        gaps = [records.load(pair[0] + BIN) ^ power, records.load(pair[0] + PLACE) ^ index]
        gaps.append(records.load(pair[1] + BIN) ^ picks.load(_at(_BIN, 1, k)))
        gaps += [records.load(pair[s] + (COUNTS + c)) ^ held[c][s] for c in counts for s in (0, 1)]
        gap = reduce(operator.or_, gaps, outcome & UNFORESEEN)
        # A place that was empty, and still is, has nothing else to check.
        empty = (site - (records.shape[0] - 1)) | ((index - state.sizes.load(power)) >> 63)

        def carry_out() -> list[Lanes]:
            for c in counts:
                total = state.totals.load(c)
                for side in (1, 0):  # the site last, since it may stand in for its neighbour
                    after = picks.load(_at(_HELD + 2 * c + 1, side, k))
                    records.store(pair[side] + (COUNTS + c), after)
                    total = total + after - held[c][side]
                state.totals.store(c, total)
            return [outcome & (FIRES | MOVES)]

        return when(call("umin", gap, empty).equals(0), carry_out, [outcome.like(UNFORESEEN)])[0]

    return commit
