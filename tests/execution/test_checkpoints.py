"""Unfinished checkpoints, of this release and of earlier ones: opening them, and resuming."""

import os
import shutil
import subprocess
import sys

import numpy as np
import pytest
import xarray as xr
from pytest import approx
from scipy import stats
from systems import ROOT, Leak, Quadratic, proportional, same

import neurocontrol as nc
from neurocontrol.command.report import report
from neurocontrol.controllers import MEC
from neurocontrol.execution.store import atomic
from neurocontrol.execution.store.equation_text import say_the_same
from neurocontrol.plants import FitzHughNagumo

LOOP = nc.ClosedLoop(FitzHughNagumo(), 0.5, MEC(1, 0.5), mismatch=nc.Mismatch(0.05))
OWN = nc.ClosedLoop(Leak(I=1), 0.5, MEC(1, 0.5), mismatch=nc.Mismatch(0.1))
UNSTABLE = proportional(0, Quadratic(), mismatch=nc.Mismatch({"plant.a": stats.uniform(-1, 2)}))
# The calls with which release 0.1.0 wrote the stored files, before it was interrupted.
CALLS = {
    "mec": {"system": LOOP, "duration": 20, "trials": 80, "seed": 3},
    "white": {"system": LOOP.replace(noise=nc.Noise(process=0.01)), "duration": 20, "trials": 80},
    "sweep": {
        "system": LOOP,
        "duration": 20,
        "trials": 20,
        "over": {"controller.tau_c": [0.5, 1, 2, 4]},
    },
    "own": {"system": OWN, "duration": 5, "trials": 80},
    "failed": {"system": UNSTABLE, "duration": 2, "trials": 80},
}


def call(name, **changes):
    return (nc.sweep if name == "sweep" else nc.monte_carlo)(**CALLS[name] | changes)


@pytest.fixture
def stored(tmp_path):
    folder = ROOT / "tests" / "stored"
    return lambda name: shutil.copy(folder / f"format1_unfinished_{name}.nc", tmp_path / "old.nc")


@pytest.mark.parametrize("name", CALLS)
def test_the_same_call_resumes_an_earlier_releases_checkpoint(name, stored):
    path = stored(name)
    before, solver = xr.load_dataset(path), nc.load(path, partial=True).solver
    with pytest.warns(UserWarning, match=f"neurocontrol 0.1.0, and this is {nc.__version__}"):
        study = call(name, checkpoint=path)
    done, fresh = before["done"].to_numpy(), call(name, solver=solver, band=0.01)
    assert (study.solver, study.band) == (solver, 0.01)
    for column in set(study) - {"gave_up"}:
        assert np.array_equal(study[column][done], before[column].to_numpy()[done])
        assert np.array_equal(study[column][~done], fresh[column][~done])
    assert ("gave_up" in study) == (name != "failed")
    assert same(nc.load(path), study)
    assert f"0.1.0 and {nc.__version__}" in str(nc.load(path))
    assert xr.load_dataset(path).attrs["earlier_versions"] == "0.1.0"
    with pytest.warns(UserWarning, match="neurocontrol 0.1.0"):
        longer = call(name, checkpoint=path, trials=100)
    assert np.array_equal(longer["ise"][..., : study.trials], study["ise"])


def test_fewer_trials_lose_none_of_the_stored_ones(stored):
    path = stored("mec")
    before = nc.load(path, partial=True)
    with pytest.warns(UserWarning, match="0.1.0"):
        assert call("mec", checkpoint=path, trials=20).trials == 20
    after = nc.load(path, partial=True).to_pandas()["ise"]
    assert list(after.index) == [*range(20), *range(32, 48)]
    assert after[before.trial_numbers].tolist() == before["ise"].tolist()


def leak(dynamics):
    """Return the stored loop, with a plant of the same name and fields but other equations."""
    return nc.ClosedLoop(
        type("Leak", (Leak,), {"dynamics": dynamics})(I=1),
        0.5,
        OWN.controller,
        mismatch=OWN.mismatch,
    )


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"system": leak(lambda p, t, x, u: (p.I + u - 1.001 * p.g * x[0],))}, "equations"),
        ({"system": OWN.replace({"controller.tau_c": 2})}, "tau_c"),
        ({"solver": nc.RK4(0.1)}, "solver"),
        ({"band": 0.5}, "band"),
    ],
)
def test_an_upgrade_excuses_no_change_of_the_users(changes, message, stored):
    path = stored("own")
    before = path.read_bytes()
    with pytest.raises(ValueError, match=f"another study: .*{message}"):
        call("own", checkpoint=path, **changes)
    assert path.read_bytes() == before


def test_equations_in_another_form_are_checked_by_running_stored_trials_again(stored):
    loop = leak(lambda p, t, x, u: (p.I + u - p.g * np.maximum(x[0], -100),))
    with pytest.warns(UserWarning, match="32 finished trials are kept"):
        assert call("own", system=loop, checkpoint=stored("own")).trials == 80


@pytest.mark.parametrize(
    ("text", "agrees"),
    [
        ("d x/dt = Where((t < 2), -(x - p.a)*exp(x)/2, 1e-12*@s)", True),
        ("d x/dt = Where((t < 2), 0.5*exp(x)*(p.a - x)/p.new, 1e-12*@s)", True),
        ("d x/dt = Where((t < 2), 0.5*exp(x)*(x - p.a), 1e-12*@s)", False),
        ("d x/dt = Where((t <= 2), 0.5*exp(x)*(p.a - x), 1e-12*@s)", False),
        ("d x/dt = Where((t < 2), 0.5*exp(x)*(p.a - x), 2e-12*@s)", False),
        ("d x/dt = Where((t < 2), 0.5*exp(x)*(1 - x), 1e-12*@s)", False),
        ("d x/dt = [", False),
    ],
)
def test_wording_is_told_from_meaning(text, agrees):
    before = "d x/dt = Where((t < 2), 0.5*exp(x)*(p.a - x), 1e-12*@s)"
    assert say_the_same(before, text, {"p.a": 1.0, "p.new": 1.0}) == agrees


def test_a_partial_study_holds_the_finished_trials_alone(stored, tmp_path):
    path = stored("mec")
    with pytest.raises(ValueError, match="32 of 80 trials done.*partial=True"):
        nc.load(path)
    study, numbers = nc.load(path, partial=True), [*range(16), *range(32, 48)]
    whole = call("mec", solver=study.solver, band=study.band)
    assert study.trial_numbers.tolist() == list(study.to_pandas().index) == numbers
    assert study["ise"] == approx(whole["ise"][numbers], rel=1e-6)
    assert study.success_rate == whole["converged"][numbers].mean()
    assert (study.replay(20).trial, study.replay(20).drawn) == (36, whole.replay(36).drawn)
    errors = [abs(whole.replay(number, times=[3])["e"][0]) for number in numbers]
    assert study.envelope([3], [0, 1]).values[:, 0] == approx([min(errors), max(errors)], rel=0.006)
    study.save(tmp_path / "part.nc")
    assert nc.load(tmp_path / "part.nc").replay(20).trial == 36
    with pytest.warns(UserWarning, match="0.1.0"):
        assert call("mec", checkpoint=tmp_path / "part.nc")["ise"] == approx(whole["ise"], rel=1e-6)


def test_a_partial_sweep_masks_the_other_trials(stored, tmp_path):
    path = stored("sweep")
    study, done = nc.load(path, partial=True), xr.load_dataset(path)["done"].to_numpy()
    whole = call("sweep", solver=study.solver, band=study.band)
    assert np.array_equal(study["ise"].mask, ~done)
    for point, finished in enumerate(done):
        ise, converged = (whole[name][point, finished] for name in ("ise", "converged"))
        assert study.success_rate[point] == converged.mean()
        interval = stats.binomtest(int(converged.sum()), len(converged)).proportion_ci()
        assert np.array(study.success_interval())[:, point] == approx(interval)
        expected = np.quantile(ise, [0, 0.5, 1], method="inverted_cdf")
        assert study.quantile("ise", [0, 0.5, 1])[:, point] == approx(expected, rel=1e-6)
    assert study.replay(study.worst()).metrics.ise == approx(whole["ise"][done].max(), rel=1e-6)
    with pytest.raises(IndexError, match="had not been run"):
        study.replay((3, 19))
    assert len(study.to_pandas()) == 48
    assert "48 of 80 trials are done" in str(study)
    study.plot().canvas.draw()
    study.save(tmp_path / "part.nc")
    assert str(nc.load(tmp_path / "part.nc", partial=True)) == str(study)


def test_an_old_file_claims_no_cause(stored):
    study = nc.load(stored("failed"), partial=True)
    for text in (str(study), report(study, "old", "old.nc")):
        assert f"{np.sum(study['plant.a'] > 0.5)} did not finish" in text
        assert "diverged" not in text
    with pytest.raises(KeyError, match="did not record why"):
        study["gave_up"]


@pytest.fixture
def hold(tmp_path, monkeypatch):
    """Return a function that has the checkpoint refuse some replacements, as Windows does."""
    path, replace = tmp_path / "busy.nc", os.replace
    call("own", trials=4, checkpoint=path)

    def held_for(attempts):
        refusals = iter(range(attempts))

        def replace_unless_held(source, target):
            if target == path and next(refusals, None) is not None:
                raise PermissionError(13, "Access is denied")
            replace(source, target)

        monkeypatch.setattr(os, "replace", replace_unless_held)
        return path

    monkeypatch.setattr(atomic, "_PAUSE", 0)
    return held_for


def test_a_write_waits_for_a_reader(hold):
    path = hold(30)
    assert same(call("own", checkpoint=path), nc.load(path))


def test_a_file_that_stays_busy_costs_no_result(hold):
    path = hold(10**9)
    with pytest.warns(UserWarning, match="close any program.*lacks the latest trials"):
        study = call("own", checkpoint=path)
    assert same(study, call("own"))
    with pytest.raises(PermissionError, match="close any program"):
        study.save(path)
    assert nc.load(path).trials == 4
    assert list(path.parent.glob("*.part")) == []


def test_a_locked_file_is_not_called_damaged(stored):
    path = stored("own")
    code = f"import h5py; file = h5py.File({str(path)!r}, 'r+'); print(flush=True); input()"
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with subprocess.Popen([sys.executable, "-c", code], **pipes) as writer:
        writer.stdout.readline()
        with pytest.raises(ValueError, match="is locked"):
            nc.load(path, partial=True)
        writer.communicate(b"\n")
