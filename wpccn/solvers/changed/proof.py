"""The solver `wpccn`: a changed model, proven by outer approximation."""

import math
from collections.abc import Iterator
from typing import Any

from pyomo.common.gc_manager import PauseGC

from wpccn.conic.presolve import Presolved, presolve
from wpccn.models.changes import Changes
from wpccn.models.loading import trying
from wpccn.models.objective import stated_problem
from wpccn.models.reader.forms import Unreadable
from wpccn.models.reader.reading import Reading
from wpccn.models.reader.solutions import values_at
from wpccn.problem.definition import goal_of
from wpccn.solvers import outer
from wpccn.solvers.changed.feasibility_check import Verdict, check_solution
from wpccn.solvers.changed.fixed_integers import solve_with_integers_of
from wpccn.solvers.changed.network_search import by_exact
from wpccn.solvers.changed.settings import Log, Refusal, Settings
from wpccn.solvers.changed.strict_reading import read_strictly
from wpccn.solvers.changed.terms import TOLERANCE, split
from wpccn.solvers.clock import WARN_AFTER_S
from wpccn.solvers.outcome import ModelStatus, Outcome
from wpccn.solvers.outer.polish import polished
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
    """By `exact` if the user has only banned or fixed links, and otherwise by outer approximation."""
    if settings.options:
        first = next(iter(settings.options))
        raise InputError(unknown("option", first, ("gap", "time_limit")))
    return by_exact(changes, objective, settings) or by_outer_approximation(changes, objective, settings)


def takes(changes: Changes, objective: Any) -> bool:
    """Whether the solver `wpccn` can read all of the model."""
    try:
        return not read_strictly(changes, objective).relaxed
    except (Unreadable, InputError):
        return False


def by_outer_approximation(changes: Changes, objective: Any, settings: Settings) -> Outcome:
    """Read the model as a conic program, solve that, and check its solution on the model itself."""
    clock = settings.clock
    sense = int(objective.sense)
    try:
        with watched_by(clock.require_time), PauseGC():  # these make many objects, and no garbage
            reading = read_strictly(changes, objective)
            presolved = presolve(reading.draft)
    except Unreadable as error:
        raise Refusal(f"wpccn cannot prove this model: {error}") from None

    gap = max(settings.gap, SMALLEST_GAP)
    program = presolved.program._replace(gap_floor=_gap_floor(changes, objective))
    search = outer.solve(program, gap, _monitor(settings, sense))
    if search.unbounded and reading.is_whole:
        return Outcome("unbounded", "the objective improves without end", nodes=search.rounds)
    if search.unbounded or search.runs_away:
        raise InputError(
            f"wpccn cannot prove this model: it found no bound on the objective {objective.name}, "
            "nor a proof that there is none. Give your variables bounds, and the network a horizon_s"
        )
    basis = "by a MILP bound from HiGHS, within its range" if search.rests_on_highs else "by checked bounds"
    if search.bound == math.inf:
        return Outcome("infeasible", f"no solution meets every constraint, {basis}", nodes=search.rounds)

    # The proof stands once a form of the incumbent passes the check, within the gap of the bound.
    verdicts: list[Verdict] = []
    for x in _solutions(reading, presolved, search, gap):
        verdict = check_solution(changes, objective, values_at(reading, x), within_bounds=True)
        is_first = not verdicts
        verdicts.append(verdict)
        if verdict.broken:
            continue
        if is_first and _is_misread(reading, objective, search, verdict, gap):
            return _misread(objective, search, verdict)
        value = sense * verdict.objective
        if search.proves(value, gap) and not _undercuts(value, search, gap):
            bound = sense * min(search.bound, value)
            return Outcome(
                "optimal", f"optimal, {basis}", verdict.values, bound, search.rounds, verdict.objective
            )
        if clock.reason:
            break
    return _unproven(search, verdicts, reading, sense, gap, clock.reason)


def _monitor(settings: Settings, sense: int) -> Monitor:
    """It writes the log for `tee`, or else warns of a long run."""
    clock = settings.clock
    log = Log(settings.tee)

    def report(now: SearchResult) -> None:
        log(clock.elapsed_s(), now.rounds, sense * now.value, sense * now.bound)
        if clock.elapsed_s() > WARN_AFTER_S and not settings.tee:
            has_gap = now.best and now.value
            clock.warn_of_long_run((now.value - now.bound) / abs(now.value) if has_gap else None)

    return Monitor.of(clock, report)


def _gap_floor(changes: Changes, objective: Any) -> float:
    """The floor of a `Problem`'s gap, if the model still has that problem's objective."""
    for part in changes.parts:
        if problem := stated_problem(part.block, objective):
            return goal_of(problem).gap_floor(problem) / getattr(part.block, "objective_unit", 1.0)
    return 0.0


def _solutions(reading: Reading, presolved: Presolved, search: SearchResult, gap: float) -> Iterator[Floats]:
    """The incumbent, and then other forms of it, for as long as none stands up on the user's model."""
    if search.best is None or search.best.relaxation is None or search.x is None:
        return
    relaxation = search.best.relaxation
    x = search.x
    if gap <= _POLISHING_GAP and search.proves(search.value, gap):
        yield presolved.postsolve(polished(relaxation, x).x)
        yield presolved.postsolve(x)
    else:
        yield presolved.postsolve(x)
        yield presolved.postsolve(polished(relaxation, x).x)
    again = solve_with_integers_of(reading, presolved.postsolve(x))
    if again.x is not None and again.relaxation is not None:
        yield polished(again.relaxation, again.x).x
        yield again.x


def _is_misread(reading: Reading, objective: Any, search: SearchResult, verdict: Verdict, gap: float) -> bool:
    """Whether the program's objective and the model's differ at the optimum, by more than any tolerance."""
    if reading.reader.operations.own_links.floors or not search.proves(search.value, gap):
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
    allowed = max(max(gap, TOLERANCE) * abs(value), search.resolution)
    return search.bound - value > allowed


def _unproven(
    search: SearchResult,
    verdicts: list[Verdict],
    reading: Reading,
    sense: int,
    gap: float,
    stop: ModelStatus | None,
) -> Outcome:
    """The best valid solution, if there is one, with the reason why it is not proven."""
    outcome = Outcome(stop or "feasible", stop or "", None, sense * search.bound, search.rounds)
    valid = [verdict for verdict in verdicts if not verdict.broken]
    if not valid and stop:
        return outcome
    if not valid:
        found = "it found none"
        if verdicts:
            _require_definitions(reading, verdicts[0])
            found = f"the best that it found violates {some(verdicts[0].broken)}"
        message = f"wpccn has neither a solution nor a proof that there is none: {found}"
        return outcome._replace(status="no_schedule", message=message)

    best = min(valid, key=lambda verdict: sense * verdict.objective)
    value = sense * best.objective
    bound = min(search.bound, value)
    if _undercuts(value, search, gap):
        bound = -math.inf
        cause = "the objective depends on digits of the solution that are below the tolerance"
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
        values=best.values,
        objective=best.objective,
        bound=sense * bound,
    )


def _require_definitions(reading: Reading, verdict: Verdict) -> None:
    """Refuse the model if the solution fails only because the reading left out a variable's bounds."""
    for defined in reading.relaxed:
        if defined.constraint.name in verdict.broken:
            raise Refusal(
                f"wpccn cannot prove this model: the constraint {defined.constraint.name} defines "
                f"{defined.variable.name}, whose bounds or domain bind, and are not known to be convex"
            )
