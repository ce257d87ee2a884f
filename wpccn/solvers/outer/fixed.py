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
from wpccn.solvers.outer.beam_cuts import propose_beams
from wpccn.solvers.outer.feasibility import TOLERANCE, Scale, feasible
from wpccn.solvers.outer.pool import CutPool, first_cuts, for_links, pooled, rows_of, violated
from wpccn.solvers.outer.relaxation import Relaxation
from wpccn.support.arrays import Complexes, Floats
from wpccn.support.checkpoints import OutOfTime

_GAP = 1e-8
_GAP_WITH_BEAMS = 5e-8
# A deadline at the very optimum leaves no room at all, so a verdict of infeasible must survive this much.
_SLACK = 2e-8
_MOST_SCALES = 8
_MOST_BEAM_TURNS = 6
_IDLE_PASSES = 3
# In powers of ten, how far the solution's units may be from those that it was found in, and how near
# they must be for another scale to be of no use.
_MOST_DRIFT = 3
_NO_DRIFT = 0.01


class Fixed(NamedTuple):
    ending: Ending
    bound: float = -math.inf  # certified
    x: Floats | None = None  # a feasible solution, if one was found
    cuts: CutPool | None = None  # which give the same bound
    relaxation: Relaxation | None = None
    beams: list[Complexes] | None = None  # for each array, the factor of a covariance that x is feasible with


def solve_fixed(
    program: Program, hint: Floats, scale: Scale, stopped: Callable[[], bool], cutoff: float = math.inf
) -> Fixed:
    """Keep the integers of `hint`, and start from its powers. Gives up once the bound reaches `cutoff`."""
    program = _with_integers(program, np.round(hint))
    box = program.box
    links = program.links
    if (box.lower > box.upper).any():
        return Fixed("infeasible", math.inf)
    limit_w = links.max_power[links.sender]
    limited = np.flatnonzero((box.upper[links.load] > 0) & (limit_w < np.inf))
    cuts = for_links(program, at_powers(links, limited, limit_w[limited]))
    # With one hop for each sender, plain tangents suffice, and power limits keep their multipliers.
    program = program._replace(links=links._replace(max_power=np.full(len(links.time), np.inf)))
    solve = _with_beams if program.beams.arrays else _by_cuts
    try:
        return solve(program, np.clip(hint, box.lower, box.upper), scale, cuts, stopped, cutoff)
    except OutOfTime:
        return Fixed("stopped")


def _with_integers(program: Program, integers: Floats) -> Program:
    """The convex program for these integers, with idle columns at their lower bounds."""
    box = Box(*(np.where(program.integer, integers, side) for side in program.box))
    turn_off(program, box)
    rows = program.rows_within(box)
    for _ in range(_IDLE_PASSES):
        # Nothing asks for a column that loosens no row which could bind.
        with np.errstate(invalid="ignore"):
            greatest = rows.sums(rows.value * rows.at_greatest(box))
        could_bind = ~(greatest <= rows.limit)
        is_wanted = (program.cost < 0) | (box.lower < 0)
        is_wanted[rows.column[(rows.value < 0) & could_bind[rows.row]]] = True
        for cone in program.cones:
            is_wanted[cone.columns(box)] = True
        idle = ~is_wanted & (box.lower < box.upper)
        if not idle.any():
            break
        box.upper[idle] = box.lower[idle]
    return program._replace(box=box, rows=rows, indicators=NO_INDICATORS)


def _with_beams(
    program: Program, hint: Floats, scale: Scale, cuts: CutPool, stopped: Callable[[], bool], cutoff: float
) -> Fixed:
    """Cuts in the place of the beams give a bound, and fixed beams give a solution."""
    beams = program.beams
    without_beams = program._replace(beams=BeamCones())
    cuts = cuts[:-1]  # the last kind is that of the beams
    beam_cuts: list[Cuts] = []
    binding = None
    bound = -math.inf
    best = Fixed("failed")

    def solved_with(rows: Inequalities, cutoff: float) -> Fixed:
        restricted = without_beams._replace(rows=Inequalities.stacked([without_beams.rows, rows]))
        return _by_cuts(restricted, hint, scale, cuts, stopped, cutoff)

    for _ in range(_MOST_BEAM_TURNS):
        proposal = propose_beams(program, hint, scale, cuts, stopped, cutoff)
        beam_cuts.append(proposal.beam_cuts)
        hint = proposal.x
        scale = proposal.scale
        cuts = pooled([cuts, proposal.other_cuts])

        # The bound.
        relaxed = solved_with(beams.rows(joined(beam_cuts)), cutoff)
        if relaxed.ending == "stopped":
            return relaxed
        bound = max(bound, relaxed.bound)
        binding = [*(relaxed.cuts or cuts), joined(beam_cuts)]
        if bound >= cutoff or relaxed.ending in ("infeasible", "unbounded"):
            if best.x is None:
                best = Fixed(relaxed.ending)
            break

        # The solution.
        found = solved_with(beams.under(proposal.factors), math.inf)
        if found.x is not None and (best.x is None or program.cost @ found.x < program.cost @ best.x):
            best = found._replace(beams=proposal.factors)

        # The start of the next turn.
        if best.x is not None and best.relaxation is not None:
            if program.objective(best.x) - bound <= _GAP_WITH_BEAMS * best.relaxation.size_at(best.x):
                break
            hint = best.x
            scale = best.relaxation.scale.fitted(program, hint)
        elif relaxed.relaxation is not None:
            hint = relaxed.relaxation.x
            scale = relaxed.relaxation.scale.fitted(program, hint)
        if relaxed.x is not None:
            most_violated, _ = beams.separate(relaxed.x, scale.unit)
            beam_cuts.append(most_violated)
    if bound == math.inf and best.x is not None:  # the solution refutes that
        bound = -math.inf
    return best._replace(bound=bound, cuts=binding)


def _by_cuts(
    program: Program, hint: Floats, scale: Scale, cuts: CutPool, stopped: Callable[[], bool], cutoff: float
) -> Fixed:
    """Solve again in the scale of the last solution, until that is feasible and its bound is certified."""
    box = program.box
    slack = 0.0
    implied: Box | None = None
    bound = -math.inf
    found = Fixed("failed")

    def as_infeasible() -> Fixed:
        """A solution that was found in another scale outweighs that verdict."""
        return Fixed("infeasible", math.inf) if found.x is None else found._replace(bound=bound)

    for turn in range(_MOST_SCALES):
        # Solve, from tangents at the hint.
        relaxation = Relaxation(program, program.rows, box, scale, slack, implied)
        unit = relaxation.scale.unit
        relaxation.add(pooled([first_cuts(program, box, unit), violated(program, hint, unit, -np.inf), cuts]))
        ending = relaxation.refine(stopped, _GAP, lambda value: value >= cutoff + _GAP * abs(cutoff))
        if ending == "stopped":
            return Fixed(ending)
        if ending in ("infeasible", "failed") and not slack:
            slack = _SLACK
            continue
        if ending == "infeasible":
            return as_infeasible()

        # Test the solution and the bound.
        hint = relaxation.x
        x = None
        binding = None
        is_certified = False
        if ending == "optimal":
            bound = max(bound, relaxation.certificate.bound)
            is_certified = relaxation.value - bound <= _GAP * relaxation.size
            x = feasible(program, hint)
            binding = relaxation.binding_cuts()
        if x is not None or found.x is None:
            found = Fixed(ending, bound, x, binding, relaxation)

        # Choose the next scale.
        scale = _next_scale(relaxation, ending, is_feasible=x is not None, is_first=turn == 0)
        drift = np.abs(np.log10(scale.unit / unit))[relaxation.free].max(initial=0.0)
        if bound >= cutoff or (x is not None and is_certified and drift < _MOST_DRIFT):
            break
        if not is_certified and implied is None:  # a certificate is better within finite bounds
            implied = propagate(program, box)
            if implied is None:
                return as_infeasible()
            scale = scale.within(implied)
        elif turn > 1 and drift < _NO_DRIFT and np.array_equal(scale.origin, relaxation.scale.origin):
            break
    return found._replace(bound=bound)


def _next_scale(relaxation: Relaxation, ending: Ending, is_feasible: bool, is_first: bool) -> Scale:
    """The scale of the relaxation's solution. Where that is not feasible, finer means are tried."""
    program = relaxation.program
    x = relaxation.x
    if is_feasible:
        return relaxation.scale.fitted(program, x)
    scale = relaxation.scale.fitted(program, x) if is_first else relaxation.scale.centred(program, x)
    if ending != "optimal":
        return scale
    unmet = rows_of(program, violated(program, x, relaxation.scale.unit, TOLERANCE))
    return scale.sharpened(program, Inequalities.stacked([program.rows, unmet]), x)
