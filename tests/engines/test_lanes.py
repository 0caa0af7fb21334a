import numpy as np
import pytest
import sympy as sp
from scipy import stats

from popnoise.engines.simd import elementary, streams
from popnoise.engines.simd.evaluate import evaluate
from popnoise.engines.simd.lanes import kernel, lanewise


def apply(function, values):
    """Compile ``function`` of one vector, and map it over ``values``."""

    @lanewise
    def block(memory, i):
        memory.store(i, function(memory.load(i, 8)))

    @kernel
    def run(memory):
        for i in range(0, len(memory), 8):
            block(memory, i)

    result = np.array(values)
    run(result)
    return result


def test_elementary_functions_match_numpy_to_a_few_ulp():
    x = np.concatenate([np.geomspace(1e-300, 1e300, 4000), np.linspace(0.5, 2, 4000)])
    np.testing.assert_allclose(apply(elementary.log, x), np.log(x), rtol=1e-15)
    y = np.concatenate([np.linspace(-450, 700, 4000), np.geomspace(1e-30, 1, 4000)])
    both = elementary.exp_and_expm1
    np.testing.assert_allclose(apply(lambda v: both(v)[0], y), np.exp(y), rtol=1e-15)
    np.testing.assert_allclose(apply(lambda v: both(v)[1], y), np.expm1(y), rtol=2e-15)


def draws(method, state, count):
    @lanewise
    def block(out, i, memory):
        stream = streams.Stream.load(memory, 8)
        out.store(i, method(stream))
        stream.store(memory)

    @kernel
    def run(out, memory):
        for i in range(0, len(out), 8):
            block(out, i, memory)

    out = np.empty(count, np.int64 if method is streams.Stream.bits else float)
    run(out, state)
    return out.reshape(-1, 8)


def test_generators_match_their_reference_outputs():
    # What the authors' C programs print for the states (1, 2, 3, 4) and 0.
    xoshiro = [
        41943041,
        58720359,
        3588806011781223,
        3591011842654386,
        9228616714210784205,
        9973669472204895162,
        14011001112246962877,
        12406186145184390807,
        15849039046786891736,
        10450023813501588000,
    ]
    state = np.repeat(np.arange(1, 5), 8).reshape(4, 8)
    assert draws(streams.Stream.bits, state, 80).view(np.uint64).T.tolist() == [xoshiro] * 8
    splitmix = streams.splitmix(np.zeros(1, np.uint64), [0, 1]).ravel().tolist()
    assert splitmix == [0xE220A8397B1DCDAF, 0x6E789E6AA1B965F4]


def test_normals_are_normal_in_every_direction_and_lanes_are_independent():
    def mixture(stream):
        a, b = stream.normals()
        return 0.6 * a + 0.8 * b

    z = draws(mixture, streams.lane_states(streams.seed_key(1), 1, 8)[0], 400_000)
    assert stats.kstest(z.ravel(), "norm").pvalue > 1e-3
    assert stats.kstest(1.02 * z.ravel(), "norm").pvalue < 1e-3
    assert np.abs(np.corrcoef(z.T) - np.eye(8)).max() < 4 / np.sqrt(len(z))


@pytest.mark.parametrize(
    "formula",
    [
        "x**3/7 - 2/x + x**-2 + sqrt(Abs(x)) + Abs(x)**0.3 + exp(-x)*sin(x)*cos(pi*x) + log(2 + x**2)",
        "Max(x, 0) + Min(x, 1, x**2) + tanh(x) + floor(x) + ceiling(x) + Mod(x, 0.7) + sign(x)",
        "Piecewise((1, (x > 1) & (x <= 2)), (x, (x < -1) | Eq(x, 0)), (3, True)) + Heaviside(x)",
    ],
)
def test_compiled_formulas_match_numpy(formula):
    expression, x = sp.sympify(formula), np.linspace(-3, 3, 64)
    found = apply(lambda v: evaluate(expression, {sp.Symbol("x"): v}, v), x)
    np.testing.assert_allclose(found, sp.lambdify("x", expression)(x), rtol=1e-12)
