"""Finding the sender, receiver and value of each measurement."""

import math
import re
from collections.abc import Sequence
from contextlib import suppress
from itertools import chain, islice
from typing import Any, NamedTuple

import numpy as np

from wpccn.formats.cells import key_of, number_in
from wpccn.formats.matrix import measurements_in
from wpccn.formats.stray_labels import refuse_stray_labels
from wpccn.formats.table import Table, read_table, readings
from wpccn.network.quantities import may_be_antenna_gains
from wpccn.support import limits
from wpccn.support.arrays import Floats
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
_RIVAL = re.compile(
    r"(mean|avg)?((path|link|channel)?(loss|attenuation)|pl|rssi?|(rx|received)power|rx(?=dbm)|prx)(dbm?)?"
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


class TableOptions(NamedTuple):
    """What the user has said about the table."""

    tx_column: str | None
    rx_column: str | None
    column: str | None
    unit: str | None
    encoding: str | None
    sheet: str | None
    rows: str | None


class Columns(NamedTuple):
    table: Table
    sender: int
    receiver: int
    value: int
    unit: str
    power: int | None = None  # each row's transmit power
    power_unit: str = "dbm"
    layout: str | None = None  # if it has no header
    margin: str | None = None


def columns_in(source: bytes | Any, request: TableOptions) -> Columns:
    if request.unit not in (None, *UNITS):
        raise InputError(unknown("unit", request.unit, UNITS))
    if request.rows not in (None, "senders", "receivers"):
        raise InputError(unknown("rows", request.rows, ("senders", "receivers")))
    senders, receivers = (
        [(key_of(given),)] if given else usual
        for given, usual in zip(request[:2], (_SENDERS, _RECEIVERS), strict=True)
    )
    for tier in (0, -1):

        def is_header(cells: list[str], tier: int = tier) -> bool:
            keys = {key_of(cell) for cell in cells[: 2 * limits.TABLE_COLUMNS]}
            return not keys.isdisjoint(senders[tier]) and not keys.isdisjoint(receivers[tier])

        if table := read_table(source, is_header, request.encoding, request.sheet):
            if request.rows:
                raise InputError("--rows is for a matrix, but this table has a row for each measurement")
            return _by_header(
                table,
                _only(table.header, senders, "sender"),
                _only(table.header, receivers, "receiver"),
                request,
            )
    if not any(request[:3]):
        if found := _without_header(source, request):
            return found
        for table in readings(source, request.encoding, request.sheet):
            refuse_stray_labels(table)
    named = f" with {some([name for name in request[:2] if name])}" if any(request[:2]) else ""
    raise InputError(
        f"found no header row{named}, and no square matrix with the same nodes along both sides: "
        f"a link table has columns for {_COLUMNS}"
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


def _by_header(table: Table, sender: int, receiver: int, request: TableOptions) -> Columns:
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
    if unit in ("gain", "gain_db") and not request.column:
        table = _without_rival(table, value, unit)
    if unit != "rssi_dbm" or _POWERS.keys().isdisjoint(keys):
        return Columns(table, sender, receiver, value, unit)
    power = _only(table.header, [_POWERS], "transmit power")
    if not _POWERS[keys[power]]:
        note(f"{table.header[power]!r} is taken as each row's transmit power in dBm")
    return Columns(table, sender, receiver, value, unit, power, _POWERS[keys[power]] or "dbm")


def _without_rival(table: Table, value: int, unit: str) -> Table:
    """Beside a loss or a received power, a gain may be an antenna's, unless it is far too small for one."""
    head = list(islice(table.rows, 200))
    for at in (at for at, cell in enumerate(table.header) if _RIVAL.fullmatch(key_of(cell))):
        pairs = []
        for _, cells in head:
            with suppress(InputError, IndexError, ValueError):
                gain = number_in(cells[value].strip(), "db")
                pairs.append(
                    (gain if unit == "gain_db" else 10 * math.log10(gain), number_in(cells[at].strip(), "db"))
                )
        gains_db, others = np.array([pair for pair in pairs if math.isfinite(sum(pair))]).reshape(-1, 2).T
        if not len(gains_db) or _vary_together(gains_db, others):
            continue
        name, rival = table.header[value], table.header[at]
        if may_be_antenna_gains(gains_db):
            raise InputError(f"the link's value may be {name!r} or {rival!r}: choose one with --column")
        note(f"the link's value was taken from {name!r}, and not from {rival!r}: --column chooses")
    return table._replace(rows=chain(head, table.rows))


def _vary_together(gains_db: Floats, others: Floats) -> bool:
    """Whether their sum or their difference stays within 1 dB, while the gains themselves do not."""
    spread_db = min(float(np.ptp(gains_db - others)), float(np.ptp(gains_db + others)))
    return spread_db <= min(1.0, float(np.ptp(gains_db)) / 2)


def _without_header(source: bytes | Any, request: TableOptions) -> Columns | None:
    """A square matrix with a row for each sender, or three bare columns of numbers."""
    found = []
    for table in readings(source, request.encoding, request.sheet):
        if entries := measurements_in(table, request.rows):
            table = table._replace(header=["tx", "rx", "value"], rows=entries.rows)
            found.append(
                Columns(table, 0, 1, 2, request.unit or "", layout=entries.layout, margin=entries.margin)
            )
            if not table.is_grid:  # every sheet is tried, but only the first delimiter that fits
                break
    if len(found) > 1:
        raise InputError("several sheets hold a matrix: choose one with --sheet")
    if found and request.unit is None:
        raise InputError(f"no header says what the numbers are: give --unit, one of {some(UNITS)}")
    return found[0] if found else None
