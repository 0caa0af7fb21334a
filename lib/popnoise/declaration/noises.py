"""Environmental noises that a model can declare."""

from __future__ import annotations

from dataclasses import dataclass

from .formulas import Expression


@dataclass(frozen=True)
class OrnsteinUhlenbeck:
    r"""Gaussian noise of mean 0 and autocovariance :math:`\text{variance}\cdot e^{-|t|/\tau}`.

    ``variance`` and ``tau`` are numbers, or formulas in the model's parameters. It starts at 0.
    The process and its integral are sampled exactly every ``resolution * tau``, and in between the
    rates see the exact mean over that cell.
    """

    variance: Expression
    tau: Expression
    resolution: float = 0.01


@dataclass(frozen=True)
class Dichotomous:
    r"""Noise that switches between :math:`\pm\sqrt{\text{variance}}` at rate :math:`1/(2\tau)`.

    Its autocovariance is that of :class:`OrnsteinUhlenbeck`. It starts on either side with equal
    probability, and is simulated exactly.
    """

    variance: Expression
    tau: Expression
