"""The object that `SolverFactory("wpccn.*")` returns, with Pyomo's conventions for solvers."""

import math
import time
from collections.abc import Mapping
from typing import Any, Self

import pyomo.environ as pyo
from packaging.version import Version
from pyomo.common.collections import Bunch
from pyomo.common.errors import ApplicationError
from pyomo.core.expr.symbol_map import SymbolMap
from pyomo.core.expr.visitor import replace_expressions
from pyomo.opt import Solution, SolutionStatus, SolverResults, SolverStatus, TerminationCondition

import wpccn
from wpccn.models.variables import Model
from wpccn.models.writers import sole_objective
from wpccn.solvers.backends import programs
from wpccn.solvers.methods import require_settings
from wpccn.solvers.plugins import branching, general
from wpccn.solvers.plugins.outcome import Outcome, Settings
from wpccn.support.errors import InputError, SolverError, unknown

# Pyomo's solvers accept these; here there is no file or start for them to affect.
_WITHOUT_EFFECT = ("keepfiles", "symbolic_solver_labels", "report_timing", "warmstart")
_STATUSES = {
    TerminationCondition.optimal: SolverStatus.ok,
    TerminationCondition.feasible: SolverStatus.ok,
    TerminationCondition.maxTimeLimit: SolverStatus.aborted,
    TerminationCondition.userInterrupt: SolverStatus.aborted,
    TerminationCondition.error: SolverStatus.error,
}


class Plugin:
    """`options` takes `gap`, `time_limit`, `executable` and the solver's own options."""

    def __init__(self, solver: str, options: Mapping[str, Any] | None = None, executable: Any = None) -> None:
        self._solver, self.name = solver, f"wpccn.{solver}"
        self.options = Bunch(**(options or {}))
        if executable is not None:
            self.options["executable"] = executable

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        """Nothing is held between solves."""

    def available(self, exception_flag: bool = False) -> bool:
        try:
            return self._solver != "couenne" or bool(programs.find("couenne", self.options.get("executable")))
        except SolverError as error:
            if exception_flag:
                raise ApplicationError(str(error)) from None
            return False

    def license_is_valid(self) -> bool:
        return True

    def warm_start_capable(self) -> bool:
        return self._solver != "bba"

    def version(self) -> tuple[int, ...]:
        """That of this package."""
        return Version(wpccn.__version__).release

    def solve(
        self,
        model: Model,
        *,
        tee: bool = False,
        timelimit: float | None = None,
        load_solutions: bool = True,
        options: Mapping[str, Any] | None = None,
        **more: Any,
    ) -> SolverResults:
        """Solve the model. With `load_solutions=False`, load later by `model.solutions.load_from`."""
        started = time.perf_counter()
        for key in more.keys() - {*_WITHOUT_EFFECT, "time_limit", "gap"}:
            raise InputError(unknown("argument", key, ("tee", "timelimit", "load_solutions", "options")))
        given = {**self.options, **(options or {}), **{k: more[k] for k in more.keys() - _WITHOUT_EFFECT}}
        gap, limit, executable = (
            given.pop("gap", 1e-6),
            given.pop("time_limit", None),
            given.pop("executable", None),
        )
        if executable is not None and self._solver in ("ipopt", "scip"):
            raise InputError(f"{self.name} runs no executable; Pyomo's own solver {self._solver!r} does")
        settings = Settings(gap, limit if timelimit is None else timelimit, tee, executable, given)
        require_settings("exact", settings.gap, settings.time_limit, {})
        try:
            if self._solver == "bba":
                outcome = branching.solve(model, settings)
            else:
                outcome = general.solve(self._solver, model, settings)
        except SolverError as error:
            outcome = Outcome(TerminationCondition.error, str(error))
        results = self._results(model, outcome, time.perf_counter() - started)
        if outcome.values is not None and load_solutions:
            for variable, value in outcome.values:
                variable.set_value(value, skip_validation=True)
        elif outcome.values is not None:
            _attach_solution(results, outcome)
        return results

    def _results(self, model: Model, outcome: Outcome, time_s: float) -> SolverResults:
        results, objective = SolverResults(), sole_objective(model)
        solver, problem = results.solver, results.problem
        solver.name, solver.termination_condition = self.name, outcome.condition
        solver.status = _STATUSES.get(outcome.condition, SolverStatus.warning)
        solver.message = solver.termination_message = outcome.message
        solver.wallclock_time = solver.time = time_s
        if outcome.nodes is not None:
            solver.statistics.branch_and_bound.number_of_bounded_subproblems = outcome.nodes
        attained, bound = objective.sense * math.inf, -objective.sense * math.inf
        if outcome.values is not None:
            at = {id(variable): value for variable, value in outcome.values}
            attained = pyo.value(replace_expressions(objective.expr, at))
        bounds = (bound if outcome.bound is None else outcome.bound, attained)
        problem.name, problem.sense = model.name, objective.sense
        problem.lower_bound, problem.upper_bound = bounds if objective.sense == pyo.minimize else bounds[::-1]
        return results


def _attach_solution(results: SolverResults, outcome: Outcome) -> None:
    solution, symbols = Solution(), SymbolMap()
    optimal = outcome.condition == TerminationCondition.optimal
    solution.status = SolutionStatus.optimal if optimal else SolutionStatus.feasible
    for number, (variable, value) in enumerate(outcome.values or ()):
        symbols.addSymbol(variable, f"v{number}")
        solution.variable[f"v{number}"] = {"Value": value}
    results.solution.insert(solution)
    results._smap = symbols
