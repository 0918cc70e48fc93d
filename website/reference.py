"""Write the API reference: a page for each public name, which Sphinx fills from its docstring."""

import importlib
import inspect
import re

MODULES = {
    "neurocontrol": "The package",
    "neurocontrol.plants": "Plants",
    "neurocontrol.controllers": "Controllers",
    "neurocontrol.analysis": "Analysis",
    "neurocontrol.measures": "Measures",
    "neurocontrol.testing": "Checks for pytest",
    "neurocontrol.graphs": "Graphs",
}
_FOR_SUBCLASSES = {"Plant", "Controller"}  # their members are not repeated for each subclass


def public(module):
    """Return a module's classes and functions, by name."""
    loaded = importlib.import_module(module)
    return {
        name: getattr(loaded, name) for name in loaded.__all__ if callable(getattr(loaded, name))
    }


def results():
    """Return the classes that public functions and methods return, and that have no public name."""
    named = [value for module in MODULES for value in public(module).values()]
    found, pending = {}, list(named)
    while pending:
        value = pending.pop()
        members = vars(value).items() if inspect.isclass(value) else [("", value)]
        for function in (f for name, f in members if inspect.isfunction(f) and name[:1] != "_"):
            for kind in _returned(function):
                if kind not in named and kind.__name__ not in found:
                    found[kind.__name__] = kind
                    pending.append(kind)
    return dict(sorted(found.items()))


def _returned(function):
    annotation = function.__annotations__.get("return")
    words = re.findall(r"\w+", annotation) if isinstance(annotation, str) else []
    kinds = [
        annotation,
        *getattr(annotation, "__args__", ()),
        *map(function.__globals__.get, words),
    ]
    return [k for k in kinds if inspect.isclass(k) and k.__module__.startswith("neurocontrol")]


def _page(name, path, value):
    directive = f".. autofunction:: {path}"
    if inspect.isclass(value):
        is_block = any(base.__name__ in _FOR_SUBCLASSES for base in value.__mro__[1:])
        inherited = "" if is_block else "\n   :inherited-members: BaseException, tuple, Mapping"
        directive = f".. autoclass:: {path}\n   :members:{inherited}"
    return f"{name}\n{'=' * len(name)}\n\n{directive}\n"


def _section(target, key, title, lead, paths):
    rows = []
    for name, (path, value) in paths.items():
        (target / f"{key}.{name}.rst").write_text(_page(name, path, value), "utf-8")
        summary = " ".join((inspect.getdoc(value) or "").split("\n\n")[0].split())
        rows.append(f"| [`{name}`]({key}.{name}.rst) | {summary.replace('|', '&#124;')} |")
    tree = "```{toctree}\n:hidden:\n\n" + "\n".join(f"{key}.{name}" for name in paths) + "\n```"
    table = "\n".join(["| Name | Purpose |", "| --- | --- |", *rows])
    (target / f"{key}.md").write_text(f"# {title}\n\n{lead}\n\n{table}\n\n{tree}\n", "utf-8")


def write(target):
    """Write the pages into a folder; return the sections' names, and the page of each name."""
    pages = {}
    for module, title in MODULES.items():
        key = module.rpartition(".")[2]
        paths = {name: (f"{module}.{name}", value) for name, value in public(module).items()}
        _section(target, key, title, f"These names are in `{module}`.", paths)
        pages |= {name: f"{key}.{name}.rst" for name in paths}
    paths = {name: (f"{kind.__module__}.{name}", kind) for name, kind in results().items()}
    lead = "The functions return these objects. You never need to import or to make one."
    _section(target, "results", "Results", lead, paths)
    return [*(module.rpartition(".")[2] for module in MODULES), "results"], pages
