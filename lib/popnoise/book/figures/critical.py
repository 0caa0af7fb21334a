"""Patchiness, Figs. 2 to 4: power laws at the transition to extinction."""

from __future__ import annotations

from typing import Any

import numpy as np
import xarray as xr
from matplotlib.ticker import LogLocator, NullFormatter

from ...analysis import local_slopes
from ...experiments.grids import stage
from ..critical import NAMES, OTHERS, PUBLISHED, STUDIES, SYMBOLS, measured
from ..page import COLORS, letter, mosaic, slope_guide, snapshot, stored

_LIVE: Any = dict(ls="", marker="x", ms=4, color=COLORS[1], label="live")


def _panels(layout: str, height: float) -> list[Any]:
    axes = [ax for _, ax in sorted(mosaic(layout, height).items())]
    letter(*axes)
    return axes


def _plain_ticks(*axes: Any) -> None:
    """Label a logarithmic y axis of a decade or two with plain numbers."""
    for ax in axes:
        low, high = ax.get_ylim()
        marks = (1, 2, 5) if high > 5 * low else (1, 1.5, 2, 3, 5, 7)
        ax.yaxis.set_major_locator(LogLocator(subs=marks))
        ax.yaxis.set_major_formatter("{x:g}")
        ax.yaxis.set_minor_formatter(NullFormatter())


def _band(ax: Any, samples: xr.DataArray, **style: Any) -> xr.DataArray:
    """Draw and return the mean over the first dimension, with its standard error."""
    across = str(samples.dims[0])
    y, error = samples.mean(across), samples.std(across, ddof=1) / np.sqrt(len(samples))
    (line,) = ax.plot(y.time, y, **style)
    ax.fill_between(y.time, y - error, y + error, color=line.get_color(), alpha=0.3, lw=0)
    return y


def _guide(ax: Any, study: str, key: str, sign: int, y: xr.DataArray, first: float) -> None:
    """A line of the fitted slope, a little above the end of a curve."""
    last, slope = float(y[y.dims[0]][-1]), sign * measured(study)[key].value
    lift = max(1.25, float(y.max() / y.min()) ** 0.12)
    start = lift * float(y[-1]) * (first / last) ** slope
    slope_guide(ax, (first, last), start, slope, f"slope {slope:.2f}".replace("-", "−"))


def _clusters(study: str) -> xr.Dataset:
    """Spreading over (batch, time). A batch is the mean over the controls around the centre."""
    run = stage(stored(STUDIES[study][-1]), "spread").isel(threshold=0).mean("control")
    return run.assign(R2=run.squared_distance / run.N_s)


def _spreading(axes: list[Any], study: str, live: xr.Dataset) -> None:
    run = _clusters(study)
    panels = {
        "R2": ("squared radius $R^2$", "z_spr", 1),
        "N_s": ("occupied sites $N_s$", "eta", 1),
        "P_s": ("survival $P_s$", "delta", -1),
    }
    for ax, (name, (label, key, sign)) in zip(axes, panels.items(), strict=True):
        ax.set(xscale="log", yscale="log", xlabel="time $t$", ylabel=label)
        _guide(ax, study, key, sign, _band(ax, run[name], label="stored"), 60)
        ax.plot(live.time, live[name], **_LIVE)
        ax.set_xticks([1, 10, 100, 1000], ["1", "10", "100", "1000"])
    _plain_ticks(*axes[1:])
    axes[0].legend(loc="lower right")


def _sizes(axes: list[Any], study: str, live: dict[int, float] | None = None) -> None:
    parts = [stage(stored(name), "finite").mean("control") for name in STUDIES[study]]
    panels = {
        "t_sur": (r"survival time $t_\mathrm{sur}$", "nu_par/nu_perp", 1),
        "rho_st": (r"survivors' density $\rho_\mathrm{st}$", "beta/nu_perp", -1),
    }
    for ax, (name, (label, key, sign)) in zip(axes, panels.items(), strict=True):
        samples = xr.concat([part[name] for part in parts], "batch", join="outer")
        y, error = samples.mean("batch"), samples.std("batch") / np.sqrt(samples.count("batch"))
        ax.errorbar(y["size"], y, error, fmt="o", label="stored")
        ax.set(xscale="log", yscale="log", xlabel="side $L$", ylabel=label)
        ax.set_xticks([8, 16, 32, 64], ["8", "16", "32", "64"])
        ax.xaxis.set_minor_formatter(NullFormatter())
        _guide(ax, study, key, sign, y, 16)
    _plain_ticks(axes[1])
    if live:
        axes[0].plot(list(live), list(live.values()), **_LIVE)
        axes[0].legend(loc="lower right")


def plankton_in_time(decay: xr.DataArray, clusters: xr.Dataset) -> None:
    """Fig. 2, with a live mean density over time and a live result of ``spread``."""
    sizes, flattened, *lower = _panels("aaabbb;ccddee", 6.2)
    search, long, _ = map(stored, STUDIES["levin-segel"])
    small = stage(search, "finite").isel(control=1).mean("batch")
    for size, shade in zip(small["size"].values, ("0.8", "0.65", "0.5", "0.3"), strict=True):
        run = small.sel(size=size).where(lambda r: r.P_s > 0.1)
        sizes.loglog(run.time, run.density / run.P_s, color=shade, lw=1, label=f"$L$ = {size}")
    central = stage(search, "decay").mean_rho
    y = _band(sizes, central, color=COLORS[0], label=f"$L$ = {search.decay_size}")
    sizes.plot(decay.time, decay, **_LIVE)
    theta = measured("levin-segel")["theta"].value
    slope_guide(sizes, (10, 300), 0.6 * float(y[-1]) * 100**theta, -theta, "")
    sizes.text(50, 0.45 * float(y[-1]) * 20**theta, f"slope −{theta:.2f}", ha="right", fontsize=8.5)
    sizes.set(xlabel="time $t$", ylabel=r"mean density $\bar\rho$")
    _plain_ticks(sizes)
    sizes.legend(loc="upper right", ncols=2, columnspacing=1)

    below, above = stage(long, "large").mean_rho
    controls = above.control, search.spread_control[1], below.control
    for rho, a, color in zip((above, central, below), controls, (2, 0, 3), strict=True):
        late = rho.sel(time=slice(10, None))
        _band(flattened, late * late.time**theta, color=COLORS[color], label=f"$a$ = {a:.4f}")
    flattened.set(xscale="log", xlabel="time $t$", ylabel=r"$\bar\rho\,t^\theta$")
    flattened.legend(loc="upper left")
    _spreading(lower, "levin-segel", clusters)


def plankton_in_size(lifetimes: dict[int, float], field: xr.DataArray) -> None:
    """Fig. 3, with live survival times by side and a live field."""
    *sizes, picture = _panels("abc", 2.7)
    _sizes(sizes, "levin-segel", lifetimes)
    snapshot(picture, field, "", top=2)


def vegetation(clusters: xr.Dataset, field: xr.DataArray) -> None:
    """Fig. 4, with a live result of ``spread`` and a live field."""
    axes = _panels("abc;def", 5.4)
    _spreading(axes[:3], "shnerb", clusters)
    _sizes(axes[3:5], "shnerb")
    snapshot(axes[5], field, "", top=2)


def slopes() -> None:
    """Local exponents of spreading against time, beside the fitted limits."""
    axes = _panels("abc", 3.2)
    for index, (study, label) in enumerate((NAMES | {"strang": OTHERS["strang"]}).items()):
        run = _clusters(study).sel(time=slice(8, None))
        curves, pooled = _rising(run), _rising(run.mean("batch"))
        for ax, (key, samples) in zip(axes, curves.items(), strict=True):
            times, each = local_slopes(samples.time, samples, span=5)
            error = np.nanstd(each, 0, ddof=1) / np.sqrt(len(each))
            middle = local_slopes(samples.time, pooled[key], span=5)[1]
            style = dict(color=COLORS[index], marker="os^"[index], ms=3)
            ax.errorbar(times[::2], middle[::2], error[::2], label=label, lw=1, **style)
            limit = measured(study)[key]
            ax.errorbar(1800 * 1.3**index, limit.value, limit.error, mfc="white", **style)
    for ax, key in zip(axes, curves, strict=True):
        dp = PUBLISHED["DP"][key].value
        ax.axhline(dp, color="black", ls="--", lw=1, label="directed percolation")
        ax.set(xscale="log", xlabel="time $t$", ylabel=f"local {SYMBOLS[key]}")
        ax.set_xticks([10, 100, 2340], ["10", "100", "fit"])
        ax.minorticks_off()
    axes[0].figure.legend(*axes[0].get_legend_handles_labels(), loc="outside lower center", ncols=2)


def _rising(run: xr.Dataset) -> dict[str, xr.DataArray]:
    return {"delta": 1 / run.P_s, "eta": run.N_s, "z_spr": run.squared_distance / run.N_s}


def bugs_decay() -> None:
    """The bugs' stored decay near their critical point, and its local slope."""
    curves, local = _panels("ab", 3.0)
    studies = [stage(stored(name), "decay").mean_rho for name in STUDIES["bugs"]]
    for decays in (*studies[1][:2], *studies[0]):  # the third would nearly repeat a growth rate
        runs = decays.sel(time=slice(5, None)).stack(run=("batch", "replicate")).T
        y = _band(curves, runs, label=rf"$\mu$ = {runs.control:.4f}", lw=1)
        times, slope = local_slopes(y.time, y, span=7)
        local.semilogx(times, -slope, lw=1)
    theta = PUBLISHED["DP"]["theta"].value
    local.axhline(theta, color="black", ls="--", lw=1, label="directed percolation")
    curves.set(xscale="log", yscale="log", xlabel="time $t$", ylabel=r"mean density $\bar\rho$")
    local.set(xlabel="time $t$", ylabel=r"local $\theta$")
    _plain_ticks(curves)
    curves.legend()
    local.legend()
