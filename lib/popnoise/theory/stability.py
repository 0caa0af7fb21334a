"""Steady states and their linear stability."""

from __future__ import annotations

from collections.abc import Callable
from functools import cache

import numpy as np
import scipy
import sympy as sp

Function = Callable[..., np.ndarray]


def partial(e: sp.Expr, index: int) -> sp.Expr:
    """The derivative of the function at the top of ``e`` by one of its real arguments."""
    argument, others = e.args[index], e.args[:index] + e.args[index + 1 :]
    if e.is_Add:
        return sp.S.One
    if e.is_Mul:
        return sp.Mul(*others)
    if e.is_Pow:
        return e * sp.log(e.base) if index else e.exp * e.base ** (e.exp - 1)
    if e.func is sp.Abs:
        return sp.sign(argument, evaluate=False)
    if e.func is sp.Mod:
        return -sp.floor(e.args[0] / e.args[1], evaluate=False) if index else sp.S.One
    if e.func in (sp.Max, sp.Min):
        if not others:
            return sp.S.One
        lead = argument - (e.func(*others, evaluate=False) if others[1:] else others[0])
        return sp.Heaviside(lead if e.func is sp.Max else -lead, evaluate=False)
    return e.fdiff(index + 1)


def derivative(e: sp.Expr, variable: sp.Symbol) -> sp.Expr:
    """Like ``e.diff(variable)``, but all values are real, and steps contribute nothing."""
    if e == variable:
        return sp.S.One
    if not e.has(variable) or e.func in (sp.floor, sp.ceiling, sp.sign, sp.Heaviside):
        return sp.S.Zero
    if e.func is sp.Piecewise:
        pieces = [(derivative(value, variable), condition) for value, condition in e.args]
        if all(slope == 0 for slope, _ in pieces):
            return sp.S.Zero
        return sp.Piecewise(*pieces, evaluate=False)
    inner = [derivative(argument, variable) for argument in e.args]
    return sp.Add(*(partial(e, i) * slope for i, slope in enumerate(inner) if slope != 0))


@cache
def jacobian(
    functions: tuple[sp.Expr, ...], variables: tuple[sp.Symbol, ...]
) -> tuple[sp.Expr, ...]:
    """All first derivatives, row by row. Jumps in a function contribute nothing."""
    return tuple(derivative(sp.sympify(f), v) for f in functions for v in variables)


def find_root(function: Function, guess: np.ndarray) -> np.ndarray:
    """A zero of ``function`` near ``guess``, or an error."""
    scale = np.abs(function(guess)).max() + np.abs(function(1.1 * guess + 0.1)).max()
    for method, options in (("hybr", {"xtol": 1e-13}), ("lm", {"xtol": 1e-15, "ftol": 1e-15})):
        root = scipy.optimize.root(function, guess, method=method, options=options).x
        if np.abs(function(root)).max() <= 1e-10 * scale:
            return root
    raise ValueError(f"found no steady state near {guess}: give a closer guess as `state`")


def conserved_totals(drift: Function, state: np.ndarray) -> np.ndarray:
    """Orthonormal rows, whose products with the drift are 0 at many states around ``state``."""
    size, rng = len(state), np.random.default_rng(0)
    scale = np.where(state == 0, np.abs(state).max() or 1, state)
    slopes = drift(scale[:, None] * rng.lognormal(0, 1.5, (size, 20 * size)))
    slopes = slopes[:, np.isfinite(slopes).all(axis=0) & slopes.any(axis=0)]
    slopes /= np.abs(slopes).max(axis=0, initial=0)
    norms = np.abs(slopes).max(axis=1, initial=0)
    norms[norms == 0] = 1
    laws = scipy.linalg.null_space(slopes.T / norms, 1e-13) / norms[:, None]
    return np.linalg.qr(laws)[0].T


def stays_nonnegative(drift: Function, candidates: np.ndarray, certain: np.ndarray) -> np.ndarray:
    """The ``certain`` variables, and the ``candidates`` whose drift at 0 is nowhere seen below 0."""
    rng, mask = np.random.default_rng(0), candidates | certain
    shape = len(mask), 500
    sizes, signs = 10 ** rng.uniform(-12, 12, shape), rng.choice([-1, 1], shape)
    sizes **= rng.random(shape[1])
    while True:
        for i in np.flatnonzero(mask & ~certain):
            states = np.where(mask[:, None], sizes, signs * sizes)
            states[i] = 0
            if (drift(states)[i] < 0).any():
                mask[i] = False
                break
        else:
            return mask
