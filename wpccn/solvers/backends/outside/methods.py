"""The outside solvers as methods. Only their assignment is taken, and gets its own best schedule."""

import math
from dataclasses import replace
from functools import partial

import pyomo.environ as pyo

from wpccn.models import build_convex_minlp, build_minlp, load_schedule, read_assignment, read_schedule
from wpccn.models.builders import minlp_to_beat
from wpccn.models.changes import changes_in
from wpccn.models.loading import load
from wpccn.models.variables import Model
from wpccn.network.schedule import Schedule, choice_of
from wpccn.problem.definition import goal_of, has_plain_links
from wpccn.solvers.backends import programs
from wpccn.solvers.backends.building import in_time
from wpccn.solvers.backends.outside.bridge import wants_executable
from wpccn.solvers.backends.outside.request import TOLERANCES
from wpccn.solvers.clock import Clock
from wpccn.solvers.methods import method_for
from wpccn.solvers.outcome import Outcome
from wpccn.solvers.paper.powmu import powmu
from wpccn.solvers.plugins.asking import answer_of
from wpccn.solvers.plugins.independent import sizes_at
from wpccn.solvers.plugins.preparing import Prepared, prepare
from wpccn.solvers.plugins.scaled_model import ScaledModel, Sizes
from wpccn.solvers.plugins.settings import Settings
from wpccn.solvers.plugins.widening import unbounded
from wpccn.solvers.result import SolverReport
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
    """Problem (5) as printed."""
    _solve(run, "scip", None)


def couenne(run: Run, executable: PathLike | None = None) -> None:
    """Problem (5) as printed."""
    _solve(run, "couenne", executable)


def bonmin(run: Run, executable: PathLike | None = None) -> None:
    """The convex MINLP. Bonmin gives no bound, so its result is never `optimal`."""
    _solve(run, "bonmin", executable)


def _solve(run: Run, solver: str, executable: PathLike | None) -> None:
    if wants_executable(solver, executable):
        programs.find(solver, executable)  # before the work of building a model
    own = None if has_plain_links(run.problem) else _own_run(run)
    model, prepared = _written(run, solver, own.final_schedule() if own else None)
    answer = answer_of(
        solver, prepared, Settings(max(run.gap - _ROUNDING, run.gap / 10), run.clock, executable=executable)
    )
    load(answer.values or ())
    if answer.status == "infeasible":  # a true solution refutes that, and is then the solver's only statement
        answer = answer._replace(status="error") if _has_schedule(model) else answer._replace(values=None)
    run.report = report = _report(run, solver, answer, model)
    if answer.status == "time_limit" or answer.status == "interrupted":
        run.stop = run.stop or answer.status
    if answer.values is None:
        if own and own.bound == math.inf:
            run.bound = math.inf
        elif run.stop is None:
            cause = (
                "though every source has a route"
                if has_plain_links(run.problem)
                else "and we have no proof that there are none"
            )
            raise SolverError(f"{solver} returned no values, {cause}: {answer.message}")
        return
    cost, unit = run.offer(choice_of(run.network, read_assignment(model))), goal_of(run.problem).unit
    if cost == math.inf:
        if run.stop is None:
            raise SolverError(f"{solver} chose a link that does not exist or cannot serve: {answer.message}")
    elif not math.isclose(report.value or 0.0, cost * run.unit, rel_tol=TOLERANCES[solver]):
        said, needed = (stated(value, unit, 6) for value in (report.value or 0.0, cost * run.unit))
        run.message = f"{solver} reports {said} for relays that need {needed}"
    if report.bound is not None and (proven := (own or _own_run(run)).bound) is not None:
        run.bound = min(
            max(report.bound / run.unit, 0.0 if has_plain_links(run.problem) else -math.inf), proven
        )


def _written(run: Run, solver: str, known: Schedule | None) -> tuple[Model, Prepared]:
    """Only Problem (5) keeps its derived bounds for a global solver, since there they are theorems."""
    is_independent, build = (
        not has_plain_links(run.problem) and solver != "bonmin",
        partial(build_minlp, run.problem),
    )
    if solver == "bonmin":
        build = partial(build_convex_minlp, run.network if has_plain_links(run.problem) else run.problem)
    elif has_plain_links(run.problem):
        known_s = powmu(*run.table[:3], run.strongest, math.inf)[0] * run.unit
        build = partial(minlp_to_beat, run.network, _HORIZON_MARGIN * known_s)

    def write(model: Model) -> Prepared:
        changes, values = changes_in(model), []
        if known is not None:
            load_schedule(model, known)
            values = [(variable, variable.value) for variable in model.component_data_objects(pyo.Var)]
        sizes = Sizes((), ()) if has_plain_links(run.problem) else sizes_at(changes, model.objective, values)
        widened = unbounded(changes.parts if is_independent else [])
        scaled = ScaledModel(changes, model.objective, sizes)
        return prepare(changes, model.objective, widened, scaled, values if is_independent else None)

    return in_time(run, build, _PREPARING_SHARE, write)


def _has_schedule(model: Model) -> bool:
    try:
        return bool(read_schedule(model))
    except InputError:
        return False


def _report(run: Run, solver: str, answer: Outcome, model: Model) -> SolverReport:
    unit = getattr(model, "objective_unit", model.scale_s)
    value = None if answer.values is None else pyo.value(model.objective, exception=False)
    value, bound = (None if figure is None else unit * figure for figure in (value, answer.bound))
    claim = answer.status if answer.status == "optimal" or answer.status == "infeasible" else "none"
    report = SolverReport(
        solver, answer.version, answer.message, claim, None, None, answer.solve_time_s, value, bound
    )
    return replace(report, objective_s=value, bound_s=bound) if run.problem.objective == "length" else report


def _own_run(run: Run) -> Run:
    """An outside solver's bound counts only as far as our own search confirms it."""
    own = Run(run.problem, run.gap / 10, Clock(_CONFIRMING_S))
    own.execute("exact", method_for("exact", run.problem))
    return own
