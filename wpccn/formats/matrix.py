"""Tables with no header that we know: a square matrix with a row for each sender, or three bare columns."""

import re
from collections.abc import Iterator
from itertools import chain, islice

from wpccn.formats.cells import clean_name, key_of, number_in
from wpccn.formats.table import Row, Table
from wpccn.support import limits
from wpccn.support.errors import InputError, note

_MOST_TITLE_ROWS = 30


def measurements_in(table: Table) -> Iterator[Row] | None:
    """Rows of sender, receiver and value. None if the table has neither shape."""
    rows = (row for row in table.rows if "".join(row[1]).strip())
    head = []
    for row in islice(rows, limits.TABLE_COLUMNS + _MOST_TITLE_ROWS + 1):
        if len(row[1]) > limits.TABLE_COLUMNS:
            if _is_data(row[1][:10]):
                limits.require(len(row[1]), limits.TABLE_COLUMNS, "columns")
            return None
        head.append(row)
    if table.is_grid:
        width = max((len(cells) for _, cells in head), default=0)
        head = [(number, cells + [""] * (width - len(cells))) for number, cells in head]
    for start, (_, cells) in enumerate(head[:_MOST_TITLE_ROWS]):
        # A comment holds no data, but numpy.savetxt puts the header in one.
        top = [cells[0].lstrip("#% "), *cells[1:]]
        body = [row for row in head[start + 1 :] if not _is_remark(row[1])]
        if labelled := _labelled(top, body) or _labelled(*_tidied(top, body)):
            return _entries(*labelled)
        if _is_data(cells):
            titles = [cells for _, cells in head[:start] if not _is_remark(cells)]
            if any(_may_be_header(title, len(cells)) for title in titles):
                return None
            return _unlabelled([row for row in head[start:] if not _is_remark(row[1])], rows)
    return None


def _is_remark(cells: list[str]) -> bool:
    return cells[0].lstrip().startswith(("#", "%", "```")) and cells[0].strip().upper() != "#N/A"


def _is_data(cells: list[str]) -> bool:
    """Whether a row is no title to pass over."""
    numbers = sum(_is_number(cell) for cell in cells if cell.strip())
    return not _is_remark(cells) and (numbers > 2 or (len(cells) > 1 and all(map(_is_number, cells))))


def _may_be_header(title: list[str], width: int) -> bool:
    """Whether it has a cell for each column, or over more than three, for all but one of labels."""
    count = len(_trimmed(title))
    return count == width or (width > 3 and count == width - 1)


def _trimmed(cells: list[str]) -> list[str]:
    return cells[: max((at + 1 for at, cell in enumerate(cells) if cell.strip()), default=0)]


def _unlabelled(data: list[Row], rest: Iterator[Row]) -> Iterator[Row] | None:
    width = max(len(_trimmed(cells)) for _, cells in data)
    if len({len(cells) for _, cells in data}) > 1 or not all(map(_is_number, data[0][1])):
        return None
    has_node_numbers = all(_is_whole(cell) for _, cells in data for cell in cells[:2])
    if width == 3 and has_node_numbers and len(data) > 3:
        note("the table has no header, so its columns are taken as sender, receiver and value")
        return chain(data, rest)
    if width != len(data) or width < 2 or (width == 3 and has_node_numbers):
        return None
    if width > 2 and _counts_up(data[0][1][1:width]):  # these are labels, which the rows fail to match
        return None
    note("the matrix has no names, so its nodes are numbered from 0, with a row for each sender")
    return _entries(*_named([str(at) for at in range(width)], data))


def _named(names: list[str], rows: list[Row]) -> tuple[list[str], list[Row]]:
    return names, [(number, [name, *cells]) for name, (number, cells) in zip(names, rows, strict=True)]


def _labelled(top: list[str], body: list[Row]) -> tuple[list[str], list[Row]] | None:
    """The receivers, and the rows with their senders first, if `top` names the nodes of a square matrix."""
    top = [clean_name(cell) for cell in _trimmed(top)]
    if len(top) < 2 or len(body) < 2:
        return None
    indent = min(next(at for at, cell in enumerate(cells) if cell.strip()) for _, cells in body)
    senders = {_node(name): name for name in (clean_name(cells[indent]) for _, cells in body)}
    corner, receivers = top[: -len(body)], [_node(name) for name in top[-len(body) :]]
    if (
        len(top) - indent - len(body) in (0, 1)
        and len(senders) == len(body)
        and senders.keys() == {*receivers}
    ):
        if key_of("".join(corner)).startswith(("rx", "dst", "receiver", "tofrom")):
            raise InputError(f"the corner {corner[-1]!r} says that rows are receivers: transpose the matrix")
        return [senders[node] for node in receivers], [(number, cells[indent:]) for number, cells in body]
    is_square = len(top) == len(body) == len(set(top)) and all(len(cells) == len(top) for _, cells in body)
    if is_square and all(top) and all(map(_is_number, body[0][1])) and _are_names(top):
        return _named(top, body)
    return None


def _tidied(top: list[str], body: list[Row]) -> tuple[list[str], list[Row]]:
    """With the senders' column first, wherever it stood, and without columns of remarks."""
    if len(top) <= len(body) or any(len(cells) != len(top) for _, cells in body):
        return [], []
    headers = [_node(clean_name(cell)) for cell in top]
    columns, known = list(zip(*(cells for _, cells in body), strict=True)), set(headers)
    labels = [
        at
        for at, cells in enumerate(columns)
        if all(cell.strip() and _node(clean_name(cell)) in known for cell in cells)
    ]
    if len(labels) != 1:
        return [], []
    senders = {_node(clean_name(cell)) for cell in columns[labels[0]]}
    kept = labels + [
        at
        for at, cells in enumerate(columns)
        if at not in labels and (headers[at] in senders or any(_is_number(c) for c in cells if c.strip()))
    ]
    return [top[at] for at in kept], [(number, [cells[at] for at in kept]) for number, cells in body]


def _are_names(cells: list[str]) -> bool:
    """Whether a first row names nodes. Three numbers may as well be a link, unless they count up."""
    if not all(map(_is_number, cells)):
        return True
    return all(map(_is_whole, cells)) and (len(cells) != 3 or _counts_up(cells))


def _counts_up(cells: list[str]) -> bool:
    return all(map(_is_whole, cells)) and all(
        float(cell) == float(cells[0]) + at for at, cell in enumerate(cells)
    )


def _node(name: str) -> float | str:
    """What the spellings of one label have in common."""
    return float(name) if _is_whole(name) and not re.match(r"0\d", name) else name.casefold()


def _is_whole(cell: str) -> bool:
    try:
        return float(cell).is_integer() and float(cell) >= 0
    except ValueError:
        return False


def _is_number(cell: str) -> bool:
    """An empty cell counts as one that is missing."""
    try:
        return not cell.strip() or number_in(cell.strip(), "") is not None
    except InputError:
        return False


def _entries(receivers: list[str], rows: list[Row]) -> Iterator[Row]:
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
            if cell.strip():
                yield number, [sender, receiver, cell]
