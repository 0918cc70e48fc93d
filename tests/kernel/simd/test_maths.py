"""The kernel's own elementary functions and random numbers."""

import ctypes

import mpmath
import numba
import numpy as np
import pytest
from scipy import special, stats

from neurocontrol.kernel.simd.cache import compiled
from neurocontrol.kernel.simd.lanes import ROWS
from neurocontrol.kernel.simd.random import keys, uniforms
from neurocontrol.kernel.simd.width import lane_count


def on_lanes(expression, x, y=0.0):
    source = (
        "from neurocontrol.kernel.simd.maths import *\n"
        "from neurocontrol.kernel.simd.random import gaussian, gaussian_pair\n"
        "def f(xs, ys, out, count):\n"
        "    for i in range(count):\n"
        "        x, y = xs[i], ys[i]\n"
        f"        out[i] = {expression}\n"
    )
    address = compiled(source, "f", numba.void(ROWS, ROWS, ROWS, numba.int64))
    rows = -(-len(x) // lane_count())
    arrays = [np.resize(np.asarray(a, float), rows * lane_count()) for a in (x, y, 0.0)]
    function = ctypes.CFUNCTYPE(None, *[ctypes.c_void_p] * 3, ctypes.c_int64)(address)
    function(*(array.ctypes.data for array in arrays), rows)
    return arrays[2][: len(x)]


rng = np.random.default_rng(0)
EDGES = [0.0, 5e-324, 2.3e-308, 1, 709.78, 709.79, 710.47, 710.48, 745.1, 745.2, 1e308, np.inf]
POINTS = np.concatenate(
    [
        rng.normal(size=50_000),
        rng.uniform(0, 750, 50_000),
        10 ** rng.uniform(-323, 308, 50_000),
        10 ** rng.uniform(0, 10, 50_000),
        np.pi / 2 * rng.integers(1, 10**8, 10_000),
        [*EDGES, np.nan],
    ]
)
POINTS = np.concatenate([POINTS, -POINTS])


@pytest.mark.parametrize(
    "name", ["exp", "expm1", "log", "log1p", "sin", "cos", "tan", "sinh", "cosh", "tanh", "exprel"]
)
def test_within_a_few_ulp_over_the_whole_range(name):
    with np.errstate(all="ignore"):
        expected = (getattr(np, name, None) or special.exprel)(POINTS)
    result, finite = on_lanes(f"{name}(x)", POINTS), np.isfinite(expected)
    np.testing.assert_array_equal(result[~finite], expected[~finite])
    np.testing.assert_array_max_ulp(result[finite], expected[finite], maxulp=4)
    zero = expected == 0
    np.testing.assert_array_equal(np.signbit(result[zero]), np.signbit(expected[zero]))


def test_the_gating_shape():
    x = POINTS[~(np.abs(POINTS) > 700)]
    expected = 1 / special.exprel(x)
    np.testing.assert_allclose(on_lanes("inverse_exprel(x, exp(x))", x), expected, rtol=2e-15)


@pytest.mark.parametrize("order", [1, 2])
def test_the_derivatives_of_exprel(order):
    x = [0, 1e-9, -1e-9, *np.linspace(-6, 6, 49), -300, 300]
    expected = [float(mpmath.hyp1f1(order + 1, order + 2, v) / (order + 1)) for v in x]
    np.testing.assert_allclose(on_lanes(f"exprel_derivative(x, {order})", x), expected, rtol=4e-15)


@pytest.mark.parametrize("name", ["maximum", "minimum"])
def test_extremes_keep_nan(name):
    x, y = [1, 2, np.nan, 1], [2, 1, 1, np.nan]
    np.testing.assert_array_equal(on_lanes(f"{name}(x, y)", x, y), getattr(np, name)(x, y))


def noise(channel, seed=0, trials=200, samples=2000, draw="gaussian(x, y)"):
    key = np.repeat(keys(seed, np.arange(trials), channel), samples)
    return on_lanes(draw, key, np.arange(samples)).reshape(trials, samples)


def test_noise_is_standard_normal():
    draws = noise("measurement").ravel()
    assert stats.kstest(draws, "norm").pvalue > 0.01
    assert stats.normaltest(draws).pvalue > 0.01
    assert stats.binomtest(int(np.sum(abs(draws) > 3.5)), draws.size, 4.65e-4).pvalue > 0.01


def test_noise_is_uncorrelated_across_time_trials_channels_and_seeds():
    draws = noise("measurement")
    pairs = [(draws[:, lag:], draws[:, :-lag]) for lag in (1, 2, 16)]
    pairs += [(draws[lag:], draws[:-lag]) for lag in (1, 16)]
    pairs += [(draws, noise("relative")), (draws, noise("measurement", seed=1))]
    pairs.append((draws[1:], noise("measurement", seed=1)[:-1]))
    pairs.append((draws, noise("measurement", draw="gaussian_pair(x, y)[1]")))
    for a, b in pairs:
        for power in (1, 2):
            assert abs(np.corrcoef(a.ravel() ** power, b.ravel() ** power)[0, 1]) < 4 / a.size**0.5


def test_uniforms():
    assert stats.kstest(uniforms(3, np.arange(100_000), "a"), "uniform").pvalue > 0.01
