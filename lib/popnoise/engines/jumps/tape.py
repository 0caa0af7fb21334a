"""The random numbers of a lone replicate, drawn ahead of the direct method.

One replicate leaves most lanes idle, and its generator and logarithm then take longer than the
event itself. Here the generator runs on the integer unit, a ring of steps ahead, and logarithms
are taken a full vector at a time. The numbers are those that the replicate gets in an ensemble.
"""

from __future__ import annotations

from functools import cache
from typing import Any

import numpy as np

from ..simd.elementary import log
from ..simd.lanes import Lanes, Memory, aligned, kernel, lanewise, when
from ..simd.streams import Stream
from .system import WIDTH

_RING = 64  # steps. Row 0 holds the generator and the position, and each later row one draw.
_POSITION = 4


class Tape:
    """Stands in for a :class:`Stream` during one step. Every step must make the same draws."""

    def __init__(self, memory: Memory, width: int) -> None:
        self.memory, self.width, self.row = memory, width, 0
        self.source = Stream([memory.load(i).recast() for i in range(_POSITION)])
        self.position = memory.load(_POSITION).recast()

    def uniform(self) -> Lanes:
        self.row += 1
        slot = self.position + self.row * _RING
        drawn = self.memory.load(slot)
        self.memory.store(slot, self.source.uniform())
        return drawn.spread(self.width)

    def exponential(self) -> Lanes:
        drawn = self.uniform()
        opposite = ((self.position + _RING // 2) & (_RING - 1)) + self.row * _RING

        def convert() -> list[Lanes]:
            self.memory.store(opposite, -log(self.memory.load(opposite, WIDTH)))
            return []

        when((self.position & (WIDTH - 1)).equals(0), convert, [], rare=True)
        return drawn

    def wind(self) -> None:
        """End the step."""
        for i, word in enumerate([*self.source.state, (self.position + 1) & (_RING - 1)]):
            self.memory.store(i, word.recast())


def blank() -> np.ndarray:
    return aligned(4, _RING)


@cache
def _filler(uniforms: int) -> Any:
    @lanewise
    def skip_step(memory: Memory) -> None:
        tape = Tape(memory, 0)
        tape.exponential()
        for _ in range(uniforms):
            tape.uniform()
        tape.wind()

    @kernel
    def fill(memory: np.ndarray) -> None:
        for _ in range(_RING):
            skip_step(memory)

    return fill


def fill(memory: np.ndarray, state: np.ndarray, uniforms: int) -> None:
    """Start a tape from a generator's ``state``, for steps of one exponential and ``uniforms``."""
    memory[0, :_POSITION] = state
    _filler(uniforms)(memory)
