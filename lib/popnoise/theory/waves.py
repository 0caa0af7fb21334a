"""Small waves on a uniform steady state."""

from __future__ import annotations

import numpy as np
import scipy

from .stability import Function

_NODES = 40_000


def kernel_transform(profile: Function, wavenumbers: np.ndarray, dimensions: int) -> np.ndarray:
    """Fourier transform of a kernel that depends on distance alone.

    The nodes thin out with distance, so a power-law tail does not starve the core of them. Far out,
    where they no longer resolve a wave, its crests and troughs cancel and are faded out.
    """
    probe = np.geomspace(1e-12, 1e12, 4000)
    size = np.nan_to_num(np.abs(profile(probe) * probe**dimensions))
    if size[-1] > 1e-4 * size.max():
        raise ValueError(f"a kernel has no finite integral in {dimensions} dimensions")
    reach, core = probe[size > 1e-14 * size.max()].max(initial=1e-12) * 1.02, probe[size.argmax()]
    step = np.arcsinh(reach / core) / _NODES
    stretched = (np.arange(_NODES) + 0.5) * step
    r = core * np.sinh(stretched)
    weight = (
        profile(r) * (2 * np.pi * r if dimensions == 2 else 2) * core * np.cosh(stretched) * step
    )
    wave = scipy.special.j0 if dimensions == 2 else np.cos
    return np.array([weight @ (wave(k * r) * np.exp(-((k * r / 500) ** 8))) for k in wavenumbers])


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
    """The variance of each wave in each field, (field, wavenumber).

    It is the diagonal of the solution S of ``M S + S M^H + noise = 0``, with matrices for each wave.
    """
    power = np.zeros((matrices.shape[1], len(wavenumbers)))
    for i, (matrix, feed) in enumerate(zip(*np.broadcast_arrays(matrices, noise), strict=True)):
        matrix, (scale, _) = scipy.linalg.matrix_balance(matrix, permute=False, separate=True)
        feed, growth = feed / np.outer(scale, scale), np.linalg.eigvals(matrix).real.max()
        if growth >= -1e-10 * np.abs(matrix).max():
            raise ValueError(
                f"the wave of wavenumber {wavenumbers[i]:.4g} does not decay (its growth rate is "
                f"{growth:.3g}), so the uniform state has no stationary structure factor there"
            )
        power[:, i] = scipy.linalg.solve_continuous_lyapunov(matrix, -feed + 0j).diagonal().real
        power[:, i] *= scale**2
    return power
