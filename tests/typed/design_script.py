"""A user's script, which is type-checked and never run.

mypy must accept every line, but for those that end in an ignore: it must object to each of these.
"""

from collections.abc import Sequence
from typing import assert_type

import networkx as nx
import numpy as np
import scipy.stats

import neurocontrol as nc
from neurocontrol.controllers import MEC, PID, Diffusive
from neurocontrol.plants import HindmarshRose, HodgkinHuxley
from neurocontrol.testing import assert_converges, assert_lyapunov_decreasing, assert_robust


class Leak(nc.Plant):
    states = {"V": 0.0}
    output_scale = 100.0
    g: float = nc.parameter(0.3, unit="mS", at_least=0)

    def dynamics(self, t: float, x: Sequence[float], u: float) -> Sequence[float]:
        return (u - self.g * x[0] + 1 / nc.exprel(x[0]),)


class Gain(nc.Controller):
    k: float = 1.0

    def output(self, t: float, z: Sequence[float], measured: nc.Measured) -> float:
        return -self.k * measured.e


class Rectifier(nc.Coupling):
    leak: float = 0.0


assert_type(Leak(0.5, initial={"V": 1}, spike_threshold=2).initial, tuple[float, ...])
print(Leak(g=1 + nc.Sine(1, 5)), HodgkinHuxley(initial=np.zeros(4)), {Gain(2), Gain(k=3)})
print(Rectifier(np.eye(2), 1, 0.1, delay=2, adaptation=nc.EvolvingWeights(hold=9)).graph.weights)

loop = nc.ClosedLoop(
    HindmarshRose(I=2.8, initial=(0.2, 0.2, 0.2)),
    HindmarshRose(I=3.2 + nc.Pulse(1, start=5, width=1)),
    MEC(1, 0.5),
    saturation=(-2.8, None),
    mismatch=nc.Mismatch({"plant.b": scipy.stats.uniform(2.9, 0.2)}),
    noise=nc.Noise(measurement=0.01, period=0.1),
)
assert_type(loop.plant, HindmarshRose)
assert_type(loop.reference, HindmarshRose)
assert_type(loop.replace({"plant.b": 3.3}, switch_on=4).controller.tau_c, float)
assert_type(loop.replace(controller=PID(1, 1)).controller, PID)
nc.ClosedLoop(Leak(g=1), 10, Gain(), disturbance=nc.Sine(1, 5) - 2)

run = nc.simulate(loop, 100, times=[0, 50, 100], solver=nc.Auto(rtol=1e-6), record=["e"])
assert_type(run.metrics, nc.Metrics)
assert_type(run.metrics.ise, float)
assert_type(run.metrics.converged, bool)
assert_type(run.decay_rate(), float)
print(run["e"].max(), run.t[-1], run.spikes.size, run.system.plant.b)
run.plot().savefig("run.png")
assert_converges(run, band=0.1, by=80)
assert_lyapunov_decreasing(loop, lambda e: e[0] ** 2 + e.controller[0] ** 2, region={"e": (-1, 1)})

study = nc.monte_carlo(loop, 100, trials=50, solver=nc.RK4(0.01), checkpoint="study.nc")
assert_type(study.success_rate, float)
assert_type(study.replay(study.worst("ise")).metrics.ise, float)
assert_robust(study, at_least=0.9)
grid = nc.sweep(loop, 100, over={"plant.b": np.linspace(2, 4, 5), "controller.tau_c": [1, 2]})
print(grid.success_rate.max(), grid.replay(grid.worst()).metrics.effort)
loaded = nc.load("study.nc")
loaded.replay(7)  # type: ignore[union-attr]
if isinstance(loaded, nc.results.Study):
    print(loaded.replay(7))
assert_type(nc.certify(system=loop), nc.results.Certificate)
assert_type(nc.tune(system=loop, duration=9, bounds={}, metric="ise"), nc.results.Tuning)
assert_type(nc.margin(loop, 100, "delay", (0, 1), at_least=0.9), nc.results.Margin)
nc.certify(sistem=loop)  # type: ignore[call-arg]

assert_type(nc.margin(loop, 100, "mismatch.level", (0, 0.5)).value, float)
print(nc.compare({"MEC": loop, "PID": loop.replace(controller=PID(1, 1))}, 100, trials=9)["MEC"])
print(nc.tune(loop, 100, {"controller.tau_c": (0.1, 2)}).values["controller.tau_c"])
assert_type(nc.certify(loop).reason, str)

network = nc.Network(HindmarshRose(), nc.GapJunction(nx.path_graph(3), 0.5), initial=np.eye(3))
together = nc.simulate(network, 100, nodes=[0, 2])
assert_type(together.metrics.longest_synchrony, float)
print(nc.analysis.burst_synchrony(together.spikes).synchronized, together.spikes[0].size)
assert_type(nc.simulate(nc.ClosedLoop(network, 0, Diffusive(1), pinned=[0]), 9).metrics.ise, float)

print(nc.analysis.equilibria(HodgkinHuxley(), "I", (0, 200)).hopfs.round(2))
print(nc.analysis.equilibria(loop, "plant.I", (0, 4)).folds, nc.linearize(loop).A)
print(nc.analysis.isi_diagram(HindmarshRose(), {"I": range(4)}, 1000).regimes[0].upper())
print(nc.analysis.bursts(nc.analysis.spike_times([0, 1, 2], [0, 1, 0])).lone.size)

print(run.metrics.isee)  # type: ignore[attr-defined]
print(together.metrics.ise)  # type: ignore[attr-defined]
print(loop.plant.g_Na)  # type: ignore[attr-defined]
print(study.succes_rate)  # type: ignore[attr-defined]
nc.ClosedLoop(Leak(), 0, Gain(), swich_on=1)  # type: ignore[call-arg]
nc.ClosedLoop(Leak(), Gain(), 0)  # type: ignore[type-var]
nc.simulate(loop, "100")  # type: ignore[call-overload]
nc.Noise(0.1)  # type: ignore[call-arg]
HindmarshRose(i=3)  # type: ignore[call-arg]
HindmarshRose(I="3")  # type: ignore[arg-type]
Leak(G=1)  # type: ignore[call-arg]
Leak(states={"V": 1.0})  # type: ignore[call-arg]
Gain(k=[1])  # type: ignore[arg-type]
MEC(1, tau=0.5)  # type: ignore[call-arg]
PID()  # type: ignore[call-arg]
nc.GapJunction(np.eye(2), strenght=1)  # type: ignore[call-arg]
Rectifier(np.eye(2), 1, leak=None)  # type: ignore[arg-type]
nc.Sine(1, frequency=5)  # type: ignore[call-arg]
