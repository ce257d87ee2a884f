"""What a dataset needs of a proven solve beyond its row of `trials.csv`: a line of JSON in the folder."""

import json
from collections.abc import Iterable
from contextlib import suppress
from typing import NamedTuple


class Label(NamedTuple):
    """Only that of a user's model has more than `silent`."""

    silent: list[int]  # the sources that send nothing, from 0
    value: float | None = None
    choice: list[int] | None = None
    variables: dict[str, int] | None = None  # each integer variable, by its name in Pyomo


def label_line(row: str, label: Label) -> str:
    """`row` has the first cells of the solve's row, up to its method."""
    known = {key: value for key, value in label._asdict().items() if value is not None}
    return json.dumps({"row": row, **known}, separators=(",", ":")) + "\n"


def parse_labels(lines: Iterable[str]) -> dict[str, Label]:
    """By row. A line that a kill has cut short is passed over, and its label is then found again."""
    labels = {}
    for line in lines:
        with suppress(ValueError, TypeError, KeyError, AttributeError):
            entry = json.loads(line)
            row = entry.pop("row")
            labels[row] = Label(**entry)
    return labels
