"""A unit that comes with a number, as in neo, is never dropped in silence."""

import networkx as nx
import numpy as np
import pytest
import quantities as pq
from pytest import approx

import neurocontrol as nc
from neurocontrol.plants import HodgkinHuxley


class Leaks(nc.Plant):
    states = {"V": 0.0}
    reversals: np.ndarray

    def dynamics(self, t, x, u):
        return (u + sum(self.reversals - x[0]),)


@pytest.mark.parametrize("form", [lambda array: array, list])
def test_a_trace_is_converted_to_ms_and_mv(form):
    with pytest.warns(UserWarning, match="converted from (s to ms|V to mV)"):
        trace = nc.Trace(form([0, 0.5] * pq.s), form([-0.065, 0.02] * pq.V))
    assert (trace.t, trace.values) == (approx([0, 500]), approx([-65, 20]))
    with pytest.warns(UserWarning, match="converted from s to ms"):
        assert trace(0.25 * pq.s) == approx(-22.5)


def test_the_expected_unit_needs_no_warning():
    assert nc.Trace([0, 1] * pq.ms, [2, 3] * pq.mV) == nc.Trace([0, 1], [2, 3])
    assert nc.Step(1 * pq.dimensionless, start=5 * pq.ms) == nc.Step(1, start=5)
    assert HodgkinHuxley(I=7 * pq.uA / pq.cm**2) == HodgkinHuxley(I=7)


@pytest.mark.parametrize(
    "use",
    [
        lambda: nc.Trace([0, 1], [0, 2] * pq.nA),
        lambda: nc.Trace([0, 1] * pq.mV, [0, 2]),
        lambda: nc.Step(1, start=2 * pq.s),
        lambda: nc.Step(1) + 2 * pq.V,
        lambda: HodgkinHuxley(I=2 * pq.nA),
        lambda: HodgkinHuxley(initial={"V": -0.065 * pq.V}),
        lambda: HodgkinHuxley(initial=[-0.065, 0, 0, 0] * pq.V),
        lambda: Leaks(reversals=[-0.07, 0.05] * pq.V),
        lambda: nc.Network(
            HodgkinHuxley(), nc.GapJunction(nx.path_graph(2), 1), parameters={"I": [1, 2] * pq.nA}
        ),
        lambda: nc.simulate(HodgkinHuxley(), 1 * pq.s),
        lambda: nc.simulate(HodgkinHuxley(), 1, times=[0, 1] * pq.s),
        lambda: nc.sweep(HodgkinHuxley(), over={"I": [1, 2] * pq.nA}, duration=1),
    ],
)
def test_any_other_unit_is_reported(use):
    with pytest.raises(UserWarning, match="its numbers are taken as they are"):
        use()


@pytest.mark.parametrize("samples", [np.zeros(5), [0, 1]])
def test_samples_for_a_parameter_point_to_trace(samples):
    with pytest.raises(TypeError, match=r"HodgkinHuxley.I must be a number.*nc\.Trace\(times"):
        HodgkinHuxley(I=samples)
