"""A theorem says all that it assumes, and claims nothing that its region makes empty."""

import numpy as np
import pytest
from scipy.stats import norm
from systems import Leak, plant_of

import neurocontrol as nc
from neurocontrol.controllers import Diffusive, SlidingMode
from neurocontrol.testing import assert_error_bounded

LOOP = nc.ClosedLoop(Leak(), 0.0, Diffusive(3))
PUSHED = {"disturbance": (-0.7, 0.7)}


@pytest.mark.parametrize("region", [{"t": (0, 1e-3)}, {"e": (1, 2)}, {"plant.x": (None, -1)}])
@pytest.mark.parametrize("V", [None, "auto"])
def test_no_limit_follows_in_a_region_that_a_run_must_leave(region, V):
    found = nc.certify(LOOP, V, region)
    assert found.status == "proved"
    assert not found.definite
    assert found.converges_to is None
    assert nc.ultimate_bound(LOOP, region=region, uncertain=PUSHED).status == "unknown"
    assert nc.region_of_attraction(LOOP, region=region).status == "unknown"


def test_a_basin_needs_the_time_from_switch_on():
    grows_early = plant_of(lambda t, x, u: (x * np.exp(5 - t) + u,), x=1)
    loop = nc.ClosedLoop(grows_early, 0.0, Diffusive(3))
    assert "switch-on" in nc.region_of_attraction(loop, region={"t": (10, None)}).reason


def test_a_basin_names_the_bounds_that_it_does_not_keep():
    assert "bounds on e" in nc.region_of_attraction(LOOP, region={"e": (0, 1)}).reason
    kept = nc.region_of_attraction(LOOP, region={"e": (-0.5, 1)})
    assert "bounds on" not in kept.reason
    assert kept.contains([[0.45], [-0.51]]).tolist() == [True, False]


def test_mismatch_that_no_range_covers_is_named():
    loop = LOOP.replace(mismatch=nc.Mismatch({"plant.g": norm(1, 0.1)}))
    assert nc.ultimate_bound(loop, uncertain=PUSHED).status == "unknown"
    assert "mismatch" not in str(nc.certify(loop, uncertain={"plant.g": (0.5, 2)}))
    other = nc.certify(loop, uncertain={"controller.strength": (2, 4)})
    assert "no random mismatch of plant.g" in other.assumptions[-1]


@pytest.mark.parametrize(
    ("own", "is_named"),
    [
        (0.5, False),
        (nc.Sine(0.7, 3), False),
        (5.0, True),
        (nc.Sine(0.8, 3), True),
        (nc.Pulse(2, 1000, 0.001), True),
        (nc.OrnsteinUhlenbeck(0.1, 1), True),
    ],
)
def test_a_disturbance_outside_the_range_is_named(own, is_named):
    found = nc.ultimate_bound(LOOP.replace(disturbance=own), uncertain=PUSHED)
    assert found
    assert ("own disturbance" in str(found)) == is_named


def test_the_regions_own_bound_guards_nothing():
    narrow = {"e": (-0.01, 0.01)}  # runs end at up to 0.7 / 4
    assert nc.ultimate_bound(LOOP, region=narrow, uncertain=PUSHED).from_region
    with pytest.raises(AssertionError, match="region's own"):
        assert_error_bounded(LOOP, 0.02, region=narrow, uncertain=PUSHED)


def test_a_weak_relay_is_told_so():
    loop = LOOP.replace(controller=SlidingMode(0.1, width=0))
    assert "higher gain" in nc.ultimate_bound(loop, uncertain=PUSHED).reason


def test_one_state_with_an_output_that_is_a_signal():
    class Doubled(nc.Plant):
        states = {"x": 1.0}
        output_name = "y"

        def dynamics(self, t, x, u):
            return (-x[0] + u,)

        def signals(self, t, x):
            return {"y": 2 * x[0]}

    loop = nc.ClosedLoop(Doubled(), 0.0, Diffusive(3))
    assert nc.certify(loop, "auto").definite
    assert nc.ultimate_bound(loop, uncertain=PUSHED).bound == pytest.approx(0.2, rel=0.01)
