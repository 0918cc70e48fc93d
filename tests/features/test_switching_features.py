"""The cases of the first table in docs/features.md: switching, events and stiffness."""

import json
import math
import warnings
from contextlib import nullcontext
from dataclasses import dataclass

import cycle_cases
import numpy as np
import pytest
from feature_table import Table
from pytest import approx
from scipy.integrate import quad
from typer.testing import CliRunner

import neurocontrol as nc
from neurocontrol.analysis import equilibria, lyapunov_spectrum, transverse_exponent
from neurocontrol.command.cli import app
from neurocontrol.controllers import Diffusive, SlidingMode
from neurocontrol.testing import assert_converges, assert_lyapunov_decreasing


class Relay(nc.Plant):
    states = {"x": 1.0}
    I: float = 0.5

    def dynamics(self, t, x, u):
        return (self.I - np.sign(x[0]) + u,)


class Leak(nc.Plant):
    states = {"x": 0.0}
    I: float = 1.5
    rate: float = 1.0

    def dynamics(self, t, x, u):
        return (self.rate * (self.I - x[0]) + u,)


class Firing(Leak):
    def events(self, t, x):
        return {"spike": nc.when(x[0] >= 1, {"x": 0})}


class Tabled(nc.Plant):
    """The leak is 1 above 0 and 2 below. The floor is 0 from −5 to 5."""

    states = {"x": 1.0}
    I: float = 0.0

    def dynamics(self, t, x, u):
        leak = np.interp(x[0], [-10, 0, 10], [-20, 0, 10])
        return (self.I - leak - np.floor(x[0] / 10 + 0.5) + u,)


END, PERIOD, TRAIN = 3.0, math.log(3), nc.PulseTrain(4, period=1, width=0.25)


def pulsed(t):
    edges = [(n + late, height) for n in range(3) for late, height in ((0, 4), (0.25, -4))]
    return math.exp(-t) - sum(height * math.expm1(at - t) for at, height in edges if at < t)


@dataclass(frozen=True)
class Feature:
    """A plant with one state, whose ``motion`` is known in closed form until `END`."""

    title: str
    plant: nc.Plant
    motion: object
    solver: object = None
    step: float = 1e-3  # for a fixed-step solver
    stepped: float = 1e-6  # and the error at that step

    def loop(self, **options):
        return nc.ClosedLoop(self.plant, 0, Diffusive(0), **options)

    def pair(self, gain=1, apart=0.0):
        plant = self.plant.replace(initial=[self.plant.initial[0] + apart])
        return nc.ClosedLoop(plant, self.plant, Diffusive(gain))

    def ise(self):
        corners = [0.25, 1, 1.25, 2, 2.25, PERIOD, 2 * PERIOD, 1e-4, 1e-3]
        return quad(lambda t: self.motion(t) ** 2, 0, END, points=corners)[0]


SLIDING = Feature(
    "Switching surfaces and sliding", Relay(), lambda t: max(1 - t / 2, 0), stepped=1.5e-3
)
EVENTS = Feature("Events", Firing(), lambda t: -1.5 * math.expm1(-(t % PERIOD)))
STAIRS = Feature("Pulse trains, floor and np.interp", Tabled(I=TRAIN), pulsed)
STIFF = Feature(
    "Stiffness", Leak(rate=1e5), lambda t: -1.5 * math.expm1(-1e5 * t), nc.Stiff(), step=1e-5
)
FEATURES = SLIDING, EVENTS, STAIRS, STIFF
TIMES = [0.5, 1.5, END]
TABLE = Table(0)
yes, refused = TABLE.yes, TABLE.refused


def assert_motion(feature, values, tolerance=1e-6):
    for row in np.atleast_2d(values):
        assert row == approx(list(map(feature.motion, TIMES)), abs=tolerance)


@yes("Adaptive solvers", *FEATURES)
def adaptive(feature):
    for solver in (nc.Auto(), feature.solver or nc.Adaptive()):
        assert_motion(feature, nc.simulate(feature.plant, END, times=TIMES, solver=solver)["x"])


@yes("Fixed-step solvers", *FEATURES)
def fixed_step(feature):
    run = nc.simulate(feature.plant, END, times=TIMES, solver=nc.RK4(feature.step))
    assert_motion(feature, run["x"], feature.stepped)
    if feature is STIFF:
        with pytest.raises(nc.DivergenceError, match="try a smaller one"):
            nc.simulate(feature.plant, END, solver=nc.RK4(1e-3))


@yes("White noise", SLIDING, EVENTS, STAIRS)
def white_noise(feature):
    def ends(plant, level, duration):
        loop = nc.ClosedLoop(plant, 0, Diffusive(0), noise=nc.Noise(process=level))
        return nc.monte_carlo(loop, duration, trials=400, solver=nc.RK4(1e-3))

    if feature is SLIDING:  # the density is exp(−2|x|/D²), whose mean size is D²/2
        study = ends(Relay(I=0, initial=[0]), 0.5, 20)
        assert study["iae"].mean() / 20 == approx(0.125, rel=0.03)
    else:  # weak noise scatters the trials about the motion without it
        ise = ends(feature.plant, 0.01, END)["ise"]
        assert ise.std() > 1e-3
        assert ise.mean() == approx(feature.ise(), abs=4 * ise.std() / 20 + 2e-4)


@refused("White noise", STIFF, r"adaptive solver cannot integrate white.*Use nc.RK4")
def stiff_noise(feature):
    nc.simulate(feature.loop(noise=nc.Noise(process=1)), END, solver=nc.Stiff())


@yes("Studies", *FEATURES)
def studies(feature):
    loop = feature.loop(mismatch=nc.Mismatch(0))
    study = nc.monte_carlo(loop, END, trials=3, solver=feature.solver)
    assert study["ise"] == approx(feature.ise(), rel=1e-6)
    assert study.replay(2).metrics.ise == study["ise"][2]
    assert_motion(feature, study.envelope(times=TIMES).worst)
    assert feature is not SLIDING or study["sliding_time"] == approx(1)


@yes("Networks", *FEATURES)
def networks(feature):
    initial = [feature.plant.initial] * 2
    network = nc.Network(feature.plant, nc.GapJunction(1 - np.eye(2), 1), initial=initial)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        run = nc.simulate(network, END, times=TIMES, solver=feature.solver)
    assert len(caught) == (feature is SLIDING)
    assert_motion(feature, run["x"], 1e-4 if feature is SLIDING else 1e-6)


@yes("Lyapunov spectrum", EVENTS, STAIRS, STIFF)
def spectrum(feature):
    duration, exponent = {EVENTS: (500, 0), STAIRS: (50, -1), STIFF: (0.01, -1e5)}[feature]
    found = lyapunov_spectrum(feature.plant, duration, solver=feature.solver)
    assert found.exponents == approx([exponent], rel=1e-4, abs=3e-3)
    if feature is EVENTS:
        with pytest.raises(ValueError, match="across events need an adaptive solver"):
            lyapunov_spectrum(feature.plant, duration, solver=nc.RK4(0.01))


@refused("Lyapunov spectrum", SLIDING, r"lies on a kink or a jump.*exponent.*Smooth the kink")
def sliding_spectrum(feature):
    lyapunov_spectrum(feature.plant, 50)


@yes("Transverse exponents", STAIRS, STIFF)
def transverse(feature):
    duration, gain, exponent = {STAIRS: (50, 2, -3), STIFF: (0.01, 2e5, -3e5)}[feature]
    with pytest.warns(match="leave out the effect") if feature is STAIRS else nullcontext():
        found = transverse_exponent(feature.pair(gain), duration, solver=feature.solver)
    assert found.value == approx(exponent, rel=1e-4)


@refused("Transverse exponents", SLIDING, r"lies on a kink or a jump.*exponent.*Smooth the kink")
@refused("Transverse exponents", EVENTS, r"transverse exponent cannot take events.*monte_carlo")
def no_transverse(feature):
    transverse_exponent(feature.pair(), 50)


@yes("Equilibria and linearize", EVENTS, STAIRS, STIFF)
def rest(feature):
    plant, pole = feature.plant.replace(I=0.5), -1e5 if feature is STIFF else -1
    linear, branch = nc.linearize(plant), equilibria(plant, "I", (0.1, 0.9))
    assert (linear.at[0], linear.A[0, 0]) == approx((0.5, pole))
    assert branch["x"] == approx(branch.values)
    assert branch.stable.all()


@refused("Equilibria and linearize", SLIDING, r"has a jump.*no one linear system.*Choose a side")
def sliding_rest(feature):
    nc.linearize(feature.plant, at=[0])


@yes("Proofs", SLIDING, STAIRS, STIFF)
def proofs(feature):
    plant, law, weak = {
        SLIDING: (Leak(I=1), SlidingMode(0.6, 0), SlidingMode(0.4, 0)),
        STAIRS: (Leak(I=1.5 + TRAIN), SlidingMode(0, 0), None),
        STIFF: (STIFF.plant, Diffusive(1), None),
    }[feature]
    reference = Leak() if feature is SLIDING else plant
    loop = nc.ClosedLoop(plant, reference, law)
    assert nc.certify(loop).status == "proved"
    wrong = loop.replace(controller=weak) if weak else loop.replace(disturbance=TRAIN)
    assert nc.certify(wrong).status == "refuted"


@refused("Proofs", EVENTS, r"has events.*proof.*assert_lyapunov_decreasing\(run\)")
def event_proofs(feature):
    certificate = nc.certify(feature.pair())
    assert certificate.status == "unknown"
    return certificate.reason


@yes("Checks of a run", *FEATURES)
def checks(feature):
    run = nc.simulate(feature.pair(0, apart=0.5), END, times=TIMES, solver=feature.solver)
    history = run.lyapunov_function()
    if feature is EVENTS:  # the plant fires first, at ln 2, and e goes from 1/4 to −3/4
        with pytest.raises(AssertionError, match=r"'plant.spike'.\nV goes from 0.03125 to 0.28125"):
            assert_lyapunov_decreasing(run)
        return
    rates = {SLIDING: [0, 0, 0], STAIRS: -np.exp(-2 * np.array(TIMES)) / 4, STIFF: [0, 0, 0]}
    assert history.dV == approx(rates[feature], abs=1e-6)
    if feature is SLIDING:  # at t = 2.5 the reference slides, and the plant is still on its way
        assert nc.simulate(run.system, END, times=[2.5]).lyapunov_function().dV == approx(-1 / 8)
    assert_lyapunov_decreasing(run)
    assert_converges(run, band=0.4)


@yes("python-control", SLIDING, STAIRS, STIFF)
def exported(feature):
    points = {  # the time, the state, and its rate under an input of 1
        SLIDING: [(0, 1, 0.5), (0, -1, 2.5)],
        STAIRS: [(1.1, 2, 3), (1.3, -2, 5), (1.3, 6, -6), (1.3, 30, -12)],
        STIFF: [(0, 0.5, 1e5 + 1)],
    }[feature]
    for system in (feature.plant.to_control(), feature.loop().to_control()):
        for t, x, rate in points:
            assert system.dynamics(t, [x], [1]) == approx([rate])


@refused("python-control", EVENTS, r"python-control cannot take events.*run.to_control")
def event_export(feature):
    feature.plant.to_control()


@yes("Result files", *FEATURES)
def files(feature):
    loop = feature.loop()
    run = nc.simulate(loop, END, times=TIMES, solver=feature.solver)
    run.save("run.nc")
    loaded = nc.load("run.nc", loop)
    assert_motion(feature, loaded.to_pandas()["e"])
    assert (loaded.metrics, loaded.solver, str(loaded)) == (run.metrics, run.solver, str(run))
    assert feature is not EVENTS or loaded.events["plant.spike"] == approx([PERIOD, 2 * PERIOD])
    nc.monte_carlo(loop, END, trials=2, solver=feature.solver, checkpoint="study.nc")
    nc.monte_carlo(loop, END, trials=3, solver=feature.solver, checkpoint="study.nc")
    study = nc.load("study.nc", loop)
    assert study.replay(2).metrics == run.metrics
    assert feature is not SLIDING or study.to_pandas()["sliding_time"].tolist() == approx([1] * 3)


@yes("Scenarios", *FEATURES)
def scenarios(feature):
    train = '{ type = "PulseTrain", amplitude = 1, period = 1, width = 0.5, count = 1 }'
    pulse_ise = 0.5 + 2 * math.expm1(-0.5) - math.expm1(-1) / 2
    pulse_ise -= math.expm1(-0.5) ** 2 * math.expm1(-5) / 2
    # The leaky neuron is x' = I − x + u here, and it fires at 1.
    plant, gain, solver, name, value = {
        SLIDING: ("tau = 1, initial = [0.5]", 1, "Auto", "sliding_time", END - math.log(1.5)),
        EVENTS: ("tau = 1, I = 1.5", 0, "Auto", "events.plant.spike", 2),
        STAIRS: (f"tau = 1, initial = [0], I = {train}", 0, "Auto", "ise", pulse_ise),
        STIFF: ("tau = 1e-5, initial = [0.5]", 0, "Stiff", "iae", 0.5e-5),
    }[feature]
    plant += ", initial = [0]" * (feature is EVENTS)
    text = f"""
        [loop]
        plant = {{ type = "LeakyIntegrateAndFire", V_rest = 0, V_reset = 0, V_threshold = 1, {plant} }}
        reference = 0
        controller = {{ type = "SlidingMode", gain = {gain}, width = {1 - gain} }}
        [run]
        duration = {END}
        solver = {{ type = "{solver}" }}
    """  # noqa: E501
    with open("s.toml", "w") as file:
        file.write(text)
    result = CliRunner().invoke(app, ["run", "s.toml", "--json"], catch_exceptions=False)
    assert result.exit_code == 0, result.output
    summary = json.loads(result.stdout)
    found = summary["metrics"] | {f"events.{k}": n for k, n in summary["events"].items()}
    assert found[name] == approx(value, rel=1e-5)
    table = np.genfromtxt("results/s/metrics.csv", delimiter=",", dtype=str)
    assert float(table[1, list(table[0]).index(f'"{name}"')]) == found[name]
    with open("results/s/report.html", encoding="utf-8") as file:
        assert f"<td>{name.removeprefix('events.')}</td>" in file.read()


@yes("Cycles and phase", SLIDING, EVENTS, STIFF)
def cycle(feature):
    cycle_cases.has_period(
        *{
            SLIDING.title: (cycle_cases.Uneven(), 8 * math.pi / 3),
            EVENTS.title: (Firing(), PERIOD),
            STIFF.title: (cycle_cases.Ring(pull=300),),
        }[feature.title]
    )


refused("Cycles and phase", STAIRS, "time")(lambda f: nc.analysis.limit_cycle(f.plant))


@pytest.mark.parametrize("cell", TABLE.cells(), ids=" / ".join)
@pytest.mark.slow
def test_cell(cell, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    TABLE.run(cell)


def test_every_case_has_a_cell():
    assert set(TABLE.cases) == set(TABLE.cells())
