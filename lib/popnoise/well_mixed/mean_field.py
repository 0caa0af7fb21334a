"""The mean field of a well-mixed model, and the linear theory around it."""

from __future__ import annotations

import contextlib
from typing import Any

import numpy as np
import sympy as sp
import xarray as xr
from numpy.typing import ArrayLike
from scipy.integrate import solve_ivp

from .. import checks
from ..checks import SimulationError
from ..declaration import TIME
from ..results import provenance
from ..theory import cycles, linear_noise, stability
from .declaration import Declaration, State


class MeanField(Declaration):
    """The part of :class:`WellMixed` that follows from the rate equations."""

    def _drift_formulas(self) -> tuple[sp.Expr, ...]:
        s = self._system
        counts = sp.Matrix(s.changes).T * sp.Matrix(s.rates)
        return (*counts, *s.flows, *(-noise.symbol / noise.tau for noise in s.noises))

    def _fields(self) -> tuple[cycles.Field, cycles.Field, cycles.Field]:
        """The drift, its Jacobian and the noise matrix, as functions of all variables and noises."""
        s, symbols = self._system, self._symbols
        if any(e.has(TIME) for e in (*s.rates, *s.flows)):
            raise ValueError("this needs rates and flows that do not depend on the time t")
        drift, rates = (
            self._function(symbols, self._drift_formulas()),
            self._function(symbols, s.rates),
        )
        jacobian = self._function(symbols, stability.jacobian(self._drift_formulas(), symbols))
        changes = np.pad(np.array(s.changes), [(0, 0), (0, len(symbols) - len(s.counts))])
        outside = np.diag(
            [0] * len(self.variables) + [2 * v / tau for v, tau in self._noise_values()]
        )
        return (
            lambda y: drift(*y),
            lambda y: jacobian(*y).reshape(len(y), len(y)),
            lambda y: (changes.T * rates(*y)) @ changes + outside,
        )

    def ode(self, times: ArrayLike, *, initial: State = None) -> xr.Dataset:
        """Solve the mean-field equations, without any noise. Returns each variable over time."""
        times, start, size = (
            checks.save_times(times),
            self._state("initial", initial),
            len(self.variables),
        )
        drift = self._function((TIME, *self._symbols), self._drift_formulas()[:size])
        quiet = np.zeros(len(self._system.noises))

        def finite_drift(t: float, y: np.ndarray) -> np.ndarray:
            if not np.isfinite(slope := drift(t, *y, *quiet)).all():
                raise SimulationError(f"the mean field is not finite at t = {t:.6g}, state {y}")
            return slope

        path = solve_ivp(
            finite_drift,
            (0, times[-1]),
            start[:size],
            "LSODA",
            dense_output=True,
            rtol=1e-10,
            atol=1e-12,
        )
        if not path.success:
            raise SimulationError(f"the mean field cannot be followed past t = {path.t[-1]:.6g}")
        data = {
            name: ("time", row) for name, row in zip(self.variables, path.sol(times), strict=True)
        }
        return xr.Dataset(data, {"time": times}, provenance(self._values))

    def fixed_point(self, state: State = None) -> np.ndarray:
        """The mean field's fixed point near ``state``.

        By default it is the one near the initial state or, if that is unstable, the one near where
        the mean field goes from there. Conserved totals, such as S + I, keep their values.
        """
        if state is not None:
            return self._root(state)
        _, jacobian, _ = self._fields()
        point = self._state("initial", None)
        with contextlib.suppress(ValueError):
            point = self._state("state", self._root(None))
        rates = np.linalg.eigvals(jacobian(point))
        if rates.real.max() <= 1e-9 * abs(rates).max():
            return self._root(None)
        with contextlib.suppress(ValueError, SimulationError):
            return self._root(self.ode([40 / abs(rates[rates.real.argmax()])]).to_array()[:, 0])
        return self._root(None)

    def _root(self, state: State) -> np.ndarray:
        drift, guess = self._fields()[0], self._state("state", state)
        counts, size = len(self._system.counts), len(self.variables)
        laws = sp.Matrix(self._system.changes).nullspace()
        conserved = np.pad(
            np.array(laws, float).reshape(-1, counts), [(0, 0), (0, len(guess) - counts)]
        )

        def residual(y: np.ndarray) -> np.ndarray:  # the two terms lie in orthogonal spaces
            return drift(y) + conserved.T @ conserved @ (y - guess)

        root = stability.find_root(residual, guess)[:size]
        root[np.abs(root) < 1e-12 * np.abs(guess).max()] = 0
        if (root[:counts] < 0).any():
            raise ValueError(
                f"the nearest fixed point, {root}, has a negative count: give another `state`"
            )
        return root

    def _linearise(self, state: State) -> tuple[np.ndarray, np.ndarray]:
        _, jacobian, noise = self._fields()
        point = self._state("state", self.fixed_point() if state is None else state)
        return jacobian(point), noise(point)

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
        return self._visible(self._linearise(state)[1])

    def covariance(self, state: State = None) -> np.ndarray:
        """Stationary covariance around the fixed point near ``state``, to linear order.

        Demographic and environmental noise both count.
        """
        return self._visible(linear_noise.covariance(*self._linearise(self.fixed_point(state))))

    def spectrum(self, frequencies: ArrayLike, state: State = None) -> xr.Dataset:
        r"""Power spectrum of each variable around the fixed point near ``state``, to linear order.

        Frequencies are angular, and :math:`\int_{-\infty}^{\infty} S\,d\Omega / 2\pi` is the variance.
        """
        omega = checks.array("frequencies", frequencies, signed=True).ravel()
        power = linear_noise.spectrum(*self._linearise(self.fixed_point(state)), omega)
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
