"""`ode` and `fixed_point` at default settings, against closed forms and scipy."""

import numpy as np
import pytest
from scipy import integrate, special

import popnoise as pn

pytestmark = pytest.mark.filterwarnings("error")


def arrivals(rate, n=0, **more):
    return pn.WellMixed(jumps={"arrive": (rate, {"n": 1})}, initial={"n": n}, **more)


def flowing(flows, start):
    """A model that is all flows, beside a count that stays 0."""
    return pn.WellMixed(jumps={"idle": ("0", {"n": 1})}, flows=flows, initial={"n": 0} | start)


def harvested(harvest, n=200):
    jumps = {
        "birth": ("n", {"n": 1}),
        "crowd": ("n**2/1000", {"n": -1}),
        "harvest": (harvest, {"n": -1}),
    }
    return pn.WellMixed(jumps=jumps, initial={"n": n})


def epidemic(mu):
    jumps = {
        "birth": ("mu*N", {"S": 1}),
        "infect": ("2*S*I/N", {"S": -1, "I": 1}),
        "leave": ("(1 + mu)*I", {"I": -1}),
        "die": ("mu*S", {"S": -1}),
    }
    return pn.WellMixed(
        jumps=jumps, initial={"S": "N - 10", "I": 10}, parameters=dict(mu=mu, N=1e6)
    )


@pytest.mark.parametrize(
    ("rate", "end", "total"),
    [
        ("1000*(30 < t < 30.001)", 1e4, 1),
        ("Mod(t, 1) < 7/365", 50, 50 * 7 / 365),
        ("sin(t) > 0.9999", 20 * np.pi, 20 * np.arccos(0.9999)),
        ("exp(-((t - 50)/0.01)**2)", 1000, 0.01 * np.sqrt(np.pi)),
        ("1/(1 + ((t - 50)/1e-3)**2)", 100, 2e-3 * np.arctan(5e4)),
        ("Max(0, 1 - 100*abs(t - 7))", 100, 0.01),
        ("sin(pi*t)**200", 10, 10 * special.binom(200, 100) / 2**200),
        ("1 - cos(t)", 10, 10 - np.sin(10)),
        ("floor(t)", 10.5, 50),
    ],
)
def test_brief_events_are_found(rate, end, total):
    assert arrivals(rate).ode([end]).n.item() == pytest.approx(total, rel=1e-7)


@pytest.mark.parametrize(
    ("window", "total"),
    [
        ("30 < s < 30.001", 1e-3),
        ("Mod(s, 2*pi) < 0.01", 1),
        ("sin(s) > 0.999", 200 * np.arccos(0.999)),
        ("Max(0, 1 - 100*abs(s - 7))", 0.01),
    ],
)
def test_brief_events_on_a_clock_that_is_a_variable(window, total):
    model = flowing({"s": "1", "x": window}, {"s": 0, "x": 0})
    assert model.ode([200 * np.pi - 0.1]).x.item() == pytest.approx(total, rel=1e-6)


def test_a_year_of_daily_rates_as_a_formula():
    values = np.random.default_rng(0).uniform(1, 9, 365).round(3)
    cases = ", ".join(f"({value}, t < {day + 1})" for day, value in enumerate(values))
    model = arrivals(f"Piecewise({cases}, (0, True))")
    np.testing.assert_allclose(model.ode([100, 400]).n, [values[:100].sum(), values.sum()])


@pytest.mark.parametrize("kind", ["step", "linear"])
def test_ten_years_of_rain(kind):
    days, rng = np.arange(3651), np.random.default_rng(1)
    rain = rng.exponential(size=days.size) * (rng.random(days.size) < 0.2)
    model = arrivals("n*(rain - 0.2)", n=5, forcing={"rain": pn.Table(days, rain, kind)})
    daily = rain[:-1] if kind == "step" else (rain[:-1] + rain[1:]) / 2
    np.testing.assert_allclose(model.ode(days[1:]).n, 5 * np.exp(np.cumsum(daily - 0.2)), rtol=1e-7)


def test_a_threshold_on_a_table_and_the_end_of_the_table():
    model = arrivals("heat > 9.99", forcing={"heat": pn.Table([0, 10, 30], [0, 10, 0], "linear")})
    assert model.ode([30]).n.item() == pytest.approx(0.03)
    with pytest.warns(UserWarning, match="the table heat"):
        model.ode([31])


@pytest.mark.parametrize(
    "harvest",
    ["400*Heaviside(n - 500)", "400*(n >= 500)", "Piecewise((0, n/1000 < 0.5), (n, True))"],
)
def test_a_threshold_harvest_holds_the_stock_and_takes_the_surplus(harvest):
    jumps = {"grow": ("n*(1 - n/1000)", {"n": 1}), "harvest": (harvest, {"n": -1, "catch": 1})}
    run = pn.WellMixed(jumps=jumps, initial={"n": 200, "catch": 0}).ode([1, 1000])
    np.testing.assert_allclose(run.n, [1000 / (1 + 4 / np.e), 500], rtol=1e-9)
    np.testing.assert_allclose(run.catch, [0, 250 * (1000 - np.log(4))], rtol=1e-9)
    model = harvested(harvest)
    np.testing.assert_allclose([model.fixed_point(), model.fixed_point([490])], 500, rtol=1e-9)
    with pytest.raises(ValueError, match="where a rate jumps"):
        model.covariance()


def test_a_small_harvest_is_crossed():
    stock = 500 + np.sqrt(150_000)
    model = harvested("100*(n > 300)")
    np.testing.assert_allclose([model.ode([100]).n.item(), *model.fixed_point()], stock)
    assert model.eigenvalues().item() == pytest.approx(1 - stock / 500)


def test_sliding_starts_and_ends_as_tiny_euler_steps_say():
    times, chattering = np.arange(150_001) * 1e-4, [0.0]
    for push in (1 + 2 * np.sin(times[:-1])).tolist():
        chattering.append(chattering[-1] + 1e-4 * (push - 2.5 * (chattering[-1] > 1)))
    run = flowing({"x": "1 + 2*sin(t) - 2.5*(x > 1)"}, {"x": 0}).ode(times[::1000])
    assert np.isclose(run.x, 1).sum() > 5 < (~np.isclose(run.x, 1)).sum()
    np.testing.assert_allclose(run.x, chattering[::1000], atol=5e-4)


def test_sliding_along_a_circle_and_along_two_thresholds():
    pull = "(1 - 3*(x**2 + y**2 > 1))"
    run = flowing({"x": f"x*{pull} - y", "y": f"y*{pull} + x"}, {"x": 0.1, "y": 0}).ode([50])
    np.testing.assert_allclose([run.x.item(), run.y.item()], [np.cos(50), np.sin(50)], atol=1e-8)
    flows = {"x": "1 - 3*(x > 1) - (y > 2)/2", "y": "1 - 3*(y > 2) - (x > 1)/2"}
    np.testing.assert_allclose(flowing(flows, {"x": 0, "y": 0}).fixed_point(), [0, 1, 2])


def test_a_harvest_ends_with_the_stock_or_else_warns():
    assert (
        harvested("300*(n > 0)").ode([50]).n.item() == 0 == harvested("300*(n > 0)").fixed_point()
    )
    with pytest.warns(UserWarning, match=r"turns negative.*\(n > 0\)"):
        harvested("300").ode([2])
    with pytest.warns(UserWarning, match="is held at 0"):
        assert harvested("300").fixed_point() == 0


def test_deep_troughs_keep_the_invariant_of_lotka_and_volterra():
    run = flowing({"x": "x*(1 - y)", "y": "y*(x - 1)"}, {"x": 300, "y": 1}).ode(np.arange(700))
    assert run.x.min() < 1e-120 and run.x[200:].max() > 100
    np.testing.assert_allclose(run.x + run.y - np.log(run.x * run.y), 301 - np.log(300), rtol=1e-7)


@pytest.mark.parametrize("response", ["1 - exp(-x)", "tanh(x)", "log(1 + x)"])
def test_a_saturating_response_is_linear_in_a_trough(response):
    model = flowing({"x": f"-({response})*sign(100 - t)"}, {"x": 0.5})
    assert model.ode([200]).x.item() == pytest.approx(0.5, rel=1e-7)


def test_a_trough_beyond_floating_point_warns():
    with pytest.warns(UserWarning, match="I fell below"):
        epidemic(3e-5).ode([1e5])


def test_fractional_powers_reach_zero():
    times = np.array([1, 2, 3, 100])
    tank = flowing({"x": "-sqrt(x)", "y": "-sqrt(y - 1)"}, {"x": 1, "y": 2})
    level = np.maximum(1 - times / 2, 0) ** 2
    np.testing.assert_allclose(tank.ode(times).to_dataarray()[1:], [level, 1 + level], atol=1e-10)
    hill = pn.WellMixed(
        jumps={"make": ("c**1.5/(1 + c**1.5)", {"n": 1})},
        flows={"c": "-c"},
        initial={"n": 0, "c": 4},
    )
    assert hill.ode([1e4]).n.item() == pytest.approx(np.log(9) / 1.5)
    np.testing.assert_allclose(hill.fixed_point(), [np.log(9) / 1.5, 0], rtol=1e-7)


def test_a_stiff_model_against_scipy():
    def slopes(_, u):
        return [
            -0.04 * u[0] + 1e4 * u[1] * u[2],
            0.04 * u[0] - 1e4 * u[1] * u[2] - 3e7 * u[1] ** 2,
            3e7 * u[1] ** 2,
        ]

    flows = {"x": "-0.04*x + 1e4*y*z", "y": "0.04*x - 1e4*y*z - 3e7*y**2", "z": "3e7*y**2"}
    times = [1, 1e4, 1e8]
    other = integrate.solve_ivp(slopes, (0, 1e8), [1, 0, 0], "LSODA", times, rtol=1e-11, atol=1e-22)
    run = flowing(flows, dict(x=1, y=0, z=0)).ode(times)
    np.testing.assert_allclose(run.to_dataarray()[1:], other.y, rtol=1e-6)


def test_an_empty_population_stays_empty():
    jumps = {
        "infect": ("2*S*I/(S + I)", {"S": -1, "I": 1}),
        "grow": ("0.1*S*log(0.01/S)", {"S": 1}),
        "lose": ("I", {"I": -1}),
    }
    model = pn.WellMixed(jumps=jumps, initial={"S": 0, "I": 0})
    assert not model.ode([0, 10]).to_dataarray().any()
    assert not model.fixed_point().any()


@pytest.mark.parametrize("flow", ["x**2", "exp(x)", "sqrt(2 - t)", "-1/x", "x"])
def test_a_blow_up_is_an_error(flow):
    with pytest.raises(pn.SimulationError, match="the mean field"):
        flowing({"x": flow}, {"x": 1}).ode([1e3])


def test_jump_sizes_that_are_formulas():
    model = pn.WellMixed(
        jumps={"burst": ("k", {"n": "B", "x": 0.5}), "death": ("n", {"n": -1})},
        flows={"x": "-x"},
        initial={"n": 0, "x": 0},
        parameters={"k": 4, "B": 2.5},
    )
    np.testing.assert_allclose(
        model.ode([1]).to_dataarray()[:, 0], np.array([10, 2]) * (1 - 1 / np.e)
    )
    # A burst is 2 or 3, so its mean square is 6.5.
    np.testing.assert_allclose(model.covariance(), [[(4 * 6.5 + 10) / 2, 2.5], [2.5, 0.5]])


@pytest.mark.parametrize("mu", [0.02, 1e-4])
def test_an_epidemic_becomes_endemic(mu):
    S = 1e6 * (1 + mu) / 2
    np.testing.assert_allclose(epidemic(mu).fixed_point(), [S, mu * (1e6 - S) / (1 + mu)])
    np.testing.assert_allclose(epidemic(mu).fixed_point([1e6, 0]), [1e6, 0])


def test_the_linear_theory_stays_in_the_basin():
    jumps = {"up": ("n**2*130/3000", {"n": 1}), "down": ("n + n**3/3000", {"n": -1})}
    model = pn.WellMixed(jumps=jumps, initial={"n": "n0"}, parameters={"n0": 31})
    assert model.covariance().item() == pytest.approx(1300 / 7)
    assert model.replace(n0=29).fixed_point() == 0
    np.testing.assert_allclose(model.fixed_point([29]), 30)


def test_a_total_that_flows_and_jumps_conserve_together():
    model = pn.WellMixed(
        jumps={"bind": ("x", {"n": 1, "x": -1}), "free": ("3*n", {"n": -1, "y": 1})},
        flows={"x": "y", "y": "-y"},
        initial={"n": 0, "x": 70, "y": 0},
    )
    np.testing.assert_allclose(model.fixed_point(), [10, 30, 30])
    np.testing.assert_allclose(model.fixed_point([1, 3, 10]), [2, 6, 6])
    np.testing.assert_allclose(model.covariance().sum(axis=0), 0, atol=1e-9)


def test_an_absent_predator_leaves_the_prey_its_own_variance():
    jumps = {
        "arrive": ("50", {"n": 1}),
        "leave": ("n", {"n": -1}),
        "eat": ("n*p", {"n": -1, "p": 1}),
        "starve": ("p", {"p": -1}),
    }
    model = pn.WellMixed(jumps=jumps, initial={"n": 1, "p": 0})
    np.testing.assert_allclose(model.covariance(), [[50, 0], [0, 0]], atol=1e-12)


@pytest.mark.parametrize(("rate", "point"), [("5.5 + floor(n/10)", 5.5), ("5 + Mod(n, 2)", 6)])
def test_floor_and_mod(rate, point):
    model = pn.WellMixed(jumps={"in": (rate, {"n": 1}), "out": ("n", {"n": -1})}, initial={"n": 3})
    np.testing.assert_allclose([model.ode([50]).n.item(), *model.fixed_point()], point)


def test_a_continuous_variable_may_settle_below_zero():
    np.testing.assert_allclose(
        flowing({"x": "-2 - x", "y": "x - y"}, {"x": 1, "y": 0}).fixed_point(), [0, -2, -2]
    )


def test_shot_noise_needs_no_count():
    model = pn.WellMixed(jumps={"shot": ("2", {"x": 0.5})}, flows={"x": "-x"}, initial={"x": 0})
    assert model.ode([1]).x.item() == pytest.approx(1 - 1 / np.e)
    np.testing.assert_allclose([*model.fixed_point(), model.covariance().item()], [1, 0.25])


def test_a_pest_is_held_at_the_threshold_that_releases_its_enemy():
    model = flowing({"x": "x*(1 - x/10 - y)", "y": "2*(x > 2) - y"}, {"x": 1, "y": 0})
    np.testing.assert_allclose(model.ode([100]).to_dataarray()[:, 0], [0, 2, 0.8], rtol=1e-5)
    np.testing.assert_allclose(model.fixed_point(), [0, 2, 0.8], rtol=1e-5)


def test_a_floor_of_a_large_count():
    jumps = {"arrive": ("1e8", {"n": 1}), "halve": ("1", {"n": "-floor(n/2)"})}
    run = pn.WellMixed(jumps=jumps, initial={"n": 0}).ode([1, 50])
    np.testing.assert_allclose(run.n, 2e8 * (1 - np.exp(-run.time / 2)), rtol=1e-7)
