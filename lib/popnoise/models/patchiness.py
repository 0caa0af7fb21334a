"""The Langevin equations of Bonachela, Muñoz and Levin, J. Stat. Phys. 148, 723 (2012)."""

from __future__ import annotations

import inspect
import math
from collections.abc import Callable

import numpy as np

from .. import checks
from ..engines.fields.grid import Problem
from ..lattice import Lattice
from ..lattice.linear import State

_ROOT_2 = math.sqrt(2)
_KERNELS = {"top-hat": "Piecewise((1, r < R), (0, True))", "gaussian": "exp(-r**2/R**2)"}


class _Published(Lattice):
    """A model whose default parameters are critical under the paper's own scheme and step."""

    _default_scheme = "exact"
    #: The parameters that the paper varies in that study.
    _varied: tuple[str, ...]

    def _is_published(self, problem: Problem) -> bool:
        defaults = inspect.signature(type(self)).parameters
        fixed = [k for k in self.parameters if k not in self._varied and k in defaults]
        as_printed = all(self.parameters[k] == defaults[k].default for k in fixed)
        return as_printed and problem.dx == 1 and problem.dt <= 0.1


class LevinSegel(_Published):
    """Phytoplankton ``rho`` and zooplankton ``phi``: Eq. 3, or Eq. 1 without noise.

    Defaults are those of the paper's Fig. 2, with ``a`` at its printed critical value.
    Both fields start at 1. The default scheme is the paper's ``"exact"``, of first order, unless a
    landscape or a held edge is given; pass ``scheme="strang"`` to solve the equation itself.

    >>> LevinSegel(a=0.5, b=0.5).fixed_point()
    array([1., 1.])
    """

    _varied = ("a", "sigma", "sigma2")

    def __init__(
        self,
        a: float = 0.3174,
        *,
        b: float = 0.0,
        w: float = 1.0,
        w2: float = 1.0,
        lam: float = 1.0,
        D: float = 0.25,
        D2: float = 0.25,
        sigma: float = _ROOT_2,
        sigma2: float = _ROOT_2,
    ) -> None:
        super().__init__(
            fields={"rho": "a*rho + b*rho**2 - w*rho*phi", "phi": "w2*rho*phi - lam*phi**2"},
            diffusion={"rho": "D", "phi": "D2"},
            noise={"rho": "sigma*sqrt(rho)", "phi": "sigma2*sqrt(rho*phi)"},
            parameters=dict(a=a, b=b, w=w, w2=w2, lam=lam, D=D, D2=D2, sigma=sigma, sigma2=sigma2),
        )

    def fixed_point(self, state: State = None, *, dimensions: int = 2) -> np.ndarray:
        """The uniform coexistence state ``(rho, phi)`` without noise."""
        if state is not None:
            return super().fixed_point(state)
        determinant = self.w * self.w2 - self.b * self.lam
        if determinant <= 0:
            raise ValueError("there is no coexistence state unless w*w2 > b*lam")
        return self.a / determinant * np.array([self.lam, self.w2])


class Shnerb(_Published):
    """Vegetation ``rho`` and water ``phi``: Eq. 5, or Eq. 4 without noise.

    Water runs downhill with velocity ``(vx, vy)``. Defaults are those of the paper's Fig. 4, with
    ``R`` at its printed critical value. Water starts at its bare-soil level ``R / kappa``.
    The default scheme is that of :class:`LevinSegel`.

    >>> Shnerb(R=0.44).fixed_point().round(6)
    array([1. , 0.2])
    """

    _positive, _varied = ("kappa",), ("R", "sigma")

    def __init__(
        self,
        R: float = 0.40835,
        *,
        a: float = 0.2,
        w: float = 1.0,
        w2: float = 1.2,
        kappa: float = 1.0,
        D: float = 0.25,
        D2: float = 0.25,
        sigma: float = _ROOT_2,
        vx: float = 0.0,
        vy: float = 0.0,
    ) -> None:
        super().__init__(
            fields={"rho": "-a*rho + w*rho*phi", "phi": "R - w2*rho*phi - kappa*phi"},
            diffusion={"rho": "D", "phi": "D2"},
            noise={"rho": "sigma*sqrt(rho)"},
            velocity={"phi": ("vx", "vy")},
            initial={"phi": "R/kappa"},
            parameters=dict(
                R=R, a=a, w=w, w2=w2, kappa=kappa, D=D, D2=D2, sigma=sigma, vx=vx, vy=vy
            ),
            signed=("vx", "vy"),
        )

    def fixed_point(self, state: State = None, *, dimensions: int = 2) -> np.ndarray:
        """The uniform state ``(rho, phi)`` without noise: vegetated if that exists, else bare."""
        if state is not None:
            return super().fixed_point(state)
        surplus = self.R * self.w - self.a * self.kappa
        if surplus <= 0:
            return np.array([0.0, self.R / self.kappa])
        if self.a * self.w2 == 0:
            raise ValueError("with a = 0 or w2 = 0 the vegetation grows without bound")
        return np.array([surplus / (self.a * self.w2), self.a / self.w])


class BrownianBugs(Lattice):
    """Bugs that compete with all others within a distance ``R``: Eqs. 7 and 8.

    ``kernel`` is ``"top-hat"``, ``"gaussian"`` (``exp(-r**2/R**2)``, which has the same area in
    two dimensions) or a function of an array of distances. The paper gives no parameters; the
    defaults form a hexagonal pattern.

    >>> bool(BrownianBugs().growth_rate(0.48) > 0)
    True
    """

    _positive = ("R", "Ns")

    def __init__(
        self,
        mu: float = 1.0,
        *,
        D: float = 0.25,
        R: float = 10.0,
        Ns: float = 50.0,
        sigma: float = 1.0,
        kernel: str | Callable[[np.ndarray], np.ndarray] = "top-hat",
    ) -> None:
        profile = (
            kernel if callable(kernel) else _KERNELS[checks.choice("kernel", kernel, _KERNELS)]
        )
        super().__init__(
            fields={"rho": "mu*rho - rho*N_R/Ns"},
            diffusion={"rho": "D"},
            noise={"rho": "sigma*sqrt(rho)"},
            kernels={"N_R": ("rho", profile)},
            parameters=dict(mu=mu, D=D, R=R, Ns=Ns, sigma=sigma),
            signed=("mu",),
        )


class DirectedPercolation(Lattice):
    """The Langevin equation of directed percolation, Eq. 9. ``a`` may be negative.

    >>> run = DirectedPercolation(a=-1).simulate(shape=32, times=[0, 100], seed=1)
    >>> run.mean_rho.values
    array([[1., 0.]])
    """

    def __init__(
        self, a: float = 1.0, *, b: float = 1.0, D: float = 1.0, sigma: float = 1.0
    ) -> None:
        super().__init__(
            fields={"rho": "a*rho - b*rho**2"},
            diffusion={"rho": "D"},
            noise={"rho": "sigma*sqrt(rho)"},
            parameters=dict(a=a, b=b, D=D, sigma=sigma),
            signed=("a",),
        )
