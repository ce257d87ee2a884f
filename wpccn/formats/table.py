"""The cells of delimited text, a workbook or a DataFrame, whatever stands above the table."""

import csv
import re
from collections.abc import Callable, Iterator
from itertools import chain, islice
from typing import Any, NamedTuple

from wpccn.formats.cells import cell_text
from wpccn.formats.workbook import sheets_in
from wpccn.support import limits
from wpccn.support.errors import InputError, some
from wpccn.support.text import decode

NumberedRow = tuple[int, list[str]]

_DELIMITERS = ",;\t| "
_HEADER_WITHIN_ROWS = 200
_BLANKS = re.compile(r"[ \t\xa0]+")


class Table(NamedTuple):
    header: list[str]
    rows: Iterator[NumberedRow]  # each with its row number in the file
    guessed_encoding: bool
    is_grid: bool = False  # whether a row that ends early merely has empty cells there


def read_table(
    source: bytes | Any, is_header: Callable[[list[str]], bool], encoding: str | None, sheet: str | None
) -> Table | None:
    """The table under the first row that `is_header` accepts, if there is one."""
    if not isinstance(source, bytes):
        rows = _frame_rows(source)
        return Table(header, rows, False) if is_header(header := next(rows)[1]) else None
    if _is_workbook(source):
        return _workbook_table(source, is_header, sheet)
    text, guessed = _text_of(source, encoding)
    for delimiter in _DELIMITERS:
        start = 0
        # Line by line, so that a stray quote in a title cannot swallow the header.
        for number, line in enumerate(islice(_lines(text, 0), _HEADER_WITHIN_ROWS), 1):
            start += len(line)
            cells = _cells(line[:100_000], delimiter)
            if delimiter == " ":  # a comment mark is no column, and nor is a unit in brackets
                cells = _cells(re.sub(r"\s+(?=[(\[])", "", line[:100_000].lstrip("#% \t")), delimiter)
            if is_header(cells):
                limits.require(len(cells), limits.TABLE_COLUMNS, "columns")
                rows = _text_rows(_lines(text, start), delimiter, number)
                if _has_row_names(
                    line, len(cells), list(islice(_text_rows(_lines(text, start), delimiter, number), 1000))
                ):
                    cells = ["", *cells]
                return Table(cells, _unshifted(rows, len(cells)) if delimiter == " " else rows, guessed)
    return None


def _has_row_names(header: str, width: int, rows: list[NumberedRow]) -> bool:
    """As from R's write.table, whose header has no cell for them. They are distinct, unlike senders."""
    names = [cells[0] for _, cells in rows if cells]
    is_wider = all(len(cells) == width + 1 and cells[-1] for _, cells in rows if cells)
    return (
        is_wider
        and 2 < len(names) == len(set(names))
        and (header.startswith('"') or all(map(str.isdigit, names)))
    )


def readings(source: bytes | Any, encoding: str | None, sheet: str | None) -> Iterator[Table]:
    """All rows and no header, once for each delimiter or sheet by which they could be read."""
    if not isinstance(source, bytes):
        yield Table([], _frame_rows(source, with_index=True), False)
    elif _is_workbook(source):
        yield from (Table([], rows, False, is_grid=True) for rows in sheets_in(source, sheet).values())
    else:
        text, guessed = _text_of(source, encoding)
        for delimiter in _DELIMITERS:
            lines = enumerate(_lines(text, 0), 1)
            rows = ((number, _cells(line, delimiter)) for number, line in lines if not line.isspace())
            yield Table([], rows, guessed)


def _text_of(content: bytes, encoding: str | None) -> tuple[str, bool]:
    text, guessed = decode(content, encoding)
    limits.require(text.count("\n") - 1, limits.TABLE_ROWS, "rows")  # under a header
    return text, guessed


def _is_workbook(content: bytes) -> bool:
    if content.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError("this is an old .xls or a password-protected workbook: save it as .xlsx or CSV")
    return content.startswith(b"PK\x03\x04")


def _cells(line: str, delimiter: str) -> list[str]:
    line = _BLANKS.sub(" ", line).strip() if delimiter == " " else line
    try:
        return next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])
    except csv.Error:  # one enormous cell
        return []


def _lines(text: str, start: int) -> Iterator[str]:
    while start < len(text):
        end = text.find("\n", start) + 1 or len(text)
        if end - start > limits.MIB:
            raise InputError("a line is longer than the limit of 1 MiB")
        yield text[start:end]
        start = end


def _text_rows(lines: Iterator[str], delimiter: str, above: int) -> Iterator[NumberedRow]:
    if delimiter == " ":
        lines = (_BLANKS.sub(" ", line).strip() + "\n" for line in lines)
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
    done = 0
    try:
        for cells in reader:
            if reader.line_num > done + 1 and any(
                cell.count(delimiter) > 1 and "\n" in cell for cell in cells
            ):
                raise csv.Error("a quoted cell swallows the rows below it")
            yield above + done + 1, cells
            done = reader.line_num
    except csv.Error as error:
        is_long = "field limit" in str(error)
        cause = (
            f"a cell is longer than the limit of {csv.field_size_limit():,} characters, or"
            if is_long
            else f"{error};"
        )
        raise InputError(f"row {above + done + 1}: {cause} is a quote left open?") from None


def _unshifted(rows: Iterator[NumberedRow], width: int) -> Iterator[NumberedRow]:
    """Between blanks, an empty cell or a blank within a name would move the others to the wrong column."""
    for number, cells in rows:
        marks = [at for at, cell in enumerate(cells) if cell.startswith(("#", "%"))]
        # Within a full row, #2 may be a name.
        ends = [at for at in marks if at >= width or cells[at] == "#" or cells[at][0] == "%"]
        cells = (
            cells[: ends[0]]
            if ends and ends[0] == width
            else cells[: marks[0]]
            if marks and (ends or len(cells) != width)
            else cells
        )
        if cells and len(cells) != width:
            raise InputError(
                f"row {number} has {len(cells)} cells, and the header {width}. Between blanks, "
                "write NaN for a missing value, and put a name with a blank in quotes"
            )
        yield number, cells


def _workbook_table(
    content: bytes, is_header: Callable[[list[str]], bool], sheet: str | None
) -> Table | None:
    tables = {}
    for name, rows in sheets_in(content, sheet).items():
        header = next((cells for _, cells in islice(rows, _HEADER_WITHIN_ROWS) if is_header(cells)), None)
        if header is not None:
            tables[name] = Table(header, rows, guessed_encoding=False)
    if len(tables) > 1:
        raise InputError(f"several sheets hold such a table ({some(list(tables))}): choose one with --sheet")
    return next(iter(tables.values()), None)


def _frame_rows(frame: Any, with_index: bool = False) -> Iterator[NumberedRow]:
    """The header is row 0. An index with names counts as columns."""
    limits.require(len(frame), limits.TABLE_ROWS, "rows")
    limits.require(frame.shape[1], limits.TABLE_COLUMNS, "columns")
    if with_index or any(name is not None and name not in frame.columns for name in frame.index.names):
        frame = frame.reset_index(allow_duplicates=True)
    rows = chain(
        [frame.columns], frame.astype(object).where(frame.notna(), None).itertuples(index=False, name=None)
    )
    return enumerate([cell_text(value) for value in values] for values in rows)
