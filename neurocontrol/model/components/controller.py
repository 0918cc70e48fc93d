"""The base class of control laws, and what they can measure."""

import copy
import math
from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass
from typing import TYPE_CHECKING, Any, ClassVar, Self

import numpy as np
from sympy import Expr

from neurocontrol.errors import ModelError, warn
from neurocontrol.model.components.block import Block, checked
from neurocontrol.model.components.events import may_have_events
from neurocontrol.model.components.plant import Plant
from neurocontrol.model.components.saturation import Saturation
from neurocontrol.model.stimuli.signals import Signal
from neurocontrol.model.system import outline_of

if TYPE_CHECKING:
    import control


@dataclass(frozen=True)
class Measured:
    """What a controller knows.

    Attributes
    ----------
    e : float
        The plant's measured output minus ``reference_gain`` times the reference's.
    plant, reference : tuple
        Their states. Noise affects the output's entry, and those that ``Noise.states`` names. A
        number or signal has one state, its value.
    plant_model, reference_model : Plant
        The nominal models, untouched by mismatch; the second is None for a number or signal.
    on : float
        1 from switch-on, and 0 before.
    saturation : (low, high)
        The limits of the first input, infinite where there are none.
    saturations : tuple
        Those of every input.
    output : float
        The plant's measured output.
    reference_gain, reference_lag : float
        The loop's. ``reference``, and the signals in ``reference_model``, are already lagged.
    u : float, tuple or None
        In a sampled loop, the input that was applied over the sample before.
    period : float or None
        For how long a measurement is held: the longer of the noise's period and the sample period.
    """

    e: float
    plant: tuple[float, ...]
    reference: tuple[float, ...]
    plant_model: Plant
    reference_model: Plant | None
    on: float
    saturation: tuple[float, float]
    _: KW_ONLY
    saturations: tuple[tuple[float, float], ...] = ()
    output: float = math.nan
    reference_gain: float = 1.0
    reference_lag: float = 0.0
    u: Any = None
    period: float | None = None


def commands_of(result: object) -> tuple[Expr, ...]:
    """Return what a law's ``output`` gave: one value, or one for each input."""
    is_several = isinstance(result, tuple | list) or (
        isinstance(result, np.ndarray) and result.ndim
    )
    return tuple(map(checked, np.array(result, dtype=object).ravel() if is_several else [result]))


class Controller(Block):
    """A feedback law u = output(t, z, measured), with optional states z of its own.

    Subclass it and write `output`. With ``states``, also write ``dynamics(t, z, measured, u)``,
    which returns their rates, or for a discrete law ``update(t, z, measured, u)``, which returns
    their values at the next sample. There u is the applied input, after saturation and delay.
    A method ``events(t, z, measured)`` can change the states at instants: see `when`.

    Attributes
    ----------
    states : dict, optional
        Each state's name and initial value.
    observer : bool, optional
        If true, the states run from t = 0. Otherwise they are held until switch-on.
    sample_period : float, optional
        The period for which a discrete law is made. A loop takes it over, and refuses another.

    Examples
    --------
    >>> class PI(nc.Controller):
    ...     states = {"integral": 0.0}
    ...     kp: float = 2.0
    ...     ki: float = 1.0
    ...
    ...     def output(self, t, z, measured):
    ...         return -self.kp * measured.e - self.ki * z[0]
    ...
    ...     def dynamics(self, t, z, measured, u):
    ...         return (measured.e,)
    """

    observer: ClassVar[bool] = False
    _needs_unit_gain: ClassVar[bool] = False  # it is right only if the reference_gain is 1
    _needs_no_delay: ClassVar[bool] = False  # it is right only if its model has no delay

    @property
    def discrete(self) -> bool:
        """Whether ``update`` drives the states. Override it in a class with ``dynamics`` too."""
        if hasattr(self, "update") and hasattr(self, "dynamics"):
            raise ModelError(f"{type(self).__name__} has `dynamics` and `update`: remove one.")
        return hasattr(self, "update")

    def output(self, t: float, z: Sequence[float], measured: Measured) -> float | Sequence[float]:
        """Return the input that the law asks for, before saturation, or one for each input."""
        raise ModelError("The method is missing: define `def output(self, t, z, measured)`.")

    def start(self, measured: Measured) -> Sequence[float]:
        """Return the initial states, given the measurement at t = 0."""
        return tuple(self.states.values())

    def signals(self, t: float, z: Sequence[float], measured: Measured) -> Mapping[str, float]:
        """Return further values to record, as ``run["controller.NAME"]``."""
        return {}

    def check(self, plant: Plant, reference: Plant | Signal | float) -> None:
        """Raise ValueError if the law cannot serve this nominal plant and reference."""

    def _validate(self) -> None:
        super()._validate()
        check_moves(self, by_events=may_have_events(self))

    def _for_states(self, states: Sequence[str]) -> Self:
        """Return the law with values that are labelled by a plant's states in that order."""
        if not self._labelled():
            return self
        law = copy.copy(self)
        law._order_by(states)
        for name, axes in law._labelled().items():
            for labels in filter(None, axes if name in self._by_state else ()):
                if list(labels) != list(states):
                    raise ValueError(
                        f"{type(self).__name__}.{name} is labelled {', '.join(labels)}, but the "
                        f"plant's states are {', '.join(states)}: use those, or pass .to_numpy()."
                    )
        law._check_labels(states, list(self.states))
        if not any(
            set(labels or ()) & set(states) for a in law._labelled().values() for labels in a
        ):
            law._check_labels(list(self.states))
        return law

    def to_control(
        self,
        name: str = "controller",
        *,
        plant: Plant | None = None,
        reference: Plant | None = None,
        saturation: Saturation | None = None,
        switch_on: float = 0.0,
        sample_period: float | None = None,
        reference_gain: float = 1.0,
    ) -> "control.NonlinearIOSystem":
        """Return a ``control.NonlinearIOSystem`` from the error ``e`` to the applied input ``u``.

        Parameters
        ----------
        name : str, optional
            The system's name, and the prefix of its parameters.
        plant, reference : Plant, optional
            The nominal models, for a law that uses more than the error. The inputs are then
            their states (``plant_x``, ..., ``reference_x``, ...), or ``reference`` if that is None.
        saturation, switch_on, reference_gain : optional
            As in `ClosedLoop`. They are part of the block, since its states may depend on u.
        sample_period : float, optional
            For a discrete law that has none of its own. One that contradicts the law's is refused.
        """
        from neurocontrol.export.python_control import export_controller

        if plant is None and reference is not None:
            warn("reference has no effect without plant=...: the block's one input is then e.")
        law = self if plant is None else self._for_states(list(plant.states))
        return export_controller(
            law, name, plant, reference, saturation, switch_on, sample_period, reference_gain
        )


def check_moves(law: Controller, *, by_events: bool) -> None:
    """Refuse states that nothing changes."""
    moves = hasattr(law, "update" if law.discrete else "dynamics")
    if law.states and not (moves or by_events):
        raise ModelError(
            f"{type(law).__name__} has states, so it must define either `dynamics` (their "
            "rates) or `update` (their next values), or change them in `events`."
        )


def for_states(controller: Controller, states: Sequence[str]) -> Controller:
    """Return a law with its labelled values in the order of a plant's states."""
    return controller._for_states(states)


def check_law(controller: Controller, model: "Plant", reference: "Plant | Signal | float") -> None:
    """Refuse a model or a reference that a law cannot work with."""
    if controller._needs_no_delay:
        outline_of(model).require_no_delays(
            f"{type(controller).__name__}'s model",
            "The law is derived from the present state alone. Use MEC, which needs no model, or "
            "ActiveControl.",
        )
    controller.check(model, reference)


def needs_unit_gain(controller: Controller) -> bool:
    """Tell whether a law is right only where the plant follows the reference unscaled."""
    return controller._needs_unit_gain
