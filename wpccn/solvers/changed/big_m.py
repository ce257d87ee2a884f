"""Constraints with a smaller big M than the user's, since a solver's integrality tolerance multiplies it."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from wpccn.conic.linear import Box
from wpccn.conic.program import Program
from wpccn.conic.propagation import without_big_m
from wpccn.models.changes import Changes
from wpccn.models.reader.reading import Reading
from wpccn.models.reader.solutions import column_expressions
from wpccn.solvers.changed.scaled_model import Bounded

# A constraint is replaced only if a coefficient shrinks below this share of itself.
_WORTHWHILE_SHARE = 0.01


def with_small_big_ms(
    changes: Changes, reading: Reading, program: Program, box: Box
) -> dict[int, list[Bounded]]:
    """By the id of a user's constraint, those that replace it if a binary's coefficient is far too large."""
    stated = program.rows
    tight = without_big_m(stated, box, program.integer)
    is_shrunk = stated.sums(np.abs(tight.value) < _WORTHWHILE_SHARE * np.abs(stated.value)) > 0

    # One of the user's constraints may have become several rows of the program. All or none are replaced.
    origins = [row.origin for row in reading.draft.rows]
    keys = [id(origin.constraint) if origin else 0 for origin in origins]
    users = {id(constraint) for constraint in changes.rows}
    replaced: dict[int, list[Bounded]] = {
        keys[at]: [] for at in np.flatnonzero(is_shrunk) if keys[at] in users
    }
    if not replaced:
        return replaced

    expressions = column_expressions(reading)
    starts = np.searchsorted(tight.row, np.arange(len(keys) + 1))
    for at, key in enumerate(keys):
        if key not in replaced:
            continue
        entries = slice(starts[at], starts[at + 1])
        columns = tight.column[entries].tolist()
        values = tight.value[entries].tolist()
        if _can_be_written_back(origins[at], columns, expressions):
            body = sum(value * expressions[column] for column, value in zip(columns, values, strict=True))
            replaced[key].append((None, body, float(tight.limit[at])))
        else:
            del replaced[key]
    return replaced


def _can_be_written_back(origin: Any, columns: list[int], expressions: Mapping[int, Any]) -> bool:
    """Whether the row is a constant multiple of its constraint, over variables that the model has."""
    is_multiple = origin.column is None and not math.isnan(origin.factor)
    return is_multiple and all(column in expressions for column in columns)
