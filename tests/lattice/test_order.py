"""The default scheme solves the declared equation, to second order. The old one is the control."""

import numpy as np
import pytest
from scipy import ndimage, special, stats
from scipy.integrate import solve_ivp
from support import LIMIT, moment_score, score

import popnoise as pn

pytestmark = pytest.mark.filterwarnings("ignore:scheme 'exact'", "ignore:advection at")

MODES = {"periodic": "wrap", "no-flux": "nearest", "absorbing": "constant", "held": "constant"}
LOGISTIC = pn.Lattice(
    fields={"u": "r*u - b*u**2"},
    diffusion={"u": "D"},
    noise={"u": "sigma*sqrt(u)"},
    parameters=dict(r=0.5, b=0, D=1, sigma=0),
)
PREDATION = pn.Lattice(
    fields={"u": "u*(1 - u) - u*v/(1 + u)", "v": "2*u*v/(1 + u) - 0.5*v"},
    diffusion={"u": 0.1, "v": 0.6},
    velocity={"u": (0.3, -0.2)},
)


def bumpy(shape):
    return np.random.default_rng(0).uniform(0.5, 1.5, shape)


def orders(errors):
    return np.log2(np.abs(errors[:-1]) / np.abs(errors[1:]))


def carried(u, speed, axis, boundary, outside):
    """The divergence of the upwind flux, from the fluxes through the faces."""
    u = np.moveaxis(u, axis, 0)
    ghosts = (u[-1:], u[:1]) if boundary == "periodic" else [np.full_like(u[:1], outside)] * 2
    flux = speed * np.concatenate([ghosts[0], u] if speed > 0 else [u, ghosts[1]])
    if boundary == "no-flux":
        flux[[0, -1]] = 0
    return np.moveaxis(np.diff(flux, axis=0), 0, axis)


@pytest.mark.parametrize("boundary", MODES)
@pytest.mark.parametrize("shape", [(13,), (5, 11), (2, 16), (7, 1), (1, 9)])
def test_error_without_noise_falls_as_dt_squared(boundary, shape):
    dx, outside = 0.8, 0.7 * (boundary == "held")

    def slope(_, y):
        u, v = y.reshape(2, *shape)
        du, dv = (ndimage.laplace(f, mode=MODES[boundary], cval=outside) / dx**2 for f in (u, v))
        speeds = zip((0.3, -0.2), (-1, -2)[: len(shape)], strict=False)
        flow = sum(carried(u, speed, axis, boundary, outside) for speed, axis in speeds) / dx
        eaten = u * v / (1 + u)
        return np.ravel([u * (1 - u) - eaten + 0.1 * du - flow, 2 * eaten - 0.5 * v + 0.6 * dv])

    start = {"u": bumpy(shape), "v": 2 - bumpy(shape)}
    exact = solve_ivp(slope, (0, 2), np.ravel([*start.values()]), rtol=1e-11, atol=1e-13).y[:, -1]

    def errors(*steps, **options):
        edge = {"value": outside} if outside else boundary
        runs = [
            PREDATION.simulate(shape, [2], dt=dt, dx=dx, boundary=edge, initial=start, **options)
            for dt in steps
        ]
        return np.array([np.abs(np.ravel([run.u, run.v]) - exact).max() for run in runs])

    assert errors(None) < 1e-3
    np.testing.assert_allclose(orders(errors(0.1, 0.05, 0.025)), 2, atol=0.15)
    if not outside:
        np.testing.assert_allclose(orders(errors(0.05, 0.025, scheme="exact")), 1, atol=0.15)


@pytest.mark.parametrize("boundary", MODES)
@pytest.mark.parametrize("shape", [(30,), (14, 17)])
def test_nonlocal_terms_are_of_second_order(boundary, shape):
    model = pn.Lattice(
        fields={"u": "u*(1 - 0.2*N)"}, diffusion={"u": 0.2}, kernels={"N": ("u", "exp(-r**2/4)")}
    )
    line = np.exp(-(((np.arange(25 * 16) + 0.5) / 16 - 12.5) ** 2) / 4).reshape(25, 16).mean(1)
    weights, outside = line if len(shape) == 1 else np.outer(line, line), 0.7 * (boundary == "held")

    def slope(_, y):
        u, mode = y.reshape(shape), MODES[boundary]
        crowd = ndimage.convolve(u, weights, mode=mode.replace("nearest", "reflect"), cval=outside)
        return np.ravel(u * (1 - 0.2 * crowd) + 0.2 * ndimage.laplace(u, mode=mode, cval=outside))

    exact = solve_ivp(slope, (0, 1), bumpy(shape).ravel(), rtol=1e-9, atol=1e-11).y[:, -1]
    options = dict(
        initial={"u": bumpy(shape)}, boundary={"value": outside} if outside else boundary
    )
    runs = [model.simulate(shape, [1], dt=dt, **options).u for dt in (0.1, 0.05)]
    errors = np.array([np.abs(run.values.ravel() - exact).max() for run in runs])
    assert errors[0] < 2e-3 and orders(errors) == pytest.approx(2, abs=0.15)


@pytest.mark.parametrize(("dx", "D"), [(1, 1), (0.5, 1), (0.05, 1), (1, 300)])
def test_uniform_growth_at_any_spacing(dx, D):
    run = LOGISTIC.replace(D=D).simulate((8, 8), [10], dx=dx)
    assert run.mean_u.item() == pytest.approx(np.exp(5), rel=1e-3)
    assert LOGISTIC.simulate((8, 8), [10], scheme="exact").mean_u.item() < 0.5 * np.exp(5)


def test_an_allee_front_has_its_speed():
    model = pn.Lattice(
        fields={"u": "u*(1 - u)*(u - 0.25)"}, diffusion={"u": 1}, noise={"u": "0*sqrt(u)"}
    )

    def speed(**options):
        start = {"u": np.arange(400) < 100}
        run = model.simulate(400, [50, 150], dx=0.5, boundary="no-flux", initial=start, **options)
        return run.mean_u.diff("time").item() * 200 / 100

    assert speed() == pytest.approx(2**0.5 / 4, rel=0.005) != speed(scheme="exact")


def test_mean_and_variance_of_a_branching_field_converge_as_dt_squared():
    """From a uniform start, each wave's variance obeys S' = 2 (r - D L(k)) S + sigma**2 exp(r t)."""
    r, D, sigma, end, sites = 1.0, 0.5, 0.5, 1.6, 2**22
    rate = 2 * (r - 4 * D * np.sin(np.pi * np.arange(64) / 64) ** 2) - r
    mean = np.exp(r * end)
    variance = sigma**2 * mean * np.mean(end * special.exprel(rate * end))

    def errors(steps, scheme):
        """Relative errors of the mean and the variance, and their standard errors."""
        found = []
        for dt in steps:
            model = LOGISTIC.replace(r=r, D=D, sigma=sigma)
            u = model.simulate(sites, [end], dt=dt, scheme=scheme, seed=1).u.values.reshape(256, -1)
            blocks = np.array([u.mean(1) / mean, u.var(1) / variance]) - 1
            found.append([blocks.mean(1), stats.sem(blocks, axis=1)])
        return np.moveaxis(found, 1, 0)

    def misfit(steps, scheme):
        """How many standard errors a halved step is from a quarter of the error."""
        error, sem = errors(steps, scheme)
        assert (abs(error[0]) > 2 * LIMIT * sem[0]).all()  # so there is an error to fall
        return abs(error[1] - error[0] / 4) / np.hypot(sem[1], sem[0] / 4)

    # The term in dt**3 is a tenth of the mean's error at these steps, and the mean is very precise.
    (coarse, fine), _ = errors((0.4, 0.2), "strang")
    assert coarse[0] / fine[0] == pytest.approx(4, rel=0.15)
    assert misfit((0.8, 0.4), "strang")[1] < LIMIT < misfit((0.2, 0.1), "exact").min()


def test_the_density_of_directed_percolation_does_not_depend_on_the_step():
    def density(**options):
        model = pn.DirectedPercolation(a=0.4)
        run = model.simulate((64, 64), np.arange(30, 80), replicates=12, seed=1, **options)
        return run.mean_rho.mean("time").values

    fine = density(dt=0.025)
    assert stats.ttest_ind(density(), fine).pvalue > 6e-5
    assert stats.ttest_ind(density(scheme="exact"), fine).pvalue < 6e-5


@pytest.mark.parametrize("shape", [(40_000,), (200, 200)])
def test_a_lone_site_has_the_exact_law(shape):
    u = LOGISTIC.replace(r=0, D=0, sigma=1).simulate(shape, [0.5], dx=0.5, seed=2).u.values.ravel()
    s = 0.5 / 2 / 0.5 ** len(shape)
    assert moment_score(u, 1, 2 * s) < LIMIT < moment_score(u, 1, 0.5)
    for level in (0.0, 0.3, 1.0, 3.0):  # noncentral chi-squared with no degrees of freedom
        assert score(u <= level, stats.ncx2.sf(2 / s, 2, 2 * level / s + 1e-12)) < LIMIT


def test_times_between_steps_get_their_own_state_and_leave_the_path_alone():
    times = [0.003, 0.25, 0.26, 1.0, 1.07]
    run = LOGISTIC.simulate(4, times)
    np.testing.assert_allclose(run.mean_u[0], np.exp(0.5 * np.array(times)), rtol=1e-4)
    noisy = LOGISTIC.replace(sigma=1)
    whole = noisy.simulate((9, 20), times, seed=1, keep="all").u
    for i, time in enumerate(times):
        np.testing.assert_array_equal(noisy.simulate((9, 20), [time], seed=1).u, whole[:, i])
    lone = noisy.replace(r=0, D=0).simulate(40_000, [0.15], seed=2).u
    assert moment_score(lone, 1, 0.15) < LIMIT < moment_score(lone, 1, 0.1)
