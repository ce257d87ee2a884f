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

# A direction must improve the objective by this share of its terms, far beyond any tolerance.
_LEAST_IMPROVEMENT = 1e-5
# Any violation of a linear constraint grows without end too, so only rounding errors are allowed.
_ROUNDING = 1e-12


def improves_without_end(program: Program, x: Floats, unit: Floats, stopped: Callable[[], bool]) -> bool:
    """Whether a direction from x lowers the cost, and obeys the constraints with every constant set to 0.

    A root or a logarithm has no slope far out, but still passes every bound. So it may rise in the
    direction, if some other direction that costs nothing makes its argument grow.
    """
    curves = program.curves
    is_endless = (curves.kind == LOG) | ((curves.kind == POWER) & (curves.sign < 0))
    none_rise = np.zeros(len(is_endless), bool)
    may_rise = none_rise.copy()
    for at in np.flatnonzero(is_endless):
        growth = np.zeros(len(x))
        growth[curves.argument[at]] = -1.0
        may_rise[at] = _has_direction(_directions(program, x, unit, none_rise), growth, stopped)
    return _has_direction(_directions(program, x, unit, may_rise), program.cost, stopped)


def _directions(program: Program, x: Floats, unit: Floats, may_rise: Mask) -> Program:
    """The program whose solutions are the directions, up to one unit, that do not raise the objective."""
    # A variable can move only towards a side on which it has no bound, with the binaries as in x.
    held = Box(*(np.where(program.integer, x, side) for side in program.box))
    turn_off(program, held)
    bounds = Box(*np.where(program.integer, program.box, held))
    lower = np.where(np.isinf(bounds.lower), -unit, 0.0)
    upper = np.where(np.isinf(bounds.upper), unit, 0.0)

    # The argument of a function that outgrows every line cannot move, and no value moves against its curve.
    curves = program.curves
    is_steep = (curves.kind == EXP) | ((curves.kind == POWER) & (curves.exponent > 1))
    upper[curves.argument[is_steep]] = 0.0
    lower[curves.argument[is_steep & (curves.kind == POWER)]] = 0.0
    upper[curves.value[(curves.sign < 0) & ~may_rise]] = 0.0
    lower[curves.value[curves.sign > 0]] = 0.0

    rows = program.rows_within(held)
    homogeneous = rows._replace(limit=np.zeros(len(rows.limit)))
    return program._replace(
        box=Box(lower, upper),
        integer=np.zeros(len(x), bool),
        unit=unit,
        shiftable=np.zeros(len(x), bool),
        offset=0.0,
        rows=Inequalities.stacked([homogeneous, Inequalities.single(program.cost, 0.0)]),
        curves=curves.some(np.zeros(0, np.int64)),
        on_off=NO_ON_OFF,
        indicators=NO_INDICATORS,
    )


def _has_direction(directions: Program, cost: Floats, stopped: Callable[[], bool]) -> bool:
    start = np.zeros(len(cost))
    direction = solve_fixed(directions._replace(cost=cost), start, Scale.of(directions), stopped).x
    if direction is None or not cost @ direction < -_LEAST_IMPROVEMENT * np.abs(cost * direction).sum():
        return False
    rows = directions.rows
    terms = rows.terms_at(direction)
    return bool((rows.sums(terms) <= _ROUNDING * rows.sums(np.abs(terms))).all())
