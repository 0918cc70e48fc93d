"""The cases of the second table in docs/features.md: the shapes that a loop can have."""

import math

import cycle_cases
import loop_cases as usual
import numpy as np
import pytest
from feature_table import Table
from loop_cases import END, ERRORS, Feature, leak
from pytest import approx
from systems import Geometric, Leak, Pair

import neurocontrol as nc
from neurocontrol.analysis import lyapunov_spectrum, transverse_exponent
from neurocontrol.controllers import ActiveControl, Diffusive, External, Kalman
from neurocontrol.measures import Final, Integral


class Summed(Pair):
    output_name = "y"

    def signals(self, t, x):
        return {"y": x[0] + x[1]}


SHRINKS = math.exp(-0.5)  # in a sample of 1/4
DIFFUSIVE = 'controller = { type = "Diffusive", strength = 1 }'
PLAIN = f"plant = {leak(initial=[1])}\nreference = 0\n"


def held(t, measured):
    return 4 * (SHRINKS - 1) * measured.e


INPUTS = Feature(
    "Several inputs", nc.ClosedLoop(Pair(g=1), Pair(g=1, initial=(0, 0)), ActiveControl(2))
)
HALVES = Summed(g=2, initial=(0.25, 0.25))
OUTPUT = Feature(
    "Any output, and a reference gain",
    nc.ClosedLoop(HALVES, HALVES, Diffusive(0), reference_gain=-1),
    scenario=f"plant = {leak(initial=[0.5])}\nreference = {leak(initial=[0.5])}\n"
    f"reference_gain = -1\n{DIFFUSIVE}",
)
NOISE = Feature(
    "Diffusion and coloured noise",
    nc.ClosedLoop(
        Geometric(sigma=0.1),
        Geometric(sigma=0, initial=[0]),
        Diffusive(1),
        disturbance=nc.OrnsteinUhlenbeck(0.1, 1),
    ),
)
MEASURES = Feature("Measures", nc.ClosedLoop(Leak(initial=[1]), Leak(), Diffusive(1)))
PYTHON = Feature(
    "Laws in Python",
    nc.ClosedLoop(Leak(g=0, initial=[1]), Leak(g=0), External(held), sample_period=0.25),
    ise=(1 + SHRINKS + SHRINKS**2) / 12 * (1 - SHRINKS**24) / (1 - SHRINKS**2),
)
FILTER = Kalman(Diffusive(1), measurement=1, process=0, uncertainty=0)
KALMAN = Feature(
    "The Kalman filter",
    MEASURES.loop.replace(controller=FILTER, noise=nc.Noise(period=0.25)),
)
TABLE = Table(1)
yes, refused = TABLE.yes, TABLE.refused
FINAL = {"end": Final("e"), "area": Integral("e")}

yes("Adaptive solvers", INPUTS, OUTPUT, PYTHON, KALMAN)(usual.adaptive)
yes("Fixed-step solvers", INPUTS, OUTPUT, PYTHON, KALMAN)(usual.fixed_step)
yes("White noise", INPUTS, OUTPUT, NOISE, MEASURES, PYTHON, KALMAN)(usual.white_noise)
yes("Studies", INPUTS, OUTPUT, PYTHON, KALMAN)(usual.studies)
yes("Networks", INPUTS, OUTPUT, PYTHON, KALMAN)(usual.networks)
yes("Checks of a run", INPUTS, OUTPUT, PYTHON, KALMAN)(usual.checks)
yes("Result files", INPUTS, OUTPUT, NOISE, PYTHON, KALMAN)(usual.files)
yes("Scenarios", OUTPUT)(usual.scenarios)


def assert_measured(loop, **options):
    study = nc.monte_carlo(loop, END, trials=2, measure=FINAL, **options)
    assert (study["end"], study["area"]) == (approx(ERRORS[-1]), approx((1 - ERRORS[-1]) / 2))


yes("Adaptive solvers", MEASURES)(lambda feature: assert_measured(feature.loop))
yes("Fixed-step solvers", MEASURES)(lambda f: assert_measured(f.loop, solver=nc.RK4(0.005)))


@yes("Studies", MEASURES)
def measures_in_studies(feature):
    worst = nc.worst_case(feature.loop, END, {"plant.g": (1, 2)}, "end", measure=FINAL)
    assert worst.run["e"][-1] == approx(ERRORS[-1], rel=1e-3)


@yes("Networks", MEASURES)
def measures_in_networks(feature):
    network = nc.Network(Leak(), nc.GapJunction(1 - np.eye(2), 1), initial=[[0], [2]])
    assert_measured(feature.loop.replace(plant=network))


@yes("Result files", MEASURES)
def measures_in_files(feature):
    for _ in range(2):
        assert_measured(feature.loop, checkpoint="study.nc")
    assert nc.load("study.nc")["end"] == approx(ERRORS[-1])


@refused("Adaptive solvers", NOISE, r"adaptive solver cannot.*diffusion.*Use nc.Heun")
def adaptive_noise(feature):
    usual.adaptive(feature)


@yes("Fixed-step solvers", NOISE)
@yes("Studies", NOISE)
def noise_in_studies(feature):
    study = nc.monte_carlo(feature.loop, 0.5, trials=1600, measure=FINAL)
    assert isinstance(study.solver, nc.Heun)
    assert study["end"].mean() == approx(ERRORS[0], abs=4 * study["end"].std() / 40)
    assert study.replay(2)["e"][-1] == approx(study["end"][2], rel=1e-12)


@yes("Networks", NOISE)
def noise_in_networks(feature):
    uncoupled = nc.GapJunction(np.zeros((1600, 1600)), 0)
    loop = feature.loop.replace(plant=nc.Network(feature.loop.plant, uncoupled, initial={"x": 1}))
    ends = nc.simulate(loop, 0.5, times=[0.5], solver=nc.Heun(0.005))["e"]
    assert 0.005 < ends.std() < 0.1
    assert ends.mean() == approx(ERRORS[0], abs=4 * ends.std() / 40)


@yes("Lyapunov spectrum", INPUTS, OUTPUT)
def spectrum(feature):
    exponents = {INPUTS: [-1, -1, -2, -2], OUTPUT: [-2] * 4}[feature]
    assert lyapunov_spectrum(feature.loop, 100).exponents == approx(exponents, abs=1e-3)


@yes("Transverse exponents", INPUTS, OUTPUT)
def transverse(feature):
    assert transverse_exponent(feature.loop, 100).value == approx(-2, abs=1e-3)


@yes("Equilibria and linearize", INPUTS, OUTPUT)
def linearised(feature):
    assert nc.linearize(feature.loop).poles().real.min() == approx(-2)


@yes("Proofs", INPUTS, OUTPUT)
def proofs(feature):
    assert nc.certify(feature.loop).definite
    assert nc.certify(feature.loop.replace(disturbance=1)).status == "refuted"


@yes("python-control", INPUTS, OUTPUT)
def exported(feature):
    import control

    system, times = feature.loop.to_control(), np.linspace(0, END, 7)
    response = control.input_output_response(
        system, times, 0, system.initial, solve_ivp_kwargs={"rtol": 1e-9}
    )
    assert response.outputs[system.output_index["e"]] == approx(np.exp(-2 * times), abs=1e-5)


def no_proof(loop):
    certificate = nc.certify(loop)
    assert certificate.status == "unknown"
    return certificate.reason


for each, culprit in ((NOISE, "noise"), (PYTHON, "External"), (KALMAN, "Kalman")):
    for tool, attempt in {
        "Lyapunov spectrum": lambda f: lyapunov_spectrum(f.loop, 10),
        "Transverse exponents": lambda f: transverse_exponent(f.loop, 10),
        "Equilibria and linearize": lambda f: nc.linearize(f.loop),
        "Cycles and phase": cycle_cases.of_loop,
        "Proofs": lambda f: no_proof(f.loop),
        "python-control": lambda f: f.loop.to_control(),
    }.items():
        refused(tool, each, culprit)(attempt)
refused("Checks of a run", NOISE, "noise")(usual.checks)


@yes("Scenarios", NOISE)
def noise_in_scenarios(feature):
    signal = 'disturbance = { type = "OrnsteinUhlenbeck", sigma = 1, tau = 1 }'
    text = f"[run]\nduration = 4000\n[loop]\n{PLAIN}{DIFFUSIVE}\n{signal}"
    assert usual.scenario(text)["metrics"]["ise"] == approx(4000 / 6, rel=0.1)


@yes("Scenarios", KALMAN)
def filter_in_scenarios(feature):
    law = (
        'type = "Kalman", law = { type = "Diffusive", strength = 1 }, measurement = 1, process = 1'
    )
    text = f"""
        [run]
        duration = 20
        [loop]
        plant = {{ type = "FitzHughNagumo" }}
        reference = 0
        controller = {{ {law} }}
        sample_period = 0.1
    """
    block = Kalman(Diffusive(1), measurement=1, process=1)
    loop = nc.ClosedLoop(nc.plants.FitzHughNagumo(), 0, block, sample_period=0.1)
    assert usual.scenario(text)["metrics"]["ise"] == approx(nc.simulate(loop, 20).metrics.ise)


@refused("Scenarios", PYTHON, r"External.*Python")
def python_in_scenarios(feature):
    law = 'controller = { type = "External", law = "print" }'
    return usual.scenario(f"[run]\nduration = 1\n[loop]\n{PLAIN}{law}\nsample_period = 0.1")


@yes("Scenarios", MEASURES)
def measures_in_scenarios(feature):
    text = f"[loop]\n{PLAIN}{DIFFUSIVE}\n[study]\nduration = {END}\ntrials = 2\n"
    text += 'measure.end = { type = "Final", signal = "e" }\n[require]\n'
    assert isinstance(usual.scenario(f"{text}max_end = {1.001 * ERRORS[-1]}"), dict)
    assert "end" in usual.scenario(f"{text}max_end = {0.999 * ERRORS[-1]}")


@yes("Cycles and phase", INPUTS, OUTPUT)
def cycle(feature):
    cycle_cases.has_period(cycle_cases.Steered() if feature is INPUTS else cycle_cases.Summed())


@pytest.mark.parametrize("cell", TABLE.cells(), ids=" / ".join)
@pytest.mark.slow
def test_cell(cell, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    TABLE.run(cell)


def test_every_case_has_a_cell():
    assert set(TABLE.cases) == set(TABLE.cells())
