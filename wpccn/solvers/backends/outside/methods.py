"""The outside solvers as methods. Only their assignment is taken; POWMU gives the schedule."""

import math

import pyomo.environ as pyo

from wpccn.models import build_convex_minlp, read_assignment, read_schedule
from wpccn.models.builders import minlp_to_beat
from wpccn.models.variables import Model
from wpccn.network.schedule import choice_of
from wpccn.solvers.backends import programs
from wpccn.solvers.backends.building import in_time
from wpccn.solvers.backends.outside.answer import TOLERANCES, Answer, Request
from wpccn.solvers.backends.outside.bridge import ask, wants_executable
from wpccn.solvers.clock import Clock
from wpccn.solvers.exact import exact
from wpccn.solvers.paper.powmu import powmu
from wpccn.solvers.result import SolverReport
from wpccn.solvers.run import Run
from wpccn.support.errors import InputError, SolverError
from wpccn.support.files import PathLike

_CONFIRMING_S = 1.0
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
    if solver == "bonmin":
        model, nl = in_time(run, lambda: build_convex_minlp(run.network))
    else:
        known_s = powmu(*run.problem[:3], run.strongest, math.inf)[0] * run.problem.unit_s
        model, nl = in_time(run, lambda: minlp_to_beat(run.network, _HORIZON_MARGIN * known_s))
    gap = max(run.gap - _ROUNDING, run.gap / 10)
    limit_s = run.remaining_s() if run.remaining_s() < math.inf else None
    answer = ask(
        nl,
        Request(solver, gap, limit_s, {}),
        executable,
        lambda: run.clock.stopped() and run.clock.reason == "interrupted",
    )
    for variable, value in zip(nl.variables, answer.values or (), strict=False):
        variable.set_value(value, skip_validation=True)
    if answer.ending == "infeasible":  # a true point refutes that, and is then the solver's only statement
        answer = answer._replace(ending="other") if _has_schedule(model) else answer._replace(values=None)
    run.report = report = _report(solver, answer, model)
    if answer.ending in ("time_limit", "interrupted"):
        run.stop = run.stop or answer.ending
    if answer.values is None:
        if run.stop is None:
            raise SolverError(
                f"{solver} returned no values, though every source has a route: {answer.status}"
            )
        return
    length_s = run.offer(choice_of(run.network, read_assignment(model))) * run.problem.unit_s
    if length_s == math.inf:
        if run.stop is None:
            raise SolverError(f"{solver} chose a link that does not exist: {answer.status}")
    elif not math.isclose(report.objective_s or 0.0, length_s, rel_tol=TOLERANCES[solver]):
        run.message = f"{solver} reports {report.objective_s:.6g} s for relays that need {length_s:.6g} s"
    if report.bound_s is not None:
        run.bound = min(max(report.bound_s, 0.0) / run.problem.unit_s, _proven_bound(run))


def _has_schedule(model: Model) -> bool:
    try:
        return bool(read_schedule(model))
    except InputError:
        return False


def _report(solver: str, answer: Answer, model: Model) -> SolverReport:
    return SolverReport(
        solver,
        answer.version,
        answer.status,
        answer.ending if answer.ending in ("optimal", "infeasible") else "none",
        None if answer.values is None else pyo.value(model.length_s),
        None if answer.bound is None else answer.bound * model.scale_s,
        answer.time_s,
    )


def _proven_bound(run: Run) -> float:
    """An outside solver's bound counts only as far as our own search confirms it."""
    own = Run(run.network, run.gap / 10, Clock(_CONFIRMING_S))
    own.execute("exact", exact)
    return own.bound or 0.0
