"""Fast, exact simulation and theory of noise in population ecology.

The public interface is the names in ``__all__``, here and in :mod:`popnoise.analysis`.
"""

from . import analysis
from .checks import SimulationError
from .declaration import Dichotomous, OrnsteinUhlenbeck, Table
from .experiments import run
from .lattice import Lattice
from .models.bug_particles import BugParticles
from .models.contact_process import ContactProcess
from .models.patchiness import BrownianBugs, DirectedPercolation, LevinSegel, Shnerb
from .models.semi_arid import SemiArid
from .results import VERSION, load
from .sampling import sqrt_noise_step
from .theory.ucna import UCNA
from .well_mixed import WellMixed

__version__ = VERSION
__all__ = [
    "UCNA",
    "BrownianBugs",
    "BugParticles",
    "ContactProcess",
    "Dichotomous",
    "DirectedPercolation",
    "Lattice",
    "LevinSegel",
    "OrnsteinUhlenbeck",
    "SemiArid",
    "Shnerb",
    "SimulationError",
    "Table",
    "WellMixed",
    "analysis",
    "load",
    "run",
    "sqrt_noise_step",
]
