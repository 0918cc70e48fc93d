"""The variational equation, integrated with the motion, for Benettin's method.

Each component of a vector is measured in a unit of its own, taken from a short pilot run. The
vectors' norm, and the solver's tolerance for them, are then the same in any units of the model.
"""

import dataclasses
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import sympy
from sympy import Expr, S, Symbol

from neurocontrol.analysis.exponents.continuous_qr import with_continuous_qr
from neurocontrol.analysis.exponents.smoothness import VariationalEquation, Visits
from neurocontrol.codegen.program import generate
from neurocontrol.execution.dispatch import at_points
from neurocontrol.execution.experiment import Experiment
from neurocontrol.execution.pool import Pool
from neurocontrol.execution.progress import Progress
from neurocontrol.ir.model import Event, Model, Tangents
from neurocontrol.ir.passes.tangents import in_units, with_tangents
from neurocontrol.ir.symbols import TIME, internal
from neurocontrol.kernel.batch import Callback, EagerStiffnessSwitch, Results
from neurocontrol.kernel.delays.callback import delay_of
from neurocontrol.kernel.delays.tangent import DelayedGrowthLog
from neurocontrol.kernel.frame import FINISHED
from neurocontrol.kernel.observers.recorder import Recorder
from neurocontrol.kernel.observers.visits import VisitLog
from neurocontrol.kernel.steppers.adaptive import Adaptive
from neurocontrol.kernel.steppers.auto import Auto
from neurocontrol.kernel.steppers.solver import Solver
from neurocontrol.kernel.steppers.stiff import Stiff
from neurocontrol.kernel.steppers.stiffness_detection import LIMITED
from neurocontrol.kernel.tangents import FULL_STEP, GrowthLog
from neurocontrol.model.system import System, numbers_of
from neurocontrol.numerics.scaling import balanced
from neurocontrol.symbolic import kinks
from neurocontrol.symbolic.delays import Delayed
from neurocontrol.symbolic.tracing import exact, symbol

BLOCKS = 20  # the averaging time is cut into these, whose scatter gives the standard error
_VISITS, _PILOT_VISITS = 200, 50
_MISJUDGED = 1e4  # units that are further out than this cost the slower vectors their digits
_REPEATS = 3
# The continuous QR method has a dense Jacobian to compile. That pays for this many time constants
# of the fastest rate, times the square of the vectors' components.
_WORTH_COMPILING = 2e3
_MOST_COMPONENTS = 64
_ERRORS = 10  # a state can be off by this many times the tolerance of one step
_GOLDEN = (5**0.5 - 1) / 2
_START, _SPACING = internal("marks.start"), internal("marks.spacing")
_LENGTH = internal("tangent.length")  # 0 in the pilot, where only the motion matters
# A vector's past starts as this share of it. A constant could be a mode of its own, as it is under
# delayed feedback, and would hide all the others.
_PAST_SHARE = sympy.Rational(618, 1000)


@dataclass(frozen=True)
class Window:
    """The time to average over."""

    switch_on: float
    start: float
    duration: float

    @property
    def spacing(self) -> float:
        return self.duration / BLOCKS


def _unit(component: int) -> Symbol:
    return internal(f"tangent.unit.{component}")


def _with_marked_vectors(
    equation: VariationalEquation,
    matrix: list[list[Expr]],
    vectors: int,
    *,
    orthonormal: bool = False,
) -> Model:
    motion, idle, length = equation.motion, equation.idle, len(matrix)
    # A start in general position cannot lie in an invariant subspace.
    general = np.linalg.qr(np.random.RandomState(0).normal(size=(length - idle, vectors)))[0]
    general = np.pad(general.round(12), ((0, idle), (0, 0)))
    starts = [[exact(x) * _LENGTH for x in column] for column in general.T]
    matrix = [[a.xreplace(equation.past) for a in row] for row in matrix]
    units = list(map(_unit, range(length)))

    def read(q: Sequence[Symbol]) -> list[Expr]:
        return [Delayed(x, by) * Delayed(1, by, _PAST_SHARE) for by in equation.delays for x in q]

    model = with_tangents(motion, matrix, equation.follows, units, starts, read)
    count = internal("marks.count")
    model = dataclasses.replace(
        model,
        signals={x.name: equation.past.get(x, x) for x in [TIME, *motion.rates, *equation.past]},
        held=model.held | {count: S.Zero},
        events=(*model.events, Event.at(_START + count * _SPACING, {count: count + 1})),
        probes=(),
        gates=(),
    )
    if orthonormal:
        return with_continuous_qr(model, in_units(matrix, units))
    return model if equation.is_own else dataclasses.replace(model, tangents=Tangents((), (), ()))


def _uneven(start: float, duration: float, count: int) -> np.ndarray:
    """Return times that cover an interval, and cannot keep step with any rhythm."""
    index = np.arange(count)
    return start + duration * (index + index**2 * _GOLDEN % 1) / count


class TangentSystem:
    """A variational equation's motion with some tangent vectors, at each of its points."""

    def __init__(
        self,
        system: System,
        equation: VariationalEquation,
        vectors: int,
        window: Window,
        solver: Solver,
    ) -> None:
        self._equation, self._vectors, self._window = equation, vectors, window
        self._states = list(equation.motion.rates)
        self._matrix = matrix = [list(map(kinks.unsided, row)) for row in equation.matrix]
        equations = _with_marked_vectors(equation, matrix, vectors)
        end = window.start + window.duration
        self.experiment = Experiment(system, end, solver, equations=equations)
        self.experiment.fixed |= {_START.name: window.start, _SPACING.name: window.spacing}
        self.experiment.fixed |= {
            each.name: 1.0 for each in [_LENGTH, *map(_unit, range(len(matrix)))]
        }
        self.count = len(next(iter(equation.points.values()), [0]))
        self.numbers = numbers_of(system)
        self._slopes = kinks.evaluator(self.numbers, [entry for row in matrix for entry in row])
        inputs = self.experiment.inputs(np.zeros(self.count, int), equation.points)[0]
        self._inputs = {symbol(name): np.asarray(value) for name, value in inputs.items()}
        past = self.experiment.program.past
        taps = range(len(past.delays) if past else 0)
        self.delays = np.zeros(self.count)  # the longest at each point
        for tap in taps:
            self.delays = np.maximum(self.delays, inputs[delay_of(tap)])
        longest = self.delays.max()
        if window.switch_on + longest > window.start:
            raise ValueError(
                f"The transient of {window.start - window.switch_on:g} is shorter than the delay "
                f"of {longest:g}, which has not acted by then. Raise the transient or the duration."
            )

    def _motion_alone(self, end: float, solver: Solver) -> Experiment:
        whole = self.experiment
        experiment = Experiment(whole.system, end, solver, equations=whole.equations)
        experiment.fixed = whole.fixed | experiment.fixed | {_LENGTH.name: 0.0}
        return experiment

    def run(self, pool: Pool, bar: Progress) -> Results:
        """Return what `GrowthLog` gives at each point."""
        window, length, quiet = self._window, len(self._equation.matrix), Progress("", 1, False)
        everywhere = np.arange(self.count)

        def points_of(chosen: np.ndarray) -> dict[str, np.ndarray]:
            points = {path: values[chosen] for path, values in self._equation.points.items()}
            return points | {_unit(i).name: units[chosen, i] for i in range(length)}

        def at(
            experiment: Experiment, log: GrowthLog | VisitLog, chosen: np.ndarray, bar: Progress
        ) -> Results:
            times = (log.visits if isinstance(log, GrowthLog) else log).times
            logs: list[Callback] = [log, Recorder(times)] if self._equation.past else [log]
            return at_points(experiment, logs, points_of(chosen), pool, bar)

        def grown(chosen: np.ndarray, bar: Progress) -> Results:
            stiff, others = chosen[is_stiff[chosen]], chosen[~is_stiff[chosen]]
            parts = [at(self.experiment, log, others, bar)] if len(others) else []
            parts += [self._continuously(log, points_of(stiff), pool, bar)] if len(stiff) else []
            order = np.argsort(np.r_[others, stiff])
            names = set(parts[0]).intersection(parts[-1])
            return {name: np.concatenate([part[name] for part in parts])[order] for name in names}

        units = np.ones((self.count, length))
        short = self._motion_alone(window.switch_on + window.spacing, self.experiment.solver)
        times = _uneven(window.switch_on, window.spacing, _PILOT_VISITS)
        pilot = at(short, VisitLog(len(self._states), times), everywhere, quiet)
        units, is_stiff = self._units(pilot, everywhere), self._are_stiff(pilot)
        visits = VisitLog(len(self._states), _uneven(window.start, window.duration, _VISITS))
        kind = DelayedGrowthLog if self._equation.delays[1:] else GrowthLog
        log = kind(length, self._vectors, window.start, BLOCKS + 1, visits, self._equation.idle)
        result = latest = grown(everywhere, bar)
        # A motion that wakes up after the pilot, as at a late stimulus, needs other units.
        chosen = everywhere
        for _ in range(_REPEATS):
            woke = (latest["peaks"] > _MISJUDGED * pilot["peaks"][chosen]).any(axis=1)
            pilot["peaks"][chosen] = latest["peaks"]
            chosen = chosen[woke]
            if not len(chosen):
                break
            units[chosen] = self._units({k: v[woke] for k, v in latest.items()}, chosen)
            latest = grown(chosen, quiet)
            # Where it fails again, the first failure is the one to report.
            better = (latest["status"] == FINISHED) | (result["status"][chosen] == FINISHED)
            for name, values in result.items():
                values[chosen[better]] = latest[name][better]
        return result

    def _are_stiff(self, pilot: Results) -> np.ndarray:
        """Tell at which points the continuous QR method applies, and will be the faster."""
        length, solver = len(self._matrix), self.experiment.solver
        components, are_stiff = length * self._vectors, np.zeros(self.count, bool)
        if (
            not isinstance(solver, Auto | Stiff)
            or components > _MOST_COMPONENTS
            or self.experiment.program.past
            or (self.experiment.program.guards and generate(self._equation.motion).guards)
        ):
            return are_stiff
        for point in np.flatnonzero(pilot["status"] == FINISHED).tolist():
            slopes = self._slopes(self._values(pilot, point, point)).T.reshape(-1, length, length)
            slopes = np.nan_to_num(slopes, posinf=0.0, neginf=0.0)
            fastest = np.abs(np.linalg.eigvals(slopes)).max(axis=1)
            is_long = fastest.mean() * self._window.duration > _WORTH_COMPILING * components**2
            steps = pilot["visits"][point, :, 1]
            are_stiff[point] = is_long and np.median(fastest * steps) > LIMITED
        return are_stiff

    def _continuously(
        self, log: GrowthLog, points: dict[str, np.ndarray], pool: Pool, bar: Progress
    ) -> Results:
        """Return what the ``log`` would give, by the continuous QR method."""
        whole, window = self.experiment, self._window
        equations = _with_marked_vectors(
            self._equation, self._matrix, self._vectors, orthonormal=True
        )
        experiment = Experiment(whole.system, whole.duration, whole.solver, equations=equations)
        experiment.fixed = whole.fixed
        marks = Recorder(np.linspace(window.start, whole.duration, log.marks))
        result = at_points(
            experiment, [log.visits, marks, EagerStiffnessSwitch()], points, pool, bar
        )
        sums = result.pop("recording").transpose(0, 2, 1)
        # The error in a sum is in proportion to that sum, however few the steps.
        load = np.maximum(1.0, np.abs(sums[:, -1]) / (FULL_STEP * result["steps"][:, None]))
        for name in ("state", "size"):
            result[name] = result[name][:, : len(whole.program.states)]
        return result | {"growth": sums, "load": load, "lost": np.zeros(load.shape, bool)}

    def within_steps(self, result: Results, chosen: np.ndarray, pool: Pool) -> Results:
        """Return the results with some points' visits at the very times that were asked for.

        That takes another run. The first notes only the ends of steps, and those keep step with
        events that fall on round times.
        """
        if "recording" in result or not len(chosen):
            return result
        window = self._window
        points = {path: values[chosen] for path, values in self._equation.points.items()}
        motion = self._motion_alone(window.start + window.duration, self.experiment.solver)
        recorder = Recorder(_uneven(window.start, window.duration, _VISITS))
        found = at_points(motion, [recorder], points, pool, Progress("", 1, False))["recording"]
        recording = np.full((self.count, *found.shape[1:]), np.nan)
        recording[chosen] = found
        return result | {"recording": recording}

    def _values(self, result: Results, row: int, point: int) -> dict[Symbol, np.ndarray]:
        """Return every symbol's value at the visits; a run that stopped stays where it did."""
        last = np.r_[result["reached"][row], 0.0, result["state"][row, : len(self._states)]]
        time, _, *states = np.where(np.isnan(result["visits"][row]), last, result["visits"][row]).T
        values = {name: v[point] if v.ndim else v for name, v in self._inputs.items()}
        values |= dict(zip([TIME, *self._states], [time, *states], strict=True))
        if "recording" in result:  # it has the past at one instant with the present
            names = [TIME, *self._states, *self._equation.past]
            recorded = zip(names, result["recording"][row], strict=True)
            for name, each in recorded:
                values[name] = np.where(np.isnan(each), values[self._present(name)], each)
        return values

    def _present(self, name: Symbol) -> Symbol:
        """Return the state that a symbol is the present or a past value of."""
        return self._equation.past[name].args[0] if name in self._equation.past else name

    def _units(self, result: Results, points: np.ndarray) -> np.ndarray:
        """Return (point, component): the states' sizes, balanced by how they drive each other."""
        follows, sizes, slopes = self._equation.follows, [], []
        for row, point in enumerate(points):
            values = self._values(result, row, point)
            peaks = values | dict(zip(self._states, result["peaks"][row], strict=True))
            sizes.append([abs(peaks[name]) for name in follows])
            steepest = np.nan_to_num(np.abs(self._slopes(values)), posinf=0.0).max(axis=1)
            slopes.append(steepest.reshape(len(follows), -1, len(follows)).max(axis=1))
        return balanced(np.array(sizes), np.array(slopes), 1 / self._window.spacing)

    def visits(self, result: Results, point: int) -> Visits:
        """Return where the run at a point has been."""
        values, solver = self._values(result, point, point), self.experiment.solver
        peaks = dict(zip(self._states, result["peaks"][point].tolist(), strict=True))
        peaks |= {name: peaks[self._present(name)] for name in self._equation.past}
        errors = dict.fromkeys(peaks, np.zeros(()))
        if isinstance(solver, Adaptive):
            for x, peak in peaks.items():
                tolerance = solver.rtol * np.abs(values[x]) + solver.absolute_tolerance(peak)
                errors[x] = _ERRORS * tolerance
        steps = np.nan_to_num(result["visits"][point, :, 1], nan=result["last_step"][point])
        return Visits(values, peaks, errors, steps)
