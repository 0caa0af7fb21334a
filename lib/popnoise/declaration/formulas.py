"""Formulas over declared names: parse, check and show them."""

from __future__ import annotations

import ast
import keyword
import re
from collections.abc import Iterable, Mapping
from typing import Any, TypeAlias

import sympy as sp

from .. import checks
from ..engines.simd.evaluate import FUNCTIONS

Expression: TypeAlias = str | float | sp.Expr
TIME = sp.Symbol("t")
_KNOWN = {f.__name__: f for f in FUNCTIONS} | {
    "sqrt": sp.sqrt,
    "abs": sp.Abs,
    "min": sp.Min,
    "max": sp.Max,
    "pi": sp.pi,
    "Eq": sp.Eq,
    "Ne": sp.Ne,
}
_SPELLINGS = {"lam": r"\lambda", "vx": "v_x", "vy": "v_y", "Ns": "N_s"}
_RESERVED = ("t", "time", "replicate", "frequency", "seed", "parameters")
_SYNTAX = (
    ast.Expression,
    ast.BinOp,
    ast.UnaryOp,
    ast.Compare,
    ast.Call,
    ast.Name,
    ast.Constant,
    ast.Tuple,
    ast.Load,
    ast.operator,
    ast.unaryop,
    ast.Lt,
    ast.LtE,
    ast.Gt,
    ast.GtE,
)


def symbols(*groups: Iterable[Any]) -> dict[str, sp.Symbol]:
    """A symbol for each name in the groups, which must all differ."""
    table: dict[str, sp.Symbol] = {}
    for name in (str(name) for group in groups for name in group):
        if not name.isidentifier() or keyword.iskeyword(name) or name in _RESERVED:
            raise ValueError(f"{name!r} cannot be used as a name: it is reserved, or not a word")
        if name in table:
            raise ValueError(f"the name {name!r} is declared twice")
        table[name] = sp.Symbol(name)
    return table


def named(argument: str, mapping: Mapping[Any, Any] | None) -> dict[str, Any]:
    """A mapping whose keys may be sympy symbols, with strings for keys."""
    if not isinstance(mapping, Mapping | None):
        raise TypeError(f"{argument} must be a dict with names for keys, not {mapping!r}")
    return {str(key): value for key, value in (mapping or {}).items()}


def parse(what: str, source: Expression, table: Mapping[str, sp.Symbol]) -> sp.Expr:
    """A string, number or sympy expression as an expression in the symbols of ``table``.

    In a string, declared names win over sympy's own, so ``S``, ``I`` and ``beta`` are safe.
    """
    if isinstance(source, str):
        try:
            nodes = list(ast.walk(ast.parse(source.strip(), mode="eval")))
        except SyntaxError:
            raise ValueError(f"{what}: cannot read {source!r} as a formula") from None
        if not all(isinstance(n, _SYNTAX) for n in nodes) or any(c in source for c in "'\""):
            raise ValueError(f"{what}: {source!r} is not a formula of names, numbers and functions")
        used = {n.id for n in nodes if isinstance(n, ast.Name)} - set(_KNOWN)
    elif isinstance(source, sp.Expr):
        used = {s.name for s in source.free_symbols}
    else:
        return sp.Float(checks.number(what, source, signed=True))
    if unknown := sorted(used - set(table)):
        raise ValueError(f"{what} uses the unknown name {unknown[0]!r}; known: {', '.join(table)}")
    if isinstance(source, str):
        try:
            result = sp.sympify(source.strip(), locals=_KNOWN | dict(table))
        except (TypeError, ValueError) as error:
            raise ValueError(f"{what}: cannot read {source!r} as a formula ({error})") from None
    else:
        result = source.xreplace({s: table[s.name] for s in source.free_symbols})
    if not isinstance(result, sp.Expr) or result.has(sp.I, sp.zoo, sp.nan):
        raise ValueError(f"{what}: {source!r} is not a real number")
    for node in result.atoms(sp.Function, sp.Derivative, sp.Integral, sp.Sum):
        if node.func not in FUNCTIONS and not node.is_number:
            raise ValueError(f"{what} uses {node.func}, which popnoise cannot compile")
    return result


def latex(expression: Any) -> str:
    """LaTeX in which a name that is a word stands upright, apart from its neighbours."""
    names = {}
    for symbol in sp.sympify(expression).free_symbols:
        tex = _SPELLINGS.get(symbol.name) or sp.latex(symbol)
        names[symbol] = re.sub(r"^[A-Za-z]{2,}", r"\\,\\mathrm{\g<0>}\\,", tex)
    return sp.latex(expression, symbol_names=names)
