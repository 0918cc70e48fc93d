"""Files in format 2, as release 0.2.0 wrote them. Never write them again."""

import shutil

import networkx as nx
import numpy as np
import pytest
import xarray as xr
from pytest import approx
from systems import ROOT

import neurocontrol as nc
from neurocontrol import controllers as laws
from neurocontrol import measures, plants

pytestmark = pytest.mark.filterwarnings("ignore:.*(release|version):UserWarning")
FOLDER = ROOT / "tests" / "stored"
CELL, SCATTER = plants.FitzHughNagumo(), nc.Mismatch(0.05)
LOOP = nc.ClosedLoop(CELL, 0.5, laws.MEC(1, 0.5), mismatch=SCATTER)
EIGHT, TIMES = nc.Auto(order=8), np.arange(0, 21.0, 4)


class Pair(nc.Plant):
    states = {"x": 1.0, "y": -1.0}
    input_names = ("a", "b")
    leak: float = 1.0

    def dynamics(self, t, x, u):
        return u[0] - self.leak * x[0], u[1] - x[1]


class Both(nc.Controller):
    def output(self, t, z, measured):
        return -measured.e, measured.e


OWN = nc.ClosedLoop(Pair(), 0.5, Both(), saturation={"a": (-0.2, 0.2)})


def checkpointed(**options):
    return nc.monte_carlo(LOOP, 20, trials=40, solver=EIGHT, seed=3, **options)


SOURCES = {
    "events": lambda: nc.simulate(
        plants.Izhikevich(I=10 + nc.PulseTrain(2, period=10, width=1)), 100, times=5 * TIMES
    ),
    "sliding": lambda: nc.simulate(
        nc.ClosedLoop(CELL, 0.5, laws.SlidingMode(3, width=0)), 20, times=TIMES
    ),
    "delayed": lambda: nc.simulate(
        nc.ClosedLoop(CELL, CELL, laws.Diffusive(1), delay=0.3, reference_lag=2), 20, times=TIMES
    ),
    "population": lambda: nc.simulate(
        nc.ClosedLoop(
            nc.Network(CELL, nc.GapJunction(nc.graphs.all_to_all(3), 0.1)),
            0,
            laws.DelayedFeedback(0.1, delay=2),
            common=True,
        ),
        20,
        times=TIMES,
    ),
    "network_events": lambda: nc.simulate(
        nc.Network(plants.Izhikevich(I=10), nc.GapJunction(nx.path_graph("ab"), 0.1)),
        100,
        times=5 * TIMES,
    ),
    "measured": lambda: nc.sweep(
        plants.FitzHughNagumo(I=0.5 + nc.OrnsteinUhlenbeck(sigma=0.1, tau=3)),
        20,
        over={"a": [0.6, 0.7]},
        trials=3,
        solver=nc.RK4(0.01),
        measure={"top": measures.Max("v"), "spread": measures.Std("v", start=5)},
    ),
    "stiff": lambda: nc.monte_carlo(LOOP, 20, trials=2, solver=nc.Stiff()),
    "own": lambda: nc.simulate(OWN, 20, times=TIMES),
    "study": checkpointed,
}


@pytest.mark.parametrize("name", SOURCES)
def test_format_2_opens_whole_and_still_means_the_same(name):
    path = FOLDER / f"format2_{name}.nc"
    assert xr.load_dataset(path).attrs["neurocontrol_format"] == 2
    stored, fresh = nc.load(path, system=OWN if name == "own" else None), SOURCES[name]()
    assert (stored.system, stored.solver, stored.seed) == (fresh.system, fresh.solver, fresh.seed)
    assert list(stored) == list(fresh)
    for column in stored:
        assert stored[column] == approx(fresh[column], rel=1e-5, abs=1e-6)
    before, now = stored.to_xarray(), fresh.to_xarray()
    assert set(before.variables) == set(xr.load_dataset(path).variables) <= set(now.variables)
    for variable in (each for each in before.data_vars if before[each].dtype.kind == "f"):
        assert before[variable].values == approx(
            now[variable].values, rel=1e-4, abs=1e-6, nan_ok=True
        )
    assert str(nc.load(path))


def test_an_unfinished_checkpoint_in_format_2_resumes(tmp_path):
    path = shutil.copy(FOLDER / "format2_unfinished.nc", tmp_path)
    whole, part = checkpointed(), nc.load(path, partial=True)
    assert 0 < part.trials < whole.trials
    assert part["ise"] == approx(whole["ise"][part.trial_numbers], rel=1e-6)
    assert checkpointed(checkpoint=path)["ise"] == approx(whole["ise"], rel=1e-6)
