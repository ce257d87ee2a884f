"""The solver `wpccn`: a changed model, proven by outer approximation."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np
from pyomo.common.gc_manager import PauseGC

from wpccn.conic.presolve import Presolved, presolve
from wpccn.models.changes import Changes, copied_bounds
from wpccn.models.loading import Values, trying
from wpccn.models.objective import stated_problem
from wpccn.models.reader import read
from wpccn.models.reader.forms import Unreadable
from wpccn.models.reader.reading import Reading
from wpccn.models.reader.solutions import present_point, values_at
from wpccn.network.link import route_table, usable_routes
from wpccn.problem.definition import goal_of
from wpccn.solvers import outer
from wpccn.solvers.changed.feasibility_check import TOLERANCE, Verdict, check_solution, split
from wpccn.solvers.changed.network_search import by_exact
from wpccn.solvers.changed.settings import Log, Refusal, Settings
from wpccn.solvers.changed.widening import doubtful_parts
from wpccn.solvers.clock import WARN_AFTER_S
from wpccn.solvers.outcome import ModelStatus, Outcome
from wpccn.solvers.outer.feasibility import Scale
from wpccn.solvers.outer.fixed import Fixed, solve_fixed
from wpccn.solvers.outer.polish import polished
from wpccn.solvers.outer.ratio import at_ratio, best_ratio
from wpccn.solvers.outer.state import Monitor, SearchResult
from wpccn.solvers.run import SMALLEST_GAP
from wpccn.support.arrays import Floats
from wpccn.support.checkpoints import watched_by
from wpccn.support.errors import InputError, some, unknown

# At a gap this small the user may also care for the last digits of the solution.
_POLISHING_GAP = 2e-5
# The share of its terms by which tolerances and repairs can move an objective, with room to spare.
_AGREEMENT = 1e-4


def solve(changes: Changes, objective: Any, settings: Settings) -> Outcome:
    for key in settings.options:
        raise InputError(unknown("option", key, ("gap", "time_limit")))
    return by_exact(changes, objective, settings) or by_outer_approximation(changes, objective, settings)


def by_outer_approximation(changes: Changes, objective: Any, settings: Settings) -> Outcome:
    clock, sense, log = settings.clock, int(objective.sense), Log(settings.tee)
    try:
        with watched_by(clock.require_time), PauseGC():  # these make many objects, and no garbage
            reading = _read(changes, objective)
            smaller = presolve(reading.draft)
    except Unreadable as error:
        raise Refusal(f"wpccn cannot prove this model: {error}") from None

    def changed(now: SearchResult) -> None:
        log(clock.elapsed_s(), now.rounds, sense * now.value, sense * now.bound)
        if clock.elapsed_s() > WARN_AFTER_S and not settings.tee:
            clock.warn_of_long_run(
                (now.value - now.bound) / abs(now.value) if now.best and now.value else None
            )

    gap = max(settings.gap, SMALLEST_GAP)
    program = smaller.program._replace(gap_floor=_gap_floor(changes, objective))
    search = outer.solve(program, gap, Monitor.of(clock, changed))
    if search.unbounded and reading.is_whole:
        return Outcome("unbounded", "the objective improves without end", nodes=search.rounds)
    if search.unbounded or search.runs_away:
        raise InputError(
            f"wpccn cannot prove this model: it found no bound on the objective {objective.name}, "
            "nor a proof that there is none. Give your variables bounds, and the network a horizon_s"
        )
    basis = "by a MILP bound from HiGHS, within its range" if search.rests_on_highs else "by checked bounds"
    if search.bound == math.inf:
        message = f"no solution meets every constraint, {basis}"
        return Outcome("infeasible", message, nodes=search.rounds)
    verdicts: list[Verdict] = []
    for x in _solutions(reading, smaller, search, gap):
        verdict = check_solution(changes, objective, values_at(reading, x), within_bounds=True)
        verdicts.append(verdict)
        value = sense * verdict.objective
        if len(verdicts) == 1 and _is_misread(reading, objective, search, verdict, gap):
            return _misread(objective, search, verdict)
        if not verdict.broken and search.proves(value, gap) and not _undercuts(value, search, gap):
            bound = sense * min(search.bound, value)
            return Outcome(
                "optimal",
                f"optimal, {basis}",
                verdict.values,
                bound,
                search.rounds,
                verdict.objective,
            )
        if not verdict.broken and clock.reason:
            break
    return _unproven(search, verdicts, reading, sense, gap, clock.reason)


def _gap_floor(changes: Changes, objective: Any) -> float:
    """That of a `Problem`, if the model still has its objective."""
    for part in changes.parts:
        if problem := stated_problem(part.block, objective):
            return goal_of(problem).gap_floor(problem) / getattr(part.block, "objective_unit", 1.0)
    return 0.0


def _is_misread(reading: Reading, objective: Any, search: SearchResult, verdict: Verdict, gap: float) -> bool:
    """Whether the program's objective and the model's differ at the optimum, by more than any tolerance."""
    if verdict.broken or reading.reader.operations.own_links.floors or not search.proves(search.value, gap):
        return False
    difference = abs(objective.sense * verdict.objective - search.value) - search.resolution
    if difference <= _AGREEMENT * abs(verdict.objective):
        return False
    with trying(verdict.values):
        exact, loose = split(objective.expr)
    return difference > _AGREEMENT * sum(map(abs, exact + loose))


def _misread(objective: Any, search: SearchResult, verdict: Verdict) -> Outcome:
    """The solution has passed its check, but the bound is about some other objective."""
    message = (
        f"not proven: at this solution the objective {objective.name} is {verdict.objective:.9g}, but "
        f"{objective.sense * search.value:.9g} as wpccn read it. That is a fault of wpccn: please report it"
    )
    return Outcome("feasible", message, verdict.values, None, search.rounds, verdict.objective)


def _undercuts(value: float, search: SearchResult, gap: float) -> bool:
    """Whether a solution is so far below the bound that one of them owes too much to a tolerance."""
    return search.bound - value > max(max(gap, TOLERANCE) * abs(value), search.resolution)


def _unproven(
    search: SearchResult,
    verdicts: list[Verdict],
    reading: Reading,
    sense: int,
    gap: float,
    stop: ModelStatus | None,
) -> Outcome:
    outcome = Outcome(stop or "feasible", stop or "", None, sense * search.bound, search.rounds)
    valid = sorted((v for v in verdicts if not v.broken), key=lambda verdict: sense * verdict.objective)
    if not valid:
        if stop:
            return outcome
        _require_definitions(reading, verdicts)
        found = f"the best that it found violates {some(verdicts[0].broken)}" if verdicts else "it found none"
        message = f"wpccn has neither a solution nor a proof that there is none: {found}"
        return outcome._replace(status="no_schedule", message=message)
    value = sense * valid[0].objective
    bound = min(search.bound, value)
    if _undercuts(value, search, gap):
        bound, cause = (
            -math.inf,
            "the objective depends on digits of the solution that are below the tolerance",
        )
    elif not search.proves(search.value, gap):
        cause = (
            "no closer bound passed its check. That can happen where values are many orders of magnitude "
            "apart, or a denominator can be 0"
        )
    elif reading.reader.operations.own_links.floors:
        cause = "the bound leaves out the constant that a link adds to its time. Write it with link_bits"
    else:
        cause = "on the model's own objective, the checked solution is just outside the gap"
    return outcome._replace(
        message=stop or f"not proven: {cause}",
        values=valid[0].values,
        objective=valid[0].objective,
        bound=sense * bound,
    )


def _require_definitions(reading: Reading, verdicts: list[Verdict]) -> None:
    for defined in reading.relaxed if verdicts else ():
        if defined.constraint.name in verdicts[0].broken:
            raise Refusal(
                f"wpccn cannot prove this model: the constraint {defined.constraint.name} defines "
                f"{defined.variable.name}, whose bounds or domain bind, and are not known to be convex"
            )


def _solutions(reading: Reading, smaller: Presolved, search: SearchResult, gap: float) -> Iterator[Floats]:
    """The incumbent, and then other forms of it, for as long as none stands up on the user's model."""
    best, x = search.best, search.x
    if best is None or x is None or best.relaxation is None:
        return
    is_first = gap <= _POLISHING_GAP and search.proves(search.value, gap)
    for polish in (is_first, not is_first):
        yield smaller.postsolve(polished(best.relaxation, x).x if polish else x)
    again = _with_integers_of(reading, smaller.postsolve(x))
    if again.x is not None and again.relaxation is not None:
        yield polished(again.relaxation, again.x).x
        yield again.x


def _with_integers_of(reading: Reading, x: Floats) -> Fixed:
    """Solve without presolve. A link that divides by t + c gets the gain that has the same effect."""
    program, floors = reading.draft.literal(), reading.reader.operations.own_links.floors
    links, scale = program.links, Scale.of(program).fitted(program, x)
    for _ in range(3 if floors else 1):
        gain = links.gain.copy()
        for load, time, seconds in floors:
            gain[links.load == load] *= max(x[time] / (x[time] + seconds), 1e-9)
        program = program._replace(links=links._replace(gain=gain))
        convex = program if program.denominator is None else at_ratio(program, x)
        found = solve_fixed(convex, x, scale, lambda: False)
        if found.x is None:
            break
        found = found if program.denominator is None else best_ratio(program, found, SMALLEST_GAP, Monitor())
        x = x if found.x is None else found.x
    return found


def _read(changes: Changes, objective: Any) -> Reading:
    if not changes.parts:
        raise Unreadable("it is not, and does not hold, a model from build_minlp or build_convex_minlp")
    for part in changes.parts:
        layout = part.layout
        if layout.kind == "mccormick" or (
            layout.kind == "tight" and not all(b.fixed or b.is_integer() for b in part.block.b.values())
        ):
            raise InputError(f"wpccn takes no relaxation, and {part.block.name} is one: try wpccn.ipopt")
        has_horizon = not layout.additions and layout.horizon_s and layout.kind != "scheduling"
        is_thinned = has_horizon and (usable_routes(route_table(layout.network)) != layout.routes).any()
        if is_thinned and part.altered:
            raise InputError(
                f"{part.block.name} is from an earlier release, whose horizon_s removed links: build it again"
            )
    reading = read(changes, objective)
    if copied_bounds(changes, changes.parts) and (
        cause := copied_bounds(changes, doubtful_parts(changes, reading))
    ):
        raise InputError(f"wpccn cannot prove this model: {cause}")
    return reading


def takes(changes: Changes, objective: Any) -> bool:
    """Whether the solver `wpccn` can read all of the model."""
    try:
        return not _read(changes, objective).relaxed
    except (Unreadable, InputError):
        return False


def with_integers_kept(changes: Changes, objective: Any, values: Values) -> Outcome | None:
    """The best solution with these integers, and its duals. None if the model is not convex for them."""
    try:
        reading = _read(changes, objective)
    except (Unreadable, InputError):
        return None
    with trying(values):
        hint = present_point(reading)
    found = _with_integers_of(reading, hint)
    if found.x is None or found.relaxation is None:
        return None
    x, multipliers = polished(found.relaxation, found.x)
    verdict = check_solution(changes, objective, values_at(reading, x), within_bounds=True)
    if (denominator := reading.draft.denominator) is not None:
        multipliers = multipliers / x[denominator]
    duals = _duals(changes, reading, x, int(objective.sense) * multipliers)
    kept = None if verdict.broken else verdict.values
    return Outcome("feasible", "", kept, objective=verdict.objective, duals=duals)


def _duals(changes: Changes, reading: Reading, x: Floats, multipliers: Floats) -> Values:
    """A constraint that was restated as a whole, such as a bounded ratio, gets none where it binds.

    Nor does one whose expression has taken the place of its variable.
    """
    own = [row for part in changes.parts for family in part.intact.values() for row in family.values()]
    duals = {id(constraint): [constraint, 0.0] for constraint in own + changes.rows}
    for defined in reading.definitions:
        del duals[id(defined.constraint)]
    for at in np.flatnonzero(multipliers[: len(reading.draft.rows)]):
        if (origin := reading.draft.rows[at].origin) and id(origin.constraint) in duals:
            factor = origin.factor * (1.0 if origin.column is None else x[origin.column])
            duals[id(origin.constraint)][1] += float(factor * multipliers[at])
    return [(constraint, dual) for constraint, dual in duals.values() if not math.isnan(dual)]
