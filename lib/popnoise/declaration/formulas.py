"""Formulas over declared names: parse, check and show them."""

from __future__ import annotations

import re
import warnings
from collections.abc import Callable, Iterable, Mapping
from typing import Any, TypeAlias

import sympy as sp

from .. import checks
from . import operations, reader

Expression: TypeAlias = str | float | sp.Expr
TIME = sp.Symbol("t")
_SPELLINGS = {"lam": r"\lambda", "vx": "v_x", "vy": "v_y", "Ns": "N_s", "µ": r"\mu"}
_RESERVED = ("t", "time", "replicate", "frequency", "seed", "parameters", *reader.KEYWORDS)


def symbols(*groups: Iterable[Any]) -> dict[str, sp.Symbol]:
    """A symbol for each name in the groups, which must all differ."""
    table: dict[str, sp.Symbol] = {}
    spellings = set()
    for name in (str(name) for group in groups for name in group):
        spelling = reader.normal(name)
        if not name.isidentifier() or spelling in _RESERVED:
            raise ValueError(f"{name!r} cannot be used as a name: it is reserved, or not a word")
        if spelling in spellings:
            raise ValueError(f"the name {name!r} is declared twice")
        spellings.add(spelling)
        table[name] = sp.Symbol(name)
    return table


def named(
    argument: str, mapping: Mapping[Any, Any] | None, known: Iterable[str] = ()
) -> dict[str, Any]:
    """A mapping whose keys may be sympy symbols, with strings for keys.

    A key that looks like a ``known`` name gets its spelling: Python turns ``µ=`` into ``μ=``.
    """
    if not isinstance(mapping, Mapping | None):
        raise TypeError(f"{argument} must be a dict with names for keys, not {mapping!r}")
    spellings = {reader.normal(name): name for name in known}
    return {
        spellings.get(reader.normal(str(key)), str(key)): value
        for key, value in (mapping or {}).items()
    }


def _read(what: str, source: Any, table: Mapping[str, sp.Symbol], kind: Callable[..., Any]) -> Any:
    shown = "the expression"
    try:
        if isinstance(source, str):
            shown = repr(source if len(source) <= 70 else source[:67] + "...")
            return kind(reader.read(source, table))
        source = operations.checked(source)
        for name in sorted({s.name for s in source.free_symbols} - set(table)):
            raise operations.FormulaError(reader.unknown(name, table))
        return kind(source.xreplace({s: table[s.name] for s in source.free_symbols}))
    except reader.Unreadable as error:
        raise ValueError(f"{what}: cannot read {shown} as a formula: {error}") from None
    except operations.FormulaError as error:
        raise ValueError(f"{what}: {shown} {error}") from None
    except (ArithmeticError, TypeError, ValueError) as error:  # sympy met such a part by itself
        raise ValueError(f"{what}: {shown} {operations.NOT_REAL}") from error
    except RecursionError:
        raise ValueError(f"{what}: {shown} {operations.TOO_DEEP}") from None


def _warn_of_instants(what: str, formula: sp.Expr) -> None:
    for switch in formula.atoms(sp.Piecewise):
        (_, condition), *rest = switch.args
        instant = condition.func is sp.Eq and TIME in condition.args and rest == [(0, True)]
        if instant and not (condition.lhs + condition.rhs - TIME).has(TIME):
            warnings.warn(
                f"{what} is switched on for one instant of t, so it never acts: "
                "use a window such as 5 <= t < 5.01",
                stacklevel=4,
            )


def parse(what: str, source: Expression, table: Mapping[str, sp.Symbol]) -> sp.Expr:
    """A string, number or sympy expression as an expression in the symbols of ``table``.

    In a string, declared names win over sympy's own, so ``S``, ``I`` and ``beta`` are safe.
    """
    if isinstance(source, str | sp.Basic):
        formula = _read(what, source, table, operations.number)
        _warn_of_instants(what, formula)
        return formula
    if callable(source) or isinstance(source, Mapping | list | tuple):
        raise TypeError(f"{what} must be a number or a formula such as 'b*n', not {source!r}")
    return sp.Float(checks.number(what, source, signed=True))


def parse_condition(what: str, source: Any, table: Mapping[str, sp.Symbol]) -> sp.Basic:
    """Like :func:`parse`, for a formula that is true or false."""
    if not isinstance(source, str | sp.Basic):
        raise TypeError(f"{what} must be a string such as 'n == 0', not {source!r}")
    return _read(what, source, table, operations.condition)


def latex(expression: Any) -> str:
    """LaTeX in which a name that is a word stands upright, apart from its neighbours."""
    names = {}
    for symbol in sp.sympify(expression).free_symbols:
        tex = _SPELLINGS.get(symbol.name) or sp.latex(symbol)
        names[symbol] = re.sub(r"^[A-Za-z]{2,}", r"\\,\\mathrm{\g<0>}\\,", tex)
    return sp.latex(expression, symbol_names=names)
