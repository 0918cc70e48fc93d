"""Find the header of an edge list, and which of its columns hold what."""

import collections
import re
from collections.abc import Mapping, Sequence

from neurocontrol.io.tables.text_table import (
    Row,
    Table,
    is_numeral,
    is_whole,
    name_and_unit,
    numbers_columns,
    words_of,
)
from neurocontrol.model.networks.adjacency import is_edge_data

ROLES = {
    "source": "source,src,from,pre,presynaptic,origin,node1,node 1,neuron1,neuron 1,u,i",
    "target": "target,dst,to,post,postsynaptic,destination,node2,node 2,neuron2,neuron 2,v,j",
    "weight": "weight,weights,w,strength,count,number,nbr,synapses,sections,value,syn count,"
    "synapse count,n syn,n synapses,num synapses,edge weight,synaptic weight",
    "type": "type,kind,synapse type,connection type,edge type",
}
# The words that show which end a column is about, as in pre_id or bodyId_post.
_ENDS = {
    "source": "sources?|src|from|pre|presyn|presynaptic|origin|senders?|sending|upstream",
    "target": "targets?|tgt|trg|dst|dest|destination|to|post|postsyn|postsynaptic|receivers?|"
    "receiving|downstream",
}
_IDENTITY = (
    "ids?|gids?|idx|index|name|label|no|nr|neurons?|cells?|nodes?|vertex|unit|root|pt|body|skid|"
    "skeleton|segment|seg|syn|synaptic"
)
_PROPERTY = re.compile(
    "type|class|group|layer|region|side|position|pos|x|y|z|count|weight|size|delay|time|rate"
)
_FORMATTED = r"\d(\.0*)?([eE][-+]?0+)?"
_ROW_NUMBERS = {"", "i", "id", "index", "idx", "row", "no", "#", "edge", "edge id", "unnamed: 0"}
# How well a column's name fits a role, best first.
_EXACT, _LISTED, _IDENTIFIES, _LETTER, _MENTIONS = range(5)
_MANY = 10  # weights with fractions, above which a whole one is out of place


def _fit(cell: str, role: str) -> int | None:
    name = name_and_unit(cell)[0]
    if name in ROLES[role].split(","):
        return _LETTER if len(name) == 1 else _EXACT if name == role else _LISTED
    if role not in _ENDS:
        return None
    words = words_of(cell)
    if re.fullmatch(f"({_IDENTITY})*({_ENDS[role]})({_IDENTITY})*", "".join(words)):
        return _IDENTIFIES
    is_property = any(map(_PROPERTY.fullmatch, words))
    return _MENTIONS if _end_mentioned(cell) == role and not is_property else None


def _end_mentioned(cell: str) -> str | None:
    words = words_of(cell)
    ends = [end for end in _ENDS if any(re.fullmatch(_ENDS[end], word) for word in words)]
    return ends[0] if len(ends) == 1 else None


def _best(cells: Sequence[str], role: str, at_worst: int = _MENTIONS) -> list[int]:
    """Return the columns whose names fit the role best."""
    fits = {i: fit for i, cell in enumerate(cells) if (fit := _fit(cell, role)) is not None}
    best = min([*fits.values(), at_worst])
    return [i for i, fit in fits.items() if fit == best]


def names_ends(cells: Sequence[str]) -> bool:
    """Tell whether a row has names for both ends of an edge."""
    return all(_best(cells, end) for end in _ENDS)


def edge_header(
    table: Table, rows: list[Row], columns: Mapping[str, str | int], notes: list[str]
) -> tuple[Row, list[Row]]:
    """Return the header, which is empty if there is none, and the rows below it."""
    names = {name.casefold() for name in columns.values() if isinstance(name, str)}
    for i, (_, cells) in enumerate(rows[:100]):
        if _is_plainly_a_header(cells) or {cell.casefold() for cell in cells} & names:
            return rows[i], rows[i + 1 :]
    width = collections.Counter(len(cells) for _, cells in rows).most_common(1)[0][0]
    first = next(i for i, (_, cells) in enumerate(rows) if len(cells) == width)
    notes += [f"line {line} is taken for a title" for line, cells in rows[:first] if len(cells) > 1]
    (line, cells), below = rows[first], rows[first + 1 :]
    nodes = {name for _, row in below for name in row[:2]}
    if _numbers_the_columns(cells, below, nodes) or _is_stray_edge(rows[first], below, notes):
        if cells[0] or columns:
            return (line, []), below
        return (line, []), [(number, row[1:]) for number, row in below]  # without pandas's index
    ends_below = any(_end_mentioned(name) for _, row in below[:100] for name in row[:2])
    mentioned = {_end_mentioned(cell) for cell in cells if not re.search(r"\d", cell)}
    if below and mentioned >= _ENDS.keys() and not ends_below:
        return rows[first], below
    if below and any(
        is_numeral(b) and not is_numeral(a) for a, b in zip(cells, below[0][1], strict=False)
    ):
        if not any(map(is_numeral, cells)):
            return rows[first], below
    elif len(below) > 2 and not nodes & set(cells[:2]):
        notes.append(f"line {line} is read as an edge; if it is a header, name its columns=")
    commented = table.commented_header(line, width)
    return commented if commented and names_ends(commented[1]) else (line, []), rows[first:]


def _is_plainly_a_header(cells: list[str]) -> bool:
    """Tell a header from an edge between nodes such as pre_1 and post_a, or u and v."""
    if not all(_best(cells, end, _LETTER) for end in _ENDS):
        return False
    listed = [role for role in ROLES if _best(cells, role, _LISTED)]
    is_named = listed or any(_best(cells, end, _IDENTIFIES) for end in _ENDS)
    return bool(is_named) and (_ENDS.keys() <= set(listed) or not any(map(is_numeral, cells)))


def _numbers_the_columns(cells: list[str], below: list[Row], nodes: set[str]) -> bool:
    """Tell whether a first row of 0, 1, ... is a header, and not the edge from 0 to 1."""
    if not cells[0]:
        is_indexed = 2 < len(cells) <= len(ROLES) + 1 and all(is_whole(row[0]) for _, row in below)
        # A spreadsheet may have formatted the header like the numbers below it.
        numbers = [f"{float(c):g}" if re.fullmatch(_FORMATTED, c) else c for c in cells[1:]]
        return is_indexed and numbers_columns(numbers)
    if not numbers_columns(cells):
        return False
    # Where nodes are numbered from 0 or 1, some of the first few appear again.
    has_low_numbers = nodes & {*cells, *map(str, range(5))}
    weights = [row[2] for _, row in below if len(row) > 2]
    # What writes the weight 3.0 further down would not have written this one as 2.
    spells_out = any(re.search(r"[.,]0+$", weight) for weight in weights)
    return (not has_low_numbers and len(below) > 1) or (
        spells_out and not any(map(is_whole, weights))
    )


def _is_stray_edge(first: Row, below: list[Row], notes: list[str]) -> bool:
    """Tell whether a first row of 0, 1, ... is out of place among numbered nodes; note a doubt."""
    line, cells = first
    ends = [tuple(row[:2]) for _, row in below]
    if cells[0] != "0" or not numbers_columns(cells) or len(ends) < 2:
        return False
    weights = [row[2] for _, row in below if len(row) > 2 and len(cells) > 2]
    odd_weight = bool(weights) and not any(map(is_whole, weights))
    is_only_repeat = ("0", "1") in ends and len(set(ends)) == len(ends)
    if is_only_repeat or (odd_weight and len(weights) >= _MANY):
        return True
    degrees = collections.Counter(name for pair in ends for name in pair)
    if "0" in degrees:
        if not odd_weight or len(weights) < 3:
            return False
        is_header = False
    else:
        # A chain from 0 names that node only once, and so may a tree; neither has a cycle.
        links = {frozenset(pair) for pair in ends}
        has_cycle = len(links) >= len(degrees) or len(links) < len(ends)
        is_chain = not has_cycle and max((degrees + collections.Counter(cells[:2])).values()) <= 2
        if is_chain and set(weights) <= {"2"}:
            return False
        is_header = odd_weight or (has_cycle and "1" in degrees)
        if not is_header and "1" not in degrees:
            return False  # it is reported like any first row whose nodes never come again
    notes.append(
        f"line {line} is taken for column numbers; if it is an edge, put a header above it"
        if is_header
        else f"line {line} is read as an edge; if it only numbers the columns, give them names"
    )
    return is_header


def unread_notes(what: str, names: Sequence[str]) -> list[str]:
    """Word which columns or attributes hold numbers that the graph does not get."""
    if not names:
        return []
    listed = ", ".join(map(repr, names))
    subject = f"the {what} {listed} is" if len(names) == 1 else f"the {what}s {listed} are"
    return [f"{subject} ignored, since an edge keeps only its weight (choose that with columns=)"]


def unread_columns(header: list[str], body: list[Row], roles: Mapping[str, int]) -> list[str]:
    """Return the named columns without a role that hold numbers, and name no end of an edge."""
    taken = {*roles.values(), *Table.named(header, _ROW_NUMBERS)}
    return [
        name
        for i, name in enumerate(header)
        if i not in taken
        and _fit(name, "source") is _fit(name, "target") is None
        and any(is_edge_data(name, cells[i]) for _, cells in body if i < len(cells))
    ]


def edge_columns(
    table: Table, heading: Row, first: Row, columns: Mapping[str, str | int]
) -> dict[str, int]:
    """Return the column of each role that has one, given the header and the first edge."""
    (line, header), cells = heading, first[1]
    width = max(len(header), len(cells))
    roles = {role: table.column(name, header, width, line) for role, name in columns.items()}
    for role in [role for role in ROLES if role not in roles]:
        free = ["" if i in roles.values() else name for i, name in enumerate(header)]
        found = _best(free, role)
        if len(found) > 1 and role in _ENDS:
            names = " and ".join(repr(header[i]) for i in found)
            raise table.error(line, f"{names} could each be the {role}: choose with columns=.")
        roles |= {role: found[0]} if len(found) == 1 else {}
    if not roles and (width > 4 or (header and not header[0])):
        raise table.error(
            line,
            "this is neither an edge list nor a square matrix whose row and column labels match. "
            'Correct the labels, give layout="matrix" if they are meant, or name an edge list\'s '
            "columns=.",
        )

    # Columns that no name claims are taken in the usual order.
    spare = [i for i in range(len(cells)) if i not in roles.values() and cells[i]]
    spare = [i for i in spare if i >= len(header) or header[i]]
    unnamed = [end for end in _ENDS if end not in roles]
    if header and len(spare) > len(unnamed):
        counters = table.named(header, _ROW_NUMBERS)
        spare = [i for i in spare if i not in counters]
    if len(spare) < len(unnamed):
        raise table.error(first[0], "an edge needs a source and a target.")
    taken, spare = spare[: len(unnamed)], spare[len(unnamed) :]
    if [_end_mentioned(header[i]) for i in taken if i < len(header)] == ["target", "source"]:
        taken.reverse()
    roles |= dict(zip(unnamed, taken, strict=True))
    if header:
        return roles
    for role, is_number in (("weight", True), ("type", False)):
        fitting = [i for i in spare if is_numeral(cells[i]) == is_number]
        if role not in roles and len(fitting) > 1:
            raise table.error(line, f"several columns could be the {role}: choose with columns=.")
        if role not in roles and fitting:
            roles[role] = fitting[0]
    return roles
