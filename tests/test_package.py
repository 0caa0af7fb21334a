"""The promises to users: stable names, old files that open, and a light import."""

import inspect
import json
import re
import shutil

import pytest
import xarray as xr
from support import ROOT, python

import popnoise as pn
from popnoise.runner.experiment import Experiment


def public_signatures():
    found = {}
    for module in (pn, pn.analysis):
        for name in module.__all__:
            item = getattr(module, name)
            members = {name: item}
            if inspect.isclass(item) and not issubclass(item, Exception):
                members |= {
                    f"{name}.{k}": v for k, v in inspect.getmembers(item, callable) if k[0] != "_"
                }
            for key, member in members.items():
                if callable(member) and member is not pn.SimulationError:
                    found[key] = " ".join(
                        "*" * (p.kind is p.KEYWORD_ONLY) + p.name + "=" * (p.default is not p.empty)
                        for p in inspect.signature(member).parameters.values()
                    )
    return found


def test_released_calls_keep_their_arguments():
    released, now = json.loads((ROOT / "tests/released/api.json").read_text()), public_signatures()
    for name, arguments in released.items():
        assert now[name].startswith(arguments), name
        assert all(word.endswith("=") for word in now[name].removeprefix(arguments).split()), name


@pytest.mark.parametrize("version", [1, 2])
def test_a_released_result_opens(version):
    result = pn.load(ROOT / f"tests/released/format-{version}.nc")
    assert result.format_version == version and result.rho.shape == (1, 2, 7)


@pytest.mark.parametrize("version", [1, 2])
def test_a_released_checkpoint_resumes(version, tmp_path, monkeypatch):
    shutil.copytree(
        ROOT / f"tests/released/format-{version}-checkpoint", tmp_path / "out.nc.checkpoint"
    )
    monkeypatch.setattr(pn.SemiArid, "simulate", lambda *a, **k: pytest.fail("recomputed"))
    resumed = pn.run(
        "pdmp-spectrum", parameters=dict(n0=100, replicates=2, record=500), out=tmp_path / "out.nc"
    )
    assert resumed.equals(pn.load(ROOT / f"tests/released/format-{version}.nc"))


def test_a_released_checkpoint_resumes_between_two_legs(tmp_path):
    """The sample holds two legs of three, each of which noted its seed."""
    shutil.copytree(ROOT / "tests/released/format-1-legs", tmp_path / "out.nc.checkpoint")
    legs = []

    def task(seed, leg, previous):
        legs.append(leg)
        seeds = [*previous.seeds.values, seed] if leg else [seed]
        return xr.Dataset({"seeds": ("leg", seeds)})

    chain = Experiment("chain", "", lambda job, p: job.map(task, [{}], share=1, legs=3)[0], {})
    resumed = chain.run("quick", {}, 0, tmp_path / "out.nc", False, None, False)
    assert legs == [2] and resumed.equals(chain.run("quick", {}, 0, None, False, None, False))


def test_the_library_imports_no_plotting_or_cluster_package():
    heavy = {"matplotlib", "ipywidgets", "IPython", "distributed", "scipy.signal", "scipy.stats"}
    everything = "import sys, popnoise.cli; from popnoise import *"
    process = python("-c", f"{everything}; print({heavy} & set(sys.modules))")
    assert process.communicate()[0].strip() == "set()"


def test_opening_a_result_loads_no_compiler():
    script = (
        "import gc, sys, popnoise as pn; pn.load(sys.argv[1]); print(gc.isenabled(), *sys.modules)"
    )
    words = python("-c", script, ROOT / "tests/released/format-2.nc").communicate()[0].split()
    assert words[0] == "True" and "xarray" in words and not {"numba", "sympy"} & set(words)


def test_every_public_name_is_there_for_people_and_for_type_checkers():
    source = (ROOT / "lib/popnoise/__init__.py").read_text("utf-8")
    for name in pn.__all__:
        assert name in dir(pn) and getattr(pn, name) and f"import {name} as {name}" in source
    assert not hasattr(pn, "typo")


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ("sys.modules['ensurepip'] = None", r"sudo apt install python3\.\d+-venv"),
        ("sys.version_info = (3, 10)", "needs Python 3.11"),
        ("sys.platform, platform.machine = 'darwin', lambda: 'x86_64'", "Intel Macs"),
    ],
)
def test_an_unfit_python_is_told_what_to_install(change, message):
    script = f"import platform, runpy, sys; {change}; runpy.run_path(sys.argv[1])"
    process = python("-c", script, ROOT / ".ci/check_python.py")
    (line,) = process.communicate()[0].splitlines()
    assert process.returncode == 1 and re.search(message, line)
