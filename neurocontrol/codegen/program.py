"""A system as source code and plain data, ready to be compiled anywhere."""

import functools
import pickle
from dataclasses import dataclass, field

import sympy
from sympy import Expr, S, Symbol

from neurocontrol.codegen.generator import Generator
from neurocontrol.ir.derivatives import lie_derivative
from neurocontrol.ir.model import Model
from neurocontrol.ir.passes.delays import BLUR
from neurocontrol.ir.passes.lowering import Lowered, lowered
from neurocontrol.ir.passes.means import are_linear
from neurocontrol.ir.passes.modes import SAMPLING
from neurocontrol.ir.passes.reactions import FIRED, STUCK
from neurocontrol.ir.passes.saltation import CROSSED
from neurocontrol.ir.symbols import HOST, TIME, is_clock, is_common, is_limit, key_of, sender
from neurocontrol.symbolic import functions as fn
from neurocontrol.symbolic.tables import Piece


@dataclass(frozen=True)
class Guards:
    """What a program with guards or triggers has: see `modes` and `reactions`."""

    count: int
    surfaces: int  # the first guards
    slides: bool  # the source defines drift
    delayed: tuple[int, ...]  # the surfaces whose comparison is also read from the past
    tangled: frozenset[tuple[int, int]]
    events: tuple[str, ...]
    snapped: int  # how many states have a snapshot
    rows: dict[str, int]  # of p, for what the kernel reads or sets; −1 where there is none


@dataclass(frozen=True)
class Past:
    """What a program with delays reads of its history: see `ir.passes.delays`."""

    row: int  # of p, where the rows that the history writes begin
    sources: tuple[int, ...]  # for each column: the number of its state, or −1 − its row of p
    readings: tuple[tuple[int, ...], ...]  # for each tap, the columns that it reads
    delays: tuple[Expr, ...]
    feeds_back: bool  # the rates read the past of a state
    reads_known: bool  # something tells the time before a delay has passed from that after
    predictable: int  # the first tap that is
    is_common: bool = False  # all nodes of a network have the same past


@dataclass(frozen=True)
class Means:
    """What the program of a common loop has: see `means`. Its source also defines recentre."""

    places: tuple[int, ...]  # among the states
    are_linear: bool


@dataclass(frozen=True)
class Program:
    """Plain data: it can be sent to a process that has never seen the user's classes.

    No name from the user's code appears in the source; rows are addressed by number.
    """

    source: str  # defines rates, probe and jump; with guards also guard, gauge and react
    observer: str  # defines observe, which writes the signals
    noise_gains: str  # defines noise_gains, if white noise can act
    noises: tuple[str, ...]  # each white noise, and the key of its stream; each a run of inputs
    noise_keys: tuple[str, ...]
    states: tuple[str, ...]  # the rows of x
    inputs: tuple[str, ...]  # the first rows of p: run-time numbers, by path
    rows: int  # the rows of p, up to the delay line
    signals: tuple[str, ...]
    probes: int
    measured: tuple[str, ...]  # the signals that are the last probes
    commands: int  # the probes after the first, and the width of the delay line
    probed: int  # the probes depend on this many leading states
    gates: int
    has_integrators: bool  # some rate does not depend on its own state
    uses_time: bool  # the rates depend on t other than through edges
    is_clocked: bool  # an event recurs, as samples and held noise do
    has_kinks: bool  # the rates have corners that no guard locates, other than a loop's saturation
    sent: int  # how many values each node of a network sends
    pooled: frozenset[int]  # the couplings that need no edges
    means: Means | None
    probes_once: bool  # all nodes have the same probes, so only the first block computes them
    has_tangents: bool
    guards: Guards | None
    past: Past | None
    named_rows: dict[str, int]  # of p, for the values that a law in Python reads and sets
    columns: tuple[float, ...] = field(repr=False)  # the tables of np.interp
    lowered: bytes = field(
        repr=False
    )  # the pickled equations, for a Jacobian that is rarely needed

    @property
    def operations(self) -> int:
        """Roughly how many operations the rates take."""
        return self.source.partition("def rates")[2].partition("def probe")[0].count("\n")

    @property
    def gains(self) -> int:
        """How many rows ``noise_gains`` writes for each white noise; the last is its `BLUR`."""
        return len(self.states) + self.probes + 1


def generate(equations: Model, *, surfaces: bool = True, measured: tuple[str, ...] = ()) -> Program:
    """Return the program for the equations; ``surfaces`` is whether the solver locates those.

    The ``measured`` signals become further probes, and all else stays as it is without them.
    """
    return _generated(equations.structure(), surfaces, measured)


@functools.lru_cache(maxsize=256)
def _generated(equations: Model, surfaces: bool, measured: tuple[str, ...]) -> Program:
    system = lowered(equations, surfaces)
    generator, plain = Generator(system), system.equations
    first = max(2, len(plain.probes))
    extra = {first + i: plain.signals[name] for i, name in enumerate(measured)}
    probes, size = first + len(extra) if extra else len(plain.probes), len(generator.states)
    once = bool(plain.means) and all(is_common(equations.signals[name]) for name in measured)
    source, means = generator.source(extra, probes_once=once), dict(plain.means)
    driven = [*generator.states, *range(probes), BLUR]
    extra_gains = {
        noise * len(driven) + size + place: _gain_on(signal, gains)
        for noise, gains in enumerate(system.gains.values())
        for place, signal in extra.items()
    }
    read = [i + 1 for i, x in enumerate(generator.states) if any(v.has(x) for v in extra.values())]
    corners = [
        node
        for rate in plain.rates.values()
        for node in rate.atoms(fn.Branching, fn.Floor, Piece, sympy.Abs, sympy.sign)
        if node.has(TIME, *plain.rates)
    ]
    return Program(
        source=source,
        observer=generator.module("observe", list(plain.signals.values())),
        noise_gains=generator.module(
            "noise_gains",
            [each.get(k, S.Zero) for each in system.gains.values() for k in driven],
            extra_gains,
        ),
        noises=tuple(noise.name for noise in generator.noises),
        noise_keys=tuple(key_of(noise).name for noise in generator.noises),
        commands=plain.commands,
        named_rows={r.name: i for i, r in enumerate(generator.rows) if r in HOST},
        states=tuple(state.name for state in generator.states),
        inputs=tuple(name.name for name in generator.inputs),
        rows=len(generator.rows) + len(generator.hoisted),
        signals=tuple(plain.signals),
        probes=probes,
        measured=measured,
        probed=max([len(generator.probed), *read]),
        gates=generator.gates,
        has_integrators=any(not rate.has(x) for x, rate in plain.rates.items()),
        uses_time=any(TIME in rate.free_symbols for rate in plain.rates.values()),
        is_clocked=any(map(is_clock, equations.held)),
        has_kinks=not all(map(_is_saturation, corners)),
        sent=generator.scratch,
        pooled=frozenset(generator.pooled),
        means=Means(tuple(map(generator.states.index, means)), are_linear(plain))
        if means
        else None,
        probes_once=once,
        has_tangents=plain.tangents is not None,
        guards=_guards(system, generator),
        past=_past(plain, generator) if plain.taps else None,
        columns=tuple(generator.columns),
        lowered=pickle.dumps(system),
    )


def _gain_on(signal: Expr, gains: dict[Symbol | int, Expr]) -> Expr:
    return lie_derivative(signal, {x: g for x, g in gains.items() if isinstance(x, Symbol)})


def _past(equations: Model, generator: Generator) -> Past:
    states, rows = generator.states, generator.rows
    columns = list(dict.fromkeys(leaf for tap in equations.taps for leaf in tap.leaves))
    acting = set().union(*(rate.free_symbols for rate in equations.rates.values()))
    used = set().union(*(sympy.sympify(each).free_symbols for each in equations.expressions()))
    return Past(
        row=rows.index(generator.past[0]),
        sources=tuple(states.index(x) if x in states else -1 - rows.index(x) for x in columns),
        readings=tuple(tuple(map(columns.index, tap.leaves)) for tap in equations.taps),
        delays=tuple(tap.by for tap in equations.taps),
        feeds_back=any({x, sender(x)} & acting for x in equations.past_values()),
        reads_known=any(tap.known in used for tap in equations.taps),
        predictable=sum(not tap.is_predictable for tap in equations.taps),
        is_common=generator.system.has_common_past,
    )


def _guards(system: Lowered, generator: Generator) -> Guards | None:
    switching = system.switching
    if switching is None:
        return None
    names = {
        "modes": switching.modes,
        "counts": switching.counts,
        "snapshots": switching.snapshots,
        "sampling": [SAMPLING],
        "crossed": [CROSSED] if switching.saltation else [],
        "fired": [FIRED] if switching.reactions else [],
        "stuck": [STUCK] if switching.reactions else [],
    }
    return Guards(
        count=len(switching.guards),
        surfaces=switching.surfaces,
        slides=bool(switching.speeds),
        delayed=switching.delayed,
        tangled=frozenset(switching.tangled),
        events=switching.events,
        snapped=len(switching.snapshots),
        rows={name: generator.rows.index(run[0]) if run else -1 for name, run in names.items()},
    )


@functools.lru_cache(maxsize=64)
def jacobian_source(pickled: bytes) -> str:
    """Return the module that defines ``jacobian``, for a program's ``lowered`` equations."""
    return Generator(pickle.loads(pickled)).jacobian()


def _is_saturation(corner: Expr) -> bool:
    limits = (name for limit in corner.args[1:] for name in limit.free_symbols)
    return isinstance(corner, fn.Clip) and any(map(is_limit, limits))
