"""Formulas as NumPy functions.

They round as the compiled kernels do, their conditions broadcast, and a ``Piecewise`` of hundreds
of pieces is ready at once. None of that holds for ``sympy.lambdify``.
"""

from __future__ import annotations

import operator
from collections.abc import Callable, Sequence
from functools import lru_cache, reduce
from typing import Any

import numpy as np
import sympy as sp

#: A formula, as a function of the list of its symbols' values.
Function = Callable[[Sequence[Any]], Any]

_UNARY: dict[Any, Callable[[Any], Any]] = {
    sp.exp: np.exp,
    sp.log: np.log,
    sp.sin: np.sin,
    sp.cos: np.cos,
    sp.tanh: np.tanh,
    sp.Abs: np.abs,
    sp.sign: np.sign,
    sp.floor: np.floor,
    sp.ceiling: np.ceil,
    sp.Not: np.logical_not,
}
_BINARY: dict[Any, Callable[[Any, Any], Any]] = {
    sp.Add: operator.add,
    sp.Pow: operator.pow,
    sp.Max: np.maximum,
    sp.Min: np.minimum,
    sp.Mod: lambda a, b: a - b * np.floor(a / b),
    sp.Heaviside: np.heaviside,
    sp.And: np.logical_and,
    sp.Or: np.logical_or,
    sp.Lt: operator.lt,
    sp.Le: operator.le,
    sp.Gt: operator.gt,
    sp.Ge: operator.ge,
    sp.Eq: operator.eq,
    sp.Ne: operator.ne,
}


def _fold(combine: Callable[[Any, Any], Any], parts: list[Function]) -> Function:
    if len(parts) == 2:  # by far the commonest, and twice as fast so
        first, second = parts
        return lambda values: combine(first(values), second(values))
    return lambda values: reduce(combine, [part(values) for part in parts])


def _select(pieces: list[list[Function]]) -> Function:
    def function(values: Sequence[Any]) -> Any:
        result: Any = np.nan
        for value, condition in reversed(pieces):
            result = np.where(condition(values), value(values), result)
        return result[()]

    return function


def _product(above: list[Function], below: list[Function], lenient: bool) -> Function:
    if not lenient:
        top = _fold(operator.mul, above)
        return _fold(operator.truediv, [top, _fold(operator.mul, below)]) if below else top

    def function(values: Sequence[Any]) -> Any:
        factors = [factor(values) for factor in above]
        top = reduce(operator.mul, factors)
        bottom = reduce(operator.mul, [factor(values) for factor in below], np.float64(1))
        empty = reduce(np.logical_or, [factor == 0 for factor in (*factors, top)])
        return np.where(empty, 0.0, top / bottom)[()]

    return function


def _build(e: Any, symbols: tuple[sp.Symbol, ...], lenient: bool) -> Function:
    def build(parts: Any) -> list[Function]:
        return [_build(part, symbols, lenient) for part in parts]

    if e.is_Symbol:
        return operator.itemgetter(symbols.index(e))
    if e is sp.true or e is sp.false or e.is_number:
        constant = np.float64(e) if e.is_number else np.bool_(bool(e))
        return lambda _: constant
    if e.func is sp.Piecewise:
        return _select([build(piece) for piece in e.args])
    if e.func is sp.ITE:
        return _build(e.to_nnf(), symbols, lenient)
    if e.is_Mul:  # one true division, so that n / N is exactly 1 at n = N
        above, below = [], []
        for factor in e.args:
            if factor.is_Rational and factor.q != 1:
                above.append(sp.Integer(factor.p))
                below.append(sp.Integer(factor.q))
            elif factor.is_Pow and factor.exp.is_negative:
                below.append(factor.base**-factor.exp)
            else:
                above.append(factor)
        return _product(build(above or [sp.S.One]), build(below), lenient)
    if e.func in _BINARY:
        return _fold(_BINARY[e.func], build(e.args))
    apply, (argument,) = _UNARY[e.func], build(e.args)
    return lambda values: apply(argument(values))


@lru_cache(maxsize=512)
def functions(
    symbols: tuple[sp.Symbol, ...], formulas: tuple[sp.Expr, ...], lenient: bool
) -> list[Function]:
    """Each formula as a function of the values of ``symbols``, which are NumPy floats or arrays.

    If ``lenient``, a product with a factor 0 is 0, as ``S*I/(S + I)`` is at extinction.
    """
    return [_build(sp.sympify(formula), symbols, lenient) for formula in formulas]
