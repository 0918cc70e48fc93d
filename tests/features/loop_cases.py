"""Cases that suit any loop whose error is exp(−2t), at multiples of 1/4 at the least."""

import json
import math
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from pytest import approx
from typer.testing import CliRunner

import neurocontrol as nc
from neurocontrol.command.cli import app
from neurocontrol.testing import assert_converges, assert_lyapunov_decreasing

END, TIMES = 3.0, np.array([0.5, 1.5, 3.0])
ERRORS = np.exp(-2 * TIMES)


@dataclass(frozen=True)
class Feature:
    title: str
    loop: nc.ClosedLoop
    ise: float = -math.expm1(-4 * END) / 4
    scenario: str = ""  # the table [loop] of such a loop, in built-in blocks


def adaptive(feature):
    for solver in (nc.Auto(), nc.Adaptive(), nc.Stiff()):
        run = nc.simulate(feature.loop, END, times=TIMES, solver=solver)
        assert run["e"] == approx(ERRORS, abs=1e-6)


def fixed_step(feature):
    run = nc.simulate(feature.loop, END, times=TIMES, solver=nc.RK4(0.01))
    assert run["e"] == approx(ERRORS, abs=1e-6)


def white_noise(feature):
    """The loop is linear, so noise leaves the mean of e as it is."""
    noise = (feature.loop.noise or nc.Noise()).replace(process=0.05)
    loop, measure = feature.loop.replace(noise=noise), {"e": nc.measures.Final("e")}
    ends = nc.monte_carlo(loop, 0.5, trials=1600, solver=nc.Heun(0.005), measure=measure)["e"]
    assert 0.005 < ends.std() < 0.2
    assert ends.mean() == approx(ERRORS[0], abs=4 * ends.std() / 40)


def studies(feature):
    study = nc.monte_carlo(feature.loop.replace(mismatch=nc.Mismatch(0)), END, trials=3)
    assert study["ise"] == approx(feature.ise, rel=1e-6)
    assert study.replay(2).metrics.ise == study["ise"][2]


def networks(feature):
    """Nodes that start alike send each other no current."""
    plant, coupling = feature.loop.plant, nc.GapJunction(1 - np.eye(2), 1)
    network = nc.Network(plant, coupling, initial=[plant.initial] * 2)
    errors = nc.simulate(feature.loop.replace(plant=network), END, times=TIMES)["e"]
    assert errors == approx(np.broadcast_to(ERRORS, errors.shape), abs=1e-6)


def checks(feature):
    run = nc.simulate(feature.loop, END, times=TIMES)
    history = run.lyapunov_function(lambda e: e[0] ** 2)
    assert history.V == approx(history.V[0] * (ERRORS / ERRORS[0]) ** 2, rel=1e-4)
    assert_lyapunov_decreasing(run)
    assert_converges(run, band=0.01)


def files(feature):
    loop = feature.loop
    run = nc.simulate(loop, END, times=TIMES)
    run.save("run.nc")
    loaded = nc.load("run.nc", loop)
    assert np.array_equal(loaded["e"], run["e"])
    assert (loaded.metrics, str(loaded)) == (run.metrics, str(run))
    for trials in (2, 3):
        nc.monte_carlo(loop, END, trials=trials, checkpoint="study.nc")
    assert nc.load("study.nc", loop).replay(0).metrics.ise == run.metrics.ise


def scenario(text):
    """Return what the command prints for a scenario: its summary, or else its error."""
    Path("s.toml").write_text(text)
    result = CliRunner().invoke(app, ["run", "s.toml", "--json", "--force"], catch_exceptions=False)
    return result.output if result.exit_code else json.loads(result.stdout)


def scenarios(feature):
    summary = scenario(f"[run]\nduration = {END}\n[loop]\n{feature.scenario}")
    assert summary["metrics"]["ise"] == approx(feature.ise, rel=1e-5)


def leak(**values):
    """Return a scenario's table for x' = u − x, with a threshold that it does not reach."""
    given = {"tau": 1, "V_rest": 0, "V_reset": 0, "V_threshold": 100} | values
    return (
        f'{{ type = "LeakyIntegrateAndFire", {", ".join(f"{k} = {v}" for k, v in given.items())} }}'
    )
