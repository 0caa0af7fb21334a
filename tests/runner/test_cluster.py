"""A cluster that breaks says so, and loses nothing. Every server here is on this machine."""

import os
import shutil
import signal
import socket
import threading
import time
import warnings
from contextlib import ExitStack
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from distributed import Client
from support import python

import popnoise as pn
from popnoise.runner import cluster
from popnoise.runner.experiment import Experiment

LOCAL = ["--host=127.0.0.1", "--no-dashboard"]
PARAMETERS = dict(n0=2000, replicates=320, record=500, transient=0)


class Cluster(ExitStack):
    """A scheduler and its workers, each in a process that a test may kill."""

    def __init__(self):
        super().__init__()
        with socket.create_server(("127.0.0.1", 0)) as free:
            port = free.getsockname()[1]
        self.address = f"tcp://127.0.0.1:{port}"
        flags = [f"--port={port}", "--dashboard-address=127.0.0.1:0", *LOCAL]
        self.scheduler = self.start("-m", "distributed.cli.dask_scheduler", *flags)
        self.client = Client(self.address, timeout=120, set_as_default=False)

    def start(self, *arguments, **options):
        process = self.enter_context(python(*arguments, **options))
        self.callback(process.kill)
        return process

    def worker(self, library=None):
        first = [str(library)] if library else []
        path = os.pathsep.join([*first, str(Path(pn.__file__).parents[1])])
        flags = [self.address, "--nthreads=1", "--no-nanny", *LOCAL]
        env = os.environ | {"PYTHONPATH": path}
        return self.start("-m", "distributed.cli.dask_worker", *flags, env=env)

    def command(self, out):
        settings = (f"--set={name}={value}" for name, value in PARAMETERS.items())
        flags = ["--out", out, "--scheduler", self.address]
        return self.start("-m", "popnoise", "run", "pdmp-spectrum", *settings, *flags)


@pytest.fixture
def dask():
    with Cluster() as started:
        yield started
        started.client.close(timeout=5)


def until(condition):
    deadline = time.monotonic() + 180
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.01)


def test_a_notebooks_function_gives_the_local_result_its_warnings_and_its_errors(dask):
    dask.worker()
    model = pn.DirectedPercolation()

    def density(seed, a):
        warnings.warn("mind this", stacklevel=1)
        return model.replace(a=a).simulate((8, 8), [1], dt=0.01, scheme="exact", seed=seed)

    results = []
    for executor in (None, dask.client, dask.client.get_executor()):
        with pytest.warns(UserWarning, match="mind this"):
            results.append(pn.sweep(density, {"a": [1.0, 2.0, 3.0]}, executor=executor))
    assert results[0].equals(results[1]) and results[0].equals(results[2])
    with pytest.raises(ZeroDivisionError, match="at n = 0"):
        pn.sweep(lambda seed, n: 1 / n, {"n": [1, 0]}, executor=dask.client)
    lock = threading.Lock()
    with pytest.raises(TypeError, match="cannot be sent to a worker"):
        pn.sweep(lambda seed, n: lock.locked(), {"n": [1]}, executor=dask.client)

    def leg(seed, leg, previous):
        return xr.Dataset(
            {"field": ("x", np.ones(3_000_000) + (previous.field.values if leg else 0))}
        )

    large = Experiment("large", "", lambda job, p: job.map(leg, [{}], share=1, legs=2)[0], {})
    with warnings.catch_warnings(action="error", category=UserWarning):
        assert (large.run("quick", {}, 0, None, False, dask.client, False).field == 2).all()


@pytest.mark.parametrize(
    ("file", "line", "message"),
    [
        ("__init__.py", "__version__ = '0.9'", "another version of popnoise, 0.9"),
        ("engines/simd/streams.py", "CHANGED = 1", "another version of popnoise"),
        ("__init__.py", "import not_installed", "cannot import popnoise.*not_installed"),
    ],
)
def test_a_worker_with_another_popnoise_is_refused(dask, file, line, message, tmp_path):
    other = shutil.copytree(Path(pn.__file__).parent, tmp_path / "lib/popnoise") / file
    other.write_text(f"{other.read_text('utf-8')}\n{line}\n", "utf-8")
    dask.worker(tmp_path / "lib")
    with pytest.raises(ImportError, match=message):
        pn.sweep(lambda seed, n: n, {"n": [1]}, out=tmp_path / "out.nc", executor=dask.client)
    assert not list(tmp_path.glob("out*"))


def test_no_workers_and_a_dead_scheduler_each_get_a_line(dask, tmp_path):
    out = tmp_path / "out.nc"
    run = dask.command(out)
    assert "has no workers" in run.stdout.readline()
    worker = dask.worker()
    until(lambda: list(tmp_path.glob("*/*.npz")))
    worker.kill()
    assert "has no workers" in run.stdout.readline()
    dask.scheduler.kill()
    line = run.stdout.read()
    assert line.count("\n") == 1, line
    assert f"lost the dask scheduler at {dask.address}" in line and run.wait() == 1
    assert list(tmp_path.glob("*/*.npz"))
    resumed = pn.run("pdmp-spectrum", parameters=PARAMETERS, out=out)
    assert resumed.equals(pn.run("pdmp-spectrum", parameters=PARAMETERS))


@pytest.mark.parametrize(
    ("stop", "cause"), [(signal.SIGKILL, "connection was closed"), (signal.SIGSTOP, "not answered")]
)
def test_a_scheduler_lost_while_a_result_is_fetched_is_an_error(dask, stop, cause, monkeypatch):
    dask.worker()
    dask.client.wait_for_workers(1, timeout=120)
    gather = dask.client._gather

    async def too_late(*arguments, **options):
        if stop == signal.SIGSTOP:
            monkeypatch.setattr(cluster, "_SILENCE", 2.0)
        dask.scheduler.send_signal(stop)
        return await gather(*arguments, **options)

    monkeypatch.setattr(dask.client, "_gather", too_late)
    with pytest.raises(ConnectionError, match=f"lost the dask scheduler.*{cause}"):
        pn.sweep(lambda seed, n: n, {"n": [1]}, executor=dask.client)
    dask.scheduler.kill()
