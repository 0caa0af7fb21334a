"""Nonlocal terms: the integral of a field against a kernel of distance, by FFT."""

from __future__ import annotations

from collections.abc import Callable, Sequence

import numpy as np
from scipy import fft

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


class Convolver:
    """Fills the planes after the fields with their nonlocal averages."""

    def __init__(
        self,
        kernels: Sequence[tuple[str, int, Profile]],
        shape: tuple[int, ...],
        dx: float,
        boundary: str,
    ) -> None:
        # Other edges are periodic on a doubled lattice: mirrored (no flux) or empty (absorbing).
        self.mode = {"periodic": None, "no-flux": "symmetric", "absorbing": "constant"}[boundary]
        self.shape, self.domain = shape, tuple(n * (2 if self.mode else 1) for n in shape)
        self.transforms = []
        for name, field, profile in kernels:
            weights = cell_weights(name, profile, len(shape), dx, max(256, *shape))
            offsets = np.indices(weights.shape).reshape(len(shape), -1) - len(weights) // 2
            keep = (np.abs(offsets.T) < shape).all(1) | (boundary != "absorbing")
            folded = np.zeros(self.domain)
            np.add.at(folded, tuple((offsets.T[keep] % self.domain).T), weights.ravel()[keep])
            self.transforms.append((field, fft.rfftn(folded), (weights >= 0).all()))

    def __call__(self, planes: np.ndarray) -> None:
        for plane, (field, transform, positive) in zip(
            planes[-len(self.transforms) :], self.transforms, strict=True
        ):
            values = planes[field]
            if self.mode:
                values = np.pad(values, [(0, n) for n in self.shape], self.mode)  # type: ignore[call-overload]
            average = fft.irfftn(fft.rfftn(values) * transform, self.domain)
            average = average[tuple(map(slice, self.shape))]
            plane[...] = np.maximum(average, 0) if positive else average  # FFT rounding
