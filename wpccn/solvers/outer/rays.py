"""The proof that a model is unbounded: a direction in which a true point improves without end."""

from collections.abc import Callable

import numpy as np

from wpccn.network.quantities import Floats
from wpccn.solvers.outer.curves import EXP, LOG, POWER, some_of
from wpccn.solvers.outer.points import solve_fixed
from wpccn.solvers.outer.program import Box, Mask, Program, Rows, Ties
from wpccn.solvers.outer.tightening import apply_ties


def improves_without_end(program: Program, x: Floats, unit: Floats, stopped: Callable[[], bool]) -> bool:
    """Rows and links are homogeneous, so a direction obeys them with every constant set to 0.

    A root or a logarithm has no slope far out, but still passes every bound. So it may rise in the
    direction, if some other direction that costs nothing makes its argument grow.
    """
    curves = program.curves
    endless = (curves.kind == LOG) | ((curves.kind == POWER) & (curves.sign < 0))
    released = np.zeros(len(endless), bool)
    for at in np.flatnonzero(endless):
        wish = np.zeros(len(x))
        wish[curves.argument[at]] = -1.0
        released[at] = _has_direction(_directions(program, x, unit, released & False), wish, stopped)
    return _has_direction(_directions(program, x, unit, released), program.cost, stopped)


def _directions(program: Program, x: Floats, unit: Floats, released: Mask) -> Program:
    """The program whose points are the directions, up to one unit, that do not raise the objective."""
    curves, held = program.curves, Box(*(np.where(program.integer, x, side) for side in program.box))
    apply_ties(program, held)
    bounded = np.where(program.integer, program.box, held)
    lower, upper = np.where(np.isinf(bounded[0]), -unit, 0.0), np.where(np.isinf(bounded[1]), unit, 0.0)
    steep = (curves.kind == EXP) | ((curves.kind == POWER) & (curves.exponent > 1))
    upper[curves.argument[steep]] = 0.0
    lower[curves.argument[steep & (curves.kind == POWER)]] = 0.0
    upper[curves.value[(curves.sign < 0) & ~released]] = 0.0
    lower[curves.value[curves.sign > 0]] = 0.0
    used = np.flatnonzero(program.cost)
    no_worse = Rows(np.zeros_like(used), used, program.cost[used], np.zeros(1))
    return program._replace(
        box=Box(lower, upper),
        integer=np.zeros(len(x), bool),
        unit=unit,
        offset=0.0,
        rows=Rows.stacked([program.rows._replace(limit=0 * program.rows.limit), no_worse]),
        curves=some_of(curves, np.zeros(0, np.int64)),
        ties=Ties._make(field[:0] for field in program.ties),
    )


def _has_direction(directions: Program, cost: Floats, stopped: Callable[[], bool]) -> bool:
    found = solve_fixed(directions._replace(cost=cost), np.zeros(len(cost)), directions.unit, stopped).x
    return found is not None and cost @ found < -1e-5 * np.abs(cost * found).sum() < 0
