"""What the kernels are compiled for, and what they are told while they run."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import sympy as sp

from ...simd.evaluate import evaluate
from ...simd.lanes import Lanes, Memory

#: Stands for a density just above 0. Its square is still a normal number.
TRACE = 1e-150


class Field(NamedTuple):
    symbol: sp.Symbol
    reaction: sp.Expr
    #: The noise's variance per unit time at one site; 0 without noise.
    variance: sp.Expr
    #: Whether it diffuses or is carried.
    moves: bool


class Average(NamedTuple):
    """A nonlocal term."""

    symbol: sp.Symbol
    field: int
    #: The parameter that holds the integral of the kernel's size, negated if it is ever below 0.
    weight: sp.Symbol


@dataclass(frozen=True)
class Equations:
    """The structure of a model. Values of parameters are not part of it."""

    fields: tuple[Field, ...]
    averages: tuple[Average, ...]
    #: Names with a fixed value for each site.
    maps: tuple[sp.Symbol, ...]
    parameters: tuple[sp.Symbol, ...]
    #: Names with one value at a time: the time itself, then the environmental noises.
    drivers: tuple[sp.Symbol, ...]

    @property
    def planes(self) -> tuple[sp.Symbol, ...]:
        """What the state holds: the fields, then their nonlocal averages."""
        return tuple(item.symbol for item in (*self.fields, *self.averages))  # type: ignore[attr-defined]


class Moment(NamedTuple):
    """The constants of one pass over the lattice."""

    length: Any  # of the deterministic step
    kick: Any  # length of the noise step that follows it, or 0
    scales: Sequence[Any]  # the greatest density so far, by field
    drivers: Sequence[Any]


def surroundings(
    equations: Equations, maps: Memory, grid: Any, moment: Moment, site: Lanes, width: int
) -> dict[sp.Symbol, Lanes]:
    """The value of every name but the planes, at ``width`` sites from ``site`` on."""
    _, height, stride = maps.shape
    values = dict(zip(equations.parameters, grid.values, strict=True))
    values |= dict(zip(equations.drivers, moment.drivers, strict=True))
    for i, name in enumerate(equations.maps):
        values[name] = maps.load(height * stride * i + site, width)
    return values


def value_of(formula: sp.Expr, values: Mapping[sp.Symbol, Lanes], like: Lanes) -> Lanes:
    return evaluate(formula, values, like, inline=True)
