"""The claims of Spanio, Hidalgo and Muñoz (2017), and the measurements that test them."""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np
import xarray as xr

from ..analysis import Estimate
from ..experiments.colored import bin_probabilities
from ..experiments.grids import stage
from ..models.contact_process import ContactProcess
from .page import stored
from .verdicts import Claim, above, below, difference, equals, mean


def overlap(histograms: xr.Dataset, birth: float) -> Estimate:
    """The area shared by UCNA and the mean histogram, with a jackknife error over replicates."""
    shares = histograms.share.sel(birth=birth).values
    theory, count = bin_probabilities(ContactProcess(birth), shares.shape[1]), len(shares)
    without = np.minimum((shares.sum(0) - shares) / (count - 1), theory).sum(1)
    return Estimate(np.minimum(shares.mean(0), theory).sum(), without.std() * math.sqrt(count - 1))


def misfit(histograms: xr.Dataset, birth: float, expected: np.ndarray) -> float:
    """The largest gap between the cumulative histogram and that of ``expected``, in standard errors.

    The far tails, of less than 1%, are left out: a replicate seldom visits them.
    """
    below, theory = histograms.share.sel(birth=birth).values.cumsum(1), expected.cumsum()
    inner = (theory > 0.01) & (theory < 0.99)
    errors = below.std(0, ddof=1)[inner] / math.sqrt(len(below))
    return float(np.max(np.abs(below.mean(0) - theory)[inner] / errors))


def rise(histograms: xr.Dataset, birth: float) -> Estimate:
    """Share of time at densities 0.2 to 0.3, minus that at 0.04 to 0.14: positive if there is a hump."""
    shares = histograms.share.sel(birth=birth)
    return mean(
        shares.sel(bin=slice(0.2, 0.3)).sum("bin") - shares.sel(bin=slice(0.04, 0.14)).sum("bin")
    )


def limiting_step(values: list[float]) -> Estimate:
    """The last difference of a sequence. Its change from the one before is taken as its error."""
    steps = np.diff(values)
    return Estimate(steps[-1], 0.0, abs(steps[-1] - steps[-2]))


def last_slope(times: xr.DataArray, transform: Callable[[float], float] = math.log) -> Estimate:
    """The growth of ``transform(T)`` with log N, over the last decade of N."""
    sizes = [int(times.N[-1]) // 10**k for k in (2, 1, 0)]
    return limiting_step([transform(float(times.sel(N=N))) / math.log(10) for N in sizes])


def backward_curve(model: ContactProcess, sizes: list[int]) -> xr.DataArray:
    return xr.DataArray([model.mean_extinction_time(N) for N in sizes], {"N": sizes})


def claims() -> list[Claim]:
    histograms = stored("colored-histograms").sel(N=1000, noise="ou")
    solved, errors = stage(stored("colored-extinction"), "backward")["mean"], stored("colored-ucna")
    ou, two_state = solved.sel(noise="ou"), solved.sel(noise="dichotomous")
    decades = [10**4, 10**5, 10**6]

    def steady(birth: float, sizes: list[int]) -> xr.DataArray:
        return backward_curve(ContactProcess(birth, variance=0), sizes)

    def at_origin(birth: float) -> Estimate:
        shares = stored("colored-histograms").share.sel(N=10_000, noise="ou", birth=birth)
        return mean(shares.isel(bin=0) - shares.isel(bin=1))

    def gap(tau: float) -> Estimate:
        cell = errors.sel(variance=0.1, tau=tau)
        return Estimate(float(cell.distance), float(cell.error))

    barrier = limiting_step((np.log(steady(1.5, [3000, 4000, 5000]).values) / 1000).tolist())
    bounded = backward_curve(
        ContactProcess(1.25, variance=0.05, tau=1, noise="dichotomous"), [100, 1000, 10**4]
    )
    return [
        equals(
            "Fig. 1c",
            "Without noise, T grows as log N when absorbing: slope at birth 0.5",
            2,
            last_slope(steady(0.5, decades), float),
        ),
        equals(
            "Fig. 1c",
            "It is a power at the critical point: exponent",
            0.5,
            last_slope(steady(1, decades)),
        ),
        above(
            "Fig. 1c", "It is exponential when active: growth of log T per individual", 0, barrier
        ),
        above(
            "Sec. III A",
            "Noise leaves the threshold in place: T is a power at birth 1.025, exponent",
            0,
            last_slope(ou.sel(birth=1.025)),
        ),
        equals(
            "Fig. 3b",
            "At birth 0.95 it still grows as log N: slope",
            20,
            last_slope(ou.sel(birth=0.95), float),
        ),
        above("Fig. 2", "Weakly active, birth 1.3: first bin minus second", 0, at_origin(1.3)),
        below("Fig. 2", "Active, birth 1.7: first bin minus second", 0, at_origin(1.7)),
        below("Fig. 2", "One mode at birth 1.1: height of the hump", 0, rise(histograms, 1.1)),
        above("Fig. 2", "A second mode at birth 1.3: height of the hump", 0, rise(histograms, 1.3)),
        above(
            "Fig. 2c",
            "UCNA overlaps every histogram by 0.90 or more: least overlap",
            0.895,
            min(
                (overlap(histograms, birth) for birth in histograms.birth.values),
                key=lambda e: e.value,
            ),
        ),
        *(
            equals(
                "Eq. 16",
                f"Exponent of T at birth {birth}",
                round((birth - 1) / 0.05, 9),
                last_slope(ou.sel(birth=birth)),
            )
            for birth in (1.025, 1.05, 1.075)
        ),
        below("App. A", "UCNA is accurate for fast noise: error at τ = 0.1", 0.01, gap(0.1)),
        below(
            "App. A",
            "UCNA becomes exact for slow noise: error at τ = 100 minus that at τ = 3",
            0,
            difference(gap(100), gap(3)),
        ),
        below(
            "Sec. II A",
            "Dichotomous noise also gives sublinear T at birth 1.025: exponent",
            1,
            last_slope(two_state.sel(birth=1.025)),
        ),
        above(
            "Sec. II A",
            "And superlinear T at birth 1.075: exponent",
            1,
            last_slope(two_state.sel(birth=1.075)),
        ),
        below(
            "Sec. II A",
            "And a power law at birth 1.25: slope in one decade over that in the decade before",
            2,
            float(np.divide(*np.diff(np.log(bounded))[::-1])),
        ),
    ]
