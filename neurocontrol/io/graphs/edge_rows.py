"""Leave out the rows of an edge list that are no edges: its units, and its totals."""

import itertools
import math
import re
from collections.abc import Mapping

from neurocontrol.io.graphs.edge_columns import edge_columns
from neurocontrol.io.tables.text_table import FileError, Row, Table, is_numeral

_BLANK = re.compile(r"[-–—]*")
# What a row of units has above a column of names.
_NO_UNIT = re.compile(
    r"[(\[]\D*[)\]]|n/?a|none|units?:?|text|str|string|"
    r"((neuron|cell|node)[ _]?)?(id|name|label)|neuron|cell|node",
    re.I,
)
_TOTAL = re.compile(r"(grand |sub-?)?totals?\b.*|.*\stotals?:?", re.I)
_MISSING = re.compile(r"[-–—?.]+|#?n/a|n\.a\.|<na>|#[A-Z/0]+[!?]", re.I)
_MAYBE_MISSING = re.compile(r"na|nan|none|null|unknown|missing", re.I)  # or the name of a cell
_SUMMARY = re.compile(r"(sum|all|mean|average|Σ):?", re.I)  # which could also name a cell


def is_total(name: str) -> bool:
    """Tell whether a label is one such as "Total" or "Grand total"."""
    return bool(_TOTAL.fullmatch(name))


def without_units(
    table: Table, heading: Row, body: list[Row], columns: Mapping[str, str | int]
) -> list[Row]:
    """Drop a first row that names no node, and has a unit where the next row has a number."""
    header = heading[1]
    if not header or len(body) < 2 or any(map(is_numeral, body[0][1])):
        return body
    cells = list(itertools.zip_longest(header, body[0][1], body[1][1], fillvalue=""))
    units = ["" if unit == name else unit for name, unit, _ in cells]  # as a merged header gives
    if not any(unit and is_numeral(cell[2]) for unit, cell in zip(units, cells, strict=True)):
        return body
    roles = edge_columns(table, heading, body[1], columns)
    places = roles["source"], roles["target"]
    nodes = {name for _, row in body[1:] for i in places for name in row[i : i + 1]}
    ends = [units[i] for i in places if not _BLANK.fullmatch(units[i])]
    return body[1:] if all(_NO_UNIT.fullmatch(end) and end not in nodes for end in ends) else body


def without_totals(
    table: Table, body: list[Row], roles: Mapping[str, int], notes: list[str]
) -> list[Row]:
    """Drop the rows of totals, with a note unless they hold the sum of the weights."""

    def cell(cells: list[str], role: str) -> str:
        return cells[roles[role]] if roles.get(role, math.inf) < len(cells) else ""

    ends = {line: (cell(cells, "source"), cell(cells, "target")) for line, cells in body}
    names = {name for pair in ends.values() for name in pair}
    labels = {name for name in names if is_total(name) or _SUMMARY.fullmatch(name)}
    suspects = {line for line, pair in ends.items() if labels & {*pair} and _joins_no_nodes(pair)}
    labels -= {name for line, pair in ends.items() if line not in suspects for name in pair}
    totals = {line for line in suspects if labels & {*ends[line]}}
    last = body[-1][0]
    unlabelled = {last} if not any(ends[last]) else set()
    edges = [row for row in body if row[0] not in totals and row[0] not in unlabelled]
    if len(edges) in (0, len(body)):
        return body
    weights = [(line, cell(cells, "weight")) for line, cells in edges]
    table.settle_decimal(weights)
    try:
        whole = math.fsum(table.number(weight, line) for line, weight in weights)
        stated = {n: cell(cells, "weight") for n, cells in body if n in totals or n in unlabelled}
        sums = {n for n, text in stated.items() if math.isclose(table.number(text, n), whole)}
    except FileError:  # a flawed weight of an edge is reported when the edges are read
        sums = set()
    notes += [
        f"line {line} is taken for a total, and left out" for line in sorted(totals - sums)[:3]
    ]
    return [row for row in body if row[0] not in totals and row[0] not in sums]


def check_placeholders(
    table: Table, body: list[Row], roles: Mapping[str, int], notes: list[str]
) -> None:
    """Refuse an end such as "n/a", and note one such as "NA", which could also name a cell."""
    seen = {cells[roles[end]]: (n, end) for n, cells in body[::-1] for end in ("source", "target")}
    for name, (line, end) in seen.items():
        if _MISSING.fullmatch(name):
            raise table.error(line, f"the {end} is missing ({name!r}): name it, or remove the row.")
        if _MAYBE_MISSING.fullmatch(name):
            notes.append(
                f"{name!r} on line {line} is read as a node; if it is none, remove its rows"
            )


def _joins_no_nodes(ends: tuple[str, str]) -> bool:
    is_counted = any(map(is_total, ends))  # as in "Total 12"
    return all(
        _BLANK.fullmatch(end)
        or _SUMMARY.fullmatch(end)
        or is_total(end)
        or (is_counted and is_numeral(end))
        for end in ends
    )
