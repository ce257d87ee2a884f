"""Finding the sender, receiver and value of each measurement: in columns, or in a square matrix."""

import contextlib
from collections.abc import Iterator, Sequence
from itertools import islice
from typing import Any, NamedTuple

from wpccn.formats.cells import clean_name, key_of, number_in
from wpccn.formats.table import Row, Table, read_table, readings
from wpccn.support import limits
from wpccn.support.errors import InputError, note, some, unknown

UNITS = ("gain", "gain_db", "path_loss_db", "rssi_dbm")


def _spellings(stems: str) -> tuple[str, ...]:
    return tuple(
        stem + end for stem in stems.split() for end in ("", "id", "node", "nodeid", "name", "addr", "index")
    )


# Of each role's groups of headers, the first that a table has decides. So beside "tx", a "source" is a
# remark.
_SENDERS = (("tx", "src", "from"), (*_spellings("tx src from sender source transmitter"), "nodea", "node1"))
_RECEIVERS = (
    ("rx", "dst", "to"),
    (*_spellings("rx dst to receiver destination dest target"), "nodeb", "node2"),
)
_VALUES: tuple[dict[str, str], ...] = (
    {"gain": "gain", "gainlinear": "gain", "gaindb": "gain_db", "pathlossdb": "path_loss_db"}
    | dict.fromkeys(("rssi", "rssidbm", "meanrssi", "meanrssidbm"), "rssi_dbm"),
    dict.fromkeys(("channelgaindb", "pathgaindb"), "gain_db")
    | dict.fromkeys(("lossdb", "pldb", "attenuationdb"), "path_loss_db")
    | dict.fromkeys(("rssdbm", "rxpowerdbm", "rxdbm", "prxdbm", "receivedpowerdbm", "avgrssi"), "rssi_dbm"),
)
_POWERS = {
    stem + unit: unit
    for stem in ("txpower", "txpwr", "transmitpower", "ptx", "powertx")
    for unit in ("dbm", "mw", "w", "")
} | {"txdbm": "dbm", "ptdbm": "dbm"}
_COLUMNS = (
    "a sender (such as tx, src, from or sender), a receiver (rx, dst, to or receiver) and a value "
    "(gain, gain_db, path_loss_db or rssi_dbm). Name others with --tx-column, "
    "--rx-column, --column and --unit"
)
_MOST_TITLE_ROWS = 30


class Request(NamedTuple):
    """What the user has said about the table."""

    tx_column: str | None
    rx_column: str | None
    column: str | None
    unit: str | None
    encoding: str | None
    sheet: str | None


class Columns(NamedTuple):
    table: Table
    sender: int
    receiver: int
    value: int
    unit: str
    power: int | None = None  # each row's transmit power
    power_unit: str = "dbm"


def columns_in(source: bytes | Any, request: Request) -> Columns:
    if request.unit not in (None, *UNITS):
        raise InputError(unknown("unit", request.unit, UNITS))
    senders, receivers = (
        [(key_of(given),)] if given else usual
        for given, usual in zip(request[:2], (_SENDERS, _RECEIVERS), strict=True)
    )
    for tier in (0, -1):

        def is_header(cells: list[str], tier: int = tier) -> bool:
            keys = {key_of(cell) for cell in cells[: 2 * limits.TABLE_COLUMNS]}
            return not keys.isdisjoint(senders[tier]) and not keys.isdisjoint(receivers[tier])

        if table := read_table(source, is_header, request.encoding, request.sheet):
            return _by_header(
                table,
                _only(table.header, senders, "sender"),
                _only(table.header, receivers, "receiver"),
                request,
            )
    if not any(request[:3]) and (found := _without_header(source, request)):
        return found
    named = f" with {some([name for name in request[:2] if name])}" if any(request[:2]) else ""
    raise InputError(
        f"found no header row{named}, and no square matrix: a link table has columns for {_COLUMNS}"
    )


def _only(header: list[str], groups: Sequence[Any], role: str) -> int:
    for keys in groups:
        found = [at for at, cell in enumerate(header) if key_of(cell) in keys]
        if len(found) > 1:
            option = {"sender": "--tx-column", "receiver": "--rx-column", "value": "--column"}.get(role)
            remedy = f"choose one with {option}" if option else "rename all but one"
            raise InputError(f"several {role} columns ({some([header[at] for at in found])}): {remedy}")
        if found:
            return found[0]
    raise InputError(f"no {role} column among {some(header)}: a link table has {_COLUMNS}")


def _by_header(table: Table, sender: int, receiver: int, request: Request) -> Columns:
    keys, usual = [key_of(cell) for cell in table.header], _VALUES[0] | _VALUES[1]
    others = [
        key for at, key in enumerate(keys) if key and at not in (sender, receiver) and key not in _POWERS
    ]
    groups = (
        [(key_of(request.column),)]
        if request.column
        else [*_VALUES, others[: len(others) == 1 and bool(request.unit)]]
    )
    value = _only(table.header, groups, "value")
    if len({sender, receiver, value}) < 3:
        raise InputError("the sender, the receiver and the value must be three columns")
    unit = request.unit or usual.get(keys[value])
    if unit is None:
        raise InputError(
            f"{table.header[value]!r} does not say what it holds: give --unit, one of {some(UNITS)}"
        )
    if usual.get(keys[value], unit) != unit:
        note(f"{table.header[value]!r} is read as {unit}, as --unit says")
    if unit != "rssi_dbm" or _POWERS.keys().isdisjoint(keys):
        return Columns(table, sender, receiver, value, unit)
    power = _only(table.header, [_POWERS], "transmit power")
    if not _POWERS[keys[power]]:
        note(f"{table.header[power]!r} is taken as each row's transmit power in dBm")
    return Columns(table, sender, receiver, value, unit, power, _POWERS[keys[power]] or "dbm")


def _without_header(source: bytes | Any, request: Request) -> Columns | None:
    """A square matrix with a row for each sender, or three bare columns of numbers."""
    found = []
    for table in readings(source, request.encoding, request.sheet):
        rows = (row for row in table.rows if "".join(row[1]).strip())
        with contextlib.suppress(_Unfit):
            found.append(table._replace(header=["tx", "rx", "value"], rows=_measurements(rows)))
            if not isinstance(source, bytes) or not source.startswith(b"PK"):
                break
    if len(found) > 1:
        raise InputError("several sheets hold a matrix: choose one with --sheet")
    if found and request.unit is None:
        raise InputError(f"no header says what the numbers are: give --unit, one of {some(UNITS)}")
    return Columns(found[0], 0, 1, 2, request.unit or "") if found else None


class _Unfit(Exception):
    pass


def _measurements(rows: Iterator[Row]) -> Iterator[Row]:
    head, size = [], 0
    for number, cells in islice(rows, limits.TABLE_COLUMNS + _MOST_TITLE_ROWS + 1):
        if (size := size + len(cells)) > 3 * limits.TABLE_COLUMNS**2:
            raise _Unfit
        head.append((number, cells))
    # A comment holds no data, but numpy.savetxt puts the header in one.
    is_remark = [cells[0].lstrip().startswith(("#", "%")) for _, cells in head]
    for start in range(min(len(head) - 2, _MOST_TITLE_ROWS)):
        body = [
            row for row, remark in zip(head[start + 1 :], is_remark[start + 1 :], strict=True) if not remark
        ]
        top = [cell.lstrip("#% ") if not at else cell for at, cell in enumerate(head[start][1])]
        if labelled := _labelled(top, body):
            return _entries(*labelled)
        if not is_remark[start] and sum(_is_number(cell) for cell in top if cell.strip()) > 2:
            break  # a row of numbers is data, and no title to pass over
    data = [row for row, remark in zip(head, is_remark, strict=True) if not remark]
    widths = {len(cells) for _, cells in data}
    if not data or len(widths) > 1 or not all(map(_is_number, data[0][1])):
        raise _Unfit
    has_node_numbers = all(_is_number(cell, whole=True) for _, cells in data for cell in cells[:2])
    if widths == {3} and has_node_numbers and len(data) > 3:
        note("the table has no header, so its columns are taken as sender, receiver and value")
        return _limited(data, rows)
    if widths != {len(data)} or len(data) < 2 or (len(data) == 3 and has_node_numbers):
        raise _Unfit
    note("the matrix has no names, so its nodes are numbered from 0, with a row for each sender")
    names = [str(at) for at in range(len(data))]
    return _entries(
        names, [(number, [name, *cells]) for name, (number, cells) in zip(names, data, strict=True)]
    )


def _limited(first: list[Row], rest: Iterator[Row]) -> Iterator[Row]:
    yield from first
    for row in rest:
        limits.require(row[0], limits.TABLE_ROWS, "rows")
        yield row


def _labelled(top: list[str], body: list[Row]) -> tuple[list[str], list[Row]] | None:
    """The receivers, and the rows with their senders first, if `top` names the nodes of a square matrix."""
    top = [clean_name(cell) for cell in top]
    while top and not top[-1]:
        top.pop()
    if len(top) < 2 or not body:
        return None
    indent = min(next((at for at, cell in enumerate(cells) if cell.strip()), 0) for _, cells in body)
    senders = [clean_name(cells[indent]) for _, cells in body]
    receivers = top[-len(body) :]
    if (
        len(top) - indent in (len(body), len(body) + 1)
        and len(set(senders)) == len(body) > 1
        and _same_nodes(senders, receivers)
    ):
        corner = key_of("".join(top[: -len(body)]))
        if corner.startswith(("rx", "dst", "receiver", "tofrom")):
            raise InputError(
                f"the corner {top[-len(body) - 1]!r} says that rows are receivers: transpose the matrix"
            )
        spelt = {_node(name): name for name in senders}
        return [spelt[_node(name)] for name in receivers], [
            (number, cells[indent:]) for number, cells in body
        ]
    is_square = len(top) == len(body) == len(set(top)) and all(len(cells) == len(top) for _, cells in body)
    if is_square and all(top) and all(map(_is_number, body[0][1])) and _are_names(top):
        return top, [(number, [name, *cells]) for name, (number, cells) in zip(top, body, strict=True)]
    return None


def _are_names(cells: list[str]) -> bool:
    """Whether a first row names nodes. Three numbers may as well be a link, unless they count up."""
    if not all(map(_is_number, cells)):
        return True
    if not all(_is_number(cell, whole=True) for cell in cells):
        return False
    return len(cells) != 3 or [float(cell) for cell in cells] in ([0, 1, 2], [1, 2, 3])


def _node(name: str) -> Any:
    return (
        float(name)
        if _is_number(name, whole=True) and not name.startswith("0")
        else 0.0
        if name in ("0", "0.0")
        else name.casefold()
    )


def _same_nodes(senders: list[str], receivers: list[str]) -> bool:
    return len(set(map(_node, senders))) == len(senders) and set(map(_node, senders)) == set(
        map(_node, receivers)
    )


def _is_number(cell: str, whole: bool = False) -> bool:
    try:
        return (
            float(cell).is_integer() and float(cell) >= 0
            if whole
            else not cell.strip() or number_in(cell.strip(), "") is not None
        )
    except ValueError:
        return False


def _entries(receivers: list[str], rows: list[Row]) -> Iterator[Row]:
    limits.require(len(receivers) + 1, limits.TABLE_COLUMNS, "columns")
    is_ragged = len({len(cells) for _, cells in rows}) > 1
    for number, (sender, *cells) in rows:
        if "".join(cells[len(receivers) :]).strip() or (
            len(cells) < len(receivers) and (not is_ragged or "" not in cells)
        ):
            raise InputError(
                f"row {number} has {len(cells)} values for {len(receivers)} receivers: "
                "write NaN for a missing one"
            )
        yield from (
            (number, [sender, receiver, cell])
            for receiver, cell in zip(receivers, cells, strict=False)
            if cell.strip()
        )
