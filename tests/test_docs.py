"""Everything that the documentation shows is run."""

import doctest
import importlib
import inspect
import pkgutil
import re
import runpy
import sys

import numpy as np
import pytest
from pytest import approx
from systems import ROOT

import neurocontrol as nc

MODULES = [module.name for module in pkgutil.walk_packages(nc.__path__, "neurocontrol.")]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def code_of(page):
    return "\n".join(re.findall(r"^```python\n(.*?)^```", page.read_text("utf-8"), re.M | re.S))


def words_of(text):
    parts = re.split(r"(\d+\.\d+(?:e[-+]\d+)?)", text)
    return " ".join(parts[::2]).split(), list(map(float, parts[1::2]))


@pytest.mark.parametrize(
    "name", [n for n in MODULES if ">>>" in inspect.getsource(importlib.import_module(n))]
)
def test_docstrings(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    results = doctest.testmod(importlib.import_module(name), extraglobs={"nc": nc, "np": np})
    assert results.attempted
    assert not results.failed


@pytest.mark.slow
@pytest.mark.parametrize("page", list(filter(code_of, PAGES)), ids=lambda page: page.name)
def test_pages(page, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "page.py").write_text(code_of(page), "utf-8")
    names = runpy.run_path("page.py", run_name="__main__")
    assert "nc" in names
    if page.name.startswith("tutorial"):  # `make figures` renews what they show
        shown = "".join(re.findall(r"^```text\n(.*?)^```", page.read_text("utf-8"), re.M | re.S))
        (words, numbers), expected = words_of(capsys.readouterr().out), words_of(shown)
        assert words == expected[0]
        assert numbers == approx(expected[1], rel=0.01, abs=1e-9)
        for test in (test for name, test in names.items() if name.startswith("test_")):
            test()


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links(page):
    targets = re.findall(r"\]\((?!http)([^)#]+)", page.read_text("utf-8"))
    assert [target for target in targets if not (page.parent / target).exists()] == []


EXAMPLES = [path for path in sorted((ROOT / "examples").glob("*.py")) if "test_" not in path.name]


@pytest.mark.slow
@pytest.mark.parametrize("path", EXAMPLES, ids=lambda path: path.name)
def test_examples(path, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "argv", [str(path), "--quick"])
    runpy.run_path(str(path), run_name="__main__")
    printed = capsys.readouterr().out
    assert re.search(r"\d", printed)
    assert not re.search(r"\bnan\b", printed)
    assert list(tmp_path.glob("*.png"))


def test_every_argument_of_a_public_function_is_documented():
    functions = filter(
        inspect.isfunction, (getattr(m, n) for m in (nc, nc.analysis) for n in m.__all__)
    )
    missing = [
        f"{function.__name__}({argument})"
        for function in functions
        for argument in inspect.signature(function).parameters
        if not re.search(rf"^ *(\w+, )*{argument}(, \w+)* :", function.__doc__, re.M)
    ]
    assert missing == []


@pytest.mark.parametrize(
    "name",
    ["", ".plants", ".controllers", ".analysis", ".testing", ".graphs", ".measures", ".results"],
)
def test_the_api_page_lists_every_public_name(name):
    page = (ROOT / "docs" / "api.md").read_text("utf-8")
    assert [
        n for n in importlib.import_module(f"neurocontrol{name}").__all__ if f"`{n}`" not in page
    ] == []
