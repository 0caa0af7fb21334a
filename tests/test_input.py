"""Declarations and arguments: what is accepted, and how mistakes are reported."""

import json
import pickle

import numpy as np
import pytest
import sympy as sp
import xarray as xr
from support import birth_death

import popnoise as pn

MODELS = [
    pn.SemiArid,
    pn.ContactProcess,
    pn.Shnerb,
    pn.LevinSegel,
    pn.BrownianBugs,
    pn.DirectedPercolation,
    pn.BugParticles,
]
SIGNED = {
    (pn.Shnerb, "vx"),
    (pn.Shnerb, "vy"),
    (pn.BrownianBugs, "mu"),
    (pn.DirectedPercolation, "a"),
}


@pytest.mark.parametrize("kind", MODELS)
def test_models_check_their_parameters_and_are_immutable(kind):
    model = kind()
    for name in model.parameters:
        for bad in [np.nan, np.inf] + [-1] * ((kind, name) not in SIGNED):
            with pytest.raises(ValueError, match=f"^{name} must"):
                kind(**{name: bad})
            with pytest.raises(ValueError, match=f"^{name} must"):
                model.replace(**{name: bad})
        with pytest.raises(AttributeError, match="immutable"):
            setattr(model, name, 1)
        assert getattr(model.replace(**{name: 7}), name) == 7 != getattr(model, name)
    with pytest.raises(ValueError, match="unknown parameter 'typo'"):
        model.replace(typo=1)
    assert repr(pickle.loads(pickle.dumps(model))) == repr(model)
    assert model._repr_latex_().startswith(r"$$\begin{aligned}")


@pytest.mark.parametrize(
    ("name", "value"),
    [
        ("times", [2, 1]),
        ("times", [-1]),
        ("times", [np.nan]),
        ("times", []),
        ("times", "abc"),
        ("replicates", 0),
        ("replicates", 1.5),
        ("seed", -1),
        ("seed", "x"),
        ("dt", 0),
        ("initial", {"typo": 1}),
    ],
)
def test_bad_arguments_are_named(name, value):
    for simulate in (birth_death().simulate, lambda **k: pn.Shnerb().simulate(4, **k)):
        with pytest.raises((ValueError, TypeError), match=name):
            simulate(**{"times": [1], name: value})


@pytest.mark.parametrize(
    ("name", "value"),
    [
        ("shape", (0, 4)),
        ("shape", (2, 2, 2)),
        ("dx", -1),
        ("boundary", "open"),
        ("scheme", "euler"),
        ("keep", 1),
        ("initial", {"rho": np.ones(3)}),
        ("initial", {"rho": -1}),
    ],
)
def test_bad_lattice_arguments_are_named(name, value):
    with pytest.raises(ValueError, match=name):
        pn.Shnerb().simulate(**{"shape": 4, "times": [1], name: value})


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (dict(jumps={"x": ("typo*n", {"n": 1})}), "unknown name 'typo'"),
        (dict(jumps={"x": (sp.Symbol("typo"), {"n": 1})}), "unknown name 'typo'"),
        (dict(jumps={"x": ("n", {"m": 1})}), "unknown variable.*'m'"),
        (dict(jumps={"x": ("n", {"n": 0.5})}), "whole number"),
        (dict(jumps={"x": "n"}), "must be a pair"),
        (dict(jumps={"x": ("n +", {"n": 1})}), "cannot read"),
        (dict(jumps={"x": ("n.__class__", {"n": 1})}), "not a formula"),
        (dict(jumps={"x": (sp.gamma(sp.Symbol("n")), {"n": 1})}), "cannot compile"),
        (dict(flows={"y": 1}), "initial needs.*'y'"),
        (dict(parameters={"n": 1}), "declared twice"),
        (dict(parameters={"t": 1}), "reserved"),
        (dict(noise={"e": pn.OrnsteinUhlenbeck(1, tau=0)}), "tau of e must be positive"),
        (dict(noise={"e": pn.Dichotomous(-1, 1)}), "variance of e"),
    ],
)
def test_bad_declarations(change, message):
    with pytest.raises(ValueError, match=message):
        pn.WellMixed(**dict(jumps={"x": ("n", {"n": 1})}, initial={"n": 1}) | change)


def test_equations_are_displayed_as_written():
    assert r"D \, \nabla^2 \rho" in pn.Shnerb()._repr_latex_()
    assert r"\mathrm{death}\, n" in pn.ContactProcess()._repr_latex_()


def test_additive_lattice_noise_is_refused():
    with pytest.raises(ValueError, match="noise of u must vanish"):
        pn.Lattice(fields={"u": "-u"}, noise={"u": 0.1})


def test_sympy_symbols_and_strings_declare_the_same_model():
    S, gamma = sp.symbols("S gamma", positive=True)
    a = pn.WellMixed(jumps={"x": (gamma * S, {S: -1})}, initial={S: 9}, parameters={gamma: 1})
    b = pn.WellMixed(jumps={"x": ("gamma*S", {"S": -1})}, initial={"S": 9}, parameters={"gamma": 1})
    xr.testing.assert_identical(a.simulate([1], seed=1), b.simulate([1], seed=1))


def test_any_kind_of_number_or_sequence_works():
    plain = pn.SemiArid(R=2).simulate(n0=100, times=[0.0, 1.0, 2.0], replicates=2, seed=3)
    for times in ((0, 1, 2), range(3), np.arange(3, dtype=np.float32), plain.time):
        model = pn.SemiArid(R=np.float32(2))
        xr.testing.assert_identical(
            plain, model.simulate(1e2, times, replicates=np.array(2.0), seed=np.uint8(3))
        )
    assert pn.Shnerb().simulate(np.array([4.0, 1e1]), 1).rho.shape == (1, 4, 10)


@pytest.mark.parametrize("seed", [None, 2**80, np.random.default_rng(1)])
def test_a_result_records_a_seed_that_repeats_it(seed, tmp_path):
    run = pn.ContactProcess().simulate(50, [3], seed=seed)
    run.to_netcdf(tmp_path / "run.nc")
    saved = pn.load(tmp_path / "run.nc")
    xr.testing.assert_identical(run, pn.ContactProcess().simulate(50, [3], seed=int(saved.seed)))
    assert json.loads(saved.parameters)["tau"] == saved.tau == 5
    assert (saved.popnoise_version, saved.format_version) == (pn.__version__, 1)


@pytest.mark.parametrize(
    "request_",
    [
        lambda: pn.Shnerb().simulate((1e6, 1e6), [1]),
        lambda: pn.Shnerb().spread((1e6, 1e6), [1]),
        lambda: pn.SemiArid().simulate(10, np.arange(1e4), replicates=1e9),
        lambda: pn.ContactProcess().quasi_stationary(1e13, [0, 1]),
        lambda: pn.BugParticles().simulate((9, 9), [1], n0=1e12),
    ],
)
def test_a_request_too_large_for_memory_is_refused(request_):
    with pytest.raises(MemoryError, match="limit is .* GB.*POPNOISE_MAX_MEMORY_GB"):
        request_()


def test_the_memory_limit_can_be_set(monkeypatch):
    monkeypatch.setenv("POPNOISE_MAX_MEMORY_GB", "0.0001")
    with pytest.raises(MemoryError, match="limit is 0.0001 GB"):
        pn.Shnerb().simulate((100, 100), [1])
