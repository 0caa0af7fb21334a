"""The law that a Markov chain tends to, given that it survives.

That is the leading eigenvector of the generator among the living states. Both iterations here only
add and multiply positive numbers, so a probability of 1e-100 is as precise as one of 0.1, and with
it the rate of extinction.
"""

from __future__ import annotations

import numpy as np
import scipy

from ..engines.simd.lanes import kernel
from .sparse import Task, factor, factor_seconds, width

_SHIFTS, _SOLVES, _MOST_WORK = 14, 30, 1e11


@kernel
def _sweeps(
    starts: np.ndarray,
    columns: np.ndarray,
    inflow: np.ndarray,
    outflow: np.ndarray,
    deaths: np.ndarray,
    weights: np.ndarray,
    p: np.ndarray,
) -> None:
    """Twenty damped Gauss-Seidel sweeps, in turns forwards and backwards."""
    for sweep in range(20):
        total = dying = 0.0
        for i in range(len(p)):
            total, dying = total + weights[i] * p[i], dying + deaths[i] * p[i]
        for step in range(len(p)):
            i = step if sweep % 2 else len(p) - 1 - step
            gain = dying / total * p[i]
            for entry in range(starts[i], starts[i + 1]):
                gain += inflow[np.uint32(entry)] * p[np.uint32(columns[np.uint32(entry)])]
            value = 0.1 * p[i] + 0.9 * gain / outflow[i]
            p[i] = value if abs(value) > 1e-280 else 0.0


def _growth(old: np.ndarray, new: np.ndarray, floor: float) -> np.ndarray:
    """The factor by which each probability above ``floor`` has grown."""
    seen = new > floor
    return new[seen] / np.maximum(old[seen], 1e-300)


def leading_law(
    matrix: scipy.sparse.csc_array, deaths: np.ndarray, weights: np.ndarray, start: np.ndarray
) -> Task[tuple[np.ndarray, bool]]:
    """The vector that ``start`` leads to, and whether the iteration has converged.

    ``deaths`` are the rates at which probability leaves. A vector times ``weights`` is a law. If any
    rate is negative, as between the nodes of a Gaussian noise, only large entries are judged.
    """
    outflow = -matrix.diagonal()
    inflow = scipy.sparse.csr_array(matrix + scipy.sparse.diags_array(outflow))
    floor = 1e-250 if (inflow.data >= 0).all() else 1e-7

    def settled(old: np.ndarray, new: np.ndarray, tolerance: float) -> bool:
        return (
            np.abs(new - old) @ weights <= tolerance
            and abs((new - old) @ deaths) <= 100 * tolerance * abs(new @ deaths) + 1e-250
            and _growth(old, new, floor).max() <= 1 + 1e3 * tolerance
        )

    p = start / (start @ weights)
    if outflow.all() and factor_seconds(len(p), width(matrix)) > 1 + 3e-5 * len(p):
        for _ in range(int(_MOST_WORK / 20 / matrix.nnz)):
            old = p.copy()
            _sweeps(inflow.indptr, inflow.indices, inflow.data, outflow, deaths, weights, p)
            p /= p @ weights
            if settled(old, p, 1e-10):
                return p, True
            yield
        return p, False
    least = shift = 1e-13 * (outflow.max() or 1)
    for _ in range(_SHIFTS):  # inverse iteration, with a shift that stays short of the eigenvalue
        solve = factor(matrix, shift)
        for _ in range(_SOLVES):
            old, image = p, solve(p)
            p = image / (image @ weights)
            if settled(old, p, 1e-11):
                return p, True
            yield
        # The eigenvalue is at least this far from the shift, by the bound of Collatz and Wielandt.
        distance = 1 / (image @ weights) / _growth(old, p, 1e-7).max()
        if distance < 2 * least:  # what is left to settle is slower than rounding
            break
        shift -= 0.95 * (distance - least)
    return p, False
