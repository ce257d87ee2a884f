"""The best solution for fixed integers: a convex problem, solved by cuts until the cones hold."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from wpccn.conic.cones import Cuts, joined
from wpccn.conic.cones.beam import BeamCones
from wpccn.conic.cones.link import at_powers
from wpccn.conic.linear import Box, Inequalities
from wpccn.conic.program import NO_INDICATORS, Program
from wpccn.conic.propagation import propagate, turn_off
from wpccn.solvers.backends.highs import Ending
from wpccn.solvers.outer.beam_cuts import aim
from wpccn.solvers.outer.feasibility import TOLERANCE, Scale, feasible
from wpccn.solvers.outer.pool import CutPool, first_cuts, for_links, pooled, rows_of, violated
from wpccn.solvers.outer.relaxation import Relaxation
from wpccn.support.arrays import Complexes, Floats

_AIM = 1e-8
# A deadline at the very optimum leaves no room at all, so a verdict of infeasible must survive this much.
_SLACK = 2e-8
_MOST_SCALES = 8
_BEAM_AIM, _MOST_BEAM_TURNS = 5e-8, 6


class Fixed(NamedTuple):
    ending: Ending
    bound: float = -math.inf  # certified
    x: Floats | None = None  # a feasible solution, if one was found
    cuts: CutPool | None = None  # which give the same bound
    relaxation: Relaxation | None = None
    beams: list[Complexes] | None = None  # for each array, the factor of a covariance that x is feasible with


def _convex(program: Program, integers: Floats) -> Program:
    """The program for these integers, with idle columns at their lower bounds."""
    box = Box(*(np.where(program.integer, integers, side) for side in program.box))
    turn_off(program, box)
    rows = program.rows_within(box)
    for _ in range(3):
        # Nothing asks for a column that loosens no row which could bind.
        with np.errstate(invalid="ignore"):
            top = rows.sums(
                rows.value * np.where(rows.value > 0, box.upper[rows.column], box.lower[rows.column])
            )
        wanted = (program.cost < 0) | (box.lower < 0)
        wanted[rows.column[(rows.value < 0) & ~(top <= rows.limit)[rows.row]]] = True
        for cone in program.cones:
            wanted[cone.columns(box)] = True
        idle = ~wanted & (box.lower < box.upper)
        if not idle.any():
            break
        box.upper[idle] = box.lower[idle]
    return program._replace(box=box, rows=rows, indicators=NO_INDICATORS)


def solve_fixed(
    program: Program, hint: Floats, scale: Scale, stopped: Callable[[], bool], cutoff: float = math.inf
) -> Fixed:
    """Keep the integers of `hint`, and start from its powers. Gives up once the bound reaches `cutoff`."""
    program = _convex(program, np.round(hint))
    box, links = program.box, program.links
    if (box.lower > box.upper).any():
        return Fixed("infeasible", math.inf)
    limited = np.flatnonzero((box.upper[links.load] > 0) & (links.max_power[links.sender] < np.inf))
    cuts = for_links(program, at_powers(links, limited, links.max_power[links.sender[limited]]))
    # With one hop for each sender, plain tangents suffice, and power limits keep their multipliers.
    program = program._replace(links=links._replace(max_power=np.full(len(links.time), np.inf)))
    solve = _with_beams if program.beams.arrays else _by_cuts
    return solve(program, np.clip(hint, *box), scale, cuts, stopped, cutoff)


def _with_beams(
    program: Program, hint: Floats, scale: Scale, cuts: CutPool, stopped: Callable[[], bool], cutoff: float
) -> Fixed:
    """Cuts in the place of the beams give a bound, and fixed beams give a solution. `aim` proposes both."""
    beams, plain = program.beams, program._replace(beams=BeamCones())
    cuts, proposed = cuts[:-1], list[Cuts]()
    bound, best, binding = -math.inf, Fixed("failed"), None

    def solved(rows: Inequalities, cutoff: float) -> Fixed:
        return _by_cuts(
            plain._replace(rows=Inequalities.stacked([plain.rows, rows])), hint, scale, cuts, stopped, cutoff
        )

    for _ in range(_MOST_BEAM_TURNS):
        advice = aim(program, hint, scale, cuts, stopped, cutoff)
        proposed.append(advice.cut)
        hint, scale, cuts = advice.x, advice.scale, pooled([cuts, advice.cuts])
        lower = solved(beams.rows(joined(proposed)), cutoff)
        if lower.ending == "stopped":
            return lower
        bound = max(bound, lower.bound)
        binding = [*(lower.cuts or cuts), joined(proposed)]
        if bound >= cutoff or lower.ending in ("infeasible", "unbounded"):
            if best.x is None:
                best = Fixed(lower.ending)
            break
        upper = solved(beams.under(advice.factors), math.inf)
        if upper.x is not None and (best.x is None or program.cost @ upper.x < program.cost @ best.x):
            best = upper._replace(beams=advice.factors)
        if best.x is not None and best.relaxation is not None:
            if program.objective(best.x) - bound <= _BEAM_AIM * best.relaxation.size_at(best.x):
                break
            hint, scale = best.x, best.relaxation.scale.fitted(program, best.x)
        elif lower.relaxation is not None:
            hint, scale = lower.relaxation.x, lower.relaxation.scale.fitted(program, lower.relaxation.x)
        if lower.x is not None:
            proposed.append(beams.separate(lower.x, scale.unit)[0])
    if bound == math.inf and best.x is not None:
        bound = -math.inf
    return best._replace(bound=bound, cuts=binding)


def _by_cuts(
    program: Program, hint: Floats, scale: Scale, cuts: CutPool, stopped: Callable[[], bool], cutoff: float
) -> Fixed:
    """The problem is solved again in the scale of its own solution, until that is feasible and certified."""
    box, slack, bound, found = program.box, 0.0, -math.inf, Fixed("failed")
    implied: Box | None = None
    for turn in range(_MOST_SCALES):
        relaxation = Relaxation(program, program.rows, box, scale, slack, implied)
        unit = relaxation.scale.unit
        near = violated(program, hint, unit, -np.inf)
        relaxation.add(pooled([first_cuts(program, box, unit), near, cuts]))
        ending = relaxation.refine(stopped, _AIM, lambda value: value >= cutoff + _AIM * abs(cutoff))
        if ending == "stopped":
            return Fixed(ending)
        if ending in ("infeasible", "failed") and not slack:
            slack = _SLACK
            continue
        if ending == "infeasible":
            return Fixed(ending, math.inf) if found.x is None else found._replace(bound=bound)
        hint, x, is_certified = relaxation.x, None, False
        if ending == "optimal":
            bound = max(bound, relaxation.certificate.bound)
            is_certified = relaxation.value - bound <= _AIM * relaxation.size
            x = feasible(program, hint)
        if x is not None or found.x is None:
            found = Fixed(
                ending, bound, x, relaxation.binding_cuts() if ending == "optimal" else None, relaxation
            )
        scale = (relaxation.scale.centred if x is None and turn else relaxation.scale.fitted)(program, hint)
        if x is None and ending == "optimal":
            unmet = rows_of(program, violated(program, hint, unit, TOLERANCE))
            scale = scale.sharpened(program, Inequalities.stacked([program.rows, unmet]), hint)
        drift = np.abs(np.log10(scale.unit / unit))[relaxation.free].max(initial=0.0)
        if bound >= cutoff or (x is not None and is_certified and drift < 3):
            break
        if not is_certified and implied is None:
            if (implied := propagate(program, box)) is None:
                return Fixed("infeasible", math.inf) if found.x is None else found._replace(bound=bound)
            reach = implied.reach(scale.origin)
            scale = scale._replace(unit=np.where(reach > 0, np.minimum(scale.unit, reach), scale.unit))
        elif turn > 1 and drift < 0.01 and np.array_equal(scale.origin, relaxation.scale.origin):
            break
    return found._replace(bound=bound)
