"""Find where a lattice model passes from extinction to survival."""

from __future__ import annotations

import dataclasses
import inspect
import math
import os
import warnings
from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from .. import checks
from ..analysis import scaling
from ..analysis.scaling import Estimate, fit_exponent, log_times, side_of_critical
from ..checks import SimulationError
from .fingerprint import fingerprints
from .job import Job, conduct, grid_points
from .pieces import join

_SPAN = 30  # the bend is measured over this last factor in time
_ROUNDS = 12  # of narrowing, each by a factor of up to 4
_TRIALS = 2  # runs at each value while narrowing
_MOVES = 4  # of the last five values, if the transition is not among them


def _decay(
    model: Any, parameter: str, options: dict[str, Any], /, *, seed: int, control: float, run: int
) -> xr.DataArray:
    """The mean density of the model's first field, in one run."""
    result = model.replace(**{parameter: control}).simulate(**options, seed=seed)
    first = next(name for name in result.data_vars if name.startswith("mean_"))
    return xr.DataArray(result[first].values[0], {"time": options["times"]}, name="density")


@dataclasses.dataclass
class _Search:
    job: Job
    task: Any
    parameter: str
    bracket: tuple[float, float]
    window: tuple[float, float]

    def curves(self, controls: Sequence[float], runs: int, share: float) -> xr.DataArray:
        axes: dict[str, list[Any]] = {
            "control": [float(value) for value in controls],
            "run": list(range(runs)),
        }
        parts = self.job.pieces(self.task, grid_points(axes), share=share)
        return join(parts, axes).density.rename(run="replicate")

    def sides(self, controls: Sequence[float]) -> list[int]:
        late = self.curves(controls, _TRIALS, 0.05).sel(time=slice(*self.window))
        return [side_of_critical(late.time.values, mean) for mean in late.mean("replicate").values]

    def narrow(self) -> tuple[float, float]:
        """The nearest values at which the population clearly dies, and clearly lives."""
        low, high = self.sides(self.bracket)
        if low == high:
            verb = {-1: "dies out", 0: "decays almost as a power law", 1: "survives"}[low]
            raise SimulationError(
                f"the population {verb} at both ends of bracket = {self.bracket} by end = "
                f"{self.window[1]:g}: widen the bracket, or change end to suit the model's rates"
            )
        dead, alive = self.bracket if low < high else self.bracket[::-1]
        for _ in range(_ROUNDS):
            values = np.linspace(dead, alive, 5).tolist()
            sides = [-1, *self.sides(values[1:-1]), 1]
            first_alive = sides.index(1)
            last_dead = max(i for i in range(first_alive) if sides[i] == -1)
            if first_alive - last_dead == 4:
                return dead, alive
            dead, alive = values[last_dead], values[first_alive]
        raise SimulationError(
            f"the decay is no power law near {self.parameter} = {dead:.4g}, where the population "
            f"begins to survive until end = {self.window[1]:g}. Either the transition is "
            "discontinuous, or it needs a larger shape or a later end"
        )

    def around(self, centre: float, reach: float) -> list[float]:
        """Five values, which stay inside the bracket: the model may not exist outside."""
        low, high = self.bracket
        values = np.linspace(-reach, reach, 5) + np.clip(centre, low + reach, high - reach)
        return list(np.clip(values, low, high))

    def locate(self, curves: xr.DataArray, earlier: float = 1.0) -> float:
        window = (self.window[0] / earlier, self.window[1] / earlier)
        mean = curves.mean("replicate").values
        return scaling.straightest(curves.control.values, curves.time.values, mean, window, True)

    def estimate(self, curves: xr.DataArray) -> Estimate:
        found = scaling.critical_point(
            curves.control, curves.time, curves, self.window, curved=True
        )
        # A bias that fades at least as 1 / end lies between 0 and what doubling the end has
        # changed. Like the window's own error, it counts as half of that range.
        drift = abs(found.value - self.locate(curves, earlier=2)) / 2
        return dataclasses.replace(found, window=float(np.fmax(drift, found.window)))

    def run(self, replicates: int) -> xr.DataArray:
        """The curves at five values that have the critical point among them."""
        dead, alive = self.narrow()
        centre, reach = (dead + alive) / 2, abs(alive - dead) / 4
        found = self.locate(self.curves(self.around(centre, 1.5 * reach), 2 * _TRIALS, 0.2))
        for _ in range(_MOVES):
            if not math.isnan(found):
                centre = float(np.clip(found, centre - 2 * reach, centre + 2 * reach))
            curves = self.curves(self.around(centre, reach), replicates, 0.5)
            found = self.locate(curves)
            if curves.control[0] <= found <= curves.control[-1]:
                return curves
        raise SimulationError(
            f"the bend of the decay does not change sign near {self.parameter} = {centre:.4g}: "
            "use a larger shape, more replicates or a wider bracket. A discontinuous transition "
            "has no critical point"
        )


def _doubts(curves: xr.DataArray, found: Estimate, theta: Estimate) -> list[str]:
    """Reasons why the error may not cover the critical point."""
    doubts = []
    nearest = curves.sel(control=found.value, method="nearest")
    if extinct := int((nearest[:, -1] == 0).sum()):
        doubts.append(
            f"{extinct} of {len(nearest)} runs at the critical point died out, which moves it "
            "towards survival: use a larger shape or an earlier end"
        )
    if not theta.value > max(0.05, 2 * theta.statistical):
        doubts.append(
            f"the density shows no clear decay at the point found (theta = {theta}): use a later "
            "end or a larger shape. The transition may be discontinuous"
        )
    return doubts


def find_transition(
    model: Any,
    parameter: str,
    bracket: Sequence[float],
    *,
    shape: int | Sequence[int] = (128, 128),
    end: float = 1000.0,
    replicates: int = 8,
    seed: checks.Seed = 0,
    out: str | os.PathLike[str] | None = None,
    overwrite: bool = False,
    executor: Any = None,
    progress: bool = True,
    **options: Any,
) -> xr.Dataset:
    """Find the critical value of a parameter, between extinction and survival on a lattice.

    At a continuous transition the density of the first field decays from a full lattice as a power
    of time. The search narrows the bracket, and then interpolates the bend of the log-log curves
    to 0, as :func:`~popnoise.analysis.critical_point` does. It assumes no exponent.

    Parameters
    ----------
    model
        A :class:`Lattice`, or a well-mixed model in space.
    bracket
        Two values of ``parameter``: the population dies out at one of them and lives at the other.
    end
        The length of a run. The fit uses times from ``end / 30``, by which the start should be
        forgotten. A later end gives a smaller error, and needs a larger ``shape``.
    replicates
        Runs at each of the last five values. Some 60 more runs lead up to them.
    seed, out, overwrite, executor, progress
        As for :func:`sweep`.
    options
        Passed to ``model.simulate``, such as ``dt`` or ``initial``.

    Returns
    -------
    xarray.Dataset
        The ``critical`` value and its ``error``; the decay exponent ``theta`` and ``theta_error``;
        and the last ``density`` curves over (control, replicate, time). An error is one standard
        deviation, from the replicates and from halving the fit's times. It leaves out that of ``dt``.
    """
    accepted = inspect.signature(model.simulate).parameters if hasattr(model, "simulate") else {}
    if "shape" not in accepted:
        raise TypeError(f"model must be a Lattice or a model in space, not {model!r}")
    for name in options:
        checks.choice("option", name, [k for k in accepted if k not in ("shape", "times", "keep")])
    checks.choice("parameter", parameter, model.parameters)
    ends = np.unique(checks.array("bracket", bracket, signed=True)).tolist()
    if np.shape(bracket) != (2,) or len(ends) != 2:
        raise ValueError(f"bracket must be two different values of {parameter}, not {bracket!r}")
    for value in ends:
        model.replace(**{parameter: value})
    end = checks.number("end", end, positive=True)
    replicates = checks.count("replicates", replicates, 2)
    unit = 10.0 ** min(0, math.floor(math.log10(end / 100)))  # round times are whole steps
    times = unit * log_times(end / unit)
    window = (times[-1] / _SPAN, times[-1])
    setup = (
        options
        | {"shape": shape, "times": times}
        | ({"keep": "none"} if "keep" in accepted else {})
    )
    task = partial(_decay, model, parameter, setup)

    def compute(job: Job) -> xr.Dataset:
        search = _Search(job, task, parameter, (ends[0], ends[1]), window)
        curves = search.run(replicates)
        found = search.estimate(curves)
        last_decade = (window[1] / 10, window[1])
        slope = fit_exponent(times, curves, last_decade, controls=curves.control, critical=found)
        theta = dataclasses.replace(slope, value=-slope.value)
        for doubt in _doubts(curves, found, theta):
            warnings.warn(doubt, stacklevel=4)
        estimates = {"critical": found.value, "error": found.error}
        return xr.Dataset(
            estimates | {"theta": theta.value, "theta_error": theta.error, "density": curves}
        )

    fixed = {name: value for name, value in model.parameters.items() if name != parameter}
    settings = {
        "control": parameter,
        "bracket": ends,
        "shape": np.ravel(shape).tolist(),
        "end": end,
    }
    settings |= {k: v for k, v in options.items() if isinstance(v, int | float | str)}
    declared = fingerprints({"declaration": (model, sorted(options.items()))})
    return conduct(
        compute,
        "transition",
        fixed,
        settings | {"model": type(model).__name__},
        seed=checks.seed(seed),
        out=out,
        overwrite=overwrite,
        executor=executor,
        progress=progress,
        identity=settings | {"replicates": replicates, "parameters": fixed} | declared,
    )
