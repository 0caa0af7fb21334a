r"""The linear noise approximation :math:`\dot\zeta = J\zeta + \nu`, with noise covariance B."""

import numpy as np
import scipy


def _conserved(J: np.ndarray, B: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Columns that span what neither drift nor noise moves, in the returned unit of each variable.

    Rows and columns are first brought to one size, so that a variable in small units, or a slow
    one, is not taken for a constant.
    """
    matrix, units = np.hstack([J, B]), np.ones(len(J))
    for _ in range(12):
        rows, columns = (np.sqrt(np.abs(matrix).max(axis)) for axis in (1, 0))
        rows[rows == 0], columns[columns == 0] = 1, 1
        matrix, units = matrix / np.outer(rows, columns), units * rows
    return scipy.linalg.null_space(matrix.T, 1e-11), units


def _reduced(J: np.ndarray, B: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """J and B for balanced variables that no conservation law ties, and the map from those to all."""
    laws, units = _conserved(J, B)
    order = scipy.linalg.qr(laws.T, pivoting=True)[2] if laws.size else np.arange(len(J))
    tied, free = np.split(order, [laws.shape[1]])
    lift = np.eye(len(J))[:, free]
    if not free.size:
        return -np.eye(1), np.zeros((1, 1)), np.zeros((len(J), 1))
    if tied.size:
        lift[tied] = -np.linalg.solve(laws[tied].T, laws[free].T) * np.outer(
            units[tied], 1 / units[free]
        )
    drift, (scale, _) = scipy.linalg.matrix_balance((J @ lift)[free], permute=False, separate=True)
    rates = np.linalg.eigvals(drift)
    if (rates.real >= -1e-12 * np.abs(rates) - 1e-13 * np.abs(rates).max()).any():
        raise ValueError(
            f"the fixed point is not stable (an eigenvalue has real part {rates.real.max():.3g}), so "
            "its fluctuations have no stationary covariance or spectrum"
        )
    return drift, B[np.ix_(free, free)] / np.outer(scale, scale), lift * scale


def covariance(J: np.ndarray, B: np.ndarray) -> np.ndarray:
    """The solution of the Lyapunov equation ``J C + C J.T + B = 0``."""
    drift, noise, lift = _reduced(J, B)
    return lift @ scipy.linalg.solve_continuous_lyapunov(drift, -noise) @ lift.T


def spectrum(J: np.ndarray, B: np.ndarray, frequencies: np.ndarray) -> np.ndarray:
    """The diagonal of ``G B G^H`` with ``G = (i frequency - J)^-1``: shape (variable, frequency)."""
    drift, noise, lift = _reduced(J, B)
    G = lift @ np.linalg.inv(1j * frequencies[:, None, None] * np.eye(len(drift)) - drift)
    return np.einsum("fij,jk,fik->if", G, noise, G.conj()).real
