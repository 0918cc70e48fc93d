"""Equilibria, linearisation, intervals and dissection of a closed loop."""

import control
import networkx as nx
import numpy as np
import pytest
from pytest import approx
from systems import Leak, Washout, proportional

import neurocontrol as nc
from neurocontrol.analysis import equilibria, fast_slow, isi_diagram
from neurocontrol.controllers import MEC, PID, AdaptiveGain, Diffusive, LyapunovFeedback
from neurocontrol.plants import FitzHughNagumo, HindmarshRose, HodgkinHuxley


class Shifted(HindmarshRose):
    """The neuron under u = −0.1(x + 1), written as one plant."""

    def dynamics(self, t, x, u):
        return super().dynamics(t, x, u - 0.1 * (x[0] + 1))


def test_washout_moves_the_hopf_points_and_keeps_the_equilibria():
    loop = nc.ClosedLoop(HodgkinHuxley(), 0, Washout(), switch_on=50)
    found = equilibria(loop, "plant.I", (0, 200))
    assert found.hopfs == approx([19.261787, 140.333664], abs=1e-4)
    assert found["controller.w"] == approx(10 * found["plant.V"], abs=1e-8)
    ax = found.plot().axes[0]
    assert (ax.get_xlabel(), ax.get_ylabel()) == ("plant.I (µA/cm²)", "plant.V (mV)")


@pytest.mark.parametrize(
    ("path", "expected"),
    [
        ("reference", lambda r: 3 * r / 4),
        ("controller.strength", lambda k: 2 * k / (1 + k)),
        ("plant.g", lambda g: 6 / (3 + g)),
        ("disturbance", lambda d: (6 + d) / 4),
        ("saturation.high", lambda high: high),
    ],
)
def test_any_path_of_a_loop(path, expected):
    found = equilibria(proportional(3, reference=2, disturbance=0), path, (0.5, 1.4))
    assert found["plant.x"] == approx(expected(found.values))
    assert found.stable.all()


def test_the_controller_knows_of_the_reference_but_not_of_the_plant():
    loop = nc.ClosedLoop(Leak(), Leak(I=1), LyapunovFeedback(2))
    found = equilibria(loop, "reference.I", (0, 3))
    assert found["plant.x"] == approx(found.values)
    found = equilibria(loop, "plant.I", (0, 3))
    assert found["plant.x"] == approx(1 + found.values / 2)


def test_a_fixed_mismatch_and_an_idle_integral():
    loop = nc.ClosedLoop(Leak(), 1, PID(3), mismatch=nc.Mismatch({"plant.g": 2}), noise=nc.Noise())
    found = equilibria(loop, "plant.I", (0, 1))
    assert found["plant.x"] == approx((3 + found.values) / 5)


@pytest.mark.parametrize("saturation", [None, (-5, 5)])
def test_linearize_agrees_with_python_controls_feedback(saturation):
    plant, law = FitzHughNagumo(I=0), MEC(1, 0.5)
    loop = nc.ClosedLoop(plant, 0.3, law, saturation=saturation, switch_on=7)
    closed = nc.linearize(loop)
    assert (closed.input_labels, closed.output_labels, closed.dt) == (["d"], ["e"], 0)
    assert closed.at[0] == approx(0.3)
    expected = control.feedback(nc.linearize(plant, closed.at[:2]), law.transfer_function())
    assert closed([0.1j, 1j, 10j]) == approx(expected([0.1j, 1j, 10j]))


def test_linearize_with_a_neuron_as_the_reference():
    loop = nc.ClosedLoop(Leak(), Leak(g=2), Diffusive(3))
    closed = nc.linearize(loop, at={"plant.x": 1, "reference.x": 2})
    assert closed.state_labels == ["plant_x", "reference_x"]
    assert (closed.A.tolist(), closed.C.tolist()) == ([[-4, 3], [0, -2]], [[1, -1]])


def test_linearize_refuses_a_loop_that_rests_on_its_limit():
    with pytest.raises(ValueError, match="kink"):
        nc.linearize(proportional(3, saturation=(0, None)))


def test_intervals_begin_after_switch_on():
    loop = nc.ClosedLoop(HindmarshRose(), -1, Diffusive(0.1), switch_on=5000)
    found = isi_diagram(loop, {"plant.I": [0.5, 2.4, 5]}, 3000)
    expected = isi_diagram(Shifted(), {"I": [0.5, 2.4, 5]}, 3000)
    assert found.regimes == expected.regimes
    for ours, theirs in zip(found.intervals[1:], expected.intervals[1:], strict=True):
        assert (ours.min(), ours.max()) == approx((theirs.min(), theirs.max()), rel=1e-3)
    assert found.plot().axes[0].get_xlabel() == "plant.I"


@pytest.mark.slow
def test_a_loop_is_dissected_like_the_same_equations_as_a_plant():
    found = fast_slow(nc.ClosedLoop(HindmarshRose(I=2.4), -1, Diffusive(0.1)))
    expected = fast_slow(Shifted(I=2.4))
    assert (found.slow, found.kind) == ("plant.z", "fold/homoclinic")
    assert found.folds == approx(expected.folds)
    assert found.cycle_end == approx(expected.cycle_end, rel=1e-3)
    assert found.plot().axes[0].get_ylabel() == "plant.x"


TOOLS = [
    nc.linearize,
    lambda system: equilibria(system, "plant.I", (0, 1)),
    lambda system: isi_diagram(system, {"plant.I": [0]}, 10),
    lambda system: fast_slow(system, "x"),
]


@pytest.mark.parametrize("tool", TOOLS)
@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"noise": nc.Noise(process=1)}, "noise"),
        ({"mismatch": nc.Mismatch(0.1)}, "random mismatch"),
        ({"sample_period": 0.1}, "sampling"),
    ],
)
def test_what_is_not_one_differential_equation_is_refused(tool, changes, cause):
    with pytest.raises(ValueError, match=f"has {cause}.*deterministic"):
        tool(proportional(1, **changes))


def test_a_moving_reference_and_a_network_are_refused():
    with pytest.raises(ValueError, match="varies in time"):
        nc.linearize(proportional(1, reference=nc.Sine(1, 5)))
    network = nc.Network(Leak(), nc.GapJunction(nx.path_graph(2), 1))
    with pytest.raises(TypeError, match="not a network"):
        equilibria(network, "neuron.I", (0, 1))
    with pytest.raises(TypeError, match="not a network"):
        isi_diagram(network, {"neuron.I": np.ones(1)}, 10)


def test_a_constant_that_the_law_starts_from_follows_the_path():
    class Hold(nc.Controller):
        states = {"first": 0.0}

        def start(self, measured):
            return (measured.plant[0],)

        def output(self, t, z, measured):
            return -2 * (measured.plant[0] - z[0])

        def dynamics(self, t, z, measured, u):
            return (0.0,)

    found = equilibria(nc.ClosedLoop(Leak(), 0, Hold()), "plant.initial.x", (0, 3))
    assert found["plant.x"] == approx(2 / 3 * found.values)


def test_equilibria_that_are_not_isolated_are_refused():
    with pytest.raises(ValueError, match="controller.integral never moves"):
        equilibria(nc.ClosedLoop(FitzHughNagumo(), 0, PID(kp=2)), "controller.ki", (0, 2))
    pair = nc.ClosedLoop(FitzHughNagumo(I=0), FitzHughNagumo(I=0), AdaptiveGain(1))
    with pytest.raises(ValueError, match="not isolated.*at="):
        nc.linearize(pair)


def test_a_path_that_brings_in_noise_is_refused():
    with pytest.raises(ValueError, match="has noise"):
        equilibria(proportional(1, noise=nc.Noise()), "noise.process", (0, 0.3))


def test_a_slow_state_of_the_reference_cannot_count_as_fast():
    with pytest.raises(ValueError, match="slow='reference.z'"):
        fast_slow(nc.ClosedLoop(HindmarshRose(), HindmarshRose(), Diffusive(3)))
