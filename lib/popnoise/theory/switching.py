"""Rate equations compiled for :mod:`.extrapolation`, with their switches laid open.

A *switch* is a quantity g, such as ``n - 500``, at whose *edges* a formula jumps: at 0 for a
comparison, ``Heaviside`` and ``sign``, and at every integer for ``floor``, ``ceiling`` and ``Mod``.
The compiled equations do not look at g. They are given a *level*, which is e above the edge e and
e - 1 below it, so they are smooth throughout a step. A level in between mixes the two sides, and NaN
means that the formula is to be taken literally.
"""

from __future__ import annotations

import math
import operator
from collections.abc import Iterator
from functools import lru_cache, reduce
from typing import Any, NamedTuple

import sympy as sp
from llvmlite import ir
from numba import carray, cfunc, types
from numba.core import cgutils

from ..engines.simd.evaluate import evaluate
from ..engines.simd.lanes import FLOAT, Lanes, Memory, lanewise, maximum, minimum, when, where
from .stability import derivative, partial

#: The first inputs. The variables, levels, (value, slope) of each series, and constants follow.
SURVEY, TIME, ELAPSED, STATE = range(4)
#: Beyond this many stairs, a floor or ceiling is replaced by the line through their middles.
_MOST_STAIRS = 1e5
_STEPS = (sp.Heaviside, sp.sign, sp.floor, sp.ceiling, sp.Mod)
_KINKS = (sp.Abs, sp.Max, sp.Min)  # steps end at their edges too, but they need no level
_ORDERINGS = (sp.Lt, sp.Le, sp.Gt, sp.Ge)


class Equations(NamedTuple):
    """Each variable changes by the sum, over the processes, of rate times change."""

    time: sp.Symbol
    variables: tuple[sp.Symbol, ...]
    series: tuple[sp.Symbol, ...]  # straight lines in time, between stops
    constants: tuple[sp.Symbol, ...]
    rates: tuple[sp.Expr, ...]
    changes: tuple[tuple[sp.Expr, ...], ...]  # (process, variable)


class Switch(NamedTuple):
    argument: sp.Expr
    periodic: bool  # an edge at every integer, not only at 0
    jumps: bool  # or else the formula only has a kink there
    stairs: bool  # a floor or ceiling


def _switch(node: Any, equations: Equations) -> tuple[Switch, bool] | None:
    """The switch at the top of ``node``, if any, and whether its sign was turned."""
    if node.func in _ORDERINGS:
        argument = node.gts - node.lts
    elif node.func in _STEPS:
        argument = node.args[0] / node.args[1] if node.func is sp.Mod else node.args[0]
    elif node.func in _KINKS:
        argument = node.args[0] - sp.Add(*node.args[1:2])
    else:
        return None
    if not argument.has(*equations.variables, *equations.series):
        return None
    turned = argument.could_extract_minus_sign()  # so that n > 5 and n < 5 are one switch
    stairs = node.func in (sp.floor, sp.ceiling)
    periodic = stairs or node.func is sp.Mod
    return Switch(
        -argument if turned else argument, periodic, node.func not in _KINKS, stairs
    ), turned


@lru_cache(maxsize=256)
def switches(equations: Equations) -> tuple[Switch, ...]:
    """The switches that depend on the variables or the series, inner ones first."""
    nodes = sp.postorder_traversal(sp.Tuple(*equations.rates, *sum(equations.changes, ())))
    found = (_switch(node, equations) for node in nodes)
    return tuple(dict.fromkeys(pair[0] for pair in found if pair))


def _precise(e: Any) -> tuple[sp.Expr, str, sp.Expr] | None:
    """``e`` as factor * function(argument), if the C library is more precise for a small argument.

    Without it, a response such as ``1 - exp(-a*n)`` would be mere rounding in a deep trough.
    """
    if e.func is sp.tanh:
        return sp.S.One, "tanh", e.args[0]
    if e.func is sp.log and e.args[0].as_coeff_Add()[0] == 1:
        return sp.S.One, "log1p", e.args[0] - 1
    if e.is_Add and len(e.args) == 2:
        for term, other in (e.args, e.args[::-1]):
            for factor in sp.Mul.make_args(term):
                if factor.func is sp.exp and term / factor + other == 0:
                    return -other, "expm1", factor.args[0]
    return None


def _library(name: str, x: Lanes) -> Lanes:
    function = cgutils.get_or_insert_function(
        x.builder.module, ir.FunctionType(FLOAT, [FLOAT]), name
    )
    return Lanes(x.builder, x.builder.call(function, [x.value]))


class _Tracer:
    """The values of formulas, and bounds on their rounding, as code in a kernel."""

    def __init__(self, equations: Equations, inputs: Memory) -> None:
        self.equations = equations
        self.moving = (equations.time, *equations.variables, *equations.series)
        rest = (inputs.load(i) for i in range(STATE, 2**31))
        self.known: dict[Any, Lanes] = {y: next(rest) for y in equations.variables}
        self.levels = {switch: next(rest) for switch in switches(equations)}
        self.speeds = {equations.time: inputs.load(TIME).like(1.0)}
        for name in equations.series:
            start, self.speeds[name] = next(rest), next(rest)
            self.known[name] = start + self.speeds[name] * inputs.load(ELAPSED)
        self.known |= {name: next(rest) for name in equations.constants}
        self.known[equations.time] = inputs.load(TIME)
        self.zero = inputs.load(TIME).like(0.0)
        self.roundings: dict[Any, Lanes] = {}

    def _evaluate(self, e: Any, values: dict[Any, Lanes]) -> Lanes:
        return evaluate(e, values, self.zero.spread(1)).lane(0)

    def _apply(self, e: Any, arguments: list[Lanes]) -> Lanes:
        names = sp.symbols(f"argument:{len(arguments)}")
        return self._evaluate(
            e.func(*names, evaluate=False), dict(zip(names, arguments, strict=True))
        )

    def value(self, e: Any) -> Lanes:
        """The value of ``e``. That of a condition is its weight, from 0 to 1."""
        if e not in self.known:
            self.known[e] = self._value(e)
        return self.known[e]

    def _value(self, e: Any) -> Lanes:
        if isinstance(e, sp.Expr) and not e.has(*self.moving):
            return self._evaluate(e, self.known)
        if e is sp.true or e is sp.false:
            return self.zero.like(bool(e))
        if e.func is sp.Piecewise:
            return self._mix([(self.value(v), self.value(c)) for v, c in e.args])
        if e.is_Mul:
            return self._product(e)
        if form := _precise(e):
            return self.value(form[0]) * _library(form[1], self.value(form[2]))
        if e.func is sp.ITE:
            return self.value(e.to_nnf())
        arguments = [self.value(argument) for argument in e.args]
        if e.func is sp.And:
            return reduce(operator.mul, arguments)
        if e.func in (sp.Or, sp.Not):
            none = reduce(operator.mul, [1.0 - weight for weight in arguments])
            return none if e.func is sp.Not else 1.0 - none
        if e.is_Pow and not e.exp.is_Integer:  # a base that is below 0 only by rounding is 0
            base = arguments[0]
            arguments[0] = where((base < 0.0) & (base > -1e-10 * self.rounding(e.base)), 0.0, base)
        if e.is_Pow and e.exp.is_number:
            base = sp.Dummy()
            return self._evaluate(base**e.exp, {base: arguments[0]})
        literal = self._apply(e, arguments)
        if e.is_Relational:
            literal = where(literal, 1.0, 0.0)
        found = _switch(e, self.equations)
        if found and found[0].jumps and found[0] in self.levels:
            level = self.levels[found[0]]
            stepped = self._stepped(e, -1.0 - level if found[1] else level, arguments)
            return where(level.equals(level), stepped, literal)
        return literal

    def _stepped(self, e: Any, level: Lanes, arguments: list[Lanes]) -> Lanes:
        if e.func is sp.Mod:
            return arguments[0] - arguments[1] * level
        if e.func is sp.sign:
            return 2.0 * level + 1.0
        if e.func in (sp.floor, sp.ceiling):
            level = where(abs(level + 0.5) > _MOST_STAIRS, arguments[0] - 0.5, level)
        return level if e.func is sp.floor else level + 1.0

    def _mix(self, pieces: list[tuple[Lanes, Lanes]]) -> Lanes:
        rest = self.zero.like(math.nan)
        for value, weight in reversed(pieces):
            mixed = weight * value + (1.0 - weight) * rest
            rest = where(weight >= 1.0, value, where(weight <= 0.0, rest, mixed))
        return rest

    def _sides(self, e: Any) -> tuple[list[Lanes], Lanes]:
        """The factors above the line of a product, and the product of those below it."""
        above, below = [self.zero.like(1.0)], self.zero.like(1.0)
        for factor in e.args:
            if factor.is_Pow and factor.exp.is_negative:
                below = below * self.value(factor.base**-factor.exp)
            else:
                above.append(self.value(factor))
        return above, below

    def _product(self, e: Any) -> Lanes:
        above, below = self._sides(e)
        top = reduce(operator.mul, above)
        empty = reduce(operator.or_, [factor.equals(0.0) for factor in above]) | top.equals(0.0)
        return where(empty, 0.0, top / below)  # as S*I/(S + I) and n*log(K/n) are at extinction

    def rounding(self, e: Any) -> Lanes:
        """A bound on the rounding error of ``e``, in units of the machine's epsilon."""
        if e not in self.roundings:
            self.roundings[e] = reduce(operator.add, self._errors(e), abs(self.value(e)))
        return self.roundings[e]

    def _errors(self, e: Any) -> Iterator[Lanes]:
        if e.func is sp.Piecewise:
            if any(v.has(*self.moving) for v, _ in e.args):
                yield self._mix([(self.rounding(v), self.value(c)) for v, c in e.args])
            return
        if e.func is sp.sign:  # a mixture of 1 and -1 may cancel
            yield self.zero.like(1.0)
        if e.func in _STEPS and e.func is not sp.Mod:
            return
        if form := _precise(e):
            yield abs(self.value(form[0])) * self.rounding(form[2])
            return
        if e.is_Mul:  # what is above the line may underflow before the quotient does
            below = abs(self._sides(e)[1])
            yield where(below > 0.0, 1e-307 / below, 0.0)
        for i, argument in enumerate(e.args):
            if argument.has(*self.moving):
                error = self._gain(e, i) * self.rounding(argument)
                yield where(error < math.inf, error, 0.0)

    def _gain(self, e: Any, i: int) -> Lanes:
        if e.func in (sp.Max, sp.Min):
            return where(self.value(e).equals(self.value(e.args[i])), 1.0, 0.0)
        if e.func in (sp.Abs, sp.Mod):
            return self.zero.like(1.0)
        return abs(self.value(partial(e, i)))

    def motion(self, switch: Switch, slopes: dict[Any, Lanes]) -> tuple[Lanes, Lanes]:
        """The derivative of a switch along the solution, and its value."""
        g = self.value(switch.argument)
        terms = [(derivative(switch.argument, x), v) for x, v in (self.speeds | slopes).items()]
        speed = sum((self.value(by) * v for by, v in terms if by != 0), self.zero)
        if not switch.stairs:
            return speed, g
        last = _MOST_STAIRS + 0.25
        return where(abs(g) > last, 0.0, speed), maximum(minimum(g, last), -last)


@lru_cache(maxsize=256)
def compiled(equations: Equations) -> Any:
    """A C function of two arrays, the inputs and the outputs.

    The outputs are each variable's slope, then each switch's speed, then each switch's value. If
    the input ``SURVEY`` is set, the rounding of each slope and of each switch follows.
    """
    arguments = [switch.argument for switch in switches(equations)]
    drift = [
        [(r, c[i]) for r, c in zip(equations.rates, equations.changes, strict=True) if c[i] != 0]
        for i in range(len(equations.variables))
    ]

    @lanewise
    def fill(inputs: Memory, outputs: Memory) -> None:
        tracer = _Tracer(equations, inputs)

        def total(terms: list[tuple[sp.Expr, sp.Expr]], of: Any) -> Lanes:
            # The size of a jump that cannot happen need not be defined.
            fluxes = [where(of(r).equals(0.0), 0.0, of(r) * of(change)) for r, change in terms]
            return sum(fluxes, tracer.zero)

        slopes = [total(terms, tracer.value) for terms in drift]
        moves = dict(zip(equations.variables, slopes, strict=True))
        motions = [tracer.motion(switch, moves) for switch in switches(equations)]
        results = slopes + [speed for speed, _ in motions] + [g for _, g in motions]
        for i, result in enumerate(results):
            outputs.store(i, result)

        def survey() -> list[Lanes]:
            errors = [total(terms, tracer.rounding) for terms in drift]
            for i, error in enumerate(errors + [tracer.rounding(g) for g in arguments]):
                outputs.store(len(results) + i, error)
            return []

        when(inputs.load(SURVEY) > 0.0, survey, [])

    pointer = types.CPointer(types.float64)

    @cfunc(types.void(pointer, pointer), error_model="numpy")
    def function(inputs: Any, outputs: Any) -> None:
        fill(carray(inputs, 1), carray(outputs, 1))

    return function
