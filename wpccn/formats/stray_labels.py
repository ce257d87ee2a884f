"""Why a table that is nearly a square matrix is none: a label that only one of its sides has."""

from itertools import islice

from wpccn.formats.cells import clean_name, key_of
from wpccn.formats.matrix import MARGINS, MOST_TITLE_ROWS, ROLE, is_number, node_of
from wpccn.formats.table import NumberedRow, Table
from wpccn.support import limits
from wpccn.support.errors import InputError, brief, some


def refuse_stray_labels(table: Table) -> None:
    """Return unless some row heads the others, and most labels are on both sides."""
    filled = (row for row in table.rows if "".join(row[1]).strip())
    first_rows = islice(filled, limits.TABLE_COLUMNS + MOST_TITLE_ROWS)
    rows = [row for row in first_rows if len(row[1]) <= limits.TABLE_COLUMNS]
    # One of a row's first two values may be the diagonal's mark.
    of_values = [row for row in rows if any(map(is_number, row[1][1:3]))]
    for header_number, cells in rows[:MOST_TITLE_ROWS]:
        body = [row for row in of_values if row[0] > header_number]
        has_corner = any(len(own) <= len(cells) for _, own in body)
        columns = [clean_name(cell) for cell in cells[has_corner:] if cell.strip()]
        senders = {_node(own[0]) for _, own in body}
        shared = senders.intersection(map(_node, columns))
        if len(shared) > max(len(body), len(columns), 2) / 2 and (faults := _faults(columns, body)):
            raise InputError(f"a matrix needs the same nodes along both sides, but {some(faults, 3)}")


def _faults(columns: list[str], body: list[NumberedRow]) -> list[str]:
    receivers = set(map(_node, columns))
    faults = []
    senders = set()
    for number, (label, *_) in body:
        row = f"row {number}, {brief(clean_name(label))},"
        if _node(label) not in receivers:
            faults.append(f"{row} has no column{_hint(label)}")
        elif _node(label) in senders:
            faults.append(f"{row} repeats a label")
        senders.add(_node(label))
    lacking = [label for label in columns if _node(label) not in senders]
    return faults + [f"the column {brief(label)} has no row{_hint(label)}" for label in lacking]


def _hint(label: str) -> str:
    return " (if it sums up the others, remove it)" if key_of(label) in MARGINS else ""


def _node(label: str) -> float | str:
    """The same for Tx1 and Rx1. Total keeps its first letters."""
    name = clean_name(label)
    return node_of(name if key_of(name) in MARGINS else ROLE.sub("", name))
