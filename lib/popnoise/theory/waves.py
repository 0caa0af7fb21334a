"""Small waves on a uniform steady state."""

from __future__ import annotations

import numpy as np
from scipy import linalg, special

from .stability import Function


def kernel_transform(profile: Function, wavenumbers: np.ndarray, dimensions: int) -> np.ndarray:
    """Fourier transform of a kernel that depends on distance alone."""
    probe = np.geomspace(1e-6, 1e6, 2000)
    size = np.abs(profile(probe) * probe**dimensions)
    reach = probe[size > 1e-14 * size.max()].max(initial=1e-6) * 1.02
    r = (np.arange(40_000) + 0.5) * (reach / 40_000)
    weight = profile(r) * (2 * np.pi * r if dimensions == 2 else 2) * (r[1] - r[0])
    wave = special.j0 if dimensions == 2 else np.cos
    return np.array([weight @ wave(k * r) for k in wavenumbers])


def transport(
    wavenumbers: np.ndarray, diffusion: np.ndarray, velocity: np.ndarray, dx: float | None
) -> np.ndarray:
    """The complex rate at which transport damps each wave of each field: (wavenumber, field).

    Without ``dx`` it is that of the continuum; with it, that of a lattice with upwind advection.
    """
    k = wavenumbers[:, None]
    if dx is None:
        return diffusion * k**2 + 1j * velocity * k
    laplacian = (2 * np.sin(k * dx / 2) / dx) ** 2
    return (diffusion + abs(velocity) * dx / 2) * laplacian + 1j * velocity * np.sin(k * dx) / dx


def stationary_power(
    matrices: np.ndarray, noise: np.ndarray, wavenumbers: np.ndarray
) -> np.ndarray:
    """The variance of each wave in each field, (field, wavenumber), if noise feeds it at these rates.

    It is the diagonal of the solution S of ``M S + S M^H + diag(noise) = 0``.
    """
    power = np.zeros((len(noise), len(wavenumbers)))
    for i, (matrix, k) in enumerate(zip(matrices, wavenumbers, strict=True)):
        growth = np.linalg.eigvals(matrix).real.max()
        if growth >= -1e-10 * np.abs(matrix).max():
            raise ValueError(
                f"the wave of wavenumber {k:.4g} does not decay (its growth rate is {growth:.3g}), "
                "so the uniform state has no stationary structure factor there"
            )
        power[:, i] = linalg.solve_continuous_lyapunov(matrix, -np.diag(noise) + 0j).diagonal().real
    return power
