"""A changed byte is refused, a refusing disk loses nothing, and no name collides."""

import errno
import fcntl
import json
import os
import resource

import h5py
import numpy as np
import pytest
import xarray as xr
from support import python

import popnoise as pn
from popnoise import results
from popnoise.engines import workers


def counts(seed, n):
    return {"count": ("time", np.full(3, 1.5e6 * n))}


@pytest.fixture
def saved(tmp_path):
    pn.sweep(counts, {"n": [1]}, out=tmp_path / "out.nc")
    return tmp_path / "out.nc"


def test_a_bit_flipped_anywhere_in_a_result_is_refused(saved):
    whole = saved.read_bytes()
    for position in [*range(0, len(whole), 7), *range(len(whole) - 90, len(whole))]:
        content = bytearray(whole)
        content[position] ^= 1 << position % 8
        saved.write_bytes(content)
        with pytest.raises(ValueError, match="damaged"):
            pn.load(saved)


@pytest.mark.parametrize("cut", [1, 81, 4096])
@pytest.mark.parametrize("fill", [b"", b"\0"])
def test_a_result_that_lost_its_end_is_refused(saved, cut, fill):
    saved.write_bytes(saved.read_bytes()[:-cut] + fill * cut)
    with pytest.raises(ValueError, match="damaged"):
        pn.load(saved)


def test_a_value_edited_in_place_is_refused(saved):
    with h5py.File(saved, "r+") as file:
        file["count"][0, 0] = 7
    assert xr.load_dataset(saved)["count"][0, 0] == 7
    with pytest.raises(ValueError, match="checksum"):
        pn.load(saved)


@pytest.mark.parametrize("load", [pn.load, xr.load_dataset])
def test_a_part_that_the_user_saves_still_opens(saved, load, tmp_path):
    load(saved).isel(time=[0]).to_netcdf(tmp_path / "part.nc")
    assert pn.load(tmp_path / "part.nc")["count"].values.tolist() == [[1.5e6]]


def test_a_newer_result_is_refused(saved, tmp_path):
    pn.load(saved).assign_attrs(format_version=99).to_netcdf(tmp_path / "new.nc")
    with pytest.raises(ValueError, match="format version 99.*upgrade"):
        pn.load(tmp_path / "new.nc")


def test_a_bit_flipped_anywhere_in_a_checkpoint_is_refused(tmp_path):
    def task(seed, n):
        return counts(seed, 1 / (2 - n))

    def run():
        with workers.allot(1):
            pn.sweep(task, {"n": [1, 2]}, out=tmp_path / "out.nc")

    with pytest.raises(ZeroDivisionError):
        run()
    (path,) = tmp_path.glob("*/*.npz")
    whole = path.read_bytes()
    for position in range(0, len(whole), 5):
        content = bytearray(whole)
        content[position] ^= 1 << position % 8
        path.write_bytes(content)
        with pytest.raises(ValueError, match="cannot resume.*damaged"):
            run()


@pytest.mark.parametrize("room", [2000, 25_000])
def test_a_full_disk_gives_one_line_and_the_same_command_resumes(room, tmp_path):
    """A limit on the size of files fails a write as a full disk does: at a task, or at the end."""
    small = dict(n0=100, replicates=160, record=2000, transient=0)
    command = ["-m", "popnoise", "run", "pdmp-spectrum", "--out", tmp_path / "out.nc"]
    command += [f"--set={name}={value}" for name, value in small.items()]
    process = python(
        *command, preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (room, room))
    )
    (line,) = process.communicate()[0].splitlines()
    assert process.returncode == 1 and "cannot write" in line and "same command resumes" in line
    assert len(list(tmp_path.glob("*/*.npz"))) == (10 if room > 2000 else 0)
    assert not list(tmp_path.rglob("*.partial")) and not (tmp_path / "out.nc").exists()
    resumed = pn.run("pdmp-spectrum", parameters=small, out=tmp_path / "out.nc")
    assert resumed.equals(pn.run("pdmp-spectrum", parameters=small))


@pytest.mark.parametrize("code", [errno.ENOLCK, errno.ENOSYS, errno.EOPNOTSUPP])
def test_a_file_system_without_locks_warns_and_goes_on(code, tmp_path, monkeypatch):
    def refuse(*arguments):
        raise OSError(code, os.strerror(code))

    monkeypatch.setattr(fcntl, "flock", refuse)
    with pytest.warns(UserWarning, match="has no locks"):
        result = pn.sweep(counts, {"n": [1, 2]}, out=tmp_path / "out.nc")
    assert pn.load(tmp_path / "out.nc").equals(result) and len(list(tmp_path.iterdir())) == 1


SETTINGS = ["dt", "dx", "model", "shape", "scheme", "boundary"]
RESERVED = ["NAME", "CLASS", "DIMENSION_LIST", "coordinates", "format_version"]
RESERVED += ["popnoise_version", "popnoise_dt", "parameter_NAME"]


def test_a_parameter_of_any_name_reads_back_and_so_does_the_setting(tmp_path):
    values = {name: 0.001 * number for number, name in enumerate(SETTINGS + RESERVED, 1)}
    model = pn.Lattice(fields={"u": "-u"}, parameters=values)
    run = model.simulate(4, [1], dt=0.0625, dx=2, scheme="exact", seed=9)
    run.to_netcdf(tmp_path / "run.nc")
    attrs = pn.load(tmp_path / "run.nc").attrs
    assert json.loads(attrs["parameters"]) == values
    assert [attrs[name] for name in SETTINGS] == [values[name] for name in SETTINGS]
    assert [attrs[f"parameter_{name}"] for name in RESERVED] == [values[name] for name in RESERVED]
    settings = [attrs[f"popnoise_{name}"] for name in SETTINGS]
    assert settings == [0.0625, 2, "Lattice", 4, "exact", "periodic"]


def test_without_a_collision_names_are_plain():
    attrs = results.provenance({"R": 1.0, "_FillValue": 2.0}, 3, dt=0.1)
    assert (attrs["R"], attrs["seed"], attrs["dt"], attrs["parameter__FillValue"]) == (1, 3, 0.1, 2)
