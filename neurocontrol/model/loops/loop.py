"""A plant, a reference and a controller, with the imperfections between them."""

from collections.abc import Hashable, Iterable, Mapping
from typing import TYPE_CHECKING, Any, Generic, Self, cast, overload

import numpy as np
from sympy import Expr
from typing_extensions import TypeVar

from neurocontrol.errors import ModelError, is_number, unknown
from neurocontrol.export import python_control
from neurocontrol.ir.model import Model
from neurocontrol.ir.populations import Population, Projection
from neurocontrol.ir.prepare import prepare
from neurocontrol.ir.symbols import INPUT
from neurocontrol.model.components.controller import (
    Controller,
    check_law,
    for_states,
    needs_unit_gain,
)
from neurocontrol.model.components.external import python_law_in
from neurocontrol.model.components.plant import Plant, has_own_noise, neuron_of
from neurocontrol.model.components.ports import input_count, input_names, output_name
from neurocontrol.model.components.saturation import Limits, Saturation, saturation_of
from neurocontrol.model.loops.checks import check_together, mismatched_paths
from neurocontrol.model.loops.pinning import Pinned, pinned_of
from neurocontrol.model.loops.wiring import wire_loop
from neurocontrol.model.networks.mean_field import has_common_law
from neurocontrol.model.networks.network import Network, projections_of, values_by_node
from neurocontrol.model.networks.node_labels import Names
from neurocontrol.model.stimuli.ornstein_uhlenbeck import OrnsteinUhlenbeck
from neurocontrol.model.stimuli.pulse_train import check_trains
from neurocontrol.model.stimuli.signals import Signal, terms_in
from neurocontrol.model.system import Outline, System, is_controlled, outline_of
from neurocontrol.model.uncertainty import WHITE_LEVELS, Mismatch, Noise, measurement_levels
from neurocontrol.model.values.immutable import Record, numbers
from neurocontrol.model.values.parameters import parameter

if TYPE_CHECKING:
    import control


Reference = Plant | Signal | float
PlantT = TypeVar("PlantT", bound=Plant | Network, default=Plant | Network, covariant=True)
ReferenceT = TypeVar("ReferenceT", bound=Reference, default=Reference, covariant=True)
ControllerT = TypeVar("ControllerT", bound=Controller, default=Controller, covariant=True)
LawT = TypeVar("LawT", bound=Controller)
_Changes = Mapping[str, object] | None


class ClosedLoop(System, Generic[PlantT, ReferenceT, ControllerT]):
    """A controller that makes a plant follow a reference.

    The error is e = plant output − ``reference_gain`` × reference output. The applied input u is 0
    before ``switch_on``, and then the controller's output, clipped and delayed.

    Parameters
    ----------
    plant : Plant or Network
        What is controlled.
    reference : Plant, float or signal
        What it should follow: a free-running neuron, a set point, or a function of time.
    controller : Controller
        The law.
    saturation : (low, high) or dict, optional
        Limits on u; either may be None. One pair holds for all inputs; a dict has pairs by name.
    switch_on : float, optional
        When control begins.
    mismatch : Mismatch, optional
        How the true plant differs from the model, from trial to trial.
    noise : Noise, optional
        Measurement and process noise.
    disturbance : float or signal, optional
        Added to the plant's input, unknown to the controller.
    sample_period : float, optional
        Measurements are taken, and u is computed, at multiples of this time and held between.
    delay : float, optional
        Postpones u. In a sampled loop it must be a whole number of sample periods.
    model : Plant, optional
        The controller's nominal model. It is the plant as first given, and does not follow later
        changes to the plant; its own paths are ``model.*``.
    pinned : list or dict, optional
        For a network, the names of the nodes that each get a copy of the controller. The default
        is all of them. Mismatch and noise are independent in every node. With ``{node: weight}``
        a node gets weight·u, and the weights have the paths ``pinned.NODE``.
    reference_gain : float, optional
        The plant should follow this many times the reference, in every state: −1 is
        anti-synchronisation.
    reference_lag : float, optional
        The plant should follow the reference as it was this long before: lag synchronisation.
    common : bool, optional
        For a network, one controller for all. It measures the means over all nodes, and its u goes
        to the ``pinned`` ones. The error and the metrics are those of the mean output.

    Examples
    --------
    >>> from neurocontrol.controllers import MEC
    >>> from neurocontrol.plants import HindmarshRose
    >>> loop = nc.ClosedLoop(HindmarshRose(I=2.8), HindmarshRose(), MEC(1, 0.5), switch_on=400)
    >>> changed = loop.replace({"plant.b": 3.3})
    >>> changed.plant.b, changed.model.b
    (3.3, 3.0)
    """

    _positional = 3

    plant: PlantT
    reference: ReferenceT
    controller: ControllerT
    saturation: Limits | dict[str, Limits] = Limits(None, None)
    switch_on: float = parameter(0.0, at_least=0)
    mismatch: Mismatch | None = None
    noise: Noise | None = None
    disturbance: Signal | float | None = None
    sample_period: float | None = parameter(None, above=0)
    delay: float = parameter(0.0, at_least=0)
    model: PlantT = parameter(None)  # the plant, unless another is given
    pinned: Pinned | None = None
    reference_gain: float = 1.0
    reference_lag: float = parameter(0.0, at_least=0)
    common: bool = False

    _added = ("reference_gain", "reference_lag", "common")

    if TYPE_CHECKING:

        def __init__(
            self,
            plant: PlantT,
            reference: ReferenceT,
            controller: ControllerT,
            *,
            saturation: Saturation | None = None,
            switch_on: float = 0.0,
            mismatch: Mismatch | None = None,
            noise: Noise | None = None,
            disturbance: Signal | float | None = None,
            sample_period: float | None = None,
            delay: float = 0.0,
            model: Plant | Network | None = None,
            pinned: Iterable[Hashable] | Mapping[Any, float] | None = None,
            reference_gain: float = 1.0,
            reference_lag: float = 0.0,
            common: bool = False,
        ) -> None: ...

    def _constructed(self, given: Mapping[str, object]) -> None:
        vars(self)["_period_is_stated"] = given.get("sample_period") is not None

    @property
    def _has_own_period(self) -> bool:
        """Whether the sample period is the loop's, and not just taken over from its law."""
        of_law = getattr(self.controller, "sample_period", None)
        return bool(vars(self).get("_period_is_stated")) or self.sample_period != of_law

    def _accept(self, name: str, value: Any) -> Any:
        if name == "saturation":
            return saturation_of(value, input_names(neuron_of(self.plant)))
        if name == "pinned" and value is not None:
            return pinned_of(value, self.plant.nodes if isinstance(self.plant, Network) else ())
        kinds, wording = _PARTS.get(name, (None, ""))
        if kinds is None or (is_number(value) and float in kinds):
            return super()._accept(name, value)
        if not isinstance(value, kinds) and not (value is self._fields[name].default is None):
            is_class = isinstance(value, type) and issubclass(value, Record)
            hint = f" Call the class: {value.__name__}(...)." if is_class else ""
            raise TypeError(f"ClosedLoop.{name} must be {wording}, not {value!r}.{hint}")
        return value

    def _validate(self) -> None:
        if self.model is None:
            vars(self)["model"] = self.plant
        if _size(self.model) != _size(self.plant):
            raise ValueError(
                "The model and the plant must both be neurons, or networks of one size."
            )
        if has_common_law(self) and not isinstance(self.plant, Network):
            raise ValueError(
                "common=True gives the nodes of a Network one controller, and the plant is one "
                "neuron: leave it out."
            )
        if list(self.model.states) != list(self.plant.states):
            raise ValueError(
                f"The model has the states {', '.join(self.model.states)}, but the plant has "
                f"{', '.join(self.plant.states)}: give a model with the plant's states."
            )
        neuron = neuron_of(self.plant)
        if input_count(neuron_of(self.model)) != input_count(neuron):
            raise ValueError("The model and the plant must have equally many inputs.")
        for name in (self.noise.states or ()) if self.noise else ():
            if name not in neuron.states:
                raise unknown(name, neuron.states, "Noise.states: the plant has no state")
            if name == output_name(neuron):
                raise ValueError(
                    f"Noise.states: {name!r} is the output. Use Noise(measurement=...)."
                )
        vars(self)["controller"] = for_states(self.controller, list(self.plant.states))
        if self.sample_period is None:
            vars(self)["sample_period"] = getattr(self.controller, "sample_period", None)
        if self.sample_period is None and self.controller.states and self.controller.discrete:
            raise ValueError(
                f"{type(self.controller).__name__} is discrete, since it defines `update`: give "
                "the loop a sample_period."
            )
        outline = self._outline()
        outline.check(numbers(self))
        outline.mismatched()
        check_law(self.controller, neuron_of(self.model), self.reference)
        wire_loop(self)

    def to_control(self, name: str = "loop") -> "control.NonlinearIOSystem":
        """Return a continuous, deterministic loop as a ``control.NonlinearIOSystem``.

        Its input ``d`` adds to the plant's, its outputs are a run's signals (``e``, ``u``,
        ``plant_x``, ...), and its extra attribute ``initial`` is the initial state.
        """
        return python_control.loop_system(name, prepare(self._outline(), "python-control", INPUT))

    def _outline(self) -> Outline:
        return _LoopOutline(self)

    def _parts(self) -> dict[str, object]:
        limits: object
        if isinstance(self.saturation, Mapping):
            limits = {name: pair.as_numbers() for name, pair in self.saturation.items()}
        else:
            limits = self.saturation.as_numbers()
        weights = self.pinned if isinstance(self.pinned, dict) else None
        return super()._parts() | {"pinned": weights, "saturation": limits}

    def _shown(self) -> dict[str, Any]:
        shown = super()._shown()
        if isinstance(self.saturation, Mapping):
            shown["saturation"] = {name: tuple(pair) for name, pair in self.saturation.items()}
        elif "saturation" in shown:
            shown["saturation"] = tuple(self.saturation)
        if self.model == self.plant:
            del shown["model"]
        return shown

    @overload
    def replace(
        self, changes: _Changes = None, /, *, plant: Plant | Network, **parts: object
    ) -> "ClosedLoop[Any, Any, Any]": ...
    @overload
    def replace(
        self, changes: _Changes = None, /, *, reference: Reference, **parts: object
    ) -> "ClosedLoop[PlantT, Any, Any]": ...
    @overload
    def replace(
        self, changes: _Changes = None, /, *, controller: LawT, **parts: object
    ) -> "ClosedLoop[PlantT, ReferenceT, LawT]": ...
    @overload
    def replace(self, changes: _Changes = None, /, **parts: object) -> Self: ...
    def replace(self, changes: _Changes = None, /, **parts: object) -> "ClosedLoop[Any, Any, Any]":
        """Return a copy with some parts or numbers changed.

        Changing the plant leaves the controller's model as it was, unless the new plant has
        other equations: then it is the new model too. A sample period that was taken over from a
        discrete law goes with that law.

        Parameters
        ----------
        changes : dict, optional
            New values by dotted path, such as ``{"plant.b": 3.3}``.
        **parts
            New values by field, such as ``switch_on=0``.
        """
        given = {**parts, **changes} if isinstance(changes, Mapping) else parts
        implied: dict[str, object] = {}
        if isinstance(new := given.get("plant"), Plant | Network):
            alike = _size(new) == _size(self.plant) and neuron_of(new).same_model(neuron_of(self))
            implied |= {} if alike else {"model": new}
        if self.mismatch is None and "mismatch.level" in given:
            implied["mismatch"] = Mismatch(0.0)
        if self.noise is None and any(str(path).startswith("noise.") for path in given):
            implied["noise"] = Noise()
        inputs, paths = input_names(neuron_of(self)), [str(path).split(".") for path in given]
        by_input = any(len(path) == 3 and path[0] == "saturation" for path in paths)
        if by_input and not isinstance(self.saturation, Mapping):
            pairs = dict.fromkeys(inputs, self.saturation.as_numbers())
            implied |= {"saturation": pairs} if inputs else {}
        by_node = any(len(path) > 1 and path[0] == "pinned" for path in paths)
        if by_node and isinstance(self.plant, Network) and not isinstance(self.pinned, dict):
            chosen = self.plant.nodes if self.pinned is None else self.pinned
            implied["pinned"] = dict.fromkeys(chosen, 1.0)
        stated = self._has_own_period
        if "sample_period" in given:
            stated = given["sample_period"] is not None
        elif not stated:
            implied["sample_period"] = None
        implied = {name: value for name, value in implied.items() if name not in given}
        changed = super().replace(changes, **implied, **parts)
        vars(changed)["_period_is_stated"] = stated
        return changed


class _LoopOutline(Outline):
    system: ClosedLoop
    prefix = "plant."

    def __init__(self, loop: ClosedLoop) -> None:
        self.system, self._plant = loop, outline_of(loop.plant)
        self.neuron_path = f"plant.{self._plant.neuron_path}".rstrip(".")
        self.nodes, self.switch_on = self._plant.nodes, loop.switch_on
        self.network_path = None if self.nodes is None else "plant"
        self.target, self.is_common = "reference", has_common_law(loop)
        if isinstance(loop.reference, Plant):
            self.target = f"reference.{outline_of(loop.reference).output}"

    def wired(self, extra_input: Expr) -> Model:
        return wire_loop(self.system, extra_input)

    @property
    def output(self) -> str:
        return self.prefix + self._plant.output

    def populations(self) -> tuple[Population, ...]:
        plant, model = cast(Network, self.system.plant), cast(Network, self.system.model)
        nodes = cast(Names, self.nodes)
        values = values_by_node(plant, nodes, "plant")
        if not self.is_common:  # one law for all has one model
            values |= values_by_node(model, nodes, "model")
        return (Population(self.neuron_path, nodes, values),)

    def projections(self) -> tuple[Projection, ...]:
        return projections_of(cast(Network, self.system.plant), "plant")

    def is_shared(self, signal: str) -> bool:
        if signal == "disturbance":  # a random one is each node's own
            return not any(
                path.startswith(signal) for path in terms_in(self.system, OrnsteinUhlenbeck)
            )
        root = signal.partition(".")[0]
        return root != "plant" if self.is_common else root in ("reference", "lagged")

    def neuron_paths(self) -> dict[str, str]:
        paths = super().neuron_paths()
        return (
            paths if self.target in (None, "reference") else paths | {str(self.target): "reference"}
        )

    def opaque_law(self) -> tuple[str, str] | None:
        loop = self.system
        if found := python_law_in(loop.controller):
            return type(found[1]).__name__, "runs in Python and has no equations"
        try:
            if loop.noise:
                loop.replace(noise=None, mismatch=None)  # a mismatch may name the noise's paths
        except ModelError:
            return type(loop.controller).__name__, "is made for a noisy measurement"
        return None

    def imperfections(self) -> list[str]:
        loop, acting = self.system, self._not_always_zero()
        drawn = self.mismatched().keys() - self.fixed_mismatch().keys()
        present = {
            "noise": measurement_levels(acting) or self.has_white_noise(),
            "random mismatch": drawn and (self._given_by_path() or "mismatch.level" in acting),
            "sampling": loop.sample_period,
            "delay": loop.sample_period and "delay" in acting,  # any other is in the equations
        }
        return [name for name, found in present.items() if found]

    def is_random(self) -> bool:
        return self._plant.is_random() or bool(
            {"noise", "random mismatch"} & {*self.imperfections()}
        )

    def has_white_noise(self) -> bool:
        return not self._not_always_zero().isdisjoint(WHITE_LEVELS) or has_own_noise(self)

    def _not_always_zero(self) -> set[str]:
        constants = self.constants()
        return {path for path in numbers(self.system) if constants.get(path) != 0}

    def optional_delays(self) -> list[str]:
        own = ["reference_lag"] if self.system.sample_period else ["reference_lag", "delay"]
        return own + [self.prefix + path for path in self._plant.optional_delays()]

    def without_noise(self) -> ClosedLoop:
        return self.system.replace(noise=None)

    def mismatched(self) -> dict[str, list[str]]:
        mismatch = self.system.mismatch
        return {} if mismatch is None else mismatched_paths(mismatch, self)

    def _given_by_path(self) -> Mapping[str, object]:
        given = self.system.mismatch.level if self.system.mismatch else None
        return given if isinstance(given, dict) else {}

    def fixed_mismatch(self) -> dict[str, float]:
        return {path: v for path, v in self._given_by_path().items() if isinstance(v, float)}

    def overridden(self) -> set[str]:
        return {*self._given_by_path(), *(self.prefix + path for path in self._plant.overridden())}

    def check(self, values: Mapping[str, float | np.ndarray]) -> None:
        check_together(values)
        if needs_unit_gain(self.system.controller) and np.any(values["reference_gain"] != 1):
            raise ValueError(
                f"{type(self.system.controller).__name__} needs a reference_gain of 1, since one "
                "input cannot scale every state. Use MEC for the output alone, or ActiveControl."
            )
        check_trains(self.system, values)


def loop_of(system: object) -> ClosedLoop | None:
    """Return a system as a loop, if it has a controller."""
    return cast(ClosedLoop, system) if is_controlled(system) else None


_PARTS: dict[str, tuple[tuple[type, ...], str]] = {
    "plant": ((Plant, Network), "a plant or a network"),
    "model": ((Plant, Network), "a plant or a network"),
    "reference": ((Plant, Signal, float), "a plant, a number or a signal such as nc.Sine"),
    "controller": ((Controller,), "a controller"),
    "mismatch": ((Mismatch,), "nc.Mismatch(...)"),
    "noise": ((Noise,), "nc.Noise(...)"),
    "disturbance": ((Signal, float), "a number or a signal such as nc.Step"),
}


def _size(plant: Plant | Network) -> int | None:
    return len(plant.nodes) if isinstance(plant, Network) else None
