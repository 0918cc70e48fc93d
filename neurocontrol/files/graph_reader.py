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
from neurocontrol.files.edge_columns import ROLES, edge_columns, edge_header, names_ends
from neurocontrol.files.text_table import Row, Table, is_numeral, is_whole, numbers_columns

if TYPE_CHECKING:
    import networkx as nx

Edge = tuple[str, str, float, str]  # source, target, weight and type


def read_graph(
    path: str | os.PathLike[str],
    *,
    type: str | Sequence[str] | None = None,
    directed: bool = True,
    layout: str | None = None,
    columns: dict[str, str | int] | None = None,
    delimiter: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
) -> "nx.Graph":
    """Read an edge list or an adjacency matrix as a networkx graph.

    An edge list has the columns source, target, and optionally weight and type, which are found by
    names such as ``pre_id`` and ``post_id``. In a matrix the row drives the column.
    Repeated edges add up. Oddities are reported as warnings.

    Parameters
    ----------
    path : path
        A text table of up to 512 MiB.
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
        if the header does not make them plain.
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
    table = Table(path, delimiter, decimal, encoding)
    rows, notes = list(table), list[str]()
    matrix = None if layout == "edges" or columns else _matrix(table, rows, layout)
    names, edges = matrix or _edge_list(table, rows, columns or {}, notes)
    if matrix and layout is None and _may_be_indexed_edges(rows):
        notes.append('it is read as a matrix; if it lists edges, give layout="edges"')
    weights: dict[tuple[str, str], float] = collections.defaultdict(float)
    edges = _of_type(table, edges, type, notes)
    for source, target, weight, _ in edges:
        weights[source, target] += weight
    if len(weights) < len(edges):
        notes.append(f"{len(edges) - len(weights):,} rows repeat an edge, and were added to it")
    notes += _symmetry_notes(weights, directed)
    if table.guessed_encoding and not all(name.isascii() for name in names):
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


def _of_type(table: Table, edges: list[Edge], wanted: Any, notes: list[str]) -> list[Edge]:
    present = list(dict.fromkeys(edge[3] for edge in edges))
    if wanted is None:
        if len(present) > 1:
            notes.append(f"the types {', '.join(present[:6])} are mixed; choose one with type=")
        return edges
    kinds = {str(k).strip().casefold() for k in ([wanted] if isinstance(wanted, str) else wanted)}
    for kind in kinds - set(present):
        raise unknown(kind, filter(None, present), f"{table.path} has no edges of the type")
    others = [kind for kind in present if kind not in kinds]
    for alike in {
        name for kind in kinds for name in difflib.get_close_matches(kind, others, 3, 0.85)
    }:
        notes.append(f"edges of the similar type {alike!r} are left out")
    return [edge for edge in edges if edge[3] in kinds]


def _edge_list(
    table: Table, rows: list[Row], columns: dict[str, str | int], notes: list[str]
) -> tuple[list[str], list[Edge]]:
    for role in columns.keys() - ROLES.keys():
        raise unknown(role, ROLES, "columns has no role")
    (line, header), body = edge_header(table, rows, columns, notes)
    if not body:
        raise table.error(line, "there are no edges below the header.")
    width = max(len(header), len(body[0][1]))
    hidden = [n for n, text in table.comments if n > line and len(table.split(text)) == width]
    notes += [f"line {number} is taken for a comment" for number in hidden[:3]]
    roles = edge_columns(table, (line, header), body[0], columns, notes)
    for number, cells in body:
        missing = [role for role, i in roles.items() if i >= len(cells) or not cells[i]]
        if missing or len(cells) > width:
            cause = f"the {missing[0]} is missing" if missing else f"expected {width} values"
            raise table.error(number, f"{cause} in {cells[:6]}.")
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


def _matrix(
    table: Table, rows: list[Row], layout: str | None
) -> tuple[list[str], list[Edge]] | None:
    """Return the nodes and edges if the table is a square of numbers, with or without labels."""
    found = _labelled_square(rows) or _plain_square(table, rows, layout)
    if found is None:
        if layout == "matrix":
            raise table.error(rows[-1][0], "the matrix is not square, or its labels do not match.")
        return None
    across, down, body = found
    table.settle_decimal((line, cell) for line, cells in body for cell in cells)
    edges = [
        (source, target, weight, "")
        for source, (line, cells) in zip(down, body, strict=True)
        for target, cell in zip(across, cells, strict=False)
        if cell and (weight := table.number(cell, line))
    ]
    return down, edges


def _may_be_indexed_edges(rows: list[Row]) -> bool:
    """Tell whether a small square is also two or three edges, as pandas writes them."""
    header, *body = (cells for _, cells in rows)
    if header[0] or not numbers_columns(header[1:]) or len(body) > 3:
        return False
    ends = {tuple(cells[1:3]) for cells in body}
    are_edges = all(len(set(pair)) == 2 and all(map(is_whole, pair)) for pair in ends)
    is_hollow = all(cells[i : i + 1] in ([], [""], ["0"]) for i, cells in enumerate(body, 1))
    return are_edges and len(ends) == len(body) and not is_hollow


def _labelled_square(rows: list[Row]) -> tuple[list[str], list[str], list[Row]] | None:
    for i, (_, cells) in enumerate(rows[:100]):
        size = len(rows) - i - 1
        if size < 2 or len(cells) not in (size, size + 1):
            continue
        across, down = cells[-size:], [row[0] for _, row in rows[i + 1 :]]
        # The last rows of an edge list may happen to start with the ends of the row above them.
        may_be_edge = all(map(is_whole, cells)) or (i > 0 and len(rows[i - 1][1]) == size)
        has_no_labels = all(len(row) == size for _, row in rows[i:]) and may_be_edge
        is_plain_row = has_no_labels or (len(cells) > size and is_numeral(cells[0]))
        if not set(across) <= set(down):  # the labels may differ in case
            spellings = {name.casefold(): name for name in down}
            across = [spellings.get(name.casefold(), name) for name in across]
        matches = sorted(across) == sorted(set(down)) and not is_plain_row
        if matches and all(len(row) <= size + 1 for _, row in rows[i + 1 :]):
            return across, down, [(line, row[1:]) for line, row in rows[i + 1 :]]
    return None


def _plain_square(
    table: Table, rows: list[Row], layout: str | None
) -> tuple[list[str], list[str], list[Row]] | None:
    first = next((i for i, (_, c) in enumerate(rows) if all(map(is_numeral, c))), len(rows))
    body, above = rows[first:], rows[first - 1][1] if first else []
    if not body or (layout is None and names_ends(above)):
        return None
    if _is_numbered_square(body, layout):
        above, body = body[0][1], body[1:]
    size = len(body)
    if any(len(cells) != size for _, cells in body):
        if layout is None and len(body[0][1]) > 4:
            raise table.error(body[-1][0], f"a matrix of {size} rows needs {size} values in each.")
        return None
    if layout is None and len(above) == size and not above[0]:
        return None  # the column without a name is an index, so the rest is no square
    counts_rows = size == 4 and numbers_columns([cells[0] for _, cells in body])
    has_loops = any(re.search("[1-9]", cells[i]) for i, (_, cells) in enumerate(body))
    if layout is None and (size in (2, 3) or (counts_rows and has_loops)):
        raise table.error(
            body[0][0], 'this could be a matrix or edges: give layout="matrix" or "edges".'
        )
    names = above if len(set(above)) == size else list(map(str, range(size)))
    return names, names, body


def _is_numbered_square(rows: list[Row], layout: str | None) -> bool:
    """Tell whether the rows may be a matrix below a header of column numbers."""
    header, *body = (cells for _, cells in rows)
    if not numbers_columns(header) or any(len(cells) != len(body) for cells in (header, *body)):
        return False
    if not all(is_numeral(cell) for cells in body for cell in cells if cell):
        return False
    # Two or three columns are also an edge list that starts with 0 -> 1, if those are sound edges.
    ends = [tuple(cells[:2]) for cells in (header, *body)]
    are_edges = len(set(ends)) == len(ends) and all(
        len(set(pair)) == 2 and all(map(is_whole, pair)) for pair in ends
    )
    return layout == "matrix" or len(body) > 3 or not are_edges
