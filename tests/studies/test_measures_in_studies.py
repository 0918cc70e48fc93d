"""``measure=`` in every study, in checkpoints and in files."""

import multiprocessing
import pickle
import weakref
from concurrent.futures import ProcessPoolExecutor

import numpy as np
import pytest
import xarray as xr
from pytest import approx
from scipy import stats

import neurocontrol as nc
from neurocontrol.controllers import Diffusive
from neurocontrol.measures import Final, FirstSpike, Max, Mean, SpikeCount
from neurocontrol.plants import LeakyIntegrateAndFire
from neurocontrol.testing import assert_robust


class Growth(nc.Plant):
    """Under Diffusive(k) about 0, x = −exp((a − k)·t)."""

    states = {"x": -1.0}
    units = {"t": "s", "x": "V"}
    a: float = -1.0

    def dynamics(self, t, state, u):
        return (self.a * state[0] + u,)


LOOP = nc.ClosedLoop(Growth(), 0, Diffusive(0), mismatch=nc.Mismatch(0.2))
FIXED = LOOP.replace(mismatch=None)
END = {"end": Final("e")}
CELL, SPIKES = LeakyIntegrateAndFire(), {"count": SpikeCount(), "first": FirstSpike()}


def test_a_function_sees_the_run_that_a_replay_gives_and_keeps_none():
    alive, most = weakref.WeakSet(), []

    def summary(run):
        return run["e"].sum() + run.metrics.ise + run.drawn["plant.a"] + run.trial

    def watched(run):
        alive.add(run)
        most.append(len(alive))
        return run.system.controller.strength

    measure = END | {"own": summary, "gain": watched}
    study = nc.sweep(LOOP, 1, {"controller.strength": [0, 2]}, trials=3, measure=measure)
    assert study["end"] == approx(-np.exp(study["plant.a"] - study["controller.strength"]))
    assert study["gain"].tolist() == [[0] * 3, [2] * 3]
    assert study["own"][1, 2] == summary(study.replay((1, 2)))
    assert most == [1] * 6
    assert np.array_equal(pickle.loads(pickle.dumps(study))["own"], study["own"])


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["processes", "dask"])
def test_functions_need_not_travel(kind):
    measure = END | {"own": lambda run: run["e"].mean(), "spikes": SpikeCount()}
    if kind == "dask":
        executor = pytest.importorskip("distributed").Client(
            processes=False, n_workers=1, dashboard_address=None
        )
    else:
        executor = ProcessPoolExecutor(1, multiprocessing.get_context("spawn"))
    with executor:
        there = nc.monte_carlo(LOOP, 1, trials=3, measure=measure, executor=executor)
    here = nc.monte_carlo(LOOP, 1, trials=3, measure=measure)
    assert all(np.array_equal(there[name], here[name]) for name in here)


def test_a_functions_faults_name_it_and_the_trial():
    with pytest.raises(ZeroDivisionError) as caught:
        nc.monte_carlo(LOOP, 1, trials=3, measure={"bad": lambda run: 1 / (run.trial - 2)})
    assert caught.value.__notes__ == ["Raised by the measure 'bad' in trial 2."]
    for function in (lambda run: run["e"], lambda run: None, lambda run: "1"):
        with pytest.raises(TypeError, match="'bad' must return one real number"):
            nc.monte_carlo(LOOP, 1, trials=1, measure={"bad": function})


@pytest.mark.parametrize(
    ("measure", "message"),
    [
        ({"m": Max("x")}, "no signal 'x'. Did you mean 'plant.x'"),
        ({"ise": Max("e")}, "named like a metric: give it another name"),
        ({"plant.a": Max("e")}, "named like a path"),
        ({"diverged": Max("e")}, "another name"),
        ({"m": Max("e", start=1)}, "start earlier"),
        ({"m": SpikeCount}, "Call the class"),
        ({"m": "e"}, "function of a Run"),
        ({1: Max("e")}, "must be some text"),
        (Max("e"), "must be a dict"),
    ],
)
def test_bad_measures_are_refused_before_the_run(measure, message, tmp_path):
    with pytest.raises((TypeError, ValueError), match=message) as caught:
        nc.monte_carlo(LOOP, 1, trials=10**7, measure=measure, checkpoint=tmp_path / "c.nc")
    assert "@" not in str(caught.value)
    assert not list(tmp_path.iterdir())


def test_bad_fields_are_refused():
    with pytest.raises(ValueError, match=r"Mean\.start must be at least 0"):
        Mean("e", start=-1)
    with pytest.raises(TypeError, match="name of a signal"):
        Final(0)


def test_a_diverged_trial_is_nan_ranks_worst_and_is_counted():
    loop = LOOP.replace(mismatch=nc.Mismatch({"plant.a": stats.uniform(0, 300)}))
    study = nc.monte_carlo(loop, 1, trials=20, measure=END | {"own": lambda run: -1.0})
    lost = study["diverged"]
    assert 0 < lost.sum() < 10
    for name in ("end", "own"):
        assert np.array_equal(np.isnan(study[name]), lost)
        assert lost[study.worst(name)]
        assert study.quantile(name, 0.5) == np.sort(study[name])[9]
        assert np.isnan(study.quantile(name, 1))
    assert f"{lost.sum()} diverged" in str(study)
    ax = study.plot("end").axes[0]
    assert (ax.get_xscale(), ax.get_title()) == ("linear", f"{lost.sum()} more are NaN")
    assert ax.get_xlabel() == "end (V)"
    with pytest.raises(AssertionError, match=f"{20 - lost.sum()} of 20 trials passed"):
        assert_robust(study, passes=lambda s: ~(s["end"] > 0))


def test_a_plant_alone(tmp_path):
    study = nc.sweep(CELL, 50, {"I": [10, 30]}, measure=SPIKES)
    assert study["count"].tolist() == [[0], [7]]
    assert (study.worst(), study.worst("first")) == ((1, 0), (0, 0))
    assert "median count" in str(study)
    assert len(study.plot().axes) == 1
    assert list(study.to_pandas()) == ["diverged", "count", "first", "gave_up"]
    with pytest.raises(AttributeError, match="no success rate"):
        _ = study.success_rate
    with pytest.raises(TypeError, match="measure="):
        nc.monte_carlo(CELL, 50, trials=1)
    study.save(tmp_path / "s.nc")
    loaded = nc.load(tmp_path / "s.nc")
    assert str(loaded) == str(study)
    assert loaded.to_xarray()["first"].units == "ms"
    assert len(loaded.replay((1, 0)).spikes) == 7
    loaded["count"][1, 0] = 6
    with pytest.warns(UserWarning, match="replay has count = 7"):
        loaded.replay((1, 0))
    assert nc.sweep(CELL, 50, {"I": [10, 30], "tau": [5, 10]}, measure=SPIKES).plot("first").axes
    single = nc.monte_carlo(CELL.replace(I=30), 50, trials=5, measure=SPIKES)
    assert "first is FirstSpike(start=0.0)" in str(single)
    assert single.plot().axes[0].get_xlabel() == "count"
    assert_robust(single, 0.5, passes=lambda s: s["count"] == 7)


def test_compare_and_sensitivity():
    loops = {"free": LOOP, "held": LOOP.replace(controller=Diffusive(5))}
    both = nc.compare(loops, 1, trials=8, measure=END)
    assert both["held"]["end"] == approx(both["free"]["end"] * np.exp(-5))
    assert "median end" in str(both)
    assert both.plot("end").axes[0].get_xscale() == "linear"
    found = nc.sensitivity(LOOP, 1, "end", trials=64, measure=END)
    assert found.total_order["plant.a"] == approx(1, abs=0.1)


def test_margin_by_a_test_of_ones_own():
    arguments = FIXED, 1, "plant.a", (-1, 3)
    found = nc.margin(*arguments, measure=END, passes=lambda s: s["end"] > -2)
    assert found.value == approx(np.log(2), abs=1e-3)
    assert "given test" in str(found)
    with pytest.raises(TypeError, match="True or False for each"):
        nc.margin(*arguments, measure=END, passes=lambda s: s["end"])


def test_searches_take_negative_measures():
    worst = nc.worst_case(FIXED, 1, {"plant.a": (-5, 1)}, "end", measure=END)
    assert (worst.values["plant.a"], worst.cost) == approx((-5, -np.exp(-5)))
    assert "has end = -0.00673" in str(worst)
    assert worst.plot().axes[0].get_yscale() == "linear"
    assert nc.worst_case(FIXED, 1, {"plant.a": (0, 300)}, "end", measure=END).run.diverged
    best = nc.tune(FIXED, 1, {"controller.strength": (1, 3)}, "end", measure=END)
    assert (best.cost, best.study["end"][0]) == approx([-np.exp(-2)] * 2)
    with pytest.raises(TypeError, match="by its name"):
        nc.tune(FIXED, 1, {"controller.strength": (1, 3)}, Final("e"))


def test_a_checkpoint_never_mixes_measures(tmp_path):
    path, weights = tmp_path / "c.nc", [1.0]
    measure = END | {"own": lambda run: weights[0] * run["e"][-1]}
    nc.monte_carlo(LOOP, 1, trials=3, measure=measure, checkpoint=path)
    study = nc.monte_carlo(LOOP, 1, trials=5, measure=measure, checkpoint=path)
    assert study["own"] == approx(-np.exp(study["plant.a"]))
    assert np.array_equal(nc.load(path)["end"], study["end"])
    before = path.read_bytes()
    weights[0] = 2.0
    for other, message in [
        (None, r"'end' is Final\(signal='e'\) in the file and missing here"),
        (measure | {"end": Final("u")}, r"Final\(signal='u'\) here"),
        (measure | {"more": Max("e")}, "'more' is missing in the file"),
        (measure | {"own": lambda run: 0.0}, "'own' has changed"),
        (measure, "'own' now gives other values"),
    ]:
        with pytest.raises(ValueError, match=message):
            nc.monte_carlo(LOOP, 1, trials=8, measure=other, checkpoint=path)
    assert path.read_bytes() == before
    edited = xr.load_dataset(path)
    edited.attrs["measures"] = edited.attrs["measures"].replace("Final", "Max")
    edited.to_netcdf(path, engine="h5netcdf")
    with pytest.raises(ValueError, match="edited"):
        nc.load(path)
