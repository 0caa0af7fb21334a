"""The lattice in memory: padded rows, and the weights that make edges, diffusion and advection."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ..simd.lanes import aligned
from .split_step import AFTER, BEFORE, SELF, WIDTH, Equations, Grid

BOUNDARIES = ("periodic", "no-flux", "absorbing")
#: Densities below this are 0. It keeps denormal numbers, which are slow, out of the kernels.
FLOOR = 1e-100


@dataclass(frozen=True)
class Problem:
    """A lattice model with its values, on one lattice."""

    equations: Equations
    values: np.ndarray
    diffusion: np.ndarray  # (field,)
    velocity: np.ndarray  # (field, 2): along x, the last axis, then along y
    shape: tuple[int, ...]
    dx: float
    dt: float
    boundary: str
    limit: float
    #: Raises the error for a step that went wrong, given the state before it and the time.
    fail: Callable[[np.ndarray, np.ndarray, float], None]

    @property
    def fields(self) -> int:
        return len(self.equations.terms)

    @property
    def rows(self) -> int:
        return self.shape[0] if len(self.shape) == 2 else 1

    @property
    def stride(self) -> int:
        return -(-self.shape[-1] // WIDTH) * WIDTH + 2 * WIDTH

    def _hops(self, axis: int) -> tuple[np.ndarray, np.ndarray]:
        """Rates of moving forward and backward along an axis: diffusion plus upwind advection."""
        present = axis < len(self.shape)
        spread, drift = present * self.diffusion / self.dx**2, present * self.velocity[:, axis]
        return spread + np.maximum(drift, 0) / self.dx, spread + np.maximum(-drift, 0) / self.dx

    @property
    def outflow(self) -> np.ndarray:
        return np.sum([self._hops(0), self._hops(1)], axis=(0, 1))

    def _weights(self, axis: int, sites: int) -> np.ndarray:
        forward, backward = self._hops(axis)
        weights = np.zeros((self.fields, 3, sites))
        weights[:, BEFORE], weights[:, AFTER] = forward[:, None], backward[:, None]
        if self.boundary != "periodic":
            weights[:, BEFORE, 0] = weights[:, AFTER, -1] = 0
        if self.boundary == "no-flux":  # what would leave comes back
            weights[:, SELF, 0] += backward
            weights[:, SELF, -1] += forward
        return weights

    def grid(
        self, background: np.ndarray | float = 0.0, tolerance: np.ndarray | float = FLOOR
    ) -> Grid:
        columns = self.shape[-1]
        along = aligned(self.fields, 3, self.stride)
        along[:, :, WIDTH : WIDTH + columns] = self._weights(0, columns)
        across = np.ascontiguousarray(self._weights(1, self.rows).transpose(2, 0, 1))
        constants = np.stack(np.broadcast_arrays(self.outflow, background, tolerance), axis=1)
        values, rows = tuple(self.values.tolist()), tuple(map(tuple, constants.tolist()))
        return Grid(columns, self.dt, self.limit, values, along, across, rows)

    def new_state(self) -> np.ndarray:
        """Both time levels of every plane, with rows on cache-line boundaries."""
        return aligned(2, len(self.equations.planes), self.rows, self.stride)

    def sites(self, level: np.ndarray) -> np.ndarray:
        """A view of one time level without its padding: (plane, *shape)."""
        view = level[:, :, WIDTH : WIDTH + self.shape[-1]]
        return view if len(self.shape) == 2 else view[:, 0]

    def check(self, state: np.ndarray, step: int) -> None:
        """Raise the error for step number ``step``, which a kernel flagged as invalid."""
        self.fail(self.sites(state[(step - 1) % 2]), self.sites(state[step % 2]), step * self.dt)
