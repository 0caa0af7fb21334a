"""Grow clusters from one seeded site, at a cost set by the cluster and not by the lattice."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np

from .. import workers
from ..simd import streams
from .extended import Instant
from .grid import FLOOR, Problem

#: A field other than the first counts as back at its background once it is this close.
TOLERANCE = 1e-9


class Plan(NamedTuple):
    background: np.ndarray  # (field,)
    seeded: np.ndarray  # (field,): the values at the central site
    instants: list[Instant]
    thresholds: np.ndarray
    #: The start of all sites, (field, *shape), where the background does not keep still.
    surroundings: np.ndarray | None = None

    @property
    def tolerance(self) -> np.ndarray:
        others = TOLERANCE if self.surroundings is None else FLOOR
        return np.where(np.arange(len(self.background)) == 0, FLOOR, others)


class Record(NamedTuple):
    sums: np.ndarray  # (replicate, time, threshold, 2): occupied sites and their squared distances
    reached_edge: np.ndarray  # (replicate,)


def spread(
    scheme: Callable[..., Any],
    problem: Problem,
    plan: Plan,
    replicates: int,
    seed: int,
    progress: bool,
) -> Record:
    """``scheme`` is a ``Cluster`` class."""
    sums = np.zeros((replicates, len(plan.instants), len(plan.thresholds), 2))
    edge = np.zeros(replicates, bool)
    keys = streams.splitmix(streams.seed_key(seed), np.arange(replicates))
    numbers = itertools.count()

    def job(cluster: Any) -> Iterator[float]:
        while (replicate := next(numbers)) < replicates:
            edge[replicate] = yield from cluster.grow(keys[replicate], sums[replicate])
            yield 1

    jobs = [job(scheme(problem, plan)) for _ in range(min(workers.thread_count(), replicates))]
    workers.run_threads(jobs, replicates, "spreading", progress)
    return Record(sums, edge)
