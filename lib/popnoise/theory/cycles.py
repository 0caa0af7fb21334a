"""Limit cycles: the orbit, its Floquet multipliers and the diffusion of its phase."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import scipy

Field = Callable[[np.ndarray], np.ndarray]
_ACCURATE: Any = dict(method="DOP853", rtol=1e-11, atol=1e-13)


class Cycle(NamedTuple):
    times: np.ndarray  # one period, from the maximum of the first variable
    orbit: np.ndarray  # (variable, time)
    multipliers: np.ndarray  # by decreasing modulus
    response: np.ndarray  # (variable, time): the time gained per unit of displacement
    phase_variance: float  # growth of the variance of the time lag, per unit time


def _settle(drift: Field, start: np.ndarray, transient: float) -> tuple[np.ndarray, float]:
    """A point near the cycle's highest maximum, and roughly its period."""

    def peak(_: float, y: np.ndarray) -> float:
        return drift(y)[0]

    peak.direction = -1  # type: ignore[attr-defined]
    path = scipy.integrate.solve_ivp(
        lambda _, y: drift(y), (0, transient), start, "LSODA", events=peak, rtol=1e-9, atol=1e-12
    )
    times, states = path.t_events[0], path.y_events[0]
    if len(times) >= 3:
        swing = np.ptp(path.y[:, path.t >= times[-3]], axis=1)
        close = (np.abs(states[:-1] - states[-1]) <= 0.02 * swing).all(axis=1).nonzero()[0]
        if close.size and swing[0] > 1e-5 * abs(states[-1, 0]):
            return states[close[-1] + np.argmax(states[close[-1] :, 0])], times[-1] - times[
                close[-1]
            ]
    raise ValueError(f"the mean field has not settled on a cycle after transient = {transient:g}")


def limit_cycle(
    drift: Field, jacobian: Field, noise: Field, start: np.ndarray, transient: float, points: int
) -> Cycle:
    """Relax onto a cycle, close it by Newton's method, and solve the adjoint equation along it."""
    n = len(start)

    def variational(_: float, y: np.ndarray) -> np.ndarray:
        return np.append(drift(y[:n]), jacobian(y[:n]) @ y[n:].reshape(n, n))

    point, period = _settle(drift, start, transient)
    for _ in range(12):
        path = scipy.integrate.solve_ivp(
            variational, (0, period), np.append(point, np.eye(n)), dense_output=True, **_ACCURATE
        )
        end, monodromy = path.y[:n, -1], path.y[n:, -1].reshape(n, n)
        swing = np.ptp(path.y[:n], axis=1).max()
        if np.abs(end - point).max() < 1e-8 * swing and swing > 1e-5 * np.abs(point).max():
            break
        matrix = np.block([[monodromy - np.eye(n), drift(end)[:, None]], [jacobian(point)[0], 0]])
        change = np.linalg.lstsq(matrix, -np.append(end - point, drift(point)[0]))[0]
        point, period = point + change[:n], period + change[n]
    else:
        raise ValueError("the orbit does not close: the mean field has no limit cycle here")
    multipliers, left = np.linalg.eig(monodromy.T)
    gradient = left[:, np.argmin(np.abs(multipliers - 1))].real
    gradient /= gradient @ drift(point)

    def adjoint(t: float, z: np.ndarray) -> np.ndarray:  # stable when run backwards
        y = path.sol(t)[:n]
        return np.append(-jacobian(y).T @ z[:n], -z[:n] @ noise(y) @ z[:n])

    times = np.linspace(0, period, points)
    back = scipy.integrate.solve_ivp(
        adjoint, (period, 0), np.append(gradient, 0), t_eval=times[::-1], **_ACCURATE
    )
    ordered = multipliers[np.argsort(-np.abs(multipliers))]
    return Cycle(times, path.sol(times)[:n], ordered, back.y[:n, ::-1], back.y[n, -1] / period)
