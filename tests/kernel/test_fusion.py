"""The fused step, which long work changes over to, gives the same bits."""

import numpy as np
import pytest
from systems import PUEBLA_HH, ROUGH, output_of, same

import neurocontrol as nc
from neurocontrol.controllers import Diffusive
from neurocontrol.kernel import fusion
from neurocontrol.kernel.simd import cache
from neurocontrol.plants import FitzHughNagumo, Izhikevich

SPIKING = nc.ClosedLoop(Izhikevich(I=10), -60, Diffusive(0.05), switch_on=5)


def both_ways(work, monkeypatch):
    monkeypatch.setattr(fusion, "_spent", type(fusion._spent)(float))
    monkeypatch.setattr(fusion, "_addresses", {})
    monkeypatch.setattr(fusion, "is_stored", lambda source: False)
    monkeypatch.setattr(fusion, "SECONDS_A_LINE", np.inf)
    apart = work()
    monkeypatch.setattr(fusion, "SECONDS_A_LINE", 0)
    names = []
    monkeypatch.setattr(fusion, "compiled", lambda *a: names.append(a[1]) or cache.compiled(*a))
    fused = work()
    assert "fused" in names
    return apart, fused


@pytest.mark.parametrize(
    ("loop", "solver"),
    [
        (ROUGH, None),
        (ROUGH.replace(sample_period=0.1, delay=0.2), nc.RK4(0.03)),
        (ROUGH.replace({"noise.process": 0.1}), nc.Heun(0.01)),
        (PUEBLA_HH.replace(mismatch=nc.Mismatch(0.05)), None),
    ],
)
@pytest.mark.slow
def test_studies(loop, solver, monkeypatch):
    apart, fused = both_ways(
        lambda: nc.monte_carlo(loop, 60, trials=40, solver=solver), monkeypatch
    )
    assert same(apart, fused)
    assert fused.replay(33).metrics.ise == fused["ise"][33]


@pytest.mark.parametrize("loop", [ROUGH, SPIKING], ids=["smooth", "resets"])
@pytest.mark.slow
def test_a_recorded_run(loop, monkeypatch):
    apart, fused = both_ways(lambda: nc.simulate(loop, 60, times=np.arange(60)), monkeypatch)
    assert apart.metrics == fused.metrics
    assert len(apart.spikes)
    assert np.array_equal(apart.spikes, fused.spikes)
    assert all(np.array_equal(apart[name], fused[name]) for name in apart)


def test_exponents(monkeypatch):
    apart, fused = both_ways(
        lambda: nc.analysis.lyapunov_spectrum(FitzHughNagumo(), 5e3), monkeypatch
    )
    assert np.array_equal(apart.exponents, fused.exponents)


@pytest.mark.slow
def test_a_large_study_changes_over_by_itself_and_replays():
    code = """
        import neurocontrol as nc
        from neurocontrol.kernel.simd import cache
        from systems import ROUGH
        study = nc.monte_carlo(ROUGH, 1000, trials=6000)
        print(any(name == "fused" for _, name, _ in cache._compiled))
        print(all(study.replay(i, times=[]).metrics.ise == study["ise"][i] for i in (0, 70, 5999)))
    """
    assert output_of(code).split() == ["True", "True"]
