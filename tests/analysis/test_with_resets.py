"""Portraits, groups and rates of runs that reset or slide."""

import numpy as np
import pytest
from pytest import approx

import neurocontrol as nc
from neurocontrol.analysis import bursts, clusters, phase_portrait, sync_portrait
from neurocontrol.controllers import Diffusive, LyapunovFeedback, SlidingMode
from neurocontrol.plants import Izhikevich, LeakyIntegrateAndFire

FIRING = LeakyIntegrateAndFire(I=30)


def uncoupled(*starts):
    return nc.Network(FIRING, nc.GapJunction(1 - np.eye(len(starts)), 0), initial=np.c_[[*starts]])


@pytest.mark.slow
def test_no_line_crosses_a_reset():
    run = nc.simulate(Izhikevich(), 200)
    v = phase_portrait(run).axes[0].lines[0].get_xdata()
    assert np.isnan(v).sum() == len(run.spikes) > 2
    assert np.nanmin(np.diff(v)) > -10
    for plant in (FIRING.replace(I=35), uncoupled(-60, -55)):
        run = nc.simulate(nc.ClosedLoop(plant, FIRING, Diffusive(0), switch_on=15), 50)
        for line in sync_portrait(run).axes[0].lines:
            assert np.nanmin(np.diff(line.get_xydata(), axis=0)) > 0


def test_bursts_of_a_chattering_cell():
    found = bursts(nc.simulate(Izhikevich(c=-50, d=2), 1000).spikes)
    assert set(found.sizes[1:-1]) == {5}


def test_a_group_must_reset_together():
    times = np.linspace(0, 50, 101)
    assert clusters(nc.simulate(uncoupled(-65, -65, -55), 50, times=times)).groups == [[0, 1], [2]]
    with pytest.raises(ValueError, match="clusters cannot take the event 'spike'"):
        clusters(nc.simulate(uncoupled(-65, -64.999, -55), 50, times=times))


@pytest.mark.slow
def test_decay_rates():
    def rate(plant, reference, law):
        return nc.simulate(nc.ClosedLoop(plant, reference, law), 50).decay_rate()

    quiet = LeakyIntegrateAndFire(initial=[-55])
    assert rate(quiet, -65, Diffusive(1)) == approx(0.2, rel=1e-4)
    with pytest.raises(ValueError, match="reaches 0.*settling_time"):
        rate(quiet, -65, SlidingMode(5, 0))
    with pytest.raises(ValueError, match="cannot take the event 'plant.spike'"):
        rate(FIRING.replace(initial=[-60]), FIRING, Diffusive(1))


def test_events_are_part_of_the_model():
    class Subtracting(LeakyIntegrateAndFire):
        def events(self, t, x):
            return {"spike": nc.when(x[0] >= self.V_threshold, {"V": x[0] - 10})}

    assert FIRING.same_model(LeakyIntegrateAndFire(V_reset=-70, refractory=1, I=nc.Step(1)))
    assert not FIRING.same_model(Subtracting())
    loop = nc.ClosedLoop(FIRING, FIRING, Diffusive(1))
    assert loop.replace(plant=Subtracting()).model == Subtracting()
    with pytest.raises(ValueError, match="same model"):
        nc.ClosedLoop(FIRING, Subtracting(), LyapunovFeedback(1))
