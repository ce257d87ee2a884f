"""The cells of an xlsx workbook, as a spreadsheet shows them."""

import io
import re
from collections.abc import Iterator
from itertools import repeat
from typing import Any

from wpccn.formats.cells import UNCOMPUTED, cell_text
from wpccn.support import limits
from wpccn.support.errors import InputError, some
from wpccn.support.files import open_archive, parsing

_FORMULA = re.compile(rb"<(?:\w+:)?f[ >/]")
_MERGED = re.compile(rb"""<(?:\w+:)?mergeCell\s+ref=["']([A-Z]+\d+:[A-Z]+\d+)""")


def sheets_in(content: bytes, sheet: str | None) -> dict[str, Iterator[tuple[int, list[str]]]]:
    with parsing(".xlsx"):
        open_archive(content)
        book = _book(content, True)
    names = [page.title for page in book.worksheets]
    if sheet is not None and sheet not in names:
        raise InputError(f"there is no sheet {sheet!r}; the sheets are {some(names)}")
    return {name: _rows(content, book[name]) for name in (names if sheet is None else [sheet])}


def _book(content: bytes, data_only: bool) -> Any:
    import openpyxl

    return openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=data_only, keep_links=False)


def _cells(page: Any) -> Any:
    page.reset_dimensions()  # some writers state a wrong size, which would cut the table
    return page.iter_rows()


def _rows(content: bytes, page: Any) -> Iterator[tuple[int, list[str]]]:
    """A merged cell's value stands in each of its rows, and a number also in each of its columns."""
    from openpyxl.utils import range_boundaries

    with parsing(".xlsx"):
        xml, starts = page._get_source().read(), dict[int, list[Any]]()
        for left, top, right, bottom in (range_boundaries(found.decode()) for found in _MERGED.findall(xml)):
            starts.setdefault(top, []).append((left - 1, min(right, limits.TABLE_COLUMNS), bottom))
        formulas = _cells(_book(content, False)[page.title]) if _FORMULA.search(xml) else repeat(())
        merged: dict[int, tuple[str, int]] = {}  # by column: the text, and its last row
        for number, (cells, written) in enumerate(zip(_cells(page), formulas, strict=False), 1):
            limits.require(number, limits.TABLE_ROWS, "rows")
            limits.require(len(cells), limits.TABLE_COLUMNS, "columns")
            texts = [cell_text(cell.value) for cell in cells]
            for at, (cell, own) in enumerate(zip(cells, written, strict=False)):
                # A program that cannot compute stores nothing, or stores 0 and asks for a calculation.
                is_dummy = cell.value == 0 and page.parent.calculation.fullCalcOnLoad
                if own.data_type == "f" and cell.data_type == "n" and (cell.value is None or is_dummy):
                    texts[at] = UNCOMPUTED + own.coordinate
            for left, right, bottom in starts.get(number, ()):
                if left < len(cells) and (right == left + 1 or cells[left].data_type == "n"):
                    merged |= dict.fromkeys(range(left, right), (texts[left], bottom))
            merged = {at: entry for at, entry in merged.items() if entry[1] >= number}
            texts += [""] * (max(merged, default=-1) + 1 - len(texts))
            yield number, [merged[at][0] if at in merged else text for at, text in enumerate(texts)]
