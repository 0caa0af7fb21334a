"""Off-lattice particles that branch, die and diffuse in a periodic box.

Over one step each particle's birth rate is frozen, and it leaves the exact number of descendants
of a linear birth-death process (Kendall, Ann. Math. Statist. 19, 1 (1948)). Then all of them move.
"""

from __future__ import annotations

import numpy as np
import scipy

from .simd.lanes import kernel


@kernel
def _count(
    xy: np.ndarray,
    starts: np.ndarray,
    cells: np.ndarray,
    box: np.ndarray,
    radius: float,
    out: np.ndarray,
) -> None:
    for cell in range(len(starts) - 1):
        cx, cy = divmod(cell, cells[1])
        for dx in range(min(3, cells[0])):  # in a narrow box, no cell is visited twice
            for dy in range(min(3, cells[1])):
                other = (cx + dx - 1) % cells[0] * cells[1] + (cy + dy - 1) % cells[1]
                for i in range(starts[cell], starts[cell + 1]):
                    near = 0
                    for j in range(starts[other], starts[other + 1]):
                        x, y = abs(xy[i, 0] - xy[j, 0]), abs(xy[i, 1] - xy[j, 1])
                        near += min(x, box[0] - x) ** 2 + min(y, box[1] - y) ** 2 < radius**2
                    out[i] += near


def neighbour_counts(xy: np.ndarray, box: np.ndarray, radius: float) -> np.ndarray:
    """How many other particles lie within ``radius`` of each, by cell lists."""
    cells = np.clip(box // radius, 1, 1 + int(len(xy) ** 0.5)).astype(np.int64)
    index = np.minimum((xy / box * cells).astype(np.int64), cells - 1) @ np.array([cells[1], 1])
    order = np.argsort(index, kind="stable")
    counts = np.full(len(xy), -1)
    _count(
        xy[order],
        np.searchsorted(index[order], np.arange(cells.prod() + 1)),
        cells,
        box,
        radius,
        counts,
    )
    result = np.empty_like(counts)
    result[order] = counts
    return result


def descendants(birth: np.ndarray, death: float, dt: float, rng: np.random.Generator) -> np.ndarray:
    """The size after ``dt`` of the family of each particle: 0, or else geometric."""
    g = dt * scipy.special.exprel((birth - death) * dt)
    survives = rng.random(len(birth)) * (1 + birth * g) >= death * g
    return survives * rng.geometric(1 / (1 + birth * g))
