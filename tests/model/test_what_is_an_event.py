"""What a member named `events` returns decides whether a block has events."""

import functools
import math
import types

import numpy as np
import pytest
from pytest import approx
from systems import Leak

import neurocontrol as nc
from neurocontrol.controllers import Kalman


def reset(v):
    return {"spike": nc.when(v >= 1, {"v": 0})}


class Rule:
    def __call__(self, t, x):
        return reset(x[0])


SHARED = types.SimpleNamespace(
    reset=reset,
    faulty=lambda v: {"spike": nc.when(math.exp(v) >= 1)},
    tick=lambda t, z: {"tick": nc.when(t >= 0.5, {"n": z[0] + 1})},
    last=lambda measured: measured.u,
)
RULES = {"reset": reset}


def ramp(events):
    members = {"states": {"v": 0.0}, "dynamics": lambda self, t, x, u: (1 + u,), "events": events}
    return type("Ramp", (nc.Plant,), members | {"__module__": __name__})()


class Ticker(nc.Controller):
    states = {"n": 0.0}

    def output(self, t, z, measured):
        return z[0]

    def events(self, t, z, measured):
        return SHARED.tick(t, z)


@pytest.mark.parametrize(
    "events",
    [
        lambda self, t, x: SHARED.reset(x[0]),
        lambda self, t, x: RULES["reset"](x[0]),
        functools.partialmethod(lambda self, t, x, rule: rule(x[0]), rule=reset),
        staticmethod(lambda t, x: SHARED.reset(x[0])),
        Rule(),
    ],
)
def test_events_count_wherever_they_are_made(events):
    assert nc.simulate(ramp(events), 2.5).events["spike"] == approx([1, 2])


@pytest.mark.parametrize(
    "events",
    [
        lambda self, t, x: x[0] - 1,  # for solve_ivp
        lambda self, t, x: {"when": t, "level": x[0]},
        lambda self, t, v: t[np.diff(v) > 0],  # for a recording
        lambda self: ["onset", "offset"],
    ],
)
def test_a_member_for_another_purpose_changes_nothing(events):
    with pytest.warns(UserWarning, match="Ramp.events has no effect"):
        run = nc.simulate(ramp(events), 2.5)
    assert run.events == {}
    assert run["v"][-1] == approx(2.5)


def test_a_fault_in_the_events_is_told():
    with pytest.raises(ValueError, match=r"In Ramp\.events"):
        nc.simulate(ramp(lambda self, t, x: SHARED.faulty(x[0])), 1)
    with pytest.raises(ValueError, match="missing|takes"):
        nc.simulate(ramp(lambda self, x: reset(x[0])), 1)
    with pytest.warns(UserWarning, match="no event fires.*no attribute 'rest'"):
        nc.simulate(ramp(lambda self, t, x: SHARED.rest(x[0])), 1)


def test_a_law_takes_its_events_from_elsewhere():
    loop = nc.ClosedLoop(Leak(), 0, Ticker(), sample_period=0.25)
    assert list(nc.simulate(loop, 1, times=[0.4, 0.6])["u"]) == [0, 1]
    with pytest.raises(ValueError, match="cannot take events"):
        Ticker().to_control()
    with pytest.raises(ValueError, match="cannot wrap Ticker"):
        loop.replace(controller=Kalman(Ticker(), measurement=0.1, process=0.1))
    plant = ramp(lambda self, t, x: SHARED.reset(x[0]))
    with pytest.raises(ValueError, match="cannot take the events of Ramp"):
        nc.ClosedLoop(plant, 0, Kalman(Ticker(), measurement=0.1, process=0.1), sample_period=0.25)


def test_states_that_only_a_helper_named_events_would_change():
    class Stuck(Ticker):
        def events(self, t, z, measured):
            return 0

    with pytest.raises(ValueError, match="must define"), pytest.warns(match="no effect"):
        nc.ClosedLoop(Leak(), 0, Stuck())


def test_the_last_input_is_kept_wherever_it_is_read():
    class Echo(nc.Controller):
        def output(self, t, z, measured):
            return 3.0

        def signals(self, t, z, measured):
            return {"last": SHARED.last(measured)}

    run = nc.simulate(nc.ClosedLoop(Leak(), 0, Echo(), sample_period=1), 2, times=[0.5, 1.5])
    assert list(run["controller.last"]) == [0, 3]
