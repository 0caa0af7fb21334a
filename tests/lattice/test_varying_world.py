"""Place, time, held edges and harvests; and what is refused."""

import numpy as np
import pytest
from scipy import special
from support import LIMIT, moment_score

import popnoise as pn

GROWTH = pn.Lattice(
    fields={"u": "r*u"}, diffusion={"u": "D"}, parameters={"r": 1, "D": 0, "K": 1}, signed=["r"]
)
HARVEST = pn.Lattice(
    fields={"u": "u*(1 - u) - h"}, diffusion={"u": 1}, parameters={"h": 0.1}, initial={"u": 0.9}
)


def test_coordinates_and_time_in_a_reaction():
    model = pn.Lattice(fields={"u": "u*(sin(x - t) + Piecewise((0.2*y, x < 1), (0, True)))"})
    run = model.simulate((5, 11), [2], dx=0.5)
    exact = np.exp(np.cos(run.x - 2) - np.cos(run.x) + 0.4 * run.y * (run.x < 1))
    np.testing.assert_allclose(run.u[0], exact.T, rtol=2e-3)
    errors = [
        abs(model.simulate((5, 11), [2], dx=0.5, dt=dt).u - exact).max() for dt in (0.1, 0.05)
    ]
    assert errors[0] / errors[1] == pytest.approx(4, rel=0.05)
    with pytest.raises(ValueError, match="uses y.*two sides"):
        model.simulate(5, [1])


def test_coordinates_and_time_in_the_noise():
    model = pn.Lattice(fields={"u": "0"}, noise={"u": "sqrt(t*y*u)"})
    u = model.simulate((3, 40_000), [1], seed=1).u[0]
    assert (u[0] == 1).all() and moment_score(u[2], 1, 1) < LIMIT < moment_score(u[2], 1, 0.9)


def test_a_declared_name_wins_over_a_coordinate():
    model = pn.Lattice(fields={"u": "(x + y)*u"}, parameters={"x": 0.25, "y": 0.25})
    np.testing.assert_allclose(model.simulate(5, [2]).u, np.e, rtol=1e-3)
    assert model.growth_rate(0, state=[0]) == 0.5


@pytest.mark.parametrize(
    ("rate", "integral"),
    [
        ("Piecewise((100, (t > 3.31) & (t < 3.32)), (0, True))", 1),
        ("Piecewise((10, Mod(t, 1) < 7/365), (0, True))", 700 / 365),
        ("100*exp(-((t - 4.444)/0.005)**2)", 0.5 * np.pi**0.5),
        ("0.2*cos(40*pi*t)**2", 1),
    ],
)
def test_brief_events_are_not_stepped_over(rate, integral):
    run = pn.Lattice(fields={"u": f"{rate}*u"}).simulate(2, [10])
    assert np.log(run.mean_u.item()) == pytest.approx(integral, rel=0.005)


def test_a_parameter_by_site():
    rates = np.random.default_rng(1).uniform(-1, 1, (6, 9))
    run = GROWTH.simulate(rates.shape, [2], landscape={"r": rates})
    np.testing.assert_allclose(run.u[0], np.exp(2 * rates), rtol=2e-3)
    assert run.landscape == "r"


def test_a_landscape_sets_the_start_too_and_needs_no_choice_of_scheme():
    rain = np.linspace(0.1, 0.6, 12)
    run = pn.Shnerb(sigma=0, D=0, D2=0).simulate(12, [0, 2000], landscape={"R": rain}, keep="all")
    np.testing.assert_allclose(run.phi[0, 0], rain)
    np.testing.assert_allclose(run.rho[0, 1], np.maximum(rain - 0.2, 0) / 0.24, atol=1e-4)
    assert run.scheme == "strang"


def test_an_edge_held_at_a_value_gives_the_continuum_profile():
    model = pn.Lattice(fields={"u": "-u", "v": "0"}, diffusion={"u": 1, "v": 1})
    run = model.simulate(99, [20], dx=0.1, boundary={"value": {"u": 2}})
    np.testing.assert_allclose(run.u[0], 2 * np.cosh(run.x + 0.1 - 5) / np.cosh(5), rtol=3e-3)
    np.testing.assert_allclose(run.v, 1)  # not named, so no flux


def test_a_held_edge_refills_an_empty_lattice():
    run = GROWTH.replace(r=0, D=1).simulate(
        399, [0, 1], dx=0.05, boundary={"value": 1}, initial={"u": 0}, keep="none"
    )
    assert run.mean_u[0, 1] * 399 * 0.05 == pytest.approx(4 / np.pi**0.5 - 0.05, rel=1e-3)
    assert run.extinction_time == np.inf


def test_a_constant_harvest_settles_or_takes_the_last_of_the_stock():
    assert HARVEST.simulate(8, [50]).mean_u.item() == pytest.approx(0.5 + 0.15**0.5)
    run = HARVEST.replace(h=0.5).simulate(8, [20])
    emptied = 2 * (np.arctan(0.8) + np.arctan(1))
    assert run.mean_u == 0 and run.extinction_time.item() == pytest.approx(emptied, abs=0.15)
    patch = HARVEST.simulate(60, [5], initial={"u": np.arange(60) < 30}).u[0]
    assert patch.min() == 0 and patch[15] > 0.8


@pytest.mark.parametrize(
    "fields", [{"u": "-h", "catch": "0.5*h"}, {"u": "u - u**3 - v", "v": "h*u"}]
)
def test_a_loss_that_would_make_mass_or_a_negative_density_fails(fields):
    with pytest.raises(pn.SimulationError, match="reaction of u is negative at u = 0"):
        pn.Lattice(fields=fields, parameters={"h": 1}).simulate(4, [20])


def test_the_empty_state_stays_empty_under_formulas_that_are_undefined_there():
    model = pn.Lattice(
        fields={"u": "u*log(2/u) - u*v/(u + v)", "v": "u*v/(u + v) - sqrt(v)", "w": "u*v/(u + v)"},
        initial={"w": 0},
    )
    run = model.simulate(3, [30], initial={"u": [0, 1, 0], "v": [0, 0, 1]})
    np.testing.assert_allclose([run.u[0], run.v[0], run.w[0]], [[0, 2, 0], [0] * 3, [0] * 3])


def test_the_fft_seeds_no_empty_region():
    model = pn.Lattice(fields={"u": "N*(1 - u)"}, kernels={"N": ("u", "0.5*Heaviside(1 - r)")})
    u = model.simulate(1000, [60], initial={"u": np.arange(1000) == 0}).u[0]
    assert u[20] > 0.99 and not u[400:600].any()


@pytest.mark.filterwarnings("error")
def test_advection_warns_of_the_diffusion_that_it_adds():
    model = pn.Lattice(fields={"u": "0"}, diffusion={"u": 0.1}, velocity={"u": (1, 0)})
    with pytest.warns(UserWarning, match="adds 0.5 to the diffusion of u.*dx = 0.05"):
        model.simulate(8, [1])
    x = np.arange(400) * 0.05
    u = model.simulate(400, [4], dx=0.05, initial={"u": x < 5}).u[0]
    plume = (special.erf((x - 3.975) / 2**0.5) - special.erf((x - 8.975) / 2**0.5)) / 2
    np.testing.assert_allclose(u, plume, atol=2e-3)


@pytest.mark.parametrize(
    ("declared", "message"),
    [
        (dict(diffusion={"u": "u"}), r"does not support.*D\(u\)"),
        (dict(diffusion={"u": "1 + x"}), "uses x.*does not support"),
        (dict(velocity={"u": ("t", 0)}), "uses t.*does not support"),
        (dict(noise={"u": 0.1}), "does not support additive noise"),
        (dict(noise={"u": "sqrt(1 + u)"}), "does not support additive noise"),
        (dict(noise={"u": "u**0.25"}), "at least as fast as sqrt"),
        (dict(environment={"e": 1}), "must be an OrnsteinUhlenbeck"),
        (dict(environment={"e": pn.Dichotomous(1, 0)}), "tau of e must be positive"),
        (dict(environment={"mean_u": pn.Dichotomous(1, 1)}), "results use that name"),
    ],
)
def test_unsupported_declarations_say_so(declared, message):
    with pytest.raises((ValueError, TypeError), match=message):
        pn.Lattice(fields={"u": "-u"}, **declared)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (dict(landscape={"typo": 1}), "unknown parameter in landscape 'typo'"),
        (dict(landscape={"r": np.ones(3)}), r"shape \(3,\), not \(4,\)"),
        (dict(landscape={"r": [1, 2, np.nan, 4]}), "landscape r must be finite"),
        (dict(landscape={"K": -np.ones(4)}), "unless K is in `signed`"),
        (dict(landscape={"D": np.ones(4)}), "D cannot vary by site.*diffusion"),
        (dict(landscape={"r": np.ones(4)}, scheme="exact"), "use scheme='strang'"),
        (dict(initial={"u": -np.ones(4)}), "pass `landscape`"),
        (dict(boundary={"left": 1}), "different sides"),
        (dict(boundary={"value": -1}), "boundary value of u must not be negative"),
        (dict(boundary={"value": {"v": 1}}), "unknown field in boundary 'v'"),
    ],
)
def test_bad_arguments_say_what_to_do(arguments, message):
    with pytest.raises(ValueError, match=message):
        GROWTH.simulate(4, [1], **arguments)


@pytest.mark.parametrize(
    "harvest", ["10*Heaviside(u - 0.6)", "Piecewise((50, u > 0.6), (0, True))"]
)
def test_a_threshold_harvest_holds_the_density_at_its_threshold(harvest):
    model = pn.Lattice(fields={"u": f"u*(1 - u) - {harvest}"})
    np.testing.assert_allclose(model.simulate(2, np.arange(5, 9, 0.1)).mean_u, 0.6, rtol=0.02)
