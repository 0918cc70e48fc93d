"""A system as plain nested data, and back: the form that result files and scenarios share.

A block is a table with its ``type`` and its fields; None is left out. Building from such data
only ever calls the classes in a given catalogue.
"""

import contextlib
import importlib
import math
from collections.abc import Mapping
from typing import Any, NoReturn

import numpy as np

from neurocontrol.errors import ModelError, unknown
from neurocontrol.execution.store.fingerprint import digests, is_same
from neurocontrol.model.components.block import Block
from neurocontrol.model.components.controller import Controller, for_states
from neurocontrol.model.components.plant import Plant, neuron_of, stated_scale
from neurocontrol.model.components.ports import input_names, output_name
from neurocontrol.model.components.saturation import Limits
from neurocontrol.model.loops.loop import ClosedLoop
from neurocontrol.model.networks.adjacency import Graph
from neurocontrol.model.networks.all_to_all import AllToAll
from neurocontrol.model.networks.couplings import Coupling
from neurocontrol.model.stimuli.signals import Sum
from neurocontrol.model.uncertainty import is_distribution
from neurocontrol.model.values.immutable import (
    Record,
    argument_names,
    from_fields,
    frozen_arguments,
    join,
    released_defaults,
)
from neurocontrol.model.values.random_variables import formula, from_formula, is_variable, marks

_PUBLIC_MODULES = "", ".plants", ".controllers"
CUSTOM = "custom"  # the type of what only the user's own code can build
_NOT_FINITE = [{"number": text} for text in ("inf", "-inf", "nan")]  # JSON has no such numbers
_OPTIONAL = ("formula", "states_its_scale")  # older descriptions lack them


def catalogue() -> dict[str, type[Record]]:
    """Return the library's own classes, by name.

    They are the public ones, so they are looked up where users find them, as pickle would.
    """
    modules = [importlib.import_module(f"neurocontrol{name}") for name in _PUBLIC_MODULES]
    public = [getattr(module, name) for module in modules for name in module.__all__]
    public.append(
        importlib.import_module("neurocontrol.plants.hodgkin_huxley").HodgkinHuxleyAbsolute
    )
    classes = [c for c in public if isinstance(c, type) and issubclass(c, Record)]
    return {c.__name__: c for c in [*classes, AllToAll, Graph, Sum]}


def describe(value: object) -> Any:
    """Return a value as dicts, lists, finite numbers and text: strict JSON."""
    if isinstance(value, _StandIn):
        return _strict(value._description)
    if isinstance(value, Record):
        return _describe_record(value)
    if isinstance(value, Limits):
        return describe(value._asdict())
    if isinstance(value, Mapping):
        return {str(key): describe(item) for key, item in value.items() if item is not None}
    if isinstance(value, np.ndarray | np.generic):
        return _strict(value.tolist())
    if isinstance(value, tuple | list):
        return [describe(item) for item in value]
    if value is None or isinstance(value, str | int | float):
        return _strict(value)
    if is_distribution(value):
        return _describe_distribution(value)
    return {"type": CUSTOM, "kind": "object", "name": type(value).__name__}


def _strict(data: Any) -> Any:
    """Spell out the numbers in plain data that are not finite."""
    if isinstance(data, dict):
        return {key: _strict(item) for key, item in data.items()}
    if isinstance(data, list):
        return [_strict(item) for item in data]
    return {"number": str(data)} if isinstance(data, float) and not math.isfinite(data) else data


def _describe_record(record: Record) -> dict[str, Any]:
    fields = describe({name: vars(record)[name] for name in record._fields})
    # An added field that changes nothing is left out, so that one system has one description.
    for name, released in released_defaults(record).items():
        if fields.get(name) == released:
            fields.pop(name, None)
    law = vars(record)["law"] if isinstance(record, catalogue()["External"]) else None
    if law is not None and not isinstance(law, _StandIn):
        fields["law"] = {"type": CUSTOM, "kind": "object", "name": "law", **digests(law)}
    name = type(record).__name__
    if catalogue().get(name) is type(record):
        return {"type": name, **fields}
    data = {"type": CUSTOM, "kind": "object", "name": name, "fields": fields}
    if isinstance(record, Coupling):
        data["kind"] = "coupling"
    if isinstance(record, Block):
        units = {name: field.unit for name, field in record._fields.items() if field.unit}
        data["kind"] = "plant" if isinstance(record, Plant) else "controller"
        data |= {"states": describe(record.states), "units": units | dict(record.units)}
        data["output_scale"] = float(getattr(record, "output_scale", 1))
    if isinstance(record, Plant):
        data["states_its_scale"] = stated_scale(record) is not None
        if output_name(record) != next(iter(record.states)):
            data["output_name"] = output_name(record)
        data |= {"input_names": list(input_names(record))} if input_names(record) else {}
    return data


def _describe_distribution(value: Any) -> dict[str, Any]:
    from scipy import stats

    name = getattr(getattr(value, "dist", None), "name", "")
    if name and type(getattr(stats, name, None)) is type(value.dist):
        return {"distribution": name, **describe(frozen_arguments(value))}
    data = {"type": CUSTOM, "kind": "distribution", "quantiles": _strict(marks(value))}
    text = formula(value) if is_variable(value) else None
    return data | ({"formula": text} if text else {})


def build(data: Any, classes: Mapping[str, type[Record]], path: str = "") -> Any:
    """Return the value that some data describes. An error names the place in the data."""
    if isinstance(data, list):
        return [build(item, classes, join(path, str(i))) for i, item in enumerate(data)]
    if not isinstance(data, dict):
        return data
    if data in _NOT_FINITE:
        return float(data["number"])
    if data.get("type") == CUSTOM:
        if "formula" in data:
            with contextlib.suppress(TypeError, ValueError):  # this SciPy may lack the family
                return from_formula(data["formula"])
        return _stand_in(data, classes)
    parts = {
        k: v if k == "pinned" else build(v, classes, join(path, k))  # a node may be named "type"
        for k, v in data.items()
        if k != "type"
    }
    try:
        if "distribution" in data:
            return _distribution(**parts)
        if "type" not in data:
            return parts
        if data["type"] not in classes:
            raise unknown(data["type"], classes, "There is no type")
        if holds_stand_in(parts):
            return _unchecked(classes[data["type"]], parts)
        return from_fields(classes[data["type"]], parts)
    except (TypeError, ValueError) as error:
        raise ValueError(f"{path}: {error}" if path else str(error)) from None


def _distribution(distribution: str, **arguments: object) -> Any:
    from scipy import stats

    families = {
        k: v
        for k, v in vars(stats).items()
        if isinstance(v, stats.rv_continuous | stats.rv_discrete)
    }
    if distribution not in families:
        raise unknown(distribution, families, "scipy.stats has no distribution")
    valid = argument_names(families[distribution])
    if strays := arguments.keys() - set(valid):
        raise unknown(
            min(strays, key=str), valid, f"The distribution {distribution} has no argument"
        )
    return families[distribution](**arguments)


class _StandIn:
    """Takes the place of a user's own block in a loaded result: enough to plot, not to simulate."""

    _description: dict[str, Any]

    def _refuse(self, *arguments: object) -> NoReturn:
        what = "a law in Python" if "digest" in self._description else "your own classes"
        raise ModelError(
            f"A file does not hold the code of {what}. To simulate again, open it with "
            "nc.load(path, system=...)."
        )

    dynamics = output = current = ppf = __call__ = _refuse


def _stand_in(data: dict[str, Any], classes: Mapping[str, type[Record]]) -> Any:
    base = {"plant": Plant, "controller": Controller, "coupling": Coupling}.get(data["kind"])
    namespace: dict[str, Any] = {
        key: data[key]
        for key in ("states", "units", "output_scale", "output_name", "input_names")
        if key in data
    }
    if "output_name" in data:  # which may be a signal
        namespace["signals"] = _StandIn._refuse
    if not data.get("states_its_scale", True):
        del namespace["output_scale"]
    kind = type(
        str(data.get("name", "Custom")), (_StandIn, base) if base else (_StandIn,), namespace
    )
    block: Any = object.__new__(kind)
    fields = {name: build(item, classes) for name, item in data.get("fields", {}).items()}
    if base:
        kind._fields = dict.fromkeys(fields, Plant._fields["initial"])  # type: ignore[attr-defined]
    values = {k: tuple(v) if isinstance(v, list) else v for k, v in fields.items()}
    vars(block).update(values, _description=data)
    return block


def holds_stand_in(value: object) -> bool:
    """Tell whether some part of a value could not be built without the user's code."""
    if isinstance(value, _StandIn):
        return True
    inner = vars(value) if isinstance(value, Record) else value
    return isinstance(inner, dict) and any(map(holds_stand_in, inner.values()))


def _unchecked(kind: type[Record], parts: dict[str, Any]) -> Record:
    record = object.__new__(kind)
    for name, field in kind._fields.items():
        value = parts.get(name, field.default)
        plain = holds_stand_in(value) or name in ("initial", "parameters")
        vars(record)[name] = value if plain else record._accept(name, value)
    if isinstance(record, ClosedLoop):  # a law such as Kalman takes its states from the plant
        vars(record)["controller"] = for_states(record.controller, list(neuron_of(record).states))
    return record


def _defaults(name: object) -> dict[str, Any]:
    """Return what a description of a built-in class means by leaving out a plain field."""
    kind = catalogue().get(name) if isinstance(name, str) else None
    fields = kind._fields.items() if kind else ()
    return {k: _strict(f.default) for k, f in fields if isinstance(f.default, int | float | str)}


def _worded(data: object) -> str:
    return str(data.get("type", data.get("number", data)) if isinstance(data, dict) else data)[:60]


class Doubt(str):
    """A difference that may be none: a function's digest, made under another version of Python."""


def function_differences(
    stored: Mapping[str, Any], given: Mapping[str, Any], what: str
) -> list[str]:
    """Word that a function in Python has changed, if its digests say so."""
    same = is_same(stored, given)
    if same is None:
        return [Doubt(f"{what} has changed, or the file is from another version of Python")]
    return [] if same else [f"{what} has changed"]


def _is_law(data: Mapping[str, Any]) -> bool:
    return data.get("type") == CUSTOM and "digest" in data


def differences(stored: Any, given: Any, path: str = "") -> list[str]:
    """Word where two descriptions differ, whichever releases wrote them."""
    stored, given = _strict(stored), _strict(given)
    tables = isinstance(stored, dict) and isinstance(given, dict)
    if tables and _is_law(stored) and _is_law(given):
        return function_differences(stored, given, f"{path}: the law in Python")
    if tables and stored.get("type") == given.get("type") and stored not in _NOT_FINITE:
        defaults = _defaults(stored.get("type"))
        unknown_to_one = (stored.keys() ^ given.keys()) & set(_OPTIONAL) if "kind" in stored else ()
        keys = [key for key in dict.fromkeys([*stored, *given]) if key not in unknown_to_one]
        stored, given = defaults | stored, defaults | given
        return [
            line
            for key in keys
            for line in differences(stored.get(key), given.get(key), join(path, key))
        ]
    if stored == given:
        return []
    was, now = (_worded(value) for value in (stored, given))
    return [f"{path.replace('.fields', '')} is {was} in the file and {now} here"]
