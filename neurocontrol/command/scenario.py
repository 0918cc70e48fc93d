"""A TOML file that names a system, what to do with it, and what must come out."""

import dataclasses
import tomllib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from neurocontrol.command.requirements import Requirements
from neurocontrol.command.scenario_system import SystemBuilder, check_keys, classes_with, flattened
from neurocontrol.errors import DivergenceError, refuse_if_too_large, unknown, whole_number
from neurocontrol.execution.pool import AnyExecutor
from neurocontrol.execution.store.measure_definitions import BUILT_IN, measure_from
from neurocontrol.io.tables.text_table import read_text
from neurocontrol.measures import Measure
from neurocontrol.model.system import System
from neurocontrol.model.values.parameters import FINITE, POSITIVE
from neurocontrol.studies.measure_checks import checked_measures
from neurocontrol.studies.monte_carlo import monte_carlo, sweep
from neurocontrol.studies.run import Run
from neurocontrol.studies.simulate import simulate
from neurocontrol.studies.study import Study

_SYSTEMS = ("loop", "network", "plant")
_COMMON = ("duration", "seed", "band", "solver")
_TASKS = {
    "run": (*_COMMON, "trial", "times", "record", "nodes"),
    "study": (*_COMMON, "trials", "measure"),
    "sweep": (*_COMMON, "trials", "over", "measure"),
}


@dataclass(frozen=True)
class Scenario:
    """``options`` are the arguments of the function that ``task`` stands for."""

    title: str
    system: System
    task: str
    options: dict[str, Any]
    requirements: Requirements

    def execute(self, executor: AnyExecutor | None = None) -> tuple[Run | Study, str]:
        """Return the result and, if it is a run that diverged, what happened."""
        if self.task != "run":
            function: Any = monte_carlo if self.task == "study" else sweep
            return function(self.system, **self.options, executor=executor), ""
        try:
            return simulate(self.system, **self.options), ""
        except DivergenceError as error:
            return error.run, str(error)


def read_scenario(path: Path, modules: Sequence[Path], changes: Mapping[str, Any]) -> Scenario:
    """Read a scenario; ``changes`` set its system's paths, or its task's options."""
    classes, text = classes_with(modules), read_text(path)[0]
    try:
        data = tomllib.loads(text.replace("\r\n", "\n").replace("\r", "\n"))
        return _scenario(data, SystemBuilder(path.parent, classes), path.stem, dict(changes))
    except (TypeError, ValueError, OSError, RecursionError) as error:
        raise ValueError(f"{path}: {error}") from None


def _scenario(
    data: dict[str, Any], build: SystemBuilder, name: str, changes: dict[str, Any]
) -> Scenario:
    check_keys(data, ("title", *_SYSTEMS, *_TASKS, "require"), "The scenario")
    kind, task = _one_of(data, _SYSTEMS), _one_of(data, tuple(_TASKS))
    check_keys(data[task], _TASKS[task], f"[{task}]")
    options = dict(data[task])
    if task == "run" and "trials" in changes:  # a run with many trials is a study
        task, options = "study", {k: v for k, v in options.items() if k in _TASKS["study"]}
    options |= {key: changes.pop(key) for key in _TASKS[task] if key in changes}
    for key in {
        "run": ["duration"],
        "study": ["duration", "trials"],
        "sweep": ["duration", "over"],
    }[task]:
        if key not in options:
            raise ValueError(f"[{task}] needs the key {key!r}.")
    if "solver" in options:
        options["solver"] = build(options["solver"], "solver")
    if "times" in options:
        options["times"] = _values(options["times"], "times")
    if isinstance(options.get("over"), dict):
        options["over"] = {
            p: _values(v, p) for p, v in flattened(options["over"], {"start"}).items()
        }
    if not isinstance(data[kind], dict):
        raise TypeError(f"{kind} must be a table, as in [{kind}].")
    system = build(data[kind], kind)
    if changes:
        system = system.replace({p: build(v, p.rpartition(".")[2]) for p, v in changes.items()})
    if "measure" in options:
        options["measure"] = checked_measures(
            _measures(options["measure"], f"{task}.measure"), system, options["duration"]
        )
    requirements = Requirements.read(data.get("require", {}), system, options)
    return Scenario(str(data.get("title", name)), system, task, options, requirements)


def _measures(tables: object, path: str) -> dict[str, Measure]:
    example = 'as in peak = { type = "Max", signal = "e" }'
    if not isinstance(tables, dict):
        raise TypeError(f"{path} must be a table of measures by name, {example}.")
    for name, table in tables.items():
        if not isinstance(table, dict) or "type" not in table:
            raise ValueError(f"{path}.{name} needs a type, {example}.")
        if str(table["type"]) not in BUILT_IN:
            raise unknown(table["type"], BUILT_IN, f"{path}.{name}: there is no measure")
        keys = [field.name for field in dataclasses.fields(BUILT_IN[table["type"]])]
        check_keys(table, ["type", *keys], f"{path}.{name}")
        if "signal" in keys and "signal" not in table:
            raise ValueError(f"{path}.{name} needs a signal, {example}.")
    return {name: measure_from(table) for name, table in tables.items()}


def _one_of(data: dict[str, Any], names: tuple[str, ...]) -> str:
    present = [name for name in names if name in data]
    if len(present) != 1:
        listed = ", ".join(f"[{name}]" for name in names)
        raise ValueError(f"A scenario needs exactly one of {listed}, and this has {len(present)}.")
    return present[0]


def _values(given: Any, name: str) -> Any:
    """Return a list as it is, or the values of {start, stop, count, log}."""
    if not isinstance(given, dict):
        return given
    check_keys(given, ("start", "stop", "count", "log"), name)
    field, count = (
        POSITIVE if given.get("log") else FINITE,
        whole_number(given.get("count"), f"{name}.count", 1),
    )
    refuse_if_too_large(count, name, "Use fewer values.")
    start, stop = (field.number(given.get(end), f"{name}.{end}") for end in ("start", "stop"))
    return np.geomspace(start, stop, count) if given.get("log") else np.linspace(start, stop, count)
