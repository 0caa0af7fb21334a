"""The claims of Bonachela, Muñoz and Levin (2012) about the plankton's patterns and survival."""

from __future__ import annotations

import math

import numpy as np
import xarray as xr
from scipy import optimize

from ..analysis import Estimate
from ..experiments.grids import stage
from ..individuals import InSpace
from ..lattice import Lattice
from ..models.patchiness import LevinSegel
from ..models.plankton import individuals, langevin_twin
from . import plankton_theory as theory
from .page import stored
from .verdicts import (
    FORMULA,
    STATEMENT,
    Claim,
    Control,
    Exact,
    judge,
    mean,
    over,
    share,
    under,
    within,
)

CLIPPED = (
    "We chose the clipped step for the plankton because it gives the published critical point."
)


def survivors(runs: xr.Dataset) -> Estimate:
    """The share of runs that did not die out."""
    count = int(runs.runs.sum())
    return share(count - int(runs.extinct.sum()), count)


def stored_individuals() -> InSpace:
    """The model of the stored runs of individuals."""
    result = stored("plankton-individuals")
    names = ("a", "b", "w", "lam", "D", "D2", "V")
    return individuals(**{name: float(result.attrs[name]) for name in names})


def over_theory(kind: str, V: float) -> Estimate:
    """A stored structure factor, of "individuals" or "langevin", over its theory: the mean over waves."""
    spectra = stage(stored("plankton-individuals"), "line")[kind].sel(V=V)
    model, k = stored_individuals().replace(V=V), spectra.wavenumber.values
    if kind == "individuals":
        expected = model.structure_factor(k, dimensions=1).P
    else:
        expected = V**2 * langevin_twin(model).structure_factor(k, dx=1).rho
    return mean((spectra / expected.values).mean("wavenumber"))


def stored_fields(b: float) -> LevinSegel:
    """The model of one row of the stored phase diagram."""
    given = stored("plankton-phases").attrs
    noise = dict(sigma=given["sigma"], sigma2=given["sigma"])
    return LevinSegel(given["a"], b=b, lam=given["lam"], D=given["D"], **noise)


def onset(row: xr.DataArray) -> float:
    """Where a row of the diagram turns patterned for good: between two ratios, or just past the last."""
    ratios = row.ratio.values
    half_step = math.sqrt(ratios[1] / ratios[0])
    plain = np.flatnonzero(row.values == 0)
    return float(ratios[plain[-1]] * half_step if plain.size else ratios[0] / half_step)


def widening(patterned: xr.DataArray) -> Estimate:
    """By how many halvings of D2/D patterns start before Turing's line, as a mean over the rows.

    A line beyond the grid counts as at its edge. Each row is uncertain by half a step of the grid.
    """
    ratios = patterned.ratio.values
    half_step = math.sqrt(ratios[1] / ratios[0])
    gains = []
    for row in patterned:
        turing = min(theory.turing_ratio(stored_fields(float(row.b))), ratios[-1] * half_step)
        gains.append(math.log2(turing / onset(row)))
    return Estimate(float(np.mean(gains)), math.log2(half_step) / math.sqrt(len(gains)))


def against_theory(patterned: xr.DataArray) -> tuple[int, int]:
    """How many points of the diagram are in the phase that theory gives them, and how many go against it.

    A noise-induced peak that was too low to detect counts as neither.
    """
    right = wrong = 0
    for b in patterned.b.values:
        model, (calm, noisy) = stored_fields(b), patterned.sel(b=b).astype(bool)
        grows = patterned.ratio > theory.turing_ratio(model)
        peaked = patterned.ratio > theory.noise_induced_ratio(model)
        right += int(((calm == grows) & (noisy == peaked)).sum())
        wrong += int(((calm != grows) | (noisy & ~peaked) | (grows & ~noisy)).sum())
    return right, wrong


def peak_wavenumber(model: LevinSegel, *, individuals: bool = False) -> float:
    """Where linear theory puts the top of the structure factor, on a line of sites."""
    k = np.linspace(0, np.pi, 2000)
    q = 4 * np.sin(k / 2) ** 2
    noise = theory.individual_noise(model, q) if individuals else theory.langevin_noise(model)
    return float(k[theory.wave_variance(model, q, noise).argmax()])


def _stability_limit(crowding_power: float) -> Exact:
    """The b at which the coexistence state turns unstable, over w2. Eq. 1 has the power 2."""
    reactions = {"rho": "a*rho + b*rho**2 - rho*phi", "phi": "w2*rho*phi - lam*phi**m"}
    values = dict(a=0.5, b=0.0, w2=0.8, lam=0.5, m=crowding_power)
    model = Lattice(fields=reactions, parameters=values)

    def growth(b: float) -> float:
        return float(model.replace(b=b).growth_rate([0.0], state=(1.0, 1.5))[0])

    return Exact(optimize.brentq(growth, 0.1, 1.0, xtol=1e-7) / values["w2"])


def claims() -> list[Claim]:
    return [*_individual_claims(), *_pattern_claims(), *_survival_claims()]


def _individual_claims() -> list[Claim]:
    twin = langevin_twin(stored_individuals())
    densities = stage(stored("plankton-individuals"), "mean").rho / twin.fixed_point()[0]
    peak = peak_wavenumber(twin, individuals=True)
    faster = twin.replace(D=2 * twin.D, D2=2 * twin.D2)
    return [
        judge(
            FORMULA,
            "Sec. 2, Eq. 1",
            "Coexistence is stable only below a limit of $b$",
            paper="$w_2 > b$",
            measure="that limit over $w_2$",
            ours=_stability_limit(2.0),
            rule=within(1, 0.001),
            control=Control(r"zooplankton that dies as $\phi^{3/2}$", _stability_limit(1.5)),
        ),
        judge(
            FORMULA,
            "Sec. 2, Eq. 2",
            "The individuals follow Eq. 1",
            paper='"coincide at the deterministic level"',
            measure=r"their mean density over $\rho^*$",
            ours=mean(densities[0]),
            rule=within(1, 0.05),
            control=Control("each pair of cells counted once", mean(densities[1])),
            hindsight="Our text of the paper lacks Eq. 2, and we chose its jumps to give Eq. 1.",
        ),
        judge(
            STATEMENT,
            "Sec. 1",
            "The simple noise keeps the spacing of the individuals' pattern",
            paper='"key features"',
            measure="ratio of the peak wavenumbers in linear theory",
            ours=Exact(peak_wavenumber(twin) / peak),
            rule=within(1, 0.25),
            control=Control(
                "Eq. 3 with twice the diffusion", Exact(peak_wavenumber(faster) / peak)
            ),
        ),
    ]


def _pattern_claims() -> list[Claim]:
    patterned = stage(stored("plankton-phases"), "weak").patterned
    patches = stage(stored("plankton-phases"), "patches")
    return [
        judge(
            STATEMENT,
            "Sec. 2.1, Fig. 1",
            "Noise widens the patterned region",
            paper='"largely enhanced"',
            measure="halvings of $D_2/D$ gained on Turing's line",
            ours=widening(patterned.isel(sigma=-1)),
            rule=over(0.5),
            control=Control("no noise", widening(patterned.sel(sigma=0))),
        ),
        judge(
            STATEMENT,
            "Sec. 2.1",
            "Eq. 3 makes patches at $b = 0$ and $D = D_2$",
            paper='"able to describe patchiness"',
            measure="correlation of rich sites two apart",
            ours=mean(patches.likeness),
            rule=over(0.1),
            control=Control("the same sites, shuffled", mean(patches.shuffled)),
        ),
    ]


def _survival_claims() -> list[Claim]:
    solved = stage(stored("levin-segel-strang"), "noisy").isel(size=-1)
    clipped = stage(stored("plankton-phases"), "strong").sel(scheme="clipped", ratio=1)
    thriving = Control(
        r"the clipped step at $a \geq 0.35$", survivors(clipped.sel(a=slice(0.35, None)))
    )
    return [
        judge(
            STATEMENT,
            "Sec. 2.1",
            "Eq. 3 itself dies out below $a_c$",
            paper='"eventually goes extinct"',
            measure="share of runs alive at $a = 0.1$",
            ours=survivors(solved.sel(a=0.1)),
            rule=under(0.5),
            control=thriving,
        ),
        judge(
            STATEMENT,
            "Sec. 2, Fig. 1",
            "With the clipped step there is an extinct phase",
            paper='"an absorbing phase"',
            measure=r"share of runs alive at $a \leq 0.25$",
            ours=survivors(clipped.sel(a=slice(0.25))),
            rule=under(0.5),
            control=thriving,
            hindsight=CLIPPED,
        ),
    ]
