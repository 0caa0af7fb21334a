"""The search for a critical point, against exact decay laws and against the stored study."""

import numpy as np
import pytest
import xarray as xr
from support import LIMIT, ROOT, threads

import popnoise as pn
from popnoise.declaration import Model
from popnoise.experiments import criticality
from popnoise.runner.checkpoint import Checkpoint


class Logistic(Model):
    """The solution of du/dt = sign * (a - 3) * u - u**2, times noise. It is critical at a = 3."""

    _signed = ("sign",)

    def __init__(self, sign=1, scatter=0.02, floor=0):
        self._assign({"a": 0, "sign": sign, "scatter": scatter, "floor": floor})

    def simulate(self, shape, times, *, seed):
        rate = self.sign * (self.a - 3) or 1e-12
        with np.errstate(over="ignore"):
            u = 1 / (np.exp(-rate * times) - np.expm1(-rate * times) / rate)
        rng = np.random.default_rng(seed)
        u *= np.exp(self.scatter * rng.normal(size=u.size).cumsum())
        u *= np.minimum.accumulate(u) > self.floor * rng.uniform()
        return xr.Dataset({"mean_u": (("replicate", "time"), [u])})


@pytest.mark.parametrize(("sign", "bracket"), [(1, (2, 5.5)), (-1, (9, 0)), (1, (2.999, 4))])
def test_the_error_covers_an_exact_critical_point(sign, bracket):
    with threads(1):
        runs = [pn.find_transition(Logistic(sign), "a", bracket, seed=seed) for seed in range(10)]
    found = xr.concat([run[["critical", "error", "theta"]] for run in runs], "seed")
    assert 0.1 < (((found.critical - 3) / found.error) ** 2).mean() < 3
    assert (((found.critical - 3.0005) / found.error) ** 2).mean() > 3
    assert found.theta.mean() == pytest.approx(1, abs=0.05)


def test_it_agrees_with_the_stored_study_of_a_far_larger_lattice():
    stored = pn.load(ROOT / "book/data/shnerb-critical.nc")
    expected = criticality.exponents(stored)["critical"]
    found = pn.find_transition(
        pn.Shnerb(), "R", (0.3, 0.6), shape=(96, 96), end=400, dt=0.1, scheme="exact"
    )
    error = np.hypot(found.error, expected.error)
    assert abs(found.critical - expected.value) < LIMIT * error
    assert abs(found.critical - 0.45) > LIMIT * error  # the middle of the bracket


def test_it_resumes_and_refuses_another_model(tmp_path, monkeypatch):
    put, out = Checkpoint.put, tmp_path / "out.nc"

    def interrupt(self, key, *arguments):
        put(self, key, *arguments)
        if key.startswith("004"):
            raise KeyboardInterrupt

    with monkeypatch.context() as patch, threads(1), pytest.raises(KeyboardInterrupt):
        patch.setattr(Checkpoint, "put", interrupt)
        pn.find_transition(Logistic(), "a", (2, 5), out=out)
    with pytest.raises(ValueError, match="other parameters.*scatter"):
        pn.find_transition(Logistic(scatter=0.03), "a", (2, 5), out=out)
    pn.find_transition(Logistic(), "a", (2, 5), out=out)
    assert pn.load(out).equals(pn.find_transition(Logistic(), "a", (2, 5)))


def test_runs_that_die_at_the_critical_point_raise_a_warning():
    with pytest.warns(UserWarning, match="died out.*larger shape"):
        pn.find_transition(Logistic(floor=0.002), "a", (2, 5))


def test_a_discontinuous_transition_has_no_critical_point():
    allee = pn.Lattice(fields={"u": "u*(1 - u)*(u - A)"}, parameters={"A": 0.2}, initial={"u": 0.5})
    with pytest.raises(pn.SimulationError, match="discontinuous"):
        pn.find_transition(allee, "A", (0.1, 0.8), shape=4, end=300)


@pytest.mark.parametrize(
    ("arguments", "options", "message"),
    [
        ((Logistic(), "a", (1, 2)), {}, "dies out at both ends"),
        ((Logistic(), "a", (4, 5)), {}, "survives at both ends"),
        ((Logistic(), "typo", (2, 5)), {}, "unknown parameter 'typo'"),
        ((Logistic(), "a", (2, 2)), {}, "two different values"),
        ((Logistic(), "a", (-1, 5)), {}, "a must not be negative"),
        ((Logistic(), "a", (2, 5)), {"typo": 1}, "unknown option 'typo'"),
        ((Logistic(), "a", (2, 5)), {"replicates": 1}, "replicates must be"),
        ((pn.SemiArid(), "R", (1, 2)), {}, "must be a Lattice"),
    ],
)
def test_mistakes_are_named(arguments, options, message):
    with pytest.raises((TypeError, ValueError, pn.SimulationError), match=message):
        pn.find_transition(*arguments, **options)
