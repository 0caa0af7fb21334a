import json
import re
import signal
import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import xarray as xr
from support import python, threads

import popnoise as pn
from popnoise import cli, results
from popnoise.experiments import criticality
from popnoise.runner import checkpoint

NAME = "pdmp-spectrum"
SMALL = dict(n0=100, replicates=40, record=500, transient=0)
LONGER = SMALL | dict(n0=2000, replicates=320)


def command(parameters, out, *more):
    return [
        "run",
        NAME,
        "--out",
        str(out),
        *(f"--set={k}={v}" for k, v in parameters.items()),
        *more,
    ]


def wait_for_tasks(out, count, process):
    deadline = time.monotonic() + 120
    while len(list(out.parent.glob(f"{out.name}.checkpoint/*.npz"))) < count:
        assert process.poll() is None and time.monotonic() < deadline, process.communicate()[0]
        time.sleep(0.01)


@pytest.fixture(scope="module")
def uninterrupted():
    return pn.run(NAME, parameters=LONGER)


def stop_after(monkeypatch, saves):
    real, calls = checkpoint.Checkpoint.put, []

    def put(self, *arguments):
        real(self, *arguments)
        calls.append(arguments)
        if saves(calls):
            raise KeyboardInterrupt

    monkeypatch.setattr(checkpoint.Checkpoint, "put", put)
    return calls


@pytest.fixture
def interrupted(tmp_path):
    """The output path of a run that stopped after its second task."""
    with pytest.MonkeyPatch.context() as patch, pytest.raises(KeyboardInterrupt), threads(1):
        stop_after(patch, lambda calls: len(calls) == 2)
        pn.run(NAME, parameters=SMALL, out=tmp_path / "out.nc")
    return tmp_path / "out.nc"


def test_plain_xarray_opens_a_result_and_it_is_not_overwritten(tmp_path, capsys):
    out = tmp_path / "out.nc"
    assert cli.main(command(SMALL | {"R": 1.06}, out, "--seed", "7")) == 0
    saved = xr.load_dataset(out)
    assert (saved.R, saved.seed, saved.scheme, saved.format_version) == (1.06, 7, "runge-kutta", 2)
    assert (
        saved.run_time > 0
        and "numba" in saved.versions
        and json.loads(saved.parameters)["n0"] == [100]
    )
    assert cli.main(command(SMALL, out)) == 1 and "--overwrite" in capsys.readouterr().err
    assert xr.load_dataset(out).identical(saved)
    assert cli.main(command(SMALL, out, "--overwrite")) == 0 and pn.load(out).seed == 0
    assert [path.name for path in tmp_path.iterdir()] == ["out.nc"]


@pytest.mark.parametrize("stop", [signal.SIGINT, signal.SIGKILL])
def test_the_same_command_resumes_to_the_identical_result(stop, tmp_path, uninterrupted):
    out = tmp_path / "out.nc"
    process = python(
        "-m",
        "popnoise",
        *command(LONGER, out),
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    )
    wait_for_tasks(out, 2, process)
    with pytest.raises(BlockingIOError, match="another run"):
        pn.run(NAME, parameters=LONGER, out=out)
    process.send_signal(stop)
    assert "Traceback" not in process.communicate()[0] and not out.exists()
    assert cli.main(command(LONGER, out)) == 0
    xr.testing.assert_equal(pn.load(out), uninterrupted)


def test_one_lattice_run_resumes_from_its_middle(tmp_path, monkeypatch):
    tiny = dict(
        bisect_size=32,
        bisect_end=60,
        bisect_rounds=2,
        bracket=[0.37, 0.45],
        search_spacing=0.03,
        search_size=48,
        search_end=100,
        search_batches=1,
        decay_size=32,
        decay_end=20,
        spread_runs=2,
        spread_end=5,
        batches=1,
        sizes=[2, 3],
    )
    whole = pn.run("shnerb-critical", parameters=tiny)
    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        stop_after(patch, lambda calls: calls[-1][2].legs == 4)
        pn.run("shnerb-critical", parameters=tiny, out=tmp_path / "out.nc")
    real, legs = criticality._large_decay, []
    monkeypatch.setattr(criticality, "_large_decay", lambda **k: legs.append(k["leg"]) or real(**k))
    with ThreadPoolExecutor(2) as pool:
        resumed = pn.run("shnerb-critical", parameters=tiny, out=tmp_path / "out.nc", executor=pool)
    xr.testing.assert_equal(resumed, whole)
    assert legs[0] == 4


def truncate(path):
    path.write_bytes(path.read_bytes()[:1000])


def from_the_future(path):
    with np.load(path) as saved:
        arrays = dict(saved)
    header = json.loads(arrays["header"].item()) | {"format_version": 99}
    np.savez(path, **arrays | {"header": json.dumps(header)})
    results.write_sealed(path.read_bytes(), path)


def flip_a_bit(path):
    content = bytearray(path.read_bytes())
    content[1000] ^= 0x10
    path.write_bytes(content)


@pytest.mark.parametrize(
    ("damage", "options", "message"),
    [
        (None, dict(parameters=SMALL | {"R": 1.06}), "other parameters.*R = 1.05 there, 1.06 here"),
        (None, dict(seed=1), "seed = 0 there"),
        (truncate, {}, "00001.npz is truncated"),
        (flip_a_bit, {}, "00001.npz is damaged.*Delete that file"),
        (from_the_future, {}, "format version 99.*upgrade"),
    ],
)
def test_an_unusable_checkpoint_is_refused_before_work_and_kept(
    interrupted, damage, options, message, monkeypatch
):
    files = sorted(interrupted.parent.glob("*/*.npz"))
    if damage:
        damage(files[-1])
    before = [path.read_bytes() for path in files]
    monkeypatch.setattr(pn.SemiArid, "simulate", lambda *a, **k: pytest.fail("work started"))
    with pytest.raises(ValueError, match=message):
        pn.run(NAME, **dict(parameters=SMALL, out=interrupted) | options)
    assert [path.read_bytes() for path in files] == before


def test_a_file_that_a_power_cut_left_empty_is_redone(interrupted):
    min(interrupted.parent.glob("*/*.npz")).write_bytes(b"")
    assert pn.run(NAME, parameters=SMALL, out=interrupted).equals(pn.run(NAME, parameters=SMALL))


def test_a_failed_write_leaves_the_old_file(tmp_path):
    out = tmp_path / "out.nc"
    out.write_text("old")
    with pytest.raises(TypeError):
        results.save(xr.Dataset(attrs={"bad": object()}), out)
    assert out.read_text() == "old" and len(list(tmp_path.iterdir())) == 1


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["run", "typo"], "unknown experiment 'typo'"),
        (["list", "typo"], "unknown experiment"),
        (["run", NAME, "--set", "typo=1"], "unknown parameter 'typo'"),
        (["run", NAME, "--set", "R"], "KEY=VALUE"),
        (["run", NAME, "--set", "R=-1"], "R must not be negative"),
        (["run", NAME, "--set", "R=nan"], "R must be finite"),
        (["run", NAME, "--set", "R=1,04"], "R must be a number"),
        (["run", NAME, "--set", "n0=2.5"], "n0 must be a whole number"),
        (["run", NAME, "--set", "record=1e15"], "GB|allocate"),
        (["run", NAME, "--set", "R=open('made','w')"], "R must be a number"),
        (["run", NAME, "--seed", "-1"], "seed"),
        (["run", NAME, "--out", "missing/out.nc"], "no folder missing"),
        (["run", NAME, "--out", "."], "is a folder"),
    ],
)
def test_mistakes_get_one_line_and_leave_nothing(arguments, message, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    assert cli.main(arguments) == 1
    (line,) = capsys.readouterr().err.splitlines()
    assert re.search(message, line) and not list(tmp_path.iterdir())


def test_list_shows_every_experiment_with_its_cost(capsys):
    assert cli.main(["list"]) == 0
    lines = capsys.readouterr().out.splitlines()[1:]
    assert [line.split()[0] for line in lines] == list(pn.experiments.EXPERIMENTS)
    assert all(re.search(r"\d+ (s|min) +\d+ (s|min)", line) for line in lines)


@pytest.mark.parametrize("kill", [False, True])
def test_a_dask_cluster_gives_the_local_result(kill, tmp_path, uninterrupted):
    from distributed import Client, LocalCluster

    out, here = tmp_path / "out.nc", dict(host="127.0.0.1", dashboard_address=None)
    with LocalCluster(n_workers=0, **here) as cluster, Client(cluster) as client:
        address = cluster.scheduler_address
        flags = ["--nthreads=1", "--no-nanny", "--no-dashboard", "--host=127.0.0.1"]
        workers = [python("-m", "distributed.cli.dask_worker", address, *flags) for _ in range(2)]
        try:
            client.wait_for_workers(2, timeout=120)
            if kill:
                process = python("-m", "popnoise", *command(LONGER, out, "--scheduler", address))
                workers.append(process)
                wait_for_tasks(out, 2, process)
                workers[0].kill()
                assert not out.exists()
                assert "wrote" in process.communicate(timeout=120)[0]
            else:
                pn.run(NAME, parameters=LONGER, out=out, executor=client)
        finally:
            for worker in workers:
                worker.kill()
                worker.wait()
    xr.testing.assert_equal(pn.load(out), uninterrupted)
