"""Evaluate a sympy expression on lanes, which compiles it into the calling kernel."""

import math
import operator
from collections.abc import Callable, Mapping
from functools import reduce
from typing import Any

import sympy as sp

from . import elementary
from .lanes import Lanes, call, maximum, minimum, where

_INTRINSICS = {
    sp.exp: "exp",
    sp.log: "log",
    sp.sin: "sin",
    sp.cos: "cos",
    sp.Abs: "fabs",
    sp.floor: "floor",
    sp.ceiling: "ceil",
}
_FOLDS: dict[Any, Callable[[Any, Any], Lanes]] = {
    sp.Add: operator.add,
    sp.And: operator.and_,
    sp.Or: operator.or_,
    sp.Max: lambda a, b: where(b.equals(b), maximum(a, b), b),  # NaN on either side stays
    sp.Min: lambda a, b: where(b.equals(b), minimum(a, b), b),
    sp.Lt: operator.lt,
    sp.Le: operator.le,
    sp.Gt: operator.gt,
    sp.Ge: operator.ge,
    sp.Eq: Lanes.equals,
    sp.Ne: lambda a, b: ~a.equals(b),
    sp.Mod: lambda a, b: a - b * call("floor", a / b),
}


def _tanh(x: sp.Expr) -> sp.Expr:
    # sympy takes a constant out of an exponential, where a large one would overflow.
    tame = not x.has(sp.log) and abs(x.as_coeff_Add()[0]) < 50
    return 1 - 2 / (sp.exp(2 * x, evaluate=bool(tame)) + 1)


_REWRITES: dict[Any, Callable[..., sp.Expr]] = {sp.tanh: _tanh}
_STEPS: dict[Any, Callable[..., Lanes]] = {
    sp.sign: lambda x: where(x > 0.0, 1.0, where(x < 0.0, -1.0, 0.0)),
    sp.Heaviside: lambda x, at_zero: where(x > 0.0, 1.0, where(x < 0.0, 0.0, at_zero)),
}


def _log(x: Lanes) -> Lanes:
    special = where(x.equals(0.0), -math.inf, where(x > 0.0, x, math.nan))
    return where((x > 0.0) & (x < math.inf), elementary.log(x), special)


_INLINED: dict[Any, Callable[[Lanes], Lanes]] = {
    sp.exp: lambda x: elementary.exp_and_expm1(x)[0],
    sp.log: _log,
}

#: The sympy functions that a declaration may use.
FUNCTIONS = (*_INTRINSICS, *_FOLDS, *_REWRITES, *_STEPS, sp.Piecewise, sp.Not, sp.Mul, sp.Pow)


def evaluate(
    expression: sp.Basic, values: Mapping[Any, Lanes], like: Lanes, inline: bool = False
) -> Lanes:
    """The value of ``expression``, as wide as ``like``.

    ``values`` holds every symbol, and may hold larger parts, which are then not computed.

    Parameters come as scalars. They are combined first, so that LLVM moves their products out of
    the loop. A division by parameters becomes a multiplication only in the outermost product,
    where rounding cannot turn a zero such as ``1 - N / N`` into a tiny negative rate.

    With ``inline``, exponentials and logarithms of vectors use :mod:`.elementary`. That is several
    times faster than the C library, and differs from it in the last digits.
    """
    one = like.lane(0).like(1.0)

    def product(factors: list[Lanes]) -> Lanes:
        return reduce(operator.mul, sorted(factors, key=lambda f: f.width), one)

    def visit(e: Any, outermost: bool = False) -> Lanes:
        if e.is_Symbol or e in values:
            return values[e]
        if e is sp.true or e is sp.false:
            return one > (0.0 if e else 2.0)
        if e.is_number:
            return one.like(float(e))
        if e.is_Mul or (e.is_Pow and e.exp.is_negative):
            above, below = [], []
            # A clipped noise changes seldom: multiply it in before the counts are ready.
            for factor in sorted(sp.Mul.make_args(e), key=lambda f: f.func is not sp.Max):
                if factor.is_Rational:
                    above.append(one.like(factor.p))
                    below.append(one.like(factor.q))
                elif factor.is_Pow and factor.exp.is_negative:
                    below.append(visit(factor.base**-factor.exp))
                else:
                    above.append(visit(factor))
            if outermost and not any(f.width for f in below):
                return product([1.0 / product(below), *above])
            return product(above) / product(below)
        if e.is_Pow:
            if e.exp.is_Integer and e.exp <= 8:
                return product([visit(e.base)] * int(e.exp))
            if e.exp == sp.S.Half:
                return call("sqrt", visit(e.base))
            return call("pow", visit(e.base), visit(e.exp))
        if e.func is sp.Piecewise:
            result = one.like(float("nan"))
            for value, condition in reversed(e.args):
                result = where(visit(condition), visit(value), result)
            return result
        if e.func is sp.Not:
            return ~visit(e.args[0])
        if e.func in _REWRITES:
            return visit(_REWRITES[e.func](*e.args))
        if e.func in _STEPS:
            return _STEPS[e.func](*map(visit, e.args))
        if e.func in _INTRINSICS:
            argument = visit(e.args[0])
            if inline and argument.width and e.func in _INLINED:
                return _INLINED[e.func](argument)
            return call(_INTRINSICS[e.func], argument)
        # Widest first keeps NaN checks on the constant; sums start from their scalar terms.
        args = [visit(a) for a in e.args]
        if e.func in (sp.Add, sp.Max, sp.Min):
            args.sort(key=lambda a: a.width, reverse=e.func is not sp.Add)
        return reduce(_FOLDS[e.func], args)

    return visit(expression, outermost=True).spread(like.width)
