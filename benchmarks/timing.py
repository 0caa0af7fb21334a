"""How the parts of the benchmark time their runs and report them."""

import time
from typing import NamedTuple

import numba
import numpy as np

ROUNDS = 7


class Row(NamedTuple):
    work: str
    ours: str
    against: str
    ratio: float


def race(*runs):
    """The least time of each run, after a warm-up. They take turns, so that drift hits all alike."""
    times = np.empty((ROUNDS + 1, len(runs)))
    for row in times:
        for i, run in enumerate(runs):
            start = time.perf_counter()
            run()
            row[i] = time.perf_counter() - start
    return times[1:].min(0)


def on(threads, run):
    """``run``, on that many threads. Everything else runs on one."""

    def call():
        numba.set_num_threads(threads)
        run()
        numba.set_num_threads(1)

    return call
