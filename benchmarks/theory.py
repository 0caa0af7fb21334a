"""How the cost of the mean field and of the master equation grows."""

from functools import partial

import numpy as np
from timing import Row, race

import popnoise as pn


def watered(rain, **more):
    jumps = {"birth": (f"0.1*{rain}*n", {"n": 1}), "death": ("n*(0.05 + n/1e4)", {"n": -1})}
    return pn.WellMixed(jumps=jumps, initial={"n": 100}, **more)


def rivals(top):
    jumps = {}
    for own, other in ("ab", "ba"):
        jumps[f"birth of {own}"] = f"2*{own}", {own: 1}
        jumps[f"death of {own}"] = f"{own}*(1 + ({own} + {other}/2)/K)", {own: -1}
    return pn.WellMixed(jumps=jumps, initial={"a": 10, "b": 10}, parameters={"K": 0.4 * top})


def scaling():
    days = np.arange(3650)
    rain = pn.Table(days, np.random.default_rng(1).exponential(size=days.size))
    table, constant = race(
        partial(watered("rain", forcing={"rain": rain}).ode, days), partial(watered(1).ode, days)
    )
    yield Row(
        "`ode`, ten years of daily rain, saved daily",
        f"{1e3 * table:.1f} ms",
        f"constant rain {1e3 * constant:.1f} ms",
        table / constant,
    )
    large, small = race(
        *(
            partial(rivals(top).quasi_stationary_distribution, top, extinct="a*b == 0")
            for top in (315, 99)
        )
    )
    yield Row(
        "Quasi-stationary law of two counts, 10⁵ states",
        f"{large:.2f} s",
        f"10⁴ states {small:.2f} s",
        large / small,
    )
