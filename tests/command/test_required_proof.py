"""Scenarios that require a proof, on x' = x + u, whose thresholds are known."""

import json
import re

import pytest
import sympy
from typer.testing import CliRunner

from neurocontrol.command.cli import app
from neurocontrol.command.typesetting import Factor, Term, terms_of

MODULE = """
import neurocontrol as nc

class Growth(nc.Plant):
    states = {"x": 1.0}

    def dynamics(self, t, x, u):
        return (x[0] + u,)
"""
LOOP = """
[loop]
plant.type = "Growth"
reference = 0
controller = { type = "Diffusive", strength = 3 }
"""
RUN = "[run]\nduration = 5\n"


@pytest.fixture
def outcome(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "own.py").write_text(MODULE)

    def call(proof, *options, task=RUN):
        (tmp_path / "s.toml").write_text(f"{LOOP}{task}[require.proof]\n{proof}")
        arguments = ["run", "s.toml", "--module", "own.py", "--force", "--json", *options]
        return CliRunner().invoke(app, arguments, catch_exceptions=False)

    return call


@pytest.mark.parametrize(
    ("proof", "strength", "code"),
    [
        ("", 1.1, 0),
        ("V = [1]", 0.9, 1),
        ("V = [1]", 1, 1),
        ("V = [1]\nconverges = false", 1, 0),
        ("uncertain.controller.strength = [0.9, 3]", 3, 1),
        ("uncertain.disturbance = [-1, 1]\nmax_bound = 0.51", 3, 0),
        ("uncertain.disturbance = [-1, 1]\nmax_bound = 0.49", 3, 1),
    ],
)
@pytest.mark.slow
def test_both_sides_of_each_demand(outcome, proof, strength, code):
    result = outcome(proof, "--set", f"controller.strength={strength}")
    assert result.exit_code == code, result.output
    assert json.loads(result.stdout)["requirements"][0]["met"] == (code == 0)


@pytest.mark.parametrize(("lowest", "code"), [(1.5, 0), (0.5, 1)])
def test_a_proof_covers_a_whole_sweep(outcome, lowest, code):
    task = f"[sweep]\nduration = 5\nover.controller.strength = [{lowest}, 3]\n"
    assert outcome("V = [1]", task=task).exit_code == code


def test_the_report_sets_the_theorem(outcome, tmp_path):
    outcome("V = [2.5]\nregion.plant.x = [-2, inf]")
    page = (tmp_path / "results/s/report.html").read_text("utf-8")
    formulas = [re.sub("<.*?>", "", each) for each in re.findall("<math>.*</math>", page)]
    assert formulas == ["−2≤plant.x≤∞", "V=2.5e12"]
    assert "e → 0" in page


@pytest.mark.parametrize(
    ("proof", "words"),
    [
        ("V = [1, 2]", "a list of 1 weights"),
        ("region.plant.y = [0, 1]", "no signal 'plant.y'"),
        ("region = 3", "must be a table"),
        ("partial = 1", "true or false"),
        ("partial = true\nmax_bound = 1", "does not apply"),
        ("bound = 1", "has no key 'bound'"),
    ],
)
def test_bad_tables_are_refused_before_the_run(outcome, proof, words, tmp_path):
    result = outcome(proof)
    assert (result.exit_code, words in result.stderr) == (2, True), result.stderr
    assert not (tmp_path / "results").exists()


def test_terms():
    e1, w = sympy.symbols("e1 w_ctl")
    assert terms_of(e1**2 - e1 * w / 400_000) == [
        Term("", "", 0, [Factor("e", "1", 2)]),
        Term("−", "2.5", -6, [Factor("e", "1", 1), Factor("w", "ctl", 1)]),
    ]
    assert terms_of(sympy.exp(e1)) == []


@pytest.mark.parametrize(
    ("table", "words"),
    [
        ("over.switch_on = [0, 1]", "cannot cover a sweep of switch_on"),
        (
            "over.controller.strength = [2, 3]\n[loop.mismatch.level]\n"
            '"plant.initial.x" = { distribution = "norm", loc = 1, scale = 0.1 }',
            "random mismatch of",
        ),
    ],
)
def test_a_sweep_that_no_proof_covers(outcome, table, words):
    assert words in outcome("V = [1]", task=f"[sweep]\nduration = 5\n{table}\n").output
