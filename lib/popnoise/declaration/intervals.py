"""Interval arithmetic: bounds on a formula of time, over many spans of time at once."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from functools import reduce
from typing import Any

import numpy as np
import sympy as sp

#: The least and greatest value. For a condition: whether it surely holds, and whether it may.
Bounds = tuple[Any, Any]

#: Functions that never fall when an argument rises.
_RISING: dict[Any, Callable[..., Any]] = {
    sp.exp: np.exp,
    sp.log: lambda x: np.log(np.maximum(x, 0)),
    sp.tanh: np.tanh,
    sp.floor: np.floor,
    sp.ceiling: np.ceil,
    sp.sign: np.sign,
    sp.Heaviside: np.heaviside,
    sp.Add: lambda *x: reduce(np.add, x),
    sp.Max: lambda *x: reduce(np.maximum, x),
    sp.Min: lambda *x: reduce(np.minimum, x),
    sp.And: lambda *x: reduce(np.logical_and, x),
    sp.Or: lambda *x: reduce(np.logical_or, x),
}


def _hull(*values: Any) -> Bounds:
    return reduce(np.fmin, values), reduce(np.fmax, values)


def _product(a: Bounds, b: Bounds) -> Bounds:
    return _hull(*(x * y for x in a for y in b))


def _power(base: Bounds, exponent: Bounds) -> Bounds:
    low, high = base
    if np.ndim(exponent[0]) or exponent[0] != np.round(exponent[0]):
        low, high = np.maximum(low, 0), np.maximum(high, 0)
    crosses = (low < 0) & (high >= 0)
    corners = low, high, np.where(crosses, -0.0, low), np.where(crosses, 0.0, high)
    return _hull(*(np.power(x, p) for x in corners for p in exponent))


def _cosine(low: Any, high: Any) -> Bounds:
    def passes(phase: float) -> Any:
        return np.floor((high - phase) / (2 * np.pi)) > np.floor((low - phase) / (2 * np.pi))

    least, most = _hull(np.cos(low), np.cos(high))
    return np.where(passes(np.pi), -1.0, least), np.where(passes(0), 1.0, most)


def _remainder(a: Bounds, b: Bounds) -> Bounds:
    first, last = map(np.floor, _hull(*(x / y for x in a for y in b)))
    (less, more), whole = _product(b, (first, first)), _hull(0.0, *b)
    same = first == last
    return np.where(same, a[0] - more, whole[0]), np.where(same, a[1] - less, whole[1])


def _comparison(kind: Any, a: Bounds, b: Bounds) -> Bounds:
    if kind in (sp.Gt, sp.Ge):
        a, b = b, a
    if kind in (sp.Lt, sp.Gt):
        return a[1] < b[0], a[0] < b[1]
    if kind in (sp.Le, sp.Ge):
        return a[1] <= b[0], a[0] <= b[1]
    surely, maybe = (a[1] <= b[0]) & (b[1] <= a[0]), (a[0] <= b[1]) & (b[0] <= a[1])
    return (surely, maybe) if kind is sp.Eq else (~maybe, ~surely)


def enclose(e: Any, known: Mapping[sp.Symbol, Bounds]) -> Bounds:
    """Bounds that hold for all values within the ``known`` bounds of the symbols.

    They may be too wide, by an amount that shrinks with those of the symbols.
    """
    if e.is_Symbol:
        return known[e]
    if e is sp.true or e is sp.false:
        return np.bool_(e), np.bool_(e)
    if e.is_number:
        return np.float64(e), np.float64(e)
    if e.func is sp.Piecewise:
        low: Any = np.nan
        high: Any = np.nan
        for value, condition in reversed(e.args):
            (least, most), (surely, maybe) = enclose(value, known), enclose(condition, known)
            low = np.where(surely, least, np.where(maybe, np.fmin(least, low), low))
            high = np.where(surely, most, np.where(maybe, np.fmax(most, high), high))
        return low, high
    parts = [enclose(argument, known) for argument in e.args]
    if e.func in _RISING:
        low, high = (_RISING[e.func](*ends) for ends in zip(*parts, strict=True))
        return low, high
    if e.is_Mul:
        return reduce(_product, parts)
    if e.is_Pow:
        return _power(*parts)
    if e.func is sp.Mod:
        return _remainder(*parts)
    if e.is_Relational:
        return _comparison(e.func, *parts)
    low, high = parts[0]
    if e.func is sp.Not:
        return ~high, ~low
    if e.func is sp.Abs:
        return np.maximum(np.maximum(low, -high), 0), np.maximum(-low, high)
    if e.func in (sp.cos, sp.sin):
        shift = np.pi / 2 * (e.func is sp.sin)
        return _cosine(low - shift, high - shift)
    raise ValueError(f"popnoise cannot follow {e.func} of the time t")
