"""Exact answers for a well-mixed model, from its master equation."""

from __future__ import annotations

import numpy as np
import sympy as sp

from .. import checks
from ..declaration import TIME
from ..theory import first_passage
from .declaration import Declaration, State


class MasterEquation(Declaration):
    """The part of :class:`WellMixed` that follows from the law of the counts."""

    def mean_extinction_time(self, max_count: int, *, initial: State = None) -> float:
        """Mean time to extinction, from the backward equation rather than by simulation.

        The model must have one count, which changes by 1 and cannot grow past ``max_count``, at most
        one noise, and no flows. Raises ``FloatingPointError`` rather than return an imprecise value.
        """
        s, top = self._system, checks.count("max_count", max_count, 1)
        steps = np.ravel(s.changes)
        if (
            len(self.variables) > 1
            or len(s.noises) > 1
            or (abs(steps) != 1).any()
            or sp.Tuple(*s.rates).has(TIME)
        ):
            raise ValueError(
                "the backward equation needs one count, jumps of 1, no flows or t, and at most one noise"
            )
        start, *noise = self._state("initial", initial)
        if any(noise) or round(start) > top:
            raise ValueError(
                "initial must have a count of at most max_count, and leave the noise alone"
            )
        totals = [
            sp.Add(*(r for r, step in zip(s.rates, steps, strict=True) if step == d))
            for d in (1, -1)
        ]
        rates = self._function((*self._symbols, sp.Symbol("no noise"))[:2], totals)
        variance, tau = self._noise_values()[0] if s.noises else (0.0, 1.0)
        gaussian = any(noise.kind == "ou" for noise in s.noises)
        return first_passage.mean_extinction_time(
            rates, top, round(start), variance**0.5, tau, gaussian
        )
