"""The operators and functions of a formula, built so that no input makes sympy hang.

Left alone, sympy computes exact powers of any size, and simplifies the arguments of ``Abs``,
``Max`` or ``Mod`` in a time that grows exponentially with their nesting.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import lru_cache, partial
from typing import Any

import sympy as sp
from sympy.functions.elementary.piecewise import ExprCondPair
from sympy.logic.boolalg import Boolean

from ..engines.simd.evaluate import FUNCTIONS

#: A formula may hold this many names, numbers and operators, and nest them this deep.
MOST_PARTS, DEEPEST = 10_000, 24
MOST_FACTORS = 100  # of one product, and arguments of one min, max or 'and'
_LARGE_EXPONENT = 100
_MOST_CASES = 64  # into which the switches inside one comparison may split it
_EXACT_BITS, _EXACT_EXPONENT, _EXACT_PARTS = 128, 100, 16  # larger constants become floats


class FormulaError(ValueError):
    """What is wrong with a formula, in words that follow its text."""


TOO_LONG = (
    f"is too long: the limit is {MOST_PARTS} names, numbers and operators. "
    "A measured series belongs in a Table"
)
TOO_DEEP = f"is nested too deeply: the limit is {DEEPEST} levels"
TOO_LARGE = "holds a number beyond 1e308, the largest that can be computed with"
NOT_REAL = "is not a real number: it divides by 0, or takes a root or logarithm of a number below 0"


def is_condition(e: Any) -> bool:
    return isinstance(e, Boolean) and not e.is_Symbol


def number(e: Any) -> sp.Expr:
    """``e`` as a number: a condition is 1 where it holds, and else 0."""
    if isinstance(e, tuple):
        raise FormulaError("has a comma outside a function's arguments; a decimal point is '.'")
    return sp.Piecewise((1, e), (0, True)) if is_condition(e) else e


def condition(e: Any) -> Boolean:
    if isinstance(e, tuple) or not is_condition(e):
        raise FormulaError("has a number where a condition such as 'n > 0' is needed")
    return e


@lru_cache(maxsize=4 * MOST_PARTS)
def _parts(e: sp.Basic) -> int:
    return 1 + sum(map(_parts, e.args))


def _is_unwieldy(exponent: sp.Basic) -> bool:
    return exponent.is_Rational and max(abs(exponent.p), exponent.q) > _EXACT_EXPONENT  # type: ignore[attr-defined]


@lru_cache(maxsize=4 * MOST_PARTS, typed=True)
def tamed(e: Any) -> Any:
    """``e``, once its size and constants are checked. Unwieldy constants become floats."""
    if _parts(e) > 2 * MOST_PARTS:  # a - b is three parts to the reader and five to sympy
        raise FormulaError(TOO_LONG)
    if not isinstance(e, sp.Expr) or not e.is_number:
        args = tuple(map(tamed, e.args))
        return e if args == e.args else _rebuilt(e.func, args)
    value = e.evalf(17)
    if not (value.is_Float or value == 0):
        raise FormulaError(NOT_REAL)
    if not math.isfinite(rounded := float(value)):
        raise FormulaError(TOO_LARGE)
    if rounded == 0:
        return e if e.is_zero else sp.S.Zero
    if (
        _parts(e) > _EXACT_PARTS
        or any(max(abs(r.p), r.q).bit_length() > _EXACT_BITS for r in e.atoms(sp.Rational))
        or any(_is_unwieldy(p.exp) for p in e.atoms(sp.Pow))
    ):
        return sp.Float(rounded)
    return e


def _inexact(exponent: sp.Expr) -> sp.Expr:
    return exponent.xreplace({r: sp.Float(r) for r in exponent.atoms() if _is_unwieldy(r)})


def power(base: sp.Expr, exponent: sp.Expr) -> sp.Expr:
    if exponent.is_number or exponent.has(sp.log):
        exponent = _inexact(exponent)
    if base.is_number and exponent.is_number and base.is_negative and not exponent.is_Integer:
        return sp.Float(float(base)) ** sp.Float(float(exponent))
    if base.func is sp.exp and exponent.is_number:
        return _exp(base.args[0] * exponent)
    # To simplify a power of a power, sympy works out real and imaginary parts all the way down.
    stacked = any(f.is_Pow or f.func is sp.exp for f in sp.Mul.make_args(base))
    simple = base.is_number or exponent.is_Integer or not stacked or _parts(base) <= _EXACT_PARTS
    return sp.Pow(base, exponent, evaluate=simple)


def _exp(x: sp.Expr) -> sp.Expr:
    logarithm = x.has(sp.log)  # exp(k*log(2)) is the exact power 2**k
    constant, rest = (_inexact(x) if logarithm else x).as_coeff_Add()
    if rest != 0 and constant.is_Float and abs(constant) > _LARGE_EXPONENT:
        # sympy makes exp(900.0 - t) the product of two numbers that overflow, but not exp(900 - t).
        constant = sp.Rational(repr(float(constant)))
    return sp.exp(constant + rest, evaluate=not logarithm or _parts(x) <= _EXACT_PARTS)


def switched(value: sp.Expr, conditions: list[Boolean]) -> sp.Expr:
    """``value`` times some conditions: 0 where one fails, even if ``value`` is undefined there."""
    risky: list[sp.Expr] = []
    safe: list[sp.Expr] = []
    for factor in sp.Mul.make_args(value):
        root = factor.is_Pow and factor.base.is_Symbol and factor.exp.is_positive
        plain = root or factor.is_number or factor.is_polynomial()
        (safe if plain else risky).append(factor)
    return tamed(
        sp.Mul(*safe, piecewise((sp.Mul(*risky), every(*conditions)), (sp.S.Zero, sp.true)))
    )


def _as_written(function: Any, *args: sp.Expr) -> Any:
    """``function`` of ``args``, worked out only if they are all constants."""
    if not all(a.is_number for a in args):
        return function(*args, evaluate=False)
    return function(*(a if a.is_Number else sp.Float(float(a)) for a in args))


def modulo(a: sp.Expr, b: sp.Expr) -> sp.Expr:
    if b.is_number and b.is_zero:
        raise FormulaError(NOT_REAL)
    return a if a == 0 else _as_written(sp.Mod, a, b)


def _rebuilt(kind: Any, args: tuple[Any, ...]) -> Any:
    """A node of this ``kind`` with other arguments, made with the same care as the first."""
    if kind in (sp.Add, sp.Mul, sp.And, sp.Or, sp.Not, ExprCondPair):
        return kind(*args)
    if kind is sp.Piecewise:
        return piecewise(*(pair.args for pair in args))
    return (function(kind.__name__) or kind)(*args)


def _replaced(e: sp.Basic, old: sp.Basic, new: sp.Basic) -> Any:
    if e == old or not e.has(old):
        return new if e == old else e
    return tamed(_rebuilt(e.func, tuple(_replaced(arg, old, new) for arg in e.args)))


def every(*conditions: Any) -> Boolean:
    if len(conditions) > MOST_FACTORS:
        raise FormulaError(f"joins more than {MOST_FACTORS} conditions with 'and'")
    return sp.And(*map(condition, conditions))


def compare(relation: Any, a: sp.Expr, b: sp.Expr) -> Boolean:
    """A comparison with no switch inside, since sympy's conditions cannot hold one."""
    sides = sp.Tuple(a, b)
    switches = [e for e in sp.preorder_traversal(sides) if e.func is sp.Piecewise]
    if not switches:
        return _as_written(relation, a, b)
    if math.prod(len(switch.args) for switch in switches) > _MOST_CASES:
        raise FormulaError(f"compares a value of more than {_MOST_CASES} cases")
    cases: list[Boolean] = []
    earlier = sp.false
    for value, holds in switches[0].args:
        inner = compare(relation, *(_replaced(side, switches[0], value) for side in sides))
        cases.append(sp.And(~earlier, holds, inner))
        earlier |= holds
    return sp.Or(*cases)


def piecewise(*cases: Any) -> sp.Expr:
    if not cases or not all(isinstance(case, tuple) and len(case) == 2 for case in cases):
        raise FormulaError("needs pairs in Piecewise, as in Piecewise((5, t < 1), (0, True))")
    pairs = [(number(v), sp.true if c is sp.S.One else condition(c)) for v, c in cases]
    pairs = [pair for pair in pairs if pair[1] is not sp.false]
    if not pairs:
        raise FormulaError("has a Piecewise in which no case can hold")
    return pairs[0][0] if pairs[0][1] is sp.true else sp.Piecewise(*pairs, evaluate=False)


def _log(x: sp.Expr, base: Any = None) -> sp.Expr:
    if base is not None:
        return tamed(_log(x)) / tamed(_log(sp.sympify(base)))
    return sp.log(x, evaluate=x.is_number)


def _step(x: sp.Expr, at_zero: sp.Expr = sp.S.Half) -> sp.Expr:
    return _as_written(sp.Heaviside, x, at_zero)


def _wave(function: Any, x: sp.Expr) -> sp.Expr:
    return function(x, evaluate=_parts(x) <= _EXACT_PARTS)


def _tanh(x: sp.Expr) -> sp.Expr:
    # Whenever sympy asks whether a tanh is finite, it expands the argument in complex numbers.
    high = any(p.exp.is_Integer and abs(p.exp) > 4 for p in x.atoms(sp.Pow))
    high |= x.has(sp.Function) and any(map(_is_unwieldy, x.atoms()))
    if high or _parts(x) > 2 * _EXACT_PARTS or len(x.atoms(sp.Function, sp.Pow)) > 4:
        return 1 - 2 / (_exp(2 * x) + 1)
    return sp.tanh(x)


_Entry = tuple[Callable[..., Any], float, float]  # with the fewest and the most arguments
_RELATIONS = {"Lt": sp.Lt, "Le": sp.Le, "Gt": sp.Gt, "Ge": sp.Ge, "Eq": sp.Eq, "Ne": sp.Ne}
floor = partial(_as_written, sp.floor)
_OF_NUMBERS: dict[str, _Entry] = {
    "exp": (_exp, 1, 1),
    "log": (_log, 1, 2),
    "ln": (_log, 1, 1),
    "log10": (partial(_log, base=10), 1, 1),
    "log2": (partial(_log, base=2), 1, 1),
    "sqrt": (lambda x: power(x, sp.S.Half), 1, 1),
    "pow": (power, 2, 2),
    "sin": (partial(_wave, sp.sin), 1, 1),
    "cos": (partial(_wave, sp.cos), 1, 1),
    "tan": (lambda x: _wave(sp.sin, x) / _wave(sp.cos, x), 1, 1),
    "sinh": (lambda x: (_exp(x) - _exp(-x)) / 2, 1, 1),
    "cosh": (lambda x: (_exp(x) + _exp(-x)) / 2, 1, 1),
    "tanh": (_tanh, 1, 1),
    "abs": (partial(_as_written, sp.Abs), 1, 1),
    "sign": (partial(_as_written, sp.sign), 1, 1),
    "floor": (floor, 1, 1),
    "ceiling": (partial(_as_written, sp.ceiling), 1, 1),
    "min": (partial(_as_written, sp.Min), 1, MOST_FACTORS),
    "max": (partial(_as_written, sp.Max), 1, MOST_FACTORS),
    "clip": (lambda x, a, b: _as_written(sp.Min, _as_written(sp.Max, x, a), b), 3, 3),
    "mod": (modulo, 2, 2),
    "heaviside": (_step, 1, 2),
    "add": (sp.Add, 1, math.inf),
    "mul": (sp.Mul, 1, MOST_FACTORS),
}
for _name, _relation in _RELATIONS.items():
    for _spelling in (_name, _relation.__name__):
        _OF_NUMBERS[_spelling.lower()] = partial(compare, _relation), 2, 2
_OF_CONDITIONS: dict[str, _Entry] = {
    "piecewise": (piecewise, 1, math.inf),
    "where": (lambda holds, a, b: piecewise((a, holds), (b, sp.true)), 3, 3),
    "and": (every, 1, math.inf),
    "or": (lambda *args: sp.Or(*map(condition, args)), 1, math.inf),
    "not": (lambda e: sp.Not(condition(e)), 1, 1),
}
_ALIASES = dict(ceil="ceiling", minimum="min", maximum="max", power="pow", ifelse="where")


def function(name: str) -> Callable[..., Any] | None:
    """The function of this name, in any case of letters, if there is one."""
    key = _ALIASES.get(name.lower(), name.lower())
    if not (entry := _OF_NUMBERS.get(key) or _OF_CONDITIONS.get(key)):
        return None
    build, fewest, most = entry

    def call(*args: Any) -> Any:
        if not fewest <= len(args) <= most:
            allowed = (
                fewest if fewest == most else f"{fewest} to {most}".replace("to inf", "or more")
            )
            raise FormulaError(f"gives {name} {len(args)} arguments, but it takes {allowed}")
        return tamed(build(*(map(number, args) if key in _OF_NUMBERS else args)))

    return call


def checked(e: sp.Basic) -> Any:
    """An expression that was made with sympy, held to the same limits as a string."""
    level, depth = {e}, 0
    while level := {arg for node in level for arg in node.args}:
        if (depth := depth + 1) > 3 * DEEPEST:  # a bracket holds a sum of products of powers
            raise FormulaError(TOO_DEEP)
    if _parts(e) <= 2 * MOST_PARTS and any(not (float(x) or x.is_zero) for x in e.atoms(sp.Float)):
        raise FormulaError("holds a number below 1e-308: write the formula as a string")
    e = tamed(e).replace(sp.ITE, lambda holds, a, b: (holds & a) | (~holds & b))
    for node in sp.preorder_traversal(e):
        plain = node.is_Symbol or node.is_number or node in (sp.true, sp.false)
        if not plain and node.func not in (*FUNCTIONS, ExprCondPair):
            raise FormulaError(f"uses {node.func.__name__}, which popnoise cannot compile")
    return e
