"""Answers must not depend on the units of a model, and dates must not pass for numbers."""

import numpy as np
import pandas as pd
import pytest

import popnoise as pn

DATES = pd.date_range("2021-01-01", periods=5)
SERIES = pd.Series(np.arange(5.0), DATES)


@pytest.mark.parametrize("q", [1e-3, 1e-11, 1e-15])
def test_a_chemostat_in_cells_and_grams(q):
    model = pn.WellMixed(
        jumps={"grow": ("c/(0.1 + c)*n", {"n": 1, "c": "-q"}), "wash": ("0.3*n", {"n": -1})},
        flows={"c": "0.3*(1 - c)"},
        initial={"n": 10, "c": 1},
        parameters={"q": q},
    )
    c = 0.3 / 7
    n, slope = 1 - c, 0.1 / (0.1 + c) ** 2  # with n in units of 1/q
    J = np.array([[0, slope * n], [-0.3, -0.3 - slope * n]])
    B = 0.3 * n * np.array([[2, -1], [-1, 1]])
    variance = np.linalg.solve(np.kron(J, np.eye(2)) + np.kron(np.eye(2), J), -B.ravel())[0]
    G = np.linalg.inv(1j * np.eye(2) - J)
    assert model.covariance()[0, 0] * q == pytest.approx(variance)
    assert model.spectrum([1]).n.item() * q == pytest.approx((G @ B @ G.conj().T)[0, 0].real)


def test_a_slow_variable_is_no_conserved_one():
    model = pn.WellMixed(
        jumps={
            "transcribe": (1, {"m": 1}),
            "decay": ("m", {"m": -1}),
            "translate": ("m", {"p": 1}),
            "dilute": ("1e-12*p", {"p": -1}),
        },
        initial={"m": 1, "p": 1e12},
    )
    assert model.covariance()[1, 1] == pytest.approx(2e12)


def test_the_centre_of_a_cycle_of_outbreaks():
    model = pn.WellMixed(
        jumps={
            "birth": ("H", {"H": 1}),
            "crowding": ("H*H/20000", {"H": -1}),
            "predation": ("H*P/(300 + H)", {"H": -1, "P": 1}),
            "death": ("0.5*P", {"P": -1}),
        },
        initial={"H": 500, "P": 100},
    )
    assert model.fixed_point() == pytest.approx([300, 591])


@pytest.mark.parametrize(
    "times", [DATES, DATES - DATES[0], DATES.values, list(DATES), DATES.tz_localize("UTC")]
)
def test_dates_are_no_times(times):
    model = pn.WellMixed(jumps={"death": ("n", {"n": -1})}, initial={"n": 1})
    for call in (model.ode, model.simulate, pn.Table([0], [1])):
        with pytest.raises(TypeError, match="must be numbers"):
            call(times)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (dict(unit="365"), "unit must be a positive duration"),
        (dict(unit="1D", origin=2021), "origin must be a date"),
        (dict(values="linear", unit="1D"), "did you mean kind="),
    ],
)
def test_a_table_does_not_guess(options, message):
    with pytest.raises((TypeError, ValueError), match=message):
        pn.Table(SERIES, **options)


def test_tables_must_agree_on_the_unit_of_time():
    tables = {"a": pn.Table(SERIES, unit="1D"), "b": pn.Table(SERIES, unit="1h")}
    with pytest.raises(ValueError, match="differ in their unit"):
        pn.WellMixed(jumps={"x": ("a + b", {"n": 1})}, initial={"n": 0}, forcing=tables)


def test_a_pulse_of_no_length_warns():
    with pytest.warns(UserWarning, match="one instant"):
        pn.WellMixed(jumps={"x": ("1000*(t == 5)*S", {"S": -1})}, initial={"S": 9})


@pytest.mark.filterwarnings("error")
def test_a_slow_model_is_told_of_the_default_step():
    model = pn.WellMixed(jumps={"x": ("1e-6*(1 + sin(2*pi*t/3e7))", {"n": 1})}, initial={"n": 0})
    with pytest.raises(UserWarning, match="pass a larger dt"):
        model.simulate([3e7])
    assert model.simulate([3e7], dt=1e4, seed=1).n.item() == pytest.approx(30, abs=4 * 30**0.5)
