"""The cases of the third table in docs/features.md: delays and populations."""

import math

import cycle_cases
import loop_cases as usual
import numpy as np
import pytest
from feature_table import Table
from loop_cases import END, ERRORS, TIMES, Feature, leak
from pytest import approx
from systems import Leak

import neurocontrol as nc
from neurocontrol.analysis import lyapunov_spectrum, transverse_exponent
from neurocontrol.controllers import Diffusive
from neurocontrol.testing import assert_converges, assert_lyapunov_decreasing


class Lagging(Leak):
    """x' = u − x(t − τ)·exp(−2τ), after a history that lets exp(−2t) solve it for u = −x."""

    tau: float = 0.2
    size: float = 1.0

    def dynamics(self, t, x, u):
        past = nc.delayed(x[0], self.tau, before=self.size * np.exp(2 * (self.tau - t)))
        return (u - np.exp(-2 * self.tau) * past,)


CELLS = nc.Network(Leak(), nc.GapJunction(nc.graphs.all_to_all(3), 1), initial=[[0], [0.5], [2.5]])
DELAY = Feature("Delays", nc.ClosedLoop(Lagging(initial=[1]), Lagging(size=0), Diffusive(1)))
POOLED = Feature("all_to_all", nc.ClosedLoop(CELLS.replace(initial={"x": 1}), Leak(), Diffusive(1)))
COMMON = Feature("A common loop", nc.ClosedLoop(CELLS, Leak(), Diffusive(1), common=True))
TABLE = Table(2)
yes, refused = TABLE.yes, TABLE.refused


@yes("Adaptive solvers", DELAY, POOLED, COMMON)
def adaptive(feature, solvers=(nc.Auto(), nc.Adaptive(), nc.Stiff())):  # noqa: B008
    for solver in solvers:
        errors = nc.simulate(feature.loop, END, times=TIMES, solver=solver)["e"]
        assert errors == approx(np.broadcast_to(ERRORS, errors.shape), abs=1e-6)


yes("Fixed-step solvers", DELAY, POOLED, COMMON)(lambda f: adaptive(f, [nc.RK4(0.01)]))
yes("White noise", DELAY, POOLED, COMMON)(usual.white_noise)
yes("Studies", DELAY, POOLED, COMMON)(usual.studies)
yes("Networks", DELAY)(usual.networks)
yes("Result files", DELAY, POOLED, COMMON)(usual.files)


@yes("Networks", POOLED, COMMON)
def nodes(feature):
    """A node's distance from the mean decays at 2, and at 3 under a controller of its own."""
    run = nc.simulate(feature.loop.replace(plant=CELLS), END, times=TIMES)
    rate = 2 if feature is COMMON else 3
    assert run["plant.x"][2] == approx(ERRORS + 1.5 * np.exp(-rate * TIMES), abs=1e-6)


@yes("Lyapunov spectrum", DELAY)
def spectrum(feature):
    from scipy.special import lambertw

    largest = lambertw(-0.2 * math.exp(-0.4)).real / 0.2
    assert lyapunov_spectrum(feature.loop.plant, 100).exponents == approx([largest], rel=1e-3)


@yes("Transverse exponents", DELAY, POOLED)
def transverse(feature):
    system = CELLS if feature is POOLED else feature.loop.replace({"plant.size": 0})
    assert transverse_exponent(system, 100).value == approx(-2, rel=1e-3)


def no_proof(feature):
    certificate = nc.certify(feature.loop)
    assert certificate.status == "unknown"
    return certificate.reason


def no_check(feature):
    run = nc.simulate(feature.loop, END)
    assert_converges(run, band=0.01)
    assert_lyapunov_decreasing(run)


for each, culprit in ((DELAY, "delay"), (POOLED, "[Nn]etwork"), (COMMON, "[Nn]etwork")):
    refused("Equilibria and linearize", each, culprit)(lambda f: nc.linearize(f.loop))
    refused("Cycles and phase", each, culprit)(cycle_cases.of_loop)
    refused("Proofs", each, culprit)(no_proof)
    refused("Checks of a run", each, culprit)(no_check)
    refused("python-control", each, culprit)(lambda f: f.loop.to_control())
for each in (POOLED, COMMON):
    refused("Lyapunov spectrum", each, "network")(lambda f: lyapunov_spectrum(f.loop, 10))
refused("Transverse exponents", COMMON, "network")(lambda f: transverse_exponent(f.loop, 10))


@yes("Scenarios", DELAY, POOLED, COMMON)
def scenarios(feature):
    law = 'controller = { type = "Diffusive", strength = 1 }\nreference = 0\n'
    text, ise = f"[run]\nduration = {END}\n[loop]\n{law}", feature.ise
    if feature is DELAY:  # the input arrives only as the run ends
        text, ise = f"{text}plant = {leak(initial=[1])}\ndelay = {END}", -math.expm1(-2 * END) / 2
    else:
        graph = 'graph = { generator = "all_to_all", n = 3 }'
        text += f"common = {str(feature is COMMON).lower()}\nplant.neuron = {leak()}\n"
        text += f'plant.coupling = {{ type = "GapJunction", strength = 1, {graph} }}\n'
        text += "plant.initial = { V = 1 }"
    assert usual.scenario(text)["metrics"]["ise"] == approx(ise, rel=1e-5)


@pytest.mark.parametrize("cell", TABLE.cells(), ids=" / ".join)
@pytest.mark.slow
def test_cell(cell, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    TABLE.run(cell)


def test_every_case_has_a_cell():
    assert set(TABLE.cases) == set(TABLE.cells())
