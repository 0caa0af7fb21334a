"""Well-mixed jump processes."""

from functools import partial

import numpy as np
import peers
from timing import Row, on, race

import popnoise as pn

N, BIRTH = 10_000, 2.0  # half of the sites stay occupied, so there are N events per unit time


def daily_forcing():
    """Recruits that follow ten years of daily rain, at 100 events a day, against the mean rain."""
    days = np.arange(3651)
    rain = np.random.default_rng(1).exponential(size=days.size)
    jumps = {"recruit": ("50*rain", {"n": 1}), "death": ("0.1*n", {"n": -1})}

    def run(**source):
        model = pn.WellMixed(jumps=jumps, initial={"n": 500}, **source)
        return partial(model.simulate, [days[-1]], replicates=64, seed=1)

    tables = [run(forcing={"rain": pn.Table(days, rain, kind)}) for kind in ("step", "linear")]
    steps, lines, constant = 1e3 * race(*tables, run(parameters={"rain": rain.mean()}))
    against = f"a constant {constant:.0f} ms"
    yield Row(
        "Ten years of daily forcing, 100 events a day", f"{steps:.0f} ms", against, steps / constant
    )
    yield Row("The same, interpolated", f"{lines:.0f} ms", against, lines / constant)


def per_core():
    steady, noisy = (pn.ContactProcess(BIRTH, variance=v, tau=1) for v in (0, 0.05))
    runs = [
        partial(steady.simulate, N, [100], replicates=64, seed=1),
        partial(steady.simulate, N, [1000], seed=1),
        partial(noisy.simulate, N, [100], replicates=64, seed=1),
        partial(noisy.replace(tau=100).simulate, N, [100], replicates=64, seed=1),
        partial(steady.simulate, N, [1000], replicates=8, seed=1),
    ]
    events = [int(run().events.sum()) for run in runs] + [1000 * N, 1000 * N]
    others = peers.rebop_contact(N, BIRTH, 1000), peers.gillespy_contact(N, BIRTH, 1000)
    many, one, ou, slow, eight, rebop, gillespy = 1e9 * race(*runs, *others) / events
    yield Row(
        "Contact process, 64 replicates", f"{many:.1f} ns", f"rebop {rebop:.1f} ns", rebop / many
    )
    yield Row("The same", f"{many:.1f} ns", f"GillesPy2 {gillespy:.0f} ns", gillespy / many)
    yield Row("Contact process, 1 replicate", f"{one:.1f} ns", f"rebop {rebop:.1f} ns", rebop / one)
    yield Row(
        "One step of 8 replicates",
        f"{8 * eight:.1f} ns",
        f"of 1 replicate {one:.1f} ns",
        8 * eight / one,
    )
    yield Row(
        "With OU noise, τ = 1, 64 replicates",
        f"{ou:.1f} ns",
        f"constant rates {many:.1f} ns",
        ou / many,
    )
    yield Row("The same, τ = 100", f"{slow:.1f} ns", f"constant rates {many:.1f} ns", slow / many)

    yield from daily_forcing()

    model = pn.SemiArid()
    ours = partial(model.simulate, 1e5, [10], replicates=64, seed=1)
    start = (100_000, *model.fixed_point()[1:], 2e-5, 200.0, *model.parameters.values())
    plain = partial(peers.plain_semi_arid, np.random.default_rng(1), *start)
    a, b = 1e9 * race(ours, plain) / [int(ours().events.sum()), plain()]
    yield Row(
        "Semi-arid PDMP, n = 10⁵, 64 replicates", f"{a:.1f} ns", f"plain loop {b:.1f} ns", b / a
    )


def scaling():
    def events(end, replicates):
        model = pn.ContactProcess(BIRTH, variance=0)
        return partial(model.simulate, N, [end], replicates=replicates, seed=1)

    two, one = race(on(2, events(200, 64)), events(200, 64))
    yield Row("Two threads, 64 replicates", f"{two:.2f} s", f"one thread {one:.2f} s", one / two)
    for work, larger in (("events", events(2000, 16)), ("replicates", events(200, 160))):
        ten, one = race(larger, events(200, 16))
        yield Row(f"Ten times the {work}", f"{ten:.2f} s", f"{one:.3f} s", ten / one)
