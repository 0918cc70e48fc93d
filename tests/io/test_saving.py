"""Result files."""

import json
import pickle

import control
import numpy as np
import pytest
import xarray as xr
from scipy import stats
from systems import PUEBLA_HH, ROUGH, Leak, Quadratic, plant_of, proportional, same

import neurocontrol as nc
from neurocontrol import controllers
from neurocontrol.execution.store.description import build, catalogue, describe
from neurocontrol.plants import FitzHughNagumo, HodgkinHuxley

SYSTEMS = [
    HodgkinHuxley.absolute(I=2 + nc.Pulse(20, 5, 1) + nc.Trace([0, 9], [0, 1])),
    ROUGH.replace({"plant.b": 3.1}, sample_period=0.1, delay=0.2, disturbance=nc.Sine(1, 3)),
    nc.ClosedLoop(FitzHughNagumo(), 1, controllers.Linear(control.tf([1, 0], [1, -0.5], 0.1))),
    nc.ClosedLoop(FitzHughNagumo(), 1, controllers.Linear(control.tf(2, 1))),
    nc.ClosedLoop(
        FitzHughNagumo(),
        0,
        controllers.StateFeedback([1, 0], [0, 0]),
        mismatch=nc.Mismatch({"reference": stats.truncnorm(a=-1, b=1, scale=2), "plant.a": 0.6}),
    ),
]


@pytest.fixture
def path(tmp_path):
    return tmp_path / "result.nc"


@pytest.mark.parametrize("system", SYSTEMS, ids=range(len(SYSTEMS)))
@pytest.mark.slow
def test_a_run_comes_back_whole(system, path):
    data = json.loads(json.dumps(describe(system), allow_nan=False))
    assert describe(build(data, catalogue())) == data
    run = nc.simulate(system, 20, seed=2**62 + 1, trial=3)
    run.save(path)
    loaded = nc.load(path)
    assert same(run, loaded)
    assert (loaded.drawn, loaded._metrics, loaded.units) == (run.drawn, run._metrics, run.units)
    again = nc.simulate(
        loaded.system, 20, solver=loaded.solver, seed=loaded.seed, trial=loaded.trial
    )
    assert same(run, again)


def test_a_sweep_comes_back_and_replays(path):
    loop = PUEBLA_HH.replace(mismatch=nc.Mismatch(0.05, only=["g_K"]))
    study = nc.sweep(loop, 50, over={"plant.g_K": [30, 36], "controller.tau_c": [0.2]}, trials=3)
    study.save(path)
    loaded = nc.load(path)
    assert same(study, loaded)
    assert (loaded.system, str(loaded)) == (loop, str(study))
    assert loaded.replay((1, 0, 2)).metrics.ise == study["ise"][1, 0, 2]
    plain = xr.load_dataset(path)
    assert plain["steady_rms"].attrs["units"] == "mV"
    assert "d plant.V/dt = " in plain.attrs["equations"]
    assert (plain.attrs["seed"], plain.attrs["neurocontrol_format"]) == (0, 2)
    assert plain.attrs["library_version"] == nc.__version__


@pytest.mark.parametrize("law", [stats.norm(1, 0.1), stats.Normal(mu=1, sigma=0.1)])
def test_a_users_own_blocks_need_the_system_only_to_replay(law, path):
    loop = proportional(1, Leak(I=nc.Step(1, 1)), mismatch=nc.Mismatch({"plant.g": law}))
    study = nc.monte_carlo(loop, 5, trials=5)
    study.save(path)
    nc.load(path).save(path)
    loaded = nc.load(path)
    assert same(study, loaded)
    loaded.plot()
    with pytest.raises(ValueError, match="system="):
        loaded.replay(0)
    assert nc.load(path, system=loop).replay(4).metrics.ise == study["ise"][4]
    with pytest.raises(ValueError, match="controller.strength is 1.0 in the file and 2.0 here"):
        nc.load(path, system=loop.replace({"controller.strength": 2}))


def test_odd_names_other_equations_and_a_diverged_run(path):
    def plant(rate):
        return plant_of(lambda t, x, y, u: (-rate * x, x), **{"a/b\n": 1, "Ca²⁺": 0})

    run = nc.simulate(plant(1), 1)
    run.save(path)
    assert same(nc.load(path), run)
    assert len(nc.load(path).plot().axes) == 2
    with pytest.raises(ValueError, match="equations differ"):
        nc.load(path, system=plant(2))
    with pytest.raises(nc.DivergenceError) as caught:
        nc.simulate(proportional(0, Quadratic()), 2)
    caught.value.run.save(path)
    assert nc.load(path).diverged
    assert nc.load(path).metrics.ise == np.inf
    assert "Quadratic" in str(nc.load(path))


def test_results_keep_the_equations_they_ran_with(path):
    settings = {"rate": 1}
    loop = proportional(0, plant_of(lambda t, x, u: (-settings["rate"] * x,), x=1))
    study, run = nc.monte_carlo(loop, 1, trials=1), nc.simulate(loop, 1)
    study.save(path)
    loaded, text = nc.load(path, system=loop), xr.load_dataset(path).attrs["equations"]
    settings["rate"] = 2
    assert study.replay(0)["e"][-1] == pytest.approx(np.exp(-1))
    assert study.envelope([1]).worst == pytest.approx([np.exp(-1)])
    assert study.to_xarray().attrs["equations"] == run.to_xarray().attrs["equations"] == text
    with pytest.warns(UserWarning, match="have changed"):
        loaded.replay(0)
    with pytest.warns(UserWarning, match="have changed"):
        loaded.envelope([1])


@pytest.mark.parametrize("over", [{"noise.process": [0, 0.1]}, {"saturation.high": [1, np.inf]}])
def test_a_sweep_replays_at_every_point_from_a_pickle_and_a_file(over, path):
    study = nc.sweep(ROUGH, 12, over)
    study.save(path)
    for copy in (pickle.loads(pickle.dumps(study)), nc.load(path, system=ROUGH)):
        assert [copy.replay((i, 0)).metrics.ise for i in (0, 1)] == study["ise"][:, 0].tolist()


def test_damaged_foreign_and_newer_files(path):
    run = nc.simulate(FitzHughNagumo(), 20)
    run.save(path)
    whole, dataset = path.read_bytes(), xr.load_dataset(path)
    value = run["v"][500].tobytes()
    for content in (b"", b"t,v\n", whole[: len(whole) // 2], whole.replace(value, bytes(8))):
        path.write_bytes(content)
        with pytest.raises(ValueError, match="result.nc is damaged"):
            nc.load(path)
    for changed, message in [
        (dataset.assign_attrs(neurocontrol_format=3), "newer neurocontrol"),
        (dataset.assign_attrs(seed=5), "edited"),
        (dataset.assign_attrs(library_version="0.0.1"), "edited"),
        (dataset.drop_attrs(), "not a neurocontrol result"),
    ]:
        changed.to_netcdf(path, engine="h5netcdf")
        with pytest.raises(ValueError, match=message):
            nc.load(path)


def test_a_failed_write_loses_nothing(path, monkeypatch):
    path.write_text("old")

    def fail(self, draft, **options):
        draft.write_text("half")
        raise OSError("disk full")

    monkeypatch.setattr(xr.Dataset, "to_netcdf", fail)
    with pytest.raises(OSError, match="disk full"):
        nc.simulate(Leak(), 1).save(path)
    assert [(p.name, p.read_text()) for p in path.parent.iterdir()] == [("result.nc", "old")]
