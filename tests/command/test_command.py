"""Scenarios, the command line and the report."""

import csv
import json
import os
import re
import subprocess
import sys

import numpy as np
import pytest
from systems import NGUYEN, ROOT
from typer.testing import CliRunner

import neurocontrol as nc
from neurocontrol.command.cli import app

SCENARIOS = sorted((ROOT / "examples" / "scenarios").glob("*.toml"))
LOOP = """
[loop]
plant = { type = "FitzHughNagumo" }
reference = 0.5
controller = { type = "MEC", tau_c = 1, tau_e = 0.5 }
mismatch = { level = 0.05 }
[study]
duration = 100
trials = 20
"""


@pytest.fixture
def command(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def call(*arguments, scenario=None, code=0):
        if scenario is not None:
            (tmp_path / "s.toml").write_text(scenario, "utf-8")
            arguments = ("run", "s.toml", *arguments)
        result = CliRunner().invoke(app, list(map(str, arguments)), catch_exceptions=False)
        assert result.exit_code == code, result.output
        return result

    return call


@pytest.mark.slow
@pytest.mark.parametrize("path", SCENARIOS, ids=lambda path: path.stem)
def test_the_papers_scenarios(command, path, tmp_path):
    assert json.loads(command("run", path, "--json").stdout)["passed"]
    folder = tmp_path / "results" / path.stem
    assert "data:image/png" in (folder / "report.html").read_text("utf-8")
    assert path.stem != "nguyen" or nc.load(folder / "result.nc").system == NGUYEN


@pytest.mark.slow
def test_a_ceiling_on_sliding_needs_a_loop_that_can_slide(command):
    ceiling = "[require]\nmax_sliding_time = 1"
    assert "max_sliding_time needs" in command(scenario=LOOP + ceiling, code=2).stderr
    relay = LOOP.replace('"MEC", tau_c = 1, tau_e = 0.5', '"SlidingMode", gain = 5, width = 0')
    assert "sliding_time at most 1" in command(scenario=relay + ceiling, code=1).stdout
    stepped = relay + 'solver = { type = "RK4", dt = 0.1 }\n' + ceiling
    assert "max_sliding_time needs" in command("--force", scenario=stepped, code=2).stderr


@pytest.mark.slow
def test_the_scenario_in_the_manual(command, tmp_path):
    (tmp_path / "cell.csv").write_text("t,V\n0,-65\n20,-50\n50,-60")
    page = (ROOT / "docs" / "command-line.md").read_text("utf-8")
    for text in re.findall(r"```toml\n(.*?)```", page, re.S):
        assert "Wrote" in command("--force", scenario=text).stdout


def test_options_reach_the_study_and_its_files(command, tmp_path):
    options = ["--trials=7", "--seed=3", "--set=plant.a=.6", "--set=duration=50"]
    options += ["--out=here", "--json"]
    printed = json.loads(command(*options, scenario=LOOP).stdout)
    study = nc.load("here/result.nc")
    assert (study.system.plant.a, study.system.model.a) == (0.6, 0.7)
    expected = nc.monte_carlo(study.system, 50, trials=7, seed=3)
    with open("here/metrics.csv", encoding="utf-8-sig") as file:
        assert [float(row["ise"]) for row in csv.DictReader(file)] == expected["ise"].tolist()
    assert printed["success_rate"] == expected.success_rate
    code = re.search(
        r"<pre>(import.*?)</pre>", (tmp_path / "here/report.html").read_text("utf-8"), re.S
    )[1]
    scope = {}
    exec(code.replace("&#39;result", "'here/result").replace("&#39;", "'"), scope)
    assert scope["run"].metrics.steady_peak == study["steady_peak"].max()


@pytest.mark.slow
def test_nothing_is_overwritten_unasked(command, tmp_path):
    command(scenario=LOOP)
    before = (tmp_path / "results/s/result.nc").read_bytes()
    assert "--force" in command("--seed", 1, scenario=LOOP, code=2).stderr
    assert (tmp_path / "results/s/result.nc").read_bytes() == before
    command("--seed", 1, "--force", scenario=LOOP)
    assert nc.load("results/s/result.nc").seed == 1
    command("report", "results/s/result.nc")
    command("report", "results/s/result.nc", code=2)


@pytest.mark.slow
def test_requirements_gate_the_exit_code(command):
    command(scenario=LOOP + "[require]\nmin_success_rate = 1\nmax_ise = 10")
    for demand in ("min_success_rate = 0.9\nconfidence = 0.95", "max_effort = 0.01"):
        assert "NOT MET" in command("--force", scenario=f"{LOOP}[require]\n{demand}", code=1).stdout


def test_a_run_that_diverges_is_kept(command):
    text = '[plant]\ntype = "HodgkinHuxley"\nI = 10\n'
    text += '[run]\nduration = 50\nsolver = { type = "RK4", dt = 0.5 }'
    assert "dt = 0.5" in command(scenario=text, code=3).stderr
    assert nc.load("results/s/result.nc").diverged


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("tau_c", "tauc", "loop.controller: .*Did you mean 'tau_c'"),
        ("trials", "trails", "Did you mean 'trials'"),
        ("[study]", "[studdy]", "Did you mean 'study'"),
        ("mismatch", "missmatch", "Did you mean 'mismatch'"),
        ("FitzHughNagumo", "FitzhughNagumo", "Did you mean 'FitzHughNagumo'"),
        ("FitzHughNagumo", "os.system", "--module"),
        ('type = "FitzHughNagumo"', "a = 1", "loop.plant needs a type"),
        ("= 100", "= ", "line 8"),
        ("duration = 100", "", "needs the key 'duration'"),
        (
            "trials = 20",
            "trials = 20\n[require]\nmin_success = 1",
            "Did you mean 'min_success_rate'",
        ),
        ("= 0.5\n", '= { type = "Trace", file = "none.csv" }\n', "no file none.csv"),
    ],
)
def test_bad_scenarios(command, old, new, message):
    error = command(scenario=LOOP.replace(old, new), code=2).stderr
    assert re.fullmatch(f"error: s.toml: .*{message}.*\n", error)


def test_a_users_module_runs_only_when_asked(command, tmp_path):
    (tmp_path / "mine.py").write_text(
        "import neurocontrol as nc\nopen('ran', 'w').close()\nprint('hello')\n"
        "class Mine(nc.Controller):\n    tau_c: float\n    tau_e: float\n"
        "    def output(self, t, z, measured):\n        return -measured.e / self.tau_c\n"
    )
    command(scenario=LOOP.replace("MEC", "Mine"), code=2)
    assert not (tmp_path / "ran").exists()
    assert json.loads(
        command("--module", "mine.py", "--json", scenario=LOOP.replace("MEC", "Mine")).stdout
    )
    command("report", "results/s/result.nc")
    assert "system=system" in (tmp_path / "results/s/result.html").read_text("utf-8")


@pytest.mark.slow
def test_users_names_stay_text_and_paths_are_relative(command, tmp_path):
    (tmp_path / "lab").mkdir()
    (tmp_path / "lab/edges.csv").write_text("source,target\n=1+1,<script>$x^$\n@A1,=1+1")
    (tmp_path / "lab/s.toml").write_text(
        LOOP.replace("[study]", "[run]")
        .replace("trials = 20", "")
        .replace("[loop]", 'title = "<script>{{ 7*7 }}"\n[loop]')
        .replace(
            'plant = { type = "FitzHughNagumo" }',
            'plant.neuron.type = "FitzHughNagumo"\n'
            'plant.coupling = { type = "GapJunction", strength = 1, graph.file = "edges.csv" }',
        )
    )
    command("run", "lab/s.toml")
    page = (tmp_path / "results/s/report.html").read_text("utf-8")
    assert "<script" not in page
    assert "&lt;script&gt;{{ 7*7 }}" in page
    assert "&lt;script&gt;$x^$" in page
    assert not re.search(r"""(src|href)="(?!data:)""", page)
    with open("results/s/metrics.csv", encoding="utf-8-sig") as file:
        assert [row["node"] for row in csv.DictReader(file)] == ["'=1+1", "<script>$x^$", "'@A1"]


@pytest.mark.slow
def test_a_common_loop_on_all_to_all(command, tmp_path):
    (tmp_path / "all.toml").write_text(
        "[loop]\ncommon = true\nreference = 0\n"
        'controller = { type = "Diffusive", strength = 2 }\n'
        'plant.neuron.type = "FitzHughNagumo"\n'
        'plant.coupling.type = "GapJunction"\n'
        "plant.coupling.strength = 0.1\n"
        'plant.coupling.graph = { generator = "all_to_all", n = 20 }\n'
        "[run]\nduration = 20\n"
    )
    command("run", "all.toml")
    run = nc.load(next((tmp_path / "results/all").glob("*.nc")))
    assert run.system.plant.coupling.graph == nc.graphs.all_to_all(20)
    assert run["u"] == pytest.approx(-2 * run["plant.v"].mean(axis=0))


def test_bursts(command, tmp_path):
    t, times = np.arange(0, 1000, 0.1), (np.arange(50, 900, 200)[:, None] + [0, 10, 20]).ravel()
    for name, lag in (("a.txt", 0), ("b.txt", 5)):
        np.savetxt(name, np.c_[t, 50 * np.exp(-((t - lag - times[:, None]) ** 2)).sum(axis=0) - 70])
    data = json.loads(command("bursts", "a.txt", "b.txt", "--json").stdout)
    assert data["traces"][0]["spikes"] == pytest.approx(times, abs=1e-3)
    assert data["synchrony"]["span"] == pytest.approx(5)
    assert "15 spikes in 5 bursts" in command("bursts", "a.txt").stdout
    assert "no file" in command("bursts", "c.txt", code=2).stderr


@pytest.mark.filterwarnings("ignore::ResourceWarning", "ignore::DeprecationWarning")
def test_a_scheduler(command):
    from distributed import LocalCluster

    options = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "protocol": "tcp"}
    with LocalCluster(n_workers=1, processes=False, **options) as cluster:
        command("--scheduler", cluster.scheduler_address, scenario=LOOP)
        assert cluster.scheduler.n_tasks > 0


def test_the_causes_of_failure_reach_every_output(command, tmp_path):
    text = LOOP + 'solver = { type = "Auto", max_steps = 5 }'
    result = command("--json", scenario=text)
    assert result.stderr.count("warning: The solver gave up on 20 of 20 trials") == 1
    assert json.loads(result.stdout)["gave_up"] == 20
    assert nc.load("results/s/result.nc").solver == nc.Auto(max_steps=5)
    page = (tmp_path / "results/s/report.html").read_text("utf-8")
    assert "the solver gave up on 20" in page
    assert "diverged" not in page
    with open("results/s/metrics.csv", encoding="utf-8-sig") as file:
        assert {row["gave_up"] for row in csv.DictReader(file)} == {"True"}


@pytest.mark.slow
@pytest.mark.parametrize(("encoding", "unit"), [("cp1252", "mS/cm²"), ("cp932", "mS/cm^2")])
def test_narrow_streams_and_an_ascii_locale(encoding, unit, tmp_path):
    locale = {"LC_ALL": "C", "PYTHONUTF8": "0", "PYTHONCOERCECLOCALE": "0"}

    def printed(*arguments):
        done = subprocess.run(
            [sys.executable, "-m", "neurocontrol", *arguments],
            env=os.environ | locale | {"PYTHONIOENCODING": encoding},
            cwd=tmp_path,
            capture_output=True,
        )
        assert done.returncode == 0, done.stderr
        return done.stdout.decode(encoding)

    assert unit in printed("models")
    text = LOOP.replace("[study]", "[run]").replace("trials = 20", "")
    (tmp_path / "Ω한.toml").write_text(text, "utf-8")
    assert "settling_time" in printed("run", "Ω한.toml", "--out", "here")
    assert "<h1>Ω한</h1>" in (tmp_path / "here/report.html").read_text("utf-8")


@pytest.mark.slow
def test_the_program_itself(command):
    assert re.search(r"g_Na +120 +mS/cm² +at least 0", command("models").stdout)
    assert "--scheduler" in command("run", "--help").stdout
    done = subprocess.run(
        [sys.executable, "-m", "neurocontrol", "--version"], capture_output=True, text=True
    )
    assert done.stdout == f"neurocontrol {nc.__version__}\n"


F_I = """
[plant]
type = "LeakyIntegrateAndFire"
[sweep]
duration = 50
over = { I = [20, 30] }
[sweep.measure]
count = { type = "SpikeCount" }
top = { type = "Max", signal = "V", start = 10 }
[require]
max_top = -49
"""


@pytest.mark.slow
def test_measures_are_required_exported_and_reported(command, tmp_path):
    data = json.loads(command("--json", scenario=F_I + "min_count = 3").stdout)
    assert data["median"]["count"] == [3, 7]
    assert [each["met"] for each in data["requirements"]] == [True, True]
    folder = tmp_path / "results" / "s"
    rows = csv.DictReader((folder / "metrics.csv").read_text("utf-8-sig").splitlines())
    assert [float(row["top"]) for row in rows] == pytest.approx([-50, -50])
    page = (folder / "report.html").read_text("utf-8")
    assert all(text in page for text in ("The measure top", "SpikeCount(start=0.0)", "mV"))
    unmet = command("--force", scenario=F_I + "min_count = 4", code=1).stdout
    assert "NOT MET: count at least 4 (found 3)" in unmet
    unstable = LOOP.replace('"MEC", tau_c = 1, tau_e = 0.5', '"Diffusive", strength = 1000')
    unstable += 'solver = { type = "RK4", dt = 1 }\nmeasure.low = { type = "Min", signal = "e" }\n'
    unmet = command("--force", scenario=unstable + "[require]\nmax_low = 1e300", code=1).stdout
    assert "(found nan)" in unmet


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ('"V"', '"W"', "no signal 'W'"),
        ('"Max"', '"Most"', "there is no measure 'Most'"),
        ('signal = "V", ', "", "needs a signal"),
        ("start", "begin", "has no key 'begin'"),
        ("max_top", "max_ise", "has no key 'max_ise'"),
        ("count =", "tau =", "named like a path"),
    ],
)
def test_bad_measures_in_a_scenario(command, old, new, message):
    assert message in command(scenario=F_I.replace(old, new), code=2).stderr
