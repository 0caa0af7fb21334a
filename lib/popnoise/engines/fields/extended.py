"""Run a lattice from an extended initial state, on all cores, under any scheme.

Many replicates go one to a thread. The threads share each of a few large ones.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from typing import Any, NamedTuple

import numpy as np

from .. import workers
from ..simd import streams
from .grid import Problem

#: A time to record: whole steps of dt, and what is left over.
Instant = tuple[int, float]


class Record(NamedTuple):
    means: np.ndarray  # (field, replicate, time)
    frames: np.ndarray  # (field, replicate, frame, *shape)
    noises: np.ndarray  # (noise, replicate, time)
    extinction: np.ndarray  # (replicate,); infinite where the first field is still there


def simulate(
    scheme: Callable[..., Any],
    problem: Problem,
    initial: list[np.ndarray],
    instants: list[Instant],
    replicates: int,
    seed: int,
    *,
    convolve: Callable | None,
    frames: int,
    until_extinct: bool,
    progress: bool,
) -> Record:
    """Spatial means at each of ``instants``, and whole fields at the last ``frames`` of them.

    ``scheme`` is a ``Run`` class. Each of ``initial`` broadcasts to (replicate, *shape). With
    ``until_extinct`` a replicate stops once its first field is gone, and the rest is NaN from then on.
    """
    shape, last_step = problem.shape, instants[-1][0]
    record = Record(
        np.full((problem.fields, replicates, len(instants)), np.nan),
        np.zeros((problem.fields, replicates, frames, *shape)),
        np.full((len(problem.world.noises), replicates, len(instants)), np.nan),
        np.empty(replicates),
    )
    record.means[0] = 0
    keys = streams.splitmix(streams.seed_key(seed), np.arange(replicates))
    starts = [np.broadcast_to(values, (replicates, *shape)) for values in initial]
    axes, numbers = tuple(range(1, len(shape) + 1)), itertools.count()
    threads = workers.thread_count()
    # Threads share one lattice if it is huge, or if whole replicates would leave some of them idle.
    sites, uneven = math.prod(shape), replicates < 4 * threads and replicates % threads > 0
    share = not convolve and problem.rows > 1 and sites >= (2**15 if uneven else 2**21)

    def job(run: Any) -> Iterator[float]:
        with ThreadPoolExecutor(max(1, threads - 1)) as pool:
            while (replicate := next(numbers)) < replicates:
                run.start([values[replicate] for values in starts], keys[replicate])
                for i, instant in enumerate(instants):
                    yield from run.advance(*instant, pool)
                    with run.at(*instant, pool) as now:
                        record.means[:, replicate, i] = now.fields.mean(axes)
                        record.noises[:, replicate, i] = now.noises
                        if (frame := i + frames - len(instants)) >= 0:
                            record.frames[:, replicate, frame] = now.fields
                    if now.extinction < np.inf and until_extinct:
                        break
                record.extinction[replicate] = now.extinction
                yield last_step - instant[0]

    runs = [
        scheme(problem, threads if share else 1, convolve)
        for _ in range(1 if share else min(threads, replicates))
    ]
    workers.run_threads(list(map(job, runs)), float(replicates * last_step), "lattice", progress)
    return record
