"""Tasks side by side on this machine.

A small task spends its time in Python, which threads cannot share out, and a user's function need
not be safe in threads. So this process and its helper processes each take the next free task. On
Linux the helpers are forked: they start at once, with every kernel that this process has compiled.
Since it works too, it has compiled those of the next stage.
"""

from __future__ import annotations

import multiprocessing
import os
import signal
import sys
import threading
import time
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext, suppress
from multiprocessing.connection import Connection, wait
from pickle import PicklingError
from typing import Any

import numpy as np

from .. import checks
from ..engines import workers
from .stage import Report, Stage, describe, execute, execute_elsewhere

_FORK = sys.platform == "linux"
#: Seconds for which the other tasks may go on after one has failed, so that they are kept.
_GRACE = 5.0


class _Queue:
    """The unfinished tasks. Each goes to the one process that asks first."""

    def __init__(self, todo: list[int], cores: int, context: Any) -> None:
        self.todo, self.cores, self.processes = todo, cores, min(cores, len(todo))
        self._lock = context.Lock()
        # One pipe holds the position of the next task. The other is empty while the queue is open.
        self._take, self._put = context.Pipe(duplex=False)
        self._closed, self._close = context.Pipe(duplex=False)
        self._put.send(0)

    def close(self) -> None:
        if self.is_open:
            self._close.send(None)

    @property
    def is_open(self) -> bool:
        return not self._closed.poll()

    def __iter__(self) -> Iterator[tuple[int, int]]:
        """A task, and its threads. Where tasks are fewer than cores, they share the spare ones."""
        last_round = len(self.todo) % self.processes
        while self.is_open:
            if not self._lock.acquire(timeout=0.1):  # its holder may have been killed
                continue
            position = self._take.recv()
            self._put.send(position + 1)
            self._lock.release()
            if position >= len(self.todo):
                return
            together = last_round if position >= len(self.todo) - last_round else self.processes
            yield self.todo[position], self.cores // together


def _serial_algebra() -> Any:
    """One thread of linear algebra for each task, so that sums round alike on any number of cores."""
    import scipy.linalg  # noqa: F401 (its threads can be limited only once it is loaded)
    from threadpoolctl import threadpool_limits

    return threadpool_limits(1)


def _follow(parent: int) -> None:
    """End this process when its parent has been killed."""
    while os.getppid() == parent:
        time.sleep(0.1)
    os._exit(1)


def _help(stage: Stage, queue: _Queue, pipe: Connection, parent: int, forked: bool) -> None:
    """The life of a helper. It sends the index of a task that it starts, and then each result."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # the parent decides
    signal.signal(signal.SIGTERM, signal.SIG_DFL)
    threading.Thread(target=_follow, args=(parent,), daemon=True).start()
    np.random.seed()  # noqa: NPY002 (or a function that ignores its seed would repeat the parent's draws)
    checks.sharing.set(queue.processes)
    try:
        with nullcontext() if forked else _serial_algebra():
            for index, threads in queue:
                pipe.send(index)
                while queue.is_open and not stage.is_finished(index):
                    with workers.allot(threads):
                        piece, caught = execute_elsewhere(stage.function, stage.arguments(index))
                    stage.keep(index, piece)
                    sys.stdout.flush()
                    pipe.send((stage.latest[index], caught))
                stage.latest[index] = None
            pipe.send(None)
    except (Exception, KeyboardInterrupt, SystemExit) as error:
        pipe.send(error)


class _NoOpenMP(ChildProcessError):
    """A forked helper used numba's own threads, which GNU OpenMP does not allow."""


class _NoHelpers(Exception):
    """The system refuses more processes, or the function cannot be sent to one."""


@contextmanager
def _starting() -> Iterator[None]:
    try:
        yield
    except (OSError, ImportError, TypeError, PicklingError) as error:
        raise _NoHelpers(error) from error


class _Team:
    """The helpers, and a thread that listens to them while this process works."""

    def __init__(self, stage: Stage, queue: _Queue, report: Report) -> None:
        self.stage, self.queue, self.report = stage, queue, report
        self.helpers: dict[Any, Any] = {}
        self.listening: list[Any] = []
        self.working_on: dict[Any, int] = {}
        self.failures: list[BaseException] = []
        self.deadline = float("inf")
        self.abandoned = threading.Event()

    def hire(self, context: Any) -> None:
        ours, theirs = context.Pipe(duplex=False)
        forked = context.get_start_method() == "fork"
        helper = context.Process(
            target=_help, args=(self.stage, self.queue, theirs, os.getpid(), forked)
        )
        with theirs, warnings.catch_warnings():
            # Every notebook has threads. They hold no lock that a helper takes.
            warnings.filterwarnings("ignore", ".*is multi-threaded", DeprecationWarning)
            helper.start()
        self.helpers[ours] = helper
        self.listening.append(ours)

    def fail(self, error: BaseException) -> None:
        self.queue.close()
        self.failures.append(error)
        self.deadline = min(self.deadline, time.monotonic() + _GRACE)

    def _death(self, pipe: Any) -> ChildProcessError:
        helper, index = self.helpers[pipe], self.working_on.get(pipe)
        helper.join(1)
        where = "" if index is None else f" at {describe(self.stage.points[index])}"
        openmp = helper.exitcode == -signal.SIGTERM and workers.numba_threading_layer() == "omp"
        return (_NoOpenMP if openmp else ChildProcessError)(
            f"a worker process died with exit code {helper.exitcode}{where}. If memory ran out, "
            "run fewer tasks at once with NUMBA_NUM_THREADS"
        )

    def _receive(self, pipe: Any) -> bool:
        """Handle one message, and tell whether more will come."""
        try:
            message = pipe.recv()
        except (EOFError, OSError):
            message = None if self.abandoned.is_set() else self._death(pipe)
        if isinstance(message, int):
            self.working_on[pipe] = message
        elif isinstance(message, tuple):
            index = self.working_on[pipe]
            self.stage.latest[index], caught = message
            self.report(index, caught)
        elif message is not None:
            raise message
        return message is not None

    def listen(self) -> None:
        pipes = self.listening
        while not self.abandoned.is_set() and time.monotonic() < self.deadline:
            for pipe in wait(pipes, timeout=0.05):
                try:
                    if not self._receive(pipe):
                        pipes.remove(pipe)
                except BaseException as error:
                    self.fail(error)
                    pipes.remove(pipe)
            if not pipes and not self.failures:
                return
            if not pipes:
                self.abandoned.wait(self.deadline - time.monotonic())
        self.abandoned.set()

    def work(self) -> None:
        try:
            for index, threads in self.queue:
                with workers.allot(threads, self.abandoned):
                    while self.queue.is_open and not self.stage.is_finished(index):
                        _advance(self.stage, index, self.report)
        except Exception as error:
            self.fail(error)

    def is_busy(self) -> bool:
        """Whether a result may still come. A helper that is only starting is not waited for."""
        if self.failures:
            return bool(self.listening)
        return not all(map(self.stage.is_finished, reversed(self.queue.todo)))

    def dismiss(self) -> None:
        self.queue.close()
        self.abandoned.set()
        for helper in self.helpers.values():
            if helper.is_alive():
                with suppress(OSError):
                    os.kill(helper.pid, getattr(signal, "SIGKILL", signal.SIGTERM))


def _advance(stage: Stage, index: int, report: Report) -> None:
    stage.keep(index, execute(stage.function, stage.arguments(index)))
    report(index, [])


def _side_by_side(stage: Stage, cores: int, report: Report, fork: bool) -> None:
    if fork:
        context: Any = multiprocessing.get_context("fork")
    else:  # loky starts a new Python without running the user's script again
        from loky.backend import get_context

        context = get_context("loky")
    with _starting():
        queue = _Queue(stage.unfinished(), cores, context)
    team = _Team(stage, queue, report)
    listener = threading.Thread(target=team.listen, daemon=True)
    try:
        for _ in range(queue.processes - 1):
            with _starting():
                team.hire(context)
        listener.start()
        with workers.setting(checks.sharing, queue.processes):
            team.work()
        while listener.is_alive() and team.is_busy():
            listener.join(0.01)
    finally:
        team.dismiss()
        if listener.is_alive():
            listener.join()
        for pipe, helper in team.helpers.items():
            helper.join()
            pipe.close()
    if team.failures:
        raise team.failures[0]


def run(stage: Stage, report: Report) -> None:
    """Finish a stage on the local cores."""
    cores = workers.thread_count()
    fork = _FORK and threading.current_thread() is threading.main_thread()
    with _serial_algebra():
        while min(cores, len(stage.unfinished())) > 1:
            if multiprocessing.current_process().daemon:  # it may have no children
                break
            try:
                _side_by_side(stage, cores, report, fork)
            except _NoOpenMP:
                if not fork:
                    raise
                fork = False
            except _NoHelpers as error:
                warnings.warn(
                    f"tasks run one by one, since no helper starts: {error}", stacklevel=1
                )
                break
            except MemoryError:  # a task needs more than its share: give it all
                break
        for index in stage.unfinished():
            while not stage.is_finished(index):
                _advance(stage, index, report)
