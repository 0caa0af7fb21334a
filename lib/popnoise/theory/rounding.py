"""The law of a jump whose changes are not whole numbers."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np


def outcomes(changes: np.ndarray) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """The chance of each way to round ``changes``, an array of (count, ...), and its result.

    As in the simulator, the sizes of one jump share one uniform number, and each is rounded up if
    its fraction exceeds that. So none is biased, and what one count loses another gains.
    """
    sizes = np.abs(changes)
    fractions = sizes - np.floor(sizes)
    draw: Any = np.zeros(changes.shape[1:])
    for following in (*np.sort(fractions, axis=0), 1.0):
        if (following > draw).any():
            yield following - draw, np.sign(changes) * (np.floor(sizes) + (fractions > draw))
        draw = following
