"""Many small tasks: what a second core gains, and what the runner costs."""

import tempfile
from pathlib import Path

import numpy as np
from timing import Row, on, race

import popnoise as pn

TASKS = 1000


def scaling():
    model = pn.ContactProcess(variance=0).well_mixed(1000)
    grid = {"birth": np.linspace(1.5, 2.5, TASKS)}

    def task(seed, birth):
        return model.replace(birth=birth).simulate([0, 10], replicates=8, seed=seed)

    def loop():
        return [task(seed, birth) for seed, birth in enumerate(grid["birth"])]

    with tempfile.TemporaryDirectory() as folder:

        def sweep():
            pn.sweep(task, grid, out=Path(folder, "sweep.nc"), overwrite=True)

        bare, one, two = 1e3 / TASKS * race(loop, on(1, sweep), on(2, sweep))
    work = f"{TASKS:,} small tasks, with checkpoints"
    yield Row(f"{work}, 2 cores", f"{two:.1f} ms a task", "1 core", one / two)
    yield Row(f"{work}, 1 core", f"{one - bare:.1f} ms more a task", "a plain loop", bare / one)
