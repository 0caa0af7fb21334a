"""What surrounds a cluster: the other fields, at their steady state without the first."""

from __future__ import annotations

import contextlib
import dataclasses

import numpy as np
import sympy as sp

from ..engines.fields.splitting import source_of
from ..engines.fields.strang.run import Run
from ..theory import stability, steady
from .setup import Setup

_SETTLED, _MOST_STEPS = 1e-8, 2**20


def _relax(setup: Setup) -> np.ndarray:
    """The fields that the declared start leads to without the first, at t = 0 and without noise."""
    e, problem = setup.formulas, setup.problem
    frozen = dict.fromkeys(e.drivers, sp.S.Zero)
    fields = [f._replace(reaction=f.reaction.subs(frozen), variance=sp.S.Zero) for f in e.fields]
    fields[0] = fields[0]._replace(reaction=sp.S.Zero)
    calm = dataclasses.replace(e, fields=tuple(fields))
    run = Run(dataclasses.replace(problem, equations=calm, horizon=np.inf))
    _, *others = setup.model._start(None, setup.landscape).values()
    run.start([np.zeros(()), *others], np.zeros(4, np.uint64))
    before, steps = np.array(np.inf), 64
    while steps <= _MOST_STEPS:
        for _ in run.advance(steps, 0.0, None):
            pass
        with run.at(steps, 0.0, None) as now:
            state = now.fields.copy()
        if (_SETTLED * run.work.scales >= np.abs(state - before).T).all():
            return state
        before, steps = state, 2 * steps
    raise ValueError(f"spread needs a steady state without {e.planes[0]}, and none is reached")


def _uniform(setup: Setup, start: np.ndarray) -> np.ndarray:
    """The steady state that the other fields reach from ``start``, where all sites are alike."""
    e = setup.formulas
    reactions = tuple(field.reaction for field in e.fields[1:])
    derivatives = stability.jacobian(reactions, e.planes[1:])

    def at(formulas: tuple[sp.Expr, ...], rest: np.ndarray) -> np.ndarray:
        return setup.evaluate(formulas, [0.0, *rest]).reshape(len(formulas), -1)[:, 0]

    def drift(rest: np.ndarray) -> np.ndarray:
        return at(reactions, rest)

    state = steady.settle(
        drift, lambda y: at(derivatives, y).reshape(len(y), -1), start, start >= 0
    )
    if state.any():  # seeded clusters depend on the last digit, so keep that of a plain search
        with contextlib.suppress(ValueError):
            root = stability.find_root(drift, np.ones(len(state)))
            state = root if np.allclose(root, state, rtol=1e-9, atol=0) else state
    return state


def background(setup: Setup) -> tuple[np.ndarray, np.ndarray | None]:
    """The uniform state around a cluster; and the start of every site, if they do not all rest."""
    e = setup.formulas
    first, *others = e.fields
    state, surroundings, alone = np.zeros(len(e.fields)), None, {first.symbol: 0}
    _, *start = setup.model._start(None, setup.landscape).values()
    reactions = sp.Tuple(*(field.reaction for field in others)).subs(alone)
    if reactions.has(*e.maps, *e.drivers) or any(values.ndim for values in start):
        surroundings = _relax(setup)
    elif others:
        state[1:] = _uniform(setup, np.array(start))
        variances = sp.Tuple(*(field.variance for field in others)).subs(alone)
        noisy = state.any() and (
            variances.has(*e.drivers) or setup.evaluate(variances, state).any()
        )
        if noisy and setup.scheme == "strang":
            surroundings = np.multiply.outer(state, np.ones(setup.problem.shape))
    around = state if surroundings is None else surroundings
    empty = {name: 0 for name, values in zip(e.planes, around, strict=True) if not values.any()}
    source = source_of(first.symbol, first.reaction).subs(empty)
    if source.has(*e.drivers) or (setup.evaluate([source], around) > 0).any():
        raise ValueError(f"spread needs an absorbing state, in which {first.symbol} stays 0")
    return (state, None) if surroundings is None else (np.zeros(len(state)), surroundings)
