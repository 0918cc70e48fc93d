"""The bridge both ways, and the laws that have a linear equivalent."""

import control
import numpy as np
import pandas as pd
import pytest
from pytest import approx
from systems import NGUYEN, PUEBLA, ROUGH, Leak, plant_of, proportional

import neurocontrol as nc
from neurocontrol.controllers import MEC, PID, AdaptiveGain, Linear, SlidingMode, StateFeedback
from neurocontrol.plants import FitzHughNagumo, HindmarshRose, HodgkinHuxley, MorrisLecar

TIMES = np.linspace(0, 10, 51)
TIGHT = {"solve_ivp_kwargs": {"rtol": 1e-9, "atol": 1e-11}, "solve_ivp_method": "DOP853"}
INTEGRATOR = Leak(g=0, initial=[1])


def response(system, initial, **options):
    return control.input_output_response(
        system, TIMES, 0, initial, squeeze=False, **TIGHT, **options
    )


def test_an_interconnection_of_exported_blocks():
    loop = PUEBLA.replace(switch_on=3, saturation=(None, 0.5))
    blocks = [
        loop.plant.to_control(),
        loop.reference.to_control("reference"),
        loop.controller.to_control(saturation=loop.saturation, switch_on=3),
    ]
    joined = control.interconnect(
        blocks,
        connections=[["plant.u", "controller.u"], ["controller.e", "plant.x", "-reference.x"]],
        inplist=["reference.u"],
        outlist=["plant.x", "controller.u"],
        check_unused=False,
    )
    x, u = response(joined, [*blocks[0].initial, *blocks[1].initial, -0.1]).outputs
    run = nc.simulate(loop, 10, times=TIMES)
    assert run.metrics.saturated_fraction > 0
    assert x == approx(run["plant.x"], abs=1e-5)
    assert u == approx(run["u"], abs=1e-5)


@pytest.mark.parametrize(
    "loop",
    [
        PUEBLA.replace(switch_on=2, disturbance=nc.Trace([0, 10], [0, 1]) + nc.Step(1, 4)),
        NGUYEN.replace(switch_on=0, mismatch=nc.Mismatch({"plant.initial.x": 1, "plant.b": 2.9})),
    ],
)
def test_an_exported_loop(loop):
    system = loop.to_control()
    result, run = response(system, system.initial), nc.simulate(loop, 10, times=TIMES)
    assert result.output_labels == [name.replace(".", "_") for name in run]
    assert result.outputs == approx(np.array([run[name] for name in run]), abs=1e-5)


def test_exported_parameters_can_be_overridden_and_linearised():
    system = Leak(g=2, initial=[1]).to_control("cell")
    assert response(system, [1], params={"cell_g": 0.5}).outputs[0] == approx(np.exp(-TIMES / 2))
    assert control.linearize(system, [0], [0]).A[0, 0] == approx(-2)


def test_a_law_that_needs_the_models():
    law = NGUYEN.controller
    with pytest.raises(ValueError, match="pass plant="):
        law.to_control()
    system = law.to_control(plant=NGUYEN.plant, reference=NGUYEN.reference)
    assert system.input_labels[::3] == ["plant_x", "reference_x"]
    u = system.output(0, [], [*NGUYEN.plant.initial, *NGUYEN.reference.initial])
    assert u[0] == approx(nc.simulate(NGUYEN.replace(switch_on=0), 1)["u"][0])


@pytest.mark.parametrize("loop", [ROUGH, PUEBLA.replace(sample_period=0.1)])
def test_what_python_control_cannot_express(loop):
    with pytest.raises(ValueError, match="(noise|sampling).*cannot express"):
        loop.to_control()


@pytest.mark.parametrize("system", [proportional(1, INTEGRATOR), INTEGRATOR, FitzHughNagumo()])
def test_an_exported_run(system):
    run = nc.simulate(system, 10, times=TIMES)
    data = run.to_control()
    name = next(iter(run))
    assert np.array_equal(data.to_pandas()[name], run[name])
    assert data.plot().axes.size >= 1


@pytest.mark.parametrize(("current", "stable"), [(9.779, 1), (9.78, 0), (154.52, 0), (154.53, 1)])
def test_linearize_finds_the_hopf_points(current, stable):
    assert (nc.linearize(HodgkinHuxley(I=current)).poles().real.max() < 0) == stable


@pytest.mark.parametrize("V", [10, 25])
def test_the_jacobian_where_the_rates_are_zero_over_zero(V):
    neuron, at = HodgkinHuxley(C=2), np.array([V, 0.4, 0.3, 0.5])
    columns = [
        np.subtract(neuron.dynamics(0, at + d, 0), neuron.dynamics(0, at - d, 0)) / 2e-5
        for d in 1e-5 * np.eye(4)
    ]
    linear = nc.linearize(neuron, at)
    assert linear.A == approx(np.transpose(columns), rel=1e-7, abs=1e-9)
    assert linear.B[:, 0] == approx([0.5, 0, 0, 0])


@pytest.mark.parametrize("plant", [HindmarshRose(), MorrisLecar(I=100), HodgkinHuxley.absolute()])
def test_the_operating_point_is_an_equilibrium(plant):
    assert plant.dynamics(0, nc.linearize(plant).at, 0) == approx(
        [0] * len(plant.states), abs=1e-10
    )


def test_no_equilibrium_and_several():
    for dynamics in (lambda t, x, u: (1 + x**2 + u,), lambda t, x, u: (np.exp(x) + u,)):
        with pytest.raises(ValueError, match="No equilibrium"):
            nc.linearize(plant_of(dynamics, x=0))
    with pytest.warns(UserWarning, match="outputs 1, .*, -1"):
        assert nc.linearize(plant_of(lambda t, x, u: (x - x**3 + u,), x=0.9)).A[0, 0] == approx(-2)
    with pytest.raises(ValueError, match="varies in time"):
        nc.linearize(Leak(I=nc.Step(1, 1)))


@pytest.mark.parametrize("unit", [1, 1e-9])
@pytest.mark.parametrize(
    ("rate", "message"),
    [
        (lambda x, u: u - x - np.maximum(x, 0), "kink"),
        (lambda x, u: u - x - np.abs(x - 0.3) / 2 + 0.1 * 3, "kink"),
        (lambda x, u: np.clip(u + 1, -1, 1) - x, "kink"),
        (lambda x, u: u - x - np.sqrt(x**2) / 2, "kink"),
        (lambda x, u: u - x - np.where(x > 0, 1, 0), "jump"),
    ],
)
def test_no_linearisation_on_a_kink(rate, message, unit):
    plant = plant_of(lambda t, x, u: (unit * rate(x / unit, u),), x=0)
    with pytest.raises(ValueError, match=f"rate of x has a {message}"):
        nc.linearize(plant)


@pytest.mark.parametrize(
    ("rate", "at", "slope"),
    [
        (lambda x: -np.maximum(x, 0) - np.minimum(x, 0), None, -1),
        (lambda x: -x - x * np.abs(x), None, -1),
        (lambda x: np.maximum(x - 0.3, 0) ** 2, [0.1 * 3], 0),
        (lambda x: -x - np.maximum(x, 0), [1e-15], -2),
        (lambda x: -x - np.maximum(x - 1e-9, 0), None, -1),
        (lambda x: np.where(x == 0, 0, -3 * x), [0], -3),
    ],
)
def test_branches_that_join_smoothly_or_lie_elsewhere(rate, at, slope):
    linear = nc.linearize(plant_of(lambda t, x, u: (rate(x) + u,), x=0), at)
    assert (linear.A[0, 0], linear.B[0, 0]) == approx((slope, 1))


def test_an_operating_point_by_label():
    at = pd.Series({"w": 0.1, "v": 2.0})
    assert nc.linearize(FitzHughNagumo(), at).A[0, 0] == approx(1 - 2.0**2)
    with pytest.raises(ValueError, match="each of v, w"):
        nc.linearize(FitzHughNagumo(), at[:1])


def test_exports_are_continuous_whatever_the_default(monkeypatch):
    monkeypatch.setitem(control.config.defaults, "control.default_dt", True)
    blocks = Leak(), MEC(1, 1), proportional(1)
    assert [nc.linearize(Leak()).dt, *(block.to_control().dt for block in blocks)] == [0] * 4


@pytest.mark.parametrize("export", [nc.linearize, nc.Plant.to_control])
def test_a_state_named_like_the_input_is_not_wired_to_it(export):
    plant = plant_of(lambda t, u, v, current: (current - u - v, u - v), u=0, v=0)
    drive = control.tf(1, [1, 1], inputs="r", outputs="u")
    joined = control.interconnect(
        [export(plant), drive], inputs="r", outputs="plant_u", check_unused=False
    )
    assert control.linearize(joined, 0, 0).dcgain() == approx(0.5)


def test_a_state_named_like_the_error_is_not_wired_to_the_law():
    plant = plant_of(lambda t, v, e, u: (u - v, v - e), v=0, e=0).to_control()
    blocks = [
        plant,
        proportional(3).controller.to_control(),
        control.summing_junction(["v", "-r"], "e"),
    ]
    joined = control.interconnect(blocks, inputs="r", outputs="plant_e")
    assert control.linearize(joined, 0, 0).dcgain() == approx(3 / 4)
    with pytest.raises(ValueError, match="both become 'plant_u'"):
        plant_of(lambda t, a, b, u: (u, a), u=0, plant_u=0).to_control()


def test_two_loops_keep_their_own_parameters():
    loops = [proportional(1, Leak(I=drive)).to_control(f"loop{drive}") for drive in (1, 2)]
    joined = control.interconnect(
        loops, False, inplist=["loop1.d"], outlist=["loop1.e", "loop2.e"], check_unused=False
    )
    assert joined.dynamics(0, [0, 0], [0]) == approx([1, 2])
    assert joined.dynamics(0, [0, 0], [0], params={"plant_I": 5}) == approx([5, 5])


s = control.tf("s")


@pytest.mark.parametrize(
    ("law", "system"),
    [
        (Linear, (s + 2) * (s + 1) / (s * s + 3 * s + 5)),
        (Linear, control.tf(3, 1)),
        (Linear, control.ss(-1, 1, 2, 0)),
        (lambda _: PID(2, 1, 0.5, tau_f=0.2), 2 + 1 / s + 0.5 * s / (0.2 * s + 1)),
        (lambda _: MEC(1, 0.5), MEC(1, 0.5).transfer_function()),
    ],
)
def test_linear_laws_against_python_control(law, system):
    run = nc.simulate(nc.ClosedLoop(Leak(), 0, law(system), disturbance=1), 10, times=TIMES)
    expected = control.step_response(control.feedback(1 / (s + 1), system), TIMES).outputs
    assert run["e"] == approx(expected, abs=1e-7)


def test_a_discrete_design_against_python_control():
    law = control.tf([1.5, -1.2], [1, -1], 0.2)
    expected = control.step_response(control.feedback(law * control.c2d(1 / (s + 1), 0.2)), TIMES)
    loop = nc.ClosedLoop(Leak(), 1, Linear(law))
    assert nc.simulate(loop, 10, times=TIMES)["plant.x"] == approx(expected.outputs, abs=1e-7)
    exported = control.input_output_response(loop.controller.to_control(), TIMES, -1.0)
    assert exported.outputs == approx(control.step_response(law, TIMES).outputs)
    with pytest.raises(ValueError, match="made for a sample period of 0.2"):
        loop.replace(sample_period=0.1)
    assert loop.controller.to_control(sample_period=0.2).dt == 0.2
    with pytest.raises(ValueError, match="made for a sample period of 0.2"):
        loop.controller.to_control(sample_period=0.1)


@pytest.mark.parametrize("law", [nc.controllers.Diffusive(2), Linear(control.tf(2, 1))])
@pytest.mark.parametrize("dt", [0, 0.2])
def test_a_law_without_states_joins_either_kind_of_plant(law, dt):
    plant = control.ss(-0.5, 1, 1, 0, dt)
    joined = control.series(law.to_control(), plant)
    expected = control.forced_response(-2 * plant, TIMES, 1.0).outputs
    assert joined.dt == dt
    assert control.input_output_response(joined, TIMES, 1.0).outputs == approx(expected, rel=1e-2)


def test_the_equivalent_pi_of_mec_on_neurons():
    loop = PUEBLA.replace({"plant.initial.x": 0.1}, switch_on=0, saturation=None)
    linear = loop.replace(controller=Linear(loop.controller.transfer_function()))
    ours, theirs = (nc.simulate(each, 100, times=10 * TIMES)["u"] for each in (loop, linear))
    assert ours == approx(theirs, abs=1e-6)


def test_margins():
    mec = MEC(1, 0.5)
    _, phase, _, crossover = control.margin(mec.transfer_function() / s)
    assert (phase, crossover) == approx((77.75, 3.070), abs=0.005)
    assert np.radians(phase) / crossover == approx(0.442, abs=5e-4)
    for law, margin in ((Linear(mec.transfer_function()), 0.442), (mec, 1.571)):
        loop = nc.ClosedLoop(INTEGRATOR, 0, law, sample_period=0.0005)
        rates = [
            nc.simulate(loop.replace(delay=margin + d), 100).decay_rate() for d in (-0.003, 0.003)
        ]
        assert rates[0] > 0 > rates[1]


def test_the_error_bound_of_mec_is_tight_for_slow_changes():
    mec = MEC(1, 0.5)
    loop = nc.ClosedLoop(Leak(g=0), 0, mec, disturbance=nc.Sine(1, 200 * np.pi))
    bound = mec.error_bound(0.01)
    assert 0.999 * bound < nc.simulate(loop, 2000, band=bound).metrics.steady_peak <= bound
    assert mec.obeys_tuning_rule(10)
    assert not mec.obeys_tuning_rule(0.4)
    assert not MEC(0.5, 1).obeys_tuning_rule(10)


def test_state_feedback_places_the_poles():
    plant = plant_of(lambda t, x, y, u: (y + u - 1, x - 2), x=3, y=0)
    linear = nc.linearize(plant, at=(2, 0))
    K = control.place(linear.A, linear.B, [-1, -2])
    run = nc.simulate(nc.ClosedLoop(plant, 2, StateFeedback(K, at=(2, 0), bias=1)), 10)
    assert run["e"] == approx(2 * np.exp(-2 * run.t) - np.exp(-run.t), abs=1e-6)


def test_pid_unwinds_and_switches_on_without_a_kick():
    def overshoot(tau_aw):
        loop = nc.ClosedLoop(Leak(g=0), 10, PID(2, 1, tau_aw=tau_aw), saturation=(-1, 1))
        return nc.simulate(loop, 60)["e"].max()

    assert overshoot(0.5) < 0.5 < 5 < overshoot(1e9)
    loop = nc.ClosedLoop(Leak(g=0, I=1), 0, PID(2, 1, 0.5), switch_on=5)
    assert nc.simulate(loop, 6, times=[5])["u"][0] == approx(-2 * 5 - 0.5)


def test_sliding_mode_reaches_its_layer():
    loop = nc.ClosedLoop(INTEGRATOR, 0, SlidingMode(2, 0.1), disturbance=1)
    assert nc.simulate(loop, 5, times=[0.5, 5])["e"] == approx([0.5, 0.05])


def test_adaptive_gain_conserves_its_invariant():
    run = nc.simulate(nc.ClosedLoop(INTEGRATOR, 0, AdaptiveGain(rate=4)), 10)
    assert run["controller.k"] == approx(2 * np.tanh(2 * run.t), abs=1e-6)


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: Linear(s + 1), "proper"),
        (lambda: Linear(control.ss(-np.eye(2), np.eye(2), np.eye(2), 0)), "one input"),
        (lambda: Linear([1, 2]), "control.tf"),
        (lambda: Linear(control.ss(np.nan, 1, 1, 0)), "finite"),
        (lambda: nc.ClosedLoop(Leak(), 0, Linear(control.tf(1, [1, 0], True))), "sample_period"),
        (lambda: nc.ClosedLoop(Leak(), 0, StateFeedback([1, 2], [0, 0])), "one number for each"),
        (
            lambda: StateFeedback(control.lqr(np.eye(2), np.eye(2), np.eye(2), np.eye(2)), 0),
            "first",
        ),
    ],
)
def test_refusals(build, message):
    with pytest.raises((TypeError, ValueError), match=message):
        build()
