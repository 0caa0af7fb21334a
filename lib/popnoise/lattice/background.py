"""What surrounds a cluster: the other fields, at their steady state without the first."""

from __future__ import annotations

import contextlib
import dataclasses
from functools import lru_cache

import numpy as np
import sympy as sp

from ..declaration import Model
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


@lru_cache(maxsize=64)  # a search calls spread again and again, and settling can take a second
def _uniform(
    reactions: tuple[sp.Expr, ...],
    names: tuple[sp.Symbol, ...],
    start: tuple[float, ...],
    parameters: tuple[tuple[str, float], ...],
) -> np.ndarray:
    """The steady state that uniform fields reach from ``start``."""
    model = Model()
    model._set(_values=dict(parameters))
    react, slopes = (
        model._function(names, formulas, lenient=True)
        for formulas in (reactions, stability.jacobian(reactions, names))
    )
    size = len(start)
    state = steady.settle(
        lambda y: react(*y),
        lambda y: slopes(*y).reshape(size, size),
        np.array(start),
        np.ones(size, bool),
    )
    if state.any():  # seeded clusters depend on the last digit, so keep that of a plain search
        with contextlib.suppress(ValueError):
            root = stability.find_root(lambda y: react(*y), np.ones(size))
            state = root if np.allclose(root, state, rtol=1e-9, atol=0) else state
    return state


def background(setup: Setup) -> tuple[np.ndarray, np.ndarray | None]:
    """The uniform state around a cluster; and the start of every site, if they do not all rest."""
    e = setup.formulas
    first, *others = e.fields
    state, surroundings, alone = np.zeros(len(e.fields)), None, {first.symbol: 0}
    _, *start = setup.model._start(None, setup.landscape).values()
    reactions = sp.Tuple(*(source_of(first.symbol, field.reaction) for field in others))
    if reactions.has(*e.maps, *e.drivers) or any(values.ndim for values in start):
        surroundings = _relax(setup)
    elif others:
        used = tuple(
            (k, v) for k, v in setup.model.parameters.items() if reactions.has(sp.Symbol(k))
        )
        state[1:] = _uniform(tuple(reactions), e.planes[1:], tuple(map(float, start)), used)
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
