"""A proof keeps to its time limit, on a clock that counts work and so is the same everywhere."""

import sys

import numpy as np
import pytest
from systems import Leak

import neurocontrol as nc
from neurocontrol.controllers import Diffusive
from neurocontrol.proofs import deadline
from neurocontrol.proofs.lyapunov import set_point
from neurocontrol.proofs.quadratic import invariant


class Clock:
    """A second is a million calls of Python functions."""

    now = 0.0

    def tick(self, frame, event, argument):
        self.now += 1e-6 * (event == "call")


@pytest.fixture
def clock(monkeypatch):
    made = Clock()
    monkeypatch.setattr(deadline, "monotonic", lambda: made.now)
    return made


def cable(count):
    class Cable(nc.Plant):
        states = dict.fromkeys((f"v{i}" for i in range(count)), 0.1)

        def dynamics(self, t, x, u):
            v = np.array([x[0], *x, x[-1]])
            rates = np.diff(v, 2) - v[1:-1] - v[1:-1] ** 3
            return [rates[0] + u, *rates[1:]]

    return nc.ClosedLoop(Cable(), Cable(), Diffusive(2))


@pytest.mark.parametrize(
    ("tool", "V", "limit"),
    [
        (nc.certify, None, 0.2),
        (nc.certify, None, 1),
        (nc.certify, "auto", 1),
        (nc.ultimate_bound, "auto", 1),
        (nc.region_of_attraction, "auto", 1),
    ],
)
def test_the_limit_holds_for_the_set_up(clock, tool, V, limit):
    loop = cable(40)
    region = {f"{side}.v{i}": (-2, 2) for side in ("plant", "reference") for i in range(40)}
    sys.setprofile(clock.tick)
    try:
        found = tool(loop, V, region, time_limit=limit)
    finally:
        sys.setprofile(None)
    assert found.status == "unknown"
    assert f"time_limit of {limit:g} s ran out" in found.reason
    assert clock.now < limit + 1


def slowed(function, clock, after=0):
    """Return the function, which takes an hour from some call on."""
    calls = []

    def slow(*arguments, **options):
        clock.now += 3600 * (len(calls) >= after)
        calls.append(arguments)
        return function(*arguments, **options)

    return slow


def test_a_bound_that_was_proved_in_time_is_kept(clock, monkeypatch):
    monkeypatch.setattr(invariant, "_next_stage", slowed(invariant._next_stage, clock, after=1))
    loop = nc.ClosedLoop(Leak(g=1), Leak(g=1), Diffusive(3))
    found = nc.ultimate_bound(loop, uncertain={"disturbance": (-1, 1)})
    assert clock.now > 0
    assert 1 / 4 <= found.bound < 0.26


def test_compiling_the_run_to_a_set_point_is_not_counted(clock, monkeypatch):
    monkeypatch.setattr(set_point, "run_trial", slowed(set_point.run_trial, clock))
    assert nc.certify(nc.ClosedLoop(Leak(), 0.0, Diffusive(3))).definite
    assert clock.now > 0


def test_a_search_that_is_too_large_is_refused(clock):
    assert "up to 30 states" in nc.region_of_attraction(cable(31)).reason
