"""Stops must let a crude quadrature integrate brief events, and bounds must hold."""

import numpy as np
import pytest
import sympy as sp

from popnoise.declaration import TIME, parse
from popnoise.declaration.intervals import enclose
from popnoise.declaration.timing import Timing

NAMES = {"t": TIME, "w": sp.Symbol("w"), "n": sp.Symbol("n")}
W = 1e-3
#: Formulas with n = 1, and their integrals from 0 to 50.
EVENTS = {
    "Piecewise((1, (t >= 30.01) & (t < 30.01 + w)), (0, True))": W,
    "Piecewise((n, Mod(t, 1) < w), (0, True))": 50 * W,
    "Heaviside(w - Abs(t - 7.77))": 2 * W,
    "Heaviside(sin(2*pi*t) - cos(w))": 50 * W / np.pi,
    "Piecewise((1, Eq(floor(t/w), 4321)), (0, True))": W,
    "Max(0, n - n*Abs(t - 3.33)/w)": W,
    "exp(-(t - 31.9999)**2/(2*w**2))": np.sqrt(2 * np.pi) * W,
    "w**2/(w**2 + (t - 12.345)**2)": np.pi * W,
    "1 - tanh((t - 0.4)/w)**2": 2 * W,
    "sin(pi*t)**2000": 50 * float(sp.binomial(2000, 1000) / 2**2000),
    "exp(400*(cos(2*pi*t) - 1))": 50 * float(sp.besseli(0, 400) * sp.exp(-400)),
    "cos(40*pi*t)**2": 25,
}


def midpoint_rule(formula, stops):
    edges = np.union1d(np.linspace(0, 50, 501), stops)
    function = sp.lambdify(TIME, formula.subs({"w": W, "n": 1}))
    return np.diff(edges) @ function((edges[1:] + edges[:-1]) / 2)


@pytest.mark.parametrize("text", EVENTS)
def test_stops_resolve_what_even_steps_miss(text):
    formula = parse("rate", text, NAMES)
    stops = Timing([formula], {"w": W}).stops(0, 50, coarsest=0.1)
    assert midpoint_rule(formula, stops) == pytest.approx(EVENTS[text], rel=0.01)
    assert midpoint_rule(formula, []) != pytest.approx(EVENTS[text], rel=0.05)


@pytest.mark.parametrize("text", [*EVENTS, "(t - 20)**-3 + 2**(t/9)", "Mod(t**2, 1 + t)*log(t)"])
def test_bounds_hold(text):
    formula = parse("rate", text, NAMES).subs({"w": W, "n": 1})
    rng = np.random.default_rng(1)
    starts, widths = rng.uniform(0, 50, 2000), 10 ** rng.uniform(-5, 1, 2000)
    values = sp.lambdify(TIME, formula)(starts + widths * rng.random((20, 2000)))
    with np.errstate(divide="ignore"):
        low, high = enclose(formula, {TIME: (starts, starts + widths)})
    assert (values >= low - 1e-9).all() and (values <= high + 1e-9).all()


@pytest.mark.parametrize("text", ["n*(1 + sin(t))", "exp(-t/5) + t**2", "exp(n*t)", "sqrt(t)"])
def test_slow_smooth_formulas_need_no_stops(text):
    assert not Timing([parse("rate", text, NAMES)], {}).stops(0, 100, coarsest=0.1).size


def test_stops_do_not_depend_on_the_span_asked_for():
    formulas = [parse("rate", text, NAMES) for text in EVENTS]
    whole, parts = Timing(formulas, {"w": W}), Timing(formulas, {"w": W})
    pieces = [parts.stops(a, b, 0.1) for a, b in ((0, 0.3), (0.3, 2), (2, 5))]
    np.testing.assert_array_equal(np.concatenate(pieces), whole.stops(0, 5, 0.1))


def test_a_formula_that_is_constant_in_disguise_ends_the_search():
    formula = parse("rate", "Heaviside(Max(t, 5) - t)", NAMES)
    np.testing.assert_allclose(Timing([formula], {}).stops(0, 100, 0.1), [5])
