"""What surrounds a cluster: the other fields, at their steady state without the first."""

from __future__ import annotations

import dataclasses

import numpy as np
import sympy as sp

from ..engines.fields.splitting import source_of
from ..engines.fields.strang.run import Run
from ..theory import stability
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


def background(setup: Setup) -> tuple[np.ndarray, np.ndarray | None]:
    """The uniform state around a cluster; and the start of every site, if they do not all rest.

    If the empty lattice is a steady state, that is the one.
    """
    e = setup.formulas
    first, *others = e.fields
    reactions = [field.reaction for field in e.fields]
    sources = [source_of(field.symbol, field.reaction) for field in e.fields]
    state, surroundings = np.zeros(len(e.fields)), None
    empty, alone = dict.fromkeys(e.planes, 0), {first.symbol: 0}
    if any(source.subs(empty).has(*e.drivers) for source in sources[1:]) or (
        others and (setup.evaluate(sources[1:], state) > 0).any()
    ):
        if sp.Tuple(*reactions[1:]).subs(alone).has(*e.maps, *e.drivers):
            surroundings = _relax(setup)
        else:

            def at_one_site(rest: np.ndarray) -> np.ndarray:
                return setup.evaluate(reactions[1:], [0.0, *rest]).reshape(len(rest), -1)[:, 0]

            state[1:] = stability.find_root(at_one_site, state[1:] + 1)
            variances = sp.Tuple(*(field.variance for field in others)).subs(alone)
            noisy = variances.has(*e.drivers) or setup.evaluate(variances, state).any()
            if noisy and setup.scheme == "strang":
                surroundings = np.multiply.outer(state, np.ones(setup.problem.shape))
    start = state if surroundings is None else surroundings
    seeds_itself = sources[0].subs(alone if start[1:].any() else empty).has(*e.drivers)
    if seeds_itself or (setup.evaluate(sources[:1], start) > 0).any() or (start < 0).any():
        raise ValueError(f"spread needs an absorbing state, in which {first.symbol} stays 0")
    return (state, None) if surroundings is None else (np.zeros(len(state)), surroundings)
