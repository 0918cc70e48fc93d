"""What every figure promises."""

import matplotlib.pyplot as plt
import networkx as nx
import numpy as np
import pytest
from ported import Mixed, active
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


@pytest.mark.parametrize("draw", [nc.analysis.phase_portrait, nc.analysis.sync_portrait])
def test_a_portrait_says_how_to_get_a_run(draw):
    for given in (HindmarshRose(), LOOP, np.zeros((2, 5))):
        with pytest.raises(TypeError, match=r"draws a Run.*nc\.simulate"):
            draw(given)
    with pytest.raises(TypeError, match=r"not Study.*replay"):
        draw(RESULTS["study"]())


def test_what_is_no_axes_is_refused():
    run = nc.simulate(LOOP, 30)
    for wrong in (plt.figure(), plt.subplots(), plt, 0):
        with pytest.raises(TypeError, match="ax must be Matplotlib axes"):
            run.plot(ax=wrong)


def test_a_loop_shows_the_scaled_reference_and_each_input_with_its_limits():
    run = nc.simulate(active(-1, saturation={"y": (-1, 2), "z": (-3, 100)}), 12)
    outputs, _, *inputs = run.plot().axes
    assert np.array_equal(outputs.lines[0].get_ydata(), -run["reference.x"])
    for ax, name, limits in zip(inputs, "xyz", ([], [2], [-3]), strict=True):
        assert np.array_equal(ax.lines[0].get_ydata(), run[f"u.{name}"])
        assert [line.get_ydata()[0] for line in ax.lines[1:]] == limits
    (line,) = nc.analysis.sync_portrait(run).axes[0].lines
    assert np.array_equal(line.get_xdata(), -run["reference.x"])


def test_an_output_that_is_a_signal_comes_first_and_is_no_axis_of_a_portrait():
    run = nc.simulate(Mixed(), 5)
    assert [ax.get_ylabel() for ax in run.plot().axes] == ["y", "p", "q"]
    (ax,) = nc.analysis.phase_portrait(run).axes
    assert (ax.name, ax.get_xlabel(), ax.get_ylabel()) == ("rectilinear", "p", "q")


@pytest.mark.slow
def test_a_network_shows_its_output_or_every_input():
    ring = nc.Network(Mixed(), nc.GapJunction(nx.cycle_graph(3), 0.5))
    assert nc.simulate(ring, 5, band=0.1).plot().axes[1].get_ylabel() == "y"
    loop = nc.ClosedLoop(ring, 0, nc.controllers.StateFeedback(np.eye(2), at=(0, 0)))
    assert [ax.get_ylabel() for ax in nc.simulate(loop, 5, band=0.1).plot().axes[2:]] == [
        "u.a",
        "u.b",
    ]
