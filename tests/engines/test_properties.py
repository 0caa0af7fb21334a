"""Invariants that must hold for any parameters."""

import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st

import popnoise as pn

quick = settings(max_examples=40, derandomize=True, deadline=None, database=None)
rates = st.one_of(st.just(0.0), st.floats(1e-6, 3))
seeds = st.integers(0, 2**70)
times = st.lists(st.floats(0, 5), min_size=1, max_size=6).map(sorted)

SIRS = pn.WellMixed(
    jumps={
        "infection": ("beta*S*I/30", {"S": -1, "I": 1}),
        "recovery": ("gamma*I", {"I": -1, "R": 1}),
        "waning": ("w*R", {"R": -1, "S": 1}),
    },
    initial={"S": 27, "I": 3, "R": 0},
    parameters={"beta": 1, "gamma": 1, "w": 1},
)


@quick
@given(rates, rates, rates, seeds, times, st.sampled_from(["direct", "runge-kutta"]))
def test_epidemics(beta, gamma, w, seed, times, method):
    model, options = (
        SIRS.replace(beta=beta, gamma=gamma, w=w),
        dict(replicates=5, seed=seed, method=method),
    )
    run = model.simulate(times, **options)
    assert (run.S + run.I + run.R == 30).all() and min(run[k].min() for k in "SIR") >= 0
    assert (np.diff((run.I > 0).values.astype(int)) <= 0).all()
    np.testing.assert_array_equal(model.simulate(times[-1:], **options).I, run.I[:, -1:])


@quick
@given(
    rates,
    rates,
    seeds,
    times,
    st.lists(st.integers(1, 19), min_size=1, max_size=2),
    st.sampled_from(["periodic", "no-flux", "absorbing"]),
    st.sampled_from(["exact", "strang"]),
)
def test_lattices(R, sigma, seed, times, shape, boundary, scheme):
    model, options = pn.Shnerb(R, sigma=sigma), dict(seed=seed, boundary=boundary, scheme=scheme)
    run = model.simulate(shape, times, keep="all", **options)
    assert run.rho.min() >= 0 and run.phi.min() >= 0 and run.rho.notnull().all()
    assert (np.diff((run.mean_rho > 0).values.astype(int)) <= 0).all()
    np.testing.assert_array_equal(model.simulate(shape, times[-1:], **options).rho, run.rho[:, -1])
    assert not model.simulate(shape, times, initial={"rho": 0}, **options).rho.any()


@quick
@given(
    st.floats(0, 2),
    st.lists(st.integers(1, 19), min_size=1, max_size=2),
    st.sampled_from(["periodic", "no-flux"]),
)
def test_diffusion_conserves_mass(D, shape, boundary):
    start = np.random.default_rng(0).random(shape)
    model = pn.DirectedPercolation(a=0, b=0, D=D, sigma=0)
    run = model.simulate(shape, [2], initial={"rho": start}, boundary=boundary)
    np.testing.assert_allclose(run.mean_rho, start.mean(), rtol=1e-12)
