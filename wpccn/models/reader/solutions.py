"""Between the columns of a reading's program and the variables of its model."""

from typing import Any

import numpy as np

from wpccn.conic.draft import Draft, Slot
from wpccn.models.beams import beam_values
from wpccn.models.loading import Values
from wpccn.models.reader import logic
from wpccn.models.reader.definitions import values_of_defined
from wpccn.models.reader.forms import ONE, Form, Power, varying
from wpccn.models.reader.reading import Reading
from wpccn.support.arrays import Floats

# A time that is too short to matter, but keeps a quotient defined.
_NO_TIME = 1e-100


def values_at(reading: Reading, x: Floats) -> Values:
    """Each variable that is not fixed, with its value at a solution of the literal program."""
    point = x.tolist()
    for time in reading.reader.cones.divisors:
        _keep_from_zero(reading.draft, time, point)
    for _, key, _ in reading.built:  # without a power limit, energy can be spent in no time
        if isinstance(key, Power) and point[key.slot.energy] > 0 and point[key.slot.time] == 0:
            point[key.slot.time] = _NO_TIME
    values = []
    for variable, key, unit in reading.built:
        amount = _watts(reading, key.slot, point) if isinstance(key, Power) else point[key]
        values.append((variable, amount / unit))
    for block, columns in reading.beam_columns.items():
        values += beam_values(block, x[columns])
    values += [(variable, point[column]) for variable, column in reading.reader.variables]
    known = [(variable, value + 0.0) for variable, value in values if not variable.fixed]
    return [*known, *values_of_defined(reading.definitions, known)]


def _keep_from_zero(draft: Draft, time: Form, point: list[float]) -> None:
    """The user's expression would be 0 / 0 for a link that is idle."""
    if _evaluated(time, point):
        return
    for key, a in varying(time).items():
        if a > 0 and not draft.integer[key] and point[key] < draft.upper[key]:
            point[key] += _NO_TIME
            return


def _watts(reading: Reading, slot: Slot, point: list[float]) -> float:
    powers = reading.powers.ranges[slot]
    if slot.is_on_off and not any(point[indicator] for indicator in slot.indicator_columns):
        return 0.0
    mean = point[slot.energy] / point[slot.time] if point[slot.time] > 0 else 0.0
    return min(max(mean, powers.least), powers.most)


def _evaluated(form: Form, by_column: Any) -> Any:
    return sum(a if key is ONE else a * by_column[key] for key, a in form.items())


def present_point(reading: Reading) -> Floats:
    """The variables' present values as columns. Of the columns for terms, only integers get theirs."""
    x = np.zeros(len(reading.draft.unit))
    for variable, key, unit in reading.built:
        value = (variable.value or 0.0) * unit
        if isinstance(key, Power):
            x[key.slot.energy] = value * x[key.slot.time]
        else:
            x[key] = value
    for variable, column in reading.reader.variables:
        x[column] = variable.value or 0.0
    cones = reading.reader.cones
    for column in sorted([*cones.integer_sums, *cones.conjunctions]):
        if column in cones.conjunctions:
            x[column] = x[list(cones.conjunctions[column])].prod()
        else:
            x[column] = _evaluated(cones.integer_sums[column], x)
    for sos in reading.sos_columns:
        logic.choose_sos_window(x, sos)
    return x


def column_expressions(reading: Reading) -> dict[int, Any]:
    """For each column that is linear in the model's variables, or is an energy, its expression."""
    found = {column: variable for variable, column in reading.reader.variables}
    for variable, key, unit in reading.built:
        if isinstance(key, Power):
            found[key.slot.energy] = unit * variable * found[key.slot.time]
        else:
            found[key] = unit * variable
    for column, form in reading.reader.cones.integer_sums.items():
        if all(key in found for key in varying(form)):
            found[column] = _evaluated(form, found)
    return found
