"""Equilibria of systems that are not generic, and the criticality of Hopf points."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx
from systems import family

import neurocontrol as nc
from neurocontrol.analysis import equilibria, fast_slow
from neurocontrol.analysis.bifurcations.lyapunov_coefficient import hopf_kind
from neurocontrol.analysis.switched_on import PlantField
from neurocontrol.plants import HindmarshRose, HodgkinHuxley, MorrisLecar


def test_hopf_points_of_three_identical_cells():
    def ring(p, *x):
        pull = [0.05 * (sum(x[::2]) - 3 * v) for v in x[::2]]
        cells = zip(x[::2], x[1::2], pull, strict=True)
        return [
            f for v, w, c in cells for f in (v - v**3 / 3 - w + p + c, 0.08 * (v + 0.7 - 0.8 * w))
        ]

    found = equilibria(family(ring, **{f"s{i}": -1.0 for i in range(6)}), "p", (0, 2))
    v = np.outer(np.sqrt([0.936, 0.786]), [-1, 1]).ravel()  # where each mode's trace is 0
    assert found.hopfs == approx(np.sort((v + 0.7) / 0.8 - v + v**3 / 3), abs=1e-8)
    assert found.criticality == ["subcritical", "degenerate", "degenerate", "subcritical"]


@pytest.mark.parametrize("volume", [1, 1e-6])
def test_a_conserved_total_keeps_its_initial_value(volume):
    plant = family(lambda p, o, c: (p * c - o / volume, (o / volume - p * c) / volume), o=0, c=3)
    found = equilibria(plant, "p", (0.5, 2))
    assert found["o"] == approx(3 * volume * found.values / (1 + found.values))
    assert found.stable.all()
    assert not found.branch.any()
    assert nc.linearize(plant.replace(p=2)).at == approx([2 * volume, 1])


@pytest.mark.parametrize("bounds", [(-1, 1), (-0.9, 1.3), (-0.5, 0.5)])
def test_folds_at_corners(bounds):
    found = equilibria(family(lambda p, x: (np.clip(2 * x, -1, 1) - x + p,), x=-1), "p", bounds)
    if bounds != (-0.5, 0.5):
        assert found.folds == approx([-0.5, 0.5], abs=1e-8)
    away = np.abs(np.abs(found["x"]) - 0.5) > 1e-6
    assert (found.stable == (np.abs(found["x"]) > 0.5))[away].all()
    assert not len(found.branch_points)


@pytest.mark.parametrize("bounds", [(-1, 1), (-0.7, 1.9)])
@pytest.mark.parametrize(
    ("rate", "folds", "others"),
    [
        (lambda p, x: p * x - x**3, [], lambda p, x: x**2 - p),
        (lambda p, x: p * x - x**2, [], lambda p, x: x - p),
        (lambda p, x: p * x + x**3 - x**5, [-0.25], lambda p, x: p + x**2 - x**4),
    ],
)
@pytest.mark.slow
def test_branch_points_are_no_folds(rate, folds, others, bounds):
    found = equilibria(family(lambda p, x, y: (rate(p, x), x - y), x=0, y=0), "p", bounds)
    assert found.branch_points == approx([0], abs=1e-7)
    assert np.unique(found.folds.round(8)) == approx(folds)
    off = np.abs(found["x"]) > 1e-6
    assert others(found.values, found["x"])[off] == approx(0, abs=1e-8)
    assert found["x"].min() < -0.6
    assert found["x"].max() > 0.9
    assert "branch points" in str(found)


def test_a_branch_that_no_seed_meets_is_found_from_its_branch_points():
    loop = family(lambda p, x: (x * (0.01 - (p - 0.25) ** 2 - x**2),), x=0)
    found = equilibria(loop, "p", (-1, 1))
    assert found.branch_points == approx([0.15, 0.35], abs=1e-7)
    assert not len(found.folds)
    assert found["x"].max() == approx(0.1, rel=1e-2)


@settings(max_examples=40)
@given(st.lists(st.integers(-3, 3), min_size=4, max_size=4), st.sampled_from([1e-9, 1, 1e4]))
def test_criticality_against_the_formula_for_the_plane(weights, unit):
    a, b, c, d = weights

    def rates(p, x, w):
        y = w / unit
        return p * x - y + a * x**2 + b * x * y + c * x**3, unit * (x + p * y + d * x**2)

    sign = 6 * c + 2 * a * b - 4 * a * d  # Guckenheimer and Holmes, eq. 3.4.11
    expected = "degenerate" if sign == 0 else "subcritical" if sign > 0 else "supercritical"
    assert hopf_kind(PlantField(family(rates, x=0, w=0), "p"), np.zeros(2), 0.0) == expected


@pytest.mark.slow
def test_hodgkin_huxleys_hopf_points():
    assert equilibria(HodgkinHuxley(), "I", (0, 200)).criticality == [
        "subcritical",
        "supercritical",
    ]


CIRCLE = MorrisLecar(
    g_Ca=4, V3=12, V4=17.4, phi=1 / 15
)  # its cycle begins at a fold, at I = 39.963


def parabolic(p, V, w, a, b):
    r = 1 - a * a - b * b
    return *CIRCLE.dynamics(0, (V, w), 40 + 5 * a), 0.002 * (a * r - b), 0.002 * (b * r + a)


def elliptic(p, v, w, y):  # Rinzel, "A formal classification of bursting mechanisms"
    return v - v**3 / 3 - w + y + 0.3125, 0.08 * (0.7 + v - 0.8 * w), 1e-4 * (-0.775 - v - y)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("plant", "slow", "duration", "kind"),
    [
        (family(parabolic, V=-30, w=0, a=1, b=0), "a", 40_000, "circle/circle"),
        (family(elliptic, v=-1, w=-0.3, y=0.02), "y", 30_000, "subHopf/fold cycle"),
        (HindmarshRose(I=4), "z", None, None),
        (HindmarshRose(I=1), "z", None, None),
    ],
)
def test_kinds_of_burst(plant, slow, duration, kind):
    found = fast_slow(plant, slow, duration=duration)
    assert found.kind == kind
    assert kind is None or not found.cycles.stable.all()
    found.plot().canvas.draw()
