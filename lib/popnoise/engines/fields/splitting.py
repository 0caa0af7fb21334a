"""Divide a declared reaction and its noise into the terms that the split step needs."""

from functools import cache

import sympy as sp

from .grid import FLOOR

#: The volume of one site. It is a parameter of every kernel, after the model's own.
CELL = sp.Symbol("cell volume")


def _is_finite(expression: sp.Expr) -> bool:
    return not expression.has(sp.nan, sp.zoo, sp.oo, -sp.oo)


@cache
def per_capita(expression: sp.Expr, u: sp.Symbol) -> tuple[sp.Expr, sp.Expr | None]:
    """``expression / u``, safe at u = 0, and its value there if it has one."""
    for ratio in (
        sp.Add(*(term / u for term in sp.Add.make_args(expression))),
        sp.cancel(sp.piecewise_fold(expression / u).expand()),
    ):
        if _is_finite(at_zero := ratio.subs(u, 0)):
            return ratio, at_zero
    return (expression / u).subs(u, sp.Max(u, FLOOR)), None


@cache
def source_of(u: sp.Symbol, reaction: sp.Expr) -> sp.Expr:
    """The reaction where its own field is 0."""
    source = reaction.subs(u, 0)
    if not _is_finite(source):
        source = sp.limit(reaction, u, 0)
    if not _is_finite(source):
        raise ValueError(f"the reaction of {u} must be finite where {u} = 0")
    return source


@cache
def split(
    u: sp.Symbol, reaction: sp.Expr, amplitude: sp.Expr | None
) -> tuple[sp.Expr, sp.Expr, sp.Expr, sp.Expr]:
    """The source, linear rate, nonlinear rate and noise variance of one field."""
    source = source_of(u, reaction)
    rate, linear = per_capita(reaction - source, u)
    linear = sp.S.Zero if linear is None else linear
    variance = sp.S.Zero
    if amplitude is not None:
        variance, at_zero = per_capita(amplitude**2, u)
        if at_zero is None:
            raise ValueError(f"the noise of {u} has a form that needs scheme='strang'")
    return source, linear, rate - linear, variance / CELL
