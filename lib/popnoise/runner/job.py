"""A job hands a computation's tasks to the local cores or an executor, and remembers their results.

A computation is an ordinary function that calls :meth:`Job.map` one or more
times. To resume, it runs again from the top and finished tasks come from the checkpoint.
"""

from __future__ import annotations

import itertools
import os
import threading
import warnings
from collections.abc import Callable, Mapping, Sequence
from contextlib import ExitStack
from functools import cache
from importlib.metadata import version
from pathlib import Path
from typing import Any

import xarray as xr

from .. import results
from ..engines import workers
from . import checkpoint, cluster, local
from .checkpoint import Checkpoint
from .pieces import Piece
from .stage import Caught, Stage, Task

__all__ = ["Job", "Task", "conduct", "grid_points"]


def grid_points(axes: Mapping[str, Sequence[Any]]) -> list[dict[str, Any]]:
    """Each combination of the values of ``axes``. The last axis runs fastest."""
    return [dict(zip(axes, row, strict=True)) for row in itertools.product(*axes.values())]


class Job:
    def __init__(self, seed: int, checkpoint: Checkpoint | None, executor: Any, bar: Any) -> None:
        self._seed, self._checkpoint, self._executor, self._bar = seed, checkpoint, executor, bar
        self._stages = 0
        self._warned: dict[Any, Any] = {}
        #: Time spent in tasks, including those of earlier attempts.
        self.seconds = 0.0

    def map(
        self, function: Task, points: Sequence[dict[str, Any]], *, share: float, legs: int = 0
    ) -> list[xr.Dataset]:
        """``function(seed=..., **point)`` for each point. ``share`` is this stage's part of the work.

        With ``legs``, a task is a chain of that many calls, with a checkpoint after each. They also
        receive ``leg`` and ``previous``, the last call's result (``None`` at first).
        """
        return [piece.dataset() for piece in self.pieces(function, points, share=share, legs=legs)]

    def pieces(
        self,
        function: Task,
        points: Sequence[dict[str, Any]],
        *,
        share: float,
        legs: int = 0,
        check: Callable[[Piece], None] | None = None,
    ) -> list[Piece]:
        """As :meth:`map`, in plain arrays. ``check`` sees the first result, and may refuse it."""
        self._stages += 1
        stage = Stage(function, points, legs, self._seed, self._stages, self._checkpoint)
        unit = share / (max(legs, 1) * max(len(points), 1))
        checks, lock = [check] if check else [], threading.Lock()

        def report(index: int, caught: Sequence[Caught]) -> None:
            with lock:
                for warning in caught:
                    warnings.warn_explicit(*warning, registry=self._warned)
                if checks:
                    checks.pop()(stage.latest[index])
                self._bar.update(max(0.0, min(unit, 1 - self._bar.n)))

        self._skip(unit * sum(map(stage.legs_done, range(len(points)))))
        if stage.unfinished() and self._executor is None:
            local.run(stage, report)
        elif stage.unfinished():
            cluster.run(stage, report, self._executor)
        self.seconds += sum(piece.seconds for piece in stage.latest)
        return stage.latest

    def _skip(self, amount: float) -> None:
        """Count resumed work as done, without letting it flatter the estimate of the time left."""
        if amount and not self._bar.disable:
            self._bar.n = self._bar.last_print_n = min(1.0, self._bar.n + amount)
            self._bar.initial = min(self._bar.n, self._bar.initial + amount)


@cache
def _versions() -> str:
    return ", ".join(f"{name} {version(name)}" for name in ("numpy", "scipy", "numba", "sympy"))


def conduct(
    compute: Callable[[Job], xr.Dataset],
    name: str,
    parameters: Mapping[str, Any],
    settings: Mapping[str, Any],
    *,
    seed: int,
    out: str | os.PathLike[str] | None,
    overwrite: bool,
    executor: Any,
    progress: bool,
    identity: Mapping[str, Any],
    code: Callable[[], dict[str, str]] = dict,
    check_code: bool = True,
) -> xr.Dataset:
    """Run a computation with its checkpoint and progress bar, and save the result.

    The result records ``parameters`` and ``settings``, over any attributes of its own. A checkpoint
    must agree in the seed, in ``identity``, and in the fingerprints that ``code`` returns.
    """
    cluster.check(executor)
    if not isinstance(out, str | os.PathLike | None):
        raise TypeError(f"out must be the name of a file, not {out!r}")
    with ExitStack() as stack:
        saved = None
        if out is not None:
            path = Path(out).expanduser().absolute()  # a task may change the directory
            folder = stack.enter_context(checkpoint.folder_for(Path(out).expanduser(), overwrite))
            saved = Checkpoint(folder, {**identity, "seed": seed}, code(), check_code)
            saved.check()
        job = Job(
            seed, saved, executor, stack.enter_context(workers.progress_bar(1.0, name, progress))
        )
        result = compute(job)
        record = {**settings, "run_time": job.seconds, "versions": _versions()}
        result = result.assign_attrs(results.provenance(parameters, seed, **record))
        if out is not None:
            result.attrs["format_version"] = results.FORMAT_VERSION
            with checkpoint.resumable():
                results.save(result, path)
    return result
