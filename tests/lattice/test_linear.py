import numpy as np
import pytest
from scipy import stats
from support import LIMIT

import popnoise as pn

ALLEE = pn.Lattice(
    fields={"u": "u*(1 - u)*(u - 0.3)"},
    diffusion={"u": 1},
    initial={"u": "u0"},
    parameters={"u0": 1},
)
BRUSSELATOR = pn.Lattice(
    fields={"u": "A - (B + 1)*u + u**2*v", "v": "B*u - u**2*v"},
    diffusion={"u": 1, "v": 5},
    velocity={"v": ("c", 0)},
    noise={"u": "0.02*sqrt(u)", "v": "0.03*sqrt(u*v)"},
    parameters={"A": 2, "B": 3, "c": 0},
)


@pytest.mark.parametrize(("start", "state"), [(0.15, 0), (0.29, 0), (0.31, 1), (0.65, 1), (9, 1)])
def test_the_steady_state_is_the_one_that_the_start_leads_to(start, state):
    model = ALLEE.replace(u0=start)
    assert model.fixed_point() == pytest.approx([state])
    assert model.growth_rate([0, 1]) == pytest.approx(np.array([0, -1]) - (0.7 if state else 0.3))
    assert model.fixed_point({"u": 0.29}) == pytest.approx([0.3])


def test_conserved_totals_harvests_and_cycles():
    binding = pn.Lattice(fields={"a": "c - a*b", "b": "c - a*b", "c": "a*b - c"}, initial={"c": 5})
    assert binding.fixed_point() == pytest.approx([2, 2, 4])
    harvest = pn.Lattice(fields={"u": "u*(1 - u) - h"}, parameters={"h": 0.1})
    assert harvest.fixed_point() == pytest.approx([0.5 + 0.15**0.5])
    assert harvest.replace(h=0.3).fixed_point() == [0]
    assert BRUSSELATOR.replace(B=6).fixed_point() == pytest.approx([2, 3])


def test_a_kernel_counts_with_its_integral():
    bugs = pn.BrownianBugs()
    assert bugs.fixed_point() == pytest.approx([50 / (100 * np.pi)], rel=1e-3)
    assert bugs.fixed_point(dimensions=1) == pytest.approx([50 / 20], rel=1e-3)


def test_the_structure_factor_of_logistic_growth():
    k, model = np.linspace(0, 3, 7), pn.DirectedPercolation(a=2, b=0.5, D=0.3, sigma=0.7)
    np.testing.assert_allclose(model.structure_factor(k).rho, 0.49 * 4 / (2 * (2 + 0.3 * k**2)))


@pytest.mark.filterwarnings("ignore:advection at")
@pytest.mark.parametrize("c", [0, 1])
def test_the_structure_factor_of_a_simulation(c):
    model = BRUSSELATOR.replace(c=c)
    start = dict(zip("uv", model.fixed_point(), strict=True))
    run = model.simulate(64, np.arange(20, 50), replicates=60, initial=start, keep="all", seed=1)
    for name in "uv":
        found = pn.analysis.structure_factor(run[name], dimensions=1)[:, :16]
        by_run = found.values.reshape(60, 30, -1).mean(1)
        for dx, right in ((1, True), (2, False)):
            ratio = by_run / model.structure_factor(found.wavenumber, dx=dx)[name].values
            assert (abs(ratio.mean(0) - 1) < LIMIT * stats.sem(ratio)).all() == right


def test_what_has_no_linear_theory_says_why():
    with pytest.raises(ValueError, match="wavenumber 1 does not decay"):
        BRUSSELATOR.replace(B=4.5).structure_factor([0.1, 1])
    with pytest.raises(ValueError, match="do not depend on x"):
        pn.Lattice(fields={"u": "u*(x - u)"}).fixed_point()
    with pytest.raises(ValueError, match="found no steady state"):
        pn.Lattice(fields={"u": "1 + u**2"}).fixed_point()
    with pytest.raises(ValueError, match="state must be a dict, or values of u, v"):
        BRUSSELATOR.fixed_point([1])


@pytest.mark.parametrize(
    ("kernel", "dimensions", "transform"),
    [
        ("1/(pi*(1 + r**2))", 1, lambda k: np.exp(-k)),
        ("2/(pi*(1 + r**2)**2)", 1, lambda k: (1 + k) * np.exp(-k)),
        ("1/(2*pi*(1 + r**2)**1.5)", 2, lambda k: np.exp(-k)),
    ],
)
def test_kernels_with_long_tails(kernel, dimensions, transform):
    model, k = pn.Lattice(fields={"u": "u*(1 - c)"}, kernels={"c": ("u", kernel)}), np.arange(5.0)
    np.testing.assert_allclose(
        model.growth_rate(k, dimensions=dimensions), -transform(k), atol=1e-5
    )
    if kernel.startswith("1/(pi"):
        with pytest.raises(ValueError, match="no finite integral in 2 dimensions"):
            model.fixed_point()


def test_a_start_that_blows_up_says_so():
    with pytest.warns(UserWarning, match="blows up"):
        assert pn.Lattice(fields={"u": "u*(u - 0.5)"}).fixed_point() == pytest.approx([0.5])


def test_a_parameter_typed_with_the_keyboards_mu_can_be_replaced():
    model = pn.Lattice(fields={"u": "\u00b5 - u"}, parameters={"\u00b5": 1})
    assert model.replace(**{"\u03bc": 2}).fixed_point() == pytest.approx([2])  # as Python reads µ=2
