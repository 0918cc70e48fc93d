"""python-control meets several inputs, any output, a reference gain and noise."""

import control
import numpy as np
import pytest
from ported import A, B, C, Mixed, Shaky, active, without_equations

import neurocontrol as nc
from neurocontrol.controllers import MPC, ActiveControl, Diffusive, Kalman, StateFeedback
from neurocontrol.plants import JansenRit

TIMES = np.linspace(0, 3, 31)
TIGHT = {"rtol": 1e-10, "atol": 1e-12}


def test_two_inputs_agree_with_python_control_through_lqr():
    linear = nc.linearize(Mixed())
    assert (linear.input_labels, linear.output_labels) == (["u_a", "u_b"], ["y"])
    for found, given in ((linear.A, A), (linear.B, B), (linear.C, C), (linear.D, [[0, 0]])):
        np.testing.assert_allclose(found, given, atol=1e-14)
    K = control.lqr(linear, np.eye(2), np.diag([1.0, 3.0]))[0]
    run = nc.simulate(nc.ClosedLoop(Mixed(), 0, StateFeedback(K, at=linear.at)), 3, times=TIMES)
    closed = control.ss(A - B @ K, B, np.vstack([C, -K]), 0)
    expected = control.initial_response(closed, TIMES, Mixed().initial).outputs
    np.testing.assert_allclose([run["e"], run["u.a"], run["u.b"]], expected, atol=1e-6)
    response = run.to_control()
    assert response.input_labels == ["u_a", "u_b"]
    assert not {"u", "u_a"} & set(response.output_labels)
    np.testing.assert_array_equal(response.inputs, [run["u.a"], run["u.b"]])


def test_the_output_may_be_a_later_state_or_a_curved_signal():
    class Second(Mixed):
        output_name = "q"

    class Curved(Mixed):
        def signals(self, t, x):
            return {"y": x[0] ** 2 + np.abs(x[1])}

    linear = nc.linearize(Second())
    assert (linear.C.tolist(), linear.output_labels) == ([[0, 1]], ["q"])
    assert nc.linearize(Curved(), at=(3, -1)).C.tolist() == [[6, -1]]
    with pytest.raises(ValueError, match="The output has a kink"):
        nc.linearize(Curved())


def test_a_kink_in_a_later_input_is_refused():
    class Rectified(Mixed):
        def dynamics(self, t, x, u):
            return super().dynamics(t, x, (u[0], np.maximum(u[1], 0)))

    with pytest.raises(ValueError, match="rate of p has a kink"):
        nc.linearize(Rectified())


def test_several_equilibria_are_named_by_their_outputs():
    # Roots of the scalar equation that y1 − y2 obeys at rest.
    S, v = JansenRit().firing_rate, np.linspace(-5, 12, 170001)
    y0 = 0.0325 * S(v)
    gap = 0.0325 * (50 + 108 * S(135 * y0)) - 14.85 * S(33.75 * y0) - v
    with pytest.warns(UserWarning, match="equilibria with the outputs") as caught:
        nc.linearize(JansenRit(p=50))
    listed = str(caught[0].message).split("outputs ")[1].split(". ")[0].split(", ")
    np.testing.assert_allclose(sorted(map(float, listed)), v[:-1][np.diff(gap > 0)], atol=2e-4)


@pytest.mark.parametrize("gain", [1, -2])
def test_a_loops_error_holds_the_gain(gain):
    loop = nc.ClosedLoop(Mixed(), Mixed(c=1), Diffusive(3), reference_gain=gain)
    linear, error = nc.linearize(loop), np.hstack([C, [[-gain, -gain]]])
    pushed = np.array([[1.0], [0], [0], [0]])
    np.testing.assert_allclose(linear.C, error)
    np.testing.assert_allclose(linear.B, pushed)
    np.testing.assert_allclose(linear.A, np.kron(np.eye(2), A) - 3 * pushed @ error)


def test_a_plant_exports_every_input_and_signal():
    system = Mixed().to_control()
    assert (system.input_labels, system.output_labels) == (["u_a", "u_b"], ["p", "q", "y"])
    np.testing.assert_allclose(system.dynamics(0, [1, 2], [3, 4]), A @ [1, 2] + B @ [3, 4])
    assert system.output(0, [1, 2], [0, 0], params={"plant_c": 5})[2] == 11


def test_a_law_exports_every_input_within_its_own_limits():
    law = StateFeedback(np.eye(2), at=(0, 0))
    system = law.to_control(plant=Mixed(), saturation={"a": (-1, 1), "b": (-2, None)})
    assert system.input_labels == ["plant_p", "plant_q", "plant_y", "reference"]
    assert system.output_labels == ["u_a", "u_b"]
    assert system.output(0, [], [5, 5, 0, 0]).tolist() == [-1, -2]
    assert system.output(0, [], [-5, -5, 0, 0]).tolist() == [1, 5]
    first = Diffusive(2).to_control(plant=Mixed())
    assert (first.output_labels, first.output(0, [], [0, 0, 4, 1]).tolist()) == (["u_a"], [-6])
    with pytest.raises(ValueError, match="plant="):
        Diffusive(2).to_control(saturation={"a": (-1, 1)})


def test_active_control_exports_alone():
    system = ActiveControl(2).to_control(plant=Mixed(), reference=Mixed())
    u = system.output(0, [], [1, 2, 0, 3, 5, 0])
    np.testing.assert_allclose(A @ [-2, -3] + B @ u, [4, 6])


def test_a_discrete_law_exports_with_its_last_input():
    class Incremental(nc.Controller):
        states = {"before": 0.0}

        def output(self, t, z, measured):
            return measured.u - measured.period * measured.e - (measured.e - z[0])

        def update(self, t, z, measured, u):
            return (measured.e,)

    system = Incremental().to_control(sample_period=0.5, saturation=(-2.2, None))
    response = control.input_output_response(system, np.arange(4) / 2, [1, 1, 1, -1])
    np.testing.assert_allclose(response.outputs, [-1.5, -2, -2.2, 0.3])


def test_an_exported_loop_follows_the_scaled_reference():
    system = active(-1).to_control()
    response = control.input_output_response(
        system, TIMES, 0, system.initial, solve_ivp_kwargs=TIGHT
    )
    outputs = dict(zip(system.output_labels, response.outputs, strict=True))
    np.testing.assert_allclose(outputs["e"], 1.1 * np.exp(-TIMES), atol=1e-7)
    errors = outputs["plant_z"] + outputs["reference_z"]
    np.testing.assert_allclose(errors, 3.1 * np.exp(-3 * TIMES), atol=1e-7)
    assert {"u_x", "u_y", "u_z"} <= outputs.keys()


def test_an_exported_loop_keeps_the_limits_of_each_input():
    law = StateFeedback(np.eye(2), at=(0, 0))
    system = nc.ClosedLoop(Mixed(), 0, law, saturation={"a": (0, 0), "b": (0, 0)}).to_control()
    np.testing.assert_allclose(system.dynamics(0, [1, 2], [0]), A @ [1, 2])
    wider = {"saturation_b_low": -0.5}
    np.testing.assert_allclose(system.dynamics(0, [1, 2], [0], wider), A @ [1, 2] + B @ [0, -0.5])


@pytest.mark.parametrize(("word", "loop"), without_equations())
@pytest.mark.parametrize("tool", [nc.linearize, nc.ClosedLoop.to_control])
def test_loops_without_one_equation_are_refused(tool, word, loop):
    with pytest.raises(ValueError, match=word):
        tool(loop)


def test_noise_and_laws_without_equations_are_refused_alone():
    wandering = Shaky(sigma=0, I=nc.OrnsteinUhlenbeck(1, 1))
    for export in (Shaky().to_control, wandering.to_control, lambda: nc.linearize(wandering)):
        with pytest.raises(ValueError, match="Shaky has noise"):
            export()
    for law in (MPC(3), Kalman(Diffusive(1), measurement=1, process=1)):
        with pytest.raises(ValueError, match=f"python-control cannot take {type(law).__name__}"):
            law.to_control(plant=Mixed())


def test_linearize_leaves_a_diffusion_out():
    linear = nc.linearize(Shaky(I=2))
    assert (linear.A.item(), linear.at.item()) == pytest.approx((-1, 2))
