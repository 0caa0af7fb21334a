"""Steady states and their linear stability."""

from __future__ import annotations

from collections.abc import Callable
from functools import cache

import numpy as np
import sympy as sp
from scipy import optimize

Function = Callable[..., np.ndarray]


@cache
def jacobian(
    functions: tuple[sp.Expr, ...], variables: tuple[sp.Symbol, ...]
) -> tuple[sp.Expr, ...]:
    """All first derivatives, row by row. Jumps in a function contribute nothing."""
    real = {s: sp.Dummy(real=True) for f in functions for s in f.free_symbols | set(variables)}
    matrix = sp.Matrix(functions).xreplace(real).jacobian([real[v] for v in variables])
    matrix = matrix.replace(sp.DiracDelta, lambda *_: sp.S.Zero)
    return tuple(matrix.xreplace({dummy: s for s, dummy in real.items()}))


def find_root(function: Function, guess: np.ndarray) -> np.ndarray:
    """A zero of ``function`` near ``guess``, or an error."""
    scale = np.abs(function(guess)).max() + np.abs(function(1.1 * guess + 0.1)).max()
    for method, options in (("hybr", {"xtol": 1e-13}), ("lm", {"xtol": 1e-15, "ftol": 1e-15})):
        root = optimize.root(function, guess, method=method, options=options).x
        if np.abs(function(root)).max() <= 1e-10 * scale:
            return root
    raise ValueError(f"found no steady state near {guess}: give a closer guess as `state`")
