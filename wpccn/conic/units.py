"""A first guess at the size of each variable that has no physical unit. No proof depends on it."""

import numpy as np

from wpccn.conic.cones.curve import EXP, LOG
from wpccn.conic.linear import Inequalities
from wpccn.conic.program import Program
from wpccn.support.arrays import Floats

# A constant this small only keeps a quotient defined, as that of `link_bits` does, and tells no size.
PADDING = 1e-25


def guessed_units(program: Program) -> Floats:
    """In the place of each NaN of `program.unit`, the size at which the column matters in its constraints.

    Continuous columns of known size are the best witnesses. A constant or an integer may be a big M.
    """
    unit = program.unit.copy()
    if not np.isnan(unit).any():
        return unit
    rows = Inequalities.stacked([program.rows, program.indicators.rows])
    rows = rows._replace(limit=np.where(np.abs(rows.limit) < PADDING, 0.0, rows.limit))
    reach = program.box.reach()
    reach[reach == 0] = 1.0
    derived = np.zeros(len(unit), bool)
    derived[program.curves.value] = True
    trusting = False
    while (unknown := np.isnan(unit)).any():
        sizes = np.abs(rows.value) * np.nan_to_num(unit)[rows.column]
        size = rows.largest(sizes * (trusting | ~program.integer[rows.column]))
        size = (np.maximum(size, np.abs(rows.limit)) if trusting else size)[rows.row]
        telling = unknown[rows.column] & (size > 0)
        guesses = np.full(len(unit), np.inf)
        np.minimum.at(guesses, rows.column[telling], size[telling] / np.abs(rows.value[telling]))
        # A constant that nothing else could balance forces the one unknown column to its own size.
        forcing = (rows.sums(unknown[rows.column]) == 1) & (-rows.limit > 10 * rows.sums(sizes))
        forced = unknown[rows.column] & forcing[rows.row]
        least = np.zeros(len(unit))
        np.maximum.at(least, rows.column[forced], -rows.limit[rows.row[forced]] / np.abs(rows.value[forced]))
        guesses = np.where(least > 0, np.where(guesses < np.inf, np.maximum(guesses, least), least), guesses)
        guesses[derived] = np.inf
        _from_cones(program, unit, guesses)
        told = unknown & (guesses < np.inf)
        if not told.any() and trusting:
            told = unknown & ~derived if (unknown & ~derived).any() else unknown
            guesses = np.where(reach > 1e6, 1.0, reach)
        unit[told], trusting = np.clip(guesses, 1e-100, reach)[told], not told.any()
    return unit


def _from_cones(program: Program, unit: Floats, guesses: Floats) -> None:
    curves, links, rotated = program.curves, program.links, program.rotated
    with np.errstate(all="ignore"):
        values = np.abs(curves.evaluate(unit[curves.argument]))
        values = np.where(
            curves.kind == LOG, 1.0, np.where(curves.kind == EXP, np.minimum(values, 1e3), values)
        )
        time, energy = links.time[links.sender], links.energy[links.sender]
        for columns, sizes in (
            (curves.value, values),
            (links.load, unit[time] * np.log1p(links.gain * unit[energy] / unit[time]) / links.weight),
            (rotated.value, unit[rotated.argument] ** 2 / unit[rotated.divisor]),
        ):
            np.minimum.at(guesses, columns, np.where(sizes > 0, sizes, np.inf))
        # At a signal-to-noise ratio of 1, either of a link's resources tells the other.
        for columns, sizes in ((energy, unit[time] / links.gain), (time, unit[energy] * links.gain)):
            guesses[columns] = np.where(np.isinf(guesses[columns]) & (sizes > 0), sizes, guesses[columns])
