"""The unified colored noise approximation of Jung and Hänggi, Phys. Rev. A 35, 4464 (1987)."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
import scipy
import sympy as sp
from numpy.typing import ArrayLike

from .. import checks, declaration
from ..declaration import Expression, Model, latex
from . import stability

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(8)
_X = sp.Symbol("x")


def _points(low: np.ndarray, high: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Gauss-Legendre nodes and weights of each interval, along a new last axis."""
    half = (high - low)[..., None] / 2
    return low[..., None] + half * (1 + _NODES), half * _WEIGHTS


class UCNA(Model):
    r"""Stationary density and escape action of :math:`\dot x = f(x) + \sigma\epsilon(t)`.

    :math:`\sigma\epsilon` is an Ornstein-Uhlenbeck noise. The density is

    .. math:: P(x) \propto |1 - \tau f'(x)|
              \exp\Big[\frac{1}{\tau\sigma^2}\int^x f\,(1 - \tau f')\,dy\Big],

    exact for linear :math:`f` and meaningful where :math:`\tau f' < 1`. All work is in logarithms,
    on a grid that widens away from the stable point, so narrow peaks and long tails are both safe.

    Parameters
    ----------
    drift
        :math:`f`, a formula in ``x`` and the ``parameters``.

    Examples
    --------
    >>> density = UCNA("-x", variance=2, tau=1)  # a Gaussian of variance 1
    >>> density.pdf([0.0]).round(4)
    array([0.3989])
    """

    _positive = ("variance", "tau")

    def __init__(
        self,
        drift: Expression,
        *,
        variance: float,
        tau: float,
        parameters: Mapping[Any, float] | None = None,
    ) -> None:
        own = declaration.named("parameters", parameters)
        table = declaration.symbols(["x"], own, self._positive)
        self._set(_drift=declaration.parse("drift", drift, table), _signed=tuple(own))
        self._assign(own | {"variance": variance, "tau": tau})

    def _assign(self, values: Mapping[str, Any]) -> None:
        super()._assign(values)
        centre = self._stable_point()
        slope = max(-self._f(centre)[1], 1e-12)
        width = min(1.0, np.sqrt(self.tau * self.variance / (slope * (1 + self.tau * slope))))
        knots = centre + 0.1 * width * np.sinh(np.linspace(-45, 45, 9001))
        with np.errstate(all="ignore"):
            areas = self._area(knots[:-1], knots[1:])
            integral = np.concatenate(
                [-np.cumsum(areas[:4500][::-1])[::-1], [0], np.cumsum(areas[4500:])]
            )
        self._set(_knots=knots, _integral=integral)
        masses = self._log_mass(knots[:-1], knots[1:])
        log_z = scipy.special.logsumexp(masses)
        if not max(masses[0], masses[-1]) < log_z - 30:
            raise ValueError("no normalisable density exists: the drift does not confine x")
        self._set(_log_z=log_z, _below=np.append(0, np.cumsum(np.exp(masses - log_z))))

    def _f(self, x: Any) -> np.ndarray:
        return self._function([_X], [self._drift, *stability.jacobian((self._drift,), (_X,))])(x)

    def _stable_point(self) -> float:
        x = np.sinh(np.linspace(-25, 25, 20001))
        f = self._f(x)[0]
        crossings = np.flatnonzero((f[:-1] > 0) & (f[1:] <= 0) & (f[-1] != 0))
        if not crossings.size:
            raise ValueError("no normalisable density exists: the drift has no stable zero")
        i = crossings[np.argmin(np.abs(x[crossings]))]
        return scipy.optimize.brentq(lambda y: self._f(y)[0], x[i], x[i + 1], xtol=1e-15)

    def _area(self, low: np.ndarray, high: np.ndarray) -> np.ndarray:
        nodes, weights = _points(low, high)
        return (self._f(nodes)[0] * weights).sum(-1)

    def _cell(self, x: np.ndarray) -> np.ndarray:
        return np.clip(np.searchsorted(self._knots, x) - 1, 0, len(self._knots) - 2)

    def _exponent(self, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The logarithms of the prefactor and of the exponential, up to a constant."""
        cell, (f, slope) = self._cell(x), self._f(x)
        with np.errstate(all="ignore"):
            integral = self._integral[cell] + self._area(self._knots[cell], x)
            exponent = (integral / self.tau - f**2 / 2) / self.variance
            return np.log(np.abs(1 - self.tau * slope)), exponent

    def _log_weight(self, x: np.ndarray) -> np.ndarray:
        with np.errstate(invalid="ignore"):
            total = np.add(*self._exponent(x))
        return np.where(np.isfinite(total), total, -np.inf)  # where f overflows, nothing is left

    def _log_mass(self, low: np.ndarray, high: np.ndarray) -> np.ndarray:
        nodes, weights = _points(low, high)
        return scipy.special.logsumexp(self._log_weight(nodes), axis=-1, b=weights)

    def log_pdf(self, x: ArrayLike) -> np.ndarray:
        """Logarithm of the normalised stationary density."""
        return self._log_weight(checks.array("x", x, signed=True)) - self._log_z

    def pdf(self, x: ArrayLike) -> np.ndarray:
        """The normalised stationary density."""
        return np.exp(self.log_pdf(x))

    def cdf(self, x: ArrayLike) -> np.ndarray:
        """Probability of a value below ``x``, which may be infinite."""
        x = checks.array("x", np.clip(x, self._knots[0], self._knots[-1]), signed=True)
        cell = self._cell(x)
        with np.errstate(divide="ignore"):
            return self._below[cell] + np.exp(self._log_mass(self._knots[cell], x) - self._log_z)

    def momentum(self, x: ArrayLike) -> np.ndarray:
        r"""The escape path, :math:`p = -f\,(1-\tau f')/(\tau\sigma^2) + \partial_x\log(1-\tau f')`."""
        x = checks.array("x", x, signed=True)
        (f, slope), first = self._f(x), stability.jacobian((self._drift,), (_X,))
        (bend,) = self._function([_X], stability.jacobian(first, (_X,)))(x)
        damping = 1 - self.tau * slope
        return -f * damping / (self.tau * self.variance) - self.tau * bend / damping

    def action(self, start: ArrayLike, end: ArrayLike) -> np.ndarray:
        """The integral of :meth:`momentum`: the logarithm of the escape time, up to a constant."""
        (a, b), (c, d) = (
            self._exponent(checks.array(k, v, signed=True))
            for k, v in (("start", start), ("end", end))
        )
        return (c - a) - (d - b)

    def _equations(self) -> list[str]:
        return [rf"\dot x &= {latex(self._drift)} + \sigma\epsilon(t)"]
