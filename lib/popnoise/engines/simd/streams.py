"""Random numbers: one xoshiro256++ generator in each lane.

The generator is that of Blackman and Vigna, ACM Trans. Math. Softw. 47, 36 (2021). Streams
belong to a replicate, or to a fixed band of lattice rows, never to a thread. That is why a seed
gives one result however the work is shared out.
"""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from .elementary import log, sqrt, unit_circle
from .lanes import Lanes, Memory, aligned, call


def seed_key(seed: int) -> np.ndarray:
    """The 256-bit key from which all streams of one simulation are derived."""
    return np.random.SeedSequence(seed).generate_state(4, np.uint64)


def splitmix(key: np.ndarray, index: ArrayLike) -> np.ndarray:
    """Output number ``index`` of SplitMix64 from each word of ``key``: shape (*index, words)."""
    z = key + (np.asarray(index, np.uint64)[..., None] + np.uint64(1)) * 0x9E3779B97F4A7C15
    z = (z ^ (z >> 30)) * 0xBF58476D1CE4E5B9
    z = (z ^ (z >> 27)) * 0x94D049BB133111EB
    return z ^ (z >> 31)


def lane_states(key: np.ndarray, groups: int, width: int) -> np.ndarray:
    """Generator states for ``groups`` vectors of ``width`` lanes: shape (groups, 4, width)."""
    states = splitmix(key, np.arange(groups * width).reshape(groups, width))
    lanes = aligned(groups, 4, width, dtype=np.int64)
    lanes[...] = states.transpose(0, 2, 1).view(np.int64)
    return lanes


class Stream:
    """Draws from a generator state, inside a ``lanewise`` function."""

    def __init__(self, state: Sequence[Lanes]) -> None:
        self.state = tuple(state)

    @classmethod
    def load(cls, memory: Memory, width: int) -> "Stream":
        return cls([memory.load(i * width, width) for i in range(4)])

    def store(self, memory: Memory) -> None:
        for i, word in enumerate(self.state):
            memory.store(i * word.width, word)

    def bits(self) -> Lanes:
        a, b, c, d = self.state
        total = a + d
        result = call("fshl", total, total, 23) + a
        c, d = c ^ a, d ^ b
        self.state = (a ^ d, b ^ c, c ^ (b << 17), call("fshl", d, d, 45))
        return result

    def uniform(self) -> Lanes:
        """Uniform on the midpoints of 2**52 equal cells of (0, 1): never 0 or 1."""
        return ((self.bits() >> 12) | 0x3FF0000000000000).recast() - (1 - 2.0**-53)

    def exponential(self) -> Lanes:
        return -log(self.uniform())

    def normals(self) -> tuple[Lanes, Lanes]:
        """Two independent standard normals (Box and Muller)."""
        radius = sqrt(-2.0 * log(self.uniform()))
        x, y = unit_circle(self.bits())
        return radius * x, radius * y
