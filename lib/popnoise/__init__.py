"""Fast simulation and theory of noise in population ecology.

The public interface is the names in ``__all__``, here and in :mod:`popnoise.analysis`. Each is
loaded when it is first used, so that a program pays only for the libraries that it needs.
"""

import gc
import importlib
import importlib.util
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from . import analysis as analysis
    from .checks import SimulationError as SimulationError
    from .declaration import Dichotomous as Dichotomous
    from .declaration import OrnsteinUhlenbeck as OrnsteinUhlenbeck
    from .declaration import Table as Table
    from .experiments import run as run
    from .lattice import Lattice as Lattice
    from .models.bug_particles import BugParticles as BugParticles
    from .models.contact_process import ContactProcess as ContactProcess
    from .models.patchiness import BrownianBugs as BrownianBugs
    from .models.patchiness import DirectedPercolation as DirectedPercolation
    from .models.patchiness import LevinSegel as LevinSegel
    from .models.patchiness import Shnerb as Shnerb
    from .models.semi_arid import SemiArid as SemiArid
    from .results import load as load
    from .runner.sweep import sweep as sweep
    from .runner.transition import find_transition as find_transition
    from .sampling import sqrt_noise_step as sqrt_noise_step
    from .theory.ucna import UCNA as UCNA
    from .well_mixed import WellMixed as WellMixed

__version__ = "1.0.0"
_HOMES = {
    "UCNA": "theory.ucna",
    "BrownianBugs": "models.patchiness",
    "BugParticles": "models.bug_particles",
    "ContactProcess": "models.contact_process",
    "Dichotomous": "declaration",
    "DirectedPercolation": "models.patchiness",
    "Lattice": "lattice",
    "LevinSegel": "models.patchiness",
    "OrnsteinUhlenbeck": "declaration",
    "SemiArid": "models.semi_arid",
    "Shnerb": "models.patchiness",
    "SimulationError": "checks",
    "Table": "declaration",
    "WellMixed": "well_mixed",
    "find_transition": "runner.transition",
    "load": "results",
    "run": "experiments",
    "sqrt_noise_step": "sampling",
    "sweep": "runner.sweep",
}
__all__ = ["analysis", *_HOMES]


def _load(module: str) -> Any:
    """Import with the garbage collector paused.

    numba, sympy and xarray make some 300,000 objects that all stay, and the collector would spend
    a fifth of the time in looking through them again and again.
    """
    collecting = gc.isenabled()
    gc.disable()
    try:
        return importlib.import_module(f"{__name__}.{module}")
    finally:
        if collecting:
            gc.freeze()
            gc.unfreeze()  # which counts them as old, without a look
            gc.enable()


def __getattr__(name: str) -> Any:
    if name in _HOMES:
        globals()[name] = getattr(_load(_HOMES[name]), name)
        return globals()[name]
    if name.isidentifier() and name[0] != "_" and importlib.util.find_spec(f"{__name__}.{name}"):
        return _load(name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
