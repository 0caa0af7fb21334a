"""The first-order schemes. The default one is tested in ``tests/lattice``."""

import numpy as np
import pytest
import xarray as xr
from scipy import ndimage, stats
from scipy.integrate import solve_ivp
from support import LIMIT, moment_score, score, threads

import popnoise as pn

pytestmark = pytest.mark.filterwarnings("ignore:scheme .* is of first order", "ignore:advection at")

EXACT = dict(scheme="exact")
MODES = {"periodic": "wrap", "no-flux": "nearest", "absorbing": "constant"}
DIFFUSION = pn.DirectedPercolation(a=0, b=0, D=0.25, sigma=1)


def bumpy(shape):
    return np.random.default_rng(0).uniform(0.5, 1.5, shape)


@pytest.mark.parametrize("boundary", MODES)
@pytest.mark.parametrize("shape", [(13,), (5, 11), (3, 16), (7, 1)])
def test_zero_noise_converges_to_the_scipy_solution(boundary, shape):
    model, dx = (
        pn.LevinSegel(0.4, b=0.2, w=0.9, w2=1.1, lam=1.3, D=0.1, D2=0.6, sigma=0, sigma2=0),
        0.8,
    )

    def slope(_, y):
        rho, phi = y.reshape(2, *shape)
        spread = [ndimage.laplace(u, mode=MODES[boundary]) / dx**2 for u in (rho, phi)]
        return np.ravel(
            [
                0.4 * rho + 0.2 * rho**2 - 0.9 * rho * phi + 0.1 * spread[0],
                1.1 * rho * phi - 1.3 * phi**2 + 0.6 * spread[1],
            ]
        )

    start = {"rho": bumpy(shape), "phi": 2 - bumpy(shape)}
    exact = solve_ivp(slope, (0, 2), np.ravel(list(start.values())), rtol=1e-10, atol=1e-12).y[
        :, -1
    ]
    errors = []
    for dt in (0.001, 0.0005):
        run = model.simulate(shape, [2], dt=dt, dx=dx, boundary=boundary, initial=start)
        errors.append(np.abs(np.ravel([run.rho, run.phi]) - exact).max())
    assert errors[1] < 1e-3 and errors[0] / errors[1] == pytest.approx(2, abs=0.05)


def test_advection_moves_water_downhill_and_no_flux_keeps_it():
    model = pn.Shnerb(R=0, kappa=1e-12, D2=0.1, vx=1.5, vy=-0.5)
    water = np.zeros((40, 50))
    water[25, 10] = 1
    phi = model.simulate(water.shape, [4], initial={"rho": 0, "phi": water}).phi[0]
    assert [float((phi * phi[k]).sum()) for k in "xy"] == pytest.approx([16, 23], abs=1e-4)
    late = model.simulate(
        water.shape, [300], initial={"rho": 0, "phi": water}, boundary="no-flux"
    ).phi[0]
    assert float(late.sum()) == pytest.approx(1) and late[0, -1] == late.max()


@pytest.mark.parametrize(
    "model", [pn.Shnerb(R=0.5, sigma=0), pn.LevinSegel(0.5, b=0.3, sigma=0, sigma2=0)]
)
def test_steady_states_do_not_depend_on_dt(model):
    run = model.simulate((4, 4), [600], dt=0.25)
    np.testing.assert_allclose(
        [run.mean_rho.item(), run.mean_phi.item()], model.fixed_point(), rtol=1e-9
    )


@pytest.mark.parametrize("boundary", MODES)
def test_mass_is_conserved_in_the_mean_unless_edges_absorb(boundary):
    start = bumpy((6, 9)) ** 4 / 10
    run = DIFFUSION.simulate(
        start.shape,
        [3],
        replicates=3000,
        seed=1,
        initial={"rho": start},
        boundary=boundary,
        **EXACT,
    )
    assert (score(run.mean_rho, start.mean()) < LIMIT) == (boundary != "absorbing")


@pytest.mark.parametrize("shape", [(40_000,), (200, 200)])
def test_uncoupled_sites_have_variance_scaled_by_the_cell_volume(shape):
    rho = DIFFUSION.replace(D=0).simulate(shape, [0.5], dx=0.5, seed=2, **EXACT).rho
    assert moment_score(rho, 1, 0.5 / 0.5 ** len(shape)) < LIMIT < moment_score(rho, 1, 0.5)
    assert score(rho == 0, np.exp(-2 * 0.5 ** len(shape) / 0.5)) < LIMIT


def test_clipping_adds_mass_and_the_exact_scheme_does_not():
    model = pn.LevinSegel(a=0, w=0, w2=0, lam=0, sigma=0)  # phi is a martingale
    exact, clipped = (
        model.simulate(
            (8, 8), [1], replicates=300, seed=3, scheme=s, initial={"phi": 0.05}
        ).mean_phi
        for s in ("exact", "clipped")
    )
    assert score(exact, 0.05) < LIMIT < score(clipped, 0.05)


def test_the_clipped_step_is_a_gaussian_cut_off_at_zero():
    model = pn.LevinSegel(a=0, w=0, w2=0, lam=0, sigma=0, D2=0)
    phi = model.simulate((200, 200), [0.1], seed=4, scheme="clipped", initial={"phi": 0.2}).phi
    for level in (0, 0.2, 0.6):
        assert score(phi <= level, stats.norm.cdf(level, 0.2, 0.2)) < LIMIT


def test_whole_steps_without_drift():
    growth = pn.DirectedPercolation(a=1, b=0, D=0, sigma=0)
    run = growth.simulate(1, [0.3, 0.35, 0.7, 30.0], dt=0.1, **EXACT)
    assert run.step.values.tolist() == [3, 3, 7, 300]
    np.testing.assert_allclose(run.mean_rho[0], np.exp([0.3, 0.3, 0.7, 30]), rtol=1e-12)


@pytest.mark.parametrize("scheme", ["exact", "strang"])
def test_too_large_a_dt_names_the_largest_stable_one(scheme):
    with pytest.raises(ValueError, match="largest stable dt is 0.0625"):
        pn.DirectedPercolation(D=1).simulate((8, 8), [1], dx=0.5, dt=0.1, scheme=scheme)
    for dt in (0.0625, None):
        run = pn.DirectedPercolation(D=1).simulate((8, 8), [1], dx=0.5, dt=dt, scheme=scheme)
        assert run.rho.min() >= 0


@pytest.mark.parametrize("scheme", ["exact", "strang"])
def test_a_blow_up_is_an_error_with_its_time_and_cause(scheme):
    with pytest.raises(pn.SimulationError, match=r"at t = 1\b.*rho blew up.*max_density"):
        pn.LevinSegel(a=0, b=1, w=0, w2=0, sigma=0).simulate((200, 200), [5], scheme=scheme)
    harvest = pn.Lattice(fields={"u": "-h + u*sqrt(2 - c)"}, parameters={"h": 1, "c": 0})
    with pytest.raises(pn.SimulationError, match="negative at u = 0"):
        harvest.simulate(4, [1], **EXACT)
    with pytest.raises(pn.SimulationError, match="not a finite real number"):
        harvest.replace(h=0, c=3).simulate(4, [1], scheme=scheme)


@pytest.mark.parametrize(("shape", "replicates"), [((200, 190), 1), ((12, 12), 5)])
def test_fields_depend_on_the_seed_alone(shape, replicates):
    with threads(1):
        one = pn.LevinSegel().simulate(shape, [3], replicates=replicates, seed=5)
    with threads(2):
        two = pn.LevinSegel().simulate(shape, [0.1, 1, 3], replicates=replicates + 2, seed=5)
    xr.testing.assert_equal(one, two.isel(time=[2], replicate=slice(replicates)))
    assert len(np.unique(two.mean_rho[:, -1])) == replicates + 2


@pytest.mark.parametrize("scheme", ["exact", "strang"])
def test_extinction_time_is_the_first_empty_step(scheme):
    times = np.arange(400) / 10
    model = DIFFUSION.replace(a=-0.3)
    run = model.simulate(6, times, replicates=20, seed=6, dt=0.1, scheme=scheme)
    first = np.where(
        (run.mean_rho == 0).any("time"), times[(run.mean_rho > 0).values.sum(1) % 400], np.inf
    )
    np.testing.assert_allclose(run.extinction_time, first)
    xr.testing.assert_equal(
        run.mean_rho,
        model.simulate(
            6, times, replicates=20, seed=6, dt=0.1, scheme=scheme, keep="none"
        ).mean_rho,
    )


def test_densities_are_never_denormal():
    rho = pn.Shnerb(R=0.3).simulate((64, 64), np.arange(40), seed=7, keep="all").rho.values
    assert 1e-100 <= rho[rho > 0].min() < 1e-50


@pytest.mark.parametrize("boundary", MODES)
def test_nonlocal_term_matches_a_direct_sum(boundary):
    model = pn.BrownianBugs(mu=0, D=0, Ns=1, sigma=0, kernel=lambda r: np.exp(-(r**2) / 4))
    start, fine = bumpy((14, 17)), (np.arange(25 * 16) + 0.5) / 16 - 12.5
    line = np.exp(-(fine**2) / 4).reshape(25, 16).mean(1)
    mode = {"periodic": "wrap", "no-flux": "reflect", "absorbing": "constant"}[boundary]
    crowd = ndimage.convolve1d(ndimage.convolve1d(start, line, 0, mode=mode), line, 1, mode=mode)
    run = model.simulate(start.shape, [0.1], initial={"rho": start}, boundary=boundary, **EXACT)
    np.testing.assert_allclose(run.rho[0], start * np.exp(-0.1 * crowd), rtol=1e-9)


def test_reactions_that_are_not_polynomials():
    model = pn.Lattice(fields={"u": "u*log(2/u)", "v": "v/(1 + v) - v/4"}, noise={"u": "0*sqrt(u)"})
    run = model.simulate(2, [200], initial={"u": [0, 1], "v": [1, 0]}, **EXACT)
    np.testing.assert_allclose([run.u[0], run.v[0]], [[0, 2], [3, 0]], rtol=1e-6)
