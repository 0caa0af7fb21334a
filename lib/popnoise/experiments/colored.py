"""What the chapter on Spanio, Hidalgo and Muñoz (2017) needs computed."""

from __future__ import annotations

import warnings
from functools import cache
from typing import Any

import numpy as np
import xarray as xr
from scipy import optimize, special

from ..declaration import OrnsteinUhlenbeck
from ..models.contact_process import ContactProcess
from ..runner.experiment import Experiment
from ..runner.job import Job
from ..well_mixed import WellMixed
from .grids import prefixed, sweep, values_of


def bin_probabilities(model: ContactProcess, bins: int) -> np.ndarray:
    """UCNA's probability of each of ``bins`` equal ranges of density, the singular first included."""
    return np.diff(model.ucna().cdf(special.logit(np.linspace(0, 1, bins + 1))))


def bimodal_threshold(model: ContactProcess) -> float:
    """The birth rate at which Eq. 9 first gains a maximum away from 0."""
    rho = np.linspace(1e-3, 0.9, 3000)

    def steepest_rise(birth: float) -> float:
        with np.errstate(divide="ignore", invalid="ignore"):
            return np.nanmax(np.diff(np.log(model.replace(birth=birth).stationary_pdf(rho))))

    width = model.tau * model.variance
    return optimize.brentq(
        steepest_rise, model.death + 0.02 * width, model.death + width, xtol=1e-6
    )


def histogram(
    *,
    seed: int,
    values: dict[str, float],
    birth: float,
    noise: str,
    N: int,
    duration: float,
    replicates: int,
    bins: int,
) -> xr.Dataset:
    """The share of time in each range of density, and the start of one path."""
    model = ContactProcess(birth, noise=noise, **values)
    shown = np.arange(0, min(400, duration), 0.5)
    times = 20 * model.tau + np.append(shown, duration)
    run = model.quasi_stationary(N, times, replicates=replicates, seed=seed)
    below = run.probability.values.cumsum(1)[:, np.arange(bins + 1) * N // bins]
    return xr.Dataset(
        {
            "share": (("replicate", "bin"), np.diff(below)),
            "rho": ("time", run.n.values[0, :-1].astype("float32") / N),
        },
        {"bin": (np.arange(bins) + 0.5) / bins, "time": shown},
    )


def _histograms(job: Job, p: Any) -> xr.Dataset:
    if len(p.duration) != len(p.N):
        raise ValueError("duration must have one value for each N")
    values, work = values_of(p, ContactProcess(), "birth"), np.multiply(p.N, p.duration)
    parts = [
        sweep(
            job,
            histogram,
            {"noise": p.noise, "birth": p.birth},
            share=part,
            values=values,
            N=N,
            duration=duration,
            replicates=p.replicates,
            bins=p.bins,
        )
        for N, duration, part in zip(p.N, p.duration, work / work.sum(), strict=True)
    ]
    return xr.concat(parts, "N", join="outer").assign_coords(N=p.N)


def extinctions(
    *,
    seed: int,
    values: dict[str, float],
    birth: float,
    noise: str,
    N: int,
    replicates: int,
    t_max: float,
    method: str,
) -> xr.Dataset:
    """The mean and its standard error. With a censored run, the mean is infinite."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # counted in the result instead
        run = ContactProcess(birth, noise=noise, **values).extinction_times(
            N, replicates, seed, t_max=t_max, method=method
        )
        times = run.extinction_time.values
        error = times.std(ddof=1) / np.sqrt(replicates)
    return xr.Dataset({"mean": times.mean(), "error": error, "censored": int(run.censored.sum())})


def backward(
    *, seed: int, values: dict[str, float], birth: float, noise: str, N: int
) -> xr.Dataset:
    return xr.Dataset(
        {"mean": ContactProcess(birth, noise=noise, **values).mean_extinction_time(N)}
    )


def _extinction(job: Job, p: Any) -> xr.Dataset:
    if len(p.replicates) != len(p.N):
        raise ValueError("replicates must have one value for each N")
    values, cases = values_of(p, ContactProcess(), "birth"), {"noise": p.noise, "birth": p.birth}
    work = np.array(p.N, float) ** 2 * p.replicates
    simulated = [
        sweep(
            job,
            extinctions,
            cases,
            share=0.9 * part,
            values=values,
            N=N,
            replicates=runs,
            t_max=p.t_max,
            method=p.method,
        )
        for N, runs, part in zip(p.N, p.replicates, work / work.sum(), strict=True)
    ]
    sizes = np.unique(np.round(10 ** np.arange(1, np.log10(p.N_backward) + 1e-9, 0.25)).astype(int))
    solved = sweep(job, backward, cases | {"N": np.union1d(sizes, p.N)}, share=0.1, values=values)
    simulated_all = xr.concat(simulated, "N").assign_coords(N=p.N)
    return xr.merge([prefixed("simulated", simulated_all), prefixed("backward", solved)])


@cache
def _infinite_population() -> WellMixed:
    """Eq. 4 itself, which has no demographic noise. Its one jump never fires."""
    return WellMixed(
        jumps={"none": (0, {})},
        flows={"x": "birth - death - death*exp(x) + epsilon"},
        noise={"epsilon": OrnsteinUhlenbeck("variance", "tau", resolution=0.05)},
        initial={"n": 0, "x": "log(birth/death - 1)"},
        parameters={"birth": 2, "death": 1, "variance": 1, "tau": 1},
    )


def ucna_error(*, seed: int, samples: int, replicates: int, **values: float) -> xr.Dataset:
    """The largest gap between the distribution functions of UCNA and of Eq. 4, simulated."""
    theory = ContactProcess(**values).ucna()  # type: ignore[arg-type]
    spacing = 2 * max(values["tau"], 1 / (values["birth"] - values["death"]))
    run = (
        _infinite_population()
        .replace(**values)
        .simulate(spacing * np.arange(10, 10 + samples), replicates=replicates, seed=seed, dt=1.0)
    )
    x = run.x.values
    levels = np.quantile(x, np.linspace(0.01, 0.99, 99))
    gaps = (x[..., None] <= levels).mean(1) - theory.cdf(levels)
    worst = gaps[:, np.abs(gaps.mean(0)).argmax()]
    return xr.Dataset(
        {"distance": abs(worst.mean()), "error": worst.std(ddof=1) / np.sqrt(replicates)}
    )


def _ucna(job: Job, p: Any) -> xr.Dataset:
    return sweep(
        job,
        ucna_error,
        {"variance": p.variance, "tau": p.tau},
        share=1,
        birth=p.birth,
        death=p.death,
        samples=p.samples,
        replicates=p.replicates,
    )


_BOTH = dict(noise=["ou", "dichotomous"], death=1.0)
EXPERIMENTS = [
    Experiment(
        "colored-histograms",
        "Colored noise Fig. 2b-c: paths and quasi-stationary histograms",
        _histograms,
        _BOTH
        | dict(
            birth=[1.1, 1.3, 1.5, 1.7],
            variance=0.1,
            tau=5.0,
            N=[1000],
            duration=[3000.0],
            replicates=16,
            bins=50,
        ),
        dict(N=[1000, 10_000, 100_000], duration=[40_000.0, 20_000.0, 6000.0]),
        (3, 150),
    ),
    Experiment(
        "colored-extinction",
        "Colored noise Fig. 3b: mean extinction times",
        _extinction,
        _BOTH
        | dict(
            birth=[0.95, 1.025, 1.05, 1.075],
            variance=0.05,
            tau=1.0,
            method="direct",
            t_max=1e8,
            N=[10, 30, 100, 300, 1000, 3000],
            replicates=[1000, 1000, 1000, 500, 300, 200],
            N_backward=10_000,
        ),
        dict(
            N=[10, 30, 100, 300, 1000, 3000, 10_000, 30_000, 100_000],
            replicates=[10_000, 10_000, 10_000, 10_000, 4000, 2000, 400, 96, 24],
            N_backward=1_000_000,
        ),
        (3, 220),
    ),
    Experiment(
        "colored-ucna",
        "Colored noise: UCNA's error over correlation time and variance",
        _ucna,
        dict(
            birth=1.4,
            death=1.0,
            tau=[0.1, 0.3, 1.0, 3.0, 10.0, 30.0, 100.0],
            variance=[0.01, 0.03, 0.1, 0.3],
            samples=200,
            replicates=16,
        ),
        dict(samples=1000, replicates=64),
        (3, 35),
    ),
]
