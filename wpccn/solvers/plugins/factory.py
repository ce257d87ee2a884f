"""The object that `SolverFactory` returns for our names, with Pyomo's conventions for solvers."""

import math
import shlex
import time
from collections.abc import Mapping
from contextlib import suppress
from typing import Any, Self

import pyomo.environ as pyo
from packaging.version import Version
from pyomo.common.collections import Bunch
from pyomo.common.errors import ApplicationError
from pyomo.core.expr.symbol_map import SymbolMap
from pyomo.opt import Solution, SolutionStatus, SolverResults, SolverStatus, TerminationCondition

import wpccn
from wpccn.models.changes import changes_in
from wpccn.models.loading import load
from wpccn.models.variables import Model
from wpccn.models.writers import sole_objective
from wpccn.solvers.backends import programs
from wpccn.solvers.backends.highs import own_threads
from wpccn.solvers.catalogue import require_settings
from wpccn.solvers.changed.advice import advice
from wpccn.solvers.changed.dispatch import outcome_of
from wpccn.solvers.changed.fixed_integers import with_integers_kept
from wpccn.solvers.changed.settings import Refusal, Settings
from wpccn.solvers.clock import Clock
from wpccn.solvers.outcome import Outcome
from wpccn.support.errors import InputError, SolverError, note, unknown

# Pyomo's solvers accept these; here there is no file or start for them to affect.
_WITHOUT_EFFECT = (
    "keepfiles",
    "symbolic_solver_labels",
    "report_timing",
    "warmstart",
    "file_determinism",
    "solver_io",
)
_DEFAULT_GAP = 1e-6
CONDITIONS = {
    "optimal": TerminationCondition.optimal,
    "feasible": TerminationCondition.feasible,
    "time_limit": TerminationCondition.maxTimeLimit,
    "limit": TerminationCondition.maxEvaluations,
    "interrupted": TerminationCondition.userInterrupt,
    "infeasible": TerminationCondition.infeasible,
    "unbounded": TerminationCondition.unbounded,
    "error": TerminationCondition.error,
    "no_schedule": TerminationCondition.noSolution,
    "locally_optimal": TerminationCondition.locallyOptimal,
}
_STATUSES = {
    TerminationCondition.optimal: SolverStatus.ok,
    TerminationCondition.locallyOptimal: SolverStatus.ok,
    TerminationCondition.maxEvaluations: SolverStatus.aborted,
    TerminationCondition.feasible: SolverStatus.ok,
    TerminationCondition.maxTimeLimit: SolverStatus.aborted,
    TerminationCondition.userInterrupt: SolverStatus.aborted,
    TerminationCondition.error: SolverStatus.error,
}


class Plugin:
    """`options` takes `gap`, `time_limit`, `executable` and the solver's own options."""

    def __init__(
        self,
        name: str,
        options: Mapping[str, Any] | str | None = None,
        executable: Any = None,
        solver_io: str | None = None,
    ) -> None:
        """`solver_io` has no effect: each solver has one way in."""
        self.name = name
        self._solver = name.removeprefix("wpccn.")
        self.options = Bunch(**_as_mapping(options))
        if executable is not None:
            self.options["executable"] = executable

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        """Nothing is held between solves."""

    def available(self, exception_flag: bool = False) -> bool:
        if self._solver != "couenne":  # the others are installed with this package
            return True
        try:
            return bool(programs.find("couenne", self.options.get("executable")))
        except SolverError as error:
            if exception_flag:
                raise ApplicationError(str(error)) from None
            return False

    def set_options(self, options: Mapping[str, Any] | str) -> None:
        self.options.update(_as_mapping(options))

    def config_block(self, init: bool = False) -> Any:
        """The arguments of `pyomo solve`."""
        from pyomo.scripting.solve_config import default_config_block

        return default_config_block(self, init)[0]

    def license_is_valid(self) -> bool:
        return True

    def warm_start_capable(self) -> bool:
        return self._solver not in ("wpccn", "bba")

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
        options: Mapping[str, Any] | str | None = None,
        options_string: str | None = None,
        **more: Any,
    ) -> SolverResults:
        """Solve the model. With `load_solutions=False`, load later by `model.solutions.load_from`."""
        started = time.perf_counter()
        given = _as_mapping(self.options) | _as_mapping(options) | _as_mapping(options_string)
        for key, value in more.items():
            if key in ("time_limit", "gap"):
                given[key] = value
            elif key not in _WITHOUT_EFFECT:
                raise InputError(unknown("argument", key, ("tee", "timelimit", "load_solutions", "options")))

        # Take out our own options. The rest are the solver's.
        gap = given.pop("gap", _DEFAULT_GAP)
        limit = given.pop("time_limit", None)
        if from_command_line := _parsed(given.pop("timelimit", None)):  # as `pyomo solve` passes it
            limit = from_command_line
        if timelimit is not None:
            limit = timelimit
        executable = given.pop("executable", None)
        if executable is not None and self._solver in ("wpccn", "ipopt", "scip"):
            raise InputError(f"{self.name} runs no executable")
        require_settings("exact", gap, limit, {})

        objective = sole_objective(model)
        with Clock(limit) as clock, own_threads():
            settings = Settings(gap, clock, tee, executable, given)
            try:
                outcome = outcome_of(self._solver, model, settings)
            except Refusal as refusal:
                others = advice(self._solver, changes_in(model), objective, settings)
                raise InputError(f"{refusal}{others}") from None
            outcome = _with_duals(model, outcome)
            if outcome.status == "interrupted":
                clock.absorb_press()
        if tee:
            nodes = f" after {outcome.nodes} nodes" if outcome.nodes else ""
            print(f"{self.name}: {CONDITIONS[outcome.status]}{nodes}")

        results = self._results(model, objective, outcome, time.perf_counter() - started)
        if outcome.values is not None and load_solutions:
            load(outcome.values)
            for suffix in _dual_suffixes(model):
                suffix.clear()
                suffix.update(outcome.duals or ())
            _remember_solution(model, results, outcome)
        elif outcome.values is not None:
            _attach_solution(results, outcome)
        return results

    def _results(self, model: Model, objective: Any, outcome: Outcome, time_s: float) -> SolverResults:
        results = SolverResults()
        condition = CONDITIONS[outcome.status]
        solver = results.solver
        solver.name = self.name
        solver.termination_condition = condition
        solver.status = _STATUSES.get(condition, SolverStatus.warning)
        solver.message = solver.termination_message = outcome.message
        solver.wallclock_time = solver.time = time_s
        if outcome.nodes is not None:
            solver.statistics.branch_and_bound.number_of_bounded_subproblems = outcome.nodes

        worst = objective.sense * math.inf
        bound = -worst if outcome.bound is None else float(outcome.bound)
        value = worst if outcome.objective is None else outcome.objective
        problem = results.problem
        problem.name = model.name
        problem.sense = objective.sense
        is_minimised = objective.sense == pyo.minimize
        problem.lower_bound = bound if is_minimised else value
        problem.upper_bound = value if is_minimised else bound
        return results


def _as_mapping(options: Mapping[str, Any] | str | None) -> dict[str, Any]:
    """Pyomo also takes options as text, such as "gap=1e-4 time_limit=10"."""
    if isinstance(options, str):
        return _from_text(options)
    mapping = dict((options or {}).items())
    for key in mapping.keys() & {"gap", "time_limit"}:
        mapping[key] = _parsed(mapping[key])
    return mapping


def _from_text(options: str) -> dict[str, Any]:
    mapping = {}
    for word in shlex.split(options):
        key, equals, value = word.partition("=")
        if not (key and equals):
            raise InputError(
                f"options as text must be written like 'gap=1e-4 time_limit=10', not {options!r}"
            )
        mapping[key] = _parsed(value)
    return mapping


def _parsed(value: Any) -> Any:
    """Text that spells a number, as that number. Anything else stays as it is."""
    if isinstance(value, str):
        for kind in (int, float):
            with suppress(ValueError):
                return kind(value)
    return value


def _with_duals(model: Model, outcome: Outcome) -> Outcome:
    if outcome.values is None or outcome.duals is not None or not _dual_suffixes(model):
        return outcome
    kept = with_integers_kept(changes_in(model), sole_objective(model), outcome.values)
    if kept is None:
        note(
            "the suffix dual stays empty: with its integers fixed, "
            "the model is not one that the solver wpccn takes"
        )
        return outcome
    return outcome._replace(duals=kept.duals)


def _dual_suffixes(model: Model) -> list[Any]:
    suffixes = model.component_objects(pyo.Suffix, active=True)
    return [suffix for suffix in suffixes if suffix.local_name == "dual" and suffix.import_enabled()]


def _attach_solution(results: SolverResults, outcome: Outcome) -> None:
    """Put the solution where `model.solutions.load_from` looks for it."""
    solution = Solution()
    symbols = SymbolMap()
    is_optimal = outcome.status == "optimal"
    solution.status = SolutionStatus.optimal if is_optimal else SolutionStatus.feasible
    variables = solution.variable  # Pyomo is slow to look this up
    for number, (variable, value) in enumerate(outcome.values or ()):
        symbols.addSymbol(variable, f"v{number}")
        variables[f"v{number}"] = {"Value": value}
    for number, (constraint, dual) in enumerate(outcome.duals or ()):
        symbols.addSymbol(constraint, f"c{number}")
        solution.constraint[f"c{number}"] = {"Dual": dual}
    results.solution.insert(solution)
    results._smap = symbols


def _remember_solution(model: Model, results: SolverResults, outcome: Outcome) -> None:
    """Put the solution where `model.solutions.store_to`, and so `pyomo solve`, looks for it."""
    if hasattr(model, "solutions"):
        _attach_solution(results, outcome)
        symbols = results.__dict__.pop("_smap")
        model.solutions.clear()
        model.solutions.add_symbol_map(symbols)
        model.solutions.add_solution(results.solution(0), id(symbols))
        results.solution.clear()
