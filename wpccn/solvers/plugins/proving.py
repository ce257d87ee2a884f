"""The solver `wpccn`: a changed model, proven by outer approximation."""

import math
from typing import Any

import numpy as np
from pyomo.opt import TerminationCondition

from wpccn.models.changes import Changes
from wpccn.network.link import problem_of, usable_routes
from wpccn.network.quantities import Floats
from wpccn.solvers.clock import WARN_AFTER_S
from wpccn.solvers.outer.merging import merged
from wpccn.solvers.outer.points import Fixed, solve_fixed
from wpccn.solvers.outer.polish import polished
from wpccn.solvers.outer.reading import Reading
from wpccn.solvers.outer.search import Search, Watch
from wpccn.solvers.outer.terms import Unreadable
from wpccn.solvers.plugins.branching import by_exact
from wpccn.solvers.plugins.outcome import CONDITIONS, Log, Outcome, Settings
from wpccn.solvers.plugins.truth import Values, judge, trying
from wpccn.solvers.run import SMALLEST_GAP
from wpccn.support.checkpoints import watched_by
from wpccn.support.errors import InputError, some, unknown

# At a gap this small the user may also care for the last digits of the point.
_POLISHING_GAP = 2e-5


def solve(changes: Changes, objective: Any, settings: Settings) -> Outcome:
    for key in settings.options:
        raise InputError(unknown("option", key, ("gap", "time_limit")))
    return by_exact(changes, objective, settings) or by_outer_approximation(changes, objective, settings)


def by_outer_approximation(changes: Changes, objective: Any, settings: Settings) -> Outcome:
    try:
        with watched_by(settings.clock.require_time):
            reading = _read(changes, objective)
    except Unreadable as error:
        raise InputError(f"wpccn cannot prove this model: {error}. Try wpccn.scip or wpccn.couenne") from None
    smaller, clock, sense, log = (
        merged(reading.draft),
        settings.clock,
        int(objective.sense),
        Log(settings.tee),
    )

    def changed(search: Search) -> None:
        log(clock.elapsed_s(), search.rounds, sense * search.value, sense * search.bound)
        if clock.elapsed_s() > WARN_AFTER_S and not settings.tee:
            clock.warn_of_long_run(
                (search.value - search.bound) / abs(search.value) if search.best and search.value else None
            )

    search = Search(
        smaller.program, max(settings.gap, SMALLEST_GAP), Watch(clock.stopped, clock.remaining_s, changed)
    )
    search.run()
    if search.unbounded:
        return Outcome(
            TerminationCondition.unbounded, "the objective improves without end", nodes=search.rounds
        )
    if search.runs_away:
        raise InputError(
            f"wpccn cannot prove this model: the objective {objective.name} keeps improving as variables "
            "grow, and may have no optimum. Bound them, for example with horizon_s, or try wpccn.scip"
        )
    if search.bound == math.inf:
        return Outcome(TerminationCondition.infeasible, "no point meets every row", nodes=search.rounds)
    ending = "optimal" if search.proven else clock.reason or ("feasible" if search.best else "error")
    message = (
        ending
        if search.proven or clock.reason
        else "rounding errors in the linear programs left the gap open"
    )
    outcome = Outcome(CONDITIONS[ending], message, None, sense * search.bound, search.rounds)
    best = search.best
    if best is None or best.x is None:
        return outcome
    points = [best.x]
    if search.proven and settings.gap <= _POLISHING_GAP and best.relaxation:
        points.insert(0, polished(smaller.program, best.relaxation, best.x).x)
    for x in points:
        verdict = judge(changes, objective, reading.values(smaller.spread(x)), within_bounds=True)
        if not verdict.broken:
            if search.proven and sense * verdict.objective - search.bound > search.allowance:
                outcome = outcome._replace(
                    condition=CONDITIONS["feasible"], message="the gap is below the rounding errors"
                )
            bound = sense * min(search.bound, sense * verdict.objective)
            return outcome._replace(values=verdict.values, objective=verdict.objective, bound=bound)
    return outcome._replace(
        condition=CONDITIONS["error"], message=f"the best point breaks {some(verdict.broken)}"
    )


def _read(changes: Changes, objective: Any) -> Reading:
    for component in changes.foreign:
        raise Unreadable(f"it has the {component.ctype.__name__} {component.name}")
    if not changes.parts:
        raise Unreadable("it is not, and does not hold, a model from build_minlp or build_convex_minlp")
    for part in changes.parts:
        layout = part.layout
        if layout.kind == "mccormick" or (
            layout.kind == "tight" and not all(b.fixed or b.is_integer() for b in part.block.b.values())
        ):
            raise InputError(f"wpccn takes no relaxation, and {part.block.name} is one: try wpccn.ipopt")
        has_horizon = layout.is_plain and layout.horizon_s and layout.kind != "scheduling"
        is_thinned = has_horizon and (usable_routes(problem_of(layout.network)) != layout.routes).any()
        if is_thinned and part.altered:
            raise InputError(
                f"{part.block.name} is from an earlier release, whose horizon_s removed links: build it again"
            )
    return Reading(changes, objective)


def with_integers_kept(changes: Changes, objective: Any, values: Values) -> Outcome | None:
    """The best point with these integers, and its duals. None if the model is not convex for them."""
    try:
        reading = _read(changes, objective)
    except (Unreadable, InputError):
        return None
    program = reading.draft.literal()
    with trying(values):
        hint = reading.point()
    found: Fixed = solve_fixed(program, hint, np.where(hint > 0, hint, program.unit), lambda: False)
    if found.x is None or found.relaxation is None:
        return None
    x, multipliers = polished(program, found.relaxation, found.x)
    verdict = judge(changes, objective, reading.values(x), within_bounds=True)
    duals = _duals(changes, reading, x, int(objective.sense) * multipliers)
    kept = None if verdict.broken else verdict.values
    return Outcome(CONDITIONS["feasible"], "", kept, objective=verdict.objective, duals=duals)


def _duals(changes: Changes, reading: Reading, x: Floats, multipliers: Floats) -> Values:
    own = [row for part in changes.parts for family in part.intact.values() for row in family.values()]
    duals = {id(constraint): [constraint, 0.0] for constraint in own + changes.rows}
    for at in np.flatnonzero(multipliers):
        if origin := reading.draft.rows[at].origin:
            factor = origin.factor * (1.0 if origin.column is None else x[origin.column])
            duals[id(origin.constraint)][1] += float(factor * multipliers[at])
    return [(constraint, dual) for constraint, dual in duals.values()]
