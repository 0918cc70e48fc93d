"""What every kind of system tells the tools, against what a run of it gives."""

import networkx as nx
import pytest
from systems import Leak, proportional

import neurocontrol as nc
from neurocontrol.model.system import outline_of

CHAIN = nc.Network(Leak(I=1), nc.GapJunction(nx.path_graph(3), 0.5))
SYSTEMS = {
    "plant": Leak(I=1),
    "network": CHAIN,
    "loop": proportional(1, reference=Leak(I=2)),
    "noisy loop": proportional(1, noise=nc.Noise(measurement=0.1, period=0.1)),
    "mismatched loop": proportional(1, reference=1.0, mismatch=nc.Mismatch(0.1)),
    "loop around a network": proportional(1, CHAIN, 1.0, pinned=[0], disturbance=0.1),
}
each_system = pytest.mark.parametrize("system", SYSTEMS.values(), ids=SYSTEMS)


@each_system
def test_the_signals_and_their_sizes_are_those_of_a_run(system):
    run, outline = nc.simulate(system, 1, times=[1]), outline_of(system)
    assert outline.signal_sizes() == {name: run[name].size for name in run}
    assert outline.output in run
    assert outline.is_controlled == ("e" in run)


@each_system
def test_a_system_is_random_if_its_trials_differ(system):
    outline = outline_of(system)
    first, second = (nc.simulate(system, 1, times=[1], trial=i)[outline.output] for i in (0, 1))
    assert outline.is_random() == (first != second).any()


def test_what_is_no_system_is_refused():
    with pytest.raises(TypeError, match=r"Call the class: Leak\(\)"):
        outline_of(Leak)
