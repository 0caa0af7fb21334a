"""What varies from site to site: coordinates, parameters given by site, and held edges.

Any part of a formula that depends on the site but not on the state or the time is computed once,
with NumPy. The kernels see it as a map, a name with a fixed value at each site.
"""

from __future__ import annotations

from collections.abc import Mapping
from functools import lru_cache
from typing import Any

import numpy as np
import sympy as sp
import xarray as xr

from .. import checks
from ..declaration import named
from ..engines.fields.grid import BOUNDARIES
from .declaration import Declaration, X, Y

Formulas = tuple[sp.Expr, ...]


def site_values(
    model: Declaration, landscape: Any, shape: tuple[int, ...], dx: float
) -> dict[sp.Symbol, np.ndarray]:
    """The coordinates that the model uses, and the parameters of ``landscape``."""
    found = {}
    used = sp.Tuple(*model._reactions.values(), *model._noise.values()).free_symbols
    for axis, name in enumerate((X, Y)):
        if name in used and name.name not in {*model.parameters, *model._kernels}:
            if axis >= len(shape):
                raise ValueError("the model uses y, so shape must have two sides: (ny, nx)")
            found[name] = (np.arange(shape[-1 - axis]) * dx).reshape(-1, *[1] * axis)
    uniform = {
        "diffusion": model._diffusion.values(),
        "a velocity": [v for axis in model._velocity for v in axis.values()],
        "a kernel": [p for _, p in model._kernels.values() if isinstance(p, sp.Expr)],
        "the environment": [e for n in model._environment.values() for e in (n.variance, n.tau)],
    }
    for key, given in named("landscape", landscape).items():
        name = sp.Symbol(checks.choice("parameter in landscape", key, model.parameters))
        for role, formulas in uniform.items():
            if any(formula.has(name) for formula in formulas):
                raise ValueError(
                    f"{name} cannot vary by site, because it enters {role}: popnoise supports a "
                    "landscape only in reactions, noise and initial values"
                )
        if isinstance(given, xr.DataArray) and given.dims == ("x", "y"):
            given = given.T
        values = checks.array(f"landscape {name}", given, signed=True)
        if values.shape not in ((), shape):
            raise ValueError(f"landscape {name} has shape {values.shape}, not {shape}")
        if values.min() < 0 and key not in model._signed:
            raise ValueError(f"landscape {name} must not be negative, unless {name} is in `signed`")
        checks.number(
            f"landscape {name}", values.min(), signed=True, positive=key in model._positive
        )
        found[name] = values
    return found


def edges(model: Declaration, boundary: Any) -> tuple[tuple[str, ...], dict[str, float]]:
    """The kind of edge for each field, and the density outside for those that are held."""
    fields = model._reactions
    if not isinstance(boundary, Mapping):
        if not isinstance(boundary, str) or boundary not in BOUNDARIES:
            options = ", ".join([*BOUNDARIES, "{'value': number}"])
            raise ValueError(f"unknown boundary {boundary!r}; choose from: {options}")
        return (boundary,) * len(fields), {}
    if set(boundary) != {"value"}:
        raise ValueError(
            "a boundary that is held must be {'value': number} or {'value': {field: number}}, "
            f"not {boundary!r}. popnoise does not support different conditions on different sides"
        )
    value = boundary["value"]
    given = named("boundary", value) if isinstance(value, Mapping) else dict.fromkeys(fields, value)
    held = {
        checks.choice("field in boundary", k, fields): checks.number(f"boundary value of {k}", v)
        for k, v in given.items()
    }
    return tuple("absorbing" if name in held else "no-flux" for name in fields), held


@lru_cache(maxsize=256)
def hoist(
    formulas: Formulas, by_site: frozenset[sp.Symbol], uniform: frozenset[sp.Symbol]
) -> tuple[Formulas, dict[sp.Expr, sp.Symbol]]:
    """The formulas with a map for each largest part that is fixed at a site, and those parts."""
    maps: dict[sp.Expr, sp.Symbol] = {}
    fixed = by_site | uniform

    def visit(e: Any) -> Any:
        if not e.free_symbols & by_site:
            return e
        if e.free_symbols <= fixed and isinstance(e, sp.Expr):
            return maps.setdefault(e, sp.Symbol(f"map {len(maps)}"))
        if e.is_Add or e.is_Mul:
            still = [a for a in e.args if a.free_symbols <= fixed]
            moving = [visit(a) for a in e.args if a not in still]
            return e.func(visit(e.func(*still)), *moving)
        return e.func(*map(visit, e.args))

    return tuple(map(visit, formulas)), maps
