"""Figures, text and tables whose numbers are computed."""

from __future__ import annotations

import math
import string
from collections.abc import Iterable, Sequence
from functools import cache
from pathlib import Path
from typing import Any

import matplotlib.pyplot as plt
import xarray as xr
from IPython.display import Markdown, display

from .. import results
from ..experiments import EXPERIMENTS
from .verdicts import INCONCLUSIVE, KINDS, VERDICTS, Claim, totals

#: The Okabe-Ito palette, which readers with any common colour blindness can tell apart.
COLORS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
_STYLE: Any = {
    "axes.prop_cycle": plt.cycler(color=COLORS),
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.titlesize": 10,
    "font.size": 10,
    "legend.fontsize": 8.5,
    "legend.frameon": False,
    "lines.linewidth": 1.4,
    "lines.markersize": 4,
    "image.cmap": "viridis",
    "image.origin": "lower",
    "image.interpolation": "nearest",
    "figure.facecolor": "white",
}


def figure(rows: int = 1, columns: int = 1, height: float = 3.2, **options: Any) -> Any:
    """The axes of a new figure in the book's style."""
    plt.rcParams.update(_STYLE)
    return plt.subplots(
        rows, columns, figsize=(7.4, height), dpi=130, layout="constrained", **options
    )[1]


def mosaic(layout: Any, height: float, **options: Any) -> dict[str, Any]:
    """The named axes of a new figure whose panels span several rows or columns."""
    page = figure(height=height).figure
    page.clear()
    return page.subplot_mosaic(layout, **options)


def snapshot(ax: Any, field: xr.DataArray, title: str, top: float | None = None) -> None:
    """A density field with its colour bar, which ends at ``top`` if that is given."""
    image = ax.imshow(field, vmin=None if top is None else 0, vmax=top)
    ax.set(title=title, xlabel="$x$", ylabel="$y$")
    ax.figure.colorbar(
        image, shrink=0.7, label=r"$\rho$", extend="neither" if top is None else "max"
    )


@cache
def stored(name: str) -> xr.Dataset:
    """The committed paper-scale result of an experiment."""
    here = Path(__file__).parent
    installed = here / "data"
    return results.load(
        (installed if installed.is_dir() else here.parents[2] / "book/data") / f"{name}.nc"
    )


def say(text: str) -> None:
    """Show a paragraph. Unlike printed text, the tests do not compare it digit by digit."""
    display(Markdown(" ".join(text.split())))


def table(header: Sequence[str], rows: Iterable[Sequence[Any]]) -> None:
    lines = [header, ["---"] * len(header), *rows]
    display(Markdown("\n".join(f"| {' | '.join(map(str, line))} |" for line in lines)))


def describe(*names: str) -> None:
    """Say which stored results a figure shows, and how to make them again."""
    for name in names:
        minutes = math.ceil(EXPERIMENTS[name].cost[1] / 60)
        say(
            f"*Stored result* (seed {stored(name).seed}, about {minutes} min on one core): "
            f"`popnoise run {name} --scale paper`"
        )


def letter(*panels: Any) -> None:
    """Mark the panels of a figure (a), (b), ..."""
    for ax, name in zip(panels, string.ascii_lowercase, strict=False):
        ax.set_title(f"({name})", loc="left", fontweight="bold")


def slope_guide(ax: Any, x: tuple[float, float], y: float, slope: float, label: str) -> None:
    """A labelled power law on log-log axes, from ``(x[0], y)`` to ``x[1]``."""
    last = y * (x[1] / x[0]) ** slope
    ax.plot(x, (y, last), color="0.35", ls="--", lw=1)
    ax.annotate(
        label,
        ((x[0] * x[1]) ** 0.5, (y * last) ** 0.5),
        (-2 if slope > 0 else 2, 2),
        textcoords="offset points",
        ha="right" if slope > 0 else "left",
        va="bottom",
        fontsize=8.5,
        color="0.25",
    )


def headline(claims: Sequence[Claim]) -> None:
    """Count the verdicts of each kind of claim apart."""
    rows = []
    for kind in KINDS:
        count = totals([claim for claim in claims if claim.kind == kind])
        rows.append((f"{kind.capitalize()}s", *count.values()))
    table(("The papers' claims", *VERDICTS), rows)


def scorecard(claims: Sequence[Claim]) -> None:
    """Show the claims by kind, and print their totals, which the tests compare."""
    for kind in KINDS:
        if rows := [_row(claim) for claim in claims if claim.kind == kind]:
            table(("Verdict", f"{kind.capitalize()}s", "Paper", "Ours"), rows)
    choices = dict.fromkeys(claim.hindsight for claim in claims if claim.hindsight)
    if choices:
        listed = "".join(f"\n- {choice}" for choice in choices)
        display(Markdown(f"† Rests on one of these choices, made after seeing results.\n{listed}"))
    for claim in claims:
        if claim.verdict == INCONCLUSIVE and claim.cost:
            say(f"*Inconclusive:* {claim.statement}. {claim.cost}")
    print(", ".join(f"{count} {verdict}" for verdict, count in totals(claims).items()))


def _row(claim: Claim) -> tuple[str, ...]:
    return (
        f"**{claim.verdict}**{'&nbsp;†' if claim.hindsight else ''}",
        f"{claim.statement} ({claim.source})",
        claim.paper,
        f"{claim.measure}: {claim.ours}" if claim.measure else claim.ours,
    )


def controls(claims: Sequence[Claim]) -> None:
    """Show each claim's rule, and what the rule says where the claim is false."""
    rows = [
        (c.control_verdict, c.statement, c.rule, f"{c.control.description}: {c.control.estimate}")
        for c in claims
        if c.control
    ]
    table(("Control", "Claim", "Reproduced if ours", "Where the claim is false"), rows)
