"""`wpccn.bba`: Problem (5) with the user's restrictions."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import pyomo.environ as pyo
from pyomo.opt import TerminationCondition

from wpccn.models import load_schedule
from wpccn.models.variables import Model
from wpccn.solvers.methods import require_settings
from wpccn.solvers.paper.bba import Restrictions, bba, routes_that_matter
from wpccn.solvers.plugins.changes import Changes, changes_in, refuse
from wpccn.solvers.plugins.outcome import Outcome, Settings
from wpccn.solvers.result import Progress, Result
from wpccn.solvers.run import Run
from wpccn.support.errors import some

_CONDITIONS = {
    "optimal": TerminationCondition.optimal,
    "feasible": TerminationCondition.feasible,
    "time_limit": TerminationCondition.maxTimeLimit,
    "interrupted": TerminationCondition.userInterrupt,
    "infeasible": TerminationCondition.infeasible,
    "error": TerminationCondition.error,
}


def solve(model: Model, settings: Settings) -> Outcome:
    """Search the assignments that the constraints on b admit.

    Other constraints only take schedules away. So if the shortest of those assignments meets them
    it is optimal, and if the bound is past a deadline there is no schedule. Otherwise we cannot tell.
    """
    options = {"relaxation": "tight", **settings.options}
    if settings.executable is not None:
        options["executable"] = settings.executable
    require_settings("bba", settings.gap, settings.time_limit, options)
    changes = changes_in(model)
    block, (slope, offset) = changes.block, changes.objective
    with _values_kept(block):
        # A deadline within the gap of the optimum could not be decided.
        gap = settings.gap if changes.longest == math.inf else 0.0
        run = Run(block.layout.network, gap, settings.time_limit, _Log() if settings.tee else None)
        result = run.execute("bba", bba, restrictions=_restrictions(changes, run), **options)
        if settings.tee:
            print(f"wpccn.bba: {result.status} after {result.nodes} nodes")
        bound = None if result.lower_bound_s is None else result.lower_bound_s / block.scale_s
        if run.bound == math.inf and result.schedule is None:
            return Outcome(
                _CONDITIONS["infeasible"], "no assignment meets the constraints on b", nodes=run.nodes
            )
        if bound is not None and bound > changes.longest:
            return Outcome(_CONDITIONS["infeasible"], "no schedule meets the deadline", nodes=run.nodes)
        return Outcome(
            _CONDITIONS[result.status],
            result.message or result.status,
            _checked_values(changes, result),
            None if bound is None else slope * bound + offset,
            result.nodes,
        )


def _restrictions(changes: Changes, run: Run) -> Restrictions:
    allowed = changes.allowed.copy()
    if not changes.on_b:  # where a silent source sends matters only if a constraint asks
        for i in (run.problem.demand == 0).nonzero()[0]:
            if allowed[i, 0] and not any(row.weights[i].any() for row in changes.rows):
                allowed[i] = routes_that_matter(run.problem)[i]
    return Restrictions(allowed, changes.rows, changes.admits)


def _checked_values(changes: Changes, result: Result) -> list[tuple[Any, float]] | None:
    if result.schedule is None:
        return None
    block = changes.block
    variables = [v for name in _VARIABLES for v in block.component(name).values()]
    fixed = [(v, v.value) for v in variables if v.fixed and v.parent_component() is not block.b]
    try:
        for variable, _ in fixed:
            variable.unfix()
        load_schedule(block, result.schedule)
        broken = [
            f"the fixed {v.name}" for v, value in fixed if not math.isclose(v.value, value, rel_tol=1e-9)
        ]
    finally:
        for variable, value in fixed:
            variable.fix(value, skip_validation=True)
    broken += changes.violated()
    if broken and result.status == "optimal":
        refuse(f"the shortest schedule without them breaks {some(broken)}, and these limit more than b")
    return None if broken else [(variable, variable.value) for variable in variables if not variable.fixed]


_VARIABLES = ("b", "harvest_time", "source_time", "source_power", "relay_time", "relay_power")


@contextmanager
def _values_kept(block: Model) -> Iterator[None]:
    before = [(variable, variable.value) for variable in block.component_data_objects(pyo.Var)]
    try:
        yield
    finally:
        for variable, value in before:
            variable.set_value(value, skip_validation=True)


class _Log:
    """A line for each new incumbent, and one a second besides."""

    def __init__(self) -> None:
        self._last: Progress | None = None
        print(f"{'time (s)':>10} {'nodes':>8} {'length (s)':>16} {'bound (s)':>16}")

    def __call__(self, point: Progress) -> None:
        if (
            self._last is None
            or point.length_s != self._last.length_s
            or point.time_s > self._last.time_s + 1
        ):
            self._last = point
            length, bound = ("-" if value is None else f"{value:.9g}" for value in point[2:])
            print(f"{point.time_s:10.2f} {point.nodes:8d} {length:>16} {bound:>16}", flush=True)
