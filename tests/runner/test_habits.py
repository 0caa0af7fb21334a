"""Common ways to write a sweep's function that must not give a wrong result in silence."""

import numpy as np
import pytest
import xarray as xr
from support import threads

import popnoise as pn


@pytest.mark.parametrize("by_update", [False, True])
def test_an_edit_counts_in_a_dict_that_the_function_also_writes_to(by_update, tmp_path):
    settings, broken = {"r": 1}, tmp_path / "broken"

    def product(seed, a):
        if by_update:
            settings.update(a=a)
        else:
            settings["a"] = a
        if a == 3 and broken.exists():
            raise ValueError("broken")
        return np.prod(list(settings.values()))

    def run():
        with threads(1):
            return pn.sweep(product, {"a": [1, 2, 3]}, out=tmp_path / "out.nc")

    broken.touch()
    with pytest.raises(ValueError, match="broken"):
        run()
    broken.unlink()
    settings["r"] = 10
    with pytest.raises(ValueError, match="settings"):
        run()
    settings["r"] = 1
    assert run().value.values.tolist() == [1, 2, 3]


def test_a_generator_from_outside_warns():
    rng = np.random.default_rng(1)
    with pytest.warns(UserWarning, match="random generator from outside"):
        pn.sweep(lambda seed, a: rng.random(), {"a": [1]})


def test_words_and_numbers_are_not_mixed():
    with pytest.raises(TypeError, match="t is a word at some points"):
        pn.sweep(lambda seed, a: {"t": "extinct" if a else 2.5}, {"a": [0, 1]})


def test_the_first_and_last_of_a_series():
    def ends(seed, a):
        series = xr.DataArray([a, 2 * a], {"time": [0, 1]})
        return {"first": series[0], "last": series[-1]}

    assert pn.sweep(ends, {"a": [1, 2]})["last"].values.tolist() == [2, 4]
