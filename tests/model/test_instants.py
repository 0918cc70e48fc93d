"""An event's changes see the time exactly, and its condition must last longer than an instant."""

import operator

import numpy as np
import pytest
from systems import plant_of

import neurocontrol as nc
from neurocontrol.execution.experiment import Experiment


@pytest.mark.parametrize("solver", [nc.Auto(), nc.RK4(0.1)], ids=str)
@pytest.mark.parametrize("instant", [0.0, 0.3])
def test_a_comparison_on_its_edge(instant, solver):
    tests = {name: getattr(operator, name) for name in ("lt", "le", "gt", "ge")}

    class Marker(nc.Plant):
        states = dict.fromkeys(tests, -1.0)
        at: float = instant

        def dynamics(self, t, x, u):
            return u, 0, 0, 0

        def events(self, t, x):
            changes = {name: np.where(test(t, self.at), 1, 0) for name, test in tests.items()}
            return {"mark": nc.when(t >= self.at, changes)}

    run = nc.simulate(Marker(), 1, solver=solver)
    assert [run[name][-1] for name in tests] == [0, 1, 0, 1]


def watching(condition, **parameters):
    class Callback(nc.Plant):
        states = {"x": -0.7, "y": 0.0, "held": 2.0}
        level: float = 0.0
        period: float = 2.0

        def dynamics(self, t, x, u):
            return 1 + u, 1, 0

        def events(self, t, x):
            return {"seen": nc.when(condition(t, x, self))}

    return Callback(**parameters)


INSTANTS = [
    lambda t, x, p: t % 1 <= 0,
    lambda t, x, p: (t - 0.3) % (p.period - 1) <= p.level,
    lambda t, x, p: t % p.period >= p.period,
    lambda t, x, p: t % x[2] <= 0,
    lambda t, x, p: (t % 3) % 2 <= 0,
    lambda t, x, p: t % 1 < 1e-13,
    lambda t, x, p: np.floor(t) >= t,
    lambda t, x, p: np.ceil(t / p.period) <= t / p.period,
    lambda t, x, p: x[0] % p.period <= 0,
    lambda t, x, p: x[0] % p.period == 0,
    lambda t, x, p: np.sin(t) >= 1,
    lambda t, x, p: p.period + 0.1 * np.cos(2 * np.pi * t / p.period) <= 1.9,
    lambda t, x, p: np.sin(x[0]) ** 2 >= 1,
    lambda t, x, p: abs(np.sin(t)) <= 0,
    lambda t, x, p: abs(x[0]) <= 0,
    lambda t, x, p: abs(nc.delayed(x[0], 1) - x[2]) <= p.level,
    lambda t, x, p: (x[0] - 1) ** 2 <= 0,
    lambda t, x, p: np.hypot(x[0], x[1]) <= 0,
    lambda t, x, p: np.maximum(abs(x[0]), abs(x[1])) <= 0,
    lambda t, x, p: np.exp(-(x[0] ** 2)) >= 1,
    lambda t, x, p: 1 / (1 + x[0] ** 2) >= 1,
    lambda t, x, p: (t >= 2) & (t <= p.period),
    lambda t, x, p: (x[0] >= 1) & (t > 1) & (x[0] <= 1),
    lambda t, x, p: ~((x[0] < 1) | (x[0] > 1)),
    lambda t, x, p: (x[0] > 9) | ~(t % 1 > 0),
    lambda t, x, p: t % 1 > 0,
    lambda t, x, p: (np.sin(t) < 1) & (t > 3),
    lambda t, x, p: t * (6 - t) >= 9,
    lambda t, x, p: x[0] * x[0] - 0.2 * x[0] + 0.01 <= p.level,
    lambda t, x, p: (x[0] - p.period) ** 4 * (x[0] - 5) >= 0,
    lambda t, x, p: (x[0] ** 2 >= 4) & (x[0] > 0) & (3 * x[0] <= 6),
    lambda t, x, p: (x[1] >= 3) & (t <= 3),
    lambda t, x, p: (x[0] >= 1.3) & (x[1] <= p.period),
]
LASTING = [
    lambda t, x, p: t * (6 - t) >= 8.999999,
    lambda t, x, p: t * (6 - t) >= 9.1,
    lambda t, x, p: t * (6 - t) <= 9,
    lambda t, x, p: t * (6 + t) <= -9,
    lambda t, x, p: (x[0] - 1) ** 3 >= 0,
    lambda t, x, p: p.level * x[0] ** 2 + x[0] >= 1,
    lambda t, x, p: p.level * x[0] ** 2 >= 0,
    lambda t, x, p: (x[0] ** 2 * (x[0] - 1) >= 0) & (x[0] > 0.5),
    lambda t, x, p: (x[0] >= 3) & (t <= 3),
    lambda t, x, p: (x[1] >= 3) & (t <= 3.001),
    lambda t, x, p: t % 1 < 1e-9,
    lambda t, x, p: t % 1 < p.level,
    lambda t, x, p: (t % 1 > 0) & (t % 1 < 0.5),
    lambda t, x, p: np.floor(t) % 2 <= 0,
    lambda t, x, p: abs(np.floor(t) - 3) <= 0,
    lambda t, x, p: (np.floor(t) >= 3) & (np.floor(t) <= 3),
    lambda t, x, p: np.maximum(x[0], 0) ** 2 <= 0,
    lambda t, x, p: p.level * np.sin(t) >= 0,
    lambda t, x, p: np.sin(t) >= 1.5,
    lambda t, x, p: np.sin(t) > 0,
    lambda t, x, p: np.tanh(x[0] ** 3) >= 1,
    lambda t, x, p: abs(x[0]) >= p.level,
    lambda t, x, p: abs(x[0]) > 0,
    lambda t, x, p: (abs(x[2] - 2) <= 0) & (t > 1),
    lambda t, x, p: (x[0] >= 1) & (x[0] <= p.period),
]


@pytest.mark.parametrize("condition", INSTANTS)
def test_a_condition_of_one_instant_is_refused(condition):
    with pytest.raises(nc.ModelError, match="'seen'.*(for an instant|no length of time)"):
        nc.simulate(watching(condition), 10)


@pytest.mark.parametrize("condition", LASTING)
def test_other_conditions_are_taken(condition):
    values, _ = Experiment(watching(condition), 10).inputs(np.arange(1))
    assert values["period"] == 2


def test_each_trial_and_node_is_checked_with_its_own_numbers():
    plant = watching(lambda t, x, p: t % p.period <= p.level, level=1)
    assert nc.simulate(plant, 5).events["seen"] == pytest.approx([0, 2, 4])
    with pytest.raises(nc.ModelError, match="for an instant"):
        nc.sweep(plant, 5, {"level": [1, 0, 0.5]}, measure={"x": nc.measures.Final("x")})
    parabola = watching(lambda t, x, p: t * (6 - t) >= p.level)
    with pytest.raises(nc.ModelError, match="for an instant"):
        nc.sweep(parabola, 5, {"level": [8, 9, 10]}, measure={"x": nc.measures.Final("x")})
    pair = nc.Network(plant, nc.GapJunction(1 - np.eye(2), 0), parameters={"level": [1, 0]})
    with pytest.raises(nc.ModelError, match="for an instant"):
        nc.simulate(pair, 5)


def test_a_state_that_another_event_resets_is_not_the_time():
    class Jumper(nc.Plant):
        states = {"v": 0.0}

        def dynamics(self, t, x, u):
            return (1 + u,)

        def events(self, t, x):
            return {"jump": nc.when(t >= 1, {"v": 2}), "seen": nc.when((x[0] >= 3) & (t <= 3))}

    assert nc.simulate(Jumper(), 5).events["seen"] == pytest.approx([2])


def test_an_equality_of_the_mean_field_is_refused():
    class AtZero(nc.Controller):
        def output(self, t, z, measured):
            return 0

        def events(self, t, z, measured):
            return {"zero": nc.when(measured.e == 0)}

    pair = nc.Network(watching(lambda t, x, p: False), nc.GapJunction(1 - np.eye(2), 0))
    with pytest.raises(nc.ModelError, match="no length of time"):
        nc.ClosedLoop(pair, 0, AtZero(), common=True)


def test_a_kick_of_no_length_in_a_rate_gets_a_warning():
    with pytest.warns(UserWarning, match="rate of x tests the time"):
        Experiment(plant_of(lambda t, x, u: (np.where(t % 1 == 0, 5, 0),), x=0), 1)
    Experiment(plant_of(lambda t, x, u: (np.where(t == 0, 1, np.sin(t) / t),), x=0), 1)
    Experiment(plant_of(lambda t, x, u: (np.where(np.floor(t) == 1, 5, 0),), x=0), 1)
