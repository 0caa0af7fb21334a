"""Tasks on an executor or a Dask cluster, whose workers must run this same popnoise."""

from __future__ import annotations

import asyncio
import hashlib
import pickle
import queue
import sys
import time
from collections.abc import Callable
from concurrent.futures import CancelledError, Future, ThreadPoolExecutor, wait
from contextlib import suppress
from functools import cache, lru_cache
from pathlib import Path
from typing import Any

from ..engines import workers
from ..results import VERSION
from .pieces import Piece
from .stage import Caught, Report, Stage, Task, describe, execute, execute_elsewhere

#: Seconds between two looks at the scheduler, and of its silence before it counts as dead.
_WATCH, _SILENCE = 1.0, 60.0


@cache
def build() -> str:
    """The version and a digest of the source, since two checkouts may share a version."""
    digest = hashlib.sha256()
    package = Path(__file__).parents[1]
    for name in sorted(path.relative_to(package).as_posix() for path in package.rglob("*.py")):
        if "/." not in f"/{name}":  # editors' hidden copies
            digest.update((package / name).read_bytes().replace(b"\r\n", b"\n"))
    return f"{VERSION} (source {digest.hexdigest()[:8]})"


@lru_cache(maxsize=2)
def _load(function: bytes) -> Any:
    try:
        return pickle.loads(function)
    except (ImportError, AttributeError) as error:
        raise ImportError(
            f"a worker cannot load the function ({error}): install its module on every machine, "
            "or define it in your script or notebook"
        ) from None


def serve(function: bytes, arguments: bytes) -> tuple[Piece, list[Caught]]:
    """One call on a worker. An executor runs one task on each core."""
    with workers.allot(1):
        return execute_elsewhere(_load(function), pickle.loads(arguments))


def _in_thread(function: Task, arguments: dict[str, Any]) -> tuple[Piece, list[Caught]]:
    with workers.allot(1):
        return execute(function, arguments), []


def _gate() -> Callable[..., Any]:
    """The first thing that a worker runs. It travels as code, so it needs no popnoise there."""

    def popnoise_task(expected: str, function: bytes, arguments: bytes) -> Any:
        import importlib
        import socket

        remedy = f"Install popnoise {expected} on every machine and restart the workers"
        worker = f"a worker on {socket.gethostname()}"
        try:
            package = importlib.import_module("popnoise")
            found, _ = package.__version__, package.run  # loads what it depends on
        except Exception as error:
            raise ImportError(f"{worker} cannot import popnoise ({error}). {remedy}") from None
        try:
            there = importlib.import_module("popnoise.runner.cluster")
            found = there.build()
        except (ImportError, AttributeError):
            found += " (other source)"
        if found != expected:
            raise ImportError(f"{worker} has another version of popnoise, {found}. {remedy}")
        return there.serve(function, arguments)

    return popnoise_task


class _Gate:
    """:func:`_gate` for executors that use plain pickle, which cannot send code."""

    def __call__(self, *arguments: Any) -> Any:
        return _gate()(*arguments)

    def __reduce__(self) -> tuple[Any, ...]:
        return pickle.loads, (_dumps(_gate()),)


def _dumps(item: Any) -> bytes:
    import cloudpickle

    try:
        return bytes(cloudpickle.dumps(item))
    except (TypeError, pickle.PicklingError) as error:
        raise TypeError(
            f"the function uses something that cannot be sent to a worker ({error}): "
            "create that inside the function"
        ) from None


class _Pool:
    """Any ``concurrent.futures.Executor``."""

    def __init__(self, executor: Any, function: Task) -> None:
        self.executor = executor
        self.function: Any = (
            function if isinstance(executor, ThreadPoolExecutor) else _dumps(function)
        )

    def submit(self, arguments: dict[str, Any]) -> Future[Any]:
        if isinstance(self.executor, ThreadPoolExecutor):
            return self.executor.submit(_in_thread, self.function, arguments)
        future: Future[Any] = self.executor.submit(
            _Gate(), build(), self.function, _dumps(arguments)
        )
        return future

    def watch(self, now: bool = False) -> None:
        """An executor fails its futures when it breaks, so there is nothing to look for."""


class _Dask:
    """A Dask client. Its own executor never completes a future whose scheduler died mid-fetch."""

    def __init__(self, client: Any, function: Task, options: dict[str, Any]) -> None:
        self.client, self.options = client, options | {"pure": False}
        self.address = getattr(client.scheduler, "address", None)
        self.watched, self.waiting = -_WATCH, False
        self.watch()
        self.gate, self.function = _gate(), self._submit(bytes, _dumps(function))  # sent once

    def _submit(self, *call: Any) -> Any:
        import dask

        # A leg carries whole fields. Dask advises scattering them, but then a lost worker would
        # take the only copy with it.
        with dask.config.set({"distributed.admin.large-graph-warning-threshold": "1 TB"}):
            try:
                return self.client.submit(*call, **self.options)
            except Exception:
                self._workers()  # names the cause, if that is the scheduler
                raise

    def submit(self, arguments: dict[str, Any]) -> Future[Any]:
        from distributed import KilledWorker

        task = self._submit(self.gate, build(), self.function, _dumps(arguments))

        async def fetch() -> Any:
            try:
                return await task
            except KilledWorker:
                raise ChildProcessError(
                    f"several workers died at {describe(arguments)}. Look at their memory limit "
                    "and their logs; the same command then resumes"
                ) from None
            finally:
                task.release()

        return self._in_loop(fetch())

    def _in_loop(self, work: Any) -> Future[Any]:
        return asyncio.run_coroutine_threadsafe(work, self.client.loop.asyncio_loop)

    def _workers(self) -> int:
        """How many there are. The question alone would keep knocking at a dead scheduler."""

        async def ask() -> int:
            return len(await self.client.scheduler.ncores())

        cause, deadline = "the connection was closed", time.monotonic() + _SILENCE
        if self.client.status == "running":
            answer = self._in_loop(ask())
            while self.client.status == "running" and not wait([answer], timeout=0.1).done:
                if time.monotonic() > deadline:
                    cause = f"it has not answered for {_SILENCE:g} s"
                    break
            if not answer.cancel() and not answer.exception():
                return int(answer.result())
        raise ConnectionError(
            f"lost the dask scheduler{f' at {self.address}' if self.address else ''}: {cause}. "
            "Once it is back, the same command resumes"
        )

    def watch(self, now: bool = False) -> None:
        if not now and time.monotonic() - self.watched < _WATCH:
            return
        empty = not self._workers()
        if empty and not self.waiting:  # a batch system may take hours to start one
            print(
                f"popnoise: the scheduler at {self.address} has no workers; waiting for one. "
                "If you stop, the same command resumes",
                file=sys.stderr,
                flush=True,
            )
        self.watched, self.waiting = time.monotonic(), empty


def check(executor: Any) -> None:
    if executor is not None and not hasattr(executor, "submit"):
        raise TypeError("executor must be a dask Client or a concurrent.futures.Executor")


def _connect(executor: Any, function: Task) -> _Pool | _Dask:
    if hasattr(executor, "get_executor"):
        return _Dask(executor, function, {})
    if type(executor).__name__ == "ClientExecutor":  # from client.get_executor(...)
        return _Dask(executor._client, function, executor._kwargs)
    return _Pool(executor, function)


def run(stage: Stage, report: Report, executor: Any) -> None:
    """Finish a stage on an executor. Only this process writes the checkpoint."""
    pool = _connect(executor, stage.function)
    running: dict[Future[Any], int] = {}
    done: queue.SimpleQueue[Future[Any]] = queue.SimpleQueue()

    def submit(index: int) -> None:
        future = pool.submit(stage.arguments(index))
        running[future] = index
        future.add_done_callback(done.put)

    def take(future: Future[Any]) -> int:
        index = running.pop(future)
        try:
            piece, caught = future.result()
        except (CancelledError, OSError) as error:
            pool.watch(now=True)
            if isinstance(error, OSError):
                raise
            raise ConnectionError(
                f"the cluster cancelled the task at {describe(stage.points[index])}; "
                "the same command resumes"
            ) from None
        stage.keep(index, piece)
        report(index, caught)
        return index

    try:
        for index in stage.unfinished():
            submit(index)
        while running:
            pool.watch()
            try:
                future = done.get(timeout=0.2)
            except queue.Empty:
                continue
            if not stage.is_finished(index := take(future)):
                submit(index)
    except Exception:
        with suppress(Exception):  # keep what has already come back
            for future in list(running):
                if future.done() and not future.cancelled() and not future.exception():
                    take(future)
        raise
    finally:
        for future in running:
            future.cancel()
