"""A plant, a reference and a controller, with the imperfections between them."""

import math
from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple, Self

import numpy as np

from neurocontrol.errors import is_number, unknown
from neurocontrol.model.controller import Controller
from neurocontrol.model.network import Network, network_of, neuron_of
from neurocontrol.model.node_labels import chosen_nodes, positions
from neurocontrol.model.parameters import FINITE, parameter
from neurocontrol.model.plant import Plant
from neurocontrol.model.record import Record, numbers, walk
from neurocontrol.model.signals import Signal, signals_in
from neurocontrol.model.uncertainty import NOISE_LEVELS, Mismatch, Noise
from neurocontrol.model.wiring import wire_loop

MAX_DELAY_SAMPLES = 100_000


class Limits(NamedTuple):
    """The limits of the input; None is no limit."""

    low: float | None
    high: float | None


class ClosedLoop(Record):
    """A controller that makes a plant follow a reference.

    The error is e = plant output − reference output. The applied input u is 0 before
    ``switch_on``, and then the controller's output, clipped and delayed.

    Parameters
    ----------
    plant : Plant or Network
        What is controlled.
    reference : Plant, float or signal
        What it should follow: a free-running neuron, a set point, or a function of time.
    controller : Controller
        The law.
    saturation : (low, high), optional
        Limits on u; either may be None.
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
        Postpones u by a whole number of sample periods.
    model : Plant, optional
        The controller's nominal model. It is the plant as first given, and does not follow later
        changes to the plant; its own paths are ``model.*``.
    pinned : list, optional
        For a network, the names of the nodes that each get a copy of the controller. The default
        is all of them. Mismatch and noise are independent in every node.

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

    plant: Any
    reference: Any
    controller: Controller
    saturation: Limits = Limits(None, None)
    switch_on: float = parameter(0.0, at_least=0)
    mismatch: Mismatch | None = None
    noise: Noise | None = None
    disturbance: Any = None
    sample_period: float | None = parameter(None, above=0)
    delay: float = parameter(0.0, at_least=0)
    model: Any = None
    pinned: Any = None

    def _constructed(self, given: Mapping[str, Any]) -> None:
        vars(self)["_period_is_stated"] = given.get("sample_period") is not None

    @property
    def _has_own_period(self) -> bool:
        """Whether the sample period is the loop's, and not just taken over from its law."""
        of_law = getattr(self.controller, "sample_period", None)
        return bool(vars(self).get("_period_is_stated")) or self.sample_period != of_law

    def _accept(self, name: str, value: Any) -> Any:
        if name == "saturation":
            return limits_of(value)
        if name == "pinned" and value is not None:
            if isinstance(value, str) or not isinstance(value, Iterable):
                raise TypeError(f"pinned must be a list of nodes, such as [{value!r}].")
            return chosen_nodes(value, getattr(self.plant, "nodes", ()))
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
        if self.pinned is not None:
            if not isinstance(self.plant, Network):
                raise ValueError("pinned names nodes of a Network, and the plant is one neuron.")
            positions(self.pinned, self.plant.nodes)
        if list(self.model.states) != list(self.plant.states):
            raise ValueError(
                f"The model has the states {', '.join(self.model.states)}, but the plant has "
                f"{', '.join(self.plant.states)}: give a model with the plant's states."
            )
        vars(self)["controller"] = self.controller._for_states(list(self.plant.states))
        if self.sample_period is None:
            vars(self)["sample_period"] = getattr(self.controller, "sample_period", None)
        if self.sample_period is None and self.controller.states and self.controller.discrete:
            raise ValueError(
                f"{type(self.controller).__name__} is discrete, since it defines `update`: give "
                "the loop a sample_period."
            )
        self._check_together(numbers(self))
        self._mismatched()
        self.controller.check(neuron_of(self.model), self.reference)
        wire_loop(self)

    def to_control(self, name: str = "loop") -> Any:
        """Return a continuous, deterministic loop as a ``control.NonlinearIOSystem``.

        Its input ``d`` adds to the plant's, its outputs are a run's signals (``e``, ``u``,
        ``plant_x``, ...), and its extra attribute ``initial`` is the initial state.
        """
        from neurocontrol.design.bridge import export_loop

        return export_loop(self, name)

    def _fixed_mismatch(self) -> dict[str, float]:
        """Return the values that the mismatch sets alike in every trial."""
        given = self.mismatch.level if self.mismatch else None
        return {p: v for p, v in given.items() if is_number(v)} if isinstance(given, dict) else {}

    def _imperfections(self) -> list[str]:
        """Name what keeps the loop from being one deterministic differential equation."""
        values = numbers(self) | self._fixed_mismatch()
        drawn = self._mismatched().keys() - self._fixed_mismatch().keys()
        present = {
            "noise": any(values.get(path) for path in NOISE_LEVELS),
            "random mismatch": drawn and values.get("mismatch.level") != 0,
            "sampling": self.sample_period,
            "delay": self.delay,
        }
        return [name for name, found in present.items() if found]

    def _outputs(self) -> tuple[str, str]:
        """Return the names of the two signals whose difference is e."""
        plant = f"plant.{next(iter(self.plant.states))}"
        if isinstance(self.reference, Plant):
            return plant, f"reference.{next(iter(self.reference.states))}"
        return plant, "reference"

    @property
    def _neuron_path(self) -> str:
        return "plant.neuron" if isinstance(self.plant, Network) else "plant"

    def _require_one_neuron(self, what: str) -> None:
        if isinstance(self.plant, Network):
            raise ValueError(f"{what} needs a loop around one neuron, and this one has a network.")

    def _overridden(self) -> set[str]:
        """Return the paths whose values something else takes the place of."""
        given = self.mismatch.level if self.mismatch else None
        own = self.plant._overridden() if isinstance(self.plant, Network) else ()
        return {*(given if isinstance(given, dict) else ()), *(f"plant.{path}" for path in own)}

    def _is_random(self) -> bool:
        network, found = network_of(self), set(self._imperfections())
        starts_vary = network is not None and network._starts_at_random()
        return starts_vary or bool(found & {"noise", "random mismatch"})

    def _parts(self) -> dict[str, Any]:
        low, high = self.saturation
        limits = {
            "low": -math.inf if low is None else low,
            "high": math.inf if high is None else high,
        }
        return super()._parts() | {"pinned": None, "saturation": limits}

    def _shown(self) -> dict[str, Any]:
        shown = super()._shown()
        if "saturation" in shown:
            shown["saturation"] = tuple(self.saturation)
        if self.model == self.plant:
            del shown["model"]
        return shown

    def replace(self, changes: Mapping[str, Any] | None = None, /, **parts: Any) -> Self:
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
        implied: dict[str, Any] = {}
        if isinstance(new := given.get("plant"), Plant | Network):
            alike = _size(new) == _size(self.plant) and neuron_of(new).same_model(neuron_of(self))
            implied |= {} if alike else {"model": new}
        if self.mismatch is None and "mismatch.level" in given:
            implied["mismatch"] = Mismatch(0.0)
        if self.noise is None and any(str(path).startswith("noise.") for path in given):
            implied["noise"] = Noise()
        stated = self._has_own_period
        if "sample_period" in given:
            stated = given["sample_period"] is not None
        elif not stated:
            implied["sample_period"] = None
        changed = super().replace(changes, **(implied | parts))
        vars(changed)["_period_is_stated"] = stated
        return changed

    def _mismatched(self) -> dict[str, list[str]]:
        """Return each random quantity of the mismatch, with the paths that it sets or scales."""
        if self.mismatch is None:
            return {}
        if isinstance(self.mismatch.level, dict):
            fields = {p: field for p, _, field in walk(self) if not p.startswith("mismatch.")}
            for path, value in self.mismatch.level.items():
                if path not in fields:
                    raise unknown(path, fields, "Mismatch: the loop has no path")
                if isinstance(value, float):
                    fields[path].number(value, f"Mismatch[{path!r}]")
            return {path: [path] for path in self.mismatch.level}
        neuron, root = neuron_of(self), self._neuron_path
        signals = signals_in(neuron, root)
        skipped = tuple(f"{path}." for path in [f"{root}.initial", *signals])
        found = {p: [p] for p in numbers(neuron, root) if not p.startswith(skipped)}
        found |= {path: signal._gains(path) for path, signal in signals.items()}
        names = [path.removeprefix(f"{root}.") for path in found]
        if not names:
            raise ValueError(
                f"Mismatch has nothing to vary, since {type(self.plant).__name__} has no "
                "parameters. Annotate them, as in `g: float = 0.3`."
            )
        for name in self.mismatch.only or ():
            if name not in names:
                raise unknown(name, names, "Mismatch.only: the plant has no parameter")
        return {f"{root}.{name}": found[f"{root}.{name}"] for name in self.mismatch.only or names}

    def _check_together(self, values: Mapping[str, Any]) -> None:
        """Check the numbers that constrain each other; each may be an array, one value a trial."""

        def first(wrong: Any, *paths: str) -> list[list[float]]:
            wrong, *arrays = np.broadcast_arrays(np.atleast_1d(wrong), *(values[p] for p in paths))
            return [[array[i] for array in arrays] for i in np.flatnonzero(wrong)[:1]]

        paths = "saturation.low", "saturation.high"
        for low, high in first(values[paths[0]] > values[paths[1]], *paths):
            raise ValueError(
                f"saturation has low = {low:g} above high = {high:g}: give it as (low, high)."
            )
        if "controller.sample_period" in values:
            paths = "controller.sample_period", "sample_period"
            for own, period in first(abs(values[paths[0]] / values[paths[1]] - 1) > 1e-9, *paths):
                raise ValueError(
                    f"The controller is made for a sample period of {own:g}, but the loop has "
                    f"{period:g}: make them equal."
                )
        if self.sample_period is not None:
            samples = values["delay"] / values["sample_period"]
            uneven = np.abs(samples - np.round(samples)) > 1e-9 * np.maximum(samples, 1)
            for delay, period in first(uneven, "delay", "sample_period"):
                nearest = math.floor(delay / period) * period, math.ceil(delay / period) * period
                raise ValueError(
                    f"delay = {delay:g} is not a whole number of sample periods ({period:g}): "
                    f"use {nearest[0]:g} or {nearest[1]:g}."
                )
            for delay, period in first(samples > MAX_DELAY_SAMPLES, "delay", "sample_period"):
                raise ValueError(
                    f"delay = {delay:g} spans {delay / period:,.0f} samples, and the limit is "
                    f"{MAX_DELAY_SAMPLES:,}: use a longer sample_period."
                )
            return
        for (delay,) in first(values["delay"] > 0, "delay"):
            raise ValueError(
                f"delay = {delay:g} needs a sample_period that divides it, such as {delay / 10:g}."
            )
        levels = [values.get(path, 0.0) for path in ("noise.measurement", "noise.relative")]
        if "noise.period" not in values and any(map(np.any, levels)):
            raise ValueError(
                "Measurement noise needs a period, the time for which each draw is held, as "
                "in Noise(measurement=0.01, period=0.1); or give the loop a sample_period."
            )


_PARTS: dict[str, tuple[Any, str]] = {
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


def limits_of(value: Any) -> Limits:
    """Return a user's ``saturation``, checked."""
    if value is None:
        return Limits(None, None)
    if isinstance(value, Mapping):
        for name in value.keys() - set(Limits._fields):
            raise unknown(name, Limits._fields, "saturation has no limit")
        value = value.get("low"), value.get("high")
    if not isinstance(value, tuple | list | np.ndarray) or len(value) != 2:
        raise TypeError(
            f"saturation must be (low, high), with None for no limit, as in (-1, 1), not {value!r}."
        )
    low, high = (
        None if limit is None or limit == free else FINITE.number(limit, f"saturation.{name}")
        for limit, free, name in zip(value, (-math.inf, math.inf), Limits._fields, strict=True)
    )
    return Limits(low, high)
