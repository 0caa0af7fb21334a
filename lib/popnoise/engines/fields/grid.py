"""The lattice in memory: padded rows, and the weights that make edges, diffusion and advection."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from ..simd.lanes import Lanes, aligned
from ..world import World

BOUNDARIES = ("periodic", "no-flux", "absorbing")
#: Densities below this are 0. It keeps denormal numbers, which are slow, out of the kernels.
FLOOR = 1e-100
#: Sites in one vector, and the padding on each side of a row.
WIDTH = 8
#: Work between two returns to Python, in sites. Padding counts, and stands in for a row's cost.
SITES_PER_CALL = 4_000_000
#: Weights of a site's two neighbours along an axis, and of itself at a no-flux edge.
BEFORE, AFTER, SELF = range(3)
#: Per-field constants: the rate of leaving a site, the empty background, and the distance from
#: the background below which a value is set to it.
OUTFLOW, BACKGROUND, TOLERANCE = range(3)


class Grid(NamedTuple):
    """The run-time constants of a simulation."""

    columns: int
    dt: float
    limit: float
    values: tuple[float, ...]  # of the parameters; tuples stay in registers, arrays do not
    along: np.ndarray  # (field, BEFORE..SELF, padded column)
    across: np.ndarray  # (row, field, BEFORE..SELF)
    constants: tuple[tuple[float, ...], ...]  # (field, OUTFLOW..TOLERANCE)


def inside(column: Lanes, grid: Any, width: int = WIDTH) -> Lanes:
    """The lanes from ``column`` on that are sites, not padding."""
    index = column.spread(width)
    return index + index.like(range(width)) < grid.columns + WIDTH


class Snapshot(NamedTuple):
    fields: np.ndarray  # (field, *shape); a view, good until the run goes on
    noises: list[float]
    extinction: float  # when the first field vanished; infinite if it is there


class Failure(NamedTuple):
    """Why a run cannot go on, as far as a kernel can tell."""

    cause: str  # "blow-up", "noise", "stuck", or "step" with a culprit
    planes: np.ndarray  # (plane, *shape)
    time: float
    noises: np.ndarray
    #: The longest step that the run could take.
    step: float
    #: The field and site whose step from ``planes`` went wrong.
    culprit: tuple[int, ...] = ()


@dataclass(frozen=True)
class Problem:
    """A lattice model with its values, on one lattice."""

    equations: Any  # those of the scheme; their ``planes`` are the fields and the nonlocal averages
    values: np.ndarray
    diffusion: np.ndarray  # (field,)
    velocity: np.ndarray  # (field, 2): along x, the last axis, then along y
    shape: tuple[int, ...]
    dx: float
    dt: float
    boundaries: tuple[str, ...]  # by field
    limit: float
    #: Raises the error.
    fail: Callable[[Failure], None]
    #: Whether the caller chose ``dt``, and the last time that is wanted.
    chosen_dt: bool = True
    horizon: float = np.inf
    #: The value at each site of every name in the equations' ``maps``.
    landscape: tuple[np.ndarray, ...] = ()
    world: World = World()

    @property
    def fields(self) -> int:
        return len(self.diffusion)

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
        for f, boundary in enumerate(self.boundaries):
            if boundary != "periodic":
                weights[f, BEFORE, 0] = weights[f, AFTER, -1] = 0
            if boundary == "no-flux":  # what would leave comes back
                weights[f, SELF, 0] += backward[f]
                weights[f, SELF, -1] += forward[f]
        return weights

    def inflow(self, field: int) -> np.ndarray:
        """The rate at which each site gains from outside, if the density there is 1."""
        gain = np.zeros(self.shape)
        for axis in range(len(self.shape)):
            forward, backward = self._hops(axis)
            edges = np.moveaxis(gain, -1 - axis, 0)
            edges[0] += forward[field]
            edges[-1] += backward[field]
        return gain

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

    def wrap(self, level: np.ndarray) -> None:
        """Fill the ghost columns of one time level."""
        end = WIDTH + self.shape[-1]
        level[..., WIDTH - 1], level[..., end] = level[..., end - 1], level[..., WIDTH]

    @cached_property
    def maps(self) -> np.ndarray:
        """The landscape, padded like the state."""
        maps = aligned(len(self.landscape), self.rows, self.stride)
        for plane, values in zip(self.sites(maps), self.landscape, strict=True):
            plane[...] = values
        return maps
