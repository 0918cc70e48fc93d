"""A theorem holds for every loop in its ranges, and not just for the nominal one."""

import numpy as np
import pytest
import scipy.stats
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.stats import uniform
from systems import Leak

import neurocontrol as nc
from neurocontrol.command.required_proof import RequiredProof
from neurocontrol.controllers import Diffusive
from neurocontrol.testing import assert_converges, assert_error_bounded, assert_lyapunov_decreasing


class Cell(nc.Plant):
    states = {"x": 0.0}
    output_scale = 1.0
    g: float = 1.0
    I: float = 0.0

    def dynamics(self, t, x, u):
        return (self.I + u - self.g * x[0],)


class Noisy(Cell):
    noise_sense = "ito"
    sigma: float = 0.0

    def diffusion(self, t, x):
        return {"x": self.sigma}


class Unbalanced(Cell):
    noise_sense = "ito"

    def diffusion(self, t, x):
        return {"x": self.g - 1}


class Late(Cell):
    a: float = 0.0
    tau: float = 0.0

    def dynamics(self, t, x, u):
        return (u - x[0] - self.a * nc.delayed(x[0], self.tau),)


class Kicked(Cell):
    a: float = 0.0

    def events(self, t, x):
        return {"kick": nc.when(x[0] <= 0.1, {"x": x[0] + self.a})}


class Stepped(Cell):
    a: float = 0.0

    def dynamics(self, t, x, u):
        return (u - x[0] + self.a * np.floor(x[0]),)


CELLS = nc.ClosedLoop(Cell(), Cell(), Diffusive(1))
TOOLS = nc.certify, nc.ultimate_bound, nc.region_of_attraction


@pytest.mark.parametrize("owner", ["plant", "reference"])
@pytest.mark.parametrize(
    ("neuron", "name", "words"),
    [
        (Noisy(), "sigma", "noise"),
        (Unbalanced(), "g", "noise"),
        (Cell(I=nc.OrnsteinUhlenbeck(0, 1)), "I.sigma", "noise"),
        (Late(), "a", "delay"),
        (Late(a=1), "tau", "delay"),
        (Kicked(), "a", "events"),
        (Stepped(), "a", "floor"),
    ],
)
def test_a_term_that_vanishes_only_at_the_nominal_value_counts(owner, neuron, name, words):
    loop, ranges = CELLS.replace({owner: neuron}), {f"{owner}.{name}": (0, 1)}
    for tool in TOOLS:
        found = tool(loop, uncertain=ranges)
        assert found.status == "unknown"
        assert words in found.reason
    with pytest.raises(AssertionError, match=words):
        assert_lyapunov_decreasing(loop, uncertain=ranges)
    with pytest.raises(AssertionError, match=words):
        assert_error_bounded(loop, 100, uncertain=ranges)
    swept = RequiredProof.read({}, loop, {f"{owner}.{name}": [0, 1]})
    assert words in swept.attempt().reason


def test_a_term_that_vanishes_throughout_does_not_count():
    loop, gains = CELLS.replace(plant=Noisy()), {"controller.strength": (1, 2)}
    assert nc.certify(loop, uncertain=gains | {"plant.sigma": (0, 0)}).definite
    assert nc.certify(loop.replace(mismatch=nc.Mismatch(0.1)), uncertain=gains).definite
    assert nc.certify(loop.replace(mismatch=nc.Mismatch({"plant.g": 1.0}))).definite


@pytest.mark.parametrize(
    ("path", "parts"),
    [
        ("plant.sigma", {"plant": Noisy()}),
        ("plant.g", {"plant": Unbalanced()}),
        ("noise.process", {"noise": nc.Noise()}),
        ("noise.measurement", {"noise": nc.Noise(period=1)}),
        ("delay", {}),
        ("reference_lag", {}),
        ("saturation.high", {}),
        ("disturbance.amplitude", {"disturbance": nc.Sine(0, 1)}),
    ],
)
def test_ranges_do_not_replace_a_mismatch_that_brings_in_a_term(path, parts):
    loop, gains = CELLS.replace(parts), {"controller.strength": (1, 2)}
    assert nc.certify(loop, uncertain=gains).definite
    drawn = loop.replace(mismatch=nc.Mismatch({path: uniform(0, 1)}))
    assert nc.certify(drawn, uncertain=gains).status == "unknown"


def test_a_scaled_parameter_brings_in_noise_in_a_run_too():
    loop = CELLS.replace(plant=Unbalanced(), mismatch=nc.Mismatch(0.2))
    run = nc.simulate(loop, 2000, seed=1)
    g = run.drawn["plant.g"]
    assert run.metrics.steady_rms == pytest.approx(abs(g - 1) / np.sqrt(2 * (g + 1)), rel=0.15)


def test_a_fixed_mismatch_takes_the_place_of_the_nominal_value():
    early = CELLS.replace(switch_on=10).replace(mismatch=nc.Mismatch({"switch_on": 0.0}))
    assert "switch-on" in nc.region_of_attraction(early, region={"t": (5, None)}).reason
    pushed = CELLS.replace(
        disturbance=nc.Sine(0, 1), mismatch=nc.Mismatch({"disturbance.amplitude": 5.0})
    )
    assert (
        "own disturbance" in nc.certify(pushed, uncertain={"disturbance": (0, 0)}).assumptions[-1]
    )


class Informed(nc.Controller):
    def output(self, t, z, measured):
        return -measured.e * (1 - measured.reference_model.initial["x"])


def test_a_sweep_that_moves_the_laws_model_is_not_taken_for_a_range():
    loop, path = CELLS.replace(controller=Informed()), "reference.initial.x"
    assert f"keeps {path} at 0" in nc.certify(loop, uncertain={path: (0, 5)}).assumptions[-1]
    with pytest.raises(ValueError, match=f"sweep of {path}"):
        RequiredProof.read({}, loop, {path: [0, 5]})


DRIVEN = Noisy(I=nc.Sine(0, 3))
FAMILY = nc.ClosedLoop(
    DRIVEN.replace(initial=[1]), DRIVEN, Diffusive(1), disturbance=0.0, saturation=(-50, 50)
)
ENDS = {
    "plant.sigma": (0, 1),
    "reference.sigma": (0, 1),
    "plant.I.amplitude": (0, 1),
    "reference.I.amplitude": (0, 1),
    "plant.g": (0.5, 2),
    "controller.strength": (-0.4, 3),
    "saturation.high": (-1, 50),
    "disturbance": (-0.5, 0.5),
}


@pytest.mark.parametrize("path", ENDS)
@settings(max_examples=3)
@given(other=st.sampled_from([None, *ENDS]), shares=st.tuples(*[st.floats(0, 1)] * 2))
def test_no_trial_from_a_theorems_ranges_contradicts_it(path, other, shares):
    ranges = {p: ENDS[p] for p in (path, other) if p}
    region = {"plant.x": (-20, 20), "reference.x": (-20, 20)}  # no trial leaves it
    loop = FAMILY if "saturation.high" in ranges else FAMILY.replace(saturation=(None, None))
    proof, found = (tool(loop, region=region, uncertain=ranges, time_limit=3) for tool in TOOLS[:2])
    for trial in (shares, (1, 1)) if proof or found else ():
        values = {p: np.interp(s, (0, 1), ranges[p]) for p, s in zip(ranges, trial, strict=False)}
        run = nc.simulate(loop.replace(values), 40, solver=nc.RK4(0.01))
        if proof:
            assert np.diff(run["e"] ** 2).max() <= 1e-12
        if found:
            assert run.metrics.steady_peak <= found.bound + 1e-6


@pytest.mark.parametrize("common", [False, True])
@pytest.mark.parametrize("lag", [0, 0.5])
def test_the_states_are_checked_in_every_cell(common, lag):
    """The mean is at the reference throughout, and two cells of the second block are not."""

    def run(offset):
        start = np.r_[np.ones(18), 1 - offset, 1 + offset]
        coupling = nc.GapJunction(nc.graphs.all_to_all(20), 0)
        cells = nc.Network(Cell(g=0), coupling, initial={"x": start})
        parts = {"common": common, "reference_lag": lag, "pinned": [0]}
        return nc.simulate(nc.ClosedLoop(cells, Cell(g=0, initial=[1]), Diffusive(1), **parts), 5)

    assert_converges(run(0.005), band=0.01, states=True)
    with pytest.raises(AssertionError, match=r"= 3 in node 1[89]" if common else r"\|e\| = 3 "):
        assert_converges(run(3), band=0.01, states=True)


@pytest.mark.parametrize("path", ["delay", "reference_gain", "reference_lag", "noise.process"])
def test_no_range_is_advised_that_would_be_refused(path):
    mismatch = nc.Mismatch({path: scipy.stats.uniform(0.5, 1)})
    loop = nc.ClosedLoop(Leak(), Leak(), Diffusive(3), noise=nc.Noise(), mismatch=mismatch)
    assert "uncertain" not in nc.certify(loop).reason
    assert f"takes no range of {path}" in nc.certify(loop).reason
