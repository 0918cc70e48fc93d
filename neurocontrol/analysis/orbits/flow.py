"""The flow map and its derivatives, for the pieces of multiple shooting, side by side in lanes.

Each piece runs for the time 1, with its rates multiplied by a span of its own.
"""

import dataclasses
import functools
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import sympy
from numpy.typing import ArrayLike
from sympy import Expr, S, Symbol

from neurocontrol.analysis.switched_on import PlantField
from neurocontrol.execution.experiment import Experiment
from neurocontrol.ir.derivatives import gradient
from neurocontrol.ir.model import Event, Model, Trigger
from neurocontrol.ir.passes.refractory_states import refractory
from neurocontrol.ir.passes.tangents import tangent, with_tangents
from neurocontrol.ir.symbols import internal
from neurocontrol.kernel.batch import Batch, Callback, EagerStiffnessSwitch, Results
from neurocontrol.kernel.frame import FINISHED
from neurocontrol.kernel.observers.event_log import EventLog
from neurocontrol.kernel.observers.recorder import Recorder
from neurocontrol.kernel.steppers.auto import Auto
from neurocontrol.symbolic import functions as fn

MOST_STATES = 30  # the tangent equations have the square of this many
MOST_STEPS = 5_000_000
_TANGENT_SLACK = 10  # the derivatives need fewer digits than the motion
_SPAN, _VALUE, _FROM, _BEGUN = (internal(f"piece.{x}") for x in ("span", "value", "from", "begun"))


@dataclass(frozen=True)
class Pieces:
    """What became of some starts. The first axis is the piece, and the last is the sample."""

    ends: np.ndarray
    states: np.ndarray
    output: np.ndarray
    free: np.ndarray  # whether a run that began there would go on alike: no event is due or resting
    moving: np.ndarray  # for each state: it is not held for a refractory time
    slopes: np.ndarray  # of the ends by the starts and the value, in the units that were given
    events: dict[str, np.ndarray]  # for each piece: the shares of its span at which one fired
    status: np.ndarray
    steps: int
    slides: bool

    @property
    def finished(self) -> bool:
        return bool((self.status == FINISHED).all() and np.isfinite(self.slopes).all())


@dataclass(frozen=True)
class _Tolerances(Callback[None]):
    """Gives some states an absolute tolerance of their own."""

    floors: Mapping[str, float]

    def attach(self, batch: Batch) -> None:
        for row, name in enumerate(batch.program.states):
            if name in self.floors:
                batch.floors[:, :, row] = self.floors[name]

    def read(self, batch: Batch, attached: None) -> Results:
        return {}


class Flow:
    """The motion of a field. ``reach`` is the unit of its value, or 0 if that never varies."""

    def __init__(self, field: PlantField, rtol: float, reach: float = 0.0) -> None:
        if field.size > MOST_STATES:
            raise ValueError(
                f"The system has {field.size} states, and cycles are computed for at most "
                f"{MOST_STATES}. Use a smaller model, or simulate."
            )
        self.field, self.rtol, self.reach = field, rtol, reach
        self.size, self._states = field.size, list(field.model.rates)
        self.resets = [each.name for each in field.model.triggers if _acts(each)]
        self._motion = _motion(field)

    @functools.cached_property
    def _alone(self) -> Experiment:
        solver = Auto(1e-9, max_step=1, max_steps=MOST_STEPS)
        return Experiment(self.field.plant, 1, solver, equations=self._motion)

    @functools.cached_property
    def _linearised(self) -> Experiment:
        solver = Auto(self.rtol, self.rtol, max_step=1, max_steps=MOST_STEPS, order=5)
        equations = _with_sensitivities(self._motion, self._states, varies=bool(self.reach))
        return Experiment(self.field.plant, 1, solver, equations=equations)

    def rates(self, x: np.ndarray, value: float) -> np.ndarray:
        """Return (point, state): the rates at free points."""
        return self.field(x.T, value).T

    def integrate(self, start: np.ndarray, span: float, value: float, shares: ArrayLike) -> Pieces:
        """Run from one free start with the default solver, and without derivatives."""
        return self._run(self._alone, start[None], np.array([span]), value, shares, {})

    def shoot(
        self,
        starts: np.ndarray,
        spans: np.ndarray,
        value: float,
        units: np.ndarray,
        shares: ArrayLike = (1.0,),
        disturbed: ArrayLike = 0.0,
    ) -> Pieces:
        """Run from free starts, and record at some shares of each span.

        The slopes are by the state at the share ``disturbed``, and are 0 if that is above 1.
        """
        follows = list(self._motion.rates)
        sizes = dict.fromkeys(follows, spans.max()) | dict(zip(self._states, units, strict=True))
        sizes[_VALUE] = self.reach or 1.0
        inputs = {_unit(x).name: size for x, size in sizes.items()}
        inputs[_FROM.name] = np.asarray(disturbed, dtype=float)
        floors = {x.name: self.rtol * size for x, size in sizes.items()}
        floors |= dict.fromkeys(self._vector_names, _TANGENT_SLACK * self.rtol)
        return self._run(self._linearised, starts, spans, value, shares, inputs, floors)

    @functools.cached_property
    def _vector_names(self) -> list[str]:
        """The components that belong to states, by state and then by vector."""
        vectors = range(self.size + bool(self.reach))
        return [tangent(j, i).name for i in range(self.size) for j in vectors]

    def _run(
        self,
        experiment: Experiment,
        starts: np.ndarray,
        spans: np.ndarray,
        value: float,
        shares: ArrayLike,
        more: Mapping[str, float | np.ndarray],
        floors: Mapping[str, float] | None = None,
    ) -> Pieces:
        n, count, names = self.size, len(spans), experiment.program.states
        inputs = {**experiment.values, **experiment.fixed, **more}
        inputs |= {_SPAN.name: spans, _start(_VALUE).name: value}
        inputs |= {_start(x).name: starts[:, i] for i, x in enumerate(self._states)}
        callbacks: list[Callback] = [Recorder(np.asarray(shares, float)), _Tolerances(floors or {})]
        callbacks.append(
            EagerStiffnessSwitch()
        )  # pieces run thousands of times, so compiling soon pays
        callbacks += [EventLog()] if self._motion.triggers else []
        found = experiment.job(*callbacks).run(inputs, count)
        rows = [names.index(name) for name in self._vector_names] if floors else []
        recorded, logs = found["recording"], (k for k in found if k.startswith("events."))
        return Pieces(
            ends=found["state"][:, [names.index(x.name) for x in self._states]],
            states=recorded[:, :n],
            output=recorded[:, n],
            free=recorded[:, n + 1] == 0,
            moving=recorded[:, n + 2 :] == 0,
            slopes=found["state"][:, rows].reshape(count, n, -1),
            events={name.removeprefix("events."): found[name] for name in logs},
            status=found["status"],
            steps=int(found["steps"].max()),
            slides=bool(np.any(found.get("slid", 0) > 0) or np.any(found.get("sampled", 0))),
        )


def _acts(trigger: Trigger) -> bool:
    return bool(trigger.changes or (trigger.hold and trigger.refractory != 0))


def _start(state: Symbol) -> Symbol:
    return internal(f"piece.start.{state.name}")


def _unit(state: Symbol) -> Symbol:
    return internal(f"piece.unit.{state.name}")


def _motion(field: PlantField) -> Model:
    """Return the equations with the value as a state, and a countdown for each refractory time."""
    equations = field.model.mapped(lambda e: sympy.sympify(e).xreplace({field.value: _VALUE}))
    rates, initial = dict(equations.rates), {x: _start(x) for x in equations.rates}
    held: dict[Symbol, Expr] = dict.fromkeys(rates, S.Zero)
    busy, triggers = S.Zero, []
    for i, each in enumerate(equations.triggers):
        trigger = Trigger(each.name, each.condition, each.changes)
        if _acts(each) and each.refractory != 0:
            clock = internal(f"countdown.{i}")
            rates[clock], initial[clock] = S.NegativeOne, -_SPAN
            wound = fn.Where(fn.Less(0, each.refractory), each.refractory, -_SPAN)
            trigger = refractory(each, rates, fn.Less(0, clock), ((clock, wound),))
            held |= {x: held[x] + trigger.blocked for x in each.hold}
        busy += each.condition + trigger.blocked if _acts(each) else 0
        triggers.append(trigger)
    shown = [*held, equations.signals[field.output_name], busy, *held.values()]
    return Model(
        rates={x: _SPAN * fn.Kept(rate) for x, rate in rates.items()} | {_VALUE: S.Zero},
        initial=initial | {_VALUE: _start(_VALUE)},
        signals={internal(str(i)).name: value for i, value in enumerate(shown)},
        triggers=tuple(triggers),
    )


def _with_sensitivities(motion: Model, states: list[Symbol], *, varies: bool) -> Model:
    """Add a tangent vector for each state, and one for the value if it ``varies``."""
    follows = [x for x in motion.rates if varies or x != _VALUE]
    sources = [*states, _VALUE] if varies else states
    matrix = [gradient(motion.rates[x], follows) for x in follows]
    starts = [[S.Zero] * len(follows) for _ in sources]
    model = with_tangents(motion, matrix, follows, list(map(_unit, follows)), starts)
    ones = {tangent(j, follows.index(x)): S.One for j, x in enumerate(sources)}
    begin = Event.at(fn.Where(_BEGUN, sympy.oo, _FROM), ones | {_BEGUN: S.One})
    return dataclasses.replace(model, held={_BEGUN: S.Zero}, events=(begin,))
