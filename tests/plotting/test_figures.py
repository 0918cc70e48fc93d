"""What every figure promises."""

import matplotlib.pyplot as plt
import networkx as nx
import numpy as np
import pytest
from systems import PUEBLA, ROUGH

import neurocontrol as nc
from neurocontrol.plants import HindmarshRose

LOOP = PUEBLA.replace(switch_on=10)
RING = nc.Network(HindmarshRose(), nc.GapJunction(nx.cycle_graph(3), 0.5), initial=np.eye(3))
RESULTS = {
    "plant": lambda: nc.simulate(HindmarshRose(), 30),
    "loop": lambda: nc.simulate(LOOP, 30),
    "network": lambda: nc.simulate(RING, 30),
    "study": lambda: nc.monte_carlo(ROUGH, 30, trials=8),
    "sweep": lambda: nc.sweep(LOOP, 30, over={"controller.tau_c": [0.5, 1, 2]}),
}


@pytest.mark.parametrize("make", RESULTS.values(), ids=RESULTS)
def test_a_figure_has_labelled_axes_and_can_go_into_the_users(make):
    result = make()
    panels = result.plot().axes
    assert panels[0].get_ylabel()
    assert any(ax.get_xlabel() for ax in panels)
    figure, ax = plt.subplots()
    assert result.plot(ax=ax) is figure
    assert ax.has_data()


def test_the_figure_of_a_run_shows_its_output():
    run = nc.simulate(HindmarshRose(), 30)
    assert np.array_equal(run.plot().axes[0].lines[0].get_ydata(), run["x"])


def test_the_wrong_number_of_axes_is_refused():
    with pytest.raises(ValueError, match="ax holds 7 axes"):
        nc.simulate(LOOP, 30).plot(ax=plt.subplots(7)[1])
