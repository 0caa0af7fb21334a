"""Exact answers for a well-mixed model, from its master equation."""

from __future__ import annotations

import math
import warnings
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np
import scipy
import sympy as sp
import xarray as xr
from numpy.typing import ArrayLike

from .. import checks
from ..checks import SimulationError
from ..declaration import TIME, named
from ..declaration.formulas import parse_condition
from ..declaration.timing import Timing
from ..results import provenance
from ..theory import first_passage, stability, survival, transient
from ..theory.sparse import Task, finish
from .chain import CUT, FAULT, MOST_STATES, Chain, TooManyStates, rate_function
from .declaration import Declaration, State

#: The largest value of every count, or of each by name.
Cut = int | Mapping[Any, int]
_NOTICEABLE, _NEGLIGIBLE = 1e-6, 1e-9  # probabilities lost at the cut, and to invalid rates


class _Law(NamedTuple):
    probability: np.ndarray  # (..., state)
    lost: Any
    decay_rate: float = 0.0
    doubt: str = ""  # why it may be imprecise


class MasterEquation(Declaration):
    """The part of :class:`WellMixed` that follows from the law of the counts."""

    def distribution(
        self, times: ArrayLike, max_count: Cut, *, initial: State = None
    ) -> xr.Dataset:
        """The probability of every state at each time, from the master equation.

        The model may have any counts and jumps, rates that depend on ``t`` or on tables, and one
        noise, but no flows. At most a million states may be within reach of the start.

        Parameters
        ----------
        max_count
            Where the counts are cut: one number for all, or a dict by name.

        Returns
        -------
        xarray.Dataset
            ``probability`` over time and each count, and ``lost``, the probability of having crossed
            the cut by then. That is left out, so it bounds the error. Above 1e-6 it gives a warning.
        """
        times = checks.save_times(times)
        result = self._solve(lambda chain: self._evolve(chain, times), max_count, initial, times)
        self._warn_outside_tables(times[-1])
        return result

    def quasi_stationary_distribution(
        self, max_count: Cut, *, extinct: Any = None, initial: State = None
    ) -> xr.Dataset:
        """The law that the counts tend to, given survival, from the master equation.

        The model is as for :meth:`distribution`, but does not depend on time. If nothing can die out,
        this is the stationary law. :meth:`quasi_stationary` simulates another process, in which the
        last individual is put back.

        Parameters
        ----------
        extinct
            The condition that ends survival, such as ``"a == 0 or b == 0"``. By default it is a state
            that no jump leaves or, if there is none, the loss of a count that cannot return.

        Returns
        -------
        xarray.Dataset
            ``probability`` over each count; ``decay_rate``, the rate of extinction from that law; and
            ``lost``, the chance that the next jump would cross the cut. Such jumps are left out, with a
            warning above 1e-6.
        """
        s = self._system
        if sp.Tuple(*s.rates, *sum(s.changes, ())).has(TIME, *s.forcing):
            raise ValueError(
                "a quasi-stationary law needs jumps that do not depend on t or a table: use distribution"
            )
        if extinct is not None:
            names = {str(symbol): symbol for symbol in (*s.counts, *s.parameters)}
            extinct = parse_condition("extinct", extinct, names)
        return self._solve(lambda chain: self._survive(chain, extinct), max_count, initial, None)

    def _start_and_cut(self, max_count: Cut, initial: State) -> tuple[np.ndarray, np.ndarray]:
        s, names = self._system, self.variables
        if s.flows or len(s.noises) > 1:
            raise ValueError(
                "the master equation needs a model with no flows and at most one noise"
            )
        for name in {"lost", "decay_rate"} & set(names):
            raise ValueError(
                f"the result of the master equation uses the name {name!r}: rename that count"
            )
        cuts = named(
            "max_count",
            max_count if isinstance(max_count, Mapping) else dict.fromkeys(names, max_count),
            names,
        )
        if set(cuts) != set(names):
            raise ValueError(f"max_count must be a number, or a dict of {', '.join(names)}")
        tops = np.array([checks.count("max_count", cuts[name]) for name in names])
        start, declared = self._state("initial", initial), self._state("initial", None)
        for i, name in enumerate(names):
            formula = start[i] == declared[i] and not self._initial[i].is_number
            start[i] = checks.count(f"initial {name}", np.round(start[i]) if formula else start[i])
            if start[i] > tops[i]:
                raise ValueError(f"initial {name} = {start[i]:g} is above max_count = {tops[i]}")
        return start, tops

    def _solve(
        self, solve: Callable[[Chain], Task[_Law]], max_count: Cut, initial: State, times: Any
    ) -> xr.Dataset:
        start, tops = self._start_and_cut(max_count, initial)
        coords = {} if times is None else {"time": times}
        shape = (*map(len, coords.values()), *(int(top) + 1 for top in tops))
        chain, law = finish(self._refine(solve, start, tops, 2.0 * math.prod(shape)))
        probability = np.zeros(shape)
        probability[(..., *chain.counts.astype(int))] = np.clip(law.probability, 0, 1)
        data = {
            "probability": ((*coords, *self.variables), probability),
            "lost": (tuple(coords), np.clip(law.lost, 0, 1)),
        }
        if times is None:
            data["decay_rate"] = (), law.decay_rate
        if law.doubt:
            warnings.warn(law.doubt, stacklevel=3)
        if (lost := np.max(law.lost)) > _NOTICEABLE:
            warnings.warn(
                f"a probability of {lost:.3g} is lost at max_count = {max_count}: raise max_count",
                stacklevel=3,
            )
        coords |= {name: np.arange(top + 1) for name, top in zip(self.variables, tops, strict=True)}
        return xr.Dataset(data, coords, provenance(self._values, states=chain.size))

    def _refine(
        self,
        solve: Callable[[Chain], Task[_Law]],
        start: np.ndarray,
        tops: np.ndarray,
        floats: float,
    ) -> Task[tuple[Chain, _Law]]:
        """Solve, with a Gaussian noise on ever more nodes until two results agree."""
        noisy = self._system.noises and self._noise_values()[0][0] > 0
        gaussian = noisy and self._system.noises[0].kind == "ou"
        first, *ladder = first_passage.NODES[:6] if gaussian else (2 if noisy else 1,)
        chain = Chain(self, start, tops, first)
        if ladder and (states := chain.size // first * ladder[0]) > MOST_STATES:
            raise TooManyStates(states, ladder[0])
        checks.memory(floats, "fewer times, or a dict with a lower max_count for some counts")
        law, gap = (yield from solve(chain)), 0.0
        for nodes in ladder:
            if nodes > ladder[0] and chain.size / chain.nodes * nodes**2 > 2e7:
                break
            coarse, rough = chain, law
            chain = Chain(self, start, tops, nodes)
            law = yield from solve(chain)
            gap = np.inf
            if np.array_equal(coarse.counts, chain.counts):
                gap = np.abs(law.probability - rough.probability).sum(axis=-1).max() / 2
                gap = max(gap, abs(rough.decay_rate - law.decay_rate) / (abs(law.decay_rate) or 1))
            if gap <= first_passage.AGREEMENT:
                break
        if gap > first_passage.AGREEMENT:
            doubt = (
                f"the Gaussian noise is not resolved: {coarse.nodes} and {chain.nodes} values of it give "
                f"results that differ by {gap:.2g}. Check by simulation, or use a Dichotomous noise"
            )
            law = law._replace(doubt=doubt)
        return chain, law

    def _only_switches(self) -> bool:
        """Whether the jumps are the same from one stop in time to the next."""
        s = self._system
        formulas, timed = sp.Tuple(*s.rates, *sum(s.changes, ())), {TIME, *s.parameters}
        lines = [
            x for x, t in zip(s.forcing, self._tables.values(), strict=True) if t.kind == "linear"
        ]
        steps = formulas.atoms(
            sp.core.relational.Relational, sp.Heaviside, sp.sign, sp.floor, sp.ceiling
        )
        return (
            not formulas.has(*lines)
            and all(stability.derivative(formula, TIME) == 0 for formula in formulas)
            and all(step.free_symbols <= timed for step in steps if step.has(TIME))
        )

    def _evolve(self, chain: Chain, times: np.ndarray) -> Task[_Law]:
        s, solver = self._system, transient.Solver(chain.generator)
        stretch = solver.constant if self._only_switches() else solver.smooth
        timing = Timing((*s.rates, *sum(s.changes, ())), self._values)
        moments = [timing.stops(0, times[-1], np.inf), *(t.times for t in self._tables.values())]
        stops = np.unique(np.clip(np.concatenate([*moments, [0, times[-1]]]), 0, times[-1]))
        p, wanted = chain.start, set(times)
        saved = {0.0: (chain.table(p), 0.0)}
        for begin, end in zip(stops, stops[1:], strict=False):
            inside = np.unique(times[slice(*np.searchsorted(times, [begin, end], side="right"))])
            progress = stretch(p, begin, np.union1d(inside[inside < end], [end]))
            for t, p in progress:
                if abs(p[FAULT]) > _NEGLIGIBLE:
                    raise SimulationError(chain.fault(min(t, end * (1 - 2e-14)), p))
                if t in wanted:
                    saved[t] = chain.table(p), p[CUT]
                yield
        probability, lost = map(np.array, zip(*(saved[t] for t in times), strict=True))
        leak = np.abs(probability.sum(axis=1) + lost - 1).max()
        doubt = (
            f"rounding has changed the total probability by {leak:.2g}, since the time is so long for "
            "these rates: use quasi_stationary_distribution and its decay_rate"
        )
        return _Law(probability, lost, doubt=doubt if leak > _NOTICEABLE else "")

    def _dead(self, chain: Chain, extinct: Any) -> np.ndarray:
        """Whether each state of the counts ends survival."""
        if extinct is not None:
            return self._function(self._system.counts, [extinct])(*chain.counts)[0] != 0
        targets, sources = chain.generator(0, noisy=False).nonzero()
        moving = targets != sources
        targets, sources = targets[moving] // chain.nodes, sources[moving] // chain.nodes
        dead = np.bincount(sources, minlength=chain.counts.shape[1]) == 0
        if not dead.any():
            inner = targets < len(dead)
            for empty in chain.counts == 0:
                if not empty.all() and not (empty[sources[inner]] & ~empty[targets[inner]]).any():
                    dead |= empty
        return dead

    def _survive(self, chain: Chain, extinct: Any) -> Task[_Law]:
        dead = np.repeat(self._dead(chain, extinct), chain.nodes)
        alive = np.flatnonzero(~dead)
        if not chain.start[alive].any():
            raise ValueError("the initial state is already extinct: give another `initial`")
        weights, leaving = chain.weights[alive], chain.generator(0)[:, alive]
        deaths = (np.append(dead, [0, 0]) * chain.weights) @ leaving
        cut, fault = leaving[[CUT, FAULT]].toarray()
        kept = scipy.sparse.csc_array(
            leaving[alive] + scipy.sparse.diags_array((cut + fault) / weights)
        )
        vector = np.zeros(chain.size + 2)
        vector[alive], converged = yield from survival.leading_law(
            kept, deaths, weights, chain.start[alive]
        )
        per_jump = vector[alive] / np.maximum(
            -chain.generator(0, noisy=False).diagonal()[alive], 1e-300
        )
        if abs(per_jump @ fault) > _NEGLIGIBLE:
            raise SimulationError(chain.fault(0, vector))
        probability = chain.table(vector)
        gone = (chain.counts @ probability < 1e-12) & (
            chain.counts @ chain.table(chain.start) > 0.5
        )
        if extinct is None and gone.any() and not dead.any():
            names = [name for name, lost in zip(self.variables, gone, strict=True) if lost]
            raise ValueError(
                f"{' and '.join(names)} will die out while other counts go on: say what ends survival, "
                f"as in extinct='{' + '.join(names)} == 0'"
            )
        doubt = (
            "the quasi-stationary law has not converged, since some part of the chain relaxes very "
            "slowly: use distribution at the times that matter"
        )
        return _Law(probability, per_jump @ cut, vector[alive] @ deaths, "" if converged else doubt)

    def mean_extinction_time(self, max_count: int, *, initial: State = None) -> float:
        """Mean time to extinction, from the backward equation rather than by simulation.

        The model must have one count, which changes by 1, at most one noise, and no flows. Births stop
        at ``max_count``, and it is an error if that changes the answer. Raises ``FloatingPointError``
        rather than return an imprecise value.
        """
        s, top = self._system, checks.count("max_count", max_count, 1)
        steps = sum(s.changes, ())
        if (
            len(self.variables) > 1
            or len(s.noises) > 1
            or set(steps) - {1, -1}
            or sp.Tuple(*s.rates).has(TIME, *s.forcing)
        ):
            raise ValueError(
                "the backward equation needs one count, jumps of 1, no flows or t, and at most one "
                "noise. For other models use distribution, or quasi_stationary_distribution's decay_rate"
            )
        start, *noise = self._state("initial", initial)
        if any(noise) or round(start) > top:
            raise ValueError(
                "initial must have a count of at most max_count, and leave the noise alone"
            )
        symbols = (*self._symbols, sp.Symbol("no noise"))[:2]
        totals = [
            rate_function(
                self,
                symbols,
                sp.Add(*(r for r, step in zip(s.rates, steps, strict=True) if step == d)),
            )
            for d in (1, -1)
        ]
        variance, tau = self._noise_values()[0] if s.noises else (0.0, 1.0)
        gaussian = any(noise.kind == "ou" for noise in s.noises)
        return first_passage.mean_extinction_time(
            lambda n, e: np.array([total(n, e) for total in totals]),
            top,
            round(start),
            variance**0.5,
            tau,
            gaussian,
        )
