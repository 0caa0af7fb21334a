"""First passage, against closed forms and against saved paths."""

import numpy as np
import pytest
import sympy as sp
from scipy import integrate, special, stats
from support import LIMIT, birth_death, score

import popnoise as pn

MORAN = pn.WellMixed(
    jumps={
        "a wins": ("s*a*b/(a + b)", {"a": 1, "b": -1}),
        "b wins": ("a*b/(a + b)", {"a": -1, "b": 1}),
    },
    initial={"a": 5, "b": 15},
    parameters={"s": 1.1},
)


@pytest.mark.parametrize("method", ["direct", "runge-kutta"])
def test_who_wins_and_when(method):
    run = MORAN.first_passage("a == 0 or b == 0", replicates=10_000, seed=1, method=method)
    assert set(run.a.values) == {0, 20} and (run.a + run.b == 20).all() and not run.censored.any()
    assert score(run.b == 0, (1 - 1.1**-5) / (1 - 1.1**-20)) < LIMIT < score(run.b == 0, 5 / 20)
    a = np.arange(1, 20)
    down = a * (20 - a) / 20
    generator = np.diag(1.1 * down[:-1], 1) + np.diag(down[1:], -1) - np.diag(2.1 * down)
    mean = np.linalg.solve(generator, -np.ones(19))[4]
    assert score(run.passage_time, mean) < LIMIT < score(run.passage_time, 1.1 * mean)


def test_censored_runs_hold_the_state_at_t_max():
    model, options = birth_death(k=1), dict(replicates=2000, seed=2)
    with pytest.warns(UserWarning, match="outlived t_max = 4"):
        run = model.first_passage(sp.Symbol("n") >= 25, t_max=4, **options)
    assert score(run.censored, stats.poisson.cdf(4, 4)) < LIMIT
    assert (np.isinf(run.passage_time) == run.censored).all()
    np.testing.assert_array_equal(run.n, np.minimum(model.simulate([4], **options).n[:, 0], 25))
    assert not model.first_passage(sp.Symbol("n") >= 25, initial={"n": 30}, **options).events.any()


CLOCK = pn.WellMixed(
    jumps={"tick": (3, {"n": 1})},
    flows={"x": "cos(t)", "c": "-sqrt(c)"},
    initial={"n": 0, "x": 0, "c": 1},
)


@pytest.mark.parametrize(
    ("condition", "time", "error"),
    [
        ("x == -0.5", 7 * np.pi / 6, 1e-6),
        ("0.5 < x < 0.50001 and t > 1", np.pi - np.arcsin(0.50001), 1e-6),
        ("x > 0.9999", np.arcsin(0.9999), 1e-4),  # a graze, briefer than a step
        ("c == 0", 2, 1e-4),
        ("t == 1.2345", 1.2345, 1e-12),
        ("Mod(t, 1) < 1e-4 and t > 2.5", 3, 1e-12),
    ],
)
def test_conditions_that_change_between_jumps(condition, time, error):
    run = CLOCK.first_passage(condition, replicates=500, seed=3)
    np.testing.assert_allclose(run.passage_time, time, atol=error, rtol=0)
    np.testing.assert_allclose(run.x, np.sin(run.passage_time), atol=1e-6)
    assert score(run.n, 3 * time) < LIMIT < score(run.n, 4 * time)


def test_a_moving_boundary():
    # By the ballot theorem, Poisson arrivals at rate k stay below the line t with chance 1 - k.
    model = birth_death(k=0.4)
    run = model.first_passage("n > t or t >= 100", replicates=4000, seed=4, initial={"n": 0})
    assert (
        score(run.passage_time < 99, 0.4) < LIMIT < score(run.passage_time < 99, 1 - np.exp(-0.4))
    )


def test_a_passage_after_t_max_within_the_last_step_is_censored():
    with pytest.warns(UserWarning, match="censored"):
        run = CLOCK.first_passage("x >= 0.5", t_max=0.5235, replicates=20, seed=1)
    np.testing.assert_allclose(run.x, np.sin(0.5235), atol=1e-6)
    assert run.censored.all()


def idle(noise):
    return pn.WellMixed(jumps={"none": (0, {})}, noise={"e": noise}, initial={"n": 0})


def test_a_gaussian_noise_passes_a_level_as_it_does_in_continuous_time():
    def mean_time(level):  # Siegert's formula, for unit variance and tau = 2
        return (
            2 * np.sqrt(np.pi) * integrate.quad(lambda u: special.erfcx(-u), 0, level / 2**0.5)[0]
        )

    model = idle(pn.OrnsteinUhlenbeck(1, 2))
    run = model.first_passage("e >= 1.5", replicates=10_000, seed=5)
    assert (run.e >= 1.5).all()
    assert score(run.passage_time, mean_time(1.5)) < LIMIT
    assert score(run.passage_time, mean_time(1.58)) > LIMIT  # as seen on the grid alone
    with pytest.raises(ValueError, match="use >= or <="):
        model.first_passage("e == 1")


def test_a_dichotomous_noise_is_drawn_before_it_is_tested():
    times = idle(pn.Dichotomous(1, 2)).first_passage("e >= 0", replicates=4000, seed=6).passage_time
    assert score(times == 0, 0.5) < LIMIT and score(times, 2) < LIMIT < score(times, 2.5)


@pytest.mark.parametrize(
    ("condition", "message"),
    [("a", "a condition such as"), ("a = 0", "compare with =="), ("z > 0", "'z'"), (0, "string")],
)
def test_bad_conditions(condition, message):
    with pytest.raises((ValueError, TypeError), match=message):
        MORAN.first_passage(condition)
