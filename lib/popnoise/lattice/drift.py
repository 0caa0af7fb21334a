"""The rate at which a noise acts by itself, which the second-order scheme's step must resolve."""

from __future__ import annotations

import itertools
import math
from functools import cache
from typing import TYPE_CHECKING

import numpy as np
import sympy as sp

from ..declaration import TIME

if TYPE_CHECKING:
    from .setup import Setup

#: By default, dt times a noise's own rate is at most this, but the noise asks for no step shorter
#: than ``SHORTEST``: a faster one settles each site within any step that is affordable.
RESOLVED, SHORTEST = 0.2, 0.005


@cache
def _own_rate(amplitude: sp.Expr, field: sp.Symbol) -> sp.Expr:
    """The coefficient of u**2 in a variance that is a polynomial in u, and otherwise 0.

    It is the rate at which sqrt(u*(1 - u)/N) loses diversity. Noise in sqrt(u) alone has none.
    """
    variance = (amplitude**2).replace(
        lambda part: isinstance(part, sp.Max) and len(part.args) == 2 and part.args[0].is_zero,
        lambda part: part.args[1],
    )
    return (
        variance.diff(field, 2).subs(field, 0) / 2 if variance.is_polynomial(field) else sp.S.Zero
    )


def own_rates(setup: Setup) -> list[sp.Expr]:
    """Those that are not 0, and need no kernel."""
    model = setup.model
    rates = [_own_rate(amplitude, sp.Symbol(name)) for name, amplitude in model._noise.items()]
    return [rate for rate in rates if rate != 0 and not rate.has(*map(sp.Symbol, model._kernels))]


def needed_step(setup: Setup, states: np.ndarray, times: np.ndarray) -> float:
    """The step that resolves these rates at all of the mean densities, over (field, any), and times.

    The environment is taken one standard deviation to either side.
    """
    model, fastest = setup.model, 0.0
    fields = model._planes[: len(states)]
    sigmas = zip(map(sp.Symbol, model._environment), model._noises(), strict=True)
    choices = {name: (-noise.sigma, noise.sigma) for name, noise in sigmas} | {TIME: times}
    for name, means in zip(fields, states, strict=True):
        choices[name] = np.nanmin(means), np.nanmax(means)
    for rate in own_rates(setup):
        used = {name: values for name, values in choices.items() if rate.has(name)}
        for point in itertools.product(*used.values()):
            with np.errstate(all="ignore"):
                at = {**setup.landscape, **dict(zip(used, map(np.float64, point), strict=True))}
                values = np.abs(model._evaluate([rate], at))
            fastest = max(fastest, values.max(initial=0, where=~np.isnan(values)))
    return max(RESOLVED * setup.cell / fastest, SHORTEST) if fastest else math.inf
