"""A stage is one function and its points. Each point is a task, which may have several legs."""

from __future__ import annotations

import json
import pickle
import time
import traceback
import warnings
from collections.abc import Callable, Sequence
from contextvars import ContextVar
from typing import Any

import numpy as np

from ..engines import workers
from . import pieces
from .checkpoint import Checkpoint
from .pieces import Piece

Task = Callable[..., Any]
#: A warning from another process: its text, category, file and line.
Caught = tuple[str, type[Warning], str, int]
_caught: ContextVar[list[Caught] | None] = ContextVar("caught", default=None)


def describe(arguments: dict[str, Any]) -> str:
    """A point, as far as it can be said in a line."""
    return ", ".join(
        f"{name} = {value!r}"
        for name, value in arguments.items()
        if isinstance(value, int | float | str)
    )


def _naming(error: Exception, where: str) -> Exception:
    """The error with its point in the message, as the nearest kind that can say so and be sent."""
    message = f"{str(error) or type(error).__name__} (at {where})"
    for kind in type(error).__mro__:
        try:
            named = kind(message if kind is type(error) else f"{type(error).__name__}: {message}")
            if "(at " in str(pickle.loads(pickle.dumps(named))):
                return named  # type: ignore[no-any-return]
        except Exception:
            continue
    raise error


def execute(function: Task, arguments: dict[str, Any]) -> Piece:
    """Make one call. If it fails, the error names the point."""
    start = time.perf_counter()
    try:
        with workers.quiet():
            piece = pieces.pack(function(**arguments))
    except Exception as error:
        raise _naming(error, describe(arguments)) from error
    return piece._replace(seconds=time.perf_counter() - start)


class _Catcher:
    """Stands in for ``warnings.showwarning``. Unlike ``catch_warnings``, it is safe in threads."""

    def __init__(self) -> None:
        self.show = warnings.showwarning

    def __call__(
        self,
        message: Any,
        category: Any,
        filename: str,
        lineno: int,
        file: Any = None,
        line: Any = None,
    ) -> None:
        if (caught := _caught.get()) is None:
            self.show(message, category, filename, lineno, file, line)
        else:  # a category of the user's own may not exist where the warning is going
            known = (kind for kind in category.__mro__ if kind.__module__ == "builtins")
            caught.append((str(message), next(known), filename, lineno))


def execute_elsewhere(function: Task, arguments: dict[str, Any]) -> tuple[Piece, list[Caught]]:
    """:func:`execute` in another process, whose warnings and traceback the user would not see."""
    if not isinstance(warnings.showwarning, _Catcher):
        warnings.showwarning = _Catcher()
        warnings.filterwarnings("always", append=True)  # a worker outlives the run that it warned
    caught: list[Caught] = []
    try:
        with workers.setting(_caught, caught):
            return execute(function, arguments), list(dict.fromkeys(caught))
    except Exception as error:
        error.add_note("In a worker:\n" + "".join(traceback.format_exception(error.__cause__)))
        # Dask makes exceptions pickle their causes, and a user's own may not unpickle.
        error.__cause__ = error.__context__ = None
        raise


class Stage:
    """Each task gets a seed from its position alone, so it does not matter where or when it runs."""

    def __init__(
        self,
        function: Task,
        points: Sequence[dict[str, Any]],
        legs: int,
        seed: int,
        number: int,
        checkpoint: Checkpoint | None,
    ) -> None:
        self.function, self.points, self.legs = function, points, legs
        self._seed, self._number, self._checkpoint = seed, number, checkpoint
        #: Seconds that the latest call in this process took.
        self.last_call = float("inf")
        #: The result of each task's last finished leg.
        self.latest: list[Any] = [
            checkpoint.get(*self._entry(index)) if checkpoint else None
            for index in range(len(points))
        ]

    def _entry(self, index: int) -> tuple[str, str]:
        label = json.dumps(self.points[index], default=repr, sort_keys=True)
        return f"{self._number:03d}-{index:05d}", label

    def legs_done(self, index: int) -> int:
        return 0 if self.latest[index] is None else int(self.latest[index].legs)

    def is_finished(self, index: int) -> bool:
        return self.legs_done(index) >= max(self.legs, 1)

    def unfinished(self) -> list[int]:
        return [index for index in range(len(self.points)) if not self.is_finished(index)]

    def arguments(self, index: int) -> dict[str, Any]:
        """Those of a task's next call."""
        leg = self.legs_done(index)
        position = np.random.SeedSequence(self._seed, spawn_key=(self._number, index, leg))
        arguments = self.points[index] | {
            "seed": int(position.generate_state(1, np.uint64)[0] >> 1)
        }
        if self.legs:
            arguments |= {"leg": leg, "previous": self.latest[index].dataset() if leg else None}
        return arguments

    def keep(self, index: int, piece: Piece) -> None:
        """Take the result of a task's next call, and checkpoint it."""
        self.last_call = piece.seconds
        if leg := self.legs_done(index):
            piece = piece._replace(legs=leg + 1, seconds=self.latest[index].seconds + piece.seconds)
        if self._checkpoint:
            self._checkpoint.put(*self._entry(index), piece)
        self.latest[index] = piece


#: Called in the user's process after each call, with the task's index and its warnings.
Report = Callable[[int, Sequence[Caught]], None]
