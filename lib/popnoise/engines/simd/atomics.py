"""Atomic operations on an int64 array, for threads that share one lattice."""

from typing import Any

from .lanes import Lanes, Memory, lanewise


@lanewise
def read(memory: Memory, index: Lanes) -> Lanes:
    return Lanes(index.builder, index.builder.load_atomic(memory.address(index), "seq_cst", 8))


def _modify(operation: str) -> Any:
    @lanewise
    def modify(memory: Memory, index: Lanes, amount: Lanes) -> Lanes:
        """Returns the item as it was."""
        b = index.builder
        return Lanes(b, b.atomic_rmw(operation, memory.address(index), amount.value, "seq_cst"))

    return modify


add, set_bits = _modify("add"), _modify("or")


@lanewise
def claim(memory: Memory, index: Lanes, expected: Lanes) -> Lanes:
    """Add 1 if the item still equals ``expected``, and say whether it did."""
    b = index.builder
    pair = b.cmpxchg(memory.address(index), expected.value, (expected + 1).value, "seq_cst")
    return Lanes(b, b.extract_value(pair, 1))
