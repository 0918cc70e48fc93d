"""Values that were pickled by release 0.1.0, into stored/pickles_0.1.0.pkl."""

import networkx as nx

import neurocontrol as nc
from neurocontrol import controllers as laws
from neurocontrol import plants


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
