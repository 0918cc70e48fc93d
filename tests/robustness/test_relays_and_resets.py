"""The robustness tools, on a relay around a neuron that resets.

From V = −65 the relay gives V = −65 + (I + gain)(1 − exp(−t/10)), and holds −60 if |I − 5| < gain.
"""

import math

import pytest
from pytest import approx
from scipy import stats

import neurocontrol as nc
from neurocontrol.controllers import Diffusive, SlidingMode
from neurocontrol.plants import LeakyIntegrateAndFire

LOOP = nc.ClosedLoop(LeakyIntegrateAndFire(), -60, SlidingMode(10, 0))
SPREAD = LOOP.replace(mismatch=nc.Mismatch({"plant.I": stats.uniform(0, 10)}))


def slid(current, gain=10):
    return 50 + 10 * math.log(1 - 5 / (current + gain))


def test_only_some_loops_of_a_comparison_slide():
    both = nc.compare(
        {"relay": LOOP, "linear": LOOP.replace(controller=Diffusive(5))}, 50, trials=2
    )
    times = both.to_pandas()["sliding_time"]
    assert times["relay"].tolist() == approx([slid(0)] * 2)
    assert times["linear"].isna().all()
    assert "linear" in str(both)
    with pytest.raises(ValueError, match="'linear' has no sliding_time"):
        both.plot("sliding_time")


def test_the_margin_ends_where_the_relay_is_too_weak():
    found = nc.margin(LOOP, 200, "plant.I", (0, 40), band=1e-3, solver=nc.Stiff())
    assert found.value == approx(15, rel=0.01)


def test_the_time_slid_is_a_metric_like_any_other():
    worst = nc.worst_case(LOOP, 50, {"plant.I": (0, 10)}, metric="sliding_time")
    assert worst.cost == approx(slid(10), rel=1e-3)
    tuned = nc.tune(LOOP, 50, {"controller.gain": (6, 20)}, cost="sliding_time", trials=1)
    assert tuned.loop.controller.gain == approx(6, rel=1e-2)
    shares = nc.sensitivity(SPREAD, 50, "sliding_time", trials=256)
    assert shares.total_order["plant.I"] == approx(1, abs=0.05)
