import numpy as np
import pytest
import sympy as sp

from popnoise.engines.simd.evaluate import FUNCTIONS
from popnoise.theory import stability
from popnoise.theory.steady import settle

x, y, z = SYMBOLS = sp.symbols("x y z")


def steady(drift, start, nonnegative=True):
    symbols, drift = SYMBOLS[: len(start)], tuple(map(sp.sympify, drift))
    slope = sp.lambdify([symbols], list(drift))
    matrix = sp.lambdify([symbols], list(stability.jacobian(drift, symbols)))
    return settle(
        lambda u: np.array(slope(u), float),
        lambda u: np.array(matrix(u), float).reshape(len(u), -1),
        np.array(start, float),
        np.full(len(start), nonnegative),
    )


ALLEE = ["x*(x/30 - 1)*(1 - x/100)"]
RIVALS = ["x*(1 - x - 2*y)", "y*(1 - y - 2*x)"]
CASES = {
    "below an Allee threshold": (ALLEE, [29.999], [0]),
    "above an Allee threshold": (ALLEE, [30.001], [100]),
    "at an Allee threshold": (ALLEE, [30], [30]),
    "a rare invader": (["x*(1 - x)"], [1e-40], [1]),
    "an absent invader": (["x*(1 - x)", "y*(3*x - 1 - y)"], [0.2, 0], [1, 0]),
    "past a saddle": (RIVALS, [0.1, 0.1 + 1e-8], [0, 1]),
    "onto a saddle": (RIVALS, [0.1, 0.1], [1 / 3, 1 / 3]),
    "a trough of 1e-600": (
        ["1e-4*(1 - x) - 2*x*y", "2*x*y - y"],
        [1, 1e-6],
        [0.5, 5e-5],
    ),
    "a trough with a latent class": (
        ["1e-3*(1 - x) - 2*x*z", "2*x*z - 3*y", "3*y - z"],
        [1, 0, 1e-6],
        [0.5, 5e-4 / 3, 5e-4],
    ),
    "a conserved total": (["y - 3*x", "3*x - y"], [80, 0], [20, 60]),
    "a constant harvest": (["x*(1 - x) - 0.3", "1 + x - y"], [1, 0], [0, 1]),
    "a harvest from nothing": (["-1"], [0], [0]),
    "a draining tank": (["-sqrt(x)", "1 + x - y"], [1, 0], [0, 1]),
    "critical decay": (["-x**2"], [5], [0]),
    "a little immigration": (["1e-12 - x"], [1e6], [1e-12]),
    "stiff": (["1e6*(y - x)", "1e-3*(2 - x)"], [0, 1], [2, 2]),
    "a neutral centre": (["x*(1 - y)", "y*(x - 2)"], [9, 3], [2, 1]),
    "a limit cycle": (
        ["x*(1 - x/6) - x*y/(1 + x)", "y*(x/(1 + x) - 1/2)"],
        [5, 0.1],
        [1, 5 / 3],
    ),
    "unbounded growth": (["x - 2"], [3], [2]),
    "an explosion": (["x**2 - x"], [1.2], [1]),
    "nothing moves": (["0"], [3], [3]),
}  # fmt: skip


@pytest.mark.parametrize("case", CASES)
@pytest.mark.filterwarnings("ignore:.*blows up")
def test_the_start_leads_to(case):
    drift, start, expected = CASES[case]
    np.testing.assert_allclose(steady(drift, start), expected, rtol=1e-9)


def test_a_closed_epidemic_ends_at_its_final_size():
    S, I, R = steady(["-2*x*y", "2*x*y - y", "y"], [0.99, 0.01, 0])
    assert I == 0
    np.testing.assert_allclose([S + R, S], [1, 0.99 * np.exp(-2 * R)], rtol=1e-7)


def test_an_orbit_stuck_on_a_jump_is_not_sent_to_another_state():
    with pytest.raises(ValueError, match="no steady state"):
        steady([f"{ALLEE[0]} - 40*Heaviside(x - 45)"], [35])


def test_signed_variables_pass_through_zero():
    np.testing.assert_allclose(steady(["y", "-2 - x - y/5"], [1, 0], False), [-2, 0])


@pytest.mark.parametrize("drift", ["1", "1 + x**2", "1 + x", "exp(-x)", "2 + sin(x)"])
def test_no_steady_state_is_an_error(drift):
    with pytest.raises(ValueError, match="no steady state"):
        steady([drift], [1])


@pytest.mark.parametrize(
    "formula",
    [
        "x*floor(x/2) + ceiling(x*y)",
        "Mod(x**2, y) + sign(x - 1)*y",
        "Heaviside(x - 1)*x**y",
        "Max(x, y**2, 1) * Min(x*y, 9)",
        "Abs(log(x) - sqrt(y)) + tanh(x)",
        "Piecewise((x**2, x < y), (sin(x*y), True))",
    ],
)
def test_the_jacobian_matches_differences_and_can_be_compiled(formula):
    f, point = sp.sympify(formula), np.array([3.3, 1.7])
    slopes = stability.jacobian((f,), (x, y))
    assert {node.func for node in sp.Tuple(*slopes).atoms(sp.Function)} <= set(FUNCTIONS)
    value = sp.lambdify([(x, y)], f)
    differences = [(value(point + h) - value(point - h)) / 2e-6 for h in 1e-6 * np.eye(2)]
    np.testing.assert_allclose(sp.lambdify([(x, y)], list(slopes))(point), differences, rtol=1e-6)
