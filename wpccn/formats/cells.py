"""Headers, names and numbers as people type them into a table."""

import re
import unicodedata

from wpccn.support.errors import InputError, brief

_NUMBER_MARKS = str.maketrans({"\u2212": "-", "\u2013": "-", ",": ".", "\xa0": " ", "\u202f": " "})
_NUMBER_MARKS |= str.maketrans({"\uff0b": "+", "\uff0d": "-", "\uff0e": "."})  # full-width
_NO_VALUE = ("na", "#n/a", "<na>")  # as R, spreadsheets and pandas write NaN
UNCOMPUTED = "\0"  # with its address, the text of a formula that has no stored value


def _require_computed(cell: str) -> None:
    if cell.startswith(UNCOMPUTED):
        raise InputError(
            f"the cell {cell[1:]} is a formula with no stored value: "
            "open the workbook in a spreadsheet and save it"
        )


def key_of(cell: str) -> str:
    return re.sub(r"[\W_]+", "", unicodedata.normalize("NFKC", cell).casefold())


def clean_name(cell: str) -> str:
    """A node's name without surrounding blanks, and with accents in one form."""
    _require_computed(cell)
    return unicodedata.normalize("NFC", cell.strip().strip("\ufeff\u200b"))


def number_in(text: str, unit: str, remedy: str = "") -> float:
    """It may be NaN or infinite. A comma is a decimal mark: callers take no value that has thousands."""
    try:
        value = float(text)
    except ValueError:
        _require_computed(text)
        if text.lower() in _NO_VALUE:
            return float("nan")
        try:
            value = float(text.lstrip("'").translate(_NUMBER_MARKS).lower().removesuffix(unit))
        except ValueError:
            raise InputError(f"{brief(text)} is not a number{remedy}") from None
    if "_" in text:
        raise InputError(f"{brief(text)} is not a number")
    return value


def cell_text(value: object) -> str:
    if isinstance(value, float) and value.is_integer():
        return str(int(value))
    return "" if value is None else str(value)
