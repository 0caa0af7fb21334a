"""The exact square-root step, for use in one's own integrator."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

from . import checks
from .checks import Seed, SimulationError
from .engines.fields import sqrt_step
from .engines.simd import streams

_BATCH = 4096


def sqrt_noise_step(
    x: ArrayLike,
    alpha: ArrayLike = 0.0,
    beta: ArrayLike = 0.0,
    sigma: ArrayLike = 1.0,
    dt: float = 0.1,
    seed: Seed = None,
) -> np.ndarray:
    r"""An exact sample of :math:`dx = (\alpha + \beta x)\,dt + \sigma\sqrt{x}\,dW` after ``dt``.

    The arrays broadcast against each other, and every element is sampled independently. The law is
    a scaled noncentral chi-squared; with ``alpha = 0`` it has an atom at 0.

    >>> sqrt_noise_step([0.0, 1.0], alpha=0, beta=np.log(2), sigma=0, dt=1).round(12)
    array([0., 2.])
    """
    dt = checks.number("dt", dt)
    rows = [
        checks.array("x", x),
        checks.array("alpha", alpha),
        checks.array("beta", beta, signed=True),
    ]
    rows.append(checks.array("sigma", sigma) ** 2)
    try:
        rows = list(np.broadcast_arrays(*rows))
    except ValueError:
        raise ValueError(
            "x, alpha, beta and sigma must have shapes that broadcast together"
        ) from None
    generator = streams.lane_states(streams.seed_key(checks.seed(seed)), 1, sqrt_step.BLOCK)[0]
    queue, result = sqrt_step.new_queue(1, _BATCH)[0], np.empty(rows[0].shape)
    for start in range(0, result.size, _BATCH):
        size = min(_BATCH, result.size - start)
        queue[: len(rows), :size] = [row.flat[start : start + size] for row in rows]
        queue[sqrt_step.DAMPING] = 0
        sqrt_step.sample_exact(queue, size, dt, generator)
        result.flat[start : start + size] = queue[sqrt_step.RESULT, :size]
    if not np.isfinite(result).all():
        raise SimulationError("the step overflowed: beta * dt or x is too large")
    return result
