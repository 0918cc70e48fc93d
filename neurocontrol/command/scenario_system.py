"""A scenario's system: the description of result files, with shorthands and references to files."""

import importlib.util
import sys
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import networkx as nx

from neurocontrol import graphs
from neurocontrol.controllers import Linear
from neurocontrol.errors import refuse_if_too_large, unknown, whole_number
from neurocontrol.execution.store.description import CUSTOM, build, catalogue
from neurocontrol.io.graphs.reader import read_graph
from neurocontrol.model.stimuli.signals import Trace
from neurocontrol.model.values.immutable import Record, join

# Tables whose type goes without saying.
_IMPLIED = {
    "loop": "ClosedLoop",
    "network": "Network",
    "mismatch": "Mismatch",
    "noise": "Noise",
    "adaptation": "EvolvingWeights",
}
_NEEDS_TYPE = (
    "plant",
    "model",
    "reference",
    "controller",
    "disturbance",
    "neuron",
    "solver",
    "law",
)
_GENERATORS: dict[str, tuple[Any, tuple[str, ...]]] = {
    "empty": (nx.empty_graph, ()),
    "complete": (nx.complete_graph, ()),
    "all_to_all": (graphs.all_to_all, ()),
    "ring": (lambda n, k=1: nx.circulant_graph(n, range(1, k + 1)), ("k",)),
    "one_way_ring": (graphs.one_way_ring, ("k",)),
    "chain": (lambda n: nx.path_graph(n, nx.DiGraph), ()),
    "complete_oriented": (graphs.complete_oriented_graph, ()),
    "small_world": (
        lambda n, k=4, p=0.1, seed=0: nx.watts_strogatz_graph(n, k, p, seed),
        ("k", "p", "seed"),
    ),
}
_FILE_OPTIONS = ("sheet", "delimiter", "decimal", "encoding")


def check_keys(table: Any, valid: Sequence[str], where: str) -> None:
    """Refuse what is not a table, and a key that is not among the valid ones."""
    if not isinstance(table, dict):
        raise TypeError(f"{where} must be a table, not {table!r}.")
    if others := table.keys() - set(valid):
        raise unknown(min(others), valid, f"{where} has no key")


def flattened(table: Mapping[str, Any], leaf_keys: set[str], prefix: str = "") -> dict[str, Any]:
    """Undo the nesting that TOML gives to an unquoted path such as plant.b."""
    flat: dict[str, Any] = {}
    for key, value in table.items():
        nested = isinstance(value, dict) and not leaf_keys <= value.keys()
        flat |= (
            flattened(value, leaf_keys, join(prefix, key)) if nested else {join(prefix, key): value}
        )
    return flat


def classes_with(modules: Sequence[Path]) -> dict[str, type[Record]]:
    """Return the library's classes and those of the user's modules, which are executed for it."""
    classes = catalogue()
    for number, path in enumerate(modules):
        spec = importlib.util.spec_from_file_location(f"neurocontrol_user_{number}", path)
        if spec is None or spec.loader is None or not path.is_file():
            raise FileNotFoundError(f"--module needs a Python file, and {path} is none.")
        module = sys.modules[spec.name] = importlib.util.module_from_spec(spec)
        sys.path.insert(0, str(path.parent.resolve()))  # as Python does for a script
        try:
            spec.loader.exec_module(module)
        except Exception as error:
            raise ValueError(f"{path} failed to load: {type(error).__name__}: {error}") from None
        finally:
            sys.path.pop(0)
        classes |= {
            k: v for k, v in vars(module).items() if isinstance(v, type) and issubclass(v, Record)
        }
    return classes


class SystemBuilder:
    """Builds the parts of one scenario; its paths are relative to ``folder``."""

    def __init__(self, folder: Path, classes: Mapping[str, type[Record]]) -> None:
        self.folder, self.classes = folder, classes

    def __call__(self, data: Any, key: str) -> Any:
        return build(self._expanded(data, key, key), self.classes, key)

    def _expanded(self, data: Any, key: str, path: str) -> Any:
        if (
            isinstance(data, list)
            and key != "graph"
            and any(isinstance(item, dict) for item in data)
        ):
            terms = [self._expanded(item, "", path) for item in data if isinstance(item, dict)]
            return {
                "type": "Sum",
                "terms": terms,
                "offset": sum(x for x in data if not isinstance(x, dict)),
            }
        if not isinstance(data, dict):
            return data
        if key == "graph":
            return self._graph(data, path)
        if key == "level":
            data = flattened(data, {"distribution"})
        kind = data.get("type", _IMPLIED.get(key, "Network" if "neuron" in data else None))
        if kind is None and key in _NEEDS_TYPE:
            raise ValueError(f'{path} needs a type, as in type = "HindmarshRose".')
        if kind is not None and (
            kind == CUSTOM or not isinstance(kind, str) or kind not in self.classes
        ):
            error = unknown(kind, self.classes, f"{path}: there is no type")
            raise ValueError(f"{error} For a class of your own, pass --module FILE.py.")
        if kind == "External":
            raise ValueError(
                f"{path}: External needs a Python function, and a scenario never runs code. Build "
                "this loop in Python, or write the law as a Controller and pass --module FILE.py."
            )
        if kind == "Trace" and "file" in data:
            own = "time", "value", "dt", "sweep", "channel", "units"
            check_keys(data, ("type", "file", *own, *_FILE_OPTIONS), path)
            options = {k: v for k, v in data.items() if k not in ("type", "file")}
            return Trace.read(self.folder / str(data["file"]), **options)
        if kind == "Linear" and "num" in data:
            import control

            check_keys(data, ("type", "num", "den", "dt"), path)
            return Linear(control.tf(data["num"], data.get("den", 1), data.get("dt", 0)))
        parts = {k: self._expanded(v, k, join(path, k)) for k, v in data.items()}
        return parts | ({"type": kind} if kind else {})

    def _graph(self, data: dict[str, Any], path: str) -> Any:
        options = {k: v for k, v in data.items() if k not in ("file", "generator")}
        if "file" in data:
            check_keys(
                data, ("file", "type", "directed", "layout", "columns", *_FILE_OPTIONS), path
            )
            return read_graph(self.folder / str(data["file"]), **options)
        if str(data.get("generator")) not in _GENERATORS:
            raise unknown(
                data.get("generator"), _GENERATORS, f"{path} needs a file, or has no generator"
            )
        generator, extra = _GENERATORS[data["generator"]]
        check_keys(data, ("generator", "n", *extra), path)
        size = whole_number(data.get("n"), f"{path}.n", at_least=1)
        degree = (
            size if "complete" in data["generator"] else whole_number(data.get("k", 2), f"{path}.k")
        )
        degree = 0 if data["generator"] == "all_to_all" else degree
        refuse_if_too_large(60.0 * size * degree, f"{path}", "Use fewer nodes.")
        try:
            return generator(**options)
        except nx.NetworkXError as error:
            raise ValueError(f"{path}: {error}.") from None
