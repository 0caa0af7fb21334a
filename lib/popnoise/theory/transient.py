"""Solve a master equation dp/dt = A p through time.

Where A is constant, uniformisation sums the powers of one matrix with Poisson weights. Its cost
grows with the fastest rate times the time. Where that is too much, a Krylov space of (1 - gA)^-1
gives the exponential at a cost that grows with neither. Where A changes smoothly, scipy's
Runge-Kutta methods are used.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import scipy

from ..engines.simd.lanes import kernel
from .sparse import factor, factor_seconds, width

#: The solution as it goes: a time and the vector then. The times asked for are among them.
Progress = Iterator[tuple[float, np.ndarray]]
_BASIS, _KRYLOV_ERROR = 40, 1e-11
_MOST_SECONDS = 3600


@kernel
def _poisson_sum(
    starts: np.ndarray, rows: np.ndarray, data: np.ndarray, rate: float, mean: float, v: np.ndarray
) -> None:
    """Put exp(A mean / rate) v[0] in v[2]. The other two rows hold successive powers."""
    weight, k, total = np.exp(-mean), 0, v[2]
    while k < mean or weight > 1e-18:
        term, following = v[k % 2], v[1 - k % 2]
        for i in range(len(term)):
            total[i] += weight * term[i]
            following[i] = term[i] if abs(term[i]) > 1e-30 else 0.0
        for i in range(len(term)):
            if abs(term[i]) > 1e-30:
                share = term[i] / rate
                for entry in range(starts[i], starts[i + 1]):
                    following[np.uint32(rows[np.uint32(entry)])] += data[np.uint32(entry)] * share
        k += 1
        weight *= mean / k


def _fastest(matrix: scipy.sparse.csc_array) -> float:
    """A bound on the rate at which any state is left."""
    return np.add.reduceat(np.abs(np.append(matrix.data, 0)), matrix.indptr[:-1]).max() / 2


def _uniformise(
    matrix: scipy.sparse.csc_array, p: np.ndarray, t: float, times: np.ndarray
) -> Progress:
    rate = _fastest(matrix) or 1e-300
    for end in times:
        pieces = int(rate * (end - t) / 500) + 1
        for left in range(pieces - 1, -1, -1):
            vectors = np.zeros((3, len(p)))
            vectors[0], mean = p, rate * (end - t) / pieces
            _poisson_sum(matrix.indptr, matrix.indices, matrix.data, rate, mean, vectors)
            change, p = np.abs(vectors[2] - p).sum(), vectors[2]
            if left * change < 1e-10:  # no later piece can change it more than this one has
                break
            yield end - left * (end - t) / pieces, p
        yield end, p
        t = end


class _Window:
    """The states around those that hold probability, and one more for all the rest."""

    def __init__(self, matrix: scipy.sparse.csc_array, p: np.ndarray, margin: float) -> None:
        self.size, self.matrix = len(p), matrix
        self.kept = np.arange(self.size)
        held = np.flatnonzero(np.abs(p[:-2]) > 1e-13)
        if held.size:
            near = matrix.indices[matrix.indptr[held[0]] : matrix.indptr[held[-1] + 1]]
            near = near[near < self.size - 2]
            extra = int(margin * (np.ptp(near) + 100))
            low, high = max(near.min() - extra, 0), min(near.max() + extra, self.size - 2)
            if high - low < self.size / 2:
                self.kept = np.r_[low:high, self.size - 2, self.size - 1]
        self.whole = len(self.kept) == self.size
        if not self.whole:
            part, count = matrix[:, self.kept], len(self.kept)
            place = np.full(self.size, count)
            place[self.kept] = np.arange(count)
            layout = part.data, place[part.indices], np.append(part.indptr, part.indptr[-1])
            self.matrix = scipy.sparse.csc_array(layout, shape=(count + 1, count + 1))

    def narrow(self, p: np.ndarray) -> np.ndarray:
        return p if self.whole else np.append(p[self.kept], 0)

    def widen(self, part: np.ndarray) -> np.ndarray:
        p = np.zeros(self.size)
        p[self.kept] = part[: len(self.kept)]
        return p


class _Krylov:
    """The exponential of A, applied to ``p``, in the Krylov space of (1 - gamma A)^-1."""

    def __init__(self, window: _Window, solve: Any, gamma: float, p: np.ndarray) -> None:
        p = window.narrow(p)
        self.window, self.solve, self.gamma, self.norm = window, solve, gamma, np.linalg.norm(p)
        self.basis, self.H = np.empty((_BASIS + 1, len(p))), np.zeros((_BASIS + 1, _BASIS))
        self.basis[0], self.size = p / self.norm, 0
        self.exact = self.cramped = False

    def grow(self, more: int) -> None:
        for m in range(self.size, self.size + more):
            v, known = self.solve(self.basis[m] / self.gamma), self.basis[: m + 1]
            for _ in range(2):
                overlap = known @ v
                v -= overlap @ known
                self.H[: m + 1, m] += overlap
            self.H[m + 1, m], self.size = np.linalg.norm(v), m + 1
            if self.H[m + 1, m] < 1e-14:
                self.exact = True
                break
            v[np.abs(v) < 1e-100] = 0  # arithmetic is slow near underflow
            self.basis[m + 1] = v / self.H[m + 1, m]
        sizes = self.size, self.size if self.exact else self.size - 3
        self.small = [(np.eye(m) - np.linalg.inv(self.H[:m, :m])) / self.gamma for m in sizes]

    def after(self, h: float) -> np.ndarray | None:
        """The solution after a time ``h``, if a smaller space agrees and it is within the window."""
        with np.errstate(all="ignore"):
            fine, coarse = (self.norm * scipy.linalg.expm(h * small)[:, 0] for small in self.small)
            error = np.linalg.norm(fine - np.pad(coarse, (0, len(fine) - len(coarse))))
            lively = np.linalg.norm(fine) > 1e-4  # both spaces may have let it all decay
        if not (error <= _KRYLOV_ERROR * (1 + h / self.gamma / 30) and lively):
            return None
        if not self.window.whole and abs(fine @ self.basis[: self.size, -1]) > _KRYLOV_ERROR:
            self.cramped = True
            return None
        return self.window.widen(fine @ self.basis[: self.size])


def _krylov(matrix: scipy.sparse.csc_array, p: np.ndarray, t: float, times: np.ndarray) -> Progress:
    rate, waiting, margin = _fastest(matrix), list(times[::-1]), 0.5
    gamma, factored = (times[-1] - t) / 30, 0.0  # the second is the gamma of reusable factors
    while waiting:
        if factored != gamma:
            gamma = min(gamma, waiting[-1] - t)
        if rate * gamma < 1:  # a few hundred terms are cheaper
            end = min(waiting[-1], t + 200 / rate)
            *_, (t, p) = _uniformise(matrix, p, t, np.array([end]))
            yield waiting.pop() if t == waiting[-1] else t, p
            gamma = max(10 / rate, factored)
            continue
        window = _Window(matrix, p, margin)
        if factored != gamma or not window.whole:
            factored, solve = gamma * window.whole, factor(window.matrix, 1 / gamma)
        space, origin = _Krylov(window, solve, gamma, p), t
        while space.size < _BASIS and not space.exact and waiting:
            space.grow(10)
            yield t, p
            while waiting and (found := space.after(waiting[-1] - origin)) is not None:
                t, p = waiting.pop(), found
                yield t, p
        h = min(waiting[-1] - origin, 1e3 * gamma) if waiting else 0.0
        while (h := 0.8 * h) > max(t - origin, gamma):
            if (found := space.after(h)) is not None:
                t, p = origin + h, found
        if space.cramped and 0 < t - origin < 6 * gamma:
            margin *= 2
        elif t - origin < 6 * gamma:
            gamma /= 2 if t > origin else 10
        elif t - origin > 30 * gamma:
            gamma = (t - origin) / 10


class Solver:
    """Solves one stretch of time after another, each by the method that should be quickest."""

    def __init__(self, generator: Callable[[float], scipy.sparse.csc_array]) -> None:
        self.generator, self.width = generator, 0

    def _implicit(self, matrix: scipy.sparse.csc_array, seconds: float, factors: float) -> bool:
        """Whether that many factorisations are quicker than an explicit method's ``seconds``."""
        size = matrix.shape[0]
        if seconds < 0.05 + 2e-5 * size:
            return False
        self.width = self.width or width(matrix)
        rival = factors * (factor_seconds(size, self.width) + 5e-6 * size)
        if min(seconds, rival) > _MOST_SECONDS:
            raise ValueError(
                f"the master equation on {size} states would take hours at these rates: "
                "lower max_count or the last time, or simulate"
            )
        return rival < seconds

    def constant(self, p: np.ndarray, t: float, times: np.ndarray) -> Progress:
        """From ``t`` to each of ``times``, while the generator does not change."""
        matrix = self.generator((t + times[-1]) / 2)
        terms = _fastest(matrix) * (times[-1] - t) + 20 * len(times)
        implicit = self._implicit(matrix, 1e-9 * terms * matrix.nnz, 10)
        return (_krylov if implicit else _uniformise)(matrix, p, t, times)

    def smooth(self, p: np.ndarray, t: float, times: np.ndarray) -> Progress:
        """From ``t`` to each of ``times``, while the generator changes smoothly."""
        end, margin = times[-1], min(2e-14 * times[-1], (times[-1] - t) / 2)

        def generator(now: float, _: Any = None) -> scipy.sparse.csc_array:
            return self.generator(min(max(now, t + margin), end - margin))

        matrix = generator((t + end) / 2)
        seconds = 4 * _fastest(matrix) * (end - t) * (1e-4 + 1e-8 * matrix.nnz)
        method: Any = scipy.integrate.DOP853
        options: dict[str, Any] = dict(rtol=1e-8, atol=1e-12)
        if self._implicit(matrix, seconds, 100):
            method, options = scipy.integrate.Radau, dict(rtol=1e-6, atol=1e-10, jac=generator)
        solver = method(lambda now, y: generator(now) @ y, t, p, end, **options)
        for stop in times:  # steps end there, since interpolation is poor for a stiff equation
            solver.t_bound, solver.status = stop, "running"
            while solver.status == "running":
                if message := solver.step():
                    raise FloatingPointError(
                        f"the master equation fails at t = {solver.t:g}: {message}"
                    )
                yield solver.t, solver.y
