"""Say what to install if this Python cannot set up the project. It runs on any Python 3."""

import platform
import sys
from importlib.util import find_spec

if sys.version_info < (3, 11):  # noqa: UP036
    sys.exit("popnoise needs Python 3.11 or later. Name one, as in: make PYTHON=python3.12")
if not (find_spec("venv") and find_spec("ensurepip")):
    sys.exit(
        f"{sys.executable} lacks the venv module, or its pip. On Debian or Ubuntu, run: "
        f"sudo apt install python3.{sys.version_info.minor}-venv"
    )
if (sys.platform, platform.machine()) == ("darwin", "x86_64"):
    sys.exit(
        "The pinned numba has no wheels for Intel Macs. On Apple silicon, name an arm64 Python "
        "with make PYTHON=...; otherwise use Linux, or install numba from conda-forge and then "
        "run: pip install ."
    )
