"""Say why a run has failed, and warn where its settings bias the answer."""

from __future__ import annotations

import math
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import TYPE_CHECKING

import numpy as np

from ..checks import SimulationError
from ..engines.fields.grid import Failure
from ..engines.fields.strang.equations import TRACE
from ..engines.fields.strang.heun import unshared_terms
from ..theory.stability import jacobian
from . import drift

if TYPE_CHECKING:
    from .setup import Setup

#: A first-order scheme warns when it gets a rate wrong by more than this share.
_LARGE_BIAS = 0.07
#: Advection warns when it adds more than this share to the declared diffusion.
_LARGE_SMEAR = 0.25
_intended = ContextVar("intended", default=False)


def round_down(value: float, digits: int = 1) -> float:
    """A step to name in a message, which must work as it is printed."""
    unit = 10.0 ** (math.floor(math.log10(value)) - digits + 1)
    return math.floor(value / unit * (1 + 1e-13)) * unit


def _findings(setup: Setup, failure: Failure) -> Iterator[tuple[np.ndarray, str]]:
    """Possible causes in order of precedence, each with a mask over (field, *shape)."""
    problem, fields = setup.problem, setup.formulas.fields
    densities, traces = failure.planes[: len(fields)], np.maximum(failure.planes, TRACE)
    reactions = [field.reaction for field in fields]
    blow_up = (
        f"{{u}} blew up past max_density = {problem.limit:g}. "
        + ("Lower dt if the equations are bounded; " if failure.cause == "step" else "")
        + "Raise max_density if such densities are meant"
    ).replace("; R", "; r")

    def at(formulas: list, planes: np.ndarray | list) -> np.ndarray:
        return setup.evaluate(formulas, planes, failure.time, failure.noises)

    if failure.cause == "blow-up":
        yield densities > problem.limit, blow_up
    if failure.cause in ("noise", "step"):
        variances = at([field.variance for field in fields], traces)
        invalid = ~np.isfinite(variances) | (variances < -1e-9 * np.abs(variances).max())
        advice = ". For noise with a ceiling, " + (
            "keep the start, the edges and the reaction from passing it"
            if failure.cause == "noise"
            else "use scheme='strang'"
        )
        yield invalid, "the noise of {u} is not a finite real number" + advice
    not_real = "the reaction of {u} is not a finite real number"
    yield ~np.isfinite(at(reactions, traces)), not_real
    negative = np.zeros(densities.shape, bool)
    for i, density in enumerate(densities):
        without = [*traces[:i], np.full_like(density, TRACE), *traces[i + 1 :]]
        negative[i] = at([reactions[i]], without)[0] < -1e10 * TRACE
        if failure.cause != "step":  # which fails before the field runs out
            alone = np.where(np.arange(len(traces)) == i, TRACE, 0.0)
            harvest = at([unshared_terms(setup.formulas, i)], alone)[0] < -1e10 * TRACE
            negative[i] &= ~harvest & (density <= 1e-6 * density.max() + 1e-7)
    advice = " For a constant harvest, use scheme='strang'." if failure.cause == "step" else ""
    yield (
        negative,
        "the reaction of {u} is negative at {u} = 0, which would make {u} negative."
        f"{advice} Let the loss vanish with {{u}}, as in 'h*{{u}}/({{u}} + 0.001)'",
    )
    if failure.cause == "step":
        yield np.ones(densities.shape, bool), blow_up
    yield ~np.isfinite(at(reactions, failure.planes)), not_real
    for factor in (1 + 1e-6, 1 - 1e-6):
        yield ~np.isfinite(at(reactions, traces * factor)), f"{not_real} just beyond this state"


def fail(setup: Setup, failure: Failure) -> None:
    names = setup.formulas.planes
    with np.errstate(all="ignore"):
        for mask, cause in _findings(setup, failure):
            if mask[failure.culprit].any():
                field, *site = failure.culprit or np.argwhere(mask)[0].tolist()
                values = zip(names, failure.planes[:, *site], strict=True)
                state = ", ".join(f"{name} = {value:.4g}" for name, value in values)
                raise SimulationError(
                    f"at t = {failure.time:.6g}, site {tuple(site)} ({state}): "
                    + cause.replace("{u}", names[field].name)
                )
    raise SimulationError(
        f"at t = {failure.time:.6g}: the reactions are too fast for dt = {setup.problem.dt:g}. "
        f"They can be followed with dt = {round_down(failure.step):g}, or slow them down"
    )


@contextmanager
def intended_bias() -> Iterator[None]:
    """No warnings about the scheme, for studies that are about the scheme."""
    token = _intended.set(True)
    try:
        yield
    finally:
        _intended.reset(token)


def warn_of_bias(setup: Setup, start: np.ndarray, states: np.ndarray) -> None:
    """Warn of the larger errors of a run from its mean densities: (field,) and (field, any)."""
    problem, names = setup.problem, list(setup.model._reactions)
    smear = np.abs(problem.velocity[:, : len(problem.shape)]).max(1) * problem.dx / 2
    for name, added, declared in zip(names, smear, problem.diffusion, strict=True):
        if added > _LARGE_SMEAR * declared and not _intended.get():
            finer = round_down(problem.dx * _LARGE_SMEAR * declared / added) if declared else 0
            warnings.warn(
                f"advection at dx = {problem.dx:g} adds {added:.3g} to the diffusion of {name}, "
                f"which is {declared:g}: use "
                + (f"dx = {finer:g} or less" if finer else "a finer dx"),
                stacklevel=3,
            )
    if setup.scheme == "strang" and not problem.chosen_dt and drift.own_rates(setup):
        means = np.column_stack([start, states])
        needed = drift.needed_step(setup, means, np.linspace(0, setup.times[-1], 64))
        if problem.dt > 2 * needed:
            warnings.warn(
                f"the noise has grown too fast for dt = {problem.dt:g}, which suited the start: "
                f"use dt = {round_down(needed):g}",
                stacklevel=3,
            )
    if setup.scheme == "strang" or _intended.get() or setup.model._is_published(problem):
        return
    noisy = [name in setup.model._noise for name in names]
    rate = max(problem.outflow[noisy].max(initial=0), _reaction_rate(setup, states))
    if (first := _reaction_rate(setup, start[:, None])) * problem.dt > 1:
        rate = max(rate, first)  # a fast start is soon forgotten, unless a step overshoots
    z = rate * problem.dt
    if z and (bias := 1 + math.expm1(-z) / z) > _LARGE_BIAS:
        warnings.warn(
            f"scheme {setup.scheme!r} is of first order, and at dt = {problem.dt:g} it gets rates "
            f"wrong by about {bias:.0%}: use scheme='strang', or dt = {round_down(0.1 / rate):g}",
            stacklevel=3,
        )


def _reaction_rate(setup: Setup, states: np.ndarray) -> float:
    """The largest eigenvalue of the reactions' Jacobian in any of the uniform states."""
    e, count = setup.formulas, setup.problem.fields
    weights = setup.convolve.weights if setup.convolve else []
    averages = [w * states[a.field] for a, w in zip(e.averages, weights, strict=True)]
    derivatives = jacobian(tuple(field.reaction for field in e.fields), e.planes[:count])
    matrices = setup.evaluate(derivatives, [*states, *averages]).T.reshape(-1, count, count)
    matrices = matrices[np.isfinite(matrices).all((1, 2))]
    return float(np.abs(np.linalg.eigvals(matrices)).max(initial=0))
