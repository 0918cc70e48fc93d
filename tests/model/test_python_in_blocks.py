"""Python that tracing cannot see works as it would in Python, or is refused with the cure."""

import collections
import datetime
import functools
import itertools
import logging
import math
import random
import time
from dataclasses import KW_ONLY, InitVar, dataclass, field, replace
from numbers import Real

import numpy as np
import pytest
from pytest import approx
from scipy import stats
from systems import Leak, plant_of

import neurocontrol as nc
from neurocontrol.controllers import Diffusive
from neurocontrol.model.components.plant import stated_scale, wire_plant
from neurocontrol.model.system import numbers_of
from neurocontrol.model.values.immutable import numbers
from neurocontrol.plants import HodgkinHuxley

RNG, CALLS, CLOCK = np.random.default_rng(0), 0, time.time


def rate(plant, **changed):
    """Return the first traced rate at the initial state, with numbers changed as a sweep does."""
    rates = wire_plant(plant).rates
    return (
        numbers_of(plant).updated(changed).function([*rates], [*rates.values()])(*plant.initial)[0]
    )


def as_plant(term):
    wire_plant(plant_of(lambda t, x, u: (term(x) - x,), x=1))


def as_law(term):
    class Law(nc.Controller):
        def output(self, t, z, measured):
            return term(measured.e)

    nc.ClosedLoop(Leak(), 0, Law())


def as_coupling(term):
    class Edge(nc.Coupling):
        def current(self, t, post, pre):
            return term(pre[0])

    nc.Network(Leak(), Edge(np.eye(2), 1))


def late_kick():
    def term(x):
        global CALLS
        CALLS += 1
        return 1.0 if CALLS > 10**6 else 0.0

    return term


def delayed():
    past = collections.deque([0.0] * 50, maxlen=50)

    def term(x):
        past.append(x)
        return past[0]

    return term


def difference():
    last = 0.0

    def term(x):
        nonlocal last
        change, last = x - last, x
        return change

    return term


def latched():
    return lambda x, first={}: x - first.setdefault("x", x)


def adapting():
    class Synapse:
        used = 0

        def __call__(self, x):
            self.used += 1
            return x * (self.used < 1000)

    return Synapse()


def pre_drawn():
    spikes = itertools.cycle([0.0] * 99 + [1.0])
    return lambda x: next(spikes)


def filled_in():
    def term(x):
        parts = [0.0]
        parts[0] += RNG.poisson(1e-9)
        return parts[0]

    return term


UNSEEN = {
    "a rare draw": (lambda: lambda x: RNG.random() < 1e-9, "nc.Noise"),
    "the random module": (lambda: lambda x: random.choice([1, 1]), "nc.Noise"),
    "SciPy": (lambda: lambda x: stats.bernoulli.rvs(1e-9), "nc.Noise"),
    "a fresh generator": (lambda: lambda x: np.random.default_rng().poisson(1e-9), "nc.Noise"),
    "a fresh Random": (lambda: lambda x: random.Random().random() > 2, "nc.Noise"),
    "a draw into a list": (filled_in, "nc.Noise"),
    "a coarse clock": (lambda: lambda x: time.time() > 0, "argument t"),
    "a renamed clock": (lambda: lambda x: CLOCK() > 0, "argument t"),
    "the date": (lambda: lambda x: datetime.datetime.now().year, "argument t"),
    "a global": (late_kick, "`CALLS`.*`states`"),
    "a delay line": (delayed, "`states`"),
    "a closure": (difference, "`states`"),
    "a default argument": (latched, "`states`"),
    "an object": (adapting, "`used`.*`states`"),
    "an iterator": (pre_drawn, "nc.Trace"),
    "a cache": (lambda: functools.cache(lambda x: x), "Remove the cache"),
}


@pytest.mark.parametrize("trace", [as_plant, as_law, as_coupling])
@pytest.mark.parametrize("name", UNSEEN)
def test_what_would_be_frozen_is_refused_every_time(name, trace):
    make, cure = UNSEEN[name]
    term = make()
    for _ in range(2):
        with pytest.raises(TypeError, match=cure):
            trace(term)


def test_bookkeeping_that_leaves_the_result_alone_is_accepted():
    log, spent, scratch, memo = [], [0.0], [0.0], {}

    class Tidy(Leak):
        noisy: bool = False

        def dynamics(self, t, x, u):
            global CALLS
            CALLS += 1
            start = time.perf_counter()
            log.append(x[0])
            logging.getLogger("tidy").warning("at %s", time.time())
            if "weight" not in memo:
                memo["weight"] = np.random.default_rng(3).integers(2, 3)
            scratch[0] = memo["weight"] - x[0]
            if self.noisy:
                scratch[0] += RNG.normal() + np.random.default_rng().normal()
            spent[0] += time.perf_counter() - start
            return scratch

    assert [rate(Tidy()), rate(Tidy(initial=[1]))] == [2, 1]
    with pytest.raises(TypeError, match="random"):
        rate(Tidy(noisy=True))


def test_a_confirmed_method_is_called_once_for_each_further_loop():
    calls = []

    class Counted(Leak):
        def dynamics(self, t, x, u):
            calls.append(1)
            return (u - self.g * x[0],)

    loop = nc.ClosedLoop(Counted(), 0, Diffusive(1))
    calls.clear()
    loop.replace({"plant.g": 2})
    assert len(calls) == 1


class Membrane(nc.Plant):
    states = {"V": 1.0}
    g: float = 2.0

    def dynamics(self, t, x, u):
        return (u - x[0] / self.tau,)


class Cached(Membrane):
    tau = functools.cached_property(lambda self: 1 / self.g)


class Memoised(Membrane):
    tau = property(functools.cache(lambda self: 1 / self.g))


@dataclass
class Derived(Membrane):
    tau: float = field(init=False)

    def __post_init__(self):
        self.tau = 1 / self.g


@pytest.mark.parametrize("kind", [Cached, Memoised, Derived])
def test_a_cached_value_follows_its_parameters(kind):
    plant = kind()
    assert plant.tau == 0.5
    assert [rate(plant), rate(plant, g=5), rate(plant.replace(g=7))] == approx([-2, -5, -7])


@pytest.mark.parametrize(
    "cache", [functools.cached_property, lambda f: property(functools.cache(f))]
)
def test_a_cached_draw_is_refused(cache):
    class Drawn(Membrane):
        tau = cache(lambda self: RNG.uniform(1, 2))

    with pytest.raises(TypeError, match="outside the class"):
        rate(Drawn())


def test_a_value_that_cannot_be_computed_again_is_refused():
    class Stored(Membrane):
        def __init__(self, g):
            super().__init__(g=g)
            object.__setattr__(self, "tau", 1 / g)

    class Assigned(Membrane):
        def __init__(self, g):
            super().__init__(g=g)
            self.tau = 1 / g

    for kind in (Stored, Assigned):
        with pytest.raises((TypeError, AttributeError), match="tau.*property"):
            rate(kind(2.0))


@pytest.mark.parametrize(
    "options",
    [{}, {"frozen": True}, {"slots": True}, {"eq": False}, {"frozen": True, "slots": True}],
    ids=str,
)
def test_a_dataclass_is_a_plant_like_any_other(options):
    @dataclass(**options)
    class Cell(nc.Plant):
        states = {"x": 1.0}
        g: float
        gains: tuple = field(default_factory=lambda: (1.0, 2.0))
        _: KW_ONLY
        I: float = nc.parameter(0.0, at_least=0)

        def __post_init__(self):
            if self.g < 0:
                raise ValueError("g is negative")

        def dynamics(self, t, x, u):
            return (self.I - self.g * self.gains[1] * x[0],)

    cell = Cell(3, I=1, initial=[2])
    assert [rate(cell), rate(cell, g=1), rate(cell.replace({"gains.1": 1}))] == [-11, -3, -5]
    assert len({cell, Cell(3, I=1, initial=[2]), Cell(3, I=1)}) == 2
    with pytest.raises(ValueError, match="negative"):
        cell.replace(g=-1)
    with pytest.raises(AttributeError, match="immutable"):
        cell.g = 1
    with pytest.raises(TypeError, match="without a keyword"):
        Cell(3, (1, 2), 1)


def test_dataclasses_among_the_bases():
    @dataclass
    class Drug:
        dose: float = 0.5

    class Treated(Drug, Leak):
        pass

    @dataclass
    class Extended(Leak):
        bias: float = 0.0

    assert numbers(Treated(dose=1, g=3)) == {"g": 3, "I": 0, "dose": 1, "initial.x": 0}
    assert (Extended(4).bias, Extended(4).g) == (4, 1)
    assert replace(Extended(g=3, initial=[2]), bias=1) == Extended(1, g=3, initial=[2])

    @dataclass
    class Synapse(nc.GapJunction):
        gain: float = 1.0

    assert (Synapse(np.eye(2), 2, 3).strength, Synapse(np.eye(2), 2, 3).gain) == (2, 3)


def test_what_a_dataclass_cannot_do_is_refused():
    @dataclass
    class Converting(Leak):
        def __post_init__(self):
            self.g = self.g / 1000

    with pytest.raises(TypeError, match="changes its parameter 'g'"):
        Converting()
    with pytest.raises(TypeError, match="dataclass InitVar"):
        type("Seeded", (Leak,), {"__annotations__": {"seed": InitVar[int]}})


def test_defaults_follow_pythons_order_of_inheritance():
    bases = [
        type("Blocked", (HodgkinHuxley,), {"g_K": 18.0}),
        type("Warm", (HodgkinHuxley,), {"g_L": 0.6, "g_K": 30.0}),
        type("Drug", (), {"g_K": 9.0, "g_Na": 60.0}),
    ]
    for order in itertools.permutations(bases):
        kind = type("Mixed", order, {})
        assert all(getattr(kind(), n) == getattr(kind, n) for n in ("g_K", "g_L"))
        assert kind().g_Na == (120 if order[2] is bases[2] else 60)
        with pytest.raises(ValueError, match="at least 0"):
            kind(g_K=-1)


def test_a_mixin_adds_parameters_without_shifting_positions():
    class Adapting:
        g_a: float = 0.5

    class Cell(Adapting, Leak):
        own: float = 0.0

    assert numbers(Cell(1, 2, 3, g_a=4)) == {"g": 1, "I": 2, "own": 3, "g_a": 4, "initial.x": 0}


def test_a_property_or_a_later_assignment_overrides_a_default():
    class Tied(Leak):
        I = property(lambda self: 3 * self.g)

    class Edited(Leak):
        pass

    Edited.I = 5.0
    assert [rate(Tied(), g=2), rate(Edited())] == [6, 5]


def test_a_scale_that_python_would_not_find_is_not_stated():
    scaled = type("Scaled", (), {"output_scale": 100.0})
    assert stated_scale(type("First", (scaled, Leak), {})()) == 100
    assert stated_scale(type("Last", (Leak, scaled), {})()) is None


def method(self, *arguments):
    return 0.0


@pytest.mark.parametrize(
    ("base", "name", "member"),
    [
        *((Leak, name, method) for name in ("reset", "output", "events", "diffusion", "dynamic")),
        (Leak, "__post_init__", method),
        (Leak, "output_name", "voltage"),
        (HodgkinHuxley, "output_scales", 1.0),
        (Diffusive, "reset", method),
        (Diffusive, "update", method),
        (Diffusive, "Observer", True),
        (nc.GapJunction, "currents", method),
        (nc.GapJunction, "delay", 2.0),
    ],
)
def test_a_look_alike_gets_a_warning(base, name, member):
    kind = type("Own", (base,), {name: member, "__module__": __name__})
    build = {
        Diffusive: lambda: nc.ClosedLoop(Leak(), 0, kind(1)),
        nc.GapJunction: lambda: nc.Network(Leak(), kind(np.eye(2), 1)),
    }.get(base, lambda: wire_plant(kind()))
    with pytest.warns(UserWarning, match=f"Own.{name} has no effect") as seen:
        build()
    assert seen[0].filename == __file__


def test_helpers_and_fields_get_no_warning():
    class Cell(Leak):
        events: int = 3
        steady_state = rhs = plot = input_scale = method

        def signals(self, x):
            return -x

        def output(self, x):
            return 2 * x[0]

        def dynamics(self, t, x, u):
            return (u + self.signals(x[0]),)

        def dynamics2(self):
            return None

    class Law(nc.Controller):
        def output(self, t, z, measured):
            return -measured.plant_model.output(measured.plant)

    assert nc.ClosedLoop(Cell(), 0, Law()).plant.events == 3


def term_rate(term):
    return rate(plant_of(lambda t, x, u: (term(x),), x=2))


@pytest.mark.parametrize(
    "attempt", [math.exp, float, np.float64, np.rint, lambda x: max(x, 0), np.round]
)
@pytest.mark.parametrize("trace", [as_plant, as_law, as_coupling])
def test_a_refusal_comes_out_of_a_try(attempt, trace):
    def term(x):
        try:
            return attempt(x)
        except Exception:
            return 0.0

    with pytest.raises(TypeError, match="np.exp|np.where|cannot be used"):
        trace(term)


def test_a_try_that_numbers_would_fail_too_is_accepted():
    def term(x):
        try:
            return x[0]
        except TypeError:
            return np.sum(np.array([1.0, 2.0]) * x) + np.dot([x, 1], [1, x]) + np.mean([x, x])

    assert term_rate(term) == term(2.0)


@pytest.mark.parametrize(
    "kind", [float, (int, float), Real, int, np.ndarray, collections.abc.Sized]
)
def test_a_traced_value_passes_for_a_float(kind):
    def term(x):
        return isinstance(x, kind) + 2 * np.isscalar(x)

    assert term_rate(term) == term(2.0)


def test_branches_that_only_keep_books_are_accepted():
    log, calls, start = [], 0, time.time()

    def report():
        print(calls)

    def term(x):
        nonlocal calls
        calls += 1
        if calls % 1000 == 0 or time.time() - start > 1e6:
            report()
        if len(log) < 100:
            log.append(x)
        if calls > 10**6:
            raise RuntimeError("too many calls")
        return -x

    assert term_rate(term) == -2


@pytest.mark.parametrize("way", range(6))
def test_branches_that_reach_the_result_are_refused(way):
    calls, gain = [0], [1.0]

    def kick():
        gain[0] = 2.0

    def guard():
        if calls[0] > 1000:
            raise OverflowError
        return 1.0

    def assigns(x):
        if calls[0] > 1000:
            x = 0
        return x

    def returns(x):
        if calls[0] > 1000:
            return 0
        return x

    def chooses(x):
        return 2 * (x if calls[0] < 1000 else 0) + 1

    def calls_another(x):
        if calls[0] > 1000:
            kick()
        return gain[0] * x

    def aliases(x):
        same = gain
        if calls[0] > 1000:
            same[0] = 2.0
        return gain[0] * x

    def catches(x):
        try:
            return guard() * x
        except OverflowError:
            return 0

    chosen = [assigns, returns, chooses, calls_another, aliases, catches][way]

    def term(x):
        calls[0] += 1
        return chosen(x)

    with pytest.raises(TypeError, match="`calls`"):
        as_plant(term)


def test_a_cache_that_instances_share_is_refused():
    class Shared(Membrane):
        cache = {}
        tau = property(lambda self: self.cache.setdefault("tau", 1 / self.g))

    with pytest.raises(TypeError, match="another instance"):
        nc.ClosedLoop(Shared(g=1), Shared(g=2), Diffusive(1))


@pytest.mark.parametrize(
    "term",
    [lambda x: np.sqrt(x) ** 2, lambda x: np.exp(np.log(x)), lambda x: np.sqrt(x) * x**1.5 / 2],
)
def test_a_simplified_root_or_logarithm_keeps_its_domain(term):
    assert term_rate(term) == approx(2)
    assert np.isnan(term_rate(lambda x: term(x - 3)))

    class Law(nc.Controller):
        def output(self, t, z, measured):
            return -term(measured.e)

    assert nc.certify(nc.ClosedLoop(Leak(), Leak(), Law()), time_limit=1).status != "proved"


def test_a_root_that_is_always_defined_is_still_simplified():
    def rates(term):
        return wire_plant(plant_of(lambda t, x, u: (term(x),), x=1)).rates

    assert rates(lambda x: np.sqrt(x**2 + 1) ** 2) == rates(lambda x: x**2 + 1)


@pytest.mark.parametrize("head", ["def term(x):", "def term(x, calls=[0]):"])
def test_code_without_source_is_judged_alike(head):
    scope = {"__name__": "typed_in", "calls": [0]}
    exec(f"{head}\n calls[0] += 1\n return x * (calls[0] < 1000)", scope)
    with pytest.raises(TypeError, match="`calls`"):
        as_plant(scope["term"])
    exec(f"{head}\n calls[0] += 1\n return 3", scope)
    assert term_rate(scope["term"]) == 3


def test_a_generator_with_a_seed_is_a_constant():
    def term(x):
        return np.random.RandomState(3).randint(2, 3) + random.Random(3).randint(1, 1)

    assert term_rate(term) == 3
    with pytest.raises(TypeError, match="random"):
        as_plant(lambda x: np.random.RandomState().poisson(1e-9))
