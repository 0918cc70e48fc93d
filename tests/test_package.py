"""The wheel, and what the built-in blocks may use."""

import ast
import itertools
import re
import shutil
import subprocess
import sys
import tomllib
import zipfile

import pytest
from systems import ROOT, output_of
from test_docs import code_of

import neurocontrol as nc

FOLDERS = "neurocontrol", "plants", "controllers"
SOURCES = [
    path.relative_to(ROOT)
    for folder in FOLDERS
    for path in (ROOT / folder).rglob("*")
    if path.suffix in (".py", ".typed", ".html") and path.resolve() == path
]


@pytest.mark.slow
def test_the_wheel_holds_every_file_and_runs_the_readme(tmp_path):
    for source in [*SOURCES, "pyproject.toml", "README.md", "LICENSE"]:
        (tmp_path / "source" / source).parent.mkdir(parents=True, exist_ok=True)
        shutil.copy(ROOT / source, tmp_path / "source" / source)
    command = [sys.executable, "-m", "build", "--no-isolation", "-o", tmp_path, tmp_path / "source"]
    subprocess.run(command, check=True, capture_output=True)
    with zipfile.ZipFile(next(tmp_path.glob("*.whl"))) as wheel:
        names = {name for name in wheel.namelist() if ".dist-info" not in name}
        wheel.extractall(tmp_path / "site")
    expected = {source.as_posix().removeprefix("neurocontrol/") for source in SOURCES}
    assert names == {f"neurocontrol/{name}" for name in expected}
    start = f"import os; os.chdir({str(tmp_path / 'site')!r})\n"
    out = output_of(start + code_of(ROOT / "README.md") + "\nprint(nc.__file__)")
    assert str(tmp_path / "site") in out


def imports(source):
    """Return what a module imports as it loads; a convenience method may import more."""
    nodes = ast.parse((ROOT / source).read_text("utf-8")).body
    names = [node.module for node in nodes if isinstance(node, ast.ImportFrom)]
    return names + [a.name for node in nodes if isinstance(node, ast.Import) for a in node.names]


# These laws derive equations from a model, or run in Python, and so need the library's own parts.
NO_TEMPLATES = {"__init__", "active_control", "external", "horizon", "kalman", "mpc"}


@pytest.mark.parametrize("folder", FOLDERS[1:])
def test_built_in_blocks_use_only_the_public_api(folder):
    for source in (s for s in SOURCES if s.parts[0] == folder and s.stem not in NO_TEMPLATES):
        assert not [n for n in imports(source) if n.startswith(("neurocontrol.", "numba", "sympy"))]
        nodes = ast.walk(ast.parse((ROOT / source).read_text("utf-8")))
        for node in (node for node in nodes if isinstance(node, ast.Attribute)):
            assert not node.attr.startswith("_") or node.attr.startswith("__"), source
            assert getattr(node.value, "id", "") != "nc" or node.attr in nc.__all__, source


def test_the_public_modules_need_no_import_of_their_own():
    code = "import neurocontrol as nc; nc.plants.AdEx, nc.controllers.PID, nc.testing.assert_robust"
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0


def test_every_library_that_is_imported_is_declared_and_none_of_its_private_modules():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))["project"]
    lines = itertools.chain(project["dependencies"], *project["optional-dependencies"].values())
    declared = {re.split(r"[<>=\[]", line)[0].replace("-", "_") for line in lines}
    known = {*declared, *sys.stdlib_module_names, "annotationlib", "distributed", "flint", "z3"}
    for source in (s for s in SOURCES if s.suffix == ".py"):
        for node in ast.walk(ast.parse((ROOT / source).read_text("utf-8"))):
            if isinstance(node, ast.Import | ast.ImportFrom):
                within = node.module.split(".") if isinstance(node, ast.ImportFrom) else []
                for library, *parts in (within + alias.name.split(".") for alias in node.names):
                    if library != "neurocontrol":
                        assert library in known, source
                        assert not [part for part in parts if re.match("_[a-z]", part)], source
