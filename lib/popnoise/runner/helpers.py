"""A helper process, and the queue of tasks that it shares with its parent and the other helpers."""

from __future__ import annotations

import os
import signal
import sys
import threading
import time
from collections.abc import Iterator
from contextlib import nullcontext
from multiprocessing.connection import Connection
from typing import Any

import numpy as np

from .. import checks
from ..engines import workers
from .stage import Stage, execute_elsewhere

#: Seconds for which a helper collects results. Each message interrupts the parent's own task.
_BATCH = 0.1


class Queue:
    """The unfinished tasks. Each goes to the one process that asks first."""

    def __init__(self, todo: list[int], cores: int, context: Any) -> None:
        self.todo, self.cores, self.processes = todo, cores, min(cores, len(todo))
        self._lock = context.Lock()
        # One pipe holds the next position, and the position that each process took last. The
        # other is empty while the queue is open.
        self._take, self._put = context.Pipe(duplex=False)
        self._closed, self._close = context.Pipe(duplex=False)
        self._put.send((0, {}))

    def close(self) -> None:
        if self.is_open:
            self._close.send(None)

    @property
    def is_open(self) -> bool:
        return not self._closed.poll()

    def task_of(self, pid: int) -> int | None:
        """The task that a process took last."""
        if not self._lock.acquire(timeout=1):
            return None
        position, taken = self._take.recv()
        self._put.send((position, taken))
        self._lock.release()
        return self.todo[taken[pid]] if taken.get(pid, len(self.todo)) < len(self.todo) else None

    def __iter__(self) -> Iterator[tuple[int, int]]:
        """A task, and its threads. Where tasks are fewer than cores, they share the spare ones."""
        last_round = len(self.todo) % self.processes
        while self.is_open:
            if not self._lock.acquire(timeout=0.1):  # its holder may have been killed
                continue
            position, taken = self._take.recv()
            self._put.send((position + 1, taken | {os.getpid(): position}))
            self._lock.release()
            if position >= len(self.todo):
                return
            together = last_round if position >= len(self.todo) - last_round else self.processes
            yield self.todo[position], self.cores // together


def serial_algebra() -> Any:
    """One thread of linear algebra for each task, so that sums round alike on any number of cores."""
    import scipy.linalg  # noqa: F401 (its threads can be limited only once it is loaded)
    from threadpoolctl import threadpool_limits

    return threadpool_limits(1)


def _follow(parent: int) -> None:
    """End this process when its parent has been killed."""
    while os.getppid() == parent:
        time.sleep(0.1)
    os._exit(1)


def _results(stage: Stage, queue: Queue) -> Iterator[tuple[Any, ...]]:
    """Take tasks and checkpoint them. Each call gives its task, its result and its warnings."""
    for index, threads in queue:
        while not stage.is_finished(index) and queue.is_open:
            with workers.allot(threads, brief=True):  # Ctrl-C is the parent's business
                piece, caught = execute_elsewhere(stage.function, stage.arguments(index))
            stage.keep(index, piece)
            yield index, stage.latest[index], caught
        stage.latest[index] = None


def work(stage: Stage, queue: Queue, pipe: Connection, parent: int, forked: bool) -> None:
    """The life of a helper. It sends lists of results, and at last its error or None."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    signal.signal(signal.SIGTERM, signal.SIG_DFL)
    threading.Thread(target=_follow, args=(parent,), daemon=True).start()
    np.random.seed()  # noqa: NPY002 (or a function that ignores its seed repeats the parent's draws)
    checks.sharing.set(queue.processes)
    batch, sent, failure = [], 0.0, None
    try:
        with nullcontext() if forked else serial_algebra():
            for result in _results(stage, queue):
                batch.append(result)
                if time.monotonic() - sent > _BATCH:
                    sys.stdout.flush()
                    pipe.send(batch)
                    batch, sent = [], time.monotonic()
    except BaseException as error:
        failure = error
    sys.stdout.flush()
    pipe.send(batch)
    pipe.send(failure)
