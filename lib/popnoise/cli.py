"""The ``popnoise`` command."""

from __future__ import annotations

import argparse
import logging
import signal
import sys
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from typing import Any

from . import checks
from .experiments import EXPERIMENTS, run
from .results import VERSION
from .runner.experiment import SCALES

_USER_ERRORS = (
    ValueError,
    TypeError,
    OSError,
    ImportError,
    MemoryError,
    FloatingPointError,
    checks.SimulationError,
)


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="popnoise", description="Run the experiments of the popnoise book."
    )
    parser.add_argument("--version", action="version", version=f"popnoise {VERSION}")
    commands = parser.add_subparsers(dest="command", required=True)
    listing = commands.add_parser("list", help="show the experiments, or the parameters of one")
    listing.add_argument("name", nargs="?", metavar="NAME")
    running = commands.add_parser("run", help="run an experiment, or resume it")
    running.add_argument("name", metavar="NAME")
    running.add_argument("--scale", choices=SCALES, default="quick", help="default: quick")
    running.add_argument(
        "--set",
        action="append",
        default=[],
        metavar="KEY=VALUE",
        help="change a parameter; separate the items of a list with commas",
    )
    running.add_argument("--seed", type=int, default=0, help="default: 0")
    running.add_argument("--out", metavar="FILE", help="default: NAME-SCALE.nc")
    running.add_argument("--overwrite", action="store_true", help="replace an existing result")
    running.add_argument(
        "--scheduler", metavar="ADDRESS", help="a dask scheduler, as tcp://host:8786"
    )
    return parser


def _item(text: str) -> float | str:
    try:
        return float(text)
    except ValueError:
        return text.strip()


def _settings(pairs: Sequence[str]) -> dict[str, Any]:
    """``KEY=VALUE`` as numbers, words or lists of them. Nothing is evaluated."""
    settings = {}
    for pair in pairs:
        key, equals, text = pair.partition("=")
        if not equals:
            raise ValueError(f"--set needs KEY=VALUE, not {pair!r}")
        items = [
            _item(item) for item in text.strip().removeprefix("[").removesuffix("]").split(",")
        ]
        settings[key.strip()] = items if len(items) > 1 else items[0]
    return settings


def _duration(seconds: float) -> str:
    return f"{seconds:.0f} s" if seconds < 100 else f"{seconds / 60:.0f} min"


def _list(name: str | None) -> None:
    if name is None:
        print(f"{'experiment':22}{'quick':>6}{'paper':>8}  (estimated cost, on one core)")
        for e in EXPERIMENTS.values():
            print(f"{e.name:22}{_duration(e.cost[0]):>6}{_duration(e.cost[1]):>8}  {e.summary}")
        return
    experiment = EXPERIMENTS[checks.choice("experiment", name, EXPERIMENTS)]
    print(experiment.summary)
    for key, value in experiment.quick.items():
        paper = experiment.paper.get(key, value)
        print(f"  {key} = {value}" + (f"  (paper: {paper})" if paper != value else ""))


@contextmanager
def _client(address: str | None) -> Iterator[Any]:
    if address is None:
        yield None
        return
    try:
        from distributed import Client
    except ImportError:
        raise ValueError(
            "--scheduler needs dask: install popnoise with its [cluster] extra"
        ) from None
    logging.disable(logging.ERROR)  # Dask's tracebacks would bury the line that matters
    try:
        client = Client(address, timeout=10, set_as_default=False)
    except (OSError, ValueError) as error:
        raise OSError(f"cannot reach a dask scheduler at {address}: {error}") from None
    try:
        yield client
    finally:
        with suppress(Exception):  # a dead scheduler cannot be told
            client.close(timeout=2)


def _show_warning(message: Any, *where: Any, **more: Any) -> None:
    print(f"popnoise: warning: {message}", file=sys.stderr)


def main(arguments: Sequence[str] | None = None) -> int:
    options = _parser().parse_args(arguments)
    try:
        if options.command == "list":
            _list(options.name)
            return 0
        signal.signal(signal.SIGTERM, signal.default_int_handler)  # as a batch system stops a job
        experiment = EXPERIMENTS[checks.choice("experiment", options.name, EXPERIMENTS)]
        settings, out = _settings(options.set), options.out or f"{options.name}-{options.scale}.nc"
        experiment.parameters(options.scale, settings)  # refuse a typo before connecting
        with warnings.catch_warnings(), _client(options.scheduler) as executor:
            warnings.showwarning = _show_warning
            run(
                options.name,
                options.scale,
                parameters=settings,
                seed=options.seed,
                out=out,
                overwrite=options.overwrite,
                executor=executor,
            )
    except KeyboardInterrupt:
        print("popnoise: interrupted; the same command resumes", file=sys.stderr)
        return 130
    except _USER_ERRORS as error:
        print(f"popnoise: error: {error}", file=sys.stderr)
        return 1
    print(f"wrote {out}")
    return 0
