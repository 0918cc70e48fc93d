"""The same bits wherever trials run, also after a worker or the study itself is killed."""

import multiprocessing
import os
import threading
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from types import SimpleNamespace

import numpy as np
import pytest
import xarray as xr
from systems import ROUGH, Leak, proportional, python, same

import neurocontrol as nc
from neurocontrol.controllers import MEC
from neurocontrol.execution import dask_cluster
from neurocontrol.execution.progress import Progress
from neurocontrol.kernel.batch import Job


def own_loop():
    class Local(MEC):  # a class that no other process can import
        def output(self, t, z, measured):
            return super().output(t, z, measured) - measured.e**3

    return ROUGH.replace(controller=Local(1, 0.5))


def everything(**where):
    loop, box = own_loop(), {"controller.tau_e": (0.1, 1)}
    study = nc.monte_carlo(loop, 15, trials=200, **where)
    return [
        study["ise"].tolist(),
        study.envelope([14], **where).values.tolist(),
        nc.sweep(loop, 15, over={"plant.b": [2.9, 3.1]}, trials=20, **where)["ise"].tolist(),
        nc.compare({"a": loop}, 15, trials=20, **where)["a"]["ise"].tolist(),
        nc.margin(loop, 25, "mismatch.level", (0, 2), 0.5, trials=8, band=0.5, **where).value,
        nc.worst_case(loop, 15, box, **where).values,
        nc.sensitivity(loop, 15, trials=8, **where).total_order,
        nc.tune(loop, 15, box, trials=2, **where).values,
    ]


@pytest.fixture(scope="module")
def expected():
    return everything(workers=1)


def test_two_threads(expected):
    assert everything(workers=2) == expected


@pytest.mark.slow
def test_a_process_pool(expected):
    with ProcessPoolExecutor(2, multiprocessing.get_context("spawn")) as pool:
        assert everything(executor=pool) == expected


LOOPBACK = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "threads_per_worker": 1}
PATIENCE = 600  # seconds; it only keeps a failing test from hanging
dask_leaks = pytest.mark.filterwarnings(
    "ignore::ResourceWarning",
    "ignore::DeprecationWarning",
    "ignore::pytest.PytestUnraisableExceptionWarning",
)


@pytest.mark.slow
@dask_leaks
def test_a_dask_cluster_that_loses_a_worker(expected):
    from distributed import Client, LocalCluster

    def die_at_the_next_task():
        Job.run = lambda *arguments: os._exit(1)

    with LocalCluster(n_workers=2, **LOOPBACK) as cluster, Client(cluster) as client:
        assert everything(executor=client) == expected
        victim = next(iter(client.nthreads()))
        client.run(die_at_the_next_task, workers=[victim])
        study = nc.monte_carlo(own_loop(), 15, trials=2000, executor=client)
        assert victim not in client.nthreads()
    assert same(study, nc.monte_carlo(own_loop(), 15, trials=2000))


@pytest.mark.slow
@dask_leaks
def test_workers_that_join_an_empty_cluster_are_all_used(monkeypatch):
    from distributed import Client, LocalCluster

    threads, run = 12, Job.run
    everyone, met = threading.Barrier(threads, timeout=PATIENCE), threading.Event()

    def run_once_all_threads_are_busy(*arguments):
        if not met.is_set():
            everyone.wait()
            met.set()
        return run(*arguments)

    expected = nc.monte_carlo(ROUGH, 15, trials=2000, band=1)
    options = LOOPBACK | {"threads_per_worker": threads, "processes": False, "protocol": "tcp"}
    with LocalCluster(n_workers=0, **options) as cluster, Client(cluster) as client:
        # The bar is first updated when the call has submitted tasks and waits for them.
        monkeypatch.setattr(Progress, "update", lambda *_: cluster.workers or cluster.scale(1))
        monkeypatch.setattr(Job, "run", run_once_all_threads_are_busy)
        study = nc.monte_carlo(ROUGH, 15, trials=2000, band=1, executor=client)
    assert met.is_set()
    assert same(study, expected)


@dask_leaks
@pytest.mark.parametrize("lost", ["scheduler", "client"])
@pytest.mark.slow
def test_a_lost_scheduler_is_named_and_the_checkpoint_kept(lost, tmp_path, monkeypatch):
    from distributed import Client, LocalCluster

    options = {"system": ROUGH, "duration": 15, "trials": 5000}
    path = tmp_path / "study.nc"
    with LocalCluster(n_workers=1, processes=False, protocol="tcp", **LOOPBACK) as cluster:
        client = Client(cluster.scheduler_address, timeout=5)
        stop = client.close if lost == "client" else cluster.close
        with monkeypatch.context() as patch:
            patch.setattr(Progress, "update", lambda bar, done: done >= 1 and stop())
            with pytest.raises(ConnectionError, match="scheduler was lost.*checkpoint"):
                nc.monte_carlo(**options, executor=client, checkpoint=path)
        client.close()
    assert 0 < nc.load(path, partial=True).trials < 5000
    assert same(nc.monte_carlo(**options, checkpoint=path), nc.monte_carlo(**options))


class Counting(ThreadPoolExecutor):
    def __init__(self, fail_after=np.inf):
        super().__init__(2)
        self.tasks, self.most, self.trials, self.fail_after = [], 0, 0, fail_after

    def submit(self, function, job, inputs, count, *more):
        if len(self.tasks) >= self.fail_after:
            raise KeyboardInterrupt
        self.tasks.append(super().submit(function, job, inputs, count, *more))
        self.most = max(self.most, sum(not task.done() for task in self.tasks))
        self.trials += count
        return self.tasks[-1]


class Mortal(ThreadPoolExecutor):
    """Acts as a Dask client that gives each task up some times, since its workers died."""

    def __init__(self, losses):
        super().__init__(1)
        self.losses, self.submitted = losses, []

    def nthreads(self):
        return {"worker": 1}

    def get_executor(self):
        return self

    def submit(self, function, job, inputs, *more, pure=True):
        from distributed import KilledWorker

        def lost():
            raise KilledWorker("task", None, 3)

        self.submitted.append(inputs)
        if pure or sum(each is inputs for each in self.submitted) <= self.losses:
            return super().submit(lost)
        return super().submit(function, job, inputs, *more)


@dask_leaks
def test_a_task_that_dask_gives_up_runs_again_but_not_for_ever():
    from distributed import KilledWorker

    options = {"system": proportional(1, mismatch=nc.Mismatch(0.1)), "duration": 1, "trials": 200}
    with Mortal(losses=4) as client:
        assert same(nc.monte_carlo(**options, executor=client), nc.monte_carlo(**options))
    with Mortal(losses=np.inf) as client, pytest.raises(KilledWorker) as caught:
        nc.monte_carlo(**options, executor=client)
    assert "may be what ends the workers" in caught.value.__notes__[0]


def test_a_cluster_that_has_lost_all_its_workers_says_so_once(monkeypatch):
    monkeypatch.setattr(dask_cluster, "_SECONDS_BETWEEN_COUNTS", 0)
    monkeypatch.setattr(dask_cluster, "_SECONDS_TO_RESTART", 0)
    counts = iter([{}, {"worker": 3}, {}, {}])
    cluster = dask_cluster.Cluster(SimpleNamespace(nthreads=counts.__next__))
    assert [cluster.threads(), cluster.threads()] == [1, 3]
    with pytest.warns(UserWarning, match="lost all its workers"):
        cluster.threads()
    assert cluster.threads() == 1


def test_work_in_flight_is_bounded():
    with Counting() as pool:
        nc.monte_carlo(proportional(1, mismatch=nc.Mismatch(0.1)), 1, trials=200_000, executor=pool)
    assert len(pool.tasks) > 40
    assert pool.most <= 4


@pytest.mark.slow
def test_a_killed_study_resumes(tmp_path):
    path = tmp_path / "study.nc"
    code = f"""
        import os, neurocontrol as nc, systems
        from neurocontrol.execution.store.checkpoint import Checkpoint

        def save_and_die(checkpoint):
            checkpoint.save()
            os._exit(9)

        Checkpoint.save_if_due = save_and_die
        nc.monte_carlo(systems.ROUGH, 200, trials=200_000, checkpoint={str(path)!r}, workers=1)
    """
    with python(code) as process:
        errors = process.communicate()[1]
    assert process.returncode == 9, errors
    with pytest.raises(ValueError, match="of 200,000 trials done"):
        nc.load(path)
    done = nc.load(path, partial=True).trials
    with Counting() as pool:
        study = nc.monte_carlo(ROUGH, 200, trials=done + 500, checkpoint=path, executor=pool)
    assert pool.trials == 500
    assert same(study, nc.monte_carlo(ROUGH, 200, trials=done + 500))
    assert xr.load_dataset(path)["done"].sum() == done + 500


def test_an_interrupted_sweep_resumes_and_is_extended(tmp_path):
    def sweep(trials, **options):
        return nc.sweep(ROUGH, 20, over={"plant.b": [2.9, 3.1]}, trials=trials, **options)

    path = tmp_path / "sweep.nc"
    with Counting(fail_after=6) as pool, pytest.raises(KeyboardInterrupt):
        sweep(500, checkpoint=path, executor=pool)
    with Counting() as pool:
        assert same(sweep(500, checkpoint=path, executor=pool), sweep(500))
        assert 0 < pool.trials < 1000
    with Counting() as pool:
        assert same(sweep(600, checkpoint=path, executor=pool), sweep(600))
        assert same(sweep(100, checkpoint=path, executor=pool), sweep(100))
        assert pool.trials == 200
    assert same(nc.load(path), sweep(600))


def leak_with(factor):
    class Own(Leak):
        def dynamics(self, t, x, u):
            return (u - factor * x[0],)

    return proportional(1, Own())


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"system": leak_with(1).replace({"plant.g": 2})}, "plant.g is 1.0 in the file and 2.0"),
        ({"system": leak_with(2)}, "equations"),
        ({"duration": 2}, "duration"),
        ({"band": 1}, "band"),
        ({"solver": nc.RK4(0.1)}, "solver is Auto in the file and RK4"),
        ({"seed": 1}, "seed"),
    ],
)
def test_another_studys_checkpoint_is_refused_and_untouched(change, message, tmp_path):
    options = {"system": leak_with(1), "duration": 1, "trials": 4, "checkpoint": tmp_path / "a.nc"}
    nc.monte_carlo(**options)
    before = options["checkpoint"].read_bytes()
    with pytest.raises(ValueError, match=message):
        nc.monte_carlo(**options | change)
    assert options["checkpoint"].read_bytes() == before


def test_a_checkpoint_never_overwrites_another_file(tmp_path):
    (tmp_path / "thesis.tex").write_text("years of work")
    with pytest.raises(ValueError, match="not a neurocontrol result"):
        nc.monte_carlo(ROUGH, 20, trials=4, checkpoint=tmp_path / "thesis.tex")
    assert (tmp_path / "thesis.tex").read_text() == "years of work"
