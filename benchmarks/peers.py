"""What popnoise is timed against: two packages, and the loops that a researcher would write."""

import numba
import numpy as np


def rebop_contact(N, birth, end):
    import rebop

    system = rebop.Gillespie()
    system.add_reaction(birth / N, ["n", "empty"], ["n", "n"])
    system.add_reaction(1.0, ["n"], ["empty"])
    return lambda: system.run({"n": N // 2, "empty": N // 2}, tmax=end, nb_steps=1, rng=1)


def gillespy_contact(N, birth, end):
    import gillespy2

    model = gillespy2.Model()
    n, empty = (gillespy2.Species(name=k, initial_value=N // 2) for k in ("n", "vacant"))
    b, d = gillespy2.Parameter("b", birth / N), gillespy2.Parameter("d", 1.0)
    model.add([n, empty, b, d])
    model.add(gillespy2.Reaction("birth", {n: 1, empty: 1}, {n: 2}, rate=b))
    model.add(gillespy2.Reaction("death", {n: 1}, {empty: 1}, rate=d))
    model.timespan(np.linspace(0, end, 2))
    solver = gillespy2.SSACSolver(model=model)
    return lambda: solver.run(seed=1)


@numba.njit(error_model="numpy")
def plain_semi_arid(rng, n, sigma, omega, mu, end, R, W0, a, b, c, d, r, k):
    """The paper's Appendix B for frequent events. Returns their number."""
    t, events = 0.0, 0
    while t < end:
        uptake = b * omega / (omega + k)
        total = n * (c * uptake + d)
        wait = rng.standard_exponential() / total
        seep = a * (mu * n + k * W0) / (mu * n + k) * sigma
        sigma += wait * (R - seep)
        omega += wait * (seep - uptake * mu * n - r * omega)
        n += 1 if rng.random() * total < n * c * uptake else -1
        t += wait
        events += 1
    return events
