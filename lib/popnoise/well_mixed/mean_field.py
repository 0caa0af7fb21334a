"""The fixed points and cycles of a well-mixed model's mean field, and the linear theory around them."""

from __future__ import annotations

from typing import Any

import numpy as np
import sympy as sp
import xarray as xr
from numpy.typing import ArrayLike

from .. import checks
from ..checks import SimulationError
from ..declaration import TIME
from ..results import provenance
from ..theory import cycles, linear_noise, rounding, stability, steady, switching
from .declaration import State
from .rate_equations import RateEquations


class MeanField(RateEquations):
    """The part of :class:`WellMixed` that describes the mean field in the long run."""

    def _fields(self) -> tuple[cycles.Field, cycles.Field, cycles.Field]:
        """The drift, its Jacobian and the noise matrix, as functions of all variables and noises."""
        s, symbols, size = self._system, self._symbols, len(self.variables)
        formulas = (*self._drift_formulas(), *(-noise.symbol / noise.tau for noise in s.noises))
        if sp.Tuple(*formulas, *s.rates, *sum(s.changes, ())).has(TIME, *s.forcing):
            raise ValueError(
                "this needs rates and flows that do not depend on the time t or a table"
            )
        drift = self._function(symbols, formulas, lenient=True)
        jacobian = self._function(symbols, stability.jacobian(formulas, symbols), lenient=True)
        rates = self._function(symbols, s.rates, lenient=True)
        changes = self._function(symbols, sum(s.changes, ()), lenient=True)
        outside = np.diag([0.0] * size + [2 * v / tau for v, tau in self._noise_values()])

        def noise(y: np.ndarray) -> np.ndarray:
            rate, matrix = rates(*y), outside.copy()
            exact = np.where(rate != 0, changes(*y).reshape(len(rate), size).T, 0)
            for chance, whole in rounding.outcomes(exact[: len(s.counts)]):
                moves = np.vstack([whole, exact[len(s.counts) :]])
                matrix[:size, :size] += (moves * rate * chance) @ moves.T
            return matrix

        return lambda y: drift(*y), lambda y: jacobian(*y).reshape(len(y), len(y)), noise

    def fixed_point(self, state: State = None) -> np.ndarray:
        """The stable state that the mean field reaches from the initial one.

        If the mean field cycles, it is the fixed point inside the cycle, and if it blows up, one near
        the start, with a warning. With a ``state`` it is the fixed point near that, stable or not.
        Conserved totals, such as S + I, keep their values. Environmental noises are set to 0.
        """
        return self._steady(state)[0][: len(self.variables)]

    def _steady(self, state: State) -> tuple[np.ndarray, bool]:
        """The fixed point, followed by the noises, and whether a jump in a formula holds it."""
        drift, jacobian, _ = self._fields()
        size, start = len(self.variables), self._state("state", state)
        start[size:] = 0
        if not np.isfinite(drift(start)).all():
            raise ValueError(f"the mean field is not finite at {start[:size]}: start elsewhere")
        rest, sliding = self._rest(start)
        if state is not None:
            try:
                root = self._root(start)
            except ValueError:
                if not sliding:
                    raise
                return rest, True
            sliding = sliding and np.abs(rest - start).max() < np.abs(root - start).max()
            return rest if sliding else root, sliding
        if sliding:
            return rest, True
        counts = np.arange(len(start)) < len(self._system.counts)
        nonnegative = stability.stays_nonnegative(drift, start >= 0, counts)
        point = steady.settle(drift, jacobian, rest, nonnegative)
        drained = (point == 0) & (drift(point) < 0) & counts
        for i in np.flatnonzero(drained)[:1]:
            self._warn_drained(self.variables[i], "is held at 0", stacklevel=4)
        return point, bool(drained.any())

    def _rest(self, start: np.ndarray) -> tuple[np.ndarray, bool]:
        """Where a mean field with thresholds comes to rest, and whether that is on one of them.

        Without thresholds, or if it does not rest, this is ``start``.
        """
        size = len(self.variables)
        if not any(switch.jumps for switch in switching.switches(self._rate_equations())):
            return start, False
        drift, jacobian, _ = self._fields()
        pace = np.abs(np.nan_to_num(jacobian(start).diagonal()[:size], posinf=0, neginf=0)).max()
        pace += np.abs(drift(start)).max() / (np.abs(start).max() + 1)
        try:
            times = np.array([0.7e10, 1e10]) / (pace or 1)
            path = self._follow(start, times, patience=3e5)
            before, end = path.states
            scale = np.abs(end) + np.abs(start).max()
            if (np.abs(end - before) > 1e-4 * scale).any():
                return start, False
            if path.sliding:  # so long a time has let rounding move it off the threshold
                end = self._follow(end, 1e-8 * times, patience=3e5).states[-1]
        except SimulationError:
            return start, False
        end = np.where(np.abs(end) < 1e-12 * scale, 0.0, end)
        if (end[: len(self._system.counts)] < 0).any():
            return start, False
        if not path.sliding:  # what was lost in a trough gets another chance
            end = np.where(path.lost & (end == 0), 1e-30 * scale, end)
        return np.append(end, start[size:]), path.sliding

    def _root(self, guess: np.ndarray) -> np.ndarray:
        drift, size = self._fields()[0], len(self.variables)
        conserved = stability.conserved_totals(drift, guess)

        def residual(y: np.ndarray) -> np.ndarray:  # the two terms lie in orthogonal spaces
            return drift(y) + conserved.T @ conserved @ (y - guess)

        root = stability.find_root(residual, guess)
        root[np.abs(root) < 1e-12 * np.abs(guess).max()] = root[size:] = 0
        if (root[: len(self._system.counts)] < 0).any():
            raise ValueError(
                f"the nearest fixed point, {root[:size]}, has a negative count: give another `state`"
            )
        return root

    def _point(self, state: State, steady: bool) -> np.ndarray:
        """The fixed point near ``state`` if ``steady`` or there is none, else ``state`` itself."""
        if state is not None and not steady:
            return self._state("state", state)
        point, held = self._steady(state)
        if held:
            raise ValueError(
                f"the fixed point {point[: len(self.variables)]} lies where a rate jumps, so there is "
                "no linear theory around it: use quasi_stationary_distribution or simulate"
            )
        return point

    def _linearise(self, state: State, steady: bool = False) -> tuple[np.ndarray, np.ndarray]:
        _, jacobian, noise = self._fields()
        point = self._point(state, steady)
        J, B = jacobian(point), noise(point)
        if not np.isfinite(J).all():
            raise ValueError(f"the mean field has no derivative at {point[: len(self.variables)]}")
        if steady and state is None:  # a species that was never there cannot invade
            absent = (point == 0) & (self._state("initial", None) == 0) & (B.diagonal() == 0)
            for _ in range(len(point)):
                absent &= ~J[:, ~absent].any(axis=1)
            J[absent] = 0
        return J, B

    def _visible(self, matrix: np.ndarray) -> np.ndarray:
        return matrix[: len(self.variables), : len(self.variables)]

    def jacobian(self, state: State = None) -> np.ndarray:
        """The mean field's Jacobian at ``state``, by default at the fixed point."""
        return self._visible(self._linearise(state)[0])

    def eigenvalues(self, state: State = None) -> np.ndarray:
        """Eigenvalues of :meth:`jacobian`, largest real part first. Stable if that is negative."""
        return np.sort_complex(np.linalg.eigvals(self.jacobian(state)))[::-1]

    def noise_matrix(self, state: State = None) -> np.ndarray:
        """Covariance per unit time of the demographic noise: the sum of rate * change * change."""
        point = self.fixed_point() if state is None else state
        return self._visible(self._fields()[2](self._state("state", point)))

    def covariance(self, state: State = None) -> np.ndarray:
        """Stationary covariance around :meth:`fixed_point`, to linear order.

        Demographic and environmental noise both count.
        """
        return self._visible(linear_noise.covariance(*self._linearise(state, steady=True)))

    def spectrum(self, frequencies: ArrayLike, state: State = None) -> xr.Dataset:
        r"""Power spectrum of each variable around :meth:`fixed_point`, to linear order.

        Frequencies are angular, and :math:`\int_{-\infty}^{\infty} S\,d\Omega / 2\pi` is the variance.
        """
        omega = checks.array("frequencies", frequencies, signed=True).ravel()
        power = linear_noise.spectrum(*self._linearise(state, steady=True), omega)
        data = {name: ("frequency", row) for name, row in zip(self.variables, power, strict=False)}
        return xr.Dataset(data, {"frequency": omega}, provenance(self._values))

    def limit_cycle(
        self, transient: float, *, initial: State = None, points: int = 1001
    ) -> xr.Dataset:
        """The cycle on which the mean field has settled after a time ``transient``.

        Returns
        -------
        xarray.Dataset
            The variables over one period, from the first variable's maximum; the ``period``; the
            Floquet ``multipliers``; the phase ``response``, or time gained per unit displacement;
            and ``phase_variance``, the rate at which noise spreads the timing of the cycle.
        """
        cycle = cycles.limit_cycle(
            *self._fields(),
            self._state("initial", initial),
            checks.number("transient", transient, positive=True),
            checks.count("points", points, 2),
        )
        data: dict[str, Any] = {
            k: ("time", row) for k, row in zip(self.variables, cycle.orbit, strict=False)
        }
        data |= dict(
            period=cycle.times[-1],
            multipliers=("mode", cycle.multipliers),
            phase_variance=cycle.phase_variance,
            response=(("variable", "time"), cycle.response[: len(self.variables)]),
        )
        return xr.Dataset(
            data, {"time": cycle.times, "variable": list(self.variables)}, provenance(self._values)
        )
