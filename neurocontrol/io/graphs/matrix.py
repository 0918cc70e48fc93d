"""Find an adjacency matrix in a table: a square with or without labels, or a labelled oblong."""

import re

from neurocontrol.io.graphs.edge_columns import ROLES, names_ends
from neurocontrol.io.tables.text_table import Row, Table, is_numeral, is_whole, numbers_columns

Edge = tuple[str, str, float, str]  # source, target, weight and type
Found = tuple[list[str], list[Edge]]  # the nodes, and the edges
_TOTAL = re.compile(r"(grand |row |column )?(totals?|sums?|all|mean|average)\b", re.I)


def read_matrix(table: Table, rows: list[Row], layout: str | None) -> Found | None:
    """Return the nodes and edges if the table is a matrix."""
    found = _labelled_square(rows) or _square_with_labels_last(rows)
    found = found or _labelled_oblong(rows, layout)
    found = found or _plain_square(table, rows, layout)
    if found is None:
        if layout == "matrix":
            raise table.error(
                rows[-1][0], "a matrix must be square, or name each row and column once."
            )
        return None
    across, down, body = found
    table.settle_decimal((line, cell) for line, cells in body for cell in cells)
    edges = [
        (source, target, weight, "")
        for source, (line, cells) in zip(down, body, strict=True)
        for target, cell in zip(across, cells, strict=False)
        if cell and (weight := table.number(cell, line))
    ]
    return list(dict.fromkeys([*down, *across])), edges


def may_be_indexed_edges(rows: list[Row]) -> bool:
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


def _square_with_labels_last(rows: list[Row]) -> tuple[list[str], list[str], list[Row]] | None:
    for i, (_, cells) in enumerate(rows[:100]):
        size = len(rows) - i - 1
        has_corner = len(cells) == size + 1 and not is_numeral(cells[-1])
        if size < 2 or not (len(cells) == size or has_corner):
            continue
        body = rows[i + 1 :]
        across, down = cells[:size], [row[-1] for _, row in body]
        if sorted(across) == sorted(set(down)) and all(len(row) == size + 1 for _, row in body):
            return across, down, [(line, row[:-1]) for line, row in body]
    return None


def may_end_in_labels(rows: list[Row]) -> bool:
    """Tell whether what is taken for an edge list is rows of numbers that each end in a name."""
    first = rows[0][1]
    has_header = not any(map(is_numeral, first))
    body = [cells for _, cells in rows[has_header:]]
    labels = {cells[-1] for cells in body if not is_numeral(cells[-1])}
    has_the_shape = not names_ends(first) if has_header else len(first) == len(body) + 1
    are_numbers = all(is_numeral(cell) for cells in body for cell in cells[:-1])
    return has_the_shape and are_numbers and len(labels) == len(body) > 1 and len(body[0]) > 2


def _plain_square(
    table: Table, rows: list[Row], layout: str | None
) -> tuple[list[str], list[str], list[Row]] | None:
    first = next((i for i, (_, c) in enumerate(rows) if all(map(is_numeral, c))), len(rows))
    body, above = rows[first:], rows[first - 1][1] if first else []
    heading = rows[max(first - 2, 0) : first]  # a row of units may lie below the names
    if not body or (layout is None and any(names_ends(cells) for _, cells in heading)):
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


def may_be_oblong(rows: list[Row]) -> bool:
    """Tell whether what is taken for an edge list also has the look of a labelled matrix."""
    found = _labelled_oblong(rows, "matrix")
    if found is None or len(found[0]) < 2 or any(map(is_numeral, (*found[0], *found[1]))):
        return False
    are_numbers = all(is_numeral(cell) for _, cells in found[2] for cell in cells if cell)
    return are_numbers and not names_ends(rows[-len(found[1]) - 1][1])


def _labelled_oblong(
    rows: list[Row], layout: str | None
) -> tuple[list[str], list[str], list[Row]] | None:
    """Find a matrix whose rows and columns name different cells, as where neurons drive muscles."""
    for i, (_, header) in enumerate(rows[:-1][:100]):
        if len(header) < 2 or not _are_mostly_numbers(rows[i + 1 : i + 2]):
            continue
        body = [(line, cells[1:]) for line, cells in rows[i + 1 :]]
        width, down = max(len(cells) for _, cells in body), [row[0] for _, row in rows[i + 1 :]]
        has_corner = width != len(header)  # R writes none
        across = header[1:] if has_corner else header
        spellings = {name.casefold(): name for name in down}
        across = [name if name in down else spellings.get(name.casefold(), name) for name in across]
        are_names = all(all(each) and len(set(each)) == len(each) for each in (across, down))
        if not are_names or width > len(across) or not _are_mostly_numbers(rows[i + 1 : i + 100]):
            return None
        if layout == "matrix":
            return None if is_numeral(header[0]) else (across, down, body)
        corner = header[0] if has_corner else ""
        lists_edges = any(len(c) == len(header) and names_ends(c) for _, c in rows[: i + 1])
        is_plain = not lists_edges and _is_plainly_oblong(corner, across, down)
        return (across, down, body) if is_plain else None
    return None


def _are_mostly_numbers(rows: list[Row]) -> bool:
    """A few bad cells leave it a matrix, so that the error names them."""
    cells = [cell for _, row in rows for cell in row[1:] if cell]
    return 2 * sum(map(is_numeral, cells)) >= len(cells)


def _is_plainly_oblong(corner: str, across: list[str], down: list[str]) -> bool:
    shared = set(across) & set(down)
    # A square whose labels nearly match is more likely to hold a misspelling.
    if (len(across) == len(down) and shared) or any(map(_TOTAL.match, (*across, *down))):
        return False
    if all(map(is_numeral, across)):  # pandas numbers an edge list's columns from 0
        return not corner and all(map(is_whole, across)) and not numbers_columns(across)
    could_be_edges = corner and (
        any(map(is_numeral, across)) or (not shared and len(across) < len(ROLES))
    )
    return not (could_be_edges or all(map(is_numeral, down)))
