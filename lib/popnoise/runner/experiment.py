"""An experiment: a computation with named parameters, at a quick and at the paper's scale."""

from __future__ import annotations

import os
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from types import SimpleNamespace
from typing import Any

import numpy as np
import xarray as xr

from .. import checks
from .job import Job, conduct

SCALES = ("quick", "paper")


def _like(name: str, value: Any, default: Any) -> Any:
    """``value`` as the same kind of thing as ``default``."""
    if isinstance(default, list):
        values = list(value) if np.ndim(value) else [value]
        if not values:
            raise ValueError(f"{name} must have at least one value")
        return [_like(name, item, default[0]) for item in values]
    if isinstance(default, str):
        if not isinstance(value, str):
            raise TypeError(f"{name} must be a word such as {default!r}, not {value!r}")
        return value
    if isinstance(default, int):
        return checks.count(name, value, min(default, 1))
    return checks.number(name, value, signed=True)


@dataclass(frozen=True)
class Experiment:
    """``compute(job, p)`` returns the result; ``p`` has the parameters as attributes."""

    name: str
    summary: str
    compute: Callable[[Job, Any], xr.Dataset]
    quick: Mapping[str, Any]
    #: What differs at the paper's scale.
    paper: Mapping[str, Any] = field(default_factory=dict)
    #: Core-seconds at each scale, on the machine of the speed page.
    cost: tuple[float, float] = (1, 1)

    def parameters(self, scale: str, changes: Mapping[str, Any] | None = None) -> dict[str, Any]:
        values = {
            **self.quick,
            **(self.paper if checks.choice("scale", scale, SCALES) == "paper" else {}),
        }
        for name, value in (changes or {}).items():
            values[name] = _like(name, value, values[checks.choice("parameter", name, values)])
        return values

    def run(
        self,
        scale: str,
        changes: Mapping[str, Any] | None,
        seed: checks.Seed,
        out: str | os.PathLike[str] | None,
        overwrite: bool,
        executor: Any,
        progress: bool,
    ) -> xr.Dataset:
        parameters, seed = self.parameters(scale, changes), checks.seed(seed)
        scheme = None if "scheme" in parameters else parameters.get("method", "exact")
        return conduct(
            lambda job: self.compute(job, SimpleNamespace(**parameters)).drop_attrs(deep=False),
            self.name,
            parameters,
            {"experiment": self.name, "scale": scale, "scheme": scheme},
            seed=seed,
            out=out,
            overwrite=overwrite,
            executor=executor,
            progress=progress,
            identity={"experiment": self.name, **parameters},
        )
