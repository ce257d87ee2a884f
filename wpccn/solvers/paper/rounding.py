"""The heuristics of Section VI, which round the relaxation."""

from typing import Any

import numpy as np

from wpccn.solvers.paper.assignments import Allowed, routes_that_matter
from wpccn.solvers.paper.relaxation import NlpRelaxation
from wpccn.solvers.run import Run
from wpccn.support.arrays import Floats
from wpccn.support.checkpoints import OutOfTime
from wpccn.support.errors import SolverError

_INTEGRAL = 1 - 1e-6


def rph(run: Run, **options: Any) -> None:
    """Solve one relaxation, and give each source the receiver with its largest b."""
    _round(run, options, dive=False)


def obh(run: Run, **options: Any) -> None:
    """Fix the largest fractional b at 1 and solve again, until every source has its receiver."""
    _round(run, options, dive=True)


def _round(run: Run, options: dict[str, Any], dive: bool) -> None:
    choice = run.strongest  # it stands if the run is stopped before the first relaxation is solved
    if not run.table.demand.any():
        run.offer(choice)
        return
    try:
        relaxation = NlpRelaxation(run, **options)
    except OutOfTime:
        run.offer(choice)
        raise

    allowed = routes_that_matter(run.table)
    while allowed.sum(axis=1).max() > 1:
        b = _relax(run, relaxation, allowed)
        if b is None:
            break
        choice = b.argmax(axis=1)
        largest = b.max(axis=1)
        if not dive or largest.min() >= _INTEGRAL:
            break
        source = np.where(largest < _INTEGRAL, largest, -1.0).argmax()
        allowed[source] = False
        allowed[source, choice[source]] = True
    run.offer(choice)


def _relax(run: Run, relaxation: NlpRelaxation, allowed: Allowed) -> Floats | None:
    """The relaxation's b, or None if the run was stopped first."""
    if run.stopped():
        return None
    converged, _, b = relaxation.solve(allowed)
    run.nodes = relaxation.solves
    run.message = relaxation.failure_note()
    if not converged and run.stopped():
        return None
    if b is None:
        raise SolverError(run.message or "Ipopt returned no values for the relaxation")
    return b
