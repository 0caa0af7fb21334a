"""What all models share: immutable parameters, and expressions over declared names."""

from __future__ import annotations

import ast
import copy
import keyword
import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import lru_cache
from types import MappingProxyType
from typing import Any, Self, TypeAlias

import numpy as np
import sympy as sp

from . import checks
from .engines.simd.evaluate import FUNCTIONS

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


@lru_cache(maxsize=512)
def _lambdify(arguments: tuple[sp.Symbol, ...], expressions: tuple[sp.Expr, ...]) -> Any:
    return sp.lambdify(arguments, list(expressions), "numpy", dummify=True)


class Model:
    """Base of all models: immutable, with parameters that read as attributes."""

    _values: dict[str, float]
    _signed: Sequence[str] = ()
    _positive: Sequence[str] = ()

    def _set(self, **attributes: Any) -> None:
        self.__dict__.update(attributes)

    def _assign(self, values: Mapping[str, Any]) -> None:
        checked = {
            name: checks.number(
                name, value, signed=name in self._signed, positive=name in self._positive
            )
            for name, value in values.items()
        }
        self._set(_values=checked)

    @property
    def parameters(self) -> Mapping[str, float]:
        """The parameter values, read-only."""
        return MappingProxyType(self._values)

    def replace(self, **parameters: float) -> Self:
        """A copy with other parameter values. It shares the compiled kernels."""
        for name in parameters:
            checks.choice("parameter", name, self._values)
        other = copy.copy(self)
        other._assign(self._values | parameters)
        return other

    def _function(
        self, variables: Sequence[sp.Symbol], expressions: Iterable[sp.Expr]
    ) -> Callable[..., np.ndarray]:
        """The expressions as one NumPy function of ``variables``, stacked along a first axis."""
        compiled = _lambdify((*variables, *map(sp.Symbol, self._values)), tuple(expressions))
        values = np.array(list(self._values.values()))

        def function(*args: Any) -> np.ndarray:
            with np.errstate(all="ignore"):
                results = compiled(*args, *values)
            return np.array(np.broadcast_arrays(*results, *args)[: len(results)], dtype=float)

        return function

    def _equations(self) -> list[str]:
        """LaTeX rows, each with one ``&`` to align on."""
        raise NotImplementedError

    def _repr_latex_(self) -> str:
        values = [f"{latex(sp.Symbol(k))} = {v:g}" for k, v in self._values.items()]
        rows = [r",\; ".join(values[i : i + 5]) for i in range(0, len(values), 5)]
        body = r" \\ ".join([*self._equations(), *(f"& {row}" for row in rows)])
        return rf"$$\begin{{aligned}} {body} \end{{aligned}}$$"

    def __getattr__(self, name: str) -> Any:
        try:
            return self.__dict__["_values"][name]
        except KeyError:
            raise AttributeError(f"{type(self).__name__} has no attribute {name!r}") from None

    def __setattr__(self, name: str, value: Any) -> None:
        raise AttributeError(f"models are immutable: use model.replace({name}=...)")

    def __delattr__(self, name: str) -> None:
        raise AttributeError("models are immutable")

    def __repr__(self) -> str:
        values = ", ".join(f"{k}={v:g}" for k, v in self._values.items())
        return f"{type(self).__name__}({values})"
