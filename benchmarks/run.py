"""Speed and memory, as ratios measured side by side. ``--save`` rewrites the book's table."""

import argparse
import os
import platform
import subprocess
import sys
from importlib.metadata import version
from pathlib import Path

import fields
import jumps
import numba

import popnoise as pn
from popnoise.engines.fields import sqrt_step
from popnoise.engines.jumps import ensemble

HEADER = ["| Work | Ours | Against | Ratio |", "|---|---|---|---|"]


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

    yield "| In a fresh process | First call | With other parameters | Peak memory |"
    yield HEADER[1]
    for name, call in calls.items():
        first, again, peak = measure(name, call)
        times = f"{first:.1f} s | {again:.3f} s"
        yield f"| `{name}` | {times} | {peak / 1e6:.0f} MB |"
    *_, peak = measure("LevinSegel", "simulate((2048, 2048), [0.5])")
    yield f"| Two fields on 2048² | | | {peak / 1e6:.0f} MB |"


def machine():
    info = Path("/proc/cpuinfo")
    lines = info.read_text().splitlines() if info.exists() else []
    name = next(
        (line.split(":")[1].strip() for line in lines if "model name" in line), platform.processor()
    )
    kernels = {
        "event loop": ensemble._compile(pn.ContactProcess(variance=0).well_mixed(jumps.N)._system),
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
    for part in (jumps.per_core, fields.per_core, jumps.scaling, fields.scaling):
        for row in part():
            yield f"| {row.work} | {row.ours} | {row.against} | {row.ratio:.2f}× |"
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
