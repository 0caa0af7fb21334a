"""Formulas at the edge of their domain, where floating point and the modeller disagree.

Three rules mend a value that came out negative or undefined. They never touch any other.

- A product is 0 if a variable or switch that multiplies it is 0: ``S*I/(S + I)`` at extinction.
- A fractional power of a base that is below 0 by no more than its error is a power of 0.
- A rate that is below 0 by no more than its error is 0.
"""

from __future__ import annotations

import operator
from collections.abc import Collection, Mapping
from functools import reduce
from typing import Any

import sympy as sp

from ..simd.evaluate import evaluate
from ..simd.lanes import Lanes, where

#: Error allowed in one step: absolute for the hazard, relative for the continuous variables.
TOLERANCE = 1e-7
SMALL_VALUE = 1e-6  # below this size, a variable's tolerance stops shrinking
_ROUNDING = 4e-15  # relative error granted to each number in a formula


def is_root(e: Any) -> bool:
    """Whether ``e`` is a power that may be undefined for a negative base."""
    return e.is_Pow and not e.exp.is_Integer


def may_be_undefined(expression: sp.Expr, constants: Collection[sp.Symbol]) -> bool:
    switched = expression.has(sp.Heaviside, sp.Piecewise) and expression.has(sp.exp)  # 0 * inf
    return switched or any(
        (e.func is sp.log or is_root(e) or e.exp.is_negative)
        and not e.args[0].free_symbols <= set(constants)
        for e in expression.atoms(sp.Pow, sp.log)
    )


def _vanishing(e: Any, variables: Collection[sp.Symbol]) -> Any:
    """A condition, on which variables or switches are 0, under which ``e`` is 0 whatever else it holds."""
    if e in variables or e.func in (sp.Piecewise, sp.Heaviside):
        return sp.Eq(e, 0, evaluate=False)
    if (e.is_Pow and not e.exp.could_extract_minus_sign()) or e.func in (sp.Abs, sp.tanh, sp.sin):
        return _vanishing(e.args[0], variables)
    if e.func in (sp.Mul, sp.Min, sp.Add, sp.Max):
        join = sp.Or if e.func in (sp.Mul, sp.Min) else sp.And
        return join(*(_vanishing(arg, variables) for arg in e.args))
    return sp.false


class Mender:
    """Evaluates formulas from the leaves up, with a bound on the error of each part."""

    def __init__(
        self,
        values: Mapping[Any, Lanes],
        like: Lanes,
        counts: Collection[sp.Symbol],
        continuous: Collection[sp.Symbol],
    ) -> None:
        self.known, self.like = dict(values), like
        self.variables, self.continuous = {*counts, *continuous}, continuous

    def _plain(self, e: Any) -> Lanes:
        return evaluate(e, self.known, self.like)

    def value(self, e: Any) -> Lanes:
        if e in self.known or e.is_number:
            return self._plain(e)
        for part in [x for case in e.args for x in case] if e.func is sp.Piecewise else e.args:
            self.value(part)
        if is_root(e) and not e.base.is_number:
            self.known[e.base] = self.not_negative(e.base)
        value = self._plain(e)
        if e.is_Mul and (empty := _vanishing(e, self.variables)) is not sp.false:
            value = where(self._plain(empty) & ~value.equals(value), 0.0, value)
        self.known[e] = value
        return value

    def not_negative(self, e: Any) -> Lanes:
        """The value of ``e``, or 0 if only its error makes it negative."""
        value, error = self.value(e), self._error(e)
        return where((value < 0.0) & (value >= -error) & (error < float("inf")), 0.0, value)

    def _error(self, e: Any) -> Lanes:
        size = abs(self.value(e))
        if e in self.continuous:
            return 10 * TOLERANCE * (size + SMALL_VALUE)
        if e.is_number:
            return _ROUNDING * size
        if e.func in (sp.Add, sp.Min, sp.Max):
            return reduce(operator.add, map(self._error, e.args))
        if e.is_Mul:
            product, error = self.like.like(1.0), self.like.like(0.0)
            for factor in e.args:
                own = abs(self.value(factor))
                product, error = product * own, error * own + product * self._error(factor)
            return error
        if e.func is sp.Piecewise:
            error = self.like.like(0.0)
            for value, condition in reversed(e.args):
                error = where(self._plain(condition), self._error(value), error)
            return error
        if e.is_Pow or e.func is sp.log:
            base = abs(self.value(e.args[0]))
            relative = where(base > 0.0, self._error(e.args[0]) / base, 0.0)
            return relative * (size * abs(self.value(e.exp)) if e.is_Pow else 1.0)
        if e.func in (sp.sin, sp.cos, sp.tanh):
            return _ROUNDING + self._error(e.args[0])
        return _ROUNDING * size
