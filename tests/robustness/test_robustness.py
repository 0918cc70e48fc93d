"""Statistics and searches, on linear plants with closed forms."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx
from scipy import stats
from systems import ROUGH, Leak, Quadratic, proportional

import neurocontrol as nc
from neurocontrol.controllers import MEC, Diffusive, LyapunovFeedback
from neurocontrol.studies.statistics import binomial_interval

# The error settles at I/(g + 1), with I ~ N(0, 1).
OFFSET = proportional(1, mismatch=nc.Mismatch({"plant.I": stats.norm()}))
# The law cancels the model's I, so the error settles at (plant.I − model.I)/2.
CANCELLING = nc.ClosedLoop(Leak(I=1), Leak(), LyapunovFeedback(2), saturation=(-50, 50))
UNSTABLE = proportional(0, Quadratic(), mismatch=nc.Mismatch({"plant.a": stats.uniform(-1, 2)}))


def drawn(result):
    result.plot().canvas.draw()
    return str(result)


@given(st.integers(1, 500), st.floats(0, 1), st.sampled_from([0.5, 0.95, 0.999]))
def test_the_interval_is_scipys(trials, share, confidence):
    successes = round(share * trials)
    expected = stats.binomtest(successes, trials).proportion_ci(confidence)
    assert binomial_interval(successes, trials, confidence) == approx(expected, abs=1e-9)


def test_a_known_success_probability_and_known_quantiles():
    study = nc.monte_carlo(OFFSET, 20, trials=20_000, band=0.5)
    low, high = study.success_interval(0.99)
    assert low < stats.norm.cdf(1) - stats.norm.cdf(-1) < high < low + 0.02
    expected = stats.halfnorm(scale=0.5).ppf([0.5, 0.9])
    assert study.quantile("steady_peak", [0.5, 0.9]) == approx(expected, rel=0.03)


def test_the_envelope_matches_the_trajectories():
    study = nc.monte_carlo(OFFSET, 5, trials=3000)
    envelope = study.envelope(np.linspace(0, 5, 21), [0, 0.05, 0.5, 1])
    errors = np.abs(study["plant.I"])[:, None] * -np.expm1(-2 * envelope.t) / 2
    expected = np.quantile(errors, envelope.quantiles, axis=0, method="inverted_cdf")
    assert envelope.values == approx(expected, rel=0.0051)
    assert envelope.worst == approx(errors.max(axis=0), rel=1e-6)


def test_the_envelope_keeps_diverged_trials():
    study = nc.monte_carlo(UNSTABLE, 2, trials=200)
    envelope = study.envelope([0.5, 1.5, 2])
    assert list(envelope.diverged) == [np.sum(study["plant.a"] > 1 / t) for t in envelope.t]
    assert envelope.values[:, -1] == approx(
        [*1 / (1 - 2 * study.quantile("plant.a", [0.05, 0.5])), np.inf], rel=0.0051
    )
    assert "inf" in drawn(envelope)


def test_a_sweep_has_the_same_draws_at_every_point():
    gains, leaks = np.array([3, 1, 2.0]), np.array([1, 4.0])
    over = {"controller.strength": gains, "plant.g": leaks}
    study = nc.sweep(OFFSET, 20, over=over, trials=7, seed=2, band=0.2)
    alone = nc.monte_carlo(OFFSET.replace({"plant.g": 4}), 20, trials=7, seed=2, band=0.2)
    assert np.array_equal(study["ise"][1, 1], alone["ise"])
    expected = np.abs(alone["plant.I"]) / np.add.outer(gains, leaks)[:, :, None]
    assert study["steady_peak"] == approx(expected, rel=1e-6)
    assert np.array_equal(study.success_rate, np.mean(expected <= 0.2, axis=-1))
    assert study.worst("ise") == (1, 0, alone.worst("ise"))
    assert study.replay((2, 1, 3)).metrics.ise == study["ise"][2, 1, 3]
    assert (
        study.to_xarray()["ise"].sel({"controller.strength": 2, "plant.g": 4})[3]
        == study["ise"][2, 1, 3]
    )
    assert study.to_pandas().loc[(3, 4, 5), "ise"] == study["ise"][0, 1, 5]
    assert study["plant.g"][0, 1, 0] == 4
    assert "6 points" in drawn(study)


@pytest.mark.parametrize(
    ("path", "values"),
    [
        ("delay", [0, 0.3, 0.1]),
        ("switch_on", [0, 7.77]),
        ("saturation.low", [-np.inf, -0.1]),
        ("mismatch.level", [0, 0.2]),
        ("noise.process", [0, 0.1]),
        ("sample_period", [0.1, 0.07]),
        ("reference.I", [2, 3]),
    ],
)
def test_each_point_is_the_study_of_that_loop(path, values):
    loop = ROUGH.replace(sample_period=0.1)
    study = nc.sweep(loop, 20, over={path: values}, trials=3)
    for row, value in zip(study["ise"], values, strict=True):
        alone = nc.monte_carlo(loop.replace({path: value}), 20, trials=3, solver=study.solver)
        assert np.array_equal(row, alone["ise"])


def test_a_sweep_shows_divergence():
    study = nc.sweep(proportional(0, Quadratic()), 2, over={"plant.a": [-1, 0.1, 1]})
    assert study["diverged"].tolist() == [[False], [False], [True]]
    assert study.plot().axes[0].get_title("right") == "× diverged"


def test_compare_pairs_the_trials():
    loops = {"weak": OFFSET, "strong": OFFSET.replace(controller=Diffusive(3))}
    comparison = nc.compare(loops, 20, trials=50, seed=1)
    assert comparison["weak"]["steady_peak"] == approx(2 * comparison["strong"]["steady_peak"])
    assert "strong" in drawn(comparison)
    assert len(comparison.to_pandas().loc["weak"]) == 50


def test_a_known_margin_of_mismatch():
    # The error is I·level·N(0, 1)/2, so 95 % are within 0.1 up to the level 0.2/1.96.
    loop = CANCELLING.replace(mismatch=nc.Mismatch(0.01, only=["I"]))
    margin = nc.margin(loop, 20, "mismatch.level", (0, 0.5), band=0.1, trials=4000)
    assert margin.interval[0] < 0.2 / 1.96 < margin.interval[1] < 1.08 * margin.interval[0]
    assert margin.interval[0] < margin.value < margin.interval[1]
    assert "mismatch.level is 0.1" in drawn(margin)


def test_a_known_delay_margin():
    loop = proportional(2, Leak(g=0, initial=[1]), sample_period=0.005)
    margin = nc.margin(loop, 3000, "delay", (0, 2))
    assert margin.status == "found"
    assert margin.value == approx(np.pi / 4 - 0.0025, abs=0.006)  # the hold adds half a sample
    assert margin.interval == approx((margin.value, margin.value + 0.005))


@pytest.mark.parametrize(
    ("bounds", "status", "value"),
    [
        ((1, 1.1), "above bounds", 1.1),
        ((2, 3), "below bounds", np.nan),
        ((0, 2), "not monotonic", np.nan),
    ],
)
def test_a_margin_that_is_not_simply_found(bounds, status, value):
    with pytest.warns(UserWarning, match=status.replace(" b", " the b")):
        margin = nc.margin(CANCELLING, 20, "plant.I", bounds, band=0.1)
    assert margin.status == status
    assert margin.value == approx(value, nan_ok=True)
    assert "plant.I" in drawn(margin)


def test_a_known_worst_corner():
    bounds = {"plant.I": (-1, 2), "plant.g": (0.5, 3), "plant.initial.x": (0, 0.1)}
    worst = nc.worst_case(OFFSET, 10, bounds=bounds)
    assert worst.values == approx({"plant.I": 2, "plant.g": 0.5, "plant.initial.x": 0.1})
    assert worst.run.metrics.ise == worst.cost
    assert "at the lower bound" in drawn(worst)


def test_a_worst_case_inside_the_box():
    loop = nc.ClosedLoop(Leak(g=0), 0, MEC(1, 0.5), disturbance=nc.Sine(1, 1))
    worst = nc.worst_case(loop, 100, {"disturbance.period": (1, 9)}, "steady_peak")
    assert worst.values["disturbance.period"] == approx(2 * np.pi / np.sqrt(2), rel=0.005)
    assert worst.cost == approx(1 / 3, rel=1e-5)


def test_a_worst_case_that_diverges():
    worst = nc.worst_case(proportional(0, Quadratic()), 2, {"plant.a": (-1, 1)})
    assert (worst.cost, worst.run.diverged) == (np.inf, True)
    assert "diverges" in drawn(worst)


def test_known_sobol_indices():
    # The error ends at I + d, to which the initial state adds nothing.
    laws = {
        "plant.I": stats.norm(20, 2),
        "disturbance": stats.norm(0, 1),
        "plant.initial.x": stats.uniform(),
    }
    loop = proportional(0, disturbance=0, mismatch=nc.Mismatch(laws))
    result = nc.sensitivity(loop, 40, "steady_peak")
    for path, share in zip(laws, (0.8, 0.2, 0), strict=True):
        assert (result.first_order[path], result.total_order[path]) == approx(
            (share, share), abs=0.01
        )
        low, high = result.total_order_interval[path]
        assert low - 1e-9 <= share <= high + 1e-9 < low + 0.2
    assert drawn(result) == str(nc.sensitivity(loop, 40, "steady_peak"))


def test_sobol_indices_see_interactions():
    # I/g with I uniform on (0, 1), and 1/g too.
    laws = {"plant.I": stats.uniform(), "plant.g": stats.pareto(1)}
    loop = proportional(0, mismatch=nc.Mismatch(laws))
    result = nc.sensitivity(loop, 20, "steady_peak", trials=512)
    assert list(result.first_order.values()) == approx([3 / 7] * 2, abs=0.02)
    assert list(result.total_order.values()) == approx([4 / 7] * 2, abs=0.02)


def test_tuning_finds_the_lqr_gain():
    loop = proportional(1, Leak(g=0, initial=[1]))
    tuning = nc.tune(
        loop, 20, {"controller.strength": (0.1, 50)}, lambda s: s["ise"] + s["effort"] / 9
    )
    assert tuning.loop.controller.strength == approx(3, rel=0.01)
    assert (tuning.cost, tuning.initial_cost) == approx((1 / 3, 5 / 9), rel=1e-4)
    assert "fresh" in drawn(tuning)


def test_tuning_under_noise_is_scored_on_fresh_draws():
    loop = OFFSET.replace(noise=nc.Noise(measurement=1, period=0.1))
    tuning = nc.tune(loop, 20, {"controller.strength": (0.1, 50)}, seed=5, trials=16)
    assert 0.2 < tuning.values["controller.strength"] < 20
    assert tuning.search_cost == nc.monte_carlo(tuning.loop, 20, trials=16, seed=5)["ise"].mean()
    assert tuning.cost == nc.monte_carlo(tuning.loop, 20, trials=128, seed=6)["ise"].mean()


@pytest.mark.parametrize("size", [1e-12, 1e9])
def test_searches_give_the_same_answers_at_any_size(size):
    # The error settles at I/(1 + strength), and I has the size.
    loop, band = proportional(1, Leak(I=size)), 0.25 * size
    margin = nc.margin(loop, 20, "plant.I", (0.1 * size, 3 * size), band=band)
    assert margin.value / size == approx(0.5, abs=1e-3)
    worst = nc.worst_case(loop, 20, {"plant.I": (-size, 2 * size)}, "steady_peak", band=band)
    assert (worst.values["plant.I"] / size, worst.cost / size) == approx((2, 1))
    shifted = loop.replace(disturbance=size)
    tuning = nc.tune(shifted, 20, {"plant.I": (-3 * size, 2 * size)}, "steady_peak", band=band)
    assert tuning.values["plant.I"] / size == approx(-1, abs=1e-3)
    comparison = nc.compare({"a": loop}, 20, trials=1, band=band)
    assert comparison["a"]["steady_peak"] / size == approx([0.5])
    for result in (margin, worst, tuning, comparison):
        assert "nan" not in drawn(result)


def test_no_study_tells_the_controller_about_the_plant():
    """If one did, the error would vanish; it settles at (plant.I − 1)/2."""
    swept = nc.sweep(CANCELLING, 20, over={"plant.I": [2, 3]})
    assert swept["steady_peak"][:, 0] == approx([0.5, 1])
    assert swept.replay((1, 0)).metrics.steady_peak == approx(1)
    changed = CANCELLING.replace({"plant.I": 3})
    assert nc.compare({"a": changed}, 20, trials=1)["a"]["steady_peak"] == approx([1])
    assert nc.margin(CANCELLING, 20, "plant.I", (1, 3), band=0.25).value == approx(1.5, abs=1e-3)
    assert nc.worst_case(CANCELLING, 20, {"plant.I": (0, 3)}, "steady_peak").cost == approx(1)
    tuned = nc.tune(changed, 20, {"plant.I": (-1, 4)}, "steady_peak")
    assert (tuned.values["plant.I"], tuned.loop.model.I) == approx((1, 1), abs=1e-3)
    laws = {"plant.I": stats.uniform(2, 1), "reference.I": stats.uniform(-1, 1)}
    result = nc.sensitivity(CANCELLING.replace(mismatch=nc.Mismatch(laws)), 20, "steady_peak")
    assert list(result.total_order.values()) == approx([0.5, 0.5], abs=0.01)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: nc.sweep(ROUGH, 20, over={"plant.bb": [1]}), "Did you mean 'plant.b'"),
        (lambda: nc.sweep(ROUGH, 20, over={"controller.tau_c": [1, 0, 2]}), "above 0"),
        (lambda: nc.sweep(ROUGH, 20, over={"plant.b": [1, np.nan]}), "finite"),
        (lambda: nc.sweep(ROUGH, 20, over={"plant.b": []}), "list of numbers"),
        (lambda: nc.sweep(ROUGH, 20, over={"switch_on": [1, 30]}), "not before the end"),
        (lambda: nc.sweep(OFFSET, 20, over={"plant.I": [1]}), "no effect"),
        (lambda: nc.sweep(ROUGH, 20, {f"plant.{p}": range(1, 9999) for p in "abc"}), "GiB"),
        (lambda: nc.margin(ROUGH, 20, "plant.b", (3, 2)), "low < high"),
        (lambda: nc.worst_case(ROUGH, 20, {"plant.b": (2, 3)}, "isee"), "Did you mean 'ise'"),
        (lambda: nc.sensitivity(CANCELLING, 20), "draws no parameters"),
        (lambda: nc.sensitivity(UNSTABLE, 2, trials=32), r"\d+ diverged"),
        (lambda: nc.tune(UNSTABLE, 2, {"controller.strength": (0, 0.01)}), "infinite at all"),
        (lambda: nc.monte_carlo(ROUGH, 20, trials=1, executor="dask"), "Dask Client"),
    ],
)
def test_refusals(call, message):
    with pytest.raises((TypeError, ValueError), match=message):
        call()
