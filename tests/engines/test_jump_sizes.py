"""Changes that are formulas, and jumps of continuous variables."""

import numpy as np
import pytest
from scipy import stats
from support import LIMIT, birth_death, moment_score, score

import popnoise as pn

BURSTS = pn.WellMixed(
    jumps={"burst": ("2", {"n": "B"}), "decay": ("n", {"n": -1})},
    initial={"n": 0},
    parameters={"B": 3},
)


@pytest.mark.parametrize("method", ["direct", "euler"])
def test_a_burst_is_rounded_at_random_without_bias(method):
    for B, square in ((3, 9), (2.25, 0.75 * 4 + 0.25 * 9)):
        n = BURSTS.replace(B=B).simulate([12], replicates=5000, seed=1, method=method).n
        assert moment_score(n, 2 * B, B + square) < LIMIT < score(n, 2 * B - 0.5)


def test_what_one_count_loses_another_gains():
    model = pn.WellMixed(
        jumps={"campaign": (1, {"S": "-0.3*S", "V": "0.3*S"})}, initial={"S": 10, "V": 0}
    )
    run = model.simulate([4], replicates=5000, seed=2)
    assert (run.S + run.V == 10).all()
    assert score(run.S, 10 * np.exp(-1.2)) < LIMIT < score(run.S, 10 * 0.7**4)


def test_shot_noise_has_campbells_moments_and_exact_paths():
    model = pn.WellMixed(jumps={"storm": (3, {"x": 0.5})}, flows={"x": "-x"}, initial={"x": 0})
    x = model.simulate([15], replicates=5000, seed=3).x
    assert moment_score(x, 1.5, 3 * 0.25 / 2) < LIMIT < moment_score(x, 1.5, 3 * 0.25)
    path = model.simulate(np.arange(0, 5, 1e-4), seed=3).x.values[0]
    kicks = path[1:] - path[:-1] * np.exp(-1e-4)
    assert set(kicks.round(3)) == {0, 0.5}  # no jump is smeared over its step
    first = model.first_passage("x > 0.2", replicates=2000, seed=3)
    assert (first.x == 0.5).all() and stats.kstest(3 * first.passage_time, "expon").pvalue > 1e-3


def test_a_change_sees_the_state_and_the_time_of_its_jump():
    model = pn.WellMixed(
        jumps={"divide": (2, {"age": "-age", "last": "t - last"})},
        flows={"age": 1, "last": 0},
        initial={"age": 0, "last": 0},
    )
    run = model.simulate([9], replicates=2000, seed=4)
    np.testing.assert_allclose(run.age + run.last, 9)
    assert score(run.age, 0.5) < LIMIT < score(run.age, 0.6)


def test_a_catastrophe_spares_the_last_individual_in_the_reflecting_process():
    model = pn.WellMixed(
        jumps={"up": ("n < 2", {"n": 1}), "crash": (1, {"n": "-min(n, 1)"})}, initial={"n": 1}
    )
    with pytest.warns(UserWarning, match="n was 1 for .*quasi_stationary_distribution"):
        p = model.quasi_stationary("n", [5, 500], max_count=2, replicates=40, seed=5).probability
    assert not p[:, 0].any() and score(p[:, 1], 0.5) < LIMIT


@pytest.mark.parametrize(
    ("change", "message"),
    [("-2*n", "'hit' made n negative: it must not take"), ("1/(n - 3)", "'hit' makes is not a")],
)
def test_a_bad_change_names_its_jump(change, message):
    model = pn.WellMixed(jumps={"rest": (1, {}), "hit": (1, {"n": change})}, initial={"n": 3})
    with pytest.raises(pn.SimulationError, match=message):
        model.simulate([100], seed=1)


@pytest.mark.parametrize(
    "simulate",
    [
        lambda **k: birth_death(k=50, q=3, d=1, c=0.01).simulate(np.arange(50), **k),
        lambda **k: BURSTS.replace(B=2.5).simulate(np.arange(500), **k),
        lambda **k: pn.ContactProcess(2).quasi_stationary(300, np.arange(900), **k),
    ],
)
def test_a_lone_replicate_has_the_path_of_the_first_in_an_ensemble(simulate):
    alone = simulate(seed=6)
    assert alone.events > 1000 and alone.equals(simulate(seed=6, replicates=9).isel(replicate=[0]))
