"""Lattices."""

from functools import partial

import numba
import numpy as np
from scipy import stats
from timing import Row, on, race

import popnoise as pn


@numba.njit(error_model="numpy")
def plain_lattice(rng, rho, steps, dt, a, b, D, sigma):
    """The scheme "exact", with Poisson and Gamma draws. It too skips empty sites."""
    L, old, new = len(rho), rho.copy(), np.empty_like(rho)
    beta = a - 4 * D
    g, growth = np.expm1(beta * dt) / beta, np.exp(beta * dt)
    scale = sigma**2 * g / 2
    for _ in range(steps):
        for i in range(L):
            below = i + 1 if i + 1 < L else 0
            for j in range(L):
                right = j + 1 if j + 1 < L else 0
                alpha = D * (old[i - 1, j] + old[below, j] + old[i, j - 1] + old[i, right])
                x = 0.0
                if alpha > 0 or old[i, j] > 0:
                    shape = alpha * g / scale + rng.poisson(old[i, j] * growth / scale)
                    x = (
                        scale
                        * rng.standard_gamma(shape)
                        / (1 + b * max(old[i, j], alpha * dt / 2) * g)
                    )
                new[i, j] = x if x > 1e-100 else 0.0
        old, new = new, old
    return old


SCHEMES = ("strang", "exact")
EQ_9 = pn.DirectedPercolation(D=0.25, sigma=2**0.5)


def critical(scheme):
    times = np.geomspace(20, 400, 14)

    def decay(a):
        run = EQ_9.replace(a=a).simulate((192, 192), times, dt=0.1, seed=1, scheme=scheme)
        return run.mean_rho[0]

    return EQ_9.replace(a=np.mean(pn.analysis.bracket_critical(decay, times, (0.2, 1.5), 8)))


def aged(model, scheme, age):
    run = model.simulate((256, 256), [age], dt=0.1, seed=1, scheme=scheme)
    return {name: run[name].values[0] for name in ("rho", "phi") if name in run}


def stepping(model, scheme, fields, L, steps):
    start = {name: np.tile(field, (L // 256, L // 256)) for name, field in fields.items()}
    options = dict(dt=0.1, initial=start, seed=1, scheme=scheme, keep="none")
    return partial(model.simulate, (L, L), [steps / 10], **options)


def per_core():
    """A step of 0.1 under both schemes, each from a state that it has reached itself."""
    quiet = pn.Lattice(fields={"rho": "2*rho - rho**2"}, diffusion={"rho": 0.25})
    cases = {
        "Eq. 9, dense": ([EQ_9.replace(a=2)] * 2, 20, (256, 2048)),
        "Eq. 9, near critical": ([critical(scheme) for scheme in SCHEMES], 400, (256, 2048)),
        "Eq. 9 without noise": ([quiet] * 2, 1, (256,)),
        "S-Shnerb, R = 0.46": ([pn.Shnerb(0.46)] * 2, 50, (256,)),
        "S-LSM, a = 0.1": ([pn.LevinSegel(0.1)] * 2, 50, (256,)),
        "Bugs, with a kernel": ([pn.BrownianBugs()] * 2, 20, (256,)),
    }
    for label, (models, age, sides) in cases.items():
        starts = [
            (m, scheme, aged(m, scheme, age)) for m, scheme in zip(models, SCHEMES, strict=True)
        ]
        for L in sides:
            steps = 60 if L == 256 else 20
            runs = [stepping(*start, L, steps) for start in starts]
            if L == 256 and len(sides) > 1:
                rho, values = starts[1][2]["rho"], models[1].parameters.values()
                runs.append(
                    partial(plain_lattice, np.random.default_rng(1), rho, steps, 0.1, *values)
                )
                if abs(runs[1]().mean_rho.item() / runs[2]().mean() - 1) > 0.2:
                    raise RuntimeError("the two lattice programs do not do the same work")
            ours, old, *plain = 1e9 * race(*runs) / (steps * L * L)
            yield Row(f"{label}, {L}²", f"{ours:.1f} ns", f'`"exact"` {old:.1f} ns', old / ours)
            for other in plain:
                yield Row("The same", f"{ours:.1f} ns", f"plain loop {other:.1f} ns", other / ours)


def accuracy():
    """The time that each scheme needs to bring the density of Eq. 9 at a = 0.4 within 1%."""
    simulate = partial(pn.DirectedPercolation(a=0.4).simulate, (256, 256), seed=1, keep="none")

    def density(end, **options):
        blocks = simulate(np.arange(50, end), **options).mean_rho.values.reshape(-1, 50).mean(1)
        return np.array([blocks.mean(), stats.sem(blocks)])

    def bias(found):
        return found[0] / truth[0] - 1, np.hypot(found[1], truth[1]) / truth[0]

    truth, probe = density(2050, dt=0.05), 0.0125
    new, old = bias(density(4050)), bias(density(650, dt=probe, scheme="exact"))
    if abs(new[0]) > 0.01:
        raise RuntimeError(f"the default step errs by {new[0]:.1%}")
    dt = 0.1 / np.ceil(0.1 / (probe * 0.01 / old[0]))  # its error is proportional to dt
    start = {"rho": simulate([50], keep="last").rho.values[0]}
    ours, theirs = race(
        partial(simulate, [4], initial=start),
        partial(simulate, [4], initial=start, dt=dt, scheme="exact"),
    )
    yield Row(
        "Eq. 9's density at a = 0.4 within 1%, for each unit of time",
        f"{ours / 4e-3:.1f} ms at dt = 0.1, where it errs by {new[0]:+.1%} ± {new[1]:.1%}",
        f'`"exact"` {theirs / 4e-3:.0f} ms at dt = {dt:.4f}; '
        f"at {probe} it errs by {old[0]:+.1%} ± {old[1]:.1%}",
        theirs / ours,
    )


def scaling():
    def lattice(L, end):
        return partial(
            pn.Shnerb(R=1).simulate, (L, L), [end], seed=1, keep="none", scheme="strang", dt=0.1
        )

    for L, end in ((256, 60), (2048, 6)):
        two, one = race(on(2, lattice(L, end)), lattice(L, end))
        yield Row(
            f"Two threads, one {L}² lattice", f"{two:.2f} s", f"one thread {one:.2f} s", one / two
        )
    ten, one = race(lattice(1619, 3), lattice(512, 3))
    yield Row("Ten times the sites", f"{ten:.2f} s", f"{one:.3f} s", ten / one)
