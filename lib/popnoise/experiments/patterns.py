"""Patchiness, Figs. 1 and 5, and how the plankton's transition depends on the scheme."""

from __future__ import annotations

from typing import Any

import numpy as np
import xarray as xr

from ..analysis import find_clusters, hexagonal_order, structure_factor
from ..checks import SimulationError
from ..lattice.diagnosis import intended_bias
from ..models.bug_particles import BugParticles
from ..models.patchiness import BrownianBugs, LevinSegel
from ..runner.experiment import Experiment
from ..runner.job import Job
from . import criticality
from .grids import defaults, prefixed, sweep, values_of

_BLOCKS = 12
#: Outcomes in the phase diagram.
PHASES = ("extinct", "uniform", "patterned", "blow-up")


def peak_ratio(spectra: xr.DataArray) -> tuple[float, float]:
    """How far a structure factor (sample, wavenumber) rises above its longest waves, and the error.

    The peak is located on half of the samples and measured on the other half, so that picking the
    highest of many noisy points does not make a peak out of nothing.
    """
    finder, rest = spectra[::2].mean("sample").values, spectra[1::2].values
    peak, base = rest[:, 1 + finder[1:].argmax()], spectra.values[:, 0]
    ratio = peak.mean() / base.mean()
    return ratio, ratio * np.hypot(
        *(x.std(ddof=1) / np.sqrt(len(x)) / x.mean() for x in (peak, base))
    )


def phase(
    *,
    seed: int,
    values: dict[str, float],
    a: float,
    ratio: float,
    sigma: float,
    size: int,
    dt: float,
    end: float,
) -> xr.Dataset:
    """Classify the second half of one run, which starts 1% off the uniform state.

    It is patterned if the density's variation in space is above 1% or growing, and the structure
    factor has a peak that exceeds its value at the longest wave by three standard errors.
    """
    model = LevinSegel(a, D2=ratio * values["D"], sigma=sigma, sigma2=sigma, **values)
    rho, phi = model.fixed_point()
    start = {
        "rho": rho * (1 + 0.01 * np.random.default_rng(seed).uniform(-1, 1, (size, size))),
        "phi": phi,
    }
    outcome, rise, last = "blow-up", (np.nan, np.nan), np.full((size, size), np.nan)
    try:
        times = np.linspace(end / 2, end, 10 * _BLOCKS)
        with intended_bias():
            run = model.simulate((size, size), times, dt=dt, seed=seed, initial=start, keep="all")
        fields = run.rho.values[0]
    except SimulationError:
        pass
    else:
        last = fields[-1]
        outcome = "extinct" if not last.any() else "uniform"
        if last.std() > np.clip(fields[0].std(), 1e-9 * last.mean(), 0.01 * last.mean()):
            # Averages over long blocks of time are nearly independent; single frames are not.
            rise = peak_ratio(structure_factor(fields).coarsen(sample=10).mean())
            outcome = "patterned" if np.log(rise[0]) > 3 * rise[1] / rise[0] else "uniform"
    return xr.Dataset(
        {
            "phase": PHASES.index(outcome),
            "rise": rise[0],
            "rise_error": rise[1],
            "rho": (("y", "x"), last.astype("float32")),
        }
    )


def _phases(job: Job, p: Any) -> xr.Dataset:
    values = values_of(p, LevinSegel(), "a", "D2", "sigma", "sigma2")
    return sweep(
        job,
        phase,
        {"sigma": p.sigma, "a": p.a, "ratio": p.ratio},
        share=1,
        values=values,
        size=p.size,
        dt=p.dt,
        end=p.end,
    )


def survival(
    *,
    seed: int,
    values: dict[str, float],
    a: float,
    dt: float,
    size: int,
    end: float,
    runs: int,
    scheme: str = "exact",
) -> xr.Dataset:
    """How many runs died out or blew up, and the others' last density."""
    last = []
    for stream in np.random.default_rng(seed).spawn(runs):
        try:
            run = LevinSegel(a, **values).simulate(
                (size, size), [end], dt=dt, seed=stream, keep="none", scheme=scheme
            )
            last.append(run.mean_rho.item())
        except SimulationError:
            last.append(np.inf)
    alive = [x for x in last if 0 < x < np.inf]
    density = np.median(alive) if alive else np.nan
    return xr.Dataset(
        {"extinct": last.count(0), "blown_up": last.count(np.inf), "runs": runs, "density": density}
    )


def _schemes(job: Job, p: Any) -> xr.Dataset:
    values, work = values_of(p, LevinSegel(), "a"), 1 / np.array(p.dt)
    variants = {
        "clipped": ("clipped", values),
        "no zooplankton noise": ("exact", values | {"sigma2": 0.0}),
    }
    rows = []
    for scheme, constants in variants.values():
        row = []
        for dt, part in zip(p.dt, work / work.sum(), strict=True):
            common = dict(model="levin-segel", values=constants, dt=dt, scheme=scheme)
            curves, _ = criticality.search(job, p, common, 0.3 * part)
            found, theta = criticality.exponents(prefixed("search", curves)).values()
            row.append([found.value, found.error, theta.value, theta.error])
        rows.append(row)
    columns = zip(
        ("a_c", "error", "theta", "theta_error"), np.moveaxis(np.array(rows), -1, 0), strict=True
    )
    critical = xr.Dataset(
        {k: (("variant", "dt"), v) for k, v in columns}, {"variant": list(variants), "dt": p.dt}
    )
    exact = sweep(
        job,
        survival,
        {"dt": p.dt, "size": p.size, "a": p.a},
        share=0.4,
        values=values,
        end=p.end,
        runs=p.runs,
    )
    return xr.merge([prefixed("critical", critical), prefixed("exact", exact)])


def bug_field(
    *,
    seed: int,
    values: dict[str, float],
    sigma: float,
    kernel: str,
    size: int,
    end: float,
    replicates: int,
) -> xr.Dataset:
    """The last field of one run, and the order and structure factor of all. They start 1% off uniform."""
    model = BrownianBugs(sigma=sigma, kernel=kernel, **values)
    ripple = np.random.default_rng(seed).uniform(0.99, 1.01, (replicates, size, size))
    start = {"rho": ripple * model.mu * model.Ns / (np.pi * model.R**2)}
    run = model.simulate(
        (size, size),
        np.linspace(end / 2, end, 8),
        replicates=replicates,
        seed=seed,
        initial=start,
        keep="all",
        scheme="exact",
        dt=0.1,
    )
    return _order(run.rho.values, model.R)


def bug_particles(
    *, seed: int, values: dict[str, float], sigma: float, size: int, end: float, replicates: int
) -> xr.Dataset:
    """The same for the particle model whose Langevin equation has this ``sigma``."""
    death, others = sigma**2 / 2, {k: v for k, v in values.items() if k != "mu"}
    model = BugParticles(values["mu"] + death, death, **others)
    run = model.simulate((size, size), [end], replicates=replicates, seed=seed)
    points = [xy[~np.isnan(xy[:, 0])] for xy in np.stack([run.y, run.x], -1)]
    fields = np.array([np.histogramdd(xy, size, [(0, size)] * 2)[0] for xy in points])
    return _order(fields[:, None], model.R).assign(
        position=(("particle", "axis"), points[0].astype("float32"))
    )


def _order(fields: np.ndarray, radius: float) -> xr.Dataset:
    """Measurements on fields over (replicate, time, y, x)."""
    last, box = fields[:, -1], fields.shape[-2:]
    clusters = [find_clusters(field, radius / 5) for field in last]
    psi = [np.abs(hexagonal_order(c, box)).mean() if len(c) > 6 else np.nan for c in clusters]
    return xr.Dataset(
        {
            "rho": (("y", "x"), last[0].astype("float32")),
            "density": ("replicate", last.mean((1, 2))),
            "contrast": ("replicate", last.std((1, 2)) / np.maximum(last.mean((1, 2)), 1e-300)),
            "psi6": ("replicate", psi),
            "structure": structure_factor(fields),
        }
    )


def _bugs(job: Job, p: Any) -> xr.Dataset:
    common = dict(
        values=values_of(p, BrownianBugs(), "sigma"),
        size=p.size,
        end=p.end,
        replicates=p.replicates,
    )
    parts = {
        "tophat": sweep(job, bug_field, {"sigma": p.sigma}, share=0.55, kernel="top-hat", **common),
        "gaussian": sweep(
            job,
            bug_field,
            {"sigma": [0.0, p.sigma_gaussian]},
            share=0.25,
            kernel="gaussian",
            **common,
        ),
        "particles": job.map(bug_particles, [common | {"sigma": p.sigma_particles}], share=0.2)[0],
    }
    return xr.merge([prefixed(name, data) for name, data in parts.items()])


EXPERIMENTS = [
    Experiment(
        "levin-segel-phases",
        "Patchiness Fig. 1: where the plankton forms patterns",
        _phases,
        defaults(LevinSegel(b=0.25, lam=2.0), "a", "D2", "sigma", "sigma2")
        | dict(
            sigma=[0.0, 0.1],
            a=[0.1, 0.2],
            ratio=[1.0, 8.0, 16.0, 20.0, 28.0],
            size=32,
            dt=0.025,
            end=500.0,
        ),
        dict(
            a=[0.05, 0.1, 0.15, 0.2],
            ratio=[1.0, 4.0, 8.0, 12.0, 16.0, 20.0, 26.0, 32.0],
            size=48,
            end=1500.0,
        ),
        (8, 150),
    ),
    Experiment(
        "levin-segel-schemes",
        "Patchiness: the S-LSM transition under three schemes, against dt",
        _schemes,
        defaults(LevinSegel(), "a")
        | dict(
            dt=[0.1],
            bracket=[0.05, 0.69],
            bisect_size=96,
            bisect_end=300.0,
            bisect_rounds=6,
            search_spacing=[0.01],
            search_size=[96],
            search_end=[400.0],
            search_batches=[1],
            a=[0.02, 0.1, 0.3174],
            size=[32],
            end=300.0,
            runs=4,
        ),
        dict(
            dt=[0.1, 0.05, 0.02],
            bisect_size=128,
            bisect_end=600.0,
            bisect_rounds=7,
            search_spacing=[0.006, 0.002],
            search_size=[128, 128],
            search_end=[600.0, 1500.0],
            search_batches=[1, 2],
            a=[0.002, 0.005, 0.01, 0.02, 0.05, 0.1, 0.3174],
            size=[24, 80],
            end=400.0,
        ),
        (10, 1000),
    ),
    Experiment(
        "bugs-patterns",
        "Patchiness Fig. 5: bug patterns, particles, and the Gaussian kernel",
        _bugs,
        defaults(BrownianBugs(), "sigma")
        | dict(
            sigma=[1.5, 1.0, 0.5, 0.1],
            sigma_gaussian=1.0,
            sigma_particles=1.0,
            size=96,
            end=300.0,
            replicates=2,
        ),
        dict(size=128, end=500.0, replicates=4),
        (13, 75),
    ),
]
