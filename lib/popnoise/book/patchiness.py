"""The claims of Bonachela, Muñoz and Levin (2012), and the measurements that test them."""

from __future__ import annotations

import math

import numpy as np
import xarray as xr

from ..analysis import Estimate
from ..experiments.criticality import exponents
from ..experiments.grids import stage
from ..experiments.patterns import PHASES, peak_ratio
from ..experiments.steps import limit
from .page import stored
from .verdicts import Claim, above, below, difference, equals, mean

SYMBOLS = {
    "theta": r"$\theta$",
    "delta": r"$\delta$",
    "eta": r"$\eta$",
    "z_spr": r"$z_\text{spr}$",
    "beta/nu_perp": r"$\beta/\nu_\perp$",
    "nu_par/nu_perp": r"$\nu_\parallel/\nu_\perp$",
}
_TABLE_1 = {
    "DP": [
        (0.4505, 0.001),
        (0.4505, 0.001),
        (0.2295, 0.001),
        (1.1325, 0.001),
        (0.795, 0.004),
        (1.766, 0.002),
    ],
    "levin-segel": [
        (0.49, 0.05),
        (0.42, 0.02),
        (0.23, 0.02),
        (1.13, 0.02),
        (0.83, 0.05),
        (1.73, 0.05),
    ],
    "shnerb": [(0.47, 0.05), (0.48, 0.02), (0.23, 0.02), (1.16, 0.02), (0.79, 0.05), (1.75, 0.05)],
}
#: The paper's Table 1 and critical points. They are only ever compared against.
PUBLISHED = {
    name: {key: Estimate(*pair) for key, pair in zip(SYMBOLS, row, strict=True)}
    for name, row in _TABLE_1.items()
}
PUBLISHED["levin-segel"]["critical"] = Estimate(0.3174, 5e-5)
PUBLISHED["shnerb"]["critical"] = Estimate(0.40835, 5e-5)
NAMES = {"levin-segel": "S-LSM (clipped)", "shnerb": "S-Shnerb"}


def survivors(exact: xr.Dataset) -> Estimate:
    """The share of runs that did not die out. The error is binomial, and never 0."""
    runs = int(exact.runs.sum())
    alive = runs - int(exact.extinct.sum())
    cautious = (alive + 1) / (runs + 2)
    return Estimate(alive / runs, math.sqrt(cautious * (1 - cautious) / runs))


def peak_wavenumber(structure: xr.DataArray) -> Estimate:
    """The shell in which the mean structure factor peaks, give or take half a shell."""
    return Estimate(float(structure.mean("sample").idxmax()), float(structure.wavenumber[0]) / 2)


def largest_gap(ours: dict[str, Estimate], theirs: dict[str, Estimate]) -> float:
    gaps = [difference(ours[key], value) for key, value in theirs.items()]
    return float(np.max([abs(gap.value) / gap.error for gap in gaps]))


def claims() -> list[Claim]:
    found = {name: exponents(stored(f"{name}-critical")) for name in (*NAMES, "bugs")}
    phases, schemes, bugs = (
        stored("levin-segel-phases"),
        stored("levin-segel-schemes"),
        stored("bugs-patterns"),
    )
    uneven = (phases.phase >= PHASES.index("patterned")).sum("ratio")
    solved, quiet = (
        stage(stored("levin-segel-strang"), "noisy"),
        stage(schemes, "critical").sel(variant="no zooplankton noise", dt=0.1),
    )
    tophat, gaussian, particles = (
        stage(bugs, name) for name in ("tophat", "gaussian", "particles")
    )
    order, twin = [mean(row) for row in tophat.psi6], tophat.sel(sigma=bugs.sigma_particles)
    dp = PUBLISHED["DP"]
    return [
        above(
            "Fig. 1",
            "Noise widens the patterned region: grid points gained per row",
            0,
            mean(uneven.isel(sigma=-1) - uneven.sel(sigma=0)),
        ),
        below(
            "Sec. 2.1",
            "Eq. 3 itself, solved to second order, dies out below its critical point: survival at a = 0.1",
            0.5,
            survivors(solved.sel(a=0.1).isel(size=-1)),
        ),
        equals(
            "Sec. 3",
            r"Eq. 5 itself has the printed critical point: its limit as $dt \to 0$",
            PUBLISHED["shnerb"]["critical"],
            limit(stage(stored("shnerb-steps"), "main")),
        ),
        *(
            claim
            for name, label in NAMES.items()
            for claim in (
                equals(
                    "Figs. 2, 4",
                    f"{label}: critical point",
                    PUBLISHED[name]["critical"],
                    found[name]["critical"],
                ),
                *(
                    equals("Table 1", f"{label}: {symbol}", PUBLISHED[name][key], found[name][key])
                    for key, symbol in SYMBOLS.items()
                ),
                below(
                    "Table 1",
                    f"{label} is directed percolation: largest gap from its six exponents, in errors",
                    3,
                    largest_gap(found[name], dp),
                ),
            )
        ),
        equals(
            "Appendix",
            r"S-LSM without zooplankton noise keeps its $\theta$",
            PUBLISHED["levin-segel"]["theta"],
            Estimate(float(quiet.theta), float(quiet.theta_error)),
        ),
        equals(
            "Sec. 4",
            r"The bugs have the $\theta$ of directed percolation",
            dp["theta"],
            found["bugs"]["theta"],
        ),
        above(
            "Fig. 5",
            "Less noise, more order: its rise from (a) to (d)",
            0,
            difference(order[-1], order[0]),
        ),
        below("Fig. 5", "The order is never perfect: its value in (d)", 1, order[-1]),
        equals(
            "Sec. 4",
            "Eq. 7 has the pattern of the particles: peak wavenumber",
            peak_wavenumber(particles.structure),
            peak_wavenumber(twin.structure),
        ),
        below(
            "Sec. 4",
            "A Gaussian kernel gives no pattern without noise: contrast",
            1e-6,
            mean(gaussian.contrast.sel(sigma=0)),
        ),
        above(
            "Sec. 4",
            "With noise it does: peak of the structure factor over its base",
            1,
            Estimate(*peak_ratio(gaussian.structure.isel(sigma=-1))),
        ),
        above(
            "Sec. 4",
            "Those patterns are like the top hat's: their hexagonal order, against that of Fig. 5a",
            order[0].value,
            mean(gaussian.psi6.isel(sigma=-1)),
        ),
    ]
