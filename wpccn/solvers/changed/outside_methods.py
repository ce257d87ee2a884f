"""The outside solvers as methods. Only their assignment is taken, and gets its own best schedule."""

import math
from functools import partial

import pyomo.environ as pyo

from wpccn.models import build_convex_minlp, build_minlp, load_schedule, read_assignment, read_schedule
from wpccn.models.builders import minlp_to_beat
from wpccn.models.changes import changes_in
from wpccn.models.loading import Values, load
from wpccn.models.variables import Model
from wpccn.network.schedule import Schedule, choice_of
from wpccn.problem.definition import gap_scale, goal_of
from wpccn.problem.features import PROBLEM_5
from wpccn.results.result import SolverReport
from wpccn.solvers.backends import programs
from wpccn.solvers.backends.building import in_time
from wpccn.solvers.backends.outside.bridge import wants_executable
from wpccn.solvers.backends.outside.request import TOLERANCES
from wpccn.solvers.changed.independent import sizes_at
from wpccn.solvers.changed.preparing import Prepared, prepare
from wpccn.solvers.changed.scaled_model import ScaledModel, Sizes
from wpccn.solvers.changed.settings import Settings
from wpccn.solvers.changed.solver_calls import answer_of
from wpccn.solvers.changed.widening import unbounded
from wpccn.solvers.general.conclusion import misses_horizon
from wpccn.solvers.general.engines import new_run, run_method
from wpccn.solvers.outcome import Outcome
from wpccn.solvers.paper.powmu import length_of
from wpccn.solvers.run import Run
from wpccn.support.errors import InputError, SolverError
from wpccn.support.files import PathLike
from wpccn.support.units import stated

_CONFIRMING_S = 1.0
_PREPARING_SHARE = 0.5  # of the time to build a model
_ROUNDING = 1e-6  # the part of the gap that a solver's tolerances may use up
# Wide enough that a model which is too tight shows as a wrong length.
_HORIZON_MARGIN = 1.5


def scip(run: Run) -> None:
    """The model of `build_minlp`."""
    _solve(run, "scip", None)


def couenne(run: Run, executable: PathLike | None = None) -> None:
    """The model of `build_minlp`."""
    _solve(run, "couenne", executable)


def bonmin(run: Run, executable: PathLike | None = None) -> None:
    """The convex MINLP. Bonmin gives no bound, so its result is never `optimal`."""
    _solve(run, "bonmin", executable)


def _solve(run: Run, solver: str, executable: PathLike | None) -> None:
    if wants_executable(solver, executable):
        programs.find(solver, executable)  # before the work of building a model
    own = None
    if run.features <= PROBLEM_5:
        model, prepared = _write_problem_5(run, solver)
    else:
        own = _own_run(run)
        model, prepared = _write_any_problem(run, solver, own.schedule)

    gap = max(run.gap - _ROUNDING, run.gap / 10)
    answer = answer_of(solver, prepared, Settings(gap, run.clock, executable=executable))
    load(answer.values or ())
    if answer.status == "infeasible":  # a true solution refutes that, and is then the solver's only statement
        if _has_schedule(model):
            remark = "this claim does not count, since the solution that came with it passes the checker"
            answer = answer._replace(status="error", message=f"{answer.message} ({remark})")
        else:
            answer = answer._replace(values=None)
    report = _report(run, solver, answer, model)
    run.report = report
    if answer.status == "time_limit" or answer.status == "interrupted":
        run.clock.reason = run.clock.reason or answer.status

    if answer.values is None:
        _without_values(run, own, f"{solver} returned no values", answer)
        return
    _take_assignment(run, model, report)
    if report.bound is not None:
        claimed = goal_of(run.problem).sense * report.bound
        if own is None:
            claimed = max(claimed, 0.0)  # no length is negative
        run.bound = min(claimed, (own or _own_run(run)).bound)


def _without_values(run: Run, own: Run | None, complaint: str, answer: Outcome) -> None:
    """The solver's word is no proof that there is no schedule. Only our own search gives that."""
    if own is not None and (own.bound == math.inf or misses_horizon(own.problem, own.bound)):
        run.bound = math.inf
    elif run.clock.reason is None:
        if own is None:
            cause = "though every source has a route"
        else:
            cause = "and we have no proof that there are none"
        raise SolverError(f"{complaint}, {cause}: {answer.message}")


def _take_assignment(run: Run, model: Model, report: SolverReport) -> None:
    cost = run.offer(choice_of(run.network, read_assignment(model)))
    if cost == math.inf:
        if run.clock.reason is None:
            raise SolverError(
                f"{report.name} chose a link that does not exist or cannot serve: {report.status}"
            )
        return
    goal = goal_of(run.problem)
    value = goal.sense * cost
    reported = report.value or 0.0
    if abs(reported - value) > TOLERANCES[report.name] * max(abs(reported), gap_scale(run.problem, value)):
        said = stated(reported, goal.unit, 6)
        run.message = f"{report.name} reports {said} for relays that need {stated(value, goal.unit, 6)}"


def _write_problem_5(run: Run, solver: str) -> tuple[Model, Prepared]:
    """It keeps the bounds that the builder derives, since for Problem (5) they are theorems."""
    if solver == "bonmin":
        build = partial(build_convex_minlp, run.network)
    else:
        known_s = length_of(run.table, run.strongest) * run.table.unit_s
        build = partial(minlp_to_beat, run.network, _HORIZON_MARGIN * known_s)

    def write(model: Model) -> Prepared:
        changes = changes_in(model)
        scaled = ScaledModel(changes, model.objective, Sizes((), ()))
        return prepare(changes, model.objective, unbounded([]), scaled, None)

    return in_time(run.clock, build, _PREPARING_SHARE, write)


def _write_any_problem(run: Run, solver: str, known: Schedule | None) -> tuple[Model, Prepared]:
    """A global solver gets no derived bounds. A known schedule sets the scale, and where tangents go."""
    is_global = solver != "bonmin"

    def write(model: Model) -> Prepared:
        changes = changes_in(model)
        values: Values = []
        if known is not None:
            load_schedule(model, known)
            values = [(variable, variable.value) for variable in model.component_data_objects(pyo.Var)]
        sizes = sizes_at(changes, model.objective, values)
        widened = unbounded(changes.parts if is_global else [])
        scaled = ScaledModel(changes, model.objective, sizes)
        return prepare(changes, model.objective, widened, scaled, values if is_global else None)

    build = partial(build_minlp if is_global else build_convex_minlp, run.problem)
    return in_time(run.clock, build, _PREPARING_SHARE, write)


def _has_schedule(model: Model) -> bool:
    try:
        return bool(read_schedule(model))
    except InputError:
        return False


def _report(run: Run, solver: str, answer: Outcome, model: Model) -> SolverReport:
    unit = getattr(model, "objective_unit", model.scale_s)
    scaled_value = None if answer.values is None else pyo.value(model.objective, exception=False)
    value = None if scaled_value is None else unit * scaled_value
    bound = None if answer.bound is None else unit * answer.bound
    is_length = run.problem.objective == "length"
    return SolverReport(
        name=solver,
        version=answer.version,
        status=answer.message,
        claim=answer.status if answer.status == "optimal" or answer.status == "infeasible" else "none",
        objective_s=value if is_length else None,
        bound_s=bound if is_length else None,
        time_s=answer.solve_time_s,
        value=value,
        bound=bound,
    )


def _own_run(run: Run) -> Run:
    """An outside solver's bound counts only as far as our own search confirms it."""
    own = new_run(run.problem, run.gap / 10, run.clock.briefly(_CONFIRMING_S))
    run_method(own, "exact")
    return own
