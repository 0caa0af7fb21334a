"""Argument checks. Every error names the argument at fault."""

from __future__ import annotations

import math
import numbers
import os
from collections.abc import Collection
from contextvars import ContextVar
from functools import cache
from typing import Any

import numpy as np

from . import cgroups

Seed = int | np.random.Generator | None
_MEMORY_VARIABLE = "POPNOISE_MAX_MEMORY_GB"
#: How many tasks run side by side, and so share the memory limit.
sharing = ContextVar("sharing", default=1)


class SimulationError(RuntimeError):
    """A run cannot go on: a rate became invalid, or a population passed its limit."""


def number(
    name: str, value: Any, *, signed: bool = False, positive: bool = False, finite: bool = True
) -> float:
    """``value`` as a float that is finite and not negative, unless stated otherwise."""
    if isinstance(getattr(value, "shape", None), tuple) and value.shape == ():
        value = value.item()
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        raise TypeError(f"{name} must be a number, not {value!r}")
    result = float(value)
    if math.isnan(result) or (finite and math.isinf(result)):
        raise ValueError(f"{name} must be finite, not {value}")
    if positive and result <= 0:
        raise ValueError(f"{name} must be positive, not {value}")
    if not signed and result < 0:
        raise ValueError(f"{name} must not be negative, but is {value}")
    return result


def count(name: str, value: Any, minimum: int = 0) -> int:
    """``value`` as an int; ``1e5`` is a count, ``2.5`` is not."""
    result = number(name, value, signed=True)
    if result != round(result) or result < minimum:
        raise ValueError(f"{name} must be a whole number of at least {minimum}, not {value}")
    if result > 2**53:
        raise ValueError(f"{name} must not exceed 2**53, but is {value}")
    return int(result)


def array(name: str, values: Any, *, signed: bool = False) -> np.ndarray:
    try:
        dated = (
            getattr(getattr(values, "dtype", None), "kind", np.asarray(values).dtype.kind) in "mM"
        )
        result = np.array(0.0 if dated else values, dtype=float)
    except (TypeError, ValueError):
        raise TypeError(f"{name} must be numbers, not {values!r}") from None
    if dated:  # NumPy would count them in its own unit
        raise TypeError(
            f"{name} must be numbers, not dates or durations: divide by the length of one unit, "
            "as in (dates - dates[0]) / np.timedelta64(1, 'D')"
        )
    if not np.isfinite(result).all():
        raise ValueError(f"{name} must be finite")
    if not signed and (result < 0).any():
        raise ValueError(f"{name} must not be negative")
    return result


def save_times(values: Any) -> np.ndarray:
    times = np.atleast_1d(array("times", values))
    if times.ndim != 1 or times.size == 0:
        raise ValueError("times must be a one-dimensional sequence with at least one entry")
    if (np.diff(times) < 0).any():
        raise ValueError("times must be sorted in increasing order")
    return times


def whole_steps(times: np.ndarray, dt: float) -> np.ndarray:
    """The last step at or before each time. 0.3 is step 3 of 0.1, despite rounding."""
    if times[-1] / dt > 2**50:
        raise ValueError(f"times reach {times[-1]:g}, too many steps of dt = {dt:g} to count")
    return np.floor(times / dt * (1 + 1e-12) + 1e-9).astype(np.int64)


def choice(name: str, value: Any, options: Collection[str]) -> str:
    if not isinstance(value, str) or value not in options:
        raise ValueError(f"unknown {name} {value!r}; choose from: {', '.join(options)}")
    return value


def seed(value: Seed) -> int:
    """The integer that a result records. A Generator supplies one; ``None`` draws a fresh one."""
    if value is None or isinstance(value, np.random.Generator):
        return int(np.random.default_rng(value).integers(2**63))
    if isinstance(value, bool) or not isinstance(value, numbers.Integral):
        raise TypeError(f"seed must be an int or a numpy.random.Generator, not {value!r}")
    if value < 0:
        raise ValueError(f"seed must not be negative, but is {value}")
    return int(value)


@cache
def _installed_gigabytes() -> float:
    try:
        total = os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")
    except (AttributeError, ValueError):  # Windows
        return 16.0
    return min(total, cgroups.memory_limit()) / 1e9


def memory(floats: float, remedy: str) -> None:
    """Refuse, before allocating, a request for more than half of the machine's memory."""
    setting = os.environ.get(_MEMORY_VARIABLE)
    try:
        limit = float(setting) if setting else _installed_gigabytes() / 2
    except ValueError:
        raise ValueError(f"{_MEMORY_VARIABLE} must be a number, not {setting!r}") from None
    if 8e-9 * floats * sharing.get() > limit:
        raise MemoryError(
            f"this request needs {8e-9 * floats:.3g} GB of memory and the limit is {limit:.3g} GB. "
            f"Use {remedy}, or raise the limit with the environment variable {_MEMORY_VARIABLE}."
        )
