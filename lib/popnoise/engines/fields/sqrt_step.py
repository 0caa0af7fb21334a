r"""The exact step of :math:`dx = (\alpha + \beta x)\,dt + \sigma\sqrt{x}\,dW`.

Use it wherever noise is proportional to the square root of a density. After a time ``dt``,
``x`` is ``scale * Gamma(s + Poisson(m))``, a noncentral chi-squared law (Feller, Ann. Math. 54,
173 (1951); Dornic, Chaté and Muñoz, Phys. Rev. Lett. 94, 100601 (2005)), with

    g = expm1(beta dt) / beta,    scale = sigma**2 g / 2,
    m = x exp(beta dt) / scale,   s = alpha g / scale.

No Poisson number is drawn. Let E be the first arrival of a unit Poisson process. If E >= m the
Poisson count is 0. Otherwise it is 1 + Poisson(m - E), and the Gamma variable equals
``(sqrt(m - E) + Z / sqrt(2))**2 + Gamma(s + 1/2)`` in law, with Z standard normal. Everything is
kept multiplied by ``scale``, so sigma = 0 is an ordinary case.
"""

import numpy as np

from ..simd.elementary import exp_and_expm1, log, sqrt
from ..simd.lanes import Lanes, Memory, aligned, fma, kernel, lanewise, maximum, where
from ..simd.streams import Stream

#: Sites in one vector: two or more hardware vectors, so that their latencies overlap.
BLOCK = 16
#: Sites that go through each stage together. One fused loop would wait on its own long chain of
#: logarithms and square roots; short loops overlap, and this many sites stay in the L1 cache.
_CHUNK = 256
#: Rows of a queue. The caller fills the first five; ``RESULT`` holds the samples afterwards.
X, ALPHA, BETA, VARIANCE, DAMPING, RESULT, _TARGET, _Z, _OTHER, _SPARE = range(10)
_CENTRE, _MEAN, _SCALE = range(3)  # what the first three rows hold after the first stage


def new_queue(fields: int, sites: int) -> np.ndarray:
    """Work space for ``sites`` sites of each field, with slack for a last partial block."""
    return aligned(fields, _SPARE + 1, (sites // BLOCK + 3) * BLOCK + 8)


def _get(queue: Memory, i: Lanes, *rows: int) -> list[Lanes]:
    return [queue.load(queue.shape[1] * row + i, BLOCK) for row in rows]


def _put(queue: Memory, i: Lanes, first_row: Lanes | int, *values: Lanes) -> None:
    for offset, value in enumerate(values):
        queue.store(queue.shape[1] * (first_row + offset) + i, value)


@lanewise
def _first_arrival(queue: Memory, i: Lanes, dt: Lanes, generator: Memory) -> None:
    x, alpha, beta, variance, damping = _get(queue, i, X, ALPHA, BETA, VARIANCE, DAMPING)
    stream = Stream.load(generator, BLOCK)
    z = beta * dt
    z = where(abs(z) < 1e-100, 1e-100, z)
    growth, growth_m1 = exp_and_expm1(z)
    # The split step's second stage divides the sample by 1 + damping * g: do that to its scale.
    inverse = 1.0 / fma(damping * dt, growth_m1, z)
    g, growth = dt * growth_m1 * inverse, growth * z * inverse
    scale = 0.5 * variance * g
    centre = fma(-stream.exponential(), scale, x * growth)
    mean = fma(alpha, g, where(centre > 0.0, 0.5 * scale, 0.0))  # scale times the Gamma shape
    _put(queue, i, _CENTRE, centre, mean, scale)
    stream.store(generator)


@lanewise
def _draw(queue: Memory, k: Lanes, generator: Memory) -> None:
    stream = Stream.load(generator, BLOCK)
    _put(queue, k, _Z, *stream.normals(), stream.exponential())
    stream.store(generator)


@lanewise
def _propose(queue: Memory, i: Lanes, k: Lanes) -> None:
    """Marsaglia and Tsang's proposal for Gamma(s + 1), ACM Trans. Math. Softw. 26, 363 (2000)."""
    centre, mean, scale = _get(queue, i, _CENTRE, _MEAN, _SCALE)
    z, other, spare = _get(queue, k, _Z, _OTHER, _SPARE)
    d = fma(scale, 2 / 3, mean)  # scale * (s + 2/3)
    w = z * sqrt(scale / maximum(9.0 * d, 1e-300))
    v, w2 = 1.0 + w, w * w
    # Accept if E > (z / w)**2 / 3 * (w - w**2/2 + w**3/3 - log(1 + w)); use its series near 0.
    remainder = fma(w2, fma(w, 1 / 3, -0.5), w) - log(maximum(v, 1e-100))
    series = w2 * fma(w, fma(w, fma(w, -1 / 7, 1 / 6), -1 / 5), 1 / 4)
    spare = fma(z * z * (-1 / 3), where(w2 < 1e-6, series, remainder / w2), spare)
    square = fma(other, fma(0.5 * other, scale, sqrt(2.0 * scale * abs(centre))), centre)
    square = where(centre <= 0.0, 0.0, maximum(square, 0.0))
    _put(queue, k, _Z, d * v * v * v, square, where(v <= 0.0, -1.0, spare))


@lanewise
def _finish(queue: Memory, i: Lanes, k: Lanes, row: Lanes) -> Lanes:
    """Gamma(s) is Gamma(s + 1) * exp(-E / s). Returns the rejected lanes as bits.

    What the acceptance test left of its exponential number is again exponential, and serves as E.
    """
    mean, scale = _get(queue, i, _MEAN, _SCALE)
    gamma, square, spare = _get(queue, k, _Z, _OTHER, _SPARE)
    boost, _ = exp_and_expm1(-abs(spare) * scale / maximum(mean, 1e-300))
    _put(queue, i, row, fma(gamma, where(mean <= 0.0, 0.0, boost), square))
    return (spare <= 0.0).bits()


@lanewise
def _lowest_bit(bits: Lanes) -> Lanes:
    return Lanes(bits.builder, bits.builder.cttz(bits.value, (bits > 0).like(0).value))


@kernel
def sample_exact(queue: np.ndarray, count: int, dt: float, generator: np.ndarray) -> None:
    """Step the first ``count`` sites of a queue. Rejected sites move to its front and retry."""
    for i in range(0, count, BLOCK):
        _first_arrival(queue, i, dt, generator)
    row = RESULT
    while count > 0:
        rejected = 0
        for start in range(0, count, _CHUNK):
            size = min(_CHUNK, count - start)
            for k in range(0, size, BLOCK):
                _draw(queue, k, generator)
            for k in range(0, size, BLOCK):
                _propose(queue, start + k, k)
            for k in range(0, size, 64):  # 64 lanes to a word, to mispredict fewer branches
                bits = 0
                for j in range(k, min(k + 64, size), BLOCK):
                    bits |= _finish(queue, start + j, j, row) << (j - k)
                if size - k < 64:
                    bits &= (1 << (size - k)) - 1
                if row != RESULT:
                    for j in range(start + k, start + min(k + 64, size)):
                        queue[RESULT, int(queue[_TARGET, j])] = queue[row, j]
                while bits:
                    j = start + k + _lowest_bit(bits)
                    bits &= bits - 1
                    for r in range(3):
                        queue[r, rejected] = queue[r, j]
                    queue[_TARGET, rejected] = j if row == RESULT else queue[_TARGET, j]
                    rejected += 1
        count, row = rejected, DAMPING


@lanewise
def clipped_block(queue: Memory, i: Lanes, generator: Memory) -> None:
    """An Euler-Maruyama step cut off at 0, from rows that hold its mean and its variance."""
    mean, variance = _get(queue, i, 0, 1)
    stream = Stream.load(generator, BLOCK)
    step = fma(sqrt(variance), stream.normals()[0], mean)
    stream.store(generator)
    _put(queue, i, RESULT, maximum(step, 0.0))
