"""Every cell of the tables in docs/features.md is run: a "yes" against a known answer, and a
"refused" against the words of its error.

To add a feature, add a column there and its cases in tests/features. To add a tool, add a row.
"""

import re

from systems import ROOT


class Table:
    """One of the page's tables, by its number from 0 after the key to the rows,
    and a case for each of its cells."""

    def __init__(self, number):
        self.number, self.cases = number, {}

    def yes(self, tool, *features):
        """Register a function of a feature, which asserts the right answer."""

        def register(case):
            self.cases |= {(tool, each.title, "yes"): (case, each, None) for each in features}
            return case

        return register

    def refused(self, tool, feature, words):
        """Register a function that raises, or returns a reason, with the pair and a way out."""

        def register(case):
            self.cases[tool, feature.title, "refused"] = case, feature, words
            return case

        return register

    def cells(self):
        """Return (tool, feature, verdict) for each cell in which the two meet."""
        page = (ROOT / "docs" / "features.md").read_text("utf-8")
        lines = re.findall(r"(?:^\|.*\n)+", page, re.M)[self.number + 1].splitlines()
        header, _, *rows = ([c.strip() for c in line.split("|")[1:-1]] for line in lines)
        return [
            (tool, feature, re.sub(r" \(\d+\)$", "", verdict))
            for tool, *verdicts in rows
            for feature, verdict in zip(header[1:], verdicts, strict=True)
            if verdict
        ]

    def run(self, cell):
        assert cell in self.cases, "The table has a cell with no case."
        case, feature, words = self.cases[cell]
        if words is None:
            case(feature)
            return
        try:
            reason = case(feature)
        except (TypeError, ValueError) as error:
            reason = str(error)
        assert re.search(words, reason or "It was not refused.", re.S), reason
