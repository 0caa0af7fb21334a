"""The world that all sites share: the times at which a step must end, and the environment between.

A dichotomous noise switches at its exact times. An Ornstein-Uhlenbeck noise is sampled exactly at
the ends and the middle of cells no longer than a quarter of its correlation time, and acts with its
middle value. So its law is right for any formula, and its integral is right to second order.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from .simd.lanes import kernel

CELLS_PER_TAU = 4
_CELLS_PER_BLOCK = 2048


class Noise(NamedTuple):
    gaussian: bool
    sigma: float
    tau: float


class World(NamedTuple):
    """What changes in time, for all sites alike."""

    #: The times in (start, end] at which formulas switch or need short steps; or None.
    stops: Callable[[float, float], np.ndarray] | None = None
    noises: tuple[Noise, ...] = ()


@kernel
def _relax(path: np.ndarray, memory: float) -> None:
    for i in range(1, len(path)):
        path[i] += memory * path[i - 1]


class _Path(NamedTuple):
    ends: np.ndarray  # of its cells; the last is not before the end of the block
    acting: np.ndarray  # within each cell
    shown: np.ndarray  # at the start of each cell, and at the end of the last


class Schedule:
    """One replicate's world, made in fixed blocks of steps so that save times cannot change it.

    Until ``last_step``, the noises are ``noises[i]`` in the span that ends at ``edges[i]``.
    """

    def __init__(self, world: World, dt: float, key: np.ndarray) -> None:
        self._world, self._dt = world, dt
        self._cells = [math.ceil(CELLS_PER_TAU * dt / noise.tau) for noise in world.noises]
        self._generators = [np.random.default_rng([*key, i]) for i in range(len(world.noises))]
        self._block = max(1, _CELLS_PER_BLOCK // max(self._cells, default=8))
        self._paths: list[_Path] = []
        self.last_step = 0 if world.stops or world.noises else 2**62
        self.edges, self.noises = np.array([np.inf]), np.zeros((1, len(world.noises)))
        if not self.last_step:
            self.extend()

    def _path(self, index: int, start: float, end: float) -> _Path:
        noise, rng = self._world.noises[index], self._generators[index]
        now = self._paths[index].shown[-1] if self._paths else None
        if noise.gaussian:
            cells = self._cells[index] * self._block
            h = (end - start) / (2 * cells * noise.tau)
            path = rng.normal(0, noise.sigma * math.sqrt(-math.expm1(-2 * h)), 2 * cells + 1)
            path[0] = now or 0.0
            _relax(path, math.exp(-h))
            return _Path(np.linspace(start, end, cells + 1)[1:], path[1::2], path[::2])
        switches = np.sort(rng.uniform(start, end, rng.poisson((end - start) / (2 * noise.tau))))
        first = noise.sigma * rng.choice([-1, 1]) if now is None else now
        values = first * (-1.0) ** np.arange(len(switches) + 1)
        return _Path(np.append(switches, end), values, np.append(values, values[-1]))

    def extend(self) -> None:
        """Replace the block by the next one."""
        start, end = self.last_step * self._dt, (self.last_step + self._block) * self._dt
        self.last_step += self._block
        self._paths = [self._path(i, start, end) for i in range(len(self._world.noises))]
        stops = self._world.stops(start, end) if self._world.stops else np.empty(0)
        edges = np.unique(np.concatenate([stops, *(path.ends for path in self._paths)]))
        self.edges = np.append(edges, np.inf)
        self.noises = np.zeros((len(self.edges), len(self._paths)))
        for column, path in zip(self.noises.T, self._paths, strict=True):
            column[:-1] = path.acting[np.searchsorted(path.ends, edges)]

    def shown(self, time: float) -> list[float]:
        """The noises as last sampled at or before ``time``, which must lie in the block."""
        moment = time + 1e-9 * self._dt
        return [path.shown[np.searchsorted(path.ends, moment)] for path in self._paths]
