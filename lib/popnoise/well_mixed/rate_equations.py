"""The mean field of a well-mixed model, through time."""

from __future__ import annotations

import warnings
from typing import Any

import numpy as np
import sympy as sp
import xarray as xr
from numpy.typing import ArrayLike

from .. import checks
from ..declaration import TIME
from ..results import provenance
from ..theory import extrapolation, orbit, stability
from ..theory.switching import Equations
from .declaration import Declaration, State


class RateEquations(Declaration):
    """The part of :class:`WellMixed` that solves the rate equations."""

    def _rate_equations(self) -> Equations:
        s, size = self._system, len(self.variables)
        own = [tuple(sp.Integer(i == j) for i in range(size)) for j in range(len(s.counts), size)]
        return Equations(
            time=TIME,
            variables=self._symbols[:size],
            series=s.forcing,
            constants=(*s.parameters, *self._symbols[size:]),
            rates=(*s.rates, *s.flows),
            changes=(*s.changes, *own),
        )

    def _drift_formulas(self) -> tuple[sp.Expr, ...]:
        e = self._rate_equations()
        return tuple(
            sp.Add(*(rate * c for rate, c in zip(e.rates, column, strict=True) if c != 0))
            for column in zip(*e.changes, strict=True)
        )

    def _follow(self, start: np.ndarray, times: np.ndarray, **options: Any) -> orbit.Path:
        constants = [*self._values.values(), *np.zeros(len(self._system.noises))]
        tables, start = list(self._tables.values()), start[: len(self.variables)]
        return orbit.follow(self._rate_equations(), constants, tables, start, times, **options)

    def _warn_drained(self, name: str, outcome: str, stacklevel: int) -> None:
        warnings.warn(
            f"the count {name} {outcome} in the mean field, since a jump takes from it even when it "
            f"is 0: multiply that jump's rate by ({name} > 0)",
            stacklevel=stacklevel,
        )

    def _warn_if_lost(self, path: orbit.Path, times: np.ndarray) -> None:
        """Warn if variables that have underflowed to 0 would grow again."""
        lost = np.flatnonzero(path.lost & (path.states[-1] == 0))
        if not lost.size:
            return
        formulas, s = self._drift_formulas(), self._system
        jacobian = self._function(
            (TIME, *s.forcing, *self._symbols),
            stability.jacobian(
                tuple(formulas[i] for i in lost), tuple(self._symbols[i] for i in lost)
            ),
            lenient=True,
        )
        late = np.flatnonzero(~path.states[:, lost].any(axis=1))
        late = late[:: -1 - len(late) // 100]
        series = [table(times[late]) for table in self._tables.values()]
        matrices = jacobian(times[late], *series, *path.states[late].T, *np.zeros(len(s.noises)))
        matrices = np.nan_to_num(matrices.T, posinf=0, neginf=0).reshape(-1, len(lost), len(lost))
        if np.linalg.eigvals(matrices).real.max() > 1e-9 * np.abs(matrices).max():
            warnings.warn(
                f"{', '.join(self.variables[i] for i in lost)} fell below {extrapolation.SMALLEST:g} "
                "and became 0, but could grow again: add a little immigration to follow the recovery",
                stacklevel=3,
            )

    def ode(self, times: ArrayLike, *, initial: State = None) -> xr.Dataset:
        """Solve the mean-field equations, without any noise. Returns each variable over time.

        Steps end at every switch and peak that a formula has in time, and at every time of a table.
        The equations may be stiff. At a threshold that holds the state from both sides, such as a
        harvest above some count, the solution slides along the threshold. The error of a step is
        below 1e-10 of each variable, down to values of 1e-280.
        """
        times, start = checks.save_times(times), self._state("initial", initial)
        self._warn_outside_tables(times[-1])
        path = self._follow(start, times)
        self._warn_if_lost(path, times)
        counts = path.states[:, : len(self._system.counts)]
        size = max(np.abs(counts).max(initial=1), np.abs(start).max())
        counts[(counts < 0) & (counts > -1e-10 * size)] = 0  # rounding
        for i in np.flatnonzero((counts < 0).any(axis=0))[:1]:
            self._warn_drained(self.variables[i], "turns negative", stacklevel=3)
        data = {
            name: ("time", row) for name, row in zip(self.variables, path.states.T, strict=True)
        }
        return xr.Dataset(data, {"time": times}, provenance(self._values))
