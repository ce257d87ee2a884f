"""The user's convex and concave terms: powers, logarithms and exponentials of one argument."""

import numpy as np

from wpccn.network.quantities import Floats, Ints
from wpccn.solvers.outer.program import Box, Curves, Rows

POWER, LOG, EXP = range(3)

_LARGEST_EXPONENT = 300.0


def evaluate(curves: Curves, at: Floats, order: int = 0) -> Floats:
    """Each curve's value at its own point, or its first or second derivative."""
    p = curves.exponent
    with np.errstate(all="ignore"):
        power = (1.0, p, p * (p - 1))[order] * at ** (p - order)
        log = np.log(at) if order == 0 else (3 - 2 * order) / at**order
        return np.choose(curves.kind, (power, log, np.exp(at)))


def some_of(curves: Curves, which: Ints) -> Curves:
    return Curves._make(field[which] for field in curves)


def lines(curves: Curves, which: Ints, at: Floats) -> Rows:
    """The tangents of some curves at some points. One that is not finite becomes an empty row."""
    chosen = some_of(curves, which)
    value, slope = evaluate(chosen, at), evaluate(chosen, at, 1)
    with np.errstate(all="ignore"):
        limit = chosen.sign * (slope * at - value)
    sound, each = np.isfinite(limit), np.arange(len(which))
    entries = [
        (each, chosen.argument, np.where(sound, chosen.sign * slope, 0.0)),
        (each, chosen.value, -chosen.sign * sound),
    ]
    return Rows.unsorted(entries, np.where(sound, limit, 0.0))


def first_points(curves: Curves, unit: Floats, box: Box) -> tuple[Ints, Floats]:
    which = np.repeat(np.arange(len(curves.value)), 4)
    argument = curves.argument[which]
    multiple = np.tile([-1.0, 0.1, 1.0, 4.0], len(curves.value))
    multiple = np.where(box.lower[argument] >= 0, np.where(multiple < 0, 0.01, multiple), multiple)
    size = np.where(curves.kind[which] == EXP, np.minimum(unit[argument], 1.0), unit[argument])
    return which, np.clip(multiple * size, box.lower[argument], box.upper[argument])


def shortfalls(curves: Curves, x: Floats, unit: Floats) -> tuple[Floats, Floats]:
    """For each curve, a point whose tangent cuts x off if any does, and the share by which x breaks it.

    Any point between x's argument and the one at which the curve has x's value will do. The
    first is best, unless it is so far from the second that the tangent would be upright.
    """
    at, claimed, p = x[curves.argument], x[curves.value], curves.exponent
    with np.errstate(all="ignore"):
        level = np.exp(np.clip(claimed, -_LARGEST_EXPONENT, _LARGEST_EXPONENT))
        level = np.where(curves.kind == LOG, level, claimed ** (1 / p))
        usable = (level > 0) & np.isfinite(level)
        least = np.where(usable, level / 30, np.where(at == 0, 1e-3 * unit[curves.argument], 0.0))
        size = np.clip(np.abs(at), least, np.where(usable, 30 * level, np.inf))
        top = np.where(claimed > 0, np.maximum(np.log(claimed), 0.0), 0.0) + 5
        point = np.where(
            curves.kind == EXP, np.clip(at, -_LARGEST_EXPONENT, top), np.where(at < 0, -size, size)
        )
        true = evaluate(curves, at)
        floor = np.where(curves.kind == LOG, 1.0, 1e-4 * unit[curves.value])
        scale = np.where(
            curves.kind == LOG, 1.0, np.maximum(np.maximum(np.abs(true), np.abs(claimed)), floor)
        )
        short = np.where(np.isfinite(true), curves.sign * (true - claimed) / scale, 1.0)
    return point, short


def value_range(curves: Curves, box: Box) -> Box:
    """The least and the greatest value of each curve over its argument's bounds."""
    low, high = box.lower[curves.argument], box.upper[curves.argument]
    values = np.array([evaluate(curves, at) for at in (low, high, np.clip(0.0, low, high))])
    return Box(values.min(axis=0), values.max(axis=0))
