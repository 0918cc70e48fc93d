"""Soundness: enclosures hold the true values, and no hidden violation is ever proved."""

import mpmath
import numpy as np
import pytest
import sympy
from hypothesis import given, settings
from hypothesis import strategies as st

import neurocontrol as nc
from neurocontrol.controllers import Diffusive
from neurocontrol.proofs.intervals.arithmetic import Interval
from neurocontrol.proofs.intervals.definite import is_negative
from neurocontrol.proofs.intervals.enclosure import range_of
from neurocontrol.symbolic.tracing import Traced, symbol

X, Y = symbol("x"), symbol("y")
mp = mpmath.MPContext()
mp.dps = 50


def exprel(x, order=0):
    return mp.hyp1f1(order + 1, order + 2, x) / (order + 1)


def slope(function):
    return lambda x, y: Traced(function(x, y).expr.diff(X))


# Each as it is traced, and in 50 digits.
CASES = {
    "polynomial": (lambda x, y: (x - 0.1 * y) ** 3 - x**2 * y,
                   lambda x, y: (x - y / 10) ** 3 - x**2 * y),
    "quotient": (lambda x, y: x / (1 + y**2) ** 2, lambda x, y: x / (1 + y**2) ** 2),
    "exp": (lambda x, y: np.exp(x) * np.expm1(y), lambda x, y: mp.exp(x) * mp.expm1(y)),
    "logarithms": (lambda x, y: np.log(1 + x**2) - np.log1p(abs(y)) + np.log10(2 + y**2),
                   lambda x, y: mp.log(1 + x**2) - mp.log1p(abs(y)) + mp.log10(2 + y**2)),
    "sin": (lambda x, y: np.sin(x), lambda x, y: mp.sin(x)),
    "cos": (lambda x, y: np.cos(x * y), lambda x, y: mp.cos(x * y)),
    "tan": (lambda x, y: np.tan(np.tanh(x)), lambda x, y: mp.tan(mp.tanh(x))),
    "hyperbolic": (lambda x, y: np.cosh(x) - np.sinh(y), lambda x, y: mp.cosh(x) - mp.sinh(y)),
    "inverses": (lambda x, y: np.arcsin(np.sin(x)) + np.arccos(np.tanh(y)) * np.arctan(x),
                 lambda x, y: mp.asin(mp.sin(x)) + mp.acos(mp.tanh(y)) * mp.atan(x)),
    "roots": (lambda x, y: np.hypot(x, y) + np.cbrt(y) + (1 + x**2) ** np.tanh(y),
              lambda x, y: mp.hypot(x, y) + mp.sign(y) * mp.cbrt(abs(y))
              + (1 + x**2) ** mp.tanh(y)),
    "exprel": (lambda x, y: 1 / nc.exprel(x), lambda x, y: 1 / exprel(x)),
    "its slope": (slope(lambda x, y: nc.exprel(x)), lambda x, y: exprel(x, 1)),
    "its bend": (slope(slope(lambda x, y: nc.exprel(x))), lambda x, y: exprel(x, 2)),
    "branches": (lambda x, y: np.where((x > 0) & (y <= 1), np.sign(y), np.clip(x, -1, abs(y))),
                 lambda x, y: mp.sign(y) if x > 0 and y <= 1 else min(max(x, -1), abs(y))),
    "floor": (lambda x, y: x % 2, lambda x, y: x - 2 * mp.floor(x / 2)),
    "table": (lambda x, y: np.interp(x, [-1, 0, 2], [1, -1, 3]),
              lambda x, y: 1 if x < -1 else -1 - 2 * x if x < 0 else min(2 * x - 1, 3)),
}  # fmt: skip
NUMBERS = st.one_of(st.sampled_from([0.0, 1e-300, -1e-17, np.pi / 2]), st.floats(-40, 40))
WIDTHS = st.sampled_from([0.0, 1e-12, 1e-3, 0.7, 9.0])


@pytest.mark.parametrize("name", CASES)
@settings(max_examples=60)
@given(NUMBERS, NUMBERS, WIDTHS, WIDTHS)
def test_an_enclosure_holds_the_value_to_50_digits(name, x, y, below, above):
    traced, exact = CASES[name]
    box = {X: Interval.of(x - below, x + above), Y: Interval.of(y - above, y + below)}
    found = range_of(traced(Traced(X), Traced(Y)).expr, box)
    value = exact(mp.mpf(x), mp.mpf(y))
    assert mp.mpf(float(found.low)) <= value <= mp.mpf(float(found.high))
    if below == above == 0 and name not in ("inverses", "floor"):
        assert found.high - found.low <= 1e-11 * (1 + abs(value)) * (1 + abs(x) + abs(y)) ** 3


@pytest.mark.parametrize(
    "part", [1 / X, sympy.sqrt(X), sympy.log(X), sympy.tan(2 * X), sympy.asin(2 * X)]
)
def test_what_may_be_undefined_stays_so_even_times_zero(part):
    found = range_of(Y * sympy.tanh(part), {X: Interval.of(-0.1, 1), Y: Interval.of(0)})
    assert not found.is_defined


@given(st.integers(0, 2**32), st.floats(0.5, 1.5))
def test_a_family_of_matrices_passes_only_if_every_corner_is_negative(seed, size):
    rng = np.random.default_rng(seed)
    units = 10.0 ** rng.uniform(-6, 6, 2)
    middle, radius = 0.3 * rng.normal(size=(2, 2)) - np.eye(2), size * 0.5 * rng.random((2, 2))
    scale = units[:, None] * units
    family = Interval.of(((middle - radius) * scale)[None], ((middle + radius) * scale)[None])
    passes = is_negative(Interval.of(np.eye(2)), family, Interval.of(np.zeros((2, 2))))[0]
    signs = np.array(np.meshgrid(*[[-1, 1]] * 4)).reshape(2, 2, -1).transpose(2, 0, 1)
    corners = middle + signs * radius
    worst = np.linalg.eigvalsh(corners + corners.swapaxes(1, 2)).max()
    assert worst < 0 if passes else worst > -0.5


class Bumpy(nc.Plant):
    """The slope of the first rate is ``height`` at one point, and next to 0 elsewhere."""

    states = {"x": 0.0, "y": 0.0}
    height: float = 1.0
    at: tuple[float, float] = (0.0, 0.0)
    width: float = 1.0

    def dynamics(self, t, state, u):
        x, y = ((value - at) / self.width for value, at in zip(state, self.at, strict=True))
        return self.height * self.width * np.tanh(x) * np.exp(-(y**2)) + u, -100 * state[1]


SQUARE = {f"{side}.{name}": (-1, 1) for side in ("plant", "reference") for name in "xy"}


@settings(max_examples=6)
@given(st.floats(-0.99, 0.99), st.floats(-0.99, 0.99), st.floats(-8, -2))
def test_a_narrow_violation_is_never_proved(x, y, power):
    plant = Bumpy(height=2.02, at=(x, y), width=10**power)
    for V in (None, "auto"):
        assert (
            nc.certify(nc.ClosedLoop(plant, plant, Diffusive(2)), V, SQUARE, time_limit=0.5).status
            != "proved"
        )


def test_a_narrow_bump_that_the_gain_outweighs_is_proved():
    plant = Bumpy(height=1.9, at=(0.3, -0.7), width=1e-6)
    assert nc.certify(nc.ClosedLoop(plant, plant, Diffusive(2)), None, SQUARE).definite
