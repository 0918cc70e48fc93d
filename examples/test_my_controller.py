"""Copy this file, put your own law in it, and run pytest."""

import pytest

import neurocontrol as nc
from neurocontrol.plants import FitzHughNagumo
from neurocontrol.testing import assert_converges, assert_lyapunov_decreasing, assert_robust


class MyController(nc.Controller):
    k: float = nc.parameter(above=0)

    def output(self, t, z, measured):
        return -self.k * measured.e - measured.e**3


def V(e):
    return (e[0] ** 2 + e[1] ** 2 / 0.08) / 2  # weighting w by 1/epsilon cancels the cross term


@pytest.fixture
def loop():
    return nc.ClosedLoop(
        plant=FitzHughNagumo(initial=(1.5, 0.5)),
        reference=FitzHughNagumo(),
        controller=MyController(k=3),
        switch_on=20,
    )


def test_v_decreases_from_every_state(loop):
    assert_lyapunov_decreasing(loop, V)  # a proof; this one needs the extra "prove"


def test_v_decreases_along_a_run(loop):
    assert_lyapunov_decreasing(nc.simulate(loop, 200), V)


def test_every_error_vanishes_in_time(loop):
    assert_converges(nc.simulate(loop, 200), band=1e-3, by=120, states=True)


def test_it_stands_mismatch_and_noise(loop):
    rough = loop.replace(mismatch=nc.Mismatch(0.05), noise=nc.Noise(measurement=0.01, period=0.1))
    assert_robust(nc.monte_carlo(rough, 200, trials=1000, band=0.2), at_least=0.99)
