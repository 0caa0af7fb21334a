"""Threads, progress and Ctrl-C for the drivers.

Kernels release the GIL and return every few tens of milliseconds. Plain Python threads call
them, so Ctrl-C is seen at once and there is no parallel compilation to wait for.
"""

from __future__ import annotations

import math
import os
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import FIRST_EXCEPTION, CancelledError, ThreadPoolExecutor, wait
from contextlib import contextmanager
from contextvars import ContextVar
from functools import cache
from typing import Any

import numba

from .. import cgroups

_nested = ContextVar("nested", default=False)
_threads: ContextVar[int | None] = ContextVar("threads", default=None)
_brief = ContextVar("brief", default=False)
_abandoned: ContextVar[threading.Event | None] = ContextVar("abandoned", default=None)


@cache
def _cpu_quota() -> float:
    return cgroups.cpu_quota()


def numba_threading_layer() -> str | None:
    """The library behind numba's own threads, or None if nothing has started them."""
    try:
        return str(numba.threading_layer())
    except ValueError:
        return None


def thread_count() -> int:
    """Set by ``NUMBA_NUM_THREADS`` or ``numba.set_num_threads``; by default, every core.

    The default stays within the CPU quota of a container or a batch job.
    """
    if allotted := _threads.get():
        return allotted
    most = int(numba.config.NUMBA_NUM_THREADS)  # type: ignore[attr-defined]
    # Asking numba starts its threads, after which a forked process cannot use them.
    count = int(numba.get_num_threads()) if numba_threading_layer() else most
    if count < most or "NUMBA_NUM_THREADS" in os.environ:
        return count
    return math.ceil(min(count, _cpu_quota()))


class _NoBar:
    """A hidden bar. Even a hidden tqdm takes a lock, which a killed process would never return."""

    disable, n = True, 0.0

    def update(self, amount: float) -> None:
        pass

    def __enter__(self) -> _NoBar:
        return self

    def __exit__(self, *error: Any) -> None:
        pass


def progress_bar(total: float, description: str, show: bool = True, delay: float = 2.0) -> Any:
    """A bar on stderr that appears once work has taken ``delay`` seconds."""
    if not show or _nested.get() or os.environ.get("TQDM_DISABLE"):
        return _NoBar()
    from tqdm import tqdm

    return tqdm(
        total=total,
        desc=description,
        delay=delay,
        leave=False,
        mininterval=0.5,
        bar_format="{desc}: {percentage:3.0f}%|{bar}| {elapsed} gone, {remaining} left",
    )


@contextmanager
def setting(variable: ContextVar[Any], value: Any) -> Iterator[None]:
    """Give a context variable a value, for this block and this thread."""
    token = variable.set(value)
    try:
        yield
    finally:
        variable.reset(token)


@contextmanager
def quiet() -> Iterator[None]:
    """Hide the bars of simulations that are parts of a larger job."""
    with setting(_nested, True):
        yield


@contextmanager
def allot(
    threads: int, abandoned: threading.Event | None = None, brief: bool = False
) -> Iterator[None]:
    """Simulations in this block use ``threads`` threads, and give up once ``abandoned`` is set.

    If they are ``brief``, a single job runs in the caller's thread. Others must not, since LLVM
    swallows a Ctrl-C that arrives while it compiles.
    """
    with setting(_threads, threads), setting(_abandoned, abandoned), setting(_brief, brief):
        yield


def run_threads(
    jobs: list[Iterator[float]], total: float, description: str, progress: bool
) -> None:
    """Exhaust each generator in a thread of its own. They yield the work done since last time."""
    stop, lock, abandoned = threading.Event(), threading.Lock(), _abandoned.get()

    def drain(job: Iterator[float], report: Callable[[float], Any]) -> None:
        for work in job:
            if stop.is_set():
                return
            if abandoned and abandoned.is_set():
                raise CancelledError
            with lock:
                report(work)

    with progress_bar(total, description, progress) as bar:

        def report(work: float) -> None:
            bar.update(min(work, total - bar.n))

        if len(jobs) == 1 and _brief.get():
            drain(jobs[0], report)
            return
        with ThreadPoolExecutor(len(jobs)) as pool:
            try:
                pending = {pool.submit(drain, job, report) for job in jobs}
                while pending:
                    done, pending = wait(pending, timeout=0.1, return_when=FIRST_EXCEPTION)
                    for future in done:
                        future.result()
            finally:
                stop.set()
