"""The critical points and exponents of Bonachela, Muñoz and Levin (2012), against ours."""

from __future__ import annotations

from collections.abc import Mapping
from functools import cache

from ..analysis import Estimate
from ..analysis.corrections import Fit
from ..experiments import EXPERIMENTS
from ..experiments.table import FIRST_TIME, fit_table
from .page import stored
from .plankton import CLIPPED
from .verdicts import DIFFERS, NUMBER, STATEMENT, Claim, Control, difference, judge, matches, within

SYMBOLS = {
    "theta": r"$\theta$",
    "delta": r"$\delta$",
    "eta": r"$\eta$",
    "z_spr": r"$z_\mathrm{spr}$",
    "beta/nu_perp": r"$\beta/\nu_\perp$",
    "nu_par/nu_perp": r"$\nu_\parallel/\nu_\perp$",
}
_TABLE_1 = {
    "DP": ((0.4505, 0.4505, 0.2295, 1.1325, 0.795, 1.766), (*[0.001] * 4, 0.004, 0.002)),
    "levin-segel": ((0.49, 0.42, 0.23, 1.13, 0.83, 1.73), (0.05, 0.02, 0.02, 0.02, 0.05, 0.05)),
    "shnerb": ((0.47, 0.48, 0.23, 1.16, 0.79, 1.75), (0.05, 0.02, 0.02, 0.02, 0.05, 0.05)),
}
#: The paper's Table 1 and critical points. They are only ever compared against.
PUBLISHED = {
    name: {key: Estimate(value, error) for key, value, error in zip(SYMBOLS, *row, strict=True)}
    for name, row in _TABLE_1.items()
}
PUBLISHED["levin-segel"]["critical"] = Estimate(0.3174, 5e-5)
PUBLISHED["shnerb"]["critical"] = Estimate(0.40835, 5e-5)
NAMES = {"levin-segel": "S-LSM (clipped)", "shnerb": "S-Shnerb"}
#: The studies beyond the paper's table.
OTHERS = {
    "strang": "S-Shnerb, second order",
    "quiet": "S-LSM without zooplankton noise",
    "line": "S-Shnerb on a line",
}
#: The stored results that go into each fit.
STUDIES = {
    "levin-segel": ("levin-segel-critical", "levin-segel-scaling", "levin-segel-late"),
    "shnerb": ("shnerb-critical", "shnerb-scaling", "shnerb-late"),
    "strang": ("shnerb-strang",),
    "quiet": ("levin-segel-quiet",),
    "bugs": ("bugs-scaling", "bugs-below"),
    "line": ("shnerb-line",),
}
#: Two sets of exponents are the same if each pair lies this close.
MARGIN = 0.1
SAME = within(0, MARGIN)
_LINE = OTHERS["line"]
_FIT = "We chose the fit of exponents, and the margin of a class, on a first, shorter set of runs."


@cache
def _fit(study: str, related: bool, threshold: int, first_time: float) -> Fit:
    results = map(stored, STUDIES[study])
    return fit_table(*results, related=related, threshold=threshold, first_time=first_time)


def fit(
    study: str, related: bool = True, threshold: int = 0, first_time: float = FIRST_TIME
) -> Fit:
    return _fit(study, related, threshold, first_time)


def measured(study: str) -> dict[str, Estimate]:
    """Our critical point and exponents for one of ``STUDIES``."""
    return fit(study).estimates


def as_directed_percolation(study: str, first_time: float) -> tuple[float, Estimate]:
    """The rise in chi squared, and the critical point, if the exponents are exactly the class's."""
    known = {key: PUBLISHED["DP"][key].value for key in ("theta", "delta", "z_spr")}
    held = fit_table(*map(stored, STUDIES[study]), first_time=first_time, fixed=known)
    free = fit(study, first_time=first_time)
    return held.chi_squared - free.chi_squared, held.estimates["critical"]


def worst_gap(ours: Mapping[str, Estimate], theirs: Mapping[str, Estimate]) -> Estimate:
    """The gap, over the six exponents, that speaks most against their being the same."""
    gaps = [difference(ours[key], theirs[key]) for key in SYMBOLS]
    return max(gaps, key=lambda gap: (SAME.verdict(gap) == DIFFERS, abs(gap.value) + 2 * gap.error))


def _cost(study: str, ours: Estimate, needed: float) -> str:
    """The runs that would bring an error down to ``needed``, if it fell as their square root."""
    factor = max(2.0, (ours.error / needed) ** 2)
    hours = sum(EXPERIMENTS[name].cost[1] for name in STUDIES[study]) / 3600
    return (
        f"About {factor:.0f} times the runs, or {factor * hours:.0f} core-hours, would cut the "
        f"error to {ours.error / factor**0.5:.1g}."
    )


def _printed(study: str, key: str, source: str, control: Control) -> Claim:
    ours, printed = measured(study)[key], PUBLISHED[study][key]
    return judge(
        NUMBER,
        source,
        f"{NAMES[study]}: {SYMBOLS.get(key, 'critical point')}",
        paper=printed,
        measure="",
        ours=ours,
        rule=matches(printed),
        control=control,
        hindsight=CLIPPED if study == "levin-segel" else _FIT,
        cost=f"Our error is {ours.error:.3g}, and the rule allows {2 * printed.error:g}. "
        + _cost(study, ours, 2 * printed.error),
    )


def _same(
    study: str, theirs: Mapping[str, Estimate], source: str, statement: str, paper: str
) -> Claim:
    gap = worst_gap(measured(study), theirs)
    return judge(
        STATEMENT,
        source,
        statement,
        paper=paper,
        measure="worst gap of six exponents",
        ours=gap,
        rule=SAME,
        control=Control(_LINE, worst_gap(measured("line"), theirs)),
        hindsight=CLIPPED if study in ("levin-segel", "quiet") else _FIT,
        cost=_cost(study, gap, MARGIN / 4) + " That settles it, unless the gap is near the margin.",
    )


def _bugs() -> Claim:
    ours, theta = measured("bugs")["theta"], PUBLISHED["DP"]["theta"].value
    return judge(
        STATEMENT,
        "Sec. 4",
        "The bugs decay as directed percolation does",
        paper='"a critical point in the DP class"',
        measure=SYMBOLS["theta"],
        ours=ours,
        rule=within(theta, MARGIN),
        control=Control(_LINE, measured("line")["theta"]),
        hindsight=_FIT,
        cost=_cost("bugs", ours, MARGIN / 4),
    )


def claims() -> list[Claim]:
    other_points = {
        "levin-segel": Control("no zooplankton noise", measured("quiet")["critical"]),
        "shnerb": Control("the second-order scheme", measured("strang")["critical"]),
    }
    found = []
    for study, section in (("levin-segel", "Sec. 2.1"), ("shnerb", "Sec. 3")):
        found.append(_printed(study, "critical", section, other_points[study]))
        for key in SYMBOLS:
            control = Control(_LINE, measured("line")[key])
            found.append(_printed(study, key, f"{section}, Table 1", control))
    agree = '"agree (within error bars) with those of the DP class"'
    for study, source, words in (
        ("levin-segel", "Sec. 2.1", '"the universality class of directed percolation"'),
        ("shnerb", "Sec. 3", agree),
        ("strang", "Sec. 3", agree),
    ):
        statement = f"{(NAMES | OTHERS)[study]}: the exponents are within {MARGIN} of directed percolation's"
        found.append(_same(study, PUBLISHED["DP"], source, statement, words))
    statement = "Without zooplankton noise, S-LSM keeps the exponents that we measured with it"
    words = '"coincide, within error bars"'
    return [*found, _same("quiet", measured("levin-segel"), "Appendix", statement, words), _bugs()]
