"""A study's frames as structs in a .mat file."""

import re
from collections.abc import Collection, Mapping
from typing import Any

import pandas as pd

from wpccn.formats.array_files import write_arrays
from wpccn.formats.mat5_writing import NAME_LENGTH
from wpccn.support.errors import note
from wpccn.support.files import PathLike, suffix_of


def write_frames(path: PathLike, frames: Mapping[str, pd.DataFrame]) -> None:
    suffix_of(path, (".mat",))
    fields = _field_names([str(column) for frame in frames.values() for column in frame.columns])
    structs = {
        name: {fields[str(column)]: _column(frame[column]) for column in frame.columns}
        for name, frame in frames.items()
    }
    write_arrays(path, structs)


def _column(values: pd.Series) -> Any:
    if values.dtype.kind in "biuf":
        return values.to_numpy(float)
    return [str(value) for value in values.astype(object).where(values.notna(), "")]


def _field_names(columns: Collection[str]) -> dict[str, str]:
    """A swept key may be any text, and a field's name only an ASCII identifier."""
    fields = {column: column for column in columns if _as_identifier(column) == column}
    for column in columns:
        if column not in fields:
            stem = field = _as_identifier(column)
            number = 1
            while field in fields.values():
                number += 1
                field = f"{stem[: NAME_LENGTH - 4]}_{number}"
            fields[column] = field
            note(f"MATLAB cannot call a field {column!r}, so it is {field} in the .mat file")
    return fields


def _as_identifier(text: str) -> str:
    name = re.sub(r"\W", "_", text, flags=re.ASCII)
    return (name if name[:1].isalpha() else f"x{name}")[:NAME_LENGTH]
