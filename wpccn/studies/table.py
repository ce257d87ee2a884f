"""The rows of `trials.csv`, as we write them and as a spreadsheet saves them again."""

import csv
import io
import math
import re
from collections.abc import Sequence
from functools import lru_cache
from typing import TYPE_CHECKING, Any, NamedTuple, get_args
from urllib.parse import quote

import numpy as np

from wpccn.network.order import nodes_in_order
from wpccn.network.schedule import Schedule, node_names
from wpccn.problem.objectives import NAMES
from wpccn.results.result import Result
from wpccn.results.status import Status
from wpccn.solvers.comparison.gaps import OWN_MEASURES
from wpccn.studies.labels import Label
from wpccn.support import limits
from wpccn.support.arrays import Ints
from wpccn.support.errors import InputError, brief, note
from wpccn.support.text import decode, spreadsheet_text

if TYPE_CHECKING:
    import pandas as pd

COLUMNS = ("trial", "method", "status", "length_s", "lower_bound_s", "solve_time_s", "assignment")
# A study with a problem or a model. `measure` is the objective's name, or one of `gaps.OWN_MEASURES`.
VALUE_COLUMNS = (*COLUMNS[:3], "measure", "value", "bound", *COLUMNS[3:])
# A study with full duplex. `slot_order` has the nodes that send, and `order` may be a swept key.
ORDER_COLUMNS = (*VALUE_COLUMNS, "slot_order")
COUNTED = ("optimal", "feasible", "time_limit", "infeasible", "error")
ESTIMATES = {"mean": "_s", "median": "_s", "mean_gap": "", "median_gap": "", "median_solve_time": "_s"}
_ENDS = ("", "_low", "_high")
SUMMARY_COLUMNS = (
    *("method", "trials", *COUNTED),
    *(f"{name}{end}{unit}" for name, unit in ESTIMATES.items() for end in _ENDS),
    "gap_to",
)
SUMMARY_VALUE_COLUMNS = ("measure", *(f"{name}_value{end}" for name in ("mean", "median") for end in _ENDS))

_REMEDY = "the file was changed by another program. Restore it, or use a new folder"
_TRUTHS = {"true": True, "wahr": True, "vrai": True, "false": False, "falsch": False, "faux": False}
_DIGITS_OF_A_DOUBLE = 15


class Grid(NamedTuple):
    """What a study's rows are about."""

    keys: tuple[str, ...]
    points: tuple[tuple[Any, ...], ...]
    methods: tuple[str, ...]
    has_values: bool = False
    has_orders: bool = False

    @property
    def columns(self) -> tuple[str, ...]:
        if self.has_orders:
            return ORDER_COLUMNS
        return VALUE_COLUMNS if self.has_values else COLUMNS

    @property
    def node_columns(self) -> int:
        """How many of the last columns have names of nodes."""
        return 2 if self.has_orders else 1

    @property
    def header(self) -> str:
        return ",".join([*map(_quoted, map(spreadsheet_text, self.keys)), *self.columns]) + "\n"

    def cut_at_status(self, line: str) -> list[str]:
        """What names the row, and then each cell from its status on."""
        return line.rsplit(",", len(self.columns) - 2)


class TrialRow(NamedTuple):
    result: Result
    measure: str
    value: float | None
    bound: float | None
    label: Label | None = None


class TrialTable(NamedTuple):
    lines: list[str]
    places: Ints  # of each line: its point, trial and method

    def only(self, kept: Any) -> "TrialTable":
        return TrialTable(
            [self.lines[at] for at in np.arange(len(self.lines))[kept].tolist()], self.places[kept]
        )

    def text(self, grid: Grid) -> str:
        return grid.header + "".join([line + "\n" for line in self.lines])


def _quoted(text: str) -> str:
    return '"' + text.replace('"', '""') + '"' if re.search('[,"]', text) else text


def prefix_of(values: Sequence[Any]) -> str:
    """The cells of the swept values, each with its comma."""
    return "".join([(_quoted(value) if isinstance(value, str) else repr(value)) + "," for value in values])


def row_name(prefix: str, trial: int, method: str) -> str:
    """The first cells of a row, by which the folder's other files refer to it."""
    return f"{prefix}{trial},{method}"


@lru_cache(maxsize=64)
def _words(names: tuple[str, ...]) -> list[str]:
    """Names as single words of a cell. Blanks, commas, quotes and a formula's start are percent-encoded."""
    return [
        re.sub(r'[\s,;"%]|^[-+=@]', lambda found: quote(found[0], safe="").replace("-", "%2D"), name)
        for name in names
    ] + ["%00"]  # for a source that a user's model leaves without a receiver


def _cells(*numbers: float | None) -> list[str]:
    return ["" if number is None else repr(float(number)) for number in numbers]


def line_of(prefix: str, trial: int, row: Result | TrialRow, has_orders: bool = False) -> str:
    result = row if isinstance(row, Result) else row.result
    numbers = _cells(result.length_s, result.lower_bound_s, result.solve_time_s)
    if isinstance(row, TrialRow):
        numbers = [row.measure, *_cells(row.value, row.bound), *numbers]
    via = ""
    if schedule := result.schedule:
        words = _words(schedule.receivers)
        via = " ".join([words[j] for j in schedule.choice.tolist()])
    nodes = [via, _order_cell(result.schedule)] if has_orders else [via]
    return f"{row_name(prefix, trial, result.method)},{result.status},{','.join(numbers + nodes)}\n"


def _order_cell(schedule: Schedule | None) -> str:
    """It is empty in half duplex."""
    if schedule is None or schedule.order is None:
        return ""
    words = _words(node_names(schedule))
    return " ".join([words[node] for node in nodes_in_order(schedule).tolist()])


def parse(content: bytes, grid: Grid) -> TrialTable:
    """The rows in order, each once. A last line with no end was cut short by a kill, and is dropped."""
    text = (
        decode(
            content
            if content[:2] in (b"\xff\xfe", b"\xfe\xff")
            else content[: content.rfind(b"\n") + 1] or content
        )[0]
        if content
        else ""
    )
    try:
        table = _own_rows(text, grid)
    except InputError:
        table = _own_rows(_as_we_write(text, grid), grid)
    _note_rounding(table, grid)
    _, first = np.unique(
        table.places @ [limits.STUDY_ROWS * len(grid.methods), len(grid.methods), 1], return_index=True
    )
    return table.only(first)


def _own_rows(text: str, grid: Grid) -> TrialTable:
    if text and not text.startswith(grid.header):
        raise InputError(f"the header is not this study's: {_REMEDY}")
    lines, places = text.split("\n")[1:-1], []
    points = {prefix_of(values)[:-1]: index for index, values in enumerate(grid.points)}
    methods, statuses = {name: index for index, name in enumerate(grid.methods)}, get_args(Status)
    for number, line in enumerate(lines, 2):
        try:
            cells = ("," * (not grid.keys) + line).rsplit(",", len(grid.columns))
            point, trial, method, status, *more, length, bound, time = cells[: -grid.node_columns]
            places.append((points[point], int(trial), methods[method]))
            is_valid = status in statuses and 0 <= places[-1][1] < limits.STUDY_ROWS
            is_valid &= float(length or 0) >= 0 and float(bound or 0) >= 0 and float(time or 0) >= 0
            is_valid &= bool(more[1] if more else length) or status not in ("optimal", "feasible")
            if grid.has_values:
                measure, value, limit = more
                is_valid &= measure in (*NAMES, *OWN_MEASURES) and math.isfinite(
                    float(value or 0) + float(limit or 0)
                )
        except (ValueError, KeyError):
            is_valid = False
        if not is_valid:
            raise InputError(f"row {number} is not a row of this study: {_REMEDY}")
    return TrialTable(lines, np.array(places, np.int64).reshape(-1, 3))


def _as_we_write(text: str, grid: Grid) -> str:
    """Undo a spreadsheet's separators, quotes, decimal commas, spelling of values, and order of columns."""
    text = re.sub(r"\Asep=.\n", "", text)
    wanted = [*grid.keys, *grid.columns]
    delimiter = max(",;\t", key=text.partition("\n")[0].count)
    try:
        header, *rows = csv.reader(io.StringIO(text), delimiter=delimiter)
    except (csv.Error, ValueError) as error:
        raise InputError(f"it is no table ({error}): {_REMEDY}") from None
    spelt = {spreadsheet_text(key): key for key in grid.keys}
    header = [spelt.get(cell.strip(), cell.strip()) for cell in header]
    if lost := [name for name in wanted if name not in header]:
        raise InputError(f"the header is not this study's, and lacks {', '.join(lost)}: {_REMEDY}")
    if extra := [cell for cell in header if cell and cell not in wanted]:
        raise InputError(
            f"the column {brief(extra[0])} was added, and would be lost: save it elsewhere and remove it"
        )
    known = [list(dict.fromkeys(values)) for values in zip(*grid.points, strict=True)]
    lines = [grid.header]
    for number, row in enumerate(rows, 2):
        if not "".join(row).strip():
            continue
        cells = [(row[at] if at < len(row) else "").strip() for at in map(header.index, wanted)]
        swept = cells[: len(known)]
        trial, method, status, *figures = cells[len(known) : -grid.node_columns]
        nodes = cells[-grid.node_columns :]
        try:
            values = [_swept_value(cell, values) for cell, values in zip(swept, known, strict=True)]
            words = figures[: grid.has_values]
            numbers = [*words, *(cell and repr(_number(cell)) for cell in figures[len(words) :])]
            lines.append(
                f"{prefix_of(values)}{_number(trial):.0f},{method},{status},{','.join(numbers + nodes)}\n"
            )
        except ValueError as error:
            raise InputError(f"row {number} is not a row of this study ({error}): {_REMEDY}") from None
    return "".join(lines)


def _number(cell: str) -> float:
    return float(cell.replace(",", "."))


def _swept_value(cell: str, values: list[Any]) -> Any:
    if cell in values:
        return cell
    number = _TRUTHS[cell.lower()] if cell.lower() in _TRUTHS else _number(cell)
    numbers = [value for value in values if not isinstance(value, str)]
    near = [v for v in numbers if v == number] or [
        v for v in numbers if abs(v - number) <= 5e-3 * abs(number)
    ]
    if len(near) != 1:
        raise ValueError(f"{brief(cell)} is not one of the swept values")
    return near[0]


def _note_rounding(table: TrialTable, grid: Grid) -> None:
    lengths = [
        cell
        for line in table.lines[:200]
        if (cell := grid.cut_at_status(line)[3 if grid.has_values else 2]) not in ("", "0.0")
    ]
    digits = sorted(len(cell.partition("e")[0].replace(".", "").strip("0")) for cell in lengths)
    if len(digits) > 2 and (usual := digits[len(digits) // 2]) < _DIGITS_OF_A_DOUBLE - 2:
        note(
            f"the {'values' if grid.has_values else 'lengths'} in trials.csv have only about {usual} digits, "
            "as a spreadsheet leaves them. The rest "
            f"were lost, so gaps below 1e-{usual - 1} mean nothing; delete the file to run these rows again"
        )


def frame_of(table: TrialTable, grid: Grid) -> "pd.DataFrame":
    """Python parses the real numbers, because the fast parser of pandas can miss their last bit."""
    import pandas as pd

    names = grid.columns[2:]
    cells = list(zip(*(grid.cut_at_status(line)[1:] for line in table.lines), strict=True)) or [()] * len(
        names
    )
    point, trial, method = table.places.T
    swept = {
        key: pd.Series(values).to_numpy()[point]
        for key, values in zip(grid.keys, zip(*grid.points, strict=True), strict=True)
    }
    columns: dict[str, Any] = {"trial": trial, "method": np.array(grid.methods, object)[method].tolist()}
    text_type = "str" if pd.__version__ >= "3" else object
    for name, column in zip(names, cells, strict=True):
        if name in names[-grid.node_columns :]:
            columns[name] = pd.Series([cell or None for cell in column], dtype=text_type)
        elif name in ("status", "measure"):
            columns[name] = list(column)
        else:
            columns[name] = np.array([float(cell or "nan") for cell in column])
    return pd.DataFrame(swept | columns)
