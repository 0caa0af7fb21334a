"""The sum over a short kernel of distance, taken directly. In a plane it is faster than an FFT.

The kernel is even along both axes. So the rows on either side of a site are added first, these
sums are weighed for each column offset, and the results on either side are added last.
"""

from __future__ import annotations

from functools import cache
from typing import Any

import numpy as np

from ..simd.lanes import Lanes, Memory, aligned, fma, kernel, lanewise
from .grid import WIDTH

#: Beyond this many sites from the centre, an FFT is nearly as fast.
LONGEST = 12


@cache
def _compile(radius: int) -> Any:
    offsets = range(radius + 1)

    @lanewise
    def weigh(padded: Memory, weights: Memory, y: Lanes, x: Lanes, weighed: Memory) -> None:
        def row(dy: int) -> Lanes:
            return padded.load((y + (radius + dy)) * padded.shape[1] + x, WIDTH)

        rows = [row(-dy) + row(dy) for dy in offsets]
        totals = [rows[0].like(0) for _ in offsets]
        for dy in offsets:
            totals = [
                fma(weights.load(dy * len(offsets) + dx), rows[dy], totals[dx]) for dx in offsets
            ]
        for dx in offsets:
            weighed.store(dx * weighed.shape[1] + x, totals[dx])

    @lanewise
    def add_up(weighed: Memory, x: Lanes, out: Memory) -> None:
        def column(dx: int) -> Lanes:
            return weighed.load(abs(dx) * weighed.shape[1] + x + (radius + dx), WIDTH)

        out.store(x, sum((column(-dx) + column(dx) for dx in offsets[1:]), column(0) * 2.0))

    @kernel
    def apply(padded: np.ndarray, weights: np.ndarray, work: np.ndarray, out: np.ndarray) -> None:
        line = work[-1]
        for y in range(out.shape[0]):
            for x in range(0, out.shape[1] + 2 * radius, WIDTH):
                weigh(padded, weights, y, x, work)
            for x in range(0, out.shape[1], WIDTH):
                add_up(work, x, line)
            for x in range(out.shape[1]):
                out[y, x] = line[x]

    return apply


class Stencil:
    def __init__(self, weights: np.ndarray) -> None:
        """``weights`` is a square with the origin in its middle."""
        quadrant = weights[len(weights) // 2 :, len(weights) // 2 :]
        self.radius = int(np.argwhere(quadrant).max(initial=0))
        self._weights = quadrant[: self.radius + 1, : self.radius + 1].copy()
        self._weights[0] /= 2  # the middle row and column are added to themselves
        self._weights[:, 0] /= 2

    def fill(self, plane: np.ndarray, values: np.ndarray, edges: dict[str, Any]) -> None:
        """``edges`` are the arguments with which ``np.pad`` continues the field."""
        r = self.radius
        slack = -(values.shape[1] + 2 * r) % WIDTH  # for a last, partial vector
        padded = np.ascontiguousarray(np.pad(values, ((r, r), (r, r + slack)), **edges))
        _compile(r)(padded, self._weights, aligned(r + 2, padded.shape[1] + WIDTH), plane)
