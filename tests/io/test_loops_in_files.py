"""Several inputs, any output, noise anywhere and laws in Python survive files and scenarios."""

import numpy as np
import pytest

import neurocontrol as nc
from neurocontrol.command.report import report
from neurocontrol.command.scenario import read_scenario
from neurocontrol.controllers import MPC, ActiveControl, Diffusive, External, Kalman
from neurocontrol.plants import FitzHughNagumo, JansenRit

MODULE = """
import neurocontrol as nc

class Pair(nc.Plant):
    states = {"x": 1.0, "y": -1.0}
    input_names = ("left", "right")
    output_name = "total"
    a: float = 1.0

    def dynamics(self, t, state, u):
        return -self.a * state[1] + u[0], state[0] + u[1]

    def signals(self, t, state):
        return {"total": state[0] + state[1]}
"""
NEURON, SECOND = FitzHughNagumo(), list(FitzHughNagumo.states)[1]
SCATTER = {"mismatch": nc.Mismatch(0.05)}
HEAD = "[study]\nduration = 2\ntrials = 3\n[loop]\nmismatch = { level = 0.05 }\n"
FHN = 'plant = { type = "FitzHughNagumo" }\n'
CASES = {
    "gain and noise": (
        nc.ClosedLoop(
            FitzHughNagumo(I=0.5 + nc.OrnsteinUhlenbeck(0.1, 2)),
            NEURON,
            Diffusive(1),
            reference_gain=-1,
            noise=nc.Noise(period=0.1, states={SECOND: 0.1}),
            **SCATTER,
        ),
        f"""
        plant.type = "FitzHughNagumo"
        plant.I = [0.5, {{ type = "OrnsteinUhlenbeck", sigma = 0.1, tau = 2 }}]
        reference = {{ type = "FitzHughNagumo" }}
        controller = {{ type = "Diffusive", strength = 1 }}
        reference_gain = -1
        noise = {{ period = 0.1, states = {{ {SECOND} = 0.1 }} }}
        """,
    ),
    "Kalman": (
        nc.ClosedLoop(
            NEURON,
            0,
            Kalman(Diffusive(1), measurement=0.1, process={SECOND: 0.1}, estimate=["a"]),
            noise=nc.Noise(measurement=0.1, period=0.1),
            **SCATTER,
        ),
        f"""{FHN}
        reference = 0
        noise = {{ measurement = 0.1, period = 0.1 }}
        [loop.controller]
        type = "Kalman"
        law = {{ type = "Diffusive", strength = 1 }}
        measurement = 0.1
        process = {{ {SECOND} = 0.1 }}
        estimate = ["a"]
        """,
    ),
    "MPC": (
        nc.ClosedLoop(
            NEURON, 0, MPC(3, at=(0, 0)), saturation=(-1, 1), sample_period=0.5, **SCATTER
        ),
        f"""{FHN}
        reference = 0
        controller = {{ type = "MPC", horizon = 3, at = [0, 0] }}
        saturation = [-1, 1]
        sample_period = 0.5
        """,
    ),
    "JansenRit": (
        nc.ClosedLoop(JansenRit(), 0, Diffusive(1), **SCATTER),
        """
        plant = { type = "JansenRit" }
        reference = 0
        controller = { type = "Diffusive", strength = 1 }
        """,
    ),
}


def survives(loop, folder, system=None):
    """Check a run's file, a resumed checkpoint, its replay and its report."""
    options = {"solver": nc.RK4(0.002), "checkpoint": folder / "study.nc"}
    nc.monte_carlo(loop, 2, trials=2, **options)
    study = nc.monte_carlo(loop, 2, trials=3, **options)
    loaded, run = nc.load(folder / "study.nc", system=system), study.replay(2)
    assert loaded.system == loop
    assert loaded.replay(2).metrics.ise == study["ise"][2]
    run.save(folder / "run.nc")
    opened = nc.load(folder / "run.nc")
    assert list(opened) == list(run)
    assert all(np.array_equal(opened[name], run[name]) for name in run)
    assert (opened.metrics, opened.units) == (run.metrics, run.units)
    assert np.array_equal(opened.spikes, run.spikes)
    assert opened.to_xarray().attrs["system"] == run.to_xarray().attrs["system"]
    assert "steady_peak" in str(opened)
    assert "data:image/png" in report(opened, "A run", "run.nc")
    assert "data:image/png" in report(nc.load(folder / "study.nc"), "A study", "study.nc")
    return opened


@pytest.mark.slow
@pytest.mark.parametrize("name", CASES)
def test_built_in_blocks(name, tmp_path):
    loop, text = CASES[name]
    (tmp_path / "s.toml").write_text(HEAD + text, "utf-8")
    assert read_scenario(tmp_path / "s.toml", [], {}).system == loop
    assert survives(loop, tmp_path).system == loop


@pytest.mark.slow
def test_two_inputs_with_limits_of_their_own(tmp_path):
    text = """
    plant = { type = "Pair" }
    reference = { type = "Pair", a = 2 }
    controller = { type = "ActiveControl", rates = { x = 1, y = 2 } }
    saturation = { left = [-1, 1], right = { high = 0.5 } }
    """
    (tmp_path / "s.toml").write_text(HEAD + text, "utf-8")
    (tmp_path / "pair.py").write_text(MODULE, "utf-8")
    changes = {"saturation.left.low": -2}
    loop = read_scenario(tmp_path / "s.toml", [tmp_path / "pair.py"], changes).system
    assert loop.saturation == {"left": (-2, 1), "right": (None, 0.5)}
    assert loop.controller == ActiveControl({"x": 1, "y": 2})
    assert survives(loop, tmp_path, loop).system.saturation == loop.saturation
    other = loop.replace({"saturation.right.high": 0.6})
    with pytest.raises(ValueError, match=r"saturation\.right\.high is 0\.5 in the file"):
        nc.monte_carlo(other, 2, trials=4, solver=nc.RK4(0.002), checkpoint=tmp_path / "study.nc")


@pytest.mark.slow
@pytest.mark.parametrize("wrapped", [False, True])
def test_a_law_in_python_opens_whole_and_says_how_to_replay(wrapped, tmp_path):
    def loop_with(gain):
        law = External(lambda t, measured: -gain * measured.e)
        law = Kalman(law, measurement=0.1, process=0.1) if wrapped else law
        return nc.ClosedLoop(NEURON, 0, law, sample_period=0.5, **SCATTER)

    loop = loop_with(1.0)
    opened = survives(loop, tmp_path, loop)
    cure = r"law in Python.*nc\.load\(path, system=\.\.\.\)"
    with pytest.raises(ValueError, match=cure):
        nc.load(tmp_path / "study.nc").replay(0)
    with pytest.raises(ValueError, match=cure):
        nc.simulate(opened.system, 2)
    with pytest.raises(ValueError, match="law in Python has changed"):
        nc.load(tmp_path / "study.nc", system=loop_with(2.0))
    options = {"solver": nc.RK4(0.002), "checkpoint": tmp_path / "study.nc"}
    with pytest.raises(ValueError, match="law in Python has changed"):
        nc.monte_carlo(loop_with(2.0), 2, trials=4, **options)


def test_a_scenario_cannot_hold_a_law_in_python(tmp_path):
    text = FHN + 'reference = 0\nsample_period = 1\ncontroller = { type = "External", law = "f" }'
    (tmp_path / "s.toml").write_text(HEAD + text, "utf-8")
    with pytest.raises(ValueError, match="scenario never runs code"):
        read_scenario(tmp_path / "s.toml", [], {})
