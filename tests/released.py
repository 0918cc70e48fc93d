"""Values that releases have pickled into stored/. Those of 0.2.0 come last."""

import control
import networkx as nx

import neurocontrol as nc
from neurocontrol import controllers as laws
from neurocontrol import measures, plants


def blocks_and_systems():
    neuron, cell = plants.HindmarshRose(I=2.8), plants.FitzHughNagumo()
    stimulus = nc.Pulse(1, 2, 3) + nc.Sine(0.1, 5) + nc.Step(0.2, 4) + nc.Trace([0, 9], [0, 1])
    couplings = {
        "gap": nc.GapJunction(nx.path_graph("abc"), 0.1, adaptation=nc.EvolvingWeights()),
        "chemical": nc.ChemicalSynapse(nx.cycle_graph("abc"), 0.2),
    }
    network = nc.Network(neuron, couplings, parameters={"I": [3, 3.1, 3.2]})
    imperfect = {
        "saturation": (-2, None),
        "mismatch": nc.Mismatch({"plant.b": 3.1}),
        "noise": nc.Noise(measurement=0.01),
        "sample_period": 0.1,
        "delay": 0.2,
    }
    every_law = [
        laws.LyapunovFeedback(0.2),
        laws.Diffusive(1),
        laws.PID(3, 2, 0.1),
        laws.SlidingMode(2, 0.1),
        laws.AdaptiveGain(1),
        laws.StateFeedback([1, 0, 0], at=[0, 0, 0]),
    ]
    return [
        plants.HodgkinHuxley(I=stimulus),
        plants.HodgkinHuxley.absolute(),
        plants.MorrisLecar(),
        plants.HindmarshRoseTransformed(),
        network,
        nc.ClosedLoop(neuron, plants.HindmarshRose(), laws.MEC(1, 0.5), **imperfect),
        nc.ClosedLoop(network, 0.5, laws.Diffusive(1), pinned=["b"]),
        nc.ClosedLoop(cell, nc.Sine(1, 20), laws.MEC(1, 0.5), mismatch=nc.Mismatch(0.05)),
        *(nc.ClosedLoop(neuron, plants.HindmarshRose(), law) for law in every_law),
    ]


def solvers():
    return [nc.Adaptive(1e-6), nc.RK4(0.01), nc.Heun(0.01)]


def results():
    systems, options = blocks_and_systems(), {"solver": nc.Adaptive()}
    runs = [nc.simulate(systems[i], 20, times=[0, 10, 20], **options) for i in (4, 5)]
    return [*runs, nc.monte_carlo(systems[7], 20, trials=3, **options)]


def systems_of_the_second():
    cell, spiking = plants.FitzHughNagumo(I=0.5), plants.Izhikevich(I=10)
    crowd = nc.Network(cell, nc.GapJunction(nc.graphs.all_to_all(20), 0.05))
    noise = nc.Noise(measurement=0.01, period=0.1)
    filtered = laws.Kalman(laws.Diffusive(1), measurement=0.01, process=0.01)
    return [
        spiking,
        plants.AdEx(),
        plants.JansenRit(),
        plants.LeakyIntegrateAndFire(),
        plants.HodgkinHuxley(I=nc.PulseTrain(30, 5, 0.5) + nc.OrnsteinUhlenbeck(1, 2)),
        nc.ClosedLoop(spiking, -60, laws.SlidingMode(20, width=0), switch_on=5),
        nc.ClosedLoop(cell, 0, laws.SuperTwisting(2, 1)),
        nc.ClosedLoop(cell, 0, laws.Diffusive(1), delay=0.5, saturation=(-1, 1)),
        nc.ClosedLoop(cell, 0, filtered, noise=noise, mismatch=nc.Mismatch(0.05)),
        nc.ClosedLoop(cell, nc.Sine(1, 20), laws.Linear(control.tf([3, 2], [1, 0]))),
        nc.ClosedLoop(crowd, 0, laws.DelayedFeedback(0.1, 3), common=True),
        nc.Network(spiking, nc.GapJunction(nx.path_graph(3), 0.1, delay=1.0)),
    ]


def runs_of_the_second():
    solvers = {4: nc.RK4(0.01), 6: nc.RK4(0.01), 7: nc.Stiff(), 9: nc.Auto(order=8)}
    return [
        nc.simulate(system, 20, times=[0, 10, 20], solver=solvers.get(i))
        for i, system in enumerate(systems_of_the_second())
    ]


def others_of_the_second():
    """Return one of each kind of result, and the blocks that the systems lack."""
    cell, bursting, a = plants.FitzHughNagumo(I=0.5), plants.HindmarshRose(I=2.2), nc.analysis
    loop = nc.ClosedLoop(cell, cell.replace(initial=(1, 0)), laws.Diffusive(3))
    rough, gain = loop.replace(mismatch=nc.Mismatch(0.05)), "controller.strength"
    ring = nc.Network(cell, nc.GapJunction(nx.cycle_graph(4), 0.5))
    asked = {"mean": measures.Mean("e"), "spikes": measures.SpikeCount(), "top": measures.Max("u")}
    cycle, few = a.limit_cycle(cell), {"trials": 4}
    return [
        laws.MPC(5),
        laws.ActiveControl(1),
        asked,
        nc.monte_carlo(rough, 20, measure=asked, **few),
        nc.sweep(rough, 20, {gain: [1, 2]}, **few),
        nc.compare({"a": rough, "b": rough.replace({gain: 2})}, 20, **few),
        nc.tune(loop, 20, {gain: (1, 3)}),
        nc.margin(rough, 20, "mismatch.level", (0, 0.2), trials=64, band=0.05),
        nc.worst_case(loop, 20, {"plant.I": (0.4, 0.6)}),
        nc.sensitivity(rough, 20, trials=16),
        nc.certify(loop, V="auto"),
        nc.simulate(loop, 20).lyapunov_function(),
        a.lyapunov_spectrum(cell, 2000),
        a.transverse_exponent(loop, 2000),
        a.master_stability(ring, [0.5, 1.0], 2000),
        a.equilibria(cell, "I", (0, 1)),
        cycle,
        cycle.phase_response(),
        a.cycles(cell, "I", (0.4, 0.6)),
        a.isi_diagram(bursting, over={"I": [1, 2.2]}, duration=3000),
        a.fast_slow(bursting, "z"),
        a.bursts([0, 5, 10, 200, 205, 210]),
        nc.simulate(ring, 50, times=[0, 50]),
    ]


def analyses_of_loops():
    """Return the results that hold a loop as it is after switch-on."""
    a, law = nc.analysis, laws.PID(0.05, 0)
    loop = nc.ClosedLoop(plants.FitzHughNagumo(I=0.5), 0, law, switch_on=5)
    return [
        a.limit_cycle(loop),
        a.equilibria(loop, "plant.I", (0, 1)),
        a.cycles(loop, "plant.I", (0.45, 0.55)),
    ]
