"""Delay equations against closed forms, and against SciPy by the method of steps."""

import math
import tracemalloc

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx
from scipy import stats
from scipy.integrate import solve_ivp
from scipy.special import lambertw
from systems import Actuated, Leak, plant_of, proportional, same

import neurocontrol as nc
from neurocontrol.controllers import (
    MEC,
    ActiveControl,
    DelayedFeedback,
    Diffusive,
    External,
    LyapunovFeedback,
    SlidingMode,
)
from neurocontrol.measures import Final
from neurocontrol.plants import HindmarshRose, HodgkinHuxley


class Lagging(nc.Plant):
    """x' = u − gx − kx(t − τ), with x = 1 before."""

    states = {"x": 1.0}
    k: float = 1.0
    tau: float = 1.0
    g: float = 0.0

    def dynamics(self, t, x, u):
        return (u - self.g * x[0] - self.k * nc.delayed(x[0], self.tau),)


def lagging(t, tau, k=1.0):
    """The solution for g = 0, which is a polynomial between two multiples of τ."""
    terms = range(min(60, math.floor(t / tau) + 2) if tau else 60)
    return sum((-k * (t - (n - 1) * tau)) ** n / math.factorial(n) for n in terms)


def by_steps(rates, start, tau, end):
    """Return x(t) for x' = rates(t, x, x(t − τ)), which is constant before 0."""
    pieces = [lambda t: np.array(start, float)]
    for n in range(math.ceil(end / tau)):
        solution = solve_ivp(
            lambda t, x: rates(t, x, pieces[-1](t - tau)),
            (n * tau, (n + 1) * tau),
            pieces[-1](n * tau),
            "DOP853",
            rtol=1e-12,
            atol=1e-13,
            dense_output=True,
        )
        pieces.append(solution.sol)
    return lambda t: pieces[math.ceil(t / tau)](t)


SOLVERS = [nc.Auto(), nc.Adaptive(), nc.Stiff(), nc.RK4(0.013)]


@pytest.mark.parametrize("solver", SOLVERS, ids=repr)
def test_the_method_of_steps(solver):
    run = nc.simulate(Lagging(), 4, times=[1, 2, 3, 4], solver=solver)
    assert run["x"] == approx([0, -1 / 2, -1 / 6, 5 / 24], abs=1e-8)


@given(st.one_of(st.just(0.0), st.floats(-12, 0.7).map(lambda power: 10**power)))
def test_any_delay(tau):
    for solver in SOLVERS:
        run = nc.simulate(Lagging(tau=tau), 4, times=[0.3, 2.5, 4], solver=solver)
        assert run["x"] == approx([lagging(t, tau) for t in run.t], abs=1e-7)


@pytest.mark.parametrize("tau", [0.731, 0.0031])
@pytest.mark.parametrize(("method", "order"), [(nc.Heun, 2), (nc.RK4, 4)])
def test_the_order_of_a_fixed_step(method, order, tau):
    times = np.arange(1, 7)
    runs = [nc.simulate(Lagging(tau=tau), 6, times=times, solver=method(dt)) for dt in (0.1, 0.025)]
    coarse, fine = (np.abs(run["x"] - [lagging(t, tau) for t in times]).max() for run in runs)
    assert math.log(coarse / fine, 4) == approx(order, abs=0.3)


@pytest.mark.parametrize("method", [nc.Adaptive, nc.Stiff])
def test_the_order_of_an_adaptive_step(method):
    exact = by_steps(lambda t, x, past: -2 * x - 3 * past, [1], 1, 8)(8)[0]
    # The explicit pair's error changes sign between 1/16 and 1/32, so the steps span that.
    solvers = [method(0.5, 1, max_step=step) for step in (1 / 8, 1 / 64)]
    runs = [nc.simulate(Lagging(k=3, g=2), 8, times=[8], solver=each) for each in solvers]
    coarse, fine = (abs(run["x"][0] - exact) for run in runs)
    assert math.log(coarse / fine, 8) == approx(5, abs=0.4)


def test_a_short_delay_does_not_shorten_the_step():
    run = nc.simulate(Lagging(tau=1e-6, k=0.1), 50, times=[50], solver=nc.Auto(max_steps=200))
    assert run["x"] == approx(lagging(50, 1e-6, 0.1), rel=1e-6)


@pytest.mark.parametrize(("k", "tau"), [(1, 0.2), (1, 1), (2e3, 5e-4)])
def test_decay_rates_against_lamberts_w(k, tau):
    rate = lambertw(-k * tau) / tau
    period = 2 * math.pi / rate.imag if rate.imag else 1.0
    run = nc.simulate(Lagging(k=k, tau=tau), 12 * tau + period, times=[12 * tau, 12 * tau + period])
    assert math.log(run["x"][1] / run["x"][0]) / period == approx(rate.real, rel=1e-5)


@pytest.mark.parametrize("solver", [None, nc.Stiff()])
@pytest.mark.parametrize("tau", [1e-3, 0.3])
def test_a_stiff_equation_whose_delayed_term_nearly_cancels_the_other(tau, solver):
    g, k = 1e4, -0.999e4
    root = -math.log(-g / k) / tau
    for _ in range(20):
        root -= (root + g + k * math.exp(-root * tau)) / (1 - k * tau * math.exp(-root * tau))

    def rates(t, x, u):
        return (-g * x - k * nc.delayed(x, tau, before=np.exp(root * (t - tau))),)

    run = nc.simulate(plant_of(rates, x=1), 3, times=[3], solver=solver)
    assert run["x"] == approx(math.exp(3 * root), rel=1e-5)


def test_each_lane_has_its_own_delay_and_its_own_bits():
    delays = np.r_[0, np.geomspace(1e-4, 5, 40)]
    measure = {"end": Final("x")}
    for solver in (nc.Auto(), nc.RK4(0.02)):
        study = nc.sweep(Lagging(), 4, {"tau": delays}, measure=measure, solver=solver)
        assert study["end"][:, 0] == approx([lagging(4, tau) for tau in delays], abs=1e-7)
        backwards = nc.sweep(Lagging(), 4, {"tau": delays[::-3]}, measure=measure, solver=solver)
        assert np.array_equal(backwards["end"], study["end"][::-3])


def test_nested_delays_functions_of_time_and_what_comes_before():
    class Echoes(Leak):
        def signals(self, t, x):
            once = nc.delayed(x[0] ** 2 + np.sin(t), 0.5, before=-t)
            return {"once": once, "twice": nc.delayed(once, 0.25), "I": nc.delayed(self.I, 0.7)}

    current = nc.Trace([0, 9], [1, 1]) + nc.Pulse(0, 1, 1)
    run = nc.simulate(Echoes(g=0, I=current), 2, times=np.linspace(0, 2, 41))

    def once(t):
        return np.where(t >= 0.5 - 1e-9, (t - 0.5) ** 2 + np.sin(t - 0.5), -t)

    assert run["once"] == approx(once(run.t))
    assert run["twice"] == approx(once(np.maximum(run.t - 0.25, 0)))
    assert run["I"] == approx(1)


@pytest.mark.parametrize("solver", [None, nc.RK4(0.3)])
def test_a_delayed_input_loses_no_pulse(solver):
    plant = plant_of(lambda t, x, u: (nc.delayed(u, 7.77, before=0),), x=0)
    loop = proportional(0, plant, disturbance=nc.PulseTrain(1e3, 1, 1e-3), noise=nc.Noise())
    assert nc.simulate(loop, 100, times=[100], solver=solver, band=1)["e"] == approx(93)


def test_a_quiet_present_does_not_step_over_a_spike_in_the_past():
    class Listening(HodgkinHuxley):
        states = HodgkinHuxley.states | {"now": 0.0, "later": 0.0}

        def dynamics(self, t, x, u):
            released = 1 / (1 + np.exp((60 - x[0]) / 2))
            return *super().dynamics(t, x[:4], u), released, nc.delayed(released, 3000)

    run = nc.simulate(Listening(I=nc.Step(3, 500)), 5000, times=[5000])
    assert run["later"] == approx(run["now"], rel=1e-6)
    assert run["now"] > 1


@pytest.mark.parametrize("solver", [None, nc.RK4(0.01)])
def test_events_that_a_delay_passes_around(solver):
    class Autapse(nc.Plant):
        states = {"v": 0.0, "count": 0.0, "heard": 0.0}

        def dynamics(self, t, x, u):
            return 1.0, 0.0, 0.0

        def events(self, t, x):
            v, count, heard = x
            arrives = nc.delayed(count, 0.31) > heard + 0.5
            return {
                "spike": nc.when(v >= 1, {"v": 0, "count": count + 1}),
                "echo": nc.when(arrives, {"v": v + 0.25, "heard": heard + 1}),
            }

    run = nc.simulate(Autapse(), 20, solver=solver)
    assert run.spikes == approx(1 + 0.75 * np.arange(26))
    assert run.events["echo"] == approx(run.spikes[:-1] + 0.31)


@pytest.mark.parametrize("start", [1, 0])
def test_a_delayed_relay_swings_and_does_not_slide(start):
    plant = Leak(g=0, I=0.5, initial=[start])
    metrics = nc.simulate(nc.ClosedLoop(plant, 0, SlidingMode(1, 0), delay=0.2), 20).metrics
    assert (metrics.steady_peak, metrics.sliding_time) == approx((1.5 * 0.2, 0))


def test_the_delay_of_a_loop():
    loop = proportional(2, Leak(g=0, initial=[1]), switch_on=1, delay=0.3)
    run = nc.simulate(loop, 5, times=[1.29, 1.3, 3, 5])
    assert run["u"][:2] == approx([0, -2])
    assert run["e"][2:] == approx([lagging(t - 1.3, 0.3, 2) for t in (3, 5)], abs=1e-7)


def test_a_sweep_and_a_mismatch_give_a_loop_the_delay_that_it_lacks():
    loop = proportional(1, Leak(g=0, initial=[1]))
    study = nc.sweep(loop, 4, {"delay": [0, 0.5, 1]}, measure={"end": Final("e")})
    assert study["end"][:, 0] == approx([lagging(4 - by, by) for by in (0, 0.5, 1)], abs=1e-7)
    assert study.replay((0, 0)).metrics.ise == study["ise"][0, 0]
    loop = loop.replace(mismatch=nc.Mismatch({"delay": stats.uniform(0, 1)}))
    study = nc.monte_carlo(loop, 4, trials=5, measure={"end": Final("e")})
    assert study["end"] == approx([lagging(4 - by, by) for by in study["delay"]], abs=1e-7)


def test_the_delay_margin_of_an_integrator_approaches_its_limit():
    loop = proportional(2, Leak(g=0, initial=[1]))
    found = [nc.margin(loop, end, "delay", (0, 2), trials=1).value for end in (100, 3000)]
    assert found[0] < found[1] < math.pi / 4
    assert found[1] == approx(math.pi / 4, rel=5e-3)


def test_pyragas_control_of_a_focus():
    focus = plant_of(lambda t, x, y, u: (0.1 * x + np.pi * y + u, 0.1 * y - np.pi * x), x=1, y=0)
    run = nc.simulate(nc.ClosedLoop(focus, 0, DelayedFeedback(0.5, 1)), 10, times=[10])
    assert run["e"] == approx(1.3468849e-3, abs=1e-8)


@pytest.mark.parametrize("delay", [0.3, 0.25])
def test_a_sampled_law_looks_back_at_its_samples(delay):
    seen = []

    def law(t, measured):
        seen.append(measured.e)
        return 2 * (seen[max(len(seen) - 4, 0)] - measured.e)

    loop = nc.ClosedLoop(Leak(initial=[1]), 0, DelayedFeedback(2, delay), sample_period=0.1)
    runs = [
        nc.simulate(each, 3, times=[3]) for each in (loop, loop.replace(controller=External(law)))
    ]
    assert runs[0]["e"] == approx(runs[1]["e"])


def test_a_law_in_python_around_a_plant_with_a_delay():
    loop = nc.ClosedLoop(Lagging(), 0, Diffusive(1), sample_period=0.01, mismatch=nc.Mismatch(0.1))
    python = loop.replace(controller=External(lambda t, measured: -measured.e))
    studies = [nc.monte_carlo(each, 3, trials=40) for each in (loop, python)]
    assert studies[1]["ise"] == approx(studies[0]["ise"])


@pytest.mark.parametrize("law", [ActiveControl(1), LyapunovFeedback(1), MEC(0.1, 0.02)], ids=type)
def test_lag_synchronisation(law):
    current = 3 + nc.Sine(0.5, 7)
    plant = (Actuated if isinstance(law, ActiveControl) else HindmarshRose)(I=current, r=0.5)
    loop = nc.ClosedLoop(plant, HindmarshRose(I=current, r=0.5), law, reference_lag=2.5)
    run = nc.simulate(loop, 40, times=[37.5, 40])
    assert run["lagged.y"][1] == approx(run["reference.y"][0])
    assert run["e"][1] == approx(run["plant.x"][1] - run["reference.x"][0])
    assert abs(run["e"][1]) < (0.01 if isinstance(law, MEC) else 1e-6)


def test_a_lagged_signal_starts_at_its_first_value():
    loop = proportional(0, Leak(), nc.Step(2) + nc.Pulse(1, 1, 1), reference_lag=3)
    for each in (loop, loop.replace(sample_period=0.1)):
        assert nc.simulate(each, 10).metrics.ise == approx(4 * 9 + 9)


@pytest.mark.parametrize("tau", [0.6, 0.004])
def test_the_variance_under_white_noise(tau):
    # From Küchler and Mensch, "Langevin's stochastic differential equation extended by a
    # time-delayed term".
    loop = proportional(1, Leak(g=0), delay=tau, noise=nc.Noise(process=1))
    squares = nc.monte_carlo(loop, 100, trials=2000, band=1)["steady_rms"] ** 2
    exact = (1 + math.sin(tau)) / (2 * math.cos(tau))
    assert squares.mean() == approx(exact, abs=3.3 * squares.std() / math.sqrt(2000))


def test_the_peak_of_a_delayed_input_includes_the_path_between_the_steps():
    # The gain is so small that u/gain is a Wiener process, for the time 1.
    loop = proportional(1e-6, Leak(g=0), delay=0.5, noise=nc.Noise(process=1))
    peaks = nc.monte_carlo(loop, 1.5, trials=10_000, solver=nc.RK4(0.1), band=1)["peak_input"]
    assert 1e6 * peaks.mean() == approx(math.sqrt(math.pi / 2), abs=0.017)


@pytest.mark.parametrize("solver", [None, nc.Stiff(), nc.RK4(0.01)])
@pytest.mark.parametrize("tau", [0.7, 0.004])
def test_a_delayed_coupling(tau, solver):
    rng = np.random.default_rng(0)
    graph, start = rng.random((20, 20)) * (rng.random((20, 20)) < 0.2), rng.normal(size=20)
    network = nc.Network(Leak(), nc.GapJunction(graph, 0.8, delay=tau), initial={"x": start})
    end = min(4, 100 * tau)
    exact = by_steps(
        lambda t, x, past: 0.8 * (past @ graph - x * graph.sum(0)) - x, start, tau, end
    )
    assert nc.simulate(network, end, times=[end], solver=solver)["x"][:, 0] == approx(
        exact(end), abs=1e-6
    )


def test_each_node_has_its_own_delay():
    delays, apart = np.linspace(0, 2, 40), nc.GapJunction(np.zeros((40, 40)), 0)
    network = nc.Network(Lagging(), apart, initial={"x": 1}, parameters={"tau": delays})
    ends = nc.simulate(network, 4, times=[4])["x"][:, 0]
    assert ends == approx([lagging(4, tau) for tau in delays], abs=1e-6)


def test_a_users_own_delay_in_a_coupling_stays_what_it_was():
    class Slow(nc.Coupling):
        delay: float = 2.0

        def current(self, t, post, pre):
            return (pre[0] - post[0]) / self.delay

    network = nc.Network(Leak(g=0), Slow(1 - np.eye(2), 1, 4), initial=[[1], [-1]])
    assert nc.simulate(network, 2)["x"][0, -1] == approx(math.exp(-1))


def test_a_study_under_noise_and_mismatch_replays():
    noise = nc.Noise(measurement=0.1, period=0.07)
    loop = proportional(1, Lagging(), delay=0.01, noise=noise, mismatch=nc.Mismatch(0.2))
    few, many = (nc.monte_carlo(loop, 10, trials=n) for n in (3, 50))
    assert same(few, many, 3)
    assert many.replay(37).metrics.ise == many["ise"][37]


def test_memory_does_not_grow_with_the_duration():
    def peak(duration):
        tracemalloc.start()
        nc.monte_carlo(proportional(0, Lagging(k=1.57)), duration, trials=1, solver=nc.RK4(0.01))
        try:
            return tracemalloc.get_traced_memory()[1]
        finally:
            tracemalloc.stop()

    peak(10)
    assert peak(2000) < 1.2 * peak(10)


@pytest.mark.parametrize(
    ("rate", "words"),
    [
        (lambda t, x, u: nc.delayed(x, -1), "at least 0, not -1"),
        (lambda t, x, u: nc.delayed(x, 1 + x**2), "depends on x, and it must be constant"),
        (lambda t, x, u: nc.delayed(x, np.where(t > 1, 1, 2)), "depends on the time"),
    ],
)
def test_bad_delays(rate, words):
    with pytest.raises(ValueError, match=words):
        nc.simulate(plant_of(lambda *each: (rate(*each),), x=1), 1)


def test_what_is_refused_before_the_run():
    with pytest.raises(ValueError, match="delay tau is -1, and it must be at least 0"):
        nc.simulate(Lagging(tau=-1), 1)
    with pytest.raises(ValueError, match=r"A history of 100,000,000 steps.*shorter delay"):
        nc.simulate(Lagging(tau=1e5), 2e5, solver=nc.RK4(1e-3))
    with pytest.raises(TypeError, match="only within the equations"):
        nc.delayed(1.0, 2)
    plant = plant_of(lambda t, x, u: (nc.delayed(u, 1),), x=0)
    with pytest.raises(ValueError, match="White process noise cannot pass through nc.delayed"):
        nc.simulate(proportional(0, plant, noise=nc.Noise(process=1)), 2)


def test_a_sweep_from_a_lag_of_0_has_the_lagged_signals():
    loop = proportional(1, Leak(), Leak(initial=[1]), reference_lag=1)
    study = nc.sweep(loop, 3, {"reference_lag": [0, 1]}, measure={"end": Final("lagged.x")})
    assert study["end"][:, 0] == approx(np.exp([-3, -2]), rel=1e-6)
    assert study.replay((0, 0))["lagged.x"][-1] == approx(np.exp(-3), rel=1e-6)
