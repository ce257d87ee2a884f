"""The best point for fixed integers: a convex problem, solved by tangents until the true rows hold."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from wpccn.network.quantities import Floats
from wpccn.solvers.backends.highs import Ending
from wpccn.solvers.outer import curves, tangents
from wpccn.solvers.outer.program import Box, Program
from wpccn.solvers.outer.relaxation import Cuts, Relaxation, first_cuts
from wpccn.solvers.outer.tightening import WHOLE_MARGIN, apply_ties

# A point counts if no row or condition misses by more than this share of its largest term.
TOLERANCE = 2e-7
_AIM = 1e-8
# A deadline at the very optimum leaves no room at all, so a verdict of infeasible must survive this much.
_SLACK = 2e-8


class Fixed(NamedTuple):
    ending: Ending
    bound: float = -np.inf
    x: Floats | None = None  # a true point, if one was found
    cuts: Cuts | None = None  # which give the same bound
    relaxation: Relaxation | None = None


def objective(program: Program, x: Floats) -> float:
    return float(program.cost @ x + program.offset)


def box_of(program: Program, whole: Floats) -> Box:
    """The program's box with the integers of `whole`, and with idle columns at their lower bounds."""
    box = Box(*(np.where(program.integer, whole, side) for side in program.box))
    apply_ties(program, box)
    rows, links = program.rows, program.links
    for _ in range(3):
        # Nothing asks for a column that loosens no row which could bind.
        with np.errstate(invalid="ignore"):
            top = rows.sums(
                rows.value * np.where(rows.value > 0, box.upper[rows.column], box.lower[rows.column])
            )
        wanted = (program.cost < 0) | (box.lower == -np.inf)
        wanted[rows.column[(rows.value < 0) & ~(top <= rows.limit)[rows.row]]] = True
        busy = links.sender[box.upper[links.load] > 0]
        for columns in (links.time[busy], links.energy[busy], program.curves.value, program.curves.argument):
            wanted[columns] = True
        idle = ~wanted & (box.lower < box.upper)
        if not idle.any():
            break
        box.upper[idle] = box.lower[idle]
    return box


def without_limits(program: Program) -> Program:
    """With one hop for each sender, plain tangents suffice, and power limits keep their multipliers."""
    return program._replace(links=program.links._replace(max_power=np.full(len(program.links.time), np.inf)))


def solve_fixed(
    program: Program, hint: Floats, unit: Floats, stopped: Callable[[], bool], cutoff: float = np.inf
) -> Fixed:
    """Keep the integers of `hint`, and start from its powers. Gives up once the bound reaches `cutoff`."""
    box = box_of(program, np.round(hint))
    if (box.lower > box.upper).any():
        return Fixed("infeasible", np.inf)
    links, convex = program.links, without_limits(program)
    limited = np.flatnonzero((box.upper[links.load] > 0) & (links.max_power[links.sender] < np.inf))
    at_limits = tangents.at_powers(links, limited, links.max_power[links.sender[limited]])
    slack, found = 0.0, Fixed("failed")
    hint = np.clip(hint, box.lower, box.upper)
    for _ in range(8):
        relaxation = Relaxation(convex, program.rows, box, unit, slack)
        cuts = first_cuts(convex, box, relaxation.unit) + relaxation.violated(hint, -np.inf)
        relaxation.add(cuts._replace(prices=tangents.joined(cuts.prices, at_limits)))
        ending = relaxation.refine(stopped, _AIM, lambda value: value >= cutoff)
        if ending in ("infeasible", "failed") and not slack:
            slack = _SLACK
            continue
        if ending == "stopped" or (ending == "infeasible" and found.x is None):
            return Fixed(ending, np.inf if ending == "infeasible" else -np.inf)
        hint = relaxation.x
        unit = np.where((hint != 0) & relaxation.free, np.abs(hint), relaxation.unit)
        drift = np.abs(np.log10(unit / relaxation.unit)).max(initial=0.0)
        if ending != "optimal":
            found = found if found.x is not None else Fixed(ending)
        else:
            x = true_point(program, hint)
            found = Fixed(ending, relaxation.value, x, relaxation.binding_cuts(), relaxation)
            if (x is not None or relaxation.value >= cutoff) and drift < 3:
                break
        if not drift:
            break
    return found


def true_point(program: Program, x: Floats, tolerance: float = TOLERANCE) -> Floats | None:
    """x with each curve at its true value, if that meets every row and every link."""
    x = x.copy()
    for _ in range(len(program.curves.value) and 2):
        x[program.curves.value] = curves.evaluate(program.curves, x[program.curves.argument])
    rows = program.rows
    if (
        not np.isfinite(x).all()
        or tangents.shortfalls(program.links, program.links.max_power[program.links.sender], x)[1].max(
            initial=0.0
        )
        > tolerance
    ):
        return None
    terms = rows.value * x[rows.column]
    real = ~program.integer[rows.column]
    limit = rows.limit - rows.sums(terms * ~real)
    allowed = tolerance * np.maximum(
        rows.largest(np.abs(terms) * real), np.abs(limit) * (rows.sums(real) > 0)
    )
    rounding = WHOLE_MARGIN * rows.sums(np.abs(terms))
    return x if (rows.sums(terms * real) - limit <= allowed + rounding).all() else None
