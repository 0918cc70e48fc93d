"""Kuramoto's order parameter against closed forms."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from neurocontrol.analysis import order_parameter


def test_two_rhythms_beat():
    t = np.linspace(0, 30, 301)
    found = order_parameter([2.0 * np.arange(16), 3.0 * np.arange(11)], t)
    assert found == pytest.approx(np.abs(np.cos(np.pi * t / 6)), abs=1e-12)


@given(st.integers(2, 30), st.floats(0.01, 0.99))
def test_phases_that_are_spread_evenly_over_an_arc(n, arc):
    trains = np.arange(5) + arc * np.arange(n)[:, None] / n
    exact = np.sin(np.pi * arc) / (n * np.sin(np.pi * arc / n))
    assert order_parameter(trains, 2.3) == pytest.approx(exact, abs=1e-12)


def test_it_is_undefined_where_a_neuron_has_no_phase():
    found = order_parameter([[0, 4, 8], [1, 5, 9]], [0.5, 1, 8, 8.5])
    assert np.isnan(found).tolist() == [True, False, False, True]
    with pytest.warns(UserWarning, match="1 of the 3 neurons"):
        assert order_parameter([[0, 2], [1], [0, 2]], [0.5]) == pytest.approx([1])


@pytest.mark.parametrize(
    ("trains", "message"),
    [([1.0, 2.0], "for each neuron"), ([[2, 1]], "must increase"), ([[1], []], "two spikes")],
)
def test_refusals(trains, message):
    with pytest.raises(ValueError, match=message):
        order_parameter(trains, [1.5])


def test_trains_by_name():
    assert order_parameter({"a": [0, 1], "b": [0.5, 1.5]}, 0.75) < 1e-15
