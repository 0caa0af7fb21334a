"""A well-mixed model as a finite Markov chain: its states up to a cut, and its sparse generator."""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import Any

import numpy as np
import scipy
import sympy as sp

from ..declaration import TIME
from ..theory import rounding
from ..theory.first_passage import noise_nodes
from .declaration import Declaration

#: The last two states. One takes the jumps across the cut, the other those that are invalid.
CUT, FAULT = -2, -1
MOST_STATES, _MOST_CANDIDATES = 1_000_000, 2_500_000


class TooManyStates(ValueError):
    def __init__(self, states: float, nodes: int) -> None:
        noise = f", with {nodes} values of the noise," if nodes > 1 else ""
        super().__init__(
            f"max_count gives {states:.3g} states{noise} and the master equation takes at most "
            f"{MOST_STATES:.0e}: lower it, give each count its own in a dict, or simulate"
        )


def _size(e: sp.Expr) -> sp.Expr:
    """What ``e`` would be if none of its terms cancelled."""
    if e.func in (sp.Add, sp.Mul):
        return e.func(*map(_size, e.args), evaluate=False)
    if e.func is sp.Piecewise:
        return sp.Piecewise(*((_size(value), holds) for value, holds in e.args), evaluate=False)
    return sp.Abs(e, evaluate=False)


def rate_function(model: Declaration, symbols: tuple[sp.Symbol, ...], rate: sp.Expr) -> Any:
    """``rate`` as a NumPy function that is exactly 0 where it is 0 but for rounding."""
    function = model._function(symbols, [rate, _size(rate)], lenient=True)

    def cleaned(*arguments: Any) -> np.ndarray:
        value, size = function(*arguments)
        return np.where(np.abs(value) < 2e-14 * size, 0.0, value)

    return cleaned


class Chain:
    """The states that a start can reach, each at every node of the noise.

    State ``i`` at node ``j`` has the index ``i * nodes + j``. A vector over the states holds
    probabilities divided by ``weights``, which are 1 without noise.
    """

    def __init__(self, model: Declaration, start: np.ndarray, tops: np.ndarray, nodes: int) -> None:
        s = model._system
        self.model, self.tops, self.nodes = model, tops, nodes
        self.clock = (TIME, *s.forcing)
        self.symbols = (*self.clock, *s.counts, *(n.symbol for n in s.noises))
        self.rates = [rate_function(model, self.symbols, rate) for rate in s.rates]
        self.changes = [model._function(self.symbols, row, lenient=True) for row in s.changes]
        self.timed = [
            sp.Tuple(r, *c).has(*self.clock) for r, c in zip(s.rates, s.changes, strict=True)
        ]
        variance, tau = model._noise_values()[0] if s.noises else (0.0, 1.0)
        x, modes, self.switching = noise_nodes(nodes, tau)
        self.noise = math.sqrt(variance) * x
        self._select(self._candidates(start[: len(tops)]))
        self._select(self.counts[:, self._reached(start[: len(tops)])])
        if self.size > MOST_STATES:
            raise TooManyStates(self.size, nodes)
        self.weights = np.append(np.tile(modes[0], self.counts.shape[1]), [1.0, 1.0])
        self.start = np.zeros(self.size + 2)
        first = self._find(start[: len(tops), None])[0] * nodes
        level = start[-1] / math.sqrt(variance) if variance else 0.0
        self.start[first : first + nodes] = (
            _hermite(np.sign(level) if nodes == 2 else level, nodes) @ modes
        )
        self._fixed = {
            j: list(self._moves(j, 0.0)) for j, timed in enumerate(self.timed) if not timed
        }

    def _candidates(self, start: np.ndarray) -> np.ndarray:
        """All counts up to the cut that have the start's conserved totals."""
        rows = [row for change in self.model._system.changes for row in _directions(change)]
        size = len(start)
        order = np.argsort(self.tops, kind="stable")  # the counts of widest range are the derived
        basis, pivots = sp.Matrix(rows)[:, order.tolist()].rref()
        self.free = order[list(pivots)]
        self.shape = tuple(int(top) + 1 for top in self.tops[self.free])
        if (number := math.prod(self.shape) * self.nodes) > _MOST_CANDIDATES:
            raise TooManyStates(number, self.nodes)
        grid = np.indices(self.shape).reshape(len(pivots), number // self.nodes)
        directions = np.array(basis[: len(pivots), :], float).reshape(-1, size)[
            :, np.argsort(order)
        ]
        counts = start[:, None] + directions.T @ (grid - start[self.free, None])
        whole = np.rint(counts)
        valid = (np.abs(counts - whole) < 1e-6) & (whole >= 0) & (whole <= self.tops[:, None])
        return whole[:, valid.all(axis=0)]

    def _cell(self, counts: np.ndarray) -> np.ndarray:
        strides = [math.prod(self.shape[i + 1 :]) for i in range(len(self.shape))]
        return (np.array(strides, float) @ counts[self.free]).astype(np.int64)

    def _select(self, counts: np.ndarray) -> None:
        self.counts, self.size = counts, counts.shape[1] * self.nodes
        self.lookup = np.full(math.prod(self.shape), FAULT)
        self.lookup[self._cell(counts)] = np.arange(counts.shape[1])
        self.everywhere = np.repeat(counts, self.nodes, axis=1)
        self.node = np.tile(np.arange(self.nodes), counts.shape[1])
        self.arguments = [
            *self.everywhere,
            *[self.noise[self.node]] * len(self.model._system.noises),
        ]
        self._targets: dict[int, list[tuple[np.ndarray, np.ndarray]]] = {}

    def _find(self, counts: np.ndarray) -> np.ndarray:
        valid, within = (counts >= 0).all(axis=0), (counts <= self.tops[:, None]).all(axis=0)
        found = self.lookup[self._cell(np.where(valid & within, counts, 0))]
        return np.where(valid, np.where(within, found, CUT), FAULT)

    def _at(self, t: float) -> list[Any]:
        return [t, *(table(t) for table in self.model._tables.values()), *self.arguments]

    def _destinations(self, j: int, t: float) -> list[tuple[np.ndarray, np.ndarray]]:
        """For each way to round the jump ``j``: its chance, and the index that it leads to."""
        change = sp.Tuple(*self.model._system.changes[j])
        if j not in self._targets or change.has(*self.clock):
            exact = (
                self.changes[j](*self._at(t))
                if change.free_symbols
                else np.array(change, float)[:, None]
            )
            self._targets[j] = []
            for chance, whole in rounding.outcomes(np.nan_to_num(exact, nan=-1e18, posinf=-1e18)):
                found = self._find(self.everywhere + whole)
                target = np.where(found < 0, found, found * self.nodes + self.node)
                self._targets[j].append((chance * whole.any(axis=0), target))
        return self._targets[j]

    def _moves(self, j: int, t: float) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """The rates and targets of the jump ``j``. An invalid rate leads to ``FAULT``."""
        rate = self.rates[j](*self._at(t))
        invalid = ~((rate >= 0) & (rate < np.inf))
        for chance, target in self._destinations(j, t):
            if invalid.any():
                size = np.nan_to_num(np.abs(rate), nan=1, posinf=1)
                yield size * chance, np.where(invalid, FAULT, target)
            else:
                yield rate * chance, target

    def _reached(self, start: np.ndarray) -> np.ndarray:
        s, number = self.model._system, self.counts.shape[1]
        if sp.Tuple(*sum(s.changes, ())).has(*self.clock):
            return np.arange(number)
        sources, targets = [], []
        for j, rate in enumerate(s.rates):
            if self.timed[j]:  # it may happen unless a factor that is free of time is 0
                factor = rate.as_independent(*self.clock, as_Add=False)[0]
                possible = rate_function(self.model, self.symbols, factor)(*self._at(0)) != 0
            else:
                possible = self.rates[j](*self._at(0)) > 0
            for chance, target in self._destinations(j, 0):
                (source,) = np.nonzero(possible & (chance > 0) & (target >= 0))
                sources.append(source // self.nodes)
                targets.append(target[source] // self.nodes)
        edges = np.concatenate(sources), np.concatenate(targets)
        graph = scipy.sparse.csr_array((np.ones(len(edges[0])), edges), shape=(number, number))
        first = self._find(start[:, None])[0]
        return np.sort(
            scipy.sparse.csgraph.breadth_first_order(graph, first, return_predecessors=False)
        )

    def generator(self, t: float, noisy: bool = True) -> scipy.sparse.csc_array:
        """The matrix of dp/dt = A p at the time ``t``. An entry may be stored as several terms."""
        moves = [m for j in range(len(self.rates)) for m in self._fixed.get(j) or self._moves(j, t)]
        size, jumps = self.size, len(moves)
        slots = jumps + 1 + (self.nodes if noisy and self.nodes > 1 else 0)
        data, rows = np.empty((size, slots)), np.empty((size, slots), np.int32)
        for slot, (rate, target) in enumerate(moves):
            data[:, slot], rows[:, slot] = rate, target
        data[:, jumps], rows[:, jumps] = -data[:, :jumps].sum(axis=1), np.arange(size)
        if slots > jumps + 1:
            data[:, jumps + 1 :] = self.switching[self.node]
            rows[:, jumps + 1 :] = (np.arange(size) - self.node)[:, None] + np.arange(self.nodes)
        source, place = np.nonzero(rows < 0)
        data[source, place] *= self.weights[source]
        rows[source, place] += size + 2
        starts = np.minimum(np.arange(size + 3, dtype=np.int32), size) * slots
        return scipy.sparse.csc_array((data.ravel(), rows.ravel(), starts), shape=(size + 2,) * 2)

    def fault(self, t: float, vector: np.ndarray) -> str:
        """The likeliest reason why probability has gone to ``FAULT``."""
        likely = np.abs(vector * self.weights)[: self.size] + 1e-300
        worst = (0.0, 0, 0)
        for j in range(len(self.rates)):
            for rate, target in self._moves(j, t):
                flux = np.where(target == FAULT, rate * likely, 0)
                worst = max(worst, (flux.max(), j, int(flux.argmax())))
        _, j, i = worst
        rate, name = self.rates[j](*self._at(t))[i], self.model._jumps[j]
        state = zip(self.symbols[len(self.clock) :], self.arguments, strict=True)
        where = ", ".join(f"{symbol} = {values[i]:.6g}" for symbol, values in state)
        where = f"at t = {t:.6g}, with {where}" if any(self.timed) else f"with {where}"
        if 0 <= rate < np.inf:
            return f"{where}: the jump {name!r} makes a count negative or undefined: its rate must be 0 there"
        return f"{where}: the rate of the jump {name!r} is {rate:.6g}"

    def table(self, vector: np.ndarray) -> np.ndarray:
        """The probability of each state of the counts, whatever the noise."""
        return (vector * self.weights)[: self.size].reshape(-1, self.nodes).sum(axis=1)


def _directions(change: tuple[sp.Expr, ...]) -> list[list[Any]]:
    """Vectors of whole numbers that span all that a jump can do."""
    if all(amount.is_Integer for amount in change):
        return [list(change)]
    sizes = {-amount if amount.could_extract_minus_sign() else amount for amount in change} - {0}
    return [[(amount == size) - (amount == -size) for amount in change] for size in sizes]


def _hermite(x: float, count: int) -> np.ndarray:
    """The first orthonormal Hermite polynomials at ``x``."""
    values = [0.0, 1.0]
    for k in range(1, count):
        values.append((x * values[-1] - math.sqrt(k - 1) * values[-2]) / math.sqrt(k))
    return np.array(values[1:])
