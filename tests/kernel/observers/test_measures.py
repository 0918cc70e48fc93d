"""The built-in measures against closed forms, and against the run that they must not disturb."""

import math

import networkx as nx
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx
from scipy import integrate, special

import neurocontrol as nc
from neurocontrol.controllers import MEC, Diffusive, External, SlidingMode
from neurocontrol.kernel import fusion
from neurocontrol.measures import Final, FirstSpike, Integral, Max, Mean, Min, SpikeCount, Std
from neurocontrol.plants import FitzHughNagumo, HindmarshRose, HodgkinHuxley, LeakyIntegrateAndFire

KINDS = {"mean": Mean, "std": Std, "max": Max, "min": Min, "integral": Integral}


def of(signal, start=0.0, prefix=""):
    windowed = {prefix + name: kind(signal, start=start) for name, kind in KINDS.items()}
    return windowed | {prefix + "final": Final(signal)}


def once(system, duration, measure, **options):
    study = nc.monte_carlo(system, duration, trials=1, measure=measure, **options)
    return {name: study[name][0] for name in measure}


class Rotor(nc.Plant):
    """x = sin t, and V is a ripple of that shape on −65."""

    states = {"x": 0.0, "y": 1.0}
    pace: float = 50.0

    def dynamics(self, t, state, u):
        return state[1] + u, -state[0]

    def signals(self, t, state):
        x = state[0]
        above, wave = np.where(x > 0.5, 1.0, 0.0), np.sin(self.pace * t)
        return {"V": -65 + 1e-7 * x, "above": above, "wave": wave, "root": np.sqrt(x)}


class Drift(nc.Plant):
    states = {"x": 0.0}
    leak: float = 0.0

    def dynamics(self, t, state, u):
        return (u - self.leak * state[0],)


def of_sine(start, end):
    window = end - start
    mean = (math.cos(start) - math.cos(end)) / window
    square = 0.5 - (math.sin(2 * end) - math.sin(2 * start)) / (4 * window)
    crests = [t for t in np.pi * np.arange(0.5, 9) if start < t < end]
    values = np.sin([start, end, *crests])
    found = mean, math.sqrt(square - mean**2), values.max(), values.min(), mean * window
    return dict(zip(KINDS, found, strict=True)) | {"final": math.sin(end)}


@pytest.mark.parametrize(
    ("solver", "error"),
    [(None, 1e-6), (nc.Stiff(), 1e-6), (nc.RK4(0.03), 1e-6), (nc.Heun(0.002), 1e-5)],
    ids=repr,
)
def test_a_sine_under_every_solver(solver, error):
    found = once(Rotor(), 10, of("x", 1.234), solver=solver)
    assert found == approx(of_sine(1.234, 10), abs=error)


@given(st.floats(0, 9.9))
def test_a_window_may_open_anywhere_in_a_step(start):
    assert once(Rotor(), 10, of("x", start)) == approx(of_sine(start, 10), abs=1e-6)


def test_signals_that_no_rate_holds():
    measure = {"std": Std("V"), "duty": Mean("above"), "most": Max("above"), "fast": Std("wave")}
    measure |= {"undefined": Max("root"), "also": Mean("root")}
    found = once(Rotor(), 4 * np.pi, measure)
    assert found["std"] == approx(1e-7 / math.sqrt(2), rel=1e-6)
    assert found["duty"] == approx(1 / 3, abs=1e-6)
    assert found["most"] == 1
    assert found["fast"] == approx(1 / math.sqrt(2), rel=1e-7)
    assert np.isnan([found["undefined"], found["also"]]).all()
    with pytest.warns(UserWarning, match="'fast' may be inaccurate.*max_step"):
        once(Rotor(pace=1e7), 4 * np.pi, measure)


def test_resets_and_their_spikes():
    period = 10 * math.log(2)
    spikes = {"count": SpikeCount(start=10), "first": FirstSpike(start=10)}
    study = nc.sweep(
        LeakyIntegrateAndFire(), 5.5 * period, {"I": [10, 30]}, measure=of("V") | spikes
    )
    assert study["count"].tolist() == [[0], [4]]
    assert study["first"][:, 0] == approx([np.inf, 2 * period])
    assert (study["max"][1, 0], study["min"][1, 0]) == approx((-50, -65), abs=1e-6)
    area = -35 * 5.5 * period - 300 * (5 * 0.5 + 1 - 2**-0.5)
    assert study["integral"][1, 0] == approx(area, rel=1e-8)
    assert study["first"][1, 0] == study.replay((1, 0)).spikes[1]


def test_spikes_from_peaks_are_those_of_the_run():
    measure = {"count": SpikeCount(), "late": SpikeCount(start=40), "first": FirstSpike(start=40)}
    study = nc.sweep(HodgkinHuxley(), 100, {"I": np.linspace(0, 180, 19)}, measure=measure)
    for i in range(19):
        spikes = study.replay((i, 0), times=[]).spikes
        late = spikes[spikes >= 40]
        expected = len(spikes), len(late), late.min(initial=np.inf)
        assert tuple(study[name][i, 0] for name in measure) == expected
    assert study["count"][0, 0] == 0 < study["late"][1, 0]


def test_sliding_gives_the_equivalent_control_and_nothing_acts_before_switch_on():
    """x rises to 0.6, falls to 0 by t = 3, and is then held there against the disturbance."""
    loop = nc.ClosedLoop(Drift(), 0, SlidingMode(0.9, width=0), disturbance=0.3, switch_on=2)
    measure = of("u") | of("u", 4, "late ") | {"peak": Max("e"), "area": Integral("e")}
    found = once(loop, 10, measure)
    assert (found["max"], found["min"], found["integral"]) == approx((0, -0.9, -3), abs=1e-7)
    assert [found[f"late {n}"] for n in ("max", "min", "mean", "final")] == approx([-0.3] * 4)
    assert (found["peak"], found["area"]) == approx((0.6, 0.9))


def test_a_sampled_law_in_python_is_called_once_for_all_measures():
    calls = []

    def law(t, measured):
        calls.append(t)
        return 1.0 + t

    loop = nc.ClosedLoop(Drift(), 0, External(law), sample_period=1, saturation=(None, 3.5))
    measure = of("u", 1) | {"spikes": SpikeCount(), "own": lambda run: run["plant.x"][-1]}
    found = once(loop, 4, measure)
    expected = {"mean": 8.5 / 3, "std": np.std([2, 3, 3.5]), "max": 3.5, "min": 2, "integral": 8.5}
    assert found == approx(expected | {"final": 3.5, "spikes": 0, "own": 9.5})
    assert calls == [0, 1, 2, 3]


@pytest.mark.parametrize("solver", [nc.RK4(0.25), nc.Heun(0.25)], ids=repr)
def test_brownian_motion_on_a_coarse_grid(solver):
    loop = nc.ClosedLoop(Drift(), 0, Diffusive(0), noise=nc.Noise(process=1))
    study = nc.monte_carlo(loop, 1, trials=20_000, solver=solver, measure=of("e"))
    # The grid alone would give 0.55, and the standard error is 0.004.
    assert study["max"].mean() == approx(math.sqrt(2 / math.pi), abs=0.015)
    assert study["min"].mean() == approx(-math.sqrt(2 / math.pi), abs=0.015)
    assert (study["std"] ** 2 + study["mean"] ** 2).mean() == approx(0.5, abs=0.015)
    assert np.maximum(study["max"], -study["min"]) == approx(study["peak_error"], rel=1e-9)


def test_noise_does_not_carry_an_input_past_its_limit():
    loop = nc.ClosedLoop(
        Drift(), 0, Diffusive(1), noise=nc.Noise(process=1), saturation=(-0.3, 0.2)
    )
    study = nc.monte_carlo(loop, 5, trials=50, solver=nc.RK4(0.1), measure=of("u"))
    assert (study["min"].min(), study["max"].max()) == (-0.3, 0.2)


CHAOTIC = nc.ClosedLoop(
    HindmarshRose(I=2.8),
    HindmarshRose(I=3.2),
    MEC(1.0, 0.5),
    saturation=(-2.8, None),
    switch_on=40.0,
    mismatch=nc.Mismatch(0.05),
)
RELAY = nc.ClosedLoop(
    FitzHughNagumo(), 0.5, SlidingMode(2, width=0), switch_on=5, mismatch=nc.Mismatch(0.05)
)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("loop", "solver"),
    [
        (CHAOTIC, None),
        (CHAOTIC, nc.Stiff(1e-6)),
        (CHAOTIC.replace(noise=nc.Noise(process=0.1)), nc.RK4(0.02)),
        (RELAY, None),
    ],
)
def test_measures_change_no_bit_and_depend_on_no_other_trial(loop, solver, monkeypatch):
    last = f"plant.{list(loop.plant.states)[-1]}"
    measure = of(last, 3.3) | of("u", prefix="u ")
    plain = nc.monte_carlo(loop, 100, trials=20, solver=solver)
    study = nc.monte_carlo(loop, 100, trials=20, solver=solver, measure=measure)
    for name in plain:
        assert np.array_equal(plain[name], study[name]), name
    assert study.replay(7).metrics.ise == study["ise"][7]
    assert np.maximum(study["u max"], -study["u min"]) == approx(study["peak_input"], rel=1e-5)
    effort = 100 * (study["u std"] ** 2 + study["u mean"] ** 2)
    # The metric splits a step at the corner of a clipped input, and a measure does not.
    clips, exact = study["saturated_fraction"] > 0, 1e-3 if loop.noise else 1e-8
    assert effort[~clips] == approx(study["effort"][~clips], rel=exact)
    assert effort[clips] == approx(study["effort"][clips], rel=max(exact, 1e-7))
    monkeypatch.setattr(fusion, "SECONDS_A_LINE", 0.0)  # so that this one runs fused
    alone = once(loop, 100, measure, solver=solver)
    assert alone == {name: study[name][0] for name in measure}


@pytest.mark.slow
def test_a_network_is_reduced_over_its_nodes():
    network = nc.Network(FitzHughNagumo(I=0.5), nc.GapJunction(nx.cycle_graph(19), strength=0.01))
    loop = nc.ClosedLoop(network, nc.Sine(0.3, 20), Diffusive(0.01))
    output = f"plant.{next(iter(FitzHughNagumo.states))}"
    measure = of(output, 5) | of("reference", prefix="shared ")
    measure |= {"count": SpikeCount(), "first": FirstSpike()}
    study = nc.monte_carlo(loop, 100, trials=2, measure=measure)
    run = study.replay(1, times=np.linspace(5, 100, 20_001))
    v = run[output]
    means = np.trapezoid(v, run.t) / 95
    variances = np.trapezoid((v - means[:, None]) ** 2, run.t) / 95
    expected = {"mean": means.mean(), "std": math.sqrt(variances.mean()), "max": v.max()}
    expected |= {"min": v.min(), "integral": 95 * means.mean(), "final": v[:, -1].mean()}
    expected |= {"count": np.mean(list(map(len, run.spikes))), "first": np.hstack(run.spikes).min()}
    expected |= {"shared max": 0.3, "shared std": 0.3 / math.sqrt(2)}
    assert {name: study[name][1] for name in expected} == approx(expected, abs=1e-5)
    assert np.ptp(means) > 0.01
    own = {"own": lambda run: run[output][3, -1] + run.node_metrics["ise"][3]}
    again = nc.monte_carlo(loop, 100, trials=2, measure=own)
    assert again["own"][1] == own["own"](study.replay(1))


class Wiener(nc.Plant):
    """Two noises, of which the signal feels the joint strength 5."""

    states = {"x": 0.0, "y": 0.0}
    noise_sense = "ito"

    def dynamics(self, t, state, u):
        return u, 0.0

    def diffusion(self, t, state):
        return {"x": 3.0, "y": 4.0}

    def signals(self, t, state):
        return {"gap": state[0] - state[1]}


@pytest.mark.slow
@pytest.mark.parametrize("nodes", [1, 17])
def test_extremes_under_a_plants_own_noise(nodes):
    plant = Wiener()
    system = nc.Network(
        plant, nc.GapJunction(nx.cycle_graph(17), strength=0), initial=np.zeros((17, 2))
    )
    measure = {"top": Max("gap")}
    study = nc.monte_carlo(
        system if nodes > 1 else plant, 1, trials=4000, solver=nc.RK4(0.25), measure=measure
    )
    expected = integrate.quad(lambda x: 1 - special.erf(x / math.sqrt(2)) ** nodes, 0, 10)[0]
    assert study["top"].mean() / 5 == approx(expected, abs=0.03)  # three standard errors


def test_a_quiet_trial_is_the_same_beside_a_noisy_one():
    loop = nc.ClosedLoop(Drift(leak=1), 1, Diffusive(1), noise=nc.Noise(process=1))
    options = {"solver": nc.RK4(0.1), "measure": of("e", 0.25) | {"spikes": SpikeCount()}}
    both, alone = (nc.sweep(loop, 2, {"noise.process": v}, **options) for v in ([0, 1], [0]))
    assert all(both[name][0, 0] == alone[name][0, 0] for name in options["measure"])
