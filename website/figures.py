"""Renew the printed results and the figures that the pages in docs/ show.

A tutorial's code is run block by block, and a text block just below one receives what it prints.
A figure that no tutorial saves comes from the example of its name.
"""

import contextlib
import io
import re
import shutil
import sys
import tempfile
from pathlib import Path

import gallery
import matplotlib
from gallery import ROOT

DOCS = ROOT / "docs"
BLOCKS = re.compile(r"^```python\n(.*?)^```\n(\n```text\n.*?^```\n)?", re.M | re.S)


def rerun(page):
    names = {"__name__": "__main__"}

    def run(block):
        with contextlib.redirect_stdout(io.StringIO()) as printed:
            exec(block[1], names)
        output = f"\n```text\n{printed.getvalue()}```\n" if printed.getvalue() else ""
        return f"```python\n{block[1]}```\n{output}"

    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        page.write_text(BLOCKS.sub(run, page.read_text("utf-8")), "utf-8")
        for figure in Path(folder).glob("*.png"):
            shutil.copy(figure, DOCS / "figures")


def main(wanted):
    matplotlib.use("Agg")
    for page in sorted(DOCS.glob("tutorial-*.md")):
        if not wanted or page.name in wanted:
            rerun(page)
    if not wanted or "papers.md" in wanted:
        for figure in re.findall(
            r"\(figures/(\w+)\.png\)", (DOCS / "papers.md").read_text("utf-8")
        ):
            example = max((name for name in gallery.titles() if figure.startswith(name)), key=len)
            shutil.copy(gallery.result_of(example, full=True) / f"{figure}.png", DOCS / "figures")


if __name__ == "__main__":
    main(sys.argv[1:])
