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
from contextlib import contextmanager, suppress
from multiprocessing.connection import wait
from pickle import PicklingError
from typing import Any

from .. import checks
from ..engines import workers
from . import helpers
from .helpers import Queue
from .stage import Report, Stage, describe, execute

_FORK = sys.platform == "linux"
#: Seconds for which the other tasks may go on after one has failed, so that they are kept.
_GRACE = 5.0
#: Seconds within which a call has compiled nothing, and a thread of its own would slow it.
_BRIEF = 0.1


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

    def __init__(self, stage: Stage, queue: Queue, report: Report) -> None:
        self.stage, self.queue, self.report = stage, queue, report
        self.helpers: dict[Any, Any] = {}
        self.listening: list[Any] = []
        self.failures: list[BaseException] = []
        self.deadline = float("inf")
        self.abandoned = threading.Event()

    def hire(self, context: Any) -> None:
        ours, theirs = context.Pipe(duplex=False)
        forked = context.get_start_method() == "fork"
        helper = context.Process(
            target=helpers.work, args=(self.stage, self.queue, theirs, os.getpid(), forked)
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
        helper = self.helpers[pipe]
        index = self.queue.task_of(helper.pid)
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
        if isinstance(message, BaseException):
            raise message
        for index, piece, caught in message or []:
            self.stage.latest[index] = piece
            self.report(index, caught)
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
                while not self.stage.is_finished(index) and self.queue.is_open:
                    _advance(self.stage, index, self.report, threads, self.abandoned)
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


def _advance(
    stage: Stage, index: int, report: Report, threads: int, abandoned: threading.Event | None = None
) -> None:
    with workers.allot(threads, abandoned, brief=stage.last_call < _BRIEF):
        piece = execute(stage.function, stage.arguments(index))
    stage.keep(index, piece)
    report(index, [])


def _side_by_side(stage: Stage, cores: int, report: Report, fork: bool) -> None:
    if fork:
        context: Any = multiprocessing.get_context("fork")
    else:  # loky starts a new Python without running the user's script again
        from loky.backend import get_context

        context = get_context("loky")
    with _starting():
        queue = Queue(stage.unfinished(), cores, context)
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
    with helpers.serial_algebra():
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
                _advance(stage, index, report, cores)
