"""Speed and memory, as ratios measured side by side. ``--save`` rewrites the book's table."""

import argparse
import os
import platform
import subprocess
import sys
import time
from functools import partial
from importlib.metadata import version
from pathlib import Path

import numba
import numpy as np
import peers

import popnoise as pn
from popnoise.engines.fields import sqrt_step
from popnoise.engines.jumps import ensemble

ROUNDS = 7
N, BIRTH = 10_000, 2.0  # half of the sites stay occupied, so there are N events per unit time
HEADER = ["| Work | Ours | Against | Ratio | Target | |", "|---|---|---|---|---|---|"]


def race(*runs):
    """The least time of each run, after a warm-up. They take turns, so that drift hits all alike."""
    times = np.empty((ROUNDS + 1, len(runs)))
    for row in times:
        for i, run in enumerate(runs):
            start = time.perf_counter()
            run()
            row[i] = time.perf_counter() - start
    return times[1:].min(0)


def verdict(met):
    return "met" if met else "**missed**"


def row(work, ours, against, ratio, at_least=None, at_most=None):
    target, outcome = "", ""
    if at_least or at_most:
        target = f"≥ {at_least}×" if at_least else f"≤ {at_most}×"
        outcome = verdict(ratio >= at_least if at_least else ratio <= at_most)
    return f"| {work} | {ours} | {against} | {ratio:.2f}× | {target} | {outcome} |"


def well_mixed():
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
    yield row(
        "Contact process, 64 replicates", f"{many:.1f} ns", f"rebop {rebop:.1f} ns", rebop / many, 2
    )
    yield row("The same", f"{many:.1f} ns", f"GillesPy2 {gillespy:.0f} ns", gillespy / many)
    yield row(
        "Contact process, 1 replicate", f"{one:.1f} ns", f"rebop {rebop:.1f} ns", rebop / one, 2
    )
    yield row(
        "One step of 8 replicates",
        f"{8 * eight:.1f} ns",
        f"of 1 replicate {one:.1f} ns",
        8 * eight / one,
    )
    yield row(
        "With OU noise, τ = 1, 64 replicates",
        f"{ou:.1f} ns",
        f"constant rates {many:.1f} ns",
        ou / many,
        at_most=1.5,
    )
    yield row("The same, τ = 100", f"{slow:.1f} ns", f"constant rates {many:.1f} ns", slow / many)

    model = pn.SemiArid()
    ours = partial(model.simulate, 1e5, [10], replicates=64, seed=1)
    start = (100_000, *model.fixed_point()[1:], 2e-5, 200.0, *model.parameters.values())
    plain = partial(peers.plain_semi_arid, np.random.default_rng(1), *start)
    a, b = 1e9 * race(ours, plain) / [int(ours().events.sum()), plain()]
    yield row(
        "Semi-arid PDMP, n = 10⁵, 64 replicates", f"{a:.1f} ns", f"plain loop {b:.1f} ns", b / a, 2
    )


def lattices():
    model, times = pn.DirectedPercolation(D=0.25, sigma=2**0.5), np.geomspace(20, 400, 14)

    def decay(a):
        return model.replace(a=a).simulate((192, 192), times, seed=1).mean_rho[0]

    critical = np.mean(pn.analysis.bracket_critical(decay, times, (0.2, 1.5), 8))
    for label, a, target in (("dense", 2.0, 5), ("near critical", critical, 3)):
        here = model.replace(a=a)
        patch = here.simulate((256, 256), [400], seed=1).rho.values[0]
        for L, steps in ((256, 100), (2048, 6)):
            rho = np.tile(patch, (L // 256, L // 256))
            ours = partial(
                here.simulate, (L, L), [steps / 10], initial={"rho": rho}, seed=1, keep="none"
            )
            plain = partial(
                peers.plain_lattice,
                np.random.default_rng(1),
                rho,
                steps,
                0.1,
                *here.parameters.values(),
            )
            if abs(ours().mean_rho.item() / plain().mean() - 1) > 0.2:
                raise RuntimeError("the two lattice programs do not do the same work")
            x, y = 1e9 * race(ours, plain) / (steps * L * L)
            work = f"Eq. 9, {L}², {label} (a = {a:.2f}, {(patch > 0).mean():.0%} occupied)"
            yield row(work, f"{x:.1f} ns", f"plain loop {y:.1f} ns", y / x, target)


def scaling():
    def on(threads, run):
        def call():
            numba.set_num_threads(threads)
            run()
            numba.set_num_threads(1)

        return call

    contact, plants = pn.ContactProcess(BIRTH, variance=0), pn.Shnerb(R=1)

    def lattice(L, end):
        return partial(plants.simulate, (L, L), [end], seed=1, keep="none")

    def events(end, replicates):
        return partial(contact.simulate, N, [end], replicates=replicates, seed=1)

    shared = {
        "64 replicates": events(200, 64),
        "one 256² lattice": lattice(256, 60),
        "one 2048² lattice": lattice(2048, 6),
    }
    for work, run in shared.items() if numba.config.NUMBA_NUM_THREADS > 1 else ():
        two, one = race(on(2, run), on(1, run))
        yield row(f"Two threads, {work}", f"{two:.2f} s", f"one thread {one:.2f} s", one / two, 1.8)
    larger = {
        "sites": (lattice(1619, 3), lattice(512, 3)),
        "events": (events(2000, 16), events(200, 16)),
        "replicates": (events(200, 160), events(200, 16)),
    }
    for work, pair in larger.items():
        ten, one = race(*pair)
        yield row(f"Ten times the {work}", f"{ten:.2f} s", f"{one:.3f} s", ten / one, at_most=12)


def fresh_processes():
    calls = {
        "SemiArid": "simulate(100, [1])",
        "ContactProcess": "simulate(100, [1])",
        "DirectedPercolation": "simulate((8, 8), [1])",
        "Shnerb": "simulate((8, 8), [1])",
        "LevinSegel": "simulate((8, 8), [1])",
        "BrownianBugs": "simulate((64, 64), [1])",
    }
    script = """
import resource, sys, time, popnoise as pn
start = time.perf_counter(); model = pn.{0}(); model.{1}; first = time.perf_counter()
model.replace(**{{k: 1.01 * v for k, v in model.parameters.items()}}).{1}
again = time.perf_counter() - first
status = open("/proc/self/status").read() if sys.platform == "linux" else ""
peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
print(first - start, again, int(status.split("VmHWM:")[1].split()[0]) * 1024 if status else peak)
"""

    def measure(name, call):
        return map(
            float,
            subprocess.check_output([sys.executable, "-c", script.format(name, call)]).split(),
        )

    yield "| In a fresh process | First call | With other parameters | Peak memory | Target | |"
    yield HEADER[1]
    for name, call in calls.items():
        first, again, peak = measure(name, call)
        times = f"{first:.1f} s | {again:.3f} s"
        yield f"| `{name}` | {times} | {peak / 1e6:.0f} MB | ≤ 5 s | {verdict(first <= 5)} |"
    *_, peak = measure("LevinSegel", "simulate((2048, 2048), [0.5])")
    yield f"| Two fields on 2048² | | | {peak / 1e6:.0f} MB | ≤ 600 MB | {verdict(peak <= 6e8)} |"


def machine():
    info = Path("/proc/cpuinfo")
    lines = info.read_text().splitlines() if info.exists() else []
    name = next(
        (line.split(":")[1].strip() for line in lines if "model name" in line), platform.processor()
    )
    kernels = {
        "event loop": ensemble._compile(pn.ContactProcess(variance=0).well_mixed(N)._system),
        "square-root step": sqrt_step.sample_exact,
    }
    shares = []
    for label, kernel in kernels.items():
        assembly = kernel.inspect_asm(kernel.signatures[0]).splitlines()
        counts = {
            bits: sum(f"%{r}mm" in line for line in assembly)
            for r, bits in (("z", 512), ("y", 256))
        }
        shares.append(
            f"the {label} has {counts[512]} instructions on 512-bit and {counts[256]} on 256-bit registers"
        )
    packages = ", ".join(f"{p} {version(p)}" for p in ("numba", "rebop", "gillespy2"))
    return (
        f"Measured on {os.cpu_count()} cores of an {name} ({platform.system()}, Python "
        f"{platform.python_version()}, {packages}). In the assembly, {'; '.join(shares)}."
    )


def report():
    yield from HEADER
    for part in (well_mixed, lattices, scaling):
        yield from part()
    yield ""
    yield from fresh_processes()
    yield ""
    yield machine()


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--save", action="store_true")
    save = parser.parse_args().save
    os.environ["TQDM_DISABLE"] = "1"
    numba.set_num_threads(1)
    lines = []
    for line in report():
        print(line, flush=True)
        lines.append(line)
    if save:
        Path(__file__).with_name("results.md").write_text("\n".join(lines) + "\n", "utf-8")
