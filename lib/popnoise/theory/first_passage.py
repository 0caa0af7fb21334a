"""Mean extinction time of a birth-death process in a noisy environment, without Monte Carlo.

The backward equation couples the count n to the noise, which is discretised on Gauss-Hermite
nodes. Its matrix is block tridiagonal, and is eliminated from the largest n downwards: ``G`` maps
the environment at n to the environment on first reaching n - 1, and ``wait`` is the mean time that
this takes. Memory does not grow with N.

A general banded solver loses all accuracy once the answer nears 1e16, because rounding acts as a
leak of probability. Here ``G`` is held to conserve probability at every level, so it does not.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
import scipy

from ..engines.simd.lanes import kernel

Rates = Callable[[np.ndarray, np.ndarray], np.ndarray]
#: Node counts that are tried until two in a row agree to ``AGREEMENT``. Odd, so that 0 is a node.
NODES = (9, 13, 19, 29, 43, 63, 95, 141, 211)
AGREEMENT = 1e-3
_WORK_PER_CALL, _MOST_WORK = 1e8, 3e11  # in levels times nodes cubed


@kernel
def _descend(
    birth: np.ndarray,
    death: np.ndarray,
    counted: np.ndarray,
    Q: np.ndarray,
    one: np.ndarray,
    G: np.ndarray,
    M: np.ndarray,
    wait: np.ndarray,
    here: np.ndarray,
    scratch: np.ndarray,
) -> float:
    """Eliminate some levels. ``one`` is the constant function, and ``here`` the environment's law."""
    K, total = len(one), 0.0
    for level in range(len(birth)):
        b, d = birth[level], death[level]
        for i in range(K):
            leak = 0.0
            for j in range(K):
                leak += G[i, j] * one[j]
            leak = one[i] - leak
            for j in range(K):
                M[i, j] = -Q[i, j] - b[i] * (G[i, j] + leak * one[j])
            M[i, i] += b[i] + d[i]
            scratch[i] = one[i] + b[i] * wait[i]
        for p in range(K):  # invert in place; the symmetric part dominates, so no pivoting
            pivot = 1.0 / M[p, p]
            M[p, p] = 1.0
            for j in range(K):
                M[p, j] *= pivot
                G[0, j] = M[p, j]
            for i in range(K):
                if i != p:
                    factor, M[i, p] = M[i, p], 0.0
                    for j in range(K):
                        M[i, j] -= factor * G[0, j]
        for i in range(K):
            mean = 0.0
            for j in range(K):
                mean += M[i, j] * scratch[j]
                G[i, j] = M[i, j] * d[j]
            wait[i] = mean
        if counted[level]:
            for j in range(K):
                total += here[j] * wait[j]
                scratch[j], here[j] = here[j], 0.0
            for i in range(K):
                for j in range(K):
                    here[j] += scratch[i] * G[i, j]
    return total


def noise_nodes(nodes: int, tau: float) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """A noise of variance 1 on Gauss-Hermite nodes: the nodes, the modes, and the generator.

    Functions are stored times the square roots of the nodes' weights, which are the first mode. So
    the generator is symmetric. Two nodes are exactly dichotomous noise.
    """
    x, V = scipy.linalg.eigh_tridiagonal(np.zeros(nodes), np.sqrt(np.arange(1.0, nodes)))
    V *= np.where(V[0] < 0, -1, 1)
    return x, V, -(V.T * np.arange(nodes)) @ V / tau  # Hermite polynomials are its eigenfunctions


def solve(rates: Rates, top: int, start: int, sigma: float, tau: float, nodes: int) -> float:
    """The mean time to reach 0 from ``start``, on a given number of nodes.

    ``rates(n, noise)`` returns the birth and death rates. One node means no noise, two are exactly
    dichotomous noise, and an odd number approximates an Ornstein-Uhlenbeck noise started at 0.
    Births at ``top`` are left out.
    """
    x, V, Q = noise_nodes(nodes, tau)
    one = V[0].copy()
    here = one.copy() if nodes == 2 else np.eye(nodes)[nodes // 2] / one[nodes // 2]
    G, M, wait, scratch = np.eye(nodes), np.eye(nodes), np.zeros(nodes), np.zeros(nodes)
    total, levels = 0.0, min(4096, int(_WORK_PER_CALL / nodes**3))
    for high in range(top, 0, -levels):
        n = np.arange(high, max(high - levels, 0), -1.0)
        birth, death = map(np.ascontiguousarray, rates(n[:, None], sigma * x))
        if not (np.minimum(birth, death) >= 0).all():
            raise ValueError("a rate is negative or NaN for some count or noise: use Max(..., 0)")
        birth[n == top] = 0
        if not death.any(axis=1).all():
            raise ValueError("the death rate is 0 at some count, so extinction is not certain")
        total += _descend(birth, death, n <= start, Q, one, G, M, wait, here, scratch)
    return total


def _ceiling(rates: Rates, top: int, start: int, noise: np.ndarray) -> tuple[int, bool]:
    """The first count from ``start`` on at which births stop, or else ``top``; and which it is."""
    for low in range(start, top + 1, 2**14):
        n = np.arange(low, min(low + 2**14, top + 1))
        for stop in n[~rates(n[:, None], noise)[0].any(axis=1)]:
            return int(stop), True
    return top, False


def mean_extinction_time(
    rates: Rates, top: int, start: int, sigma: float, tau: float, gaussian: bool
) -> float:
    """:func:`solve`, with enough nodes; or an error if the result cannot be trusted."""
    affordable = [k for k in NODES if k <= 19 or top * k**3 <= _MOST_WORK]
    ladder = [1] if sigma == 0 else affordable if gaussian else [2]
    found: list[float] = []
    for nodes in ladder:
        last, closed = _ceiling(rates, top, start, sigma * noise_nodes(nodes, tau)[0])
        found.append(solve(rates, last, start, sigma, tau, nodes))
        settled = len(ladder) == 1 or (
            len(found) > 1 and abs(found[-1] - found[-2]) <= AGREEMENT * found[-1]
        )
        if settled and 0 <= found[-1] < np.inf:
            further = found[-1] if closed else solve(rates, top + 1, start, sigma, tau, nodes)
            if not abs(further - found[-1]) <= max(1e-4 / top, 1e-10) * found[-1]:
                raise ValueError(
                    f"births must stop at max_count = {top}, or the count seldom get there, but one "
                    f"more changes the time from {found[-1]:.9g} to {further:.9g}: raise max_count. "
                    "If that never helps, the mean time is infinite"
                )
            return found[-1]
        if len(found) >= min(2, len(ladder)) and not np.isfinite(found[-2:]).any():
            raise FloatingPointError("precision is lost: the mean extinction time overflows 1e308")
    raise FloatingPointError(
        f"precision is lost: {ladder[-2]} and {ladder[-1]} noise nodes give mean extinction times "
        f"of {found[-2]:.4g} and {found[-1]:.4g}. Estimate it by simulation instead."
    )
