"""The measured gain of each link in a link table."""

import math
import re
import statistics
import unicodedata
from collections import defaultdict
from functools import cache

from wpccn.formats.table import Table, read_table
from wpccn.support import limits
from wpccn.support.errors import InputError, brief, note, some
from wpccn.support.text import confirm_guess

_SENDERS = ("tx", "src", "from")
_RECEIVERS = ("rx", "dst", "to")
_VALUES = {
    "gain": "gain",
    "gainlinear": "gain",
    "gaindb": "gain_db",
    "pathlossdb": "path_loss_db",
    "rssi": "rssi",
    "rssidbm": "rssi",
    "meanrssi": "rssi",
    "meanrssidbm": "rssi",
}
_UNITS = {"gain": "", "gain_db": "db", "path_loss_db": "db", "rssi": "dbm"}
_COLUMNS = (
    "a sender (tx, src or from), a receiver (rx, dst or to) and a value "
    "(gain, gain_db, path_loss_db, rssi, rssi_dbm or mean_rssi)"
)
_NUMBER_MARKS = str.maketrans({"\u2212": "-", "\u2013": "-", ",": ".", "\xa0": " ", "\u202f": " "})
_NUMBER_MARKS |= str.maketrans({"\uff0b": "+", "\uff0d": "-", "\uff0e": "."})  # full-width
_LOWEST_DB = -400


def read_gains_db(
    content: bytes, tx_power_dbm: float | None, column: str | None, encoding: str | None, sheet: str | None
) -> dict[tuple[str, str], float]:
    """The median gain in dB by (sender, receiver). A linear gain of 0 gives minus infinity."""
    table = read_table(content, _is_header, encoding, sheet)
    if table is None:
        raise InputError(f"found no header row: a link table has columns for {_COLUMNS}")
    keys = [_key(cell) for cell in table.header]
    wanted = [key for key in _VALUES if column is None or key == _key(column)]
    at = (
        _only(table.header, _SENDERS, "sender"),
        _only(table.header, _RECEIVERS, "receiver"),
        _only(table.header, tuple(wanted), "value"),
    )
    kind = _VALUES[keys[at[2]]]
    if kind == "rssi" and tx_power_dbm is None:
        raise InputError(
            f"{table.header[at[2]]!r} is received power: give the transmit power with --tx-power-dbm"
        )
    if kind != "rssi" and tx_power_dbm is not None:
        raise InputError(f"--tx-power-dbm applies to received power, but {table.header[at[2]]!r} is not that")
    samples = _samples(table, at, kind, tx_power_dbm or 0.0)
    if not samples:
        raise InputError("the table has no measurements")
    gains = {link: statistics.median(values) for link, values in samples.items()}
    if kind == "path_loss_db" and min(gains.values()) >= -1:
        raise InputError("every path loss is at most 1 dB: if these are linear gains, name the column gain")
    return gains


def _key(cell: str) -> str:
    return re.sub(r"[\W_]+", "", unicodedata.normalize("NFKC", cell).casefold())


def _is_header(cells: list[str]) -> bool:
    keys = {_key(cell) for cell in cells[: limits.TABLE_COLUMNS]}
    return not keys.isdisjoint(_SENDERS) and not keys.isdisjoint(_RECEIVERS)


def _only(header: list[str], keys: tuple[str, ...], role: str) -> int:
    found = [at for at, cell in enumerate(header) if _key(cell) in keys]
    if not found:
        raise InputError(f"no {role} column among {some(header)}: a link table has {_COLUMNS}")
    if len(found) > 1:
        remedy = "choose one with --column" if role == "value" else "rename all but one"
        raise InputError(f"several {role} columns ({some([header[at] for at in found])}): {remedy}")
    return found[0]


def clean_name(cell: str) -> str:
    """A node's name without surrounding blanks, and with accents in one form."""
    return unicodedata.normalize("NFC", cell.strip().strip("\ufeff\u200b"))


def _samples(
    table: Table, at: tuple[int, int, int], kind: str, tx_power_dbm: float
) -> dict[tuple[str, str], list[float]]:
    samples: dict[tuple[str, str], list[float]] = defaultdict(list)
    first_row: dict[tuple[str, str], int] = {}
    skipped = []
    name_of = cache(clean_name)
    width = max(column for column, cell in enumerate(table.header) if cell.strip()) + 1
    for number, cells in table.rows:
        if len(cells) < width:
            cells += [""] * (width - len(cells))
        elif len(cells) > width and "".join(cells[len(table.header) :]).strip():
            raise InputError(
                f"row {number} has more cells than the header: a comma in a number or a name needs quotes"
            )
        link, text = (name_of(cells[at[0]]), name_of(cells[at[1]])), cells[at[2]].strip()
        if not text or link[0].startswith("#"):
            if any(link):
                skipped.append(number)
            continue
        try:
            if not all(link):
                raise InputError(f"the value {brief(text)} has no {'receiver' if link[0] else 'sender'}")
            if link[0] != link[1]:
                samples[link].append(_gain_db(text, kind, tx_power_dbm))
                first_row.setdefault(link, number)
        except InputError as error:
            if [_key(cell) for cell in cells[:width]] != [_key(cell) for cell in table.header[:width]]:
                raise InputError(f"row {number}: {error}") from None
            samples.pop(link, None)  # the header again, as in files joined end to end
    if table.guessed_encoding:
        places = {name: f"row {row}" for link, row in reversed(first_row.items()) for name in link}
        confirm_guess(places, "name it with --encoding (such as cp1251), or save the file as UTF-8")
    if skipped:
        note(f"rows with no measurement were skipped: {some(skipped)}")
    return samples


def _gain_db(text: str, kind: str, tx_power_dbm: float) -> float:
    value = _number(text, _UNITS[kind])
    if kind == "gain":
        if not 0 <= value <= 1:
            likely = "gain_db" if value < 0 else "path_loss_db"
            raise InputError(f"a linear gain lies between 0 and 1, not at {text}: is the column {likely}?")
        return 10 * math.log10(value) if value else -math.inf
    gain_db = -value if kind == "path_loss_db" else value - tx_power_dbm
    if gain_db > 0:
        hints = {
            "gain_db": "is the column path_loss_db, or a linear gain?",
            "path_loss_db": "is the column gain_db?",
            "rssi": "it exceeds the transmit power",
        }
        raise InputError(f"{kind} of {text} means a gain above 1: {hints[kind]}")
    if gain_db < _LOWEST_DB:
        raise InputError(f"{kind} of {text} is no measurement: leave the cell empty where there is no link")
    return gain_db


def _number(text: str, unit: str) -> float:
    """A comma is a decimal mark: no gain, in dB or linear, is large enough for a thousands separator."""
    try:
        value = float(text)
    except ValueError:
        try:
            value = float(text.lstrip("'").translate(_NUMBER_MARKS).lower().removesuffix(unit))
        except ValueError:
            raise InputError(
                f"{brief(text)} is not a number: leave the cell empty where there is none"
            ) from None
    if not math.isfinite(value) or "_" in text:
        raise InputError(f"{brief(text)} is not a finite number: leave the cell empty where there is no link")
    return value
