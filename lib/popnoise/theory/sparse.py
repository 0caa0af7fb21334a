"""What the solvers of the master equation share: sparse factors, and a way to be interrupted."""

from __future__ import annotations

from collections.abc import Callable, Generator
from concurrent.futures import ThreadPoolExecutor, wait
from typing import Any, TypeVar

import numpy as np
import scipy

from .. import checks

Result = TypeVar("Result")
#: A long computation. It yields wherever it can be abandoned, and returns its result.
Task = Generator[Any, None, Result]


def finish(task: Task[Result]) -> Result:
    """Run ``task`` in another thread, so that this one hears Ctrl-C during a factorisation."""
    abandoned = False

    def work() -> Any:
        try:
            while not abandoned:
                next(task)
        except StopIteration as end:
            return end.value
        task.close()

    pool = ThreadPoolExecutor(1)
    try:
        future = pool.submit(work)
        while not wait([future], timeout=0.1).done:
            pass
        return future.result()
    finally:
        abandoned = True
        pool.shutdown(wait=False)


def _hubs(matrix: scipy.sparse.csc_array, many: int) -> np.ndarray:
    """The states that more than ``many`` lead to, as extinction by catastrophe does."""
    return np.bincount(matrix.indices, minlength=matrix.shape[0]) > many


def width(matrix: scipy.sparse.csc_array) -> int:
    """About how many states a cut through the chain must cross. Factors fill in as its square."""
    kept = np.flatnonzero(~_hubs(matrix, 300) & (np.diff(matrix.indptr) > 0))
    graph = abs(matrix[kept][:, kept])
    graph = scipy.sparse.csr_array(graph + graph.T)
    if not graph.nnz:
        return 1
    place = np.argsort(scipy.sparse.csgraph.reverse_cuthill_mckee(graph, symmetric_mode=True))
    rows, columns = graph.nonzero()
    return int(np.abs(place[rows] - place[columns]).max()) + 1


def factor_seconds(size: int, width: int) -> float:
    """A rough cost of one factorisation, to choose between methods."""
    return size * (1e-6 + 5e-9 * width) + 8e-9 * width**3


def factor(matrix: scipy.sparse.csc_array, shift: float) -> Callable[[np.ndarray], np.ndarray]:
    """A solver of (shift - matrix) x = b.

    The diagonal dominates, so it gives the pivots. Then small probabilities keep their precision.
    """
    shifted = scipy.sparse.csc_array(shift * scipy.sparse.eye_array(matrix.shape[0]) - matrix)
    shifted.eliminate_zeros()
    checks.memory(40 * shifted.nnz, "a lower max_count")
    options: Any = dict(diag_pivot_thresh=0, options={"SymmetricMode": True})
    hubs = _hubs(shifted, 5000)
    if not hubs.any():
        return scipy.sparse.linalg.splu(shifted, "MMD_AT_PLUS_A", **options).solve
    rest = np.flatnonzero(~hubs)  # ordering would take long with the hubs, which belong last anyway
    places = scipy.sparse.linalg.splu(shifted[rest][:, rest], "MMD_AT_PLUS_A", **options).perm_c
    order = np.append(rest[np.argsort(places)], np.flatnonzero(hubs))
    solve, back = (
        scipy.sparse.linalg.splu(shifted[order][:, order], "NATURAL", **options).solve,
        np.argsort(order),
    )
    return lambda b: solve(b[order])[back]
