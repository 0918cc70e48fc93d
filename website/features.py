"""Write into docs/features.md the cells that the table of `ir/prepare.py` decides.

The other cells depend on the solver or on the motion, and are written in the page.
"""

import re
from pathlib import Path

from neurocontrol.ir.prepare import TOOLS, Feature

PAGE = Path(__file__).parents[1] / "docs" / "features.md"
ROWS = {
    "Lyapunov spectrum": "lyapunov_spectrum",
    "Transverse exponents": "the transverse exponent",
    "Equilibria and linearize": "equilibria",
    "Cycles and phase": "limit_cycle",
    "Proofs": "a proof",
    "Checks of a run": "a Lyapunov function along a run",
    "python-control": "python-control",
}
COLUMNS = {
    "Events": {Feature.EVENTS},
    "Diffusion and coloured noise": {Feature.IMPERFECTION},
    "Laws in Python": {Feature.OPAQUE_LAW},
    "The Kalman filter": {Feature.OPAQUE_LAW},
    "Delays": {Feature.DELAY},
    "all_to_all": {Feature.NETWORK},
    "A common loop": {Feature.NETWORK, Feature.CONTROLLED_NETWORK},
}
BY_TRIAL = {("Checks of a run", "Diffusion and coloured noise")}  # the run's own levels decide


def cell(row, column, written):
    if row not in ROWS or column not in COLUMNS or (row, column) in BY_TRIAL:
        return written
    verdict = "yes" if COLUMNS[column].isdisjoint(TOOLS[ROWS[row]]) else "refused"
    return re.sub(r"^\w*", verdict, written)  # the number of a note stays


def table(found):
    rows = [line.split("|")[1:-1] for line in found[0].splitlines()]
    columns = [name.strip() for name in rows[0]]
    lines = (
        [cell(row[0].strip(), name, text.strip()) for name, text in zip(columns, row, strict=True)]
        for row in rows
    )
    return "".join(f"| {' | '.join(line)} |\n".replace("|  |", "| |") for line in lines)


def printed(page):
    return re.sub(r"(?:^\|.*\n)+", table, page, flags=re.M)


if __name__ == "__main__":
    PAGE.write_text(printed(PAGE.read_text("utf-8")), "utf-8")
