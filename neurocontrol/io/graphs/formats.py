"""Graphs in formats of their own: Matrix Market, GraphML, and the edge lists of networkx."""

import ast
import io
import math
import re
import unicodedata
from collections.abc import Callable, Mapping
from typing import Any

from neurocontrol.errors import refuse_if_too_large, unknown
from neurocontrol.io.graphs.edge_columns import ROLES, unread_notes
from neurocontrol.io.graphs.matrix import Edge, Found
from neurocontrol.io.tables.choices import PathLike, reading
from neurocontrol.io.tables.text_table import FileError, name_and_unit
from neurocontrol.model.networks.adjacency import is_edge_data

Columns = Mapping[str, str | int]
_Listed = tuple[str, str, dict[Any, Any]]  # the ends of an edge, and its attributes
_NUMBERS_A_NODE = 100  # the memory that networkx takes for one
_HEAD = 100_000  # characters from which the format is judged
_WITH_ATTRIBUTES = re.compile(r"([^{]+?)\s*?([\s,;|])\s*(\{\}|\{['\"].*\})\s*")
_NUMPY_SCALAR = re.compile(r"np\.(?:float|int|uint|str_)\d*\(([^()]*)\)")
_NUMBER = r"[-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?"
_ENTRY = {"pattern": "", "integer": r"[-+]?\d+", "real": _NUMBER, "double": _NUMBER}


def format_of(text: str) -> Callable[[PathLike, str, Columns, list[str]], Found] | None:
    """Return the reader for a text in one of these formats."""
    head = text[:_HEAD].lstrip()
    if head[:14].casefold() == "%%matrixmarket":
        return _matrix_market
    if head.startswith("<") and re.search(r"<(\w+:)?graphml", head):
        return _graphml
    first = next((line for line in head.split("\n") if line.strip()[:1] not in ("", "#")), "")
    return _networkx_list if "{" in first and _WITH_ATTRIBUTES.fullmatch(first[:2000]) else None


def _matrix_market(path: PathLike, text: str, columns: Columns, notes: list[str]) -> Found:
    import scipy.io
    import scipy.sparse

    if columns:
        raise FileError(f"{path} is a Matrix Market file, which has no columns=: leave it out.")
    data = f"{text.strip()}\n".encode()
    with reading(path, "Matrix Market"):
        rows, across, entries, layout, field, _ = scipy.io.mminfo(io.BytesIO(data))
    if rows != across or field not in _ENTRY:
        raise FileError(
            f"{path} holds a {field} matrix of {rows} by {across}. Without labels, a graph needs a "
            "square of real numbers."
        )
    refuse_if_too_large(_NUMBERS_A_NODE * rows, f"The {rows:,} nodes of {path}", "Split the graph.")
    # SciPy would read 1,5 as 1, and allocate for as many entries as are announced.
    place = r"\d+\s+\d+(?:\s+|$)" if layout == "coordinate" else ""
    entry = re.compile(rf"\s*{place}{_ENTRY[field]}\s*")
    body = [(n, s) for n, s in enumerate(text.split("\n"), 1) if s.strip()[:1] not in ("", "%")][1:]
    for number, line in body:
        if not entry.fullmatch(line):
            raise FileError(
                f"{path}, line {number}: {line[:40]!r} is no {field} entry: correct it."
            )
    with reading(path, "Matrix Market"):
        if len(body) < (entries if layout == "coordinate" else rows * (rows - 1) // 2):
            raise ValueError("it has fewer entries than it announces")
        matrix = scipy.sparse.coo_array(scipy.io.mmread(io.BytesIO(data)))
    listed = zip(matrix.row.tolist(), matrix.col.tolist(), matrix.data.tolist(), strict=True)
    edges = [(str(a), str(b), _weight(path, a, b, w), "") for a, b, w in listed if w]
    return list(map(str, range(rows))), edges


def _graphml(path: PathLike, text: str, columns: Columns, notes: list[str]) -> Found:
    import networkx as nx

    if "<!ENTITY" in text:
        raise FileError(f"{path} defines XML entities, which can unpack to any size: remove them.")
    # networkx keeps the default only of a key that is for edges alone.
    text = re.sub(r"""(<key\s[^<>]*?for=["'])all""", r"\1edge", text.strip())
    with reading(path, "GraphML"):
        try:
            graph = nx.parse_graphml(text, force_multigraph=True)
        except nx.NetworkXError as error:
            raise FileError(
                f"{path} is GraphML that networkx does not read ({str(error).rstrip('.')}). Name "
                "each key, keep to one kind of edge, directed or not, or export an edge list."
            ) from None
    if (count := len(re.findall(r"<graph[\s>]", text))) > 1:
        notes.append(f"it holds {count} graphs, and only the first is read")
    usual = graph.graph.get("edge_default", {})
    listed = [(a, b, usual | own) for a, b, own in graph.edges(data=True)]
    if not graph.is_directed():
        listed += [(b, a, own) for a, b, own in listed if a != b]
    return list(graph), _edges(path, listed, columns, notes)


def _networkx_list(path: PathLike, text: str, columns: Columns, notes: list[str]) -> Found:
    listed = []
    for number, line in enumerate(text.split("\n"), 1):
        if line.strip()[:1] in ("", "#"):
            continue
        try:
            listed.append(_listed(line.strip()))
        except (ValueError, SyntaxError, TypeError, MemoryError, RecursionError):
            raise FileError(
                f"{path}, line {number}: expected two nodes and then plain attributes, as in "
                f"A B {{'weight': 2.0}}, but found {line[:60]!r}."
            ) from None
    names = dict.fromkeys(name for edge in listed for name in edge[:2])
    return list(names), _edges(path, listed, columns, notes)


def _listed(line: str) -> _Listed:
    ends, brace, rest = line.partition("{")
    mark = ends.rstrip(" ")[-1:]
    if mark and mark in ",;|\t":
        ends, parting = ends.rstrip(" ")[:-1], re.escape(mark)
    else:
        parting = r"\s+"
    if ends.startswith("("):  # the nodes of a grid are tuples
        parting = rf"(?<=\)){parting}(?=\()"
    source, target = (name.strip() for name in re.split(parting, ends.strip()))
    return source, target, dict(ast.literal_eval(_NUMPY_SCALAR.sub(r"\1", brace + rest)).items())


def _edges(path: PathLike, listed: list[_Listed], columns: Columns, notes: list[str]) -> list[Edge]:
    """Take the weight and the type from attributes, which are named as columns are."""
    keys = [str(key) for key in dict.fromkeys(key for _, _, own in listed for key in own)]
    if others := columns.keys() - {"weight", "type"}:
        raise unknown(min(others, key=str), ["weight", "type"], f"For {path}, columns has no role")
    weight, kind = (_attribute(path, role, keys, columns) for role in ("weight", "type"))
    unread = [key for key in keys if key not in (weight, kind)]
    unread = [key for key in unread if any(is_edge_data(key, own.get(key)) for *_, own in listed)]
    notes += unread_notes("attribute", unread)
    if weight is not None and (missing := sum(weight not in own for _, _, own in listed)):
        notes.append(f"{missing:,} edges have no {weight}, and count as 1")
    return [
        (
            a,
            b,
            _weight(path, a, b, own.get(weight, 1)),
            unicodedata.normalize("NFKC", str(own.get(kind, ""))).strip().casefold(),
        )
        for a, b, own in listed
    ]


def _attribute(path: PathLike, role: str, keys: list[str], columns: Columns) -> str | None:
    if role in columns:
        if columns[role] not in keys:
            raise unknown(columns[role], keys, f"The edges of {path} have no attribute")
        return str(columns[role])
    found = [key for key in keys if key.casefold() == role]
    found = found or [key for key in keys if name_and_unit(key)[0] in ROLES[role].split(",")]
    if len(found) > 1:
        raise FileError(f"{path}: {' and '.join(found)} could be the {role}: choose with columns=.")
    return found[0] if found else None


def _weight(path: PathLike, source: object, target: object, value: Any) -> float:
    try:
        weight = float(value)
    except (TypeError, ValueError, OverflowError):
        weight = math.nan
    if not math.isfinite(weight):
        raise FileError(
            f"{path}: the weight from {source} to {target} is {value!r}: give a finite number."
        )
    return weight
