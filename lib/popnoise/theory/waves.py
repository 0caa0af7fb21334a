"""Small waves on a uniform steady state."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from scipy import special

from .stability import Function, find_root


def kernel_transform(profile: Function, wavenumbers: np.ndarray, dimensions: int) -> np.ndarray:
    """Fourier transform of a kernel that depends on distance alone."""
    probe = np.geomspace(1e-6, 1e6, 2000)
    size = np.abs(profile(probe) * probe**dimensions)
    reach = probe[size > 1e-14 * size.max()].max(initial=1e-6) * 1.02
    r = (np.arange(40_000) + 0.5) * (reach / 40_000)
    weight = profile(r) * (2 * np.pi * r if dimensions == 2 else 2) * (r[1] - r[0])
    wave = special.j0 if dimensions == 2 else np.cos
    return np.array([weight @ wave(k * r) for k in wavenumbers])


def dispersion(
    react: Function,
    jacobian: Function,
    guess: np.ndarray,
    diffusion: np.ndarray,
    velocity: np.ndarray,
    kernels: Sequence[tuple[int, Function]],
    wavenumbers: np.ndarray,
    dimensions: int,
) -> np.ndarray:
    """The largest real part among the eigenvalues of a wave, for each wavenumber.

    ``react`` and ``jacobian`` take the fields followed by the nonlocal averages in ``kernels``.
    """
    k = np.append(0.0, wavenumbers.ravel())
    transforms = [(field, kernel_transform(profile, k, dimensions)) for field, profile in kernels]

    def planes(u: np.ndarray) -> list[float]:
        return [*u, *(u[field] * transform[0] for field, transform in transforms)]

    derivatives = jacobian(*planes(find_root(lambda u: react(*planes(u)), guess)))
    count = len(guess)
    transport = np.outer(k**2, diffusion) + 1j * np.outer(k, velocity)
    matrices = derivatives[:, :count] - transport[:, :, None] * np.eye(count)
    for column, (field, transform) in enumerate(transforms, count):
        matrices[:, :, field] += np.outer(transform, derivatives[:, column])
    return np.linalg.eigvals(matrices[1:]).real.max(axis=1).reshape(wavenumbers.shape)
