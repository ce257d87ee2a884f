"""A first guess at the size of each variable that has no physical unit. No proof depends on it."""

import numpy as np

from wpccn.conic.cones.curve import EXP, LOG
from wpccn.conic.linear import Inequalities
from wpccn.conic.program import Program
from wpccn.support.arrays import Floats, Ints

# A constant this small only keeps a quotient defined, as that of `link_bits` does, and tells no size.
PADDING = 1e-25
_SMALLEST_UNIT = 1e-100
# A bound beyond this was probably meant as no bound, and tells no size.
_LARGEST_TELLING_BOUND = 1e6
# A constant that is this many times all of its row's known terms can be balanced only by the unknown one.
_FORCING = 10
_LARGEST_EXPONENTIAL = 1e3


def guessed_units(program: Program) -> Floats:
    """In the place of each NaN of `program.unit`, the size at which the column matters in its constraints.

    Continuous columns of known size are the best witnesses. A constant or an integer may be a big M, so
    those are asked only when the others have nothing more to tell. Bounds are the last resort.
    """
    unit = program.unit.copy()
    if not np.isnan(unit).any():
        return unit
    rows = Inequalities.stacked([program.rows, program.indicators.rows])
    rows = rows._replace(limit=np.where(np.abs(rows.limit) < PADDING, 0.0, rows.limit))
    reach = program.box.reach()
    reach[reach == 0] = 1.0
    is_function = np.zeros(len(unit), bool)  # such a column gets its size from its argument
    is_function[program.curves.value] = True

    asks_constants = False
    while (is_unknown := np.isnan(unit)).any():
        guesses = _from_rows(program, rows, unit, asks_constants)
        guesses[is_function] = np.inf
        _from_cones(program, unit, guesses)
        is_told = is_unknown & (guesses < np.inf)
        if asks_constants and not is_told.any():
            is_told = is_unknown & ~is_function
            if not is_told.any():
                is_told = is_unknown
            guesses = np.where(reach > _LARGEST_TELLING_BOUND, 1.0, reach)
        unit[is_told] = np.clip(guesses, _SMALLEST_UNIT, reach)[is_told]
        asks_constants = not is_told.any()
    return unit


def _from_rows(program: Program, rows: Inequalities, unit: Floats, asks_constants: bool) -> Floats:
    """For each unknown column, the least size at which it matches the known terms of a row; or infinity."""
    is_unknown = np.isnan(unit)[rows.column]
    coefficient = np.abs(rows.value)
    known_terms = coefficient * np.nan_to_num(unit)[rows.column]
    if asks_constants:
        row_size = np.maximum(rows.largest(known_terms), np.abs(rows.limit))
    else:
        row_size = rows.largest(known_terms * ~program.integer[rows.column])
    is_telling = is_unknown & (row_size[rows.row] > 0)
    guesses = np.full(len(unit), np.inf)
    np.minimum.at(guesses, rows.column[is_telling], row_size[rows.row[is_telling]] / coefficient[is_telling])

    # A constant that nothing else could balance forces the one unknown column to its own size.
    is_forcing = (rows.sums(is_unknown) == 1) & (-rows.limit > _FORCING * rows.sums(known_terms))
    is_forced = is_unknown & is_forcing[rows.row]
    least = np.zeros(len(unit))
    np.maximum.at(least, rows.column[is_forced], -rows.limit[rows.row[is_forced]] / coefficient[is_forced])
    at_least_that = np.where(guesses < np.inf, np.maximum(guesses, least), least)
    return np.where(least > 0, at_least_that, guesses)


def _from_cones(program: Program, unit: Floats, guesses: Floats) -> None:
    """Lower the guess of each column that stands for a function to that function's value."""
    curves = program.curves
    links = program.links
    rotated = program.rotated
    time = links.time[links.sender]
    energy = links.energy[links.sender]

    def lower_to(columns: Ints, sizes: Floats) -> None:
        np.minimum.at(guesses, columns, np.where(sizes > 0, sizes, np.inf))

    def fill_in(columns: Ints, sizes: Floats) -> None:
        guesses[columns] = np.where(np.isinf(guesses[columns]) & (sizes > 0), sizes, guesses[columns])

    with np.errstate(all="ignore"):
        values = np.abs(curves.evaluate(unit[curves.argument]))
        values = np.where(curves.kind == EXP, np.minimum(values, _LARGEST_EXPONENTIAL), values)
        lower_to(curves.value, np.where(curves.kind == LOG, 1.0, values))
        lower_to(links.load, unit[time] * np.log1p(links.gain * unit[energy] / unit[time]) / links.weight)
        lower_to(rotated.value, unit[rotated.argument] ** 2 / unit[rotated.divisor])
        # At a signal-to-noise ratio of 1, either of a link's resources tells the other.
        fill_in(energy, unit[time] / links.gain)
        fill_in(time, unit[energy] * links.gain)
