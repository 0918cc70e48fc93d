"""Build the manual as a static site, in build/site. A warning fails the build.

The pages in docs/ link to files of the repository, so that they read well there. They are copied
with those links pointed at the gallery and the reference.
"""

import re
import shutil
import sys

import gallery
import reference
from gallery import ROOT
from sphinx.cmd.build import build_main

SOURCE, SITE = ROOT / "build" / "pages", ROOT / "build" / "site"
ELSEWHERE = {
    "README.md": "index.md",
    "examples": "gallery/index.md",
    "plants": "reference/plants.md",
    "controllers": "reference/controllers.md",
}


def relinked(page):
    """Return a page's text with links that hold in the site; one to another file becomes text."""

    def replace(link):
        file, mark, anchor = link[2].partition("#")
        path = (page.parent / file).resolve().relative_to(ROOT.resolve()).as_posix()
        if path.startswith("docs/"):
            return f"[{link[1]}]({path.removeprefix('docs/')}{mark}{anchor})"
        if example := re.fullmatch(r"examples/(\w+)\.py", path):
            return f"[{link[1]}](gallery/{example[1]}.md)"
        return f"[{link[1]}]({ELSEWHERE[path]}{mark}{anchor})" if path in ELSEWHERE else link[1]

    links = r"(```.*?```)|\[([^\[\]]*)\]\((?!http|#)([^)\s]+)\)"
    return re.sub(links, lambda m: m[1] or replace(m.groups()), page.read_text("utf-8"), flags=re.S)


def tree(names, caption=""):
    options = ":hidden:\n" + (f":caption: {caption}\n" if caption else "")
    return "\n```{toctree}\n" + options + "\n" + "\n".join(names) + "\n```\n"


def contents(readme):
    """Return the site's menu, from the README's table of the manual."""
    rows = re.findall(r"^\| ([\w ]+) \| (\[.*) \|$", readme.partition("## Manual")[2], re.M)
    pages = {part: re.findall(r"\]\(([\w/-]+)\.md\)", links) for part, links in rows}
    return "".join(tree(names, part) for part, names in pages.items())


def main():
    shutil.rmtree(SOURCE, ignore_errors=True)
    shutil.rmtree(SITE, ignore_errors=True)
    shutil.copytree(ROOT / "docs", SOURCE)
    for page in (ROOT / "docs").glob("*.md"):
        (SOURCE / page.name).write_text(relinked(page), "utf-8")
    readme = relinked(ROOT / "README.md")
    (SOURCE / "index.md").write_text(readme + contents(readme), "utf-8")

    for folder in ("gallery", "reference"):
        (SOURCE / folder).mkdir()
    gallery.write(SOURCE / "gallery")
    sections, pages = reference.write(SOURCE / "reference")
    overview = re.sub(
        r"\[`(\w+)`\]\([^)]*\)|`(\w+)`",
        lambda m: (
            f"[`{name}`](reference/{pages[name]})" if (name := m[1] or m[2]) in pages else m[0]
        ),
        (SOURCE / "api.md").read_text("utf-8"),
    )
    (SOURCE / "api.md").write_text(overview + tree(f"reference/{s}" for s in sections), "utf-8")
    options = ["-q", "-W", "--keep-going", "-c", ROOT / "website", "-d", SOURCE / ".doctrees"]
    status = build_main(list(map(str, [*options, SOURCE, SITE])))
    print(f"Open {SITE / 'index.html'}")
    return status


if __name__ == "__main__":
    sys.exit(main())
