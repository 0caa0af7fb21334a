import numpy as np
import pytest

from popnoise.engines.fields.convolution import Convolver, Kernel

PROFILES = {
    "top hat": lambda r: 1.0 * (r < 4.3),
    "ring of both signs": lambda r: (r > 2) * (r < 9) * np.cos(r),
    "one cell": lambda r: 1.0 * (r < 0.3),
}


@pytest.mark.parametrize("profile", PROFILES)
@pytest.mark.parametrize("shape", [(3, 5), (40, 64), (33, 71)])
@pytest.mark.parametrize(
    ("boundary", "outside"), [("periodic", 0), ("no-flux", 0), ("absorbing", 0), ("absorbing", 2)]
)
def test_the_direct_sum_is_that_of_the_fft(profile, shape, boundary, outside):
    planes = np.random.default_rng(0).random((3, *shape))
    kernels = [Kernel("k", 0, PROFILES[profile], boundary, outside, direct=d) for d in (0, 1)]
    Convolver(kernels, shape, 1.0)(planes)
    np.testing.assert_allclose(planes[2], planes[1], atol=1e-11)
    assert not np.array_equal(planes[2], planes[1]), "both went through the FFT"
