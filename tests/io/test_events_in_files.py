"""Events and the time slid, in result files and checkpoints."""

import numpy as np
import pytest
from pytest import approx

import neurocontrol as nc
from neurocontrol.controllers import Diffusive, SlidingMode
from neurocontrol.execution.store.netcdf import read, write
from neurocontrol.plants import LeakyIntegrateAndFire

NAMES = ["two words", "a/b", "Ca²⁺ κ", "é", "spikes", "t", "counts", " ", "x_index"]


class Named(nc.Plant):
    states = {"x": 0.0}

    def dynamics(self, t, x, u):
        return (1 + u,)

    def events(self, t, x):
        marks = {name: nc.when(x[0] >= i + 1) for i, name in enumerate(NAMES)}
        return marks | {"never": nc.when(x[0] < -1)}


PAIR = nc.Network(Named(), nc.GapJunction(1 - np.eye(2), 0), initial=[[0], [-0.5]])


@pytest.mark.parametrize(
    "system",
    [Named(), PAIR, nc.ClosedLoop(PAIR, Named(), Diffusive(0))],
    ids=["plant", "network", "pinned"],
)
@pytest.mark.slow
def test_any_name_and_an_empty_list_come_back(system, tmp_path):
    run = nc.simulate(system, 9.25)
    run.save(tmp_path / "run.nc")
    nc.load(tmp_path / "run.nc").save(tmp_path / "again.nc")
    loaded = nc.load(tmp_path / "again.nc", system)
    assert list(loaded.events) == list(run.events)
    np.testing.assert_equal(loaded.events, run.events)
    np.testing.assert_equal(loaded.spikes, run.spikes)
    assert np.hstack(next(v for k, v in loaded.events.items() if "a/b" in k))[0] == approx(2)


def test_a_checkpoint_may_lack_the_time_slid(tmp_path):
    loop, path = nc.ClosedLoop(LeakyIntegrateAndFire(), -60, SlidingMode(10, 0)), tmp_path / "c.nc"
    first = nc.monte_carlo(loop, 20, trials=2, checkpoint=path)
    write(read(path).drop_vars("sliding_time"), path)
    study = nc.monte_carlo(loop, 20, trials=4, checkpoint=path)
    assert "sliding_time" not in study
    assert study["ise"].tolist() == [first["ise"][0]] * 4
    assert "ise" in str(study)
    assert study.replay(3).metrics.sliding_time == first["sliding_time"][0]
