"""Lattices."""

from functools import partial

import numba
import numpy as np
from timing import Row, on, race

import popnoise as pn


@numba.njit(error_model="numpy")
def plain_lattice(rng, rho, steps, dt, a, b, D, sigma):
    """The same split step as popnoise, with Poisson and Gamma draws. It too skips empty sites."""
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


def per_core():
    model, times = pn.DirectedPercolation(D=0.25, sigma=2**0.5), np.geomspace(20, 400, 14)

    def decay(a):
        return model.replace(a=a).simulate((192, 192), times, seed=1).mean_rho[0]

    critical = np.mean(pn.analysis.bracket_critical(decay, times, (0.2, 1.5), 8))
    for label, a in (("dense", 2.0), ("near critical", critical)):
        here = model.replace(a=a)
        patch = here.simulate((256, 256), [400], seed=1).rho.values[0]
        for L, steps in ((256, 100), (2048, 6)):
            rho = np.tile(patch, (L // 256, L // 256))
            ours = partial(
                here.simulate, (L, L), [steps / 10], initial={"rho": rho}, seed=1, keep="none"
            )
            plain = partial(
                plain_lattice, np.random.default_rng(1), rho, steps, 0.1, *here.parameters.values()
            )
            if abs(ours().mean_rho.item() / plain().mean() - 1) > 0.2:
                raise RuntimeError("the two lattice programs do not do the same work")
            x, y = 1e9 * race(ours, plain) / (steps * L * L)
            work = f"Eq. 9, {L}², {label} (a = {a:.2f}, {(patch > 0).mean():.0%} occupied)"
            yield Row(work, f"{x:.1f} ns", f"plain loop {y:.1f} ns", y / x)


def scaling():
    def lattice(L, end):
        return partial(pn.Shnerb(R=1).simulate, (L, L), [end], seed=1, keep="none")

    for L, end in ((256, 60), (2048, 6)):
        two, one = race(on(2, lattice(L, end)), lattice(L, end))
        yield Row(
            f"Two threads, one {L}² lattice", f"{two:.2f} s", f"one thread {one:.2f} s", one / two
        )
    ten, one = race(lattice(1619, 3), lattice(512, 3))
    yield Row("Ten times the sites", f"{ten:.2f} s", f"{one:.3f} s", ten / one)
