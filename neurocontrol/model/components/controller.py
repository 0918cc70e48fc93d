"""The base class of control laws."""

import copy
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, ClassVar, Self

from neurocontrol.errors import ModelError, warn
from neurocontrol.export.python_control import nonlinear_system
from neurocontrol.ir.prepare import prepare
from neurocontrol.model.components.block import Block
from neurocontrol.model.components.events import may_have_events
from neurocontrol.model.components.law_alone import law_alone
from neurocontrol.model.components.measured import Measured
from neurocontrol.model.components.plant import Plant
from neurocontrol.model.components.saturation import Saturation
from neurocontrol.model.components.traced_law import check_moves
from neurocontrol.model.stimuli.signals import Signal
from neurocontrol.model.system import outline_of
from neurocontrol.model.values.parameters import FINITE

if TYPE_CHECKING:
    import control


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
        if not isinstance(reference, Plant | None):
            raise TypeError(
                f"reference must be a neuron, not {reference!r}. Leave it out, and feed a number "
                "or a signal to the block's input named reference."
            )
        if plant is None and reference is not None:
            warn("reference has no effect without plant=...: the block's one input is then e.")
        law = self if plant is None else self._for_states(list(plant.states))
        law._require_equations()
        if plant is not None:
            check_law(law, plant, 0.0 if reference is None else reference)
        if FINITE.number(reference_gain, "reference_gain") != 1 and law._needs_unit_gain:
            raise ValueError(
                f"{type(law).__name__} needs a reference_gain of 1: use MEC or ActiveControl."
            )
        parts = law_alone(
            law, name, plant, reference, saturation, switch_on, sample_period, reference_gain
        )
        return nonlinear_system(name, *parts)

    def _require_equations(self) -> None:
        """Refuse, for python-control, a law that runs in Python or wraps one that does."""
        for part in vars(self).values():
            if isinstance(part, Controller):
                part._require_equations()


def for_states(controller: Controller, states: Sequence[str]) -> Controller:
    """Return a law with its labelled values in the order of a plant's states."""
    return controller._for_states(states)


def check_law(controller: Controller, model: "Plant", reference: "Plant | Signal | float") -> None:
    """Refuse a model or a reference that a law cannot work with."""
    if controller._needs_no_delay:
        prepare(outline_of(model), "LyapunovFeedback's model")
    controller.check(model, reference)


def needs_unit_gain(controller: Controller) -> bool:
    """Tell whether a law is right only where the plant follows the reference unscaled."""
    return controller._needs_unit_gain
