"""The measured gain of each link in a link table."""

import math
import re
import statistics
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from functools import cache, lru_cache
from typing import Any

from wpccn.formats.cells import clean_name, key_of, number_in
from wpccn.formats.columns import Columns
from wpccn.formats.table import NumberedRow
from wpccn.support import limits
from wpccn.support.errors import InputError, brief, note, some
from wpccn.support.text import confirm_guess

NodePair = tuple[str, str]

_SUFFIXES = {"gain": "", "gain_db": "db", "path_loss_db": "db", "rssi_dbm": "dbm"}
_LOWEST_DB = -400
# What loggers write for a lost packet, where that would also pass for a measurement.
_MARKS = {sign * size for size in (0, 1, 99, 100, 127, 128, 200, 255, 256, 300) for sign in (1, -1)}
_APART_DB = 15
_NO_NUMBER = ": leave the cell empty where there is none, or name it with --missing"


def gains_db(
    columns: Columns, tx_power_dbm: float | None, missing: Sequence[Any], matters: Callable[[str], bool]
) -> tuple[dict[NodePair, float], tuple[set[str], set[str]]]:
    """The median gain in dB by (sender, receiver), and all senders and receivers.

    Every value is checked, but a link is kept only if one of its ends matters. A linear 0 is minus infinity.
    """
    name = columns.table.header[columns.value]
    if columns.unit == "rssi_dbm" and tx_power_dbm is None and columns.power is None:
        raise InputError(f"{name!r} is received power: give the transmit power with --tx-power-dbm")
    if columns.unit != "rssi_dbm" and tx_power_dbm is not None:
        raise InputError(f"--tx-power-dbm applies to received power, but {name!r} is not that")
    values = _Values(columns, tx_power_dbm, missing)
    samples, ends = _samples(columns, values, matters)
    if not ends[0]:
        raise InputError("the table has no measurements")
    values.judge_marks()
    gains = {link: statistics.median(own) for link, own in samples.items()}
    if columns.unit == "gain" and set(gains.values()) == {0.0}:
        raise InputError(
            f"{name!r} is 1 for every link, as an antenna's gain may be: name the link's with --column"
        )
    if columns.unit == "path_loss_db" and min([values.least, *map(min, values.marks.values())]) >= -1:
        raise InputError("every path loss is at most 1 dB: if these are linear gains, name the column gain")
    if values.contradicted is not None:
        note(
            f"the column {columns.table.header[columns.power or 0]} has {values.contradicted:g} dBm where "
            f"--tx-power-dbm says {tx_power_dbm:g}; each row's own power was used"
        )
    return gains, ends


class _Values:
    """From the text of a cell to a gain in dB, or None for no measurement."""

    def __init__(self, columns: Columns, tx_power_dbm: float | None, missing: Sequence[Any]) -> None:
        self._unit, self._power_unit, self._tx_power_dbm = columns.unit, columns.power_unit, tx_power_dbm
        self._missing: set[Any] = {str(mark).strip().casefold() for mark in missing}
        for mark in list(self._missing):
            try:
                self._missing.add(number_in(mark, ""))
            except InputError:  # a word, such as "lost"
                continue
        self.marks: dict[float, set[float]] = defaultdict(set)  # suspect values, and their gains
        self.least, self.most = math.inf, -math.inf  # of the other gains
        self.contradicted: float | None = None
        self._suffix, self._sent_dbm = _SUFFIXES[self._unit], lru_cache(maxsize=1000)(self._power_dbm)

    def gain_db(self, text: str, power: str) -> float | None:
        if self._missing and text.casefold() in self._missing:
            return None
        value, unit = number_in(text, self._suffix, _NO_NUMBER), self._unit
        if value != value or (self._missing and value in self._missing):
            return None
        if unit == "gain":
            if 0 <= value <= 1 or value == -math.inf:
                return 10 * math.log10(value) if value > 0 else -math.inf
            likely = "gain_db" if value < 0 else "path_loss_db"
            raise InputError(
                f"a linear gain lies between 0 and 1, not at {text}: is the column {likely}? {_if_lost(text)}"
            )
        gain_db = -value if unit == "path_loss_db" else value
        if value == -math.inf or gain_db == -math.inf:
            return -math.inf
        if unit == "rssi_dbm":
            gain_db -= self._sent_dbm(power)
        if not _LOWEST_DB <= gain_db < 0:
            raise InputError(f"{unit} of {text} {_fault(unit, gain_db)} {_if_lost(text)}")
        if value in _MARKS:
            self.marks[value].add(gain_db)
        elif not self.least <= gain_db <= self.most:
            self.least, self.most = min(self.least, gain_db), max(self.most, gain_db)
        return gain_db

    def _power_dbm(self, text: str) -> float:
        power = number_in(text, self._power_unit) if text else math.nan
        if math.isnan(power) and self._tx_power_dbm is not None:
            return self._tx_power_dbm
        if self._power_unit != "dbm" and power > 0:
            power = 10 * math.log10(power) + 30 * (self._power_unit == "w")
        elif self._power_unit != "dbm" or not math.isfinite(power):
            raise InputError(
                f"{brief(text)} is no transmit power; --tx-power-dbm serves the rows that have none"
            )
        if self._tx_power_dbm is not None and abs(power - self._tx_power_dbm) > 1e-6:
            self.contradicted = power
        return power

    def judge_marks(self) -> None:
        """Notice a round value far from all others, which is a mark and no measurement.

        Taken for a strong link, it would decide the schedule.
        """
        seen = {self.least, self.most}.union(*self.marks.values())
        for value, gains in self.marks.items():
            others = [gain for gain in seen - gains if math.isfinite(gain)]
            remedy = _if_lost(f"{value:g}")
            if others and abs(value) <= 1 and min(gains) > max(others) + _APART_DB:
                raise InputError(f"{self._unit} of {value:g} is far stronger than every other. {remedy}")
            if value == 0 or (others and max(gains) < min(others) - _APART_DB):
                note(f"{self._unit} of {value:g} was taken as a measurement. {remedy}")


def _if_lost(text: str) -> str:
    return f"If it marks a lost packet, pass --missing {text}"


def _fault(unit: str, gain_db: float) -> str:
    if gain_db <= 0:
        return "is no measurement." if gain_db else "is no measurement: it means a gain of 1."
    hints = {
        "gain_db": "is the column path_loss_db, or a linear gain?",
        "path_loss_db": "is the column gain_db?",
        "rssi_dbm": "it exceeds the transmit power.",
    }
    return f"means a gain above 1: {hints[unit]}"


def _samples(
    columns: Columns, values: _Values, matters: Callable[[str], bool]
) -> tuple[dict[NodePair, list[float]], tuple[set[str], set[str]]]:
    table, sender, receiver, value, _, power, *_ = columns
    samples: dict[NodePair, list[float]] = defaultdict(list)
    senders: dict[str, int] = {}  # with the first row of each
    receivers: dict[str, int] = {}
    skipped: list[int] = []
    name_of, gain_of, matters = cache(clean_name), values.gain_db, cache(matters)
    for number, cells in _uncommented(columns, (senders, receivers), skipped):
        try:
            link, text = (name_of(cells[sender]), name_of(cells[receiver])), cells[value].strip()
            if not text:
                skipped += [number] * any(link)
            elif not (link[0] and link[1]):
                raise InputError(f"the value {brief(text)} has no {'receiver' if link[0] else 'sender'}")
            elif (
                link[0] != link[1]
                and (gain := gain_of(text, "" if power is None else cells[power].strip())) is not None
            ):
                senders.setdefault(link[0], number)
                receivers.setdefault(link[1], number)
                if matters(link[0]) or matters(link[1]):
                    samples[link].append(gain)
        except InputError as error:
            # The header may come again, as in files joined end to end.
            if any(key_of(cell) != key_of(head) for cell, head in zip(cells, table.header, strict=False)):
                raise InputError(f"row {number}: {error}") from None
    if table.guessed_encoding:
        places = {
            name: f"row {min(row, receivers.get(name, row))}" for name, row in (receivers | senders).items()
        }
        confirm_guess(places, "name it with --encoding (such as cp1251), or save the file as UTF-8")
    if skipped:
        note(f"rows with no measurement were skipped: {some(sorted(skipped))}")
    return samples, (set(senders), set(receivers))


def _uncommented(
    columns: Columns, known: tuple[dict[str, int], ...], skipped: list[int]
) -> Iterator[NumberedRow]:
    """Full rows. Those that start with # come last, once the others have shown whether that is a name."""
    header, (first, second) = columns.table.header, sorted(columns[1:3])
    width, marked = max(column for column, cell in enumerate(header) if cell.strip()) + 1, []
    for number, cells in columns.table.rows:
        if len(cells) < width:
            cells += [""] * (width - len(cells))
        elif len(cells) > width:
            limits.require(len(cells), limits.TABLE_COLUMNS, "columns")
            if "".join(cells[len(header) :]).strip():
                raise InputError(
                    f"row {number} has more cells than the header: a comma in a number or a name needs quotes"
                )
        if "#" in cells[first] and cells[first].lstrip().startswith("#") and not columns.layout:
            marked.append((number, cells))
        else:
            yield number, cells
    names = {clean_name(cells[second]) for _, cells in marked}.union(*known)
    for number, cells in marked:
        name = clean_name(cells[first])
        if name in names:
            yield number, cells
        elif re.match(r"#\w", name) and name[1:] not in names and re.search(r"\d", cells[columns.value]):
            raise InputError(
                f"row {number}: {name!r} may be a name or a comment: rename it, or put a blank after #"
            )
        else:
            skipped.append(number)
