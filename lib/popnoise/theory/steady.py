"""The steady state that a start leads to.

The orbit is followed until Newton's method has almost nothing left to do and ends at a stable
point. Errors are held relative to each variable, however small it is. A population that falls below
a floor waits there, so it comes back from any trough as soon as it can grow.
"""

from __future__ import annotations

import warnings
from collections.abc import Callable, Iterator

import numpy as np
import scipy

Field = Callable[[np.ndarray], np.ndarray]
_FLOOR = 1e-30  # as a share of the starting value
_STEPS_PER_LOOK, _STEPS_PER_LEG, _MOST_STEPS = 25, 1000, 15_000


def _newton_step(
    slope: np.ndarray, matrix: np.ndarray, size: np.ndarray
) -> tuple[np.ndarray, bool]:
    """The step that keeps whatever ``matrix`` conserves, and whether it can cancel ``slope``."""
    if not (np.isfinite(slope).all() and np.isfinite(matrix).all()):
        return np.zeros_like(slope), False
    if not slope.any():
        return slope, True
    scaled = matrix * size
    norms = np.abs(scaled).max(axis=1) + np.abs(slope)
    norms[norms == 0] = 1
    scaled, slope = scaled / norms[:, None], slope / norms
    left, singular, _ = np.linalg.svd(scaled)
    conserved = left.T[singular <= 1e-13 * singular[0]] / norms * size
    conserved /= np.abs(conserved).max(axis=1, keepdims=True)
    target = np.append(-slope, np.zeros(len(conserved)))
    step = np.linalg.lstsq(np.vstack([scaled, conserved]), target)[0]
    return step * size, np.abs(scaled @ step + slope).max() <= 1e-3 * np.abs(slope).max() + 1e-14


class _Orbit:
    """The solution from a start, and the steady states near it."""

    def __init__(
        self, drift: Field, jacobian: Field, start: np.ndarray, nonnegative: np.ndarray
    ) -> None:
        self.drift, self.jacobian, self.nonnegative = drift, jacobian, nonnegative
        self.y, self.largest = start.copy(), np.abs(start)
        self.unit = np.abs(start).max() or 1.0
        self.floor = np.where(nonnegative, _FLOOR * np.where(start > 0, start, self.unit), -np.inf)
        self.absent = start == 0  # and nothing has moved it yet
        self.held = np.zeros(len(start), bool)  # at its floor

    @property
    def size(self) -> np.ndarray:
        return np.where(self.largest > 0, self.largest, self.unit)

    def inside(self, y: np.ndarray) -> np.ndarray:
        return np.where(self.absent, 0.0, np.maximum(y, self.floor))

    def _slope(self, _: float, y: np.ndarray) -> np.ndarray:
        slope = np.array(self.drift(self.inside(y)), float)
        np.maximum(slope, 0, out=slope, where=self.held | (self.absent & self.nonnegative))
        self.absent &= slope == 0
        return slope

    def _solver(self) -> scipy.integrate.LSODA:
        """A fresh solver, whose tolerance is no finer than the rounding of the drift."""
        y = self.y = np.where(self.y == 0, 0.0, self.inside(self.y))
        self.held = self.nonnegative & (y <= 10 * self.floor)
        matrix = np.abs(np.nan_to_num(self.jacobian(self.inside(y)), posinf=0, neginf=0))
        fastest = max(matrix.diagonal().max(), np.sqrt((matrix * matrix.T).max())) or 1.0
        scale = np.abs(y) + matrix @ np.abs(y) / fastest
        scale = np.where(self.nonnegative & (y > 0), scale, self.size)
        pace = np.abs(self._slope(0, y) / (scale + np.abs(y))).max() + fastest
        return scipy.integrate.LSODA(
            self._slope, 0, y, np.inf, first_step=1e-6 / pace, rtol=1e-10, atol=1e-13 * scale
        )

    def steps(self) -> Iterator[float]:
        """Move along the orbit, and yield the length of each step. Ends if the orbit blows up."""
        while np.isfinite(self._slope(0, self.y)).all():
            solver, first = self._solver(), self.y
            for step in range(_STEPS_PER_LEG):
                if solver.step() or not np.abs(solver.y).max() < 1e60 * self.unit:
                    if step == 0:
                        return
                    break
                self.y = np.where(self.absent, 0.0, solver.y)
                self.largest = np.maximum(self.largest, np.abs(self.y))
                yield solver.step_size
                low = np.where(self.held, 0.0, np.maximum(1e-4 * first, self.floor))
                crossed = np.where(self.held, self.y > 10 * self.floor, self.y < low)
                if (crossed & self.nonnegative).any() or solver.t > 1e100:
                    break

    def _free(self, y: np.ndarray) -> np.ndarray:
        """All variables but the absent, and those that a loss such as a harvest pins to 0."""
        low = self.nonnegative & ~self.absent & (y <= 10 * self.floor)
        if not low.any():
            return ~self.absent
        once, twice = (self.drift(self.inside(np.where(low, k * self.floor, y))) for k in (1, 2))
        return ~self.absent & ~(low & (once < 0) & (twice > 1.99 * once))

    def newton_step(self, y: np.ndarray) -> tuple[np.ndarray, bool]:
        y, free, step = self.inside(y), self._free(y), np.zeros(len(y))
        matrix = self.jacobian(y)[np.ix_(free, free)]
        step[free], solved = _newton_step(self.drift(y)[free], matrix, self.size[free])
        return step, solved

    def root(self, guess: np.ndarray) -> np.ndarray | None:
        """The steady state that Newton's method finds from ``guess``, if any."""
        y = self.inside(guess)
        for _ in range(100):
            step, solved = self.newton_step(y)
            y = self.inside(y + step)
            if (np.abs(step) <= 1e-14 * np.abs(y) + 1e-25 * self.size).all():
                break
        if not solved or (np.abs(step) > 1e-9 * (np.abs(y) + self.size)).any():
            return None
        tiny = np.abs(y) < 1e-13 * self.size
        fed = self.drift(np.where(tiny, 0.0, y)) > 0  # as by a little immigration
        return np.where(tiny & ~(fed & self.nonnegative), 0.0, y)

    def growth(self, y: np.ndarray) -> float:
        """The largest real part of an eigenvalue, as a share of the largest modulus."""
        free = self._free(y)
        matrix = self.jacobian(self.inside(y))[np.ix_(free, free)]
        rates = np.linalg.eigvals(np.nan_to_num(matrix))
        return rates.real.max() / np.abs(rates).max() if rates.any() else 0.0

    def arrival(self) -> np.ndarray | None:
        """The steady state at which the orbit has arrived, if it has."""
        step, solved = self.newton_step(self.y)
        if not solved or (np.abs(step) > 1e-4 * self.size).any():
            return None
        if (root := self.root(self.y)) is None:
            return None
        gap, growth = np.abs(root - self.y), self.growth(root)
        if (gap <= 1e-13 * np.abs(root)).all():
            return root  # it sits there, stable or not
        if growth < -1e-11:
            close = gap <= np.where(root == 0, 1e-20 * self.size, 1e-4 * np.abs(root))
            return root if close.all() else None
        return root if growth < 1e-11 and (gap <= 1e-11 * self.size).all() else None


def _centre(orbit: _Orbit, states: np.ndarray, durations: list[float]) -> np.ndarray | None:
    """The steady state that ``states`` go round, or else a stable one that they creep towards."""
    low, high = states.min(axis=0), states.max(axis=0)
    middle, slack = (low + high) / 2, 1e-6 * np.maximum(abs(low), abs(high)) + 1e-20 * orbit.size
    guesses = [np.average(states, axis=0, weights=durations), middle]
    guesses += list((states[:: len(states) // 20] + middle) / 2)
    # A cycle of outbreaks has its centre far below their peaks.
    guesses += [np.where(low >= 0, share * high, middle) for share in (0.1, 0.01, 1e-3, 1e-4)]
    faded = ~orbit.nonnegative | (high < slack)  # a trough alone does not make a population 0
    stable = None
    for guess in guesses:
        if (root := orbit.root(guess)) is None:
            continue
        if ((low - slack <= root) & (root <= high + slack) & ((root != 0) | faded)).all():
            return root
        first, last = np.abs((states[[0, -1]] - root) / orbit.size).max(axis=1)
        if stable is None and last < 0.9 * first and orbit.growth(root) < -1e-11:
            stable = root
    return stable


def settle(drift: Field, jacobian: Field, start: np.ndarray, nonnegative: np.ndarray) -> np.ndarray:
    """The stable steady state that ``start`` leads to.

    Conserved totals keep their values. A variable that is 0 and stays 0 is left there, and one that
    is ``nonnegative`` stops at 0. If the orbit cycles, the result is the steady state inside it. If
    it blows up, the result is a steady state near the start, with a warning. Raises ``ValueError``
    if there is none.
    """
    start, nonnegative = np.array(start, float), np.asarray(nonnegative, bool)
    with np.errstate(all="ignore"), warnings.catch_warnings(action="ignore"):
        orbit = _Orbit(drift, jacobian, start, nonnegative)
        states, weights, root = [], [], None
        for count, length in enumerate(orbit.steps()):
            if count % _STEPS_PER_LOOK == 0 and (root := orbit.arrival()) is not None:
                return root
            states.append(orbit.y)
            weights.append(length)
            if count == _MOST_STEPS:
                late = slice(count // 2, None)
                if (root := _centre(orbit, np.array(states[late]), weights[late])) is not None:
                    return root
                break
        else:
            fresh = _Orbit(drift, jacobian, start, nonnegative)
            fresh.absent = orbit.absent
            root = fresh.root(start)
    if root is not None:
        warnings.warn(
            f"from {start} the mean field blows up, so it leads to no steady state. {root} is one "
            "near the start: pass it as `state` if that is meant",
            stacklevel=4,
        )
        return root
    raise ValueError(
        f"found no steady state: from {start} the mean field does not settle, but reaches "
        f"{orbit.y}. If there is one, give a guess at it as `state`"
    )
