"""Simulate a well-mixed model, event by event."""

from __future__ import annotations

import dataclasses
import warnings
from collections.abc import Sequence
from functools import lru_cache, partial
from typing import Any

import numpy as np
import sympy as sp
import xarray as xr
from numpy.typing import ArrayLike

from .. import checks
from ..checks import Seed
from ..declaration import TIME, parse_condition
from ..declaration.timing import Timing
from ..engines.jumps import ensemble, rounding, system
from ..engines.jumps.schedule import Schedule
from ..results import provenance
from . import failures
from .declaration import Declaration, State

_DEFAULT_DT = {"euler": 0.01, "runge-kutta": 0.1}
_MANY_STEPS = 1e7
_OFTEN_ALONE = 0.01  # a share of the time at a count of 1, beyond which reflection shows


@lru_cache(maxsize=8)
def _timing(formulas: tuple[sp.Basic, ...], values: tuple[tuple[str, float], ...]) -> Timing:
    return Timing(formulas, dict(values))


def _is_linear(rate: sp.Expr, moving: Sequence[sp.Symbol]) -> bool:
    """Whether ``rate`` is free of ``t``, and at most linear in the other names that move."""
    if not rate.has(*moving):
        return True
    if rate.has(TIME) or not rate.is_polynomial(*moving):
        return False
    return not any(rate.diff(name).has(*moving) for name in moving)


class Simulation(Declaration):
    """The part of :class:`WellMixed` that draws random paths."""

    def _prepared(self, method: str | None, **mode: Any) -> tuple[system.System, Schedule]:
        """What to compile for a run, and what is known of its time in advance."""
        tables = list(self._tables.values())
        s = dataclasses.replace(
            self._system, sloped=tuple(t.kind == "linear" for t in tables), **mode
        )
        formulas = (*s.rates, *s.flows, *s.moving_comparisons)
        drifting = bool(s.flows) or any(formula.has(*s.moving) for formula in formulas)
        able = list(_DEFAULT_DT) if drifting else list(ensemble.METHODS)
        if not (s.flows or s.moving_comparisons) and all(_is_linear(r, s.moving) for r in s.rates):
            able.append("direct")
        if method is None:
            method = "direct" if "direct" in able else "runge-kutta"
        if checks.choice("method", method, ensemble.METHODS) not in able:
            raise ValueError(
                f"method {method!r} cannot follow flows, linear tables or formulas that depend on t"
            )
        timing = _timing(formulas, tuple(self._values.items())) if drifting else None
        plan = Schedule(tables, timing.stops if timing else None)
        return dataclasses.replace(s, method=method, timed=bool(timing)), plan

    def _run(
        self,
        times: np.ndarray,
        replicates: int,
        seed: Seed,
        initial: State,
        method: str | None,
        dt: float | None,
        max_count: float | None,
        progress: bool,
        **mode: Any,
    ) -> tuple[ensemble.Record, xr.Dataset]:
        replicates, seed = checks.count("replicates", replicates, 1), checks.seed(seed)
        compiled, plan = self._prepared(method, **mode)
        start, counts = self._state("initial", initial), len(compiled.counts)
        declared = self._state("initial", None)
        for i, name in enumerate(self.variables[:counts]):
            formula = start[i] == declared[i] and not self._initial[i].is_number
            start[i] = checks.count(f"initial {name}", np.round(start[i]) if formula else start[i])
        if not np.isfinite(start).all():
            raise ValueError(f"initial values must be finite, not {start}")
        longest = _DEFAULT_DT.get(compiled.method, np.inf)
        if dt is None and "target" not in mode and times[-1] / longest > _MANY_STEPS:
            warnings.warn(
                f"the default dt = {longest:g} forces {times[-1] / longest:.2g} steps or more: "
                "pass a larger dt if the model changes slowly",
                stacklevel=3,
            )
        dt = checks.number(
            "dt", _DEFAULT_DT.get(compiled.method, 1.0) if dt is None else dt, positive=True
        )
        limit = max(1e7, 100 * start[:counts].max(initial=0)) if max_count is None else max_count
        limit = min(checks.number("max_count", limit, positive=True, finite=False), 2.0**53)
        bins = limit + 1 if mode.get("tallied") is not None else 0
        checks.memory(
            replicates * (len(times) * (len(start) + counts) + bins + 4),
            "fewer replicates or times",
        )
        settings = system.Settings((*self._values.values(), 0.0), dt, limit, times[0], times[-1])
        record = ensemble.simulate(
            compiled,
            settings,
            plan,
            start,
            times,
            replicates,
            seed,
            partial(failures.fail, self, limit),
            progress,
        )
        self._warn_outside_tables(np.minimum(record.passage, times[-1]).max(), stacklevel=4)
        # A variable under a root ends within the integrator's tolerance of 0, on either side.
        formulas = sp.Tuple(*compiled.rates, *compiled.flows)
        for base in {power.base for power in formulas.atoms(sp.Pow) if rounding.is_root(power)}:
            for x in set(sp.Mul.make_args(base)) & set(compiled.continuous):
                path = record.saved[self._symbols.index(x)]
                path[(path < 0) & (path > -1e-9)] = 0
        attrs = provenance(
            self._values,
            seed,
            model=type(self).__name__,
            method=compiled.method,
            dt=dt if compiled.method in _DEFAULT_DT else None,
        )
        events = {"events": ("replicate", record.events.astype(np.int64))}
        return record, xr.Dataset(events, {"replicate": np.arange(replicates)}, attrs)

    def _paths(self, record: ensemble.Record, result: xr.Dataset, times: np.ndarray) -> xr.Dataset:
        paths = {
            str(symbol): (
                ("replicate", "time"),
                values.astype(np.int64) if symbol in self._system.counts else values,
            )
            for symbol, values in zip(self._symbols, record.saved, strict=True)
        }
        return result.assign_coords(time=times).assign(paths)[[*paths, "events"]]

    def _count_index(self, name: Any) -> int:
        names = self.variables[: len(self._system.counts)]
        return names.index(checks.choice("count", str(name), names))

    def simulate(
        self,
        times: ArrayLike,
        *,
        replicates: int = 1,
        seed: Seed = None,
        initial: State = None,
        method: str | None = None,
        dt: float | None = None,
        max_count: float | None = None,
        progress: bool = True,
    ) -> xr.Dataset:
        """Simulate event by event from t = 0, on all cores.

        Parameters
        ----------
        times
            When to record the state.
        initial
            Starting values that replace the declared ones.
        method
            By default ``"direct"`` (Gillespie's exact method), or ``"runge-kutta"`` if there are
            flows, or rates that curve in time. For comparison there are also
            ``"next-reaction"`` (Anderson's) and ``"euler"`` (Appendix B of Realpe-Gomez et al.).
        dt
            The longest step of ``"runge-kutta"`` (0.1) or ``"euler"`` (0.01). Briefer events are
            found if the formulas give their times. Lower it for a brief pulse whose timing depends
            on a variable.
        max_count
            A count above this raises :class:`SimulationError`. By default it is 1e7, or 100 times
            the largest initial count if that is more.

        Returns
        -------
        xarray.Dataset
            Each variable and noise over (replicate, time), and the number of ``events``.
        """
        times = checks.save_times(times)
        return self._paths(
            *self._run(times, replicates, seed, initial, method, dt, max_count, progress), times
        )

    def extinction_times(
        self,
        count: str | Sequence[str] | None = None,
        *,
        replicates: int = 1,
        seed: Seed = None,
        t_max: float = 1e6,
        initial: State = None,
        method: str | None = None,
        dt: float | None = None,
        max_count: float | None = None,
        progress: bool = True,
    ) -> xr.Dataset:
        """The first time at which ``count`` (one or several; by default all) is 0.

        A run that outlives ``t_max`` is ``censored``, with a warning. Its ``extinction_time`` is
        infinite, so that a mean can neither skip it nor pass it off as ``t_max``. The other
        arguments are those of :meth:`simulate`.
        """
        names = self._system.counts if count is None else np.ravel(np.array(count, object))
        if not len(names):
            raise ValueError("extinction needs a count: use first_passage for another condition")
        total = sp.Add(*(self._system.counts[self._count_index(name)] for name in names))
        options = replicates, seed, initial, method, dt, max_count, progress
        result = self._until(sp.Eq(total, 0, evaluate=False), "extinction_time", t_max, options)
        return result.drop_vars(list(map(str, self._symbols)))

    def first_passage(
        self,
        condition: str | sp.Basic,
        *,
        replicates: int = 1,
        seed: Seed = None,
        t_max: float = 1e6,
        initial: State = None,
        method: str | None = None,
        dt: float | None = None,
        max_count: float | None = None,
        progress: bool = True,
    ) -> xr.Dataset:
        """The first time at which ``condition`` holds, and the state then: who wins, and when.

        The arguments that are not listed here are those of :meth:`simulate`.

        Parameters
        ----------
        condition
            A formula that is true or false, such as ``"a == 0 or b == 0"``. It may use counts,
            continuous variables, noises, tables, parameters and ``t``.
        t_max
            A run that outlives it is ``censored``, with a warning. Its ``passage_time`` is
            infinite, and its variables are those at ``t_max``.

        Returns
        -------
        xarray.Dataset
            ``passage_time``, ``censored``, ``events`` and each variable and noise, over replicate.
        """
        s = self._system
        names = {str(name): name for name in (*self._symbols, *s.forcing, *s.parameters, TIME)}
        target = parse_condition("the condition", condition, names)
        if "passage_time" in map(str, self._symbols):
            raise ValueError("'passage_time' cannot name a variable: this result uses that name")
        for noise in s.noises:
            if noise.kind == "ou" and any(e.has(noise.symbol) for e in target.atoms(sp.Eq)):
                raise ValueError(
                    f"the noise {noise.symbol} is known on a grid: use >= or <=, not =="
                )
        options = replicates, seed, initial, method, dt, max_count, progress
        result = self._until(target, "passage_time", t_max, options)
        return result.assign_attrs(condition=str(condition))

    def _until(self, target: sp.Basic, name: str, t_max: float, options: Any) -> xr.Dataset:
        """Run until ``target`` holds. The result has that time as ``name``, and the state then."""
        end = np.array([checks.number("t_max", t_max, positive=True)])
        record, result = self._run(end, *options, target=target)
        censored = np.isinf(record.passage)
        if censored.any():
            message = f"{censored.sum()} of {len(censored)} runs outlived t_max = {t_max:g} and are censored"
            warnings.warn(message, stacklevel=3)
        state = self._paths(record, result, end).isel(time=0, drop=True)
        times = {name: ("replicate", record.passage), "censored": ("replicate", censored)}
        return state.assign(times).assign_attrs(t_max=end[0])

    def quasi_stationary(
        self,
        count: str,
        times: ArrayLike,
        *,
        max_count: int,
        replicates: int = 1,
        seed: Seed = None,
        initial: State = None,
        method: str | None = None,
        dt: float | None = None,
        progress: bool = True,
    ) -> xr.Dataset:
        """Like :meth:`simulate`, but the last individual of ``count`` is put back when it dies.

        This is the reflecting process, as in Spanio et al. It is close to the quasi-stationary law,
        that of the runs which survive, only when extinction is rare. Near a threshold its mean can
        be a third too low. This warns if the count is 1 for over 1% of the time.
        :meth:`quasi_stationary_distribution` gives the true law.

        The result also has ``probability`` over (replicate, count): the share of the time between
        the first and last of ``times`` spent at each value up to ``max_count``.
        """
        options = replicates, seed, initial, method, dt, progress
        result = self._reflected(count, times, max_count, *options)
        if (last := float(result.probability[:, 1].mean())) > _OFTEN_ALONE:
            warnings.warn(
                f"{count} was 1 for {last:.0%} of the time, so putting the last individual back "
                "shapes this law: it is not that of the runs which survive. "
                "For that law, use quasi_stationary_distribution",
                stacklevel=2,
            )
        return result

    def _reflected(
        self,
        count: str,
        times: ArrayLike,
        max_count: int,
        replicates: int = 1,
        seed: Seed = None,
        initial: State = None,
        method: str | None = None,
        dt: float | None = None,
        progress: bool = True,
    ) -> xr.Dataset:
        times, top = checks.save_times(times), checks.count("max_count", max_count, 1)
        if times[-1] == times[0]:
            raise ValueError("times must span an interval: the first ends the transient")
        record, result = self._run(
            times,
            replicates,
            seed,
            initial,
            method,
            dt,
            top,
            progress,
            tallied=self._count_index(count),
        )
        shares = (
            ("replicate", "count"),
            record.occupancy / (times[-1] - times[0]),
            {"long_name": "share of time, with the last individual put back"},
        )
        return (
            self._paths(record, result, times)
            .assign_coords(count=np.arange(top + 1))
            .assign(probability=shares)
        )
