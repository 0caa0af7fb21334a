"""Linear noise theory for individuals on a line or a square lattice.

A jump between a site and its neighbour at the offset d changes the wave k of the counts by
``here + there * exp(-i k d)``, and its rate feels that wave as ``own + other * exp(i k d)``. Hopping
is such a jump, so its damping and its noise come out of the same sums as the rest.
"""

from __future__ import annotations

import numpy as np
import sympy as sp
import xarray as xr
from numpy.typing import ArrayLike

from .. import checks
from ..results import provenance
from ..theory import stability, waves
from ..well_mixed.declaration import State
from .declaration import Declaration


def _rounding_covariance(sizes: np.ndarray) -> np.ndarray:
    """What rounding adds to the square of a jump's changes. They share one random number."""
    parts, signs = np.abs(sizes) % 1, np.sign(sizes)
    return np.outer(signs, signs) * (np.minimum.outer(parts, parts) - np.outer(parts, parts))


class LinearTheory(Declaration):
    """The part of :class:`InSpace` that needs no random numbers."""

    def fixed_point(self, state: State = None, *, dimensions: int = 2) -> np.ndarray:
        """The counts at each site in the mean field's uniform steady state.

        As for :meth:`WellMixed.fixed_point`, it is the one that the declared start leads to, or the
        one near ``state``. ``dimensions`` matters only for jumps that act on a neighbour.
        """
        degree, local = (
            2 * int(checks.choice("dimensions", str(dimensions), ("1", "2"))),
            self._local,
        )
        counts = local._system.counts
        uniform = dict(zip(self._neighbours, counts, strict=True)) | {self._degree: degree}
        uniform |= {noise.symbol: 0 for noise in local._system.noises}
        jumps = {}
        for name, jump in self._jumps.items():
            change = sp.Matrix(jump.here) + sp.Matrix(jump.there or [0] * len(counts))
            rate = jump.rate * (1 if jump.there is None else degree)
            if not change.is_zero_matrix:
                jumps[name] = (
                    rate.subs(uniform),
                    dict(zip(counts, change.subs(uniform), strict=True)),
                )
        start = dict(zip(counts, local._initial, strict=True))
        jumps = jumps or {"nothing": (0, {})}
        mixed = type(local)(
            jumps=jumps, initial=start, parameters=self.parameters, signed=self._signed
        )
        return mixed.fixed_point(state)

    def _waves(self, k: np.ndarray, state: State, dimensions: int) -> tuple[np.ndarray, np.ndarray]:
        """For each wave along x, the matrix with which it evolves and that of its noise."""
        n = self.fixed_point(state, dimensions=dimensions)
        size, variables = len(n), self._symbols[: 2 * len(n)]
        point = (*n, *n, 2.0 * dimensions, *[0.0] * len(self._local._system.noises))
        drift, noise = np.zeros((2, len(k), size, size), complex)
        for jump in self._jumps.values():
            changes = (*jump.here, *(jump.there or [sp.S.Zero] * size))
            rate, *sizes = self._function(self._symbols, (jump.rate, *changes))(*point)
            flows = stability.jacobian(tuple(jump.rate * change for change in changes), variables)
            slopes = self._function(self._symbols, flows)(*point).reshape(2 * size, -1)
            square = rate * (np.outer(sizes, sizes) + _rounding_covariance(np.array(sizes)))
            for offset in [0] if jump.there is None else [1, -1, 0, 0][: 2 * dimensions]:
                phases = np.stack([np.ones(len(k)), np.exp(-1j * k * offset)], axis=1)
                fold = np.kron(phases[:, None], np.eye(size))  # from a pair's counts to the wave's
                drift += fold @ slopes @ fold.conj().transpose(0, 2, 1)
                noise += fold @ square @ fold.conj().transpose(0, 2, 1)
        if not np.isfinite([drift, noise]).all():
            raise ValueError(f"the rates have no finite derivative at the steady state {n}")
        return drift, noise

    def growth_rate(
        self, wavenumbers: ArrayLike, *, state: State = None, dimensions: int = 2
    ) -> np.ndarray:
        """Growth rate of a small wave along x on the :meth:`fixed_point`, in the mean field."""
        k = checks.array("wavenumbers", wavenumbers, signed=True)
        drift, _ = self._waves(k.ravel(), state, dimensions)
        return np.linalg.eigvals(drift).real.max(axis=1).reshape(k.shape)

    def structure_factor(
        self, wavenumbers: ArrayLike, *, state: State = None, dimensions: int = 2
    ) -> xr.Dataset:
        """Each count's stationary structure factor for waves along x, to linear order.

        It includes the noise of hopping, and the correlation between counts that one jump changes
        together. Its mean over all waves of a line is a site's variance. An environmental noise moves
        all sites alike, and adds nothing.
        """
        k = checks.array("wavenumbers", wavenumbers, signed=True).ravel()
        power = waves.stationary_power(*self._waves(k, state, dimensions), k)
        data = {name: ("wavenumber", row) for name, row in zip(self.variables, power, strict=True)}
        return xr.Dataset(data, {"wavenumber": k}, provenance(self.parameters))
