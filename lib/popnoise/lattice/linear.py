"""The uniform states of a lattice model, and the linear theory around them."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

from .. import checks
from ..theory import stability, waves
from .declaration import Declaration


class LinearTheory(Declaration):
    """The part of :class:`Lattice` that needs no random numbers."""

    def _steady_guess(self) -> ArrayLike:
        return self._constants(self._initial, 1.0)

    def growth_rate(
        self, wavenumbers: ArrayLike, *, state: ArrayLike | None = None, dimensions: int = 2
    ) -> np.ndarray:
        """Growth rate of a small wave on a uniform steady state, in the continuum without noise.

        A positive rate at a wavenumber above 0 means that patterns form. ``state`` is a first
        guess at the steady state, by default the initial one. Waves run along x.
        """
        k = checks.array("wavenumbers", wavenumbers, signed=True)
        checks.choice("dimensions", str(dimensions), ("1", "2"))
        planes, count = self._planes, len(self._reactions)
        guess = self._steady_guess() if state is None else checks.array("state", state)
        jacobian = stability.jacobian(tuple(self._reactions.values()), planes)
        return waves.dispersion(
            react=self._function(planes, self._reactions.values()),
            jacobian=lambda *x: self._function(planes, jacobian)(*x).reshape(count, -1),
            guess=np.array(guess),
            diffusion=self._constants(self._diffusion),
            velocity=self._constants(self._velocity[0]),
            kernels=[(field, profile) for _, field, profile in self._profiles()],
            wavenumbers=k,
            dimensions=dimensions,
        )
