"""The cells of a table as people save it: delimited text or a workbook, with anything above the header."""

import csv
import io
from collections.abc import Callable, Iterator
from itertools import islice
from typing import Any, NamedTuple

from wpccn.support import limits
from wpccn.support.errors import InputError, some
from wpccn.support.files import open_archive, parsing
from wpccn.support.text import decode

Row = tuple[int, list[str]]

_DELIMITERS = ",;\t|"
_HEADER_WITHIN_ROWS = 200


class Table(NamedTuple):
    header: list[str]
    rows: Iterator[Row]  # each with its row number in the file
    guessed_encoding: bool


def read_table(
    content: bytes, is_header: Callable[[list[str]], bool], encoding: str | None, sheet: str | None
) -> Table | None:
    """The table under the first row that `is_header` accepts, if there is one."""
    if content.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError("this is an old .xls or a password-protected workbook: save it as .xlsx or CSV")
    if content.startswith(b"PK\x03\x04"):
        return _workbook_table(content, is_header, sheet)
    text, guessed = decode(content, encoding)
    for delimiter in _DELIMITERS:
        start = 0
        # Line by line, so that a stray quote in a title cannot swallow the header.
        for number, line in enumerate(islice(_lines(text, 0), _HEADER_WITHIN_ROWS), 1):
            start += len(line)
            cells = next(csv.reader([line[:100_000]], delimiter=delimiter, skipinitialspace=True), [])
            if is_header(cells):
                return Table(cells, _text_rows(_lines(text, start), delimiter, number), guessed)
    return None


def _lines(text: str, start: int) -> Iterator[str]:
    while start < len(text):
        end = text.find("\n", start) + 1 or len(text)
        if end - start > limits.MIB:
            raise InputError("a line is longer than the limit of 1 MiB")
        yield text[start:end]
        start = end


def _text_rows(lines: Iterator[str], delimiter: str, above: int) -> Iterator[Row]:
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
    done = 0
    try:
        for cells in reader:
            if reader.line_num > done + 1 and any(
                cell.count(delimiter) > 1 and "\n" in cell for cell in cells
            ):
                raise csv.Error("a quoted cell swallows the rows below it")
            if reader.line_num > limits.TABLE_ROWS:
                limits.require(reader.line_num, limits.TABLE_ROWS, "rows")
            yield above + done + 1, cells
            done = reader.line_num
    except csv.Error as error:
        raise InputError(f"row {above + done + 1}: {error}; is a quote left open?") from None


def _workbook_table(
    content: bytes, is_header: Callable[[list[str]], bool], sheet: str | None
) -> Table | None:
    import openpyxl

    with parsing(".xlsx"):
        open_archive(content)
        book = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=True, keep_links=False)
    names = [page.title for page in book.worksheets]
    if sheet is not None and sheet not in names:
        raise InputError(f"there is no sheet {sheet!r}; the sheets are {some(names)}")
    tables = {}
    for name in names if sheet is None else [sheet]:
        rows = _sheet_rows(book[name])
        header = next((cells for _, cells in islice(rows, _HEADER_WITHIN_ROWS) if is_header(cells)), None)
        if header is not None:
            tables[name] = Table(header, rows, guessed_encoding=False)
    if len(tables) > 1:
        raise InputError(f"several sheets hold a link table ({some(list(tables))}): choose one with --sheet")
    return next(iter(tables.values()), None)


def _sheet_rows(page: Any) -> Iterator[Row]:
    with parsing(".xlsx"):
        page.reset_dimensions()  # some writers state a wrong size, which would cut the table
        for number, values in enumerate(page.iter_rows(values_only=True), 1):
            limits.require(number, limits.TABLE_ROWS, "rows")
            limits.require(len(values), limits.TABLE_COLUMNS, "columns")
            yield number, [_cell_text(value) for value in values]


def _cell_text(value: object) -> str:
    if isinstance(value, float) and value.is_integer():
        return str(int(value))
    return "" if value is None else str(value)
