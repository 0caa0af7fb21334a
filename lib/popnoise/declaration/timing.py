"""What formulas say about time: the moments that an integrator must not step over.

No set of samples can rule out a brief event between them. So each part of a formula that can
switch or peak, and depends on ``t`` alone, is bounded over whole spans of time. A span is halved
until the bounds show that nothing happens in it.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable, Iterable, Iterator, Mapping
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
import sympy as sp

from .formulas import TIME
from .intervals import Bounds, enclose

#: Within one cell, a phase changes by at most this, and so does the logarithm of a peak.
_PHASE, _LOGARITHM = 0.8, 0.3
_NEGLIGIBLE = 40.0  # a logarithm beyond which a peak has ended
_HALVINGS = 30  # events briefer than 1e-9 of their time are not sought
_MOST_CELLS = 5_000_000


class _Guard(NamedTuple):
    """A part of a formula, and the kind of thing that its ``argument`` can do."""

    kind: str  # "sign" and "floor" switch; "phase", "logarithm" and "power" are smooth
    argument: sp.Expr
    exponent: sp.Expr = sp.S.One


def _guards_of(node: Any) -> Iterator[_Guard]:
    if node.is_Relational:
        yield _Guard("sign", node.lhs - node.rhs)
    elif node.func in (sp.Heaviside, sp.sign, sp.Abs):
        yield _Guard("sign", node.args[0])
    elif node.func in (sp.Max, sp.Min):
        yield from (_Guard("sign", a - b) for a, b in itertools.combinations(node.args, 2))
    elif node.func in (sp.floor, sp.ceiling):
        yield _Guard("floor", node.args[0])
    elif node.func is sp.Mod:
        yield _Guard("floor", node.args[0] / node.args[1])
    elif node.func in (sp.sin, sp.cos):
        yield _Guard("phase", node.args[0])
    elif node.func in (sp.exp, sp.tanh):
        yield _Guard("logarithm", node.args[0])
    elif node.is_Pow:
        yield _Guard("power", node.base, node.exp)


def _timed_part(argument: Any, known: frozenset[sp.Symbol]) -> Any:
    """``argument`` without the factors that are no function of time: ``n*sin(t)`` switches too."""
    if argument.free_symbols <= known or not isinstance(argument, sp.Expr):
        return argument
    return sp.factor_terms(argument).as_independent(*argument.free_symbols - known, as_Add=False)[0]


@lru_cache(maxsize=256)
def _guards(expressions: tuple[sp.Expr, ...], known: frozenset[sp.Symbol]) -> tuple[_Guard, ...]:
    found: dict[_Guard, None] = {}
    for node in sp.preorder_traversal(sp.Tuple(*expressions)):
        if node.args and node.has(TIME):
            for guard in _guards_of(node):
                guard = guard._replace(argument=_timed_part(guard.argument, known))
                symbols = guard.argument.free_symbols | guard.exponent.free_symbols
                if TIME in symbols and symbols <= known:
                    found[guard] = None
    return tuple(found)


@lru_cache(maxsize=4096)
def _linear_root(guard: _Guard) -> sp.Expr | None:
    """When the guard switches, if it is the sign of ``a*t + b``."""
    offset, timed = guard.argument.as_independent(TIME, as_Add=True)
    slope, rest = timed.as_independent(TIME, as_Add=False)
    return -offset / slope if guard.kind == "sign" and rest == TIME else None


def _halve(
    start: float, end: float, is_open: Callable[[np.ndarray, float], np.ndarray]
) -> Iterator[tuple[np.ndarray, float]]:
    """The starts and the width of the spans that ``is_open`` selects, as they are halved."""
    starts, width = np.array([start]), end - start
    for _ in range(_HALVINGS):
        starts = starts[np.broadcast_to(is_open(starts, width), starts.shape)]
        if starts.size > _MOST_CELLS:
            raise ValueError(
                f"a formula changes too often between t = {start:g} and {end:g} to be followed: "
                "use a shorter time, or average over its fast variation"
            )
        yield starts, width
        if not starts.size:
            return
        width /= 2
        starts = np.concatenate([starts, starts + width])


class Timing:
    """The stops of some formulas, for given values of their parameters.

    Time is searched in the blocks (0, 1], (1, 2], (2, 4] and so on, each once and only when it is
    asked for. So the stops do not depend on how far a run goes.

    >>> window = sp.Piecewise((1, sp.Mod(TIME, 10) < 0.5), (0, True))
    >>> Timing([window], {}).stops(0, 20, coarsest=0.1).round(9).tolist()
    [0.5, 10.0, 10.5, 20.0]
    """

    def __init__(self, expressions: Iterable[sp.Expr], values: Mapping[Any, float]) -> None:
        self._known = {sp.Symbol(str(k)): (np.float64(v),) * 2 for k, v in values.items()}
        self._guards = _guards(tuple(expressions), frozenset([TIME, *self._known]))
        self._blocks: dict[tuple[int, float], np.ndarray] = {}

    def __bool__(self) -> bool:
        """Whether there can be any stop."""
        return bool(self._guards)

    def stops(self, start: float, end: float, coarsest: float) -> np.ndarray:
        """The sorted times in (start, end] at which a step of at most ``coarsest`` must end.

        A switch is located to rounding, and may lie a few units in the last place to either side:
        evaluate the formulas inside a step, not at its ends. Between stops they are smooth, and
        change by a modest factor in a step.
        """
        if not self._guards or end <= start:
            return np.empty(0)
        first, last = (math.ceil(math.log2(max(t, 1))) for t in (start, end))
        found: list[Any] = []
        for block in range(first, last + 1):
            if (block, coarsest) not in self._blocks:
                self._blocks[block, coarsest] = self._search(block, coarsest)
            stops = self._blocks[block, coarsest]
            found.append(stops[slice(*np.searchsorted(stops, [start, end], side="right"))])
        return np.concatenate(found)

    def _search(self, block: int, coarsest: float) -> np.ndarray:
        start, end = 2.0 ** (block - 1) if block else 0.0, 2.0**block
        found: list[Any] = []
        with np.errstate(all="ignore"):
            for guard in self._guards:
                if (root := _linear_root(guard)) is not None:
                    found.append([enclose(root, self._known)[0]])
                elif guard.kind in ("sign", "floor"):
                    found.append(self._switches(guard, start, end))
                else:
                    found.append(self._cells(guard, start, end, coarsest))
        stops = np.sort(np.concatenate(found))
        stops = stops[(stops > start) & (stops <= end)]
        return stops[np.diff(stops, prepend=-1) > 4e-15 * end]  # one switch, found twice

    def _bounds(self, e: sp.Expr, low: Any, high: Any) -> Bounds:
        return enclose(e, self._known | {TIME: (low, high)})

    def _switches(self, guard: _Guard, start: float, end: float) -> np.ndarray:
        level = np.sign if guard.kind == "sign" else np.floor

        def at(times: np.ndarray) -> np.ndarray:
            return level(self._bounds(guard.argument, times, times)[0])

        def may_switch(starts: np.ndarray, width: float) -> np.ndarray:
            low, high = self._bounds(guard.argument, starts, starts + width)
            unsure = level(low) < level(high)
            if guard.kind == "sign":  # Max(t, 5) - t is 0 for good, which bounds cannot show
                unsure &= sum(at(starts + f * width) ** 2 for f in (0, 0.382, 1)) != 0
            return unsure

        *_, (low, width) = _halve(start, end, may_switch)
        low = low[at(low) != at(low + width)]
        high, before = low + width, at(low)
        for _ in range(54 - _HALVINGS if low.size else 0):
            middle = (low + high) / 2
            same = at(middle) == before
            low, high = np.where(same, middle, low), np.where(same, high, middle)
        return high

    def _cells(self, guard: _Guard, start: float, end: float, coarsest: float) -> np.ndarray:
        if guard.kind == "power" and not guard.exponent.has(TIME):
            exponent = enclose(guard.exponent, self._known)[0]
            if 0 <= exponent <= 4:  # no narrower than its base
                return np.empty(0)
        argument = guard.argument
        if guard.kind == "power":
            size = sp.log(sp.Abs(argument, evaluate=False), evaluate=False)
            argument = sp.Mul(guard.exponent, size, evaluate=False)

        def too_wide(starts: np.ndarray, width: float) -> np.ndarray:
            low, high = self._bounds(argument, starts, starts + width)
            if guard.kind == "phase":
                return high - low > _PHASE
            low, high = (np.clip(x, -_NEGLIGIBLE, _NEGLIGIBLE) for x in (low, high))
            return high - low > _LOGARITHM

        found = [np.empty(0)]
        for starts, width in _halve(start, end, too_wide):
            if width / 2 < coarsest:
                found += [starts, starts + width / 2, starts + width]
        stops = np.unique(np.concatenate(found))
        # A stop on the block's first moment belongs to the block before, which may not have it.
        return np.where(stops == start, np.nextafter(start, end) if start else 0.0, stops)
