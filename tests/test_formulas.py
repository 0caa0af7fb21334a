"""The parser: what it reads, what it refuses, and a seeded fuzz."""

import math
import random
import warnings

import numpy as np
import pytest
import sympy as sp
from support import LIMIT, score

import popnoise as pn
from popnoise.declaration import TIME, latex, parse, symbols
from popnoise.engines.simd.evaluate import evaluate
from popnoise.engines.simd.lanes import kernel, lanewise

TABLE = symbols(["n", "lambda", "\u00b5", "max"]) | {"t": TIME}
POINTS = [(0, 7, 0.5, 2, 0.5), (3, 7, 0.5, 2, 1.5), (12, 0.25, 4, 9, 2.5), (1, 1, 1, 1, 2)]
MEANINGS = {
    "5*(t > 2)": lambda n, t, **_: 5 * (t > 2),
    "1 < t <= 2": lambda t, **_: 1 < t <= 2,
    "Piecewise((5, n == 0), (n, n != 3), (0, True))": lambda n, **_: 5 if n == 0 else n * (n != 3),
    "n > 0 and not t > 2 or n == 12": lambda n, t, **_: n > 0 and not t > 2 or n == 12,
    "(t >= 1) & (t < 2) | ~(n > 0)": lambda n, t, **_: 1 <= t < 2 or n == 0,
    "t ≥ 1 && t < 2": lambda t, **_: 1 <= t < 2,
    "1 if t < 1 else 2 if t < 2 else n": lambda n, t, **_: 1 if t < 1 else 2 if t < 2 else n,
    "where(n > 2, t, -t)": lambda n, t, **_: t if n > 2 else -t,
    "((n > 0) + (t > 2) >= 2)": lambda n, t, **_: n > 0 and t > 2,
    "ln(2 + n) + log10(t) - log(t, 2)": lambda n, t, **_: (
        math.log(2 + n) + math.log10(t) - math.log2(t)
    ),
    "pow(t, n) - 2^-t^2 + n² − 3·t": lambda n, t, **_: t**n - 2 ** -(t**2) + n * n - 3 * t,
    "lambda*\u00b5 + \u03bc": lambda lam, mu, **_: lam * mu + mu,
    "max(max, n)": lambda n, top, **_: max(top, n),
    "np.exp(-t)*math.pi + abs(exp(n/9))": lambda n, t, **_: (
        math.exp(-t) * math.pi + math.exp(n / 9)
    ),
    "n // 5 + n % 5/2 + ceil(t)": lambda n, t, **_: n // 5 + n % 5 / 2 + math.ceil(t),
    "tan(t) + cosh(t)/sinh(t) + clip(n, 1, 4)": lambda n, t, **_: (
        math.tan(t) + 1 / math.tanh(t) + min(max(n, 1), 4)
    ),
    "Heaviside(t - 2) + sign(n - 3)": lambda n, t, **_: np.heaviside(t - 2, 0.5) + np.sign(n - 3),
    "(n > 0)*t/n + log(n)*(n > 1)*(t < 2)": lambda n, t, **_: (
        n and t / n + math.log(n) * (n > 1) * (t < 2)
    ),
    "(t > 1.9)*exp(-1e3*(t - 1.99))": lambda t, **_: t > 1.9 and math.exp(-1e3 * (t - 1.99)),
    "1/(1 + exp(1e3*(t - 2.001)))": lambda t, **_: 1 / (1 + math.exp(1e3 * (t - 2.001))),
    "(1 + 1/10**6)**10**6 + 1_000*.5e-1": lambda **_: (1 + 1e-6) ** 1e6 + 50,
}


def compiled(expressions):
    """The expressions at each of POINTS, as the simulator computes them."""

    @lanewise
    def compute(inputs, outputs):
        values = {s: inputs.load(4 * i, 4) for i, s in enumerate(TABLE.values())}
        for i, e in enumerate(expressions):
            outputs.store(4 * i, evaluate(e, values, values[TIME]))

    outputs = np.zeros((len(expressions), 4))
    kernel(lambda a, b: compute(a, b))(np.array(POINTS, float).T.copy(), outputs)
    return outputs


def interpreted(expression):
    """The same, as the theory computes them."""
    function = sp.lambdify(list(TABLE.values()), expression, "numpy", dummify=True)
    with np.errstate(all="ignore"):
        return np.broadcast_to(function(*np.array(POINTS, float).T), 4)


def test_formulas_mean_what_python_says():
    expressions = [parse("rate", text, TABLE) for text in MEANINGS]
    points = [dict(zip(["n", "lam", "mu", "top", "t"], p, strict=True)) for p in POINTS]
    for text, e, lanes in zip(MEANINGS, expressions, compiled(expressions), strict=True):
        expected = [float(MEANINGS[text](**point)) for point in points]
        np.testing.assert_allclose(lanes, expected, rtol=1e-9, err_msg=text)
        np.testing.assert_allclose(interpreted(e), expected, rtol=1e-9, err_msg=text)


def test_python_keywords_and_the_micro_sign_are_names():
    model = pn.WellMixed(
        jumps={"in": ("lambda", {"n": 1}), "out": ("\u03bc*n", {"n": -1})},
        initial={"n": 0},
        parameters={"lambda": 7, "\u00b5": 0.5},
    )
    n = model.simulate([40], replicates=2000, seed=1).n
    assert score(n, 14) < LIMIT < score(n, 15)
    assert model.replace(**{"\u03bc": 2}).parameters["\u00b5"] == 2
    assert r"\lambda = 7" in model._repr_latex_()
    with pytest.raises(ValueError, match="declared twice"):
        symbols(["\u00b5", "\u03bc"])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("9**9**9**9", "beyond 1e308"),
        ("(2*n)**10**12", "beyond 1e308"),
        ("exp(10**12*log(2))", "beyond 1e308"),
        ("1e999999999", "beyond 1e308"),
        ("(-8)**(1/3)", "not a real number"),
        ("Mod(n, 0)", "divides by 0"),
        ("n/(1 - 1)", "divides by 0"),
        ("2n", r"write \* for a product"),
        ("lambda(1 - n)", r"write \* for a product"),
        ("n = 0", "compare with =="),
        ("0,5*n", "decimal point"),
        ("e**n", r"exp\(1\)"),
        ("exp", "in brackets"),
        ("exp(1, 2)", "2 arguments, but it takes 1"),
        ("n and t", "a condition such as"),
        ("Piecewise(1, 2)", "needs pairs"),
        ("", "found the end"),
        ("(" * 25 + "n" + ")" * 25, "limit is 24 levels"),
        ("-" * 5000 + "n", "limit is 24 levels"),
        ("n" + "%t" * 1000, "limit is 24 levels"),
        ("n" + "+n" * 5000, "limit is 10000.*Table"),
        ("tan(" * 20 + "n" + ")" * 20, "too long"),
        ("+".join(f"(t > {i})" for i in range(30)) + "> 3", "more than 64 cases"),
    ],
    ids=lambda value: value[:20],
)
def test_refusals_say_why(text, message):
    with pytest.raises(ValueError, match=f"^the rate: .*{message}") as caught:
        parse("the rate", text, TABLE)
    assert len(str(caught.value)) < 300


def test_sympy_expressions_have_limits_too():
    deep = wide = TIME
    for i in range(200):
        deep = sp.sin(deep + 1, evaluate=False)
        wide = sp.sin(wide) + sp.cos(wide) if i < 14 else wide
    for expression, message in ((deep, "too deeply"), (wide, "too long")):
        with pytest.raises(ValueError, match=message):
            parse("rate", expression, TABLE)


LEAVES = ["n", "t", "lambda", "n", "t", "0", "1", "2", "3", "0.5", "pi", "1e300", "10**9", "1/997"]
FORMS = [
    *(
        f"({{}} {sign} {{}})"
        for sign in ["+", "-", "*", "/", "**", "+", "-", "*", "/", "%", "//", "<", ">=", "=="]
    ),
    *(
        f"{name}({{}})"
        for name in [
            "-",
            "exp",
            "log",
            "sqrt",
            "sin",
            "cos",
            "tanh",
            "abs",
            "floor",
            "sign",
            "Heaviside",
        ]
    ),
    "min({}, {})",
    "max({}, {})",
    "({} if {} < {} else {})",
    "({} < {} or not {} > {})",
]


def random_formula(rng, depth):
    if depth == 0 or rng.random() < 0.15:
        return rng.choice(LEAVES)
    form = rng.choice(FORMS)
    depths = [depth - 1] + [min(depth - 1, rng.randrange(3)) for _ in range(form.count("{}") - 1)]
    rng.shuffle(depths)
    return form.format(*(random_formula(rng, d) for d in depths))


def damaged(rng, text):
    for _ in range(rng.randrange(1, 4)):
        at = rng.randrange(len(text) + 1)
        noise = rng.choice([*"()*,.e_'[]=!\\\n\0²µ½٣", "", "if", "**", chr(rng.randrange(0x3000))])
        text = text[:at] + noise + text[at + rng.randrange(3) :]
    return text


def test_any_text_gives_a_formula_or_one_clear_error():
    rng, accepted, refused = random.Random(1), 0, 0
    for _ in range(1000):
        text = random_formula(rng, rng.randrange(1, 14))
        text = damaged(rng, text) if rng.random() < 0.5 else text
        try:
            with warnings.catch_warnings(action="error"):
                warnings.filterwarnings("ignore", "the rate is switched on for one instant")
                assert latex(parse("the rate", text, TABLE))
            accepted += 1
        except ValueError as error:
            assert str(error).startswith("the rate: ") and "\n" not in str(error), text
            refused += 1
    assert min(accepted, refused) > 200


def test_random_formulas_compile_to_the_values_that_python_gives():
    rng, texts, expressions, expected = random.Random(2), [], [], []
    names = dict(vars(math), abs=abs, min=min, max=max, sign=np.sign)
    names["Heaviside"] = lambda x: np.heaviside(x, 0.5)
    while len(texts) < 150:
        text = random_formula(rng, 3)
        if any(part in text for part in ("1e300", "10**9", "1/997", "pi", "==", "%", "//")):
            continue
        code = text.replace("lambda", "lam")
        try:
            values = [float(eval(code, names, dict(n=n, lam=lam, t=t))) for n, lam, *_, t in POINTS]
        except (ArithmeticError, ValueError, TypeError):
            continue
        try:
            expressions.append(parse("rate", text, TABLE))
        except ValueError as error:  # as in 1/(n > -1), where a case that POINTS miss is 1/0
            assert "divides by 0" in str(error) and ("<" in text or ">" in text)
            continue
        texts.append(text)
        expected.append(values)
    for text, e, lanes, values in zip(
        texts, expressions, compiled(expressions), expected, strict=True
    ):
        np.testing.assert_allclose(lanes, values, rtol=1e-9, atol=1e-12, err_msg=text)
        np.testing.assert_allclose(interpreted(e), values, rtol=1e-9, atol=1e-12, err_msg=text)
