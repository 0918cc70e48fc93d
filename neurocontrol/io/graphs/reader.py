"""Read a graph from an edge list or an adjacency matrix."""

import collections
import difflib
import os
import re
import unicodedata
import warnings
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

from neurocontrol.errors import unknown
from neurocontrol.io.graphs.edge_columns import (
    ROLES,
    edge_columns,
    edge_header,
    unread_columns,
    unread_notes,
)
from neurocontrol.io.graphs.edge_rows import (
    check_placeholders,
    is_total,
    without_totals,
    without_units,
)
from neurocontrol.io.graphs.formats import format_of
from neurocontrol.io.graphs.matrix import (
    Edge,
    Found,
    may_be_indexed_edges,
    may_be_oblong,
    may_end_in_labels,
    read_matrix,
)
from neurocontrol.io.tables.choices import PathLike, check_choices, refuse_options
from neurocontrol.io.tables.text_table import FileError, Row, Table, binary_kind, read_text
from neurocontrol.io.tables.workbooks import read_sheet

if TYPE_CHECKING:
    import networkx as nx

# What a spreadsheet makes of a long id, or shows for a formula that failed.
_CELL_ERROR = re.compile(r"\d+e\d+|\d(\.\d+)?e\+\d+|#N/A|#[A-Z/0]+[!?]")


def read_graph(
    path: str | os.PathLike[str],
    *,
    type: str | Sequence[str] | None = None,
    directed: bool = True,
    layout: str | None = None,
    columns: dict[str, str | int] | None = None,
    sheet: str | int | None = None,
    delimiter: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
) -> "nx.Graph":
    """Read a connectome or any other graph from a file, as a networkx graph.

    The file may be a text table, an xlsx workbook, Matrix Market, GraphML, or an edge list that
    networkx wrote. A table holds an edge list or an adjacency matrix.
    An edge list has the columns source, target, and optionally weight and type, which are found by
    names such as ``pre_id`` and ``post_id``. In a matrix the row drives the column.
    Repeated edges add up. Oddities are reported as warnings.

    Parameters
    ----------
    path : path
        A file of up to 512 MiB, once unpacked. A workbook needs the extra ``formats``.
    type : str or list of str, optional
        Keep only the edges of this type. All nodes are kept, so the graphs of two types fit
        one `Network`.
    directed : bool, optional
        By default each row is one way. With False, each row joins both ways, and an edge that is
        listed in both directions counts once, with the mean of the two weights.
    layout : "edges" or "matrix", optional
        Needed only where the file could be either.
    columns : dict, optional
        The names or numbers (from 0) of the columns for "source", "target", "weight" and "type",
        if the header does not make them plain. For GraphML and networkx's lists, the names of the
        attributes for "weight" and "type".
    sheet : str or int, optional
        The sheet of a workbook, by name or by number from 0.
    delimiter, decimal, encoding : str, optional
        As for `Trace.read`.

    Returns
    -------
    networkx.DiGraph or networkx.Graph
        Nodes are in order of appearance. Names are text, unless all are whole numbers.
    """
    import networkx as nx

    if layout not in (None, "edges", "matrix"):
        raise unknown(layout, ["edges", "matrix"], "There is no layout")
    check_choices(sheet=sheet)
    kind, notes, guessed = binary_kind(path), list[str](), False
    if kind == "xlsx":
        refuse_options(path, "a workbook", delimiter=delimiter, encoding=encoding)
        names, edges = _of_table(
            read_sheet(path, sheet, decimal, graph=True), layout, columns, notes
        )
        if name := next(filter(_CELL_ERROR.fullmatch, names), None):
            raise FileError(
                f"{path} has a node {name!r}, which is an error or a rounded number. Correct it, "
                "and store long ids as text."
            )
    elif kind:
        raise FileError(f"{path} is a recording ({kind}), and no graph: see Trace.read.")
    else:
        refuse_options(path, "a text file", sheet=sheet)
        text, guessed = read_text(path, encoding, unpack=True)
        if reader := format_of(text):
            options = {"layout": layout, "delimiter": delimiter, "decimal": decimal}
            notes += [
                f"{name}= has no effect, since it is for tables"
                for name, value in options.items()
                if value is not None
            ]
            names, edges = reader(path, text, columns or {}, notes)
        else:
            table = Table(path, delimiter, decimal, text=(text, guessed))
            names, edges = _of_table(table, layout, columns, notes)
    weights: dict[tuple[str, str], float] = collections.defaultdict(float)
    edges = _of_type(path, edges, type, notes)
    for source, target, weight, _ in edges:
        weights[source, target] += weight
    if len(weights) < len(edges):
        notes.append(f"{len(edges) - len(weights):,} rows repeat an edge, and were added to it")
    notes += _symmetry_notes(weights, directed)
    if guessed and not all(name.isascii() for name in names):
        notes.append(
            "it is not UTF-8, and was read as cp1252; give the encoding if names look wrong"
        )
    spellings = collections.Counter(unicodedata.normalize("NFKC", name) for name in names)
    for name in [name for name, count in spellings.items() if count > 1][:3]:
        notes.append(f"{name!a} is spelled with different Unicode characters, as separate nodes")
    if notes:
        warnings.warn(f"{path}: {'; '.join(notes)}.", stacklevel=2)

    numbered = all(re.fullmatch(r"0|-?[1-9]\d{0,17}", name) for name in names)
    node = {name: int(name) if numbered else name for name in names}
    graph = nx.DiGraph() if directed else nx.Graph()
    graph.add_nodes_from(node.values())
    for (a, b), weight in weights.items():
        mean = weight if directed else (weight + weights.get((b, a), weight)) / 2
        graph.add_edge(node[a], node[b], weight=mean)
    return graph


def _of_table(
    table: Table, layout: str | None, columns: dict[str, str | int] | None, notes: list[str]
) -> Found:
    rows = list(table)
    matrix = None if layout == "edges" or columns else read_matrix(table, rows, layout)
    if matrix and layout is None and may_be_indexed_edges(rows):
        notes.append('it is read as a matrix; if it lists edges, give layout="edges"')
    if matrix and (totals := list(filter(is_total, matrix[0]))):
        notes.append(f"{totals[0]!r} is read as a node; if it holds totals, remove it")
    if not (matrix or layout or columns) and may_be_oblong(rows):
        notes.append('it is read as a list of edges; if it is a matrix, give layout="matrix"')
    if not (matrix or layout or columns) and may_end_in_labels(rows):
        notes.append("it is read as a list of edges; if it is a matrix, put its labels first")
    return matrix or _edge_list(table, rows, columns or {}, notes)


def _symmetry_notes(weights: dict[tuple[str, str], float], directed: bool) -> list[str]:
    loops = sum(a == b for a, b in weights)
    mirrored = sum((b, a) in weights for a, b in weights if a != b)
    odd = sum(weights.get((b, a)) != weight for (a, b), weight in weights.items())
    notes = [f"{loops:,} edges are self-loops"] if loops else []
    if odd and mirrored > (0.9 * (len(weights) - loops) if directed else 0):
        treatment = "each direction is kept as listed" if directed else "each pair counts once"
        notes.append(
            f"edges are listed both ways, but for {odd:,} of them the reverse is missing or "
            f"differs; {treatment}"
        )
    return notes


def _of_type(path: PathLike, edges: list[Edge], wanted: Any, notes: list[str]) -> list[Edge]:
    present = list(dict.fromkeys(edge[3] for edge in edges))
    if wanted is None:
        if len(present) > 1:
            notes.append(f"the types {', '.join(present[:6])} are mixed; choose one with type=")
        return edges
    kinds = {str(k).strip().casefold() for k in ([wanted] if isinstance(wanted, str) else wanted)}
    if absent := kinds - set(present):
        raise unknown(min(absent), filter(None, present), f"{path} has no edges of the type")
    others = [kind for kind in present if kind not in kinds]
    for alike in {
        name for kind in kinds for name in difflib.get_close_matches(kind, others, 3, 0.85)
    }:
        notes.append(f"edges of the similar type {alike!r} are left out")
    return [edge for edge in edges if edge[3] in kinds]


def _edge_list(
    table: Table, rows: list[Row], columns: dict[str, str | int], notes: list[str]
) -> tuple[list[str], list[Edge]]:
    if others := columns.keys() - ROLES.keys():
        raise unknown(min(others, key=str), ROLES, "columns has no role")
    (line, header), body = edge_header(table, rows, columns, notes)
    if not body:
        raise table.error(line, "there are no edges below the header.")
    body = without_units(table, (line, header), body, columns)
    width = max(len(header), len(body[0][1]))
    hidden = [n for n, text in table.comments if n > line and len(table.split(text)) == width]
    notes += [f"line {number} is taken for a comment" for number in hidden[:3]]
    roles = edge_columns(table, (line, header), body[0], columns)
    body = without_totals(table, body, roles, notes)
    for number, cells in body:
        missing = [role for role, i in roles.items() if i >= len(cells) or not cells[i]]
        if missing or len(cells) > width:
            cause = f"the {missing[0]} is missing" if missing else f"expected {width} values"
            raise table.error(number, f"{cause} in {cells[:6]}.")
    check_placeholders(table, body, roles, notes)
    notes += unread_notes("column", unread_columns(header, body, roles))
    source, target, weight, kind = map(roles.get, ROLES)
    assert source is not None
    assert target is not None
    table.settle_decimal((n, cells[weight]) for n, cells in body if weight is not None)
    edges = [
        (
            cells[source],
            cells[target],
            1.0 if weight is None else table.number(cells[weight], number),
            "" if kind is None else unicodedata.normalize("NFKC", cells[kind]).casefold(),
        )
        for number, cells in body
    ]
    return list(dict.fromkeys(name for edge in edges for name in edge[:2])), edges
