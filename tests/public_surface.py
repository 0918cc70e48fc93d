"""The public names and signatures of whichever neurocontrol is imported, as plain data.

At a release, store them: python tests/public_surface.py > tests/stored/surface_VERSION.json
"""

import dataclasses
import importlib.util
import inspect
import json
import pkgutil
import re
import sys

import neurocontrol as nc

MODULES = ["", ".plants", ".controllers", ".analysis", ".testing", ".graphs", ".measures"]


def parameters(function):
    """Return "name kind default" for each parameter that a caller may name."""
    if isinstance(function, type) and issubclass(function, Exception):
        function = function.__init__  # an exception without its own has no signature
    found = []
    for name, each in inspect.signature(function).parameters.items():
        default = "required" if each.default is each.empty else repr(each.default)
        if not name.startswith("_") and name not in ("self", "cls"):
            found.append(f"{name} {each.kind.name} {re.sub(' at 0x[0-9a-f]+', '', default)}")
    return found


def members(kind):
    """Return the parameters of each public method, and an empty list for any other member."""
    fields = dataclasses.fields(kind) if dataclasses.is_dataclass(kind) else ()
    found = {field.name: [] for field in fields}
    for owner in (owner for owner in kind.__mro__ if owner.__module__.startswith("neurocontrol")):
        for name in vars(owner):
            member = getattr(kind, name)
            is_method = inspect.isfunction(member) or inspect.ismethod(member)
            found[name] = parameters(member) if is_method and name[0] != "_" else []
    return {name: value for name, value in found.items() if not name.startswith("_")}


def results():
    """Return the classes of results, which users hold without ever naming them."""
    modules = [m.name for m in pkgutil.walk_packages(nc.__path__, "neurocontrol.")]
    values = [v for name in modules for v in vars(importlib.import_module(name)).values()]
    classes = {v for v in values if isinstance(v, type)}
    bases = {"Printed", "Scores"}
    return [c for c in classes if bases & {base.__name__ for base in c.__mro__[1:]}]


def commands():
    import typer

    names = "neurocontrol.command.cli", "neurocontrol.command.program"
    app = importlib.import_module(next(filter(importlib.util.find_spec, names))).app
    return {
        f"command {name} {flag}": []
        for name, command in typer.main.get_command(app).commands.items()
        for parameter in command.params
        for flag in [*parameter.opts, *parameter.secondary_opts]
    }


def surface():
    found, classes = commands(), {kind.__name__: kind for kind in results()}
    for suffix in MODULES:
        module = importlib.import_module(f"neurocontrol{suffix}")
        for name in module.__all__:
            value, path = getattr(module, name), f"nc{suffix}.{name}"
            found[path] = parameters(value) if callable(value) else []
            classes |= {name: value} if isinstance(value, type) else {}
    for name, kind in classes.items():
        found |= {f"{name}.{member}": value for member, value in members(kind).items()}
    return dict(sorted(found.items()))


if __name__ == "__main__":
    lines = [f"{json.dumps(name)}: {json.dumps(value)}" for name, value in surface().items()]
    sys.stdout.write("{\n" + ",\n".join(lines) + "\n}\n")
