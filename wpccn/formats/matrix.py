"""Tables with no header that we know: a square matrix with a row for each sender, or three bare columns."""

import re
from collections.abc import Iterable, Iterator
from itertools import chain, islice
from typing import NamedTuple

from wpccn.formats.cells import clean_name, key_of, number_in
from wpccn.formats.table import NumberedRow, Table
from wpccn.support import limits
from wpccn.support.errors import InputError, note

MOST_TITLE_ROWS = 30
_SENDER, _RECEIVER = "tx|from|src|source|sender|transmit", "rx|to|dst|dest|rec|target|sink"
ROLE = re.compile(rf"^(?:({_SENDER})|rx|to|dst)[ _.:-]*(?=\w)", re.IGNORECASE)
MARGINS = ("all", "total", "totals", "grandtotal", "sum", "mean", "average", "avg", "median", "margin")


class Entries(NamedTuple):
    rows: Iterator[NumberedRow]  # of the sender, the receiver and the value
    layout: str
    margin: str | None = None  # a node that may be none


def measurements_in(table: Table, along_rows: str | None) -> Entries | None:
    """None if the table has neither shape."""
    rows = (row for row in table.rows if "".join(row[1]).strip())
    head = []
    for row in islice(rows, limits.TABLE_COLUMNS + MOST_TITLE_ROWS + 1):
        if len(row[1]) > limits.TABLE_COLUMNS:
            if _is_data(row[1][:10]):
                limits.require(len(row[1]), limits.TABLE_COLUMNS, "columns")
            return None
        head.append(row)
    if table.is_grid:
        width = max((len(cells) for _, cells in head), default=0)
        head = [(number, cells + [""] * (width - len(cells))) for number, cells in head]
    for start, (_, cells) in enumerate(head[:MOST_TITLE_ROWS]):
        # A comment holds no data, but numpy.savetxt puts the header in one.
        top = [cells[0].lstrip("#% "), *cells[1:]]
        names = {cell.strip() for cell in cells}
        top = cells if any(row[1][0].strip() == cells[0].strip() for row in head[start + 1 :]) else top
        body = [row for row in head[start + 1 :] if not _is_remark(row[1]) or row[1][0].strip() in names]
        if labelled := _labelled(top, body) or _labelled(*_tidied(top, body)):
            return _matrix(*labelled, along_rows)
        if _is_data(cells):
            titles = [cells for _, cells in head[:start] if not _is_remark(cells)]
            if any(_may_be_header(title, len(cells)) for title in titles):
                return None
            return _unlabelled([row for row in head[start:] if not _is_remark(row[1])], rows, along_rows)
    return None


def _is_remark(cells: list[str]) -> bool:
    return cells[0].lstrip().startswith(("#", "%", "```")) and cells[0].strip().upper() != "#N/A"


def _is_data(cells: list[str]) -> bool:
    """Whether a row is no title to pass over."""
    numbers = sum(is_number(cell) for cell in cells if cell.strip())
    return not _is_remark(cells) and (numbers > 2 or (len(cells) > 1 and all(map(is_number, cells))))


def _may_be_header(title: list[str], width: int) -> bool:
    """Whether it has a cell for each column, or over more than three, for all but one of labels."""
    count = len(_trimmed(title))
    return count == width or (width > 3 and count == width - 1)


def _trimmed(cells: list[str]) -> list[str]:
    return cells[: max((at + 1 for at, cell in enumerate(cells) if cell.strip()), default=0)]


def _unlabelled(
    data: list[NumberedRow], rest: Iterator[NumberedRow], along_rows: str | None
) -> Entries | None:
    width = max(len(_trimmed(cells)) for _, cells in data)
    if len({len(cells) for _, cells in data}) > 1 or not all(map(is_number, data[0][1][1:])):
        return None
    has_node_numbers = all(_is_whole(cell) for _, cells in data for cell in cells[:2])
    if width == 3 and has_node_numbers and len(data) > 3:
        note("the table has no header, so its columns are taken as sender, receiver and value")
        return Entries(chain(data, rest), "its third column")
    if width != len(data) or width < 2 or (width == 3 and has_node_numbers):
        return None
    if width > 2 and _counts_up(data[0][1][1:width]):  # these are labels, which the rows fail to match
        return None
    if _are_node_numbers(data[0][1][1:width]) and _has_row_labels(data[0][1][:width], data[1:]):
        return None
    if not is_number(data[0][1][0]) and data[0][1][0] != data[1][1][1]:  # or it is the diagonal's mark
        return None
    note("the matrix has no names, so its nodes are numbered from 0")
    return _matrix(*_named([str(at) for at in range(width)], data), along_rows)


def _named(names: list[str], rows: list[NumberedRow]) -> tuple[str, list[str], list[NumberedRow]]:
    return "", names, [(number, [name, *cells]) for name, (number, cells) in zip(names, rows, strict=True)]


def _labelled(top: list[str], body: list[NumberedRow]) -> tuple[str, list[str], list[NumberedRow]] | None:
    """The corner, the columns' nodes, and the rows with their labels first, if `top` heads a square."""
    top = [clean_name(cell) for cell in _trimmed(top)]
    if len(top) < 2 or len(body) < 2:
        return None
    indent = min(next(at for at, cell in enumerate(cells) if cell.strip()) for _, cells in body)
    senders = {node_of(name): name for name in (clean_name(cells[indent]) for _, cells in body)}
    corner, receivers = top[: -len(body)], [node_of(name) for name in top[-len(body) :]]
    if len(top) - indent - len(body) in (0, 1) and len(senders) == len(body):
        rows = [(number, cells[indent:]) for number, cells in body]
        if senders.keys() == {*receivers}:
            return " ".join(corner), [senders[node] for node in receivers], rows
        if same_nodes(senders.values(), top[-len(body) :]) or same_nodes(top[-len(body) :], senders.values()):
            return "", top[-len(body) :], rows
    is_square = len(top) == len(body) == len(set(top)) and all(len(cells) == len(top) for _, cells in body)
    if (
        is_square
        and all(top)
        and all(map(is_number, body[0][1][1:]))
        and _are_names(top)
        and not _has_row_labels(top, body)
        and (is_number(body[0][1][0]) or body[0][1][0] == body[1][1][1])
    ):
        if _may_be_corner(top, body):
            note(f"{top[0]!r} is taken for a node, and the numbers below it for values, not for labels")
        return _named(top, body)
    return None


def _has_row_labels(top: list[str], body: list[NumberedRow]) -> bool:
    """Whether the first column has nodes' numbers in order, or all but one of the labels after the corner."""
    labels = [clean_name(cells[0]) for _, cells in body]
    below_diagonal = labels[1:]
    if _are_node_numbers(below_diagonal) and below_diagonal == sorted(below_diagonal, key=float):
        return True
    receivers = {node_of(clean_name(cell)) for cell in top[1:]}
    shared = receivers.intersection(map(node_of, labels))
    return len(shared) >= max(2, len(receivers) - 1)


def _may_be_corner(top: list[str], body: list[NumberedRow]) -> bool:
    """Whether the first cell is a word, with only whole numbers beside it and below it."""
    labels = [*top[1:], *(cells[0] for _, cells in body)]
    return not is_number(top[0]) and all(map(_is_whole, labels))


def same_nodes(senders: Iterable[str], receivers: Iterable[str]) -> dict[str, str]:
    """If labels are such as Tx0 and Rx0 throughout, the sender's label for each receiver that has one."""
    by_role = []
    for labels, is_sender in ((senders, True), (receivers, False)):
        roles = [(ROLE.match(label), label) for label in labels]
        if not all(role and bool(role[1]) == is_sender for role, _ in roles):
            return {}
        by_role.append({label[role.end() :]: label for role, label in roles if role})
    return {label: by_role[0][node] for node, label in by_role[1].items() if node in by_role[0]}


def _matrix(corner: str, columns: list[str], rows: list[NumberedRow], along_rows: str | None) -> Entries:
    """Its direction comes from the user, or from the labels. A corner can only raise a doubt."""
    labels = [clean_name(cells[0]) for _, cells in rows]
    words = re.findall(r"[^\W\d_]+", re.sub("(?<=[a-z])(?=[A-Z])", " ", corner).casefold())
    roles = [word for word in words if re.fullmatch(rf"(?!total|top)({_SENDER}|{_RECEIVER})\w*", word)]
    if same_nodes(columns, labels):
        along_rows = along_rows or "receivers"
    elif along_rows is None and roles and re.match(_RECEIVER, roles[0]):
        raise InputError(
            f"the corner {corner!r} may say that the rows are receivers: "
            "give --rows receivers or --rows senders"
        )
    diagonal = {
        label: cells[at + 1].strip()
        for label, (_, cells) in zip(labels, rows, strict=True)
        if label in columns and (at := columns.index(label)) + 1 < len(cells)
    }
    filled = [label for label, cell in diagonal.items() if re.search("[1-9]", cell)]
    margin = filled[0] if filled in (labels[:1], labels[-1:]) else None
    entries = _entries(columns, rows)
    if margin and key_of(margin) in MARGINS:
        note(f"the row and the column {margin!r} are a pivot table's margins, and were left out")
        entries, margin = _without(entries, margin), None
    if along_rows == "receivers":
        entries = ((number, [cells[1], cells[0], cells[2]]) for number, cells in entries)
    return Entries(entries, f"a matrix whose rows are {along_rows or 'senders'}", margin)


def _without(entries: Iterator[NumberedRow], node: str) -> Iterator[NumberedRow]:
    return (row for row in entries if node not in map(clean_name, row[1][:2]))


def _tidied(top: list[str], body: list[NumberedRow]) -> tuple[list[str], list[NumberedRow]]:
    """With the senders' column first, wherever it stood, and without columns of remarks."""
    if len(top) <= len(body) or any(len(cells) != len(top) for _, cells in body):
        return [], []
    headers = [node_of(clean_name(cell)) for cell in top]
    columns, known = list(zip(*(cells for _, cells in body), strict=True)), set(headers)
    labels = [
        at
        for at, cells in enumerate(columns)
        if all(cell.strip() and node_of(clean_name(cell)) in known for cell in cells)
    ]
    if len(labels) != 1:
        return [], []
    senders = {node_of(clean_name(cell)) for cell in columns[labels[0]]}
    kept = labels + [
        at
        for at, cells in enumerate(columns)
        if at not in labels and (headers[at] in senders or any(is_number(c) for c in cells if c.strip()))
    ]
    return [top[at] for at in kept], [(number, [cells[at] for at in kept]) for number, cells in body]


def _are_names(cells: list[str]) -> bool:
    """Whether a first row names nodes. Three numbers may as well be a link, unless they count up."""
    if not all(map(is_number, cells)):
        return True
    return all(map(_is_whole, cells)) and (len(cells) != 3 or _counts_up(cells))


def _are_node_numbers(cells: list[str]) -> bool:
    """Whole numbers may as well be path losses, unless one has a single digit. 0 may mark a missing link."""
    return all(map(_is_whole, cells)) and any(0 < float(cell) < 10 for cell in cells)


def _counts_up(cells: list[str]) -> bool:
    return all(map(_is_whole, cells)) and all(
        float(cell) == float(cells[0]) + at for at, cell in enumerate(cells)
    )


def node_of(name: str) -> float | str:
    """What the spellings of one label have in common."""
    return float(name) if _is_whole(name) and not re.match(r"0\d", name) else name.casefold()


def _is_whole(cell: str) -> bool:
    try:
        return float(cell).is_integer() and float(cell) >= 0
    except ValueError:
        return False


def is_number(cell: str) -> bool:
    """An empty cell counts as one that is missing."""
    try:
        return not cell.strip() or number_in(cell.strip(), "") is not None
    except InputError:
        return False


def _entries(receivers: list[str], rows: list[NumberedRow]) -> Iterator[NumberedRow]:
    is_ragged = len({len(cells) for _, cells in rows}) > 1
    for number, (sender, *cells) in rows:
        # Between blanks an empty cell vanishes and shifts the others. A row that shows one has not lost any.
        is_shifted = len(cells) < len(receivers) and (not is_ragged or "" not in cells)
        if is_shifted or len(_trimmed(cells)) > len(receivers):
            raise InputError(
                f"row {number} has {len(cells)} values for {len(receivers)} receivers: "
                "write NaN for a missing one"
            )
        for receiver, cell in zip(receivers, cells, strict=False):
            if cell.strip() and (
                cell[-1:].isdigit() or ROLE.sub("", sender) != ROLE.sub("", receiver) or sender in receivers
            ):
                yield number, [sender, receiver, cell]
