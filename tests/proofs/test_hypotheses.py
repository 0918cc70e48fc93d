"""Each hypothesis behind a certificate's sentences, with cases that meet it and that do not."""

import os
import signal
import sys
import threading

import numpy as np
import pytest
import sympy
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx
from systems import NGUYEN, Leak, plant_of, proportional

import neurocontrol as nc
from neurocontrol.controllers import AdaptiveGain
from neurocontrol.proofs.algebra import smt
from neurocontrol.proofs.algebra.exact import precisely
from neurocontrol.symbolic import functions as fn
from neurocontrol.symbolic.evaluation import numeric


def plane(rates, output=lambda x, y: 0 * x, start=(1, 1)):
    """Return two alike plants with the ``rates(x, y, u)``, under u = ``output(*errors)``."""

    class Law(nc.Controller):
        def output(self, t, z, measured):
            return output(*np.subtract(measured.plant, measured.reference))

    plant = plant_of(lambda t, x, y, u: rates(x, y, u), x=0, y=0)
    return nc.ClosedLoop(plant.replace(initial=start), plant, Law())


def law(output, rate=None, **options):
    """Return an integrator under u = ``output(t, e, z)``, with z' = ``rate(t, e, z)``."""

    class Law(nc.Controller):
        def output(self, t, z, measured):
            return output(t, measured.e, *z)

    class DynamicLaw(Law):
        states = {"z": 0.0}

        def dynamics(self, t, z, measured, u):
            return (rate(t, measured.e, *z),)

    return nc.ClosedLoop(Leak(g=0), Leak(g=0), DynamicLaw() if rate else Law(), **options)


def verdict(*arguments):
    certificate = nc.certify(*arguments)
    return certificate.status, certificate.definite


def diamond(e):
    return abs(e[0]) + abs(e[1])


DECAY = plane(lambda x, y, u: (u - x, -2 * y))
RELAY = law(lambda t, e: -np.sign(e))


@pytest.mark.parametrize(
    "V",
    [
        lambda e: e[0] ** 2 + e[1] ** 2 + (abs(e[0]) < 1) * e[1] ** 2,
        lambda e: np.where(e[0] > 1, 0.5, 1) * e[0] ** 2 + e[1] ** 2,
        lambda e: (2 - np.heaviside(e[0] - 1, 0)) * e[0] ** 2 + e[1] ** 2,
        lambda e: np.where(e[0] - 1, 1, 2) * e[0] ** 2 + e[1] ** 2,
        lambda e: np.where(e[0] > 1e-9, 1 - 1e-9, 1) * e[0] ** 2 + e[1] ** 2,
    ],
)
def test_a_v_that_jumps_is_not_proved(V):
    certificate = nc.certify(DECAY, V)
    assert certificate.status == "unknown"
    assert "may jump" in certificate.reason


def test_a_jump_outside_the_region_does_no_harm():
    def V(e):
        return np.where(abs(e[0]) > 1, 0.5, 1) * e[0] ** 2 + e[1] ** 2

    assert verdict(DECAY, V, {"e": (-1, 1)}) == ("proved", True)


@pytest.mark.parametrize(
    "V",
    [
        diamond,
        lambda e: np.maximum(abs(e[0]), abs(e[1])),
        lambda e: np.minimum(e[0] ** 2 + 3 * e[1] ** 2, 3 * e[0] ** 2 + e[1] ** 2),
        lambda e: np.hypot(e[0], e[1]),
        lambda e: e[0] * np.sign(e[0]) + np.sqrt(e[1] ** 2),
        lambda e: np.where(abs(e[0]) < 0.1, e[0] ** 2, 0.2 * abs(e[0]) - 0.1**2) + e[1] ** 2,
        lambda e: np.log1p(e[0] ** 2) + e[1] ** 2,
        lambda e: np.tanh(e[0]) ** 2 + e[1] ** 2,
        lambda e: 1 - np.exp(-(e[0] ** 2)) + e[1] ** 2,
    ],
)
def test_a_continuous_v_is_proved_kinks_and_all(V):
    assert verdict(DECAY, V) == ("proved", True)


@pytest.mark.parametrize(
    ("loop", "V"),
    [
        (RELAY, None),
        (RELAY, lambda e: abs(e[0])),
        (RELAY.replace(disturbance=0.5), lambda e: abs(e[0])),
        (law(lambda t, e: np.where(abs(e) > 1, -2 * e, -e)), None),
        (law(lambda t, e: -np.sign(e) * np.sqrt(abs(e))), None),
        (law(lambda t, e: -np.cbrt(e)), None),
        (plane(lambda x, y, u: (u, -y), lambda x, y: -np.sign(x)), diamond),
        (plane(lambda x, y, u: (u + y / 2, -y), lambda x, y: np.where(x < 0, 1, -2)), diamond),
        (plane(lambda x, y, u: (u - x, -u - y), lambda x, y: -np.sign(x - y)), None),
    ],
    ids=range(9),
)
def test_laws_that_switch_are_proved(loop, V):
    assert verdict(loop, V) == ("proved", True)


def test_v_may_rise_in_a_slide_along_its_kink():
    def output(x, y):  # |x| + |y| falls wherever x is not 0, yet y' = y
        return -(1 + 2 * abs(y)) * np.where(x < 0, -1, 1)

    loop = plane(lambda x, y, u: (u, y), output)
    certificate = nc.certify(loop, diamond)
    assert certificate.status == "unknown"
    assert "slides" in certificate.reason


def test_a_slide_along_the_edge_of_the_region_feels_the_outside():
    loop = plane(lambda x, y, u: (u, 4 * y * (u < 0) - y), lambda x, y: np.where(x <= 0, 1, -1))
    assert verdict(loop, None, {"e": (None, 0)})[0] == "unknown"  # y' = y on x = 0
    assert verdict(loop, None, {"e": (None, -0.1)})[0] == "proved"


def test_a_root_in_v_does_not_hide_growth_where_its_slope_is_infinite():
    loop = plane(lambda x, y, u: (u, y), lambda x, y: -(1 + 5 * y**2) * np.sign(x) * abs(x) ** 0.5)
    assert not nc.certify(loop, lambda e: np.sqrt(abs(e[0])) + e[1] ** 2)


@pytest.mark.parametrize(
    ("loop", "V"),
    [
        (law(lambda t, e: np.where(e > 2, 2 - e, -e)), None),
        (law(lambda t, e: np.where(e > 2e-9, 2e-9 - e, -e)), None),
        (law(lambda t, e: np.where(e**2 > 4, e * (4 - e**2), -e)), lambda e: abs(e[0])),
        (law(lambda t, e: np.where(e == 2, -1, -e * (e - 2) ** 2)), None),
    ],
    ids=range(4),
)
def test_a_rate_that_fades_at_a_switch_does_not_show_convergence(loop, V):
    certificate = nc.certify(loop, V)  # from above 2, e tends to 2
    assert (certificate.status, certificate.definite) == ("proved", None)
    assert "e -> 0 is not shown" in certificate.reason
    assert nc.certify(loop, V, {"e": (-1e-9, 1e-9)}).definite


def test_the_controllers_states_may_hand_the_error_back_in_ever_briefer_spikes():
    def V(e):
        return e[0] ** 2 + e.controller[0] ** 2

    for gain, definite in [(np.exp, None), (np.sin, True), (lambda t: np.exp(-t), True)]:
        loop = law(lambda t, e, z, a=gain: a(t) * z - e, lambda t, e, z, a=gain: -a(t) * e)
        assert verdict(loop, V) == ("proved", definite)


def test_only_a_v_that_grows_without_limit_bounds_the_error():
    oscillator = law(lambda t, e, z: z, lambda t, e, z: -e)
    certificate = nc.certify(oscillator, lambda e: e[0] ** 2 + e.controller[0] ** 2)
    assert certificate.definite is False
    assert "e is bounded" in certificate.reason
    for V in (lambda e: np.tanh(e[0]) ** 2, lambda e: e[0] ** 2 * np.exp(-(e[0] ** 2))):
        certificate = nc.certify(law(lambda t, e: 0 * e), V)
        assert certificate.status == "proved"
        assert "bounded" not in certificate.reason


def test_the_least_value_of_v_is_sought_among_real_states():
    loop = law(lambda t, e, z: -e, lambda t, e, z: -z)
    assert not nc.certify(loop, lambda e: e[0] ** 2 + (e.controller[0] ** 2 + 1) ** 2)
    assert nc.certify(loop, lambda e: e[0] ** 2 + abs(e.controller[0]))
    adaptive = nc.ClosedLoop(Leak(g=-1), Leak(g=-1), AdaptiveGain(rate=2))
    assert nc.certify(adaptive, lambda e: 2 * e[0] ** 2 + (e.controller[0] - 3) ** 2).definite


@pytest.mark.parametrize("unit", [1e-12, 1e-6, 1, 1e9])
def test_the_verdict_does_not_depend_on_the_unit(unit, monkeypatch):
    monkeypatch.setattr("neurocontrol.proofs.algebra.smt.available", lambda: False)
    loop = law(lambda t, e: e * (1.1 * np.exp(-((e / unit - 2) ** 2)) - 1))
    assert nc.certify(loop).counterexample is not None
    assert nc.certify(law(lambda t, e: -e / unit)).definite


def test_a_value_is_zero_only_if_it_is_exactly_zero():
    x, y = sympy.symbols("x y", real=True)
    assert np.isnan(precisely(1 - sympy.tanh(x) ** 2, {x: 1e4}))
    assert precisely(sympy.exp(-x), {x: 1e4}) > 0
    assert precisely(sympy.sin(x + y) - sympy.sin(x), {x: 0.3, y: 0}) == 0
    assert np.isnan(precisely(sympy.sqrt(x), {x: -1}))
    odd = (sympy.tan, sympy.asin, sympy.acos, sympy.atan, sympy.sinh, sympy.cosh, sympy.cos)
    others = [fn.Expm1(x), fn.Log1p(x), fn.Exprel(x, 2), fn.Power(x, x), sympy.log(x) ** -3]
    for function in [*(f(x) for f in odd), *others, sympy.exp(x) ** 2 / sympy.sqrt(1 + x)]:
        assert precisely(function, {x: 0.3}) == approx(numeric([x], [function])(0.3)[0])


class Linear(nc.Plant):
    states = {"x": 0.0, "y": 0.0}
    b: float = 0.0
    turn: float = 0.0

    def dynamics(self, t, x, u):
        return u - self.turn * x[1], self.turn * x[0] - self.b * x[1]


class Switched(nc.Controller):
    """A relay, and a gain that may pull toward |e| = 1 from outside."""

    gain: float
    relay: float
    offset: float

    def output(self, t, z, measured):
        x, y = np.subtract(measured.plant, measured.reference)
        pull = self.gain * np.where(abs(x) > 1, x - self.offset * np.sign(x), x)
        return -pull - self.relay * (1 + abs(y)) * np.where(x < 0, -1, 1)


SHAPES = [
    lambda e, c: e[0] ** 2 + e[1] ** 2,
    lambda e, c: c * abs(e[0]) + abs(e[1]),
    lambda e, c: c * abs(e[0]) + e[1] ** 2,
    lambda e, c: np.maximum(c * abs(e[0]), abs(e[1])),
    lambda e, c: np.where(abs(e[0]) > 1, 1, c) * (e[0] ** 2 + e[1] ** 2),
    lambda e, c: (2 + np.sign(e[0] * e[1]) / c) * (e[0] ** 2 + e[1] ** 2),
]


@settings(max_examples=15)
@given(
    st.builds(Linear, b=st.sampled_from([1, 2, 0, -0.5]), turn=st.sampled_from([0, 1])),
    st.builds(Switched, st.sampled_from([1, 2]), st.sampled_from([0, 1]), st.sampled_from([0, 1])),
    st.sampled_from(SHAPES),
    st.sampled_from([1, 2]),
)
@pytest.mark.slow
def test_no_run_contradicts_a_proof(plant, controller, shape, c):
    loop = nc.ClosedLoop(plant, plant, controller)
    certificate = nc.certify(loop, lambda e: shape(e, c), time_limit=2)
    for start in [(3, 0.5), (-1.5, 2), (0.2, -1)] if certificate else ():
        moved = loop.replace(plant=plant.replace(initial=start))
        run = nc.simulate(moved, 40, solver=nc.RK4(1e-3), band=0.05)
        V = shape([run["plant.x"], run["plant.y"]], c)
        chatter = 0.02 * V[0]  # ten times what a relay moves in one step
        assert np.all(V <= np.minimum.accumulate(V) + chatter)
        assert not certificate.definite or np.hypot(run["plant.x"], run["plant.y"])[-1] < 0.05


@pytest.mark.parametrize(
    "arguments",
    [
        (NGUYEN, None, {"e": (-1, 0.99999999)}),
        (NGUYEN.replace({"controller.k": 0}),),
        (NGUYEN.replace(sample_period=1),),
        (DECAY, lambda e: (1 + (e[0] > 1)) * diamond(e)),
        (
            proportional(
                1, plant_of(lambda t, x, u: (x**3,), θ=0), plant_of(lambda t, x, u: (x,), θ=0)
            ),
        ),
    ],
    ids=range(5),
)
def test_a_certificate_prints_on_any_stream(arguments):
    certificate = nc.certify(*arguments)
    assert (str(certificate) + repr(certificate) + certificate.reason).isascii()
    assert not certificate.region or "-1 <= e <= 0.99999999" in str(certificate)


@pytest.mark.skipif(sys.platform == "win32", reason="os.kill would end the process")
def test_ctrl_c_stops_z3(monkeypatch):
    import z3

    check = z3.Solver.check

    def interrupted(solver):
        threading.Timer(0.1, os.kill, (os.getpid(), signal.SIGINT)).start()
        return check(solver)

    # Twenty numbers that are 1 apart do not fit in [0, 18], which z3 takes ages to see.
    xs = sympy.symbols("x:20", real=True)
    apart = [fn.LessEqual(1, fn.Absolute(a - b)) for i, a in enumerate(xs) for b in xs[:i]]
    inside = [fn.LessEqual(fn.Absolute(x - 9), 9) for x in xs]
    monkeypatch.setattr(z3.Solver, "check", interrupted)
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        with pytest.raises(KeyboardInterrupt):
            smt.satisfy(apart + inside, np.inf)
    finally:
        signal.signal(signal.SIGINT, before)


def test_a_region_that_ends_before_switch_on_is_refused():
    with pytest.raises(ValueError, match="ends at 4, before switch-on at 5"):
        nc.certify(DECAY.replace(switch_on=5), None, {"t": (0, 4)})
