"""Start a run, and hand it to the engines that the catalogue lists for a method."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from wpccn.network.link import NO_LINK
from wpccn.problem.definition import Problem, hardware_of
from wpccn.problem.equivalents import as_solved
from wpccn.problem.features import features_of
from wpccn.problem.options.beamforming import require_few_nodes
from wpccn.problem.routes import routes_of
from wpccn.results.progress import Progress
from wpccn.solvers.catalogue import METHODS, require_handled
from wpccn.solvers.clock import Clock
from wpccn.solvers.general.scheduling import best_schedule
from wpccn.solvers.paper.powmu import strongest_routes
from wpccn.solvers.run import SMALLEST_GAP, Run
from wpccn.support.arrays import Mask
from wpccn.support.checkpoints import OutOfTime
from wpccn.support.errors import SolverError

_MOST_SOURCES_NAMED = 10


def new_run(
    problem: Problem,
    gap: float,
    clock: Clock,
    progress: Callable[[Progress], object] | None = None,
    allowed: Mask | None = None,
) -> Run:
    """A run that has found nothing yet. Routes that are not `allowed` count as missing."""
    problem = as_solved(problem)
    features = features_of(problem)
    if "beamforming" in features:
        require_few_nodes(problem.network)
    table = routes_of(problem, features)
    if allowed is not None:
        table.first_hop[~allowed] = NO_LINK
    strongest = strongest_routes(*table.links)
    if allowed is not None:
        strongest = np.where(table.demand > 0, strongest, allowed.argmax(axis=1))
    scheduler = partial(best_schedule, problem, features, table, clock)
    return Run(problem, features, table, strongest, scheduler, max(gap, SMALLEST_GAP), clock, progress)


def run_method(run: Run, name: str, **options: Any) -> None:
    """Raises `InputError` if no engine of the method handles the problem's features."""
    require_handled(name, run.features)
    method = METHODS[name]
    for engine in method.engines:
        if engine.takes(run.problem, run.features):
            run_engine(run, engine.function, **options)
            if not method.falls_back or run.is_proven or run.verdict or run.clock.reason:
                return


def run_engine(run: Run, engine: Callable[..., None], **options: Any) -> None:
    """An engine only gets a problem in which every source that must send has a route."""
    if run.strongest.min() < 0:
        run.verdict = "infeasible"
        run.message = _why_unserved(run)
        return
    try:
        engine(run, **options)
    except OutOfTime:
        run.clock.reason = run.clock.reason or "time_limit"
    except SolverError as error:
        run.verdict = "error"
        run.message = str(error)


def _why_unserved(run: Run) -> str:
    hardware = hardware_of(run.problem)
    unserved = np.flatnonzero(run.strongest < 0)
    reasons = []
    for i in unserved[:_MOST_SOURCES_NAMED]:
        has_energy = hardware.harvest_w[i] or hardware.battery_j[i]
        cause = "has no link to the AP or to a working relay" if has_energy else "harvests no energy"
        reasons.append(f"source {run.network.sources.names[i]!r} {cause}")
    if len(unserved) > _MOST_SOURCES_NAMED:
        reasons.append(f"and {len(unserved) - _MOST_SOURCES_NAMED} more sources")
    return "; ".join(reasons)
