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
from wpccn.solvers.changed import proof
from wpccn.solvers.changed.advice import advice
from wpccn.solvers.changed.dispatch import outcome_of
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
        self._solver, self.name = name.removeprefix("wpccn."), name
        self.options = Bunch(**_as_mapping(options))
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
        for key in more.keys() - {*_WITHOUT_EFFECT, "time_limit", "gap"}:
            raise InputError(unknown("argument", key, ("tee", "timelimit", "load_solutions", "options")))
        given = _as_mapping(self.options) | _as_mapping(options) | _as_mapping(options_string)
        given |= {key: more[key] for key in more.keys() - _WITHOUT_EFFECT}
        if seconds := _parsed(given.pop("timelimit", None)):  # as `pyomo solve` passes it
            given["time_limit"] = seconds
        gap, limit, executable = (
            given.pop("gap", 1e-6),
            given.pop("time_limit", None),
            given.pop("executable", None),
        )
        if executable is not None and self._solver in ("wpccn", "ipopt", "scip"):
            raise InputError(f"{self.name} runs no executable")
        limit = limit if timelimit is None else timelimit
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
            print(
                f"{self.name}: {CONDITIONS[outcome.status]}"
                + (f" after {outcome.nodes} nodes" if outcome.nodes else "")
            )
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
        solver, problem = results.solver, results.problem
        solver.name, solver.termination_condition = self.name, CONDITIONS[outcome.status]
        solver.status = _STATUSES.get(CONDITIONS[outcome.status], SolverStatus.warning)
        solver.message = solver.termination_message = outcome.message
        solver.wallclock_time = solver.time = time_s
        if outcome.nodes is not None:
            solver.statistics.branch_and_bound.number_of_bounded_subproblems = outcome.nodes
        bounds = (
            -objective.sense * math.inf if outcome.bound is None else float(outcome.bound),
            objective.sense * math.inf if outcome.objective is None else outcome.objective,
        )
        problem.name, problem.sense = model.name, objective.sense
        problem.lower_bound, problem.upper_bound = bounds if objective.sense == pyo.minimize else bounds[::-1]
        return results


def _as_mapping(options: Mapping[str, Any] | str | None) -> dict[str, Any]:
    """Pyomo also takes options as text, such as "gap=1e-4 time_limit=10"."""
    if not isinstance(options, str):
        return {
            key: _parsed(value) if key in ("gap", "time_limit") else value
            for key, value in (options or {}).items()
        }
    words = [word.partition("=") for word in shlex.split(options)]
    if not all(key and equals for key, equals, _ in words):
        raise InputError(f"options as text must be written like 'gap=1e-4 time_limit=10', not {options!r}")
    return {key: _parsed(value) for key, _, value in words}


def _parsed(value: Any) -> Any:
    for kind in (int, float) if isinstance(value, str) else ():
        with suppress(ValueError):
            return kind(value)
    return value


def _with_duals(model: Model, outcome: Outcome) -> Outcome:
    if outcome.values is None or outcome.duals is not None or not _dual_suffixes(model):
        return outcome
    kept = proof.with_integers_kept(changes_in(model), sole_objective(model), outcome.values)
    if kept is None:
        note(
            "the suffix dual stays empty: with its integers fixed, "
            "the model is not one that the solver wpccn takes"
        )
    return outcome._replace(duals=kept and kept.duals)


def _dual_suffixes(model: Model) -> list[Any]:
    suffixes = model.component_objects(pyo.Suffix, active=True)
    return [suffix for suffix in suffixes if suffix.local_name == "dual" and suffix.import_enabled()]


def _attach_solution(results: SolverResults, outcome: Outcome) -> None:
    solution, symbols = Solution(), SymbolMap()
    optimal = outcome.status == "optimal"
    solution.status = SolutionStatus.optimal if optimal else SolutionStatus.feasible
    named = {f"v{number}": entry for number, entry in enumerate(outcome.values or ())}
    symbols.addSymbols((variable, name) for name, (variable, _) in named.items())
    solution.variable.update({name: {"Value": value} for name, (_, value) in named.items()})
    for number, (constraint, dual) in enumerate(outcome.duals or ()):
        symbols.addSymbol(constraint, f"c{number}")
        solution.constraint[f"c{number}"] = {"Dual": dual}
    results.solution.insert(solution)
    results._smap = symbols


def _remember_solution(model: Model, results: SolverResults, outcome: Outcome) -> None:
    """Where `model.solutions.store_to`, and so `pyomo solve`, looks for it."""
    if hasattr(model, "solutions"):
        _attach_solution(results, outcome)
        symbols = results.__dict__.pop("_smap")
        model.solutions.clear()
        model.solutions.add_symbol_map(symbols)
        model.solutions.add_solution(results.solution(0), id(symbols))
        results.solution.clear()
