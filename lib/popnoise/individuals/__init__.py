"""A well-mixed declaration, placed in space."""

from .linear import LinearTheory
from .simulation import Simulation


class InSpace(Simulation, LinearTheory):
    """Individuals on the sites of a lattice or a graph. :meth:`WellMixed.in_space` makes one."""
