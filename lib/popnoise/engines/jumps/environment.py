"""Environmental noise, as the rates feel it: constant over cells of time.

An Ornstein-Uhlenbeck process and its integral are advanced exactly on a grid (Gillespie, Phys.
Rev. E 54, 2084 (1996)). The integral is interpolated linearly, so within a cell the rates see the
cell's exact mean. For dichotomous noise the cells are the exact times between switches.

Each noise has a random stream of its own: one seed gives one environment, whatever the method.
"""

from __future__ import annotations

from functools import partial, reduce

import sympy as sp

from ..simd.lanes import Lanes, minimum, when, where
from ..simd.streams import Stream
from .step import Step
from .system import Noise

_GROUPS = ("noise", "acting", "noise_end", "noise_until", "noise_spare", "noise_stream")


def ou_coefficients(h: sp.Expr) -> tuple[sp.Expr, ...]:
    """For unit variance and a cell of ``h`` correlation times, ``(theta, s, a, b, c)`` in

        end = theta * start + s * N1,    cell mean = a * start + b * N1 + c * N2.

    The covariance of the end and the integral is ``tau * (1 - theta)**2``.
    """
    theta = sp.exp(-h)
    s = sp.sqrt(1 - theta**2)
    b = (1 - theta) ** 2 / (h * s)
    variance = 2 * (h - 2 * (1 - theta) + (1 - theta**2) / 2) / h**2
    return theta, s, (1 - theta) / h, b, sp.sqrt(variance - b**2)


def next_change(step: Step) -> Lanes:
    """When the first of the noises, or the schedule, enters a new cell."""
    return reduce(minimum, step["noise_until"] + step["cell"][1:2], step.t.like(float("inf")))


def _draw(noise: Noise, wanted: Lanes, spare: list[Lanes], words: list[Lanes]) -> list[Lanes]:
    """The two numbers for a noise's next cell, in the lanes that lack them; then its stream."""
    stream = Stream([word.recast() for word in words])
    pair = stream.normals() if noise.kind == "ou" else (stream.uniform(), stream.exponential())
    fresh = [*pair, *(word.recast() for word in stream.state)]
    return [where(wanted, new, old) for new, old in zip(fresh, [*spare, *words], strict=True)]


def renew(step: Step, now: Lanes) -> list[Lanes]:
    """The rows of the noises, with a new cell in each lane whose cell has ended by ``now``.

    Lanes enter cells at different steps. When one needs random numbers, all that have used theirs
    draw too and keep them spare, so that most renewals draw nothing. A first spare of 0 is none.
    """
    shown, acting, end, until, spares, words = (step[group] for group in _GROUPS)
    for i, noise in enumerate(step.system.noises):
        due, two, four = now >= until[i], slice(2 * i, 2 * i + 2), slice(4 * i, 4 * i + 4)
        empty = spares[2 * i].equals(0.0)
        refill = partial(_draw, noise, empty, spares[two], words[four])
        first, second, *words[four] = when((due & empty).any(), refill, spares[two] + words[four])
        spares[two] = where(due, 0.0, first), second
        sigma, tau = step.evaluate([sp.sqrt(noise.variance), noise.tau])
        if noise.kind == "ou":
            # Forty digits: the variance of the cell mean is a difference of nearly equal terms.
            theta, s, a, b, c = (float(e) for e in ou_coefficients(sp.Float(noise.resolution, 40)))
            mean = a * end[i] + sigma * (b * first + c * second)
            cell, length = (
                (end[i], mean, theta * end[i] + sigma * s * first),
                tau * noise.resolution,
            )
        else:  # it switches at rate 1 / (2 tau), and picks a side at random at first
            side = where(end[i].equals(0.0), where(first < 0.5, sigma, -sigma), end[i])
            value = where(until[i] > 0.0, -end[i], side)
            cell, length = (value, value, value), 2.0 * tau * second
        for rows, new in zip((shown, acting, end, until), (*cell, until[i] + length), strict=True):
            rows[i] = where(due, new, rows[i])
    return [*shown, *acting, *end, *until, *spares, *words]


def advance(step: Step, now: Lanes) -> None:
    """Move the noises to ``now``, which must not be later than :func:`next_change`."""
    if step.system.noises:
        unchanged = [row for group in _GROUPS for row in step[group]]
        due = (now >= reduce(minimum, step["noise_until"])) & step.active
        rows = iter(when(due.any(), lambda: renew(step, now), unchanged))
        for group in _GROUPS:
            step[group] = [next(rows) for _ in step[group]]
