"""Build a model and write it out for a solver, within the time limit."""

from collections.abc import Callable
from typing import Any

from wpccn.models.variables import Model
from wpccn.models.writers import to_nl
from wpccn.solvers.clock import Clock
from wpccn.support.alarms import TimeIsUp, ended_when
from wpccn.support.checkpoints import OutOfTime, watched_by

# Pyomo's writer takes about this multiple of the time to build the model.
_WRITING_SHARE = 1.5
# A small model's time to build is mostly noise, and overruns no limit by much.
_NEGLIGIBLE_S = 0.1


def in_time(
    clock: Clock, build: Callable[[], Model], setup_share: float = 0.0, write: Callable[[Model], Any] = to_nl
) -> tuple[Model, Any]:
    """Raises `OutOfTime` at the limit, or before steps that would pass it and leave no time to search."""
    started = clock.elapsed_s()
    try:
        with watched_by(clock.require_time), ended_when(clock.stopped):
            model = build()
            built_s = clock.elapsed_s() - started
            if built_s > _NEGLIGIBLE_S:
                clock.require_time((_WRITING_SHARE + setup_share) * built_s)
            written = write(model)
    except TimeIsUp:
        raise OutOfTime from None
    clock.require_time()
    return model, written
