"""A study's measures as plain data: the form that results, files and scenarios share."""

from collections.abc import Mapping
from typing import cast

from neurocontrol import measures
from neurocontrol.execution.store.description import CUSTOM
from neurocontrol.execution.store.fingerprint import digests
from neurocontrol.model.system import System
from neurocontrol.model.units import units_of

Definition = Mapping[str, str | float]
Definitions = Mapping[str, Definition]  # by the name of the column
BUILT_IN: dict[str, type[measures.Measure]] = {n: getattr(measures, n) for n in measures.__all__}


def definition_of(measure: object) -> Definition:
    """Return a built-in measure's type and fields, or a function's name and digests."""
    for name, kind in BUILT_IN.items():
        if isinstance(measure, kind):
            return {"type": name} | {k: v for k, v in vars(measure).items() if v is not None}
    name = getattr(measure, "__name__", type(measure).__name__)
    return {"type": CUSTOM, "name": name, **digests(measure)}


def is_function(definition: Definition) -> bool:
    """Tell whether a measure is one that only the user's own code can compute."""
    return definition["type"] == CUSTOM


def measure_from(definition: Definition) -> measures.Measure:
    """Return the built-in measure that has a definition."""
    fields = dict(definition)
    return BUILT_IN[cast(str, fields.pop("type"))](**fields)


def meaning_of(definition: Definition) -> str:
    """Word a measure as it is written in Python."""
    if is_function(definition):
        return f"the Python function {definition['name']}"
    return repr(measure_from(definition))


def units_with(system: System, definitions: Definitions) -> dict[str, str]:
    """Return a system's units, with those of its measures where they are known."""
    known = units_of(system)
    units, time = dict(known), known.get("t", "")
    for name, definition in definitions.items():
        unit = known.get(str(definition.get("signal")), "") if "signal" in definition else ""
        special = {"Integral": unit and time and f"{unit}·{time}", "FirstSpike": time}
        units[name] = special.get(str(definition["type"]), unit)
    return {name: unit for name, unit in units.items() if unit}
