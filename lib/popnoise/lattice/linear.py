"""The uniform states of a lattice model, and the linear theory around them."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
import sympy as sp
import xarray as xr
from numpy.typing import ArrayLike

from .. import checks
from ..declaration import named
from ..engines.fields.strang.equations import TRACE
from ..results import provenance
from ..theory import stability, steady, waves
from .declaration import Declaration

#: Densities of the fields: a dict by name, or all of them in order.
State = Mapping[Any, float] | ArrayLike | None


class _Uniform:
    """A model's reactions on uniform fields, in a calm environment."""

    def __init__(self, model: Declaration, dimensions: int) -> None:
        self.model, self.reactions = model, tuple(model._reactions.values())
        self.dimensions = int(checks.choice("dimensions", str(dimensions), ("1", "2")))
        self.require_uniform(self.reactions)
        self.sources = [field for _, field, _ in model._profiles()]
        self.totals = self.transforms(np.zeros(1))[:, 0]

    def require_uniform(self, formulas: tuple[sp.Expr, ...]) -> None:
        model = self.model
        declared = {*model._reactions, *model._kernels, *model._environment, *model.parameters}
        for name in sorted({s.name for s in sp.Tuple(*formulas).free_symbols} - declared):
            raise ValueError(f"a uniform steady state needs formulas that do not depend on {name}")

    def transforms(self, k: np.ndarray) -> np.ndarray:
        rows = [waves.kernel_transform(p, k, self.dimensions) for *_, p in self.model._profiles()]
        return np.reshape(rows, (len(rows), len(k)))

    def at(self, formulas: tuple[sp.Expr, ...], u: np.ndarray) -> np.ndarray:
        """At an empty field, 0/0 takes its limit."""
        function = self.model._function((*self.model._planes, *self.model._drivers), formulas)
        calm = [0.0] * len(self.model._drivers)
        values = function(*u, *(u[self.sources] * self.totals), *calm)
        if np.isnan(values).any() and not u.all():
            near = self.at(formulas, np.where(u == 0, TRACE, u))
            values = np.where(np.isnan(values), np.where(abs(near) < TRACE**0.25, 0, near), values)
        return values

    def drift(self, u: np.ndarray) -> np.ndarray:
        return self.at(self.reactions, u)

    def matrices(self, u: np.ndarray, transforms: np.ndarray) -> np.ndarray:
        """The reactions' Jacobian for each wave that the kernels have these ``transforms`` for."""
        derivatives = stability.jacobian(self.reactions, self.model._planes)
        local, others = np.split(self.at(derivatives, u).reshape(len(u), -1), [len(u)], axis=1)
        matrices = np.tile(local, (transforms.shape[1], 1, 1))
        for field, transform, column in zip(self.sources, transforms, others.T, strict=True):
            matrices[:, :, field] += np.outer(transform, column)
        return matrices

    def jacobian(self, u: np.ndarray) -> np.ndarray:
        return self.matrices(u, self.totals[:, None])[0]


class LinearTheory(Declaration):
    """The part of :class:`Lattice` that needs no random numbers."""

    def fixed_point(self, state: State = None, *, dimensions: int = 2) -> np.ndarray:
        """The uniform steady state that the declared start leads to, without any noise.

        If the fields cycle, it is the state inside the cycle. With ``state``, it is instead the
        steady state near that, stable or not. ``dimensions`` matters only for kernels.
        """
        uniform, start = _Uniform(self, dimensions), self._start(None, {})
        if state is None:
            point = np.array(list(start.values()))
            return steady.settle(uniform.drift, uniform.jacobian, point, np.ones(len(point), bool))
        if isinstance(state, Mapping):
            for name, value in named("state", state).items():
                start[checks.choice("field in state", name, start)] = value
            state = list(start.values())
        guess = checks.array("state", state).ravel()
        if len(guess) != len(start):
            raise ValueError(f"state must be a dict, or values of {', '.join(start)}")
        return stability.find_root(uniform.drift, guess)

    def _waves(
        self, k: np.ndarray, state: State, dimensions: int, dx: float | None
    ) -> tuple[np.ndarray, np.ndarray]:
        """The steady state, and the matrix with which each wave on it evolves."""
        uniform, u = _Uniform(self, dimensions), self.fixed_point(state, dimensions=dimensions)
        dx = None if dx is None else checks.number("dx", dx, positive=True)
        diffusion, velocity = self._constants(self._diffusion), self._constants(self._velocity[0])
        matrices = uniform.matrices(u, uniform.transforms(k))
        if not np.isfinite(matrices).all():
            raise ValueError(f"the reactions have no finite derivative at the steady state {u}")
        return u, matrices - waves.transport(k, diffusion, velocity, dx)[:, None] * np.eye(len(u))

    def growth_rate(
        self,
        wavenumbers: ArrayLike,
        *,
        state: State = None,
        dimensions: int = 2,
        dx: float | None = None,
    ) -> np.ndarray:
        """Growth rate of a small wave along x on the :meth:`fixed_point`, without noise.

        A positive rate at a wavenumber above 0 means that patterns form. Transport is that of the
        continuum, or with ``dx`` that of a lattice.
        """
        k = checks.array("wavenumbers", wavenumbers, signed=True)
        _, matrices = self._waves(k.ravel(), state, dimensions, dx)
        return np.linalg.eigvals(matrices).real.max(axis=1).reshape(k.shape)

    def structure_factor(
        self,
        wavenumbers: ArrayLike,
        *,
        state: State = None,
        dimensions: int = 2,
        dx: float | None = None,
    ) -> xr.Dataset:
        """Each field's stationary structure factor around the :meth:`fixed_point`, to linear order.

        It is scaled like :func:`popnoise.analysis.structure_factor`. Pass a simulation's ``dx`` to
        compare short waves with it. An environmental noise moves all sites alike, and adds nothing.
        """
        k = checks.array("wavenumbers", wavenumbers, signed=True).ravel()
        u, matrices = self._waves(k, state, dimensions, dx)
        variances = tuple(self._noise.get(name, sp.S.Zero) ** 2 for name in self._reactions)
        uniform = _Uniform(self, dimensions)
        uniform.require_uniform(variances)
        noise = uniform.at(variances, u)
        if not (noise >= -1e-9 * abs(noise).max() - 1e-12).all():
            raise ValueError(f"the noise is not a real number at the steady state {u}")
        power = waves.stationary_power(matrices, np.diag(np.maximum(noise, 0)), k)
        data = {name: ("wavenumber", row) for name, row in zip(self._reactions, power, strict=True)}
        return xr.Dataset(data, {"wavenumber": k}, provenance(self.parameters))
