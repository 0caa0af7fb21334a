"""Speed and memory, as ratios measured side by side. ``--save`` rewrites the book's tables."""

import argparse
import os
import platform
import subprocess
import sys
import warnings
from importlib.metadata import version
from pathlib import Path

import fields
import jumps
import llvmlite.binding
import numba
import sites
import tasks
import theory

AVX2 = dict(NUMBA_CPU_NAME="znver3", NUMBA_CPU_FEATURES="+avx2,+fma,+bmi,+bmi2,+popcnt")


def table(title, *parts):
    yield from (f"### {title}", "", "| Work | Ours | Against | Ratio |", "|---|---|---|---|")
    for part in parts:
        for row in part():
            yield f"| {row.work} | {row.ours} | {row.against} | {row.ratio:.2f}× |"
    yield ""


def per_core(title):
    return table(f"One core, {title}", jumps.per_core, fields.per_core, sites.per_core)


def instruction_sets():
    """With all that this CPU has; and if that includes AVX-512, again without it."""
    wide = llvmlite.binding.get_host_cpu_features().get("avx512f")
    yield from per_core("with AVX-512" if wide else "without AVX-512")
    if wide:
        command = [sys.executable, __file__, "--per-core", "compiled for AVX2"]
        yield from subprocess.check_output(command, env=os.environ | AVX2, text=True).splitlines()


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
            subprocess.check_output(
                [sys.executable, "-Wignore", "-c", script.format(name, call)]
            ).split(),
        )

    yield from ("### In a fresh process", "")
    yield from ("| Model | First call | With other parameters | Peak memory |", "|---|---|---|---|")
    for name, call in calls.items():
        first, again, peak = measure(name, call)
        times = f"{first:.1f} s | {again:.3f} s"
        yield f"| `{name}` | {times} | {peak / 1e6:.0f} MB |"
    *_, peak = measure("LevinSegel", "simulate((2048, 2048), [0.55], scheme='strang')")
    yield f"| Two fields on 2048² | | | {peak / 1e6:.0f} MB |"


def machine():
    info = Path("/proc/cpuinfo")
    lines = info.read_text().splitlines() if info.exists() else []
    name = next(
        (line.split(":")[1].strip() for line in lines if "model name" in line), platform.processor()
    )
    packages = ", ".join(
        f"{p} {version(p)}" for p in ("numba", "rebop", "gillespy2", "ecell4-base")
    )
    return (
        f"Measured on {os.cpu_count()} cores of an {name} ({platform.system()}, Python "
        f"{platform.python_version()}, {packages})."
    )


def report():
    yield from instruction_sets()
    yield from table("Time to a given accuracy", fields.accuracy)
    yield from table(
        "Scaling", jumps.scaling, fields.scaling, sites.scaling, theory.scaling, tasks.scaling
    )
    yield from fresh_processes()
    yield from ("", machine())


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--save", action="store_true")
    parser.add_argument("--per-core", metavar="TITLE", help="only the table of one core")
    options = parser.parse_args()
    os.environ["TQDM_DISABLE"] = "1"
    warnings.filterwarnings("ignore", "scheme 'exact' is of first order")
    numba.set_num_threads(1)
    lines = []
    for line in per_core(options.per_core) if options.per_core else report():
        print(line, flush=True)
        lines.append(line)
    if options.save:
        Path(__file__).with_name("results.md").write_text("\n".join(lines) + "\n", "utf-8")
