"""Simulate a well-mixed model, event by event."""

from __future__ import annotations

import dataclasses
import warnings
from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from .. import checks
from ..checks import Seed, SimulationError
from ..declaration import TIME
from ..engines.jumps import ensemble, system
from ..results import provenance
from .declaration import Declaration, State

_DEFAULT_DT = {"euler": 0.01, "runge-kutta": 0.1}


class Simulation(Declaration):
    """The part of :class:`WellMixed` that draws random paths."""

    def _method(self, method: str | None) -> str:
        s = self._system
        if s.forcing or not all(c.is_Integer for c in sum(s.changes, ())):
            raise NotImplementedError(
                "the simulator cannot yet follow tables or formulas as changes"
            )
        drifting = bool(s.flows) or any(rate.has(TIME) for rate in s.rates)
        if method is None:
            return "runge-kutta" if drifting else "direct"
        if checks.choice("method", method, ensemble.METHODS) not in _DEFAULT_DT and drifting:
            raise ValueError(f"method {method!r} cannot follow flows or rates that depend on t")
        return method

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
        method, start, counts = (
            self._method(method),
            self._state("initial", initial),
            len(self._system.counts),
        )
        declared = self._state("initial", None)
        for i, name in enumerate(self.variables[:counts]):
            formula = start[i] == declared[i] and not self._initial[i].is_number
            start[i] = checks.count(f"initial {name}", np.round(start[i]) if formula else start[i])
        if not np.isfinite(start).all():
            raise ValueError(f"initial values must be finite, not {start}")
        dt = checks.number("dt", _DEFAULT_DT.get(method, 1.0) if dt is None else dt, positive=True)
        limit = max(1e7, 100 * start[:counts].max()) if max_count is None else max_count
        limit = min(checks.number("max_count", limit, positive=True, finite=False), 2.0**53)
        bins = limit + 1 if mode.get("tallied") is not None else 0
        checks.memory(
            replicates * (len(times) * (len(start) + counts) + bins + 4),
            "fewer replicates or times",
        )
        settings = system.Settings((*self._values.values(), 0.0), dt, limit, times[0], times[-1])
        record = ensemble.simulate(
            dataclasses.replace(self._system, method=method, **mode),
            settings,
            start,
            times,
            replicates,
            seed,
            partial(self._fail, limit),
            progress,
        )
        attrs = provenance(
            self._values,
            seed,
            model=type(self).__name__,
            method=method,
            dt=dt if method in _DEFAULT_DT else None,
        )
        events = {"events": ("replicate", record.events.astype(np.int64))}
        return record, xr.Dataset(events, {"replicate": np.arange(replicates)}, attrs)

    def _fail(self, limit: float, status: int, time: float, state: np.ndarray) -> None:
        s, counts = self._system, state[: len(self._system.counts)]
        rates = self._function((TIME, *self._symbols), s.rates)
        if status == system.TOO_LARGE:
            cause = (
                f"{s.counts[counts.argmax()]} passed max_count = {limit:g}. "
                "If the population is meant to grow so large, pass a higher max_count"
            )
        elif status == system.NEGATIVE:
            i = counts.argmin()
            suspects = [
                repr(name)
                for j, (name, change) in enumerate(zip(self._jumps, s.changes, strict=True))
                if change[i] <= counts[i]
                and rates(
                    time, *(counts - np.array(change[: len(counts)], float)), *state[len(counts) :]
                )[j]
                > 0
            ]
            cause = f"the jump {' or '.join(suspects)} made {s.counts[i]} negative: its rate must be 0 there"
        else:
            cause = "a flow is not finite just after this time: a continuous variable has blown up"
            for moment in (time * (1 + 1e-14) + 1e-29, time):
                values = rates(moment, *state)
                for j in np.flatnonzero(~((values >= 0) & (values < np.inf)))[:1]:
                    cause = f"the rate of the jump {self._jumps[j]!r} is {values[j]:.6g}"
        where = ", ".join(
            f"{symbol} = {value:.9g}" for symbol, value in zip(self._symbols, state, strict=True)
        )
        raise SimulationError(f"at t = {time:.6g}, with {where}: {cause}")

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
            flows or rates that depend on ``t``. For comparison there are also ``"next-reaction"``
            (Anderson's) and ``"euler"`` (Appendix B of Realpe-Gomez et al.).
        dt
            The longest step of ``"runge-kutta"`` (0.1) or ``"euler"`` (0.01). Lower it if a rate
            has pulses briefer than that.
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
        end = np.array([checks.number("t_max", t_max, positive=True)])
        record, result = self._run(
            end,
            replicates,
            seed,
            initial,
            method,
            dt,
            max_count,
            progress,
            watched=tuple(map(self._count_index, names)),
        )
        censored = np.isinf(record.extinction)
        if censored.any():
            message = f"{censored.sum()} of {len(censored)} runs outlived t_max = {t_max:g} and are censored"
            warnings.warn(message, stacklevel=2)
        times = dict(
            extinction_time=("replicate", record.extinction), censored=("replicate", censored)
        )
        return result.assign(times).assign_attrs(t_max=end[0])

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

        The result also has ``probability`` over (replicate, count): the share of the time between
        the first and last of ``times`` spent at each value up to ``max_count``.
        """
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
        shares = ("replicate", "count"), record.occupancy / (times[-1] - times[0])
        return (
            self._paths(record, result, times)
            .assign_coords(count=np.arange(top + 1))
            .assign(probability=shares)
        )
