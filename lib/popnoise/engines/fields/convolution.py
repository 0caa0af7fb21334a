"""Nonlocal terms: the integral of a field against a kernel of distance, by FFT or directly."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
import scipy

from . import stencil

Profile = Callable[[np.ndarray], np.ndarray]
_NEGLIGIBLE = 1e-14


def cell_weights(name: str, profile: Profile, dimensions: int, dx: float, most: int) -> np.ndarray:
    """The kernel integrated over each cell around the origin, out to where it is negligible.

    Cells are subdivided, so that a top hat gets its true area and a round rim. A kernel that never
    becomes negligible is cut off ``most`` cells from the origin.
    """

    def sample(radius: int, parts: int) -> np.ndarray:
        axis = ((np.arange((2 * radius + 1) * parts) + 0.5) / parts - radius - 0.5) * dx
        distance = np.abs(axis) if dimensions == 1 else np.hypot(axis[:, None], axis)
        values = np.broadcast_to(np.asarray(profile(distance), float), distance.shape)
        if not np.isfinite(values).all():
            raise ValueError(f"the kernel {name} must be finite at every distance")
        cells = values.reshape((2 * radius + 1, parts) * dimensions)
        return cells.mean(axis=tuple(range(1, 2 * dimensions, 2))) * dx**dimensions

    line = np.arange(0.125, most, 0.25)
    size = np.abs(np.broadcast_to(profile(line * dx), line.shape))
    radius = int(line[~(size <= _NEGLIGIBLE * size.max())].max(initial=0)) + 2
    return sample(radius, int(np.clip(1000 // radius, 1, 16)))


class Kernel(NamedTuple):
    name: str
    field: int
    profile: Profile
    boundary: str = "periodic"
    #: The density outside an absorbing edge.
    outside: float = 0.0
    #: Whether the FFT's rounding is set to 0. It must be where it could seed an empty region.
    clean: bool = False
    #: Whether a short kernel may be summed directly, which rounds differently.
    direct: bool = False


class _Average:
    def __init__(self, kernel: Kernel, shape: tuple[int, ...], dx: float) -> None:
        # Other edges are periodic on a doubled lattice: mirrored (no flux) or empty (absorbing).
        boundary, self.kernel, self.shape = kernel.boundary, kernel, shape
        self.mode = {"periodic": None, "no-flux": "symmetric", "absorbing": "constant"}[boundary]
        self.domain = tuple(n * (2 if self.mode else 1) for n in shape)
        weights = cell_weights(kernel.name, kernel.profile, len(shape), dx, max(256, *shape))
        self.positive = (weights >= 0).all()
        self.weight = np.abs(weights).sum() * (1 if self.positive else -1)
        short = stencil.Stencil(weights) if kernel.direct and len(shape) == 2 else None
        self.stencil = short if short and short.radius <= stencil.LONGEST else None
        if self.stencil:
            return
        offsets = np.indices(weights.shape).reshape(len(shape), -1) - len(weights) // 2
        keep = (np.abs(offsets.T) < shape).all(1) | (boundary != "absorbing")
        folded = np.zeros(self.domain)
        np.add.at(folded, tuple((offsets.T[keep] % self.domain).T), weights.ravel()[keep])
        self.transform = scipy.fft.rfftn(folded)
        if kernel.outside:
            self.from_outside = kernel.outside * (weights.sum() - self._convolve(np.ones(shape)))

    def _convolve(self, values: np.ndarray) -> np.ndarray:
        if self.mode:
            values = np.pad(values, [(0, n) for n in self.shape], self.mode)  # type: ignore[call-overload]
        average = scipy.fft.irfftn(
            scipy.fft.rfftn(values) * self.transform, self.domain, overwrite_x=True
        )
        return average[tuple(map(slice, self.shape))]

    def fill(self, plane: np.ndarray, values: np.ndarray) -> None:
        if self.stencil:
            beyond = {"constant_values": self.kernel.outside} if self.mode == "constant" else {}
            self.stencil.fill(plane, values, {"mode": self.mode or "wrap", **beyond})
            return
        average = self._convolve(values)
        if self.kernel.outside:
            average += self.from_outside
        if self.kernel.clean:
            size = np.abs(average)
            average[size < _NEGLIGIBLE * size.max()] = 0
        np.maximum(average, 0 if self.positive else -np.inf, out=plane)  # FFT rounding


class Convolver:
    """Fills the planes after the fields with their nonlocal averages."""

    def __init__(self, kernels: Sequence[Kernel], shape: tuple[int, ...], dx: float) -> None:
        self._averages = [_Average(kernel, shape, dx) for kernel in kernels]
        #: The integral of each kernel's size, negated if it is ever below 0.
        self.weights = [average.weight for average in self._averages]

    def __call__(self, planes: np.ndarray) -> None:
        for plane, average in zip(planes[-len(self._averages) :], self._averages, strict=True):
            average.fill(plane, planes[average.kernel.field])
