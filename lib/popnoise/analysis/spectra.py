"""Estimate a power spectrum from simulated paths."""

import numpy as np
import xarray as xr

from .. import checks


def estimate_spectrum(paths: xr.DataArray, segments: int = 1) -> xr.Dataset:
    r"""The mean periodogram of ``paths`` over (replicate, time), with its standard error.

    It is normalised like :meth:`WellMixed.spectrum`: frequencies are angular, and
    :math:`\int_{-\infty}^{\infty} S\,d\Omega/2\pi` is the variance. Times must be evenly spaced, and
    any transient already cut off. Each path is cut into ``segments`` pieces, which should each be
    long against the correlation time. The grand mean is removed and a Hann taper applied.

    Returns
    -------
    xarray.Dataset
        ``power`` and ``error`` over ``frequency``. The error is NaN if there is only one piece.

    Examples
    --------
    >>> white = np.random.default_rng(1).normal(size=(400, 64))
    >>> paths = xr.DataArray(white, {"time": 0.5 * np.arange(64)}, ("replicate", "time"))
    >>> round(float(estimate_spectrum(paths).power.mean()), 1)  # variance * time step
    0.5
    """
    if not isinstance(paths, xr.DataArray) or "time" not in paths.dims:
        raise TypeError(
            "paths must be one variable of a result, such as run.n, with a time dimension"
        )
    length = paths.time.size // checks.count("segments", segments, 1)
    if length < 4:
        raise ValueError("paths must have at least 4 times in each of its segments")
    gaps = np.diff(paths.time)
    if gaps[0] <= 0 or not np.allclose(gaps, gaps[0], rtol=1e-6, atol=0):
        raise ValueError("the times of paths must be evenly spaced")
    values = checks.array("paths", paths.transpose(..., "time"), signed=True)
    pieces = values[..., : length * int(segments)].reshape(-1, length)
    taper = np.hanning(length + 1)[:-1]  # the periodic Hann window
    power = np.abs(np.fft.rfft((pieces - pieces.mean()) * taper)) ** 2 * gaps[0] / (taper @ taper)
    error = power.std(0, ddof=1) / np.sqrt(len(power)) if len(power) > 1 else np.nan * power[0]
    return xr.Dataset(
        {"power": ("frequency", power.mean(0)), "error": ("frequency", error)},
        {"frequency": 2 * np.pi * np.fft.rfftfreq(length, gaps[0])},
    )
