"""The proof that a model is unbounded: a direction in which a solution improves without end."""

from collections.abc import Callable

import numpy as np

from wpccn.conic.cones.curve import EXP, LOG, POWER
from wpccn.conic.linear import Box, Inequalities
from wpccn.conic.program import NO_INDICATORS, NO_ON_OFF, Program
from wpccn.conic.propagation import turn_off
from wpccn.solvers.outer.feasibility import Scale
from wpccn.solvers.outer.fixed import solve_fixed
from wpccn.support.arrays import Floats, Mask


def improves_without_end(program: Program, x: Floats, unit: Floats, stopped: Callable[[], bool]) -> bool:
    """A direction obeys the linear constraints, links and norms with every constant set to 0.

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
    """The program whose solutions are the directions, up to one unit, that do not raise the objective."""
    curves, held = program.curves, Box(*(np.where(program.integer, x, side) for side in program.box))
    turn_off(program, held)
    bounded = np.where(program.integer, program.box, held)
    lower, upper = np.where(np.isinf(bounded[0]), -unit, 0.0), np.where(np.isinf(bounded[1]), unit, 0.0)
    steep = (curves.kind == EXP) | ((curves.kind == POWER) & (curves.exponent > 1))
    upper[curves.argument[steep]] = 0.0
    lower[curves.argument[steep & (curves.kind == POWER)]] = 0.0
    upper[curves.value[(curves.sign < 0) & ~released]] = 0.0
    lower[curves.value[curves.sign > 0]] = 0.0
    rows = program.rows_within(held)
    return program._replace(
        box=Box(lower, upper),
        integer=np.zeros(len(x), bool),
        unit=unit,
        shiftable=np.zeros(len(x), bool),
        offset=0.0,
        rows=Inequalities.stacked(
            [rows._replace(limit=0 * rows.limit), Inequalities.single(program.cost, 0.0)]
        ),
        curves=curves.some(np.zeros(0, np.int64)),
        on_off=NO_ON_OFF,
        indicators=NO_INDICATORS,
    )


def _has_direction(directions: Program, cost: Floats, stopped: Callable[[], bool]) -> bool:
    """Any violation of a linear constraint grows without end too, so only rounding errors are allowed."""
    found = solve_fixed(directions._replace(cost=cost), 0 * cost, Scale.of(directions), stopped).x
    if found is None or not cost @ found < -1e-5 * np.abs(cost * found).sum():
        return False
    terms = directions.rows.value * found[directions.rows.column]
    return bool((directions.rows.sums(terms) <= 1e-12 * directions.rows.sums(np.abs(terms))).all())
