"""The contact process of Spanio, Hidalgo and Muñoz, Phys. Rev. E 96, 042301 (2017)."""

from __future__ import annotations

import math
from functools import cache
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike
from scipy import special

from .. import checks
from ..checks import Seed
from ..declaration import Dichotomous, Model, OrnsteinUhlenbeck
from ..theory.ucna import UCNA
from ..well_mixed import WellMixed

_NOISES = {"ou": OrnsteinUhlenbeck, "dichotomous": Dichotomous}


@cache
def _declaration(noise: str | None) -> WellMixed:
    rate = "Max(birth + epsilon, 0)" if noise else "birth"
    return WellMixed(
        jumps={"birth": (f"{rate}*n*(N - n)/N", {"n": +1}), "death": ("death*n", {"n": -1})},
        noise={"epsilon": _NOISES[noise]("variance", "tau")} if noise else None,
        initial={"n": "floor(N/2)"},
        parameters=dict.fromkeys(["birth", "death", "variance", "tau", "N"], 1.0),
    )


class ContactProcess(Model):
    """A well-mixed population on ``N`` sites, whose birth rate fluctuates.

    The birth rate is ``birth`` plus a noise of the given ``variance`` and correlation time ``tau``,
    cut off at 0. ``noise`` is ``"ou"`` or ``"dichotomous"``. The default noise is that of the
    paper's Fig. 2. Runs start from ``n = N // 2``, with an Ornstein-Uhlenbeck noise at 0; for
    ``N = 1`` that is already extinct.

    >>> model = ContactProcess(birth=1.05, variance=0.05, tau=1)
    >>> round(model.mean_extinction_time(1000))
    96
    """

    _positive = ("tau",)

    def __init__(
        self,
        birth: float = 1.4,
        death: float = 1.0,
        variance: float = 0.1,
        tau: float = 5.0,
        *,
        noise: str = "ou",
    ) -> None:
        self._set(noise=checks.choice("noise", noise, _NOISES))
        self._assign(dict(birth=birth, death=death, variance=variance, tau=tau))

    def well_mixed(self, N: int) -> WellMixed:
        """The declared model on ``N`` sites. Without variance it has no noise at all."""
        declared = _declaration(self.noise if self.variance else None)
        return declared.replace(**self._values, N=checks.count("N", N, 1))

    def ucna(self) -> UCNA:
        """The approximation in ``x = log(rho / (1 - rho))``, where the noise is additive (Eq. 4)."""
        if self.noise != "ou":
            raise ValueError("UCNA is a theory of Ornstein-Uhlenbeck noise: use noise='ou'")
        if self.birth <= self.death:
            raise ValueError(
                f"no normalisable density exists for birth <= death ({self.birth:g} <= {self.death:g}): "
                "the only stationary state is extinction"
            )
        rates = {"birth": self.birth, "death": checks.number("death", self.death, positive=True)}
        return UCNA(
            "birth - death - death*exp(x)", variance=self.variance, tau=self.tau, parameters=rates
        )

    def stationary_pdf(self, rho: ArrayLike) -> np.ndarray:
        """Eq. 9, normalised. At ``rho = 0`` it is infinite in the weakly active phase."""
        rho, theory = checks.array("rho", rho), self.ucna()
        if (rho > 1).any():
            raise ValueError("rho must lie between 0 and 1")
        inner = np.clip(rho, 5e-324, 1 - 1e-16)
        with np.errstate(over="ignore"):
            density = np.exp(
                theory.log_pdf(special.logit(inner)) - np.log(inner) - np.log1p(-inner)
            )
        power = (self.birth - self.death) / (self.variance * self.tau) - 1
        if abs(power) > 1e-12:
            density = np.where(rho == 0, math.inf if power < 0 else 0.0, density)
        return np.where(rho == 1, 0.0, density)

    def mean_extinction_time(self, N: int) -> float:
        """From the backward equation: see :meth:`WellMixed.mean_extinction_time`."""
        return self.well_mixed(N).mean_extinction_time(N)

    def _labelled(self, run: xr.Dataset) -> xr.Dataset:
        return run.assign_attrs(model="ContactProcess", noise=self.noise)

    def simulate(
        self, N: int, times: ArrayLike, *, replicates: int = 1, seed: Seed = None, **options: Any
    ) -> xr.Dataset:
        """``n`` and the noise ``epsilon`` over (replicate, time): see :meth:`WellMixed.simulate`."""
        model, options = self.well_mixed(N), {"max_count": N} | options
        return self._labelled(model.simulate(times, replicates=replicates, seed=seed, **options))

    def extinction_times(
        self, N: int, replicates: int = 1, seed: Seed = None, **options: Any
    ) -> xr.Dataset:
        """``extinction_time`` and ``censored`` by replicate: see :meth:`WellMixed.extinction_times`."""
        model, options = self.well_mixed(N), {"max_count": N} | options
        return self._labelled(model.extinction_times(replicates=replicates, seed=seed, **options))

    def quasi_stationary(
        self, N: int, times: ArrayLike, *, replicates: int = 1, seed: Seed = None, **options: Any
    ) -> xr.Dataset:
        """The paper's paths and histogram, in which the last individual is put back when it dies.

        That is the reflecting process: see :meth:`WellMixed.quasi_stationary`. The law of the runs
        that survive is ``self.well_mixed(N).quasi_stationary_distribution(N)``.
        """
        model = self.well_mixed(N)
        options = {"initial": {"n": max(1, int(N) // 2)}} | options
        return self._labelled(
            model._reflected("n", times, max_count=N, replicates=replicates, seed=seed, **options)
        )

    def _equations(self) -> list[str]:
        return self.well_mixed(1)._equations()
