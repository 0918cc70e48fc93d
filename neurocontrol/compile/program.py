"""A system as source code and plain data, ready to be compiled anywhere."""

import functools
import pickle
from dataclasses import dataclass, field

from sympy import S

from neurocontrol.compile.generator import Generator
from neurocontrol.compile.lowering import Lowered, lowered
from neurocontrol.compile.modes import SAMPLING
from neurocontrol.compile.reactions import FIRED, STUCK
from neurocontrol.compile.saltation import CROSSED
from neurocontrol.symbolic.equations import TIME, Equations, key_of


@dataclass(frozen=True)
class Guards:
    """What a program with guards or triggers has: see `modes` and `reactions`."""

    count: int
    surfaces: int  # the first guards
    slides: bool  # the source defines drift
    tangled: frozenset[tuple[int, int]]
    events: tuple[str, ...]
    snapped: int  # how many states have a snapshot
    rows: dict[str, int]  # of p, for what the kernel reads or sets; −1 where there is none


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
    commands: int  # the probes after the first, and the width of the delay line
    probed: int  # the probes depend on this many leading states
    gates: int
    uses_time: bool  # the rates depend on t other than through edges
    sent: int  # how many values each node of a network sends
    has_tangents: bool
    guards: Guards | None
    named_rows: dict[str, int]  # of p, for the values that a law in Python reads and sets
    columns: tuple[float, ...] = field(repr=False)  # the tables of np.interp
    lowered: bytes = field(
        repr=False
    )  # the pickled equations, for a Jacobian that is rarely needed

    @property
    def gains(self) -> int:
        """How many rows ``noise_gains`` writes for each white noise."""
        return len(self.states) + self.probes


@functools.lru_cache(maxsize=256)
def generate(equations: Equations, *, surfaces: bool = True) -> Program:
    """Return the program for the equations; ``surfaces`` is whether the solver locates those."""
    system = lowered(equations, surfaces)
    generator, plain = Generator(system), system.equations
    source = generator.source()
    driven = [*generator.states, *range(len(plain.probes))]
    return Program(
        source=source,
        observer=generator.module("observe", list(plain.signals.values())),
        noise_gains=generator.module(
            "noise_gains", [each.get(k, S.Zero) for each in system.gains.values() for k in driven]
        ),
        noises=tuple(noise.name for noise in generator.noises),
        noise_keys=tuple(key_of(noise).name for noise in generator.noises),
        commands=plain.commands,
        named_rows={r.name: i for i, r in enumerate(generator.rows) if r.name.startswith("@ask.")},
        states=tuple(state.name for state in generator.states),
        inputs=tuple(name.name for name in generator.inputs),
        rows=len(generator.rows) + len(generator.hoisted),
        signals=tuple(plain.signals),
        probes=len(plain.probes),
        probed=len(generator.probed),
        gates=generator.gates,
        uses_time=any(TIME in rate.free_symbols for rate in plain.rates.values()),
        sent=len(generator.sent),
        has_tangents=plain.tangents is not None,
        guards=_guards(system, generator),
        columns=tuple(generator.columns),
        lowered=pickle.dumps(system),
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
        tangled=frozenset(switching.tangled),
        events=switching.events,
        snapped=len(switching.snapshots),
        rows={name: generator.rows.index(run[0]) if run else -1 for name, run in names.items()},
    )


@functools.lru_cache(maxsize=64)
def jacobian_source(pickled: bytes) -> str:
    """Return the module that defines ``jacobian``, for a program's ``lowered`` equations."""
    return Generator(pickle.loads(pickled)).jacobian()
