"""Draws, reproducibility, failed trials and the forms of a result."""

import multiprocessing
import os
import signal
import sys
import tracemalloc
from concurrent.futures import Future, ThreadPoolExecutor
from types import SimpleNamespace

import matplotlib.pyplot as plt
import numpy as np
import pytest
from pytest import approx
from scipy import stats
from systems import PUEBLA_HH, ROUGH, Leak, Quadratic, output_of, proportional, python, same

import neurocontrol as nc
from neurocontrol.plants import HodgkinHuxley


def small_study(*_):
    return nc.monte_carlo(ROUGH, 30, trials=100, seed=3)


@pytest.mark.parametrize(
    ("loop", "solver"),
    [
        (ROUGH, None),
        (ROUGH.replace(sample_period=0.1, delay=0.2), nc.RK4(0.03)),
        (ROUGH.replace({"noise.process": 0.1}), None),
        (ROUGH.replace(mismatch=nc.Mismatch({"switch_on": stats.uniform(0, 20)})), None),
    ],
)
def test_a_trial_depends_on_nothing_but_its_index(loop, solver):
    def study(trials, workers, seed=3):
        return nc.monte_carlo(loop, 30, trials=trials, seed=seed, solver=solver, workers=workers)

    first = study(100, 1)
    assert same(first, study(100, 2))
    assert same(first, study(1000, 3), 100)
    assert len(set(first["ise"]) | set(study(100, 1, seed=4)["ise"])) == 200
    for trial in (0, 37, 99):
        run = first.replay(trial)
        assert run.metrics == nc.simulate(loop, 30, solver=solver, seed=3, trial=trial).metrics
        values = vars(run.metrics) | run.drawn | {"diverged": False, "gave_up": False}
        assert all(values[name] == first[name][trial] for name in first)


@pytest.mark.filterwarnings("ignore:.*fork.*:DeprecationWarning")
@pytest.mark.skipif(sys.platform != "linux", reason="fork is safe only on Linux")
def test_threads_and_forks():
    expected = small_study()
    with ThreadPoolExecutor(2) as pool:
        assert all(same(expected, study) for study in pool.map(small_study, range(2)))
    with multiprocessing.get_context("fork").Pool(2) as pool:
        assert all(same(expected, study) for study in pool.map(small_study, range(2)))


@pytest.mark.parametrize("solver", [None, nc.RK4(0.0001)])
def test_bad_trials_are_flagged_and_leave_the_others_right(solver):
    loop = proportional(0, Quadratic(), mismatch=nc.Mismatch({"plant.a": stats.uniform(-1, 2)}))
    study = nc.monte_carlo(loop, 2, trials=200, solver=solver, band=1e6)
    a, bad = study["plant.a"], study["diverged"]
    assert np.array_equal(bad, a > 0.5)
    assert study["ise"][~bad] == approx(2 / (1 - 2 * a[~bad]), rel=1e-4)
    assert np.all(study["effort"][bad] == np.inf)
    assert study.success_rate == np.mean(~bad)
    assert bad[study.worst("effort")]
    assert f"{bad.sum()} diverged" in str(study)
    assert "nan" not in str(study)
    study.plot().canvas.draw()
    with pytest.raises(nc.DivergenceError):
        study.replay(study.worst("ise"))


def test_mismatch_draws_independent_normal_factors():
    loop = proportional(0, Leak(g=2, I=-3), mismatch=nc.Mismatch(0.05))
    study = nc.monte_carlo(loop, 1, trials=4000)
    g, current = study["plant.g"], study["plant.I"]
    assert stats.kstest(g, stats.norm(2, 0.1).cdf).pvalue > 0.01
    assert stats.kstest(current, stats.norm(-3, 0.15).cdf).pvalue > 0.01
    assert abs(np.corrcoef(g, current)[0, 1]) < 0.05
    assert study["peak_error"] == approx(current / g * np.expm1(-g), rel=1e-7)
    narrowed = nc.monte_carlo(loop.replace(mismatch=nc.Mismatch(0.05, only=["g"])), 1, trials=4000)
    assert "plant.I" not in narrowed
    assert np.array_equal(narrowed["plant.g"], g)


def test_a_draw_out_of_range_is_redrawn():
    loop = proportional(0, HodgkinHuxley(), mismatch=nc.Mismatch(1.0, only=["g_L"]))
    drawn = nc.monte_carlo(loop, 0.01, trials=4000)["plant.g_L"]
    assert stats.kstest(drawn, stats.truncnorm(-1, np.inf, 0.3, 0.3).cdf).pvalue > 0.01
    hopeless = loop.replace(mismatch=nc.Mismatch({"plant.g_L": stats.uniform(-2, 1)}))
    with pytest.raises(ValueError, match="plant.g_L.*at least 0"):
        nc.simulate(hopeless, 1)


def test_mismatch_scales_a_signal_as_a_whole():
    plant = Leak(g=0, I=1 + nc.Pulse(2, 1, 1) + nc.Trace([0], [3]))
    study = nc.monte_carlo(proportional(0, plant, mismatch=nc.Mismatch(0.1)), 3, trials=20)
    assert study["peak_error"] == approx(14 * study["plant.I.offset"])
    assert study["plant.I.offset"].std() > 0.05


class AtOnce:
    """An executor that leaves nothing to the scheduling of threads."""

    def submit(self, function, *arguments):
        task = Future()
        task.set_result(function(*arguments))
        return task


def test_memory_grows_only_with_the_results(monkeypatch):
    # The size of a chunk, and whether a fused step is compiled, would otherwise follow the clock.
    monkeypatch.setattr("neurocontrol.execution.pool._CHUNK_SECONDS", 1e9)
    monkeypatch.setattr("neurocontrol.kernel.fusion.Fusion.spend", lambda *_: None)
    loop = proportional(1, Leak(initial=[1]), mismatch=nc.Mismatch(0.1))

    def peak(trials):
        tracemalloc.start()
        study = nc.monte_carlo(loop, 1, trials=trials, workers=1, executor=AtOnce())
        used = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return used - sum(study[name].nbytes for name in study)

    peak(16)
    assert peak(200_000) < 1.2 * peak(20_000)


def test_tables_and_figures():
    study = nc.monte_carlo(PUEBLA_HH.replace(mismatch=nc.Mismatch(0.05)), 60, trials=40)
    assert study.band == 1
    assert study["ise"][study.worst("ise")] == study["ise"].max()
    assert study.to_pandas().loc[7, "plant.g_K"] == study["plant.g_K"][7]
    assert study.to_xarray()["plant.g_K"].attrs["units"] == "mS/cm²"
    assert study.plot("steady_rms").axes[0].get_xlabel() == "steady_rms (mV)"
    run = study.replay(7)
    assert np.array_equal(run.to_pandas()["u"], run["u"])
    assert run.to_xarray()["t"].attrs["units"] == "ms"
    assert run.to_xarray()["ise"] == study["ise"][7]
    assert [ax.get_ylabel() for ax in run.plot().axes] == ["V (mV)", "|e| (mV)", "u (µA/cm²)"]
    figure, ax = plt.subplots()
    assert run.plot(["plant.n"], ax=ax) is figure
    assert np.array_equal(ax.lines[0].get_ydata(), run["plant.n"])
    with pytest.raises(IndexError, match="0 to 39"):
        study.replay(40)


def test_progress_is_silent_when_piped_and_shown_in_a_terminal(capsys, monkeypatch):
    monkeypatch.setattr("neurocontrol.execution.progress._PATIENCE", 0)
    nc.monte_carlo(ROUGH, 30, trials=200, workers=2)
    assert capsys.readouterr() == ("", "")
    monkeypatch.setattr(sys.stderr, "isatty", lambda: True)
    monkeypatch.setenv("TERM", "xterm")
    nc.monte_carlo(ROUGH, 30, trials=200, workers=2)
    assert "200 trials" in capsys.readouterr().err
    nc.monte_carlo(ROUGH, 30, trials=200, progress=False)
    assert capsys.readouterr() == ("", "")


@pytest.mark.skipif(os.name != "posix", reason="sends SIGINT")
@pytest.mark.parametrize("call", ["simulate(loop, T, times=[]", "monte_carlo(loop, T, trials=999"])
@pytest.mark.slow
def test_ctrl_c_stops_work_that_would_take_hours(call):
    code = f"""
        import signal, neurocontrol as nc
        from neurocontrol.execution.progress import Progress
        from systems import ROUGH as loop
        signal.signal(signal.SIGINT, signal.default_int_handler)
        for T in (20, 1e9):
            nc.{call}, solver=nc.Adaptive(max_steps=10**12))
            Progress.update = lambda *_: print(flush=True)  # tells the test that work has begun
    """
    with python(code) as process:
        try:
            process.stdout.readline()
            process.send_signal(signal.SIGINT)
            assert "KeyboardInterrupt" in process.communicate(timeout=600)[1]
        finally:
            process.kill()


def test_heavy_libraries_are_imported_only_when_used():
    code = """
        import sys, neurocontrol.plants, neurocontrol.controllers
        print(*{"matplotlib", "xarray", "pandas", "control", "scipy.stats"} & set(sys.modules))
    """
    assert output_of(code).strip() == ""


def test_progress_in_a_notebook(monkeypatch):
    shown = []
    handle = SimpleNamespace(update=lambda data, raw: shown.append(data))
    shell = SimpleNamespace(kernel=object())
    monkeypatch.setitem(sys.modules, "IPython", SimpleNamespace(get_ipython=lambda: shell))
    display = SimpleNamespace(display=lambda data, **options: handle)
    monkeypatch.setitem(sys.modules, "IPython.display", display)
    nc.monte_carlo(ROUGH, 30, trials=200, progress=True)
    assert shown[-1]["text/html"] == '<progress value="1.000"></progress> 200 trials: 100%'
