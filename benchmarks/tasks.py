"""Many small tasks: what a second core gains, and what the runner costs."""

import tempfile
import time
from pathlib import Path

import numpy as np
from timing import Row, on

import popnoise as pn

TASKS = 1000
ROUNDS = 2  # fewer than elsewhere, since one round is already the sum of a thousand runs


def milliseconds(*runs):
    """The least time of each run, for one task. They take turns, so that drift hits all alike."""
    times = np.empty((ROUNDS, len(runs)))
    for row in times:
        for i, run in enumerate(runs):
            start = time.perf_counter()
            run()
            row[i] = time.perf_counter() - start
    return times.min(0) * 1e3 / TASKS


def scaling():
    model = pn.ContactProcess(variance=0).well_mixed(1000)
    grid = {"birth": np.linspace(1.5, 2.5, TASKS)}

    def simulate(seed, birth):
        return model.replace(birth=birth).simulate([0, 200], replicates=32, seed=seed)

    finished = simulate(0, 2.0)  # compiles

    def idle(seed, birth):
        return finished

    with tempfile.TemporaryDirectory() as folder:

        def sweep(task, cores):
            out = Path(folder, "sweep.nc")
            return on(cores, lambda: pn.sweep(task, grid, out=out, overwrite=True))

        overhead, one, two = milliseconds(sweep(idle, 1), sweep(simulate, 1), sweep(simulate, 2))
    yield Row(
        f"{TASKS:,} small tasks with checkpoints, on 2 cores",
        f"{two:.1f} ms a task",
        f"1 core: {one:.1f} ms, of which {overhead:.2f} ms is overhead",
        one / two,
    )
