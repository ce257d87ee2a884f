"""Build a model and write it out for a solver, within the time limit."""

from collections.abc import Callable
from typing import Any

from wpccn.models.variables import Model
from wpccn.models.writers import to_nl
from wpccn.solvers.clock import Clock
from wpccn.support.checkpoints import watched_by

# Pyomo's writer cannot be cut short, and takes about this multiple of the time to build the model.
_WRITING_SHARE = 1.5
# A small model's time to build is mostly noise, and overruns no limit by much.
_NEGLIGIBLE_S = 0.1


def in_time(
    clock: Clock, build: Callable[[], Model], setup_share: float = 0.0, write: Callable[[Model], Any] = to_nl
) -> tuple[Model, Any]:
    """Raises `OutOfTime` at the limit, or before steps that would pass it and leave no time to search."""
    started = clock.elapsed_s()
    with watched_by(clock.require_time):
        model = build()
    built_s = clock.elapsed_s() - started
    clock.require_time((_WRITING_SHARE + setup_share) * built_s * (built_s > _NEGLIGIBLE_S))
    written = write(model)
    clock.require_time()
    return model, written
