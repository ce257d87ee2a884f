"""Section V-A: a relaxation of Problem (5), solved by Ipopt for one set of allowed routes after another."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pyomo.environ as pyo
from numpy.typing import NDArray

from wpccn.models.builders import relaxation_within
from wpccn.models.variables import Model, sides
from wpccn.solvers.backends.building import in_time
from wpccn.solvers.backends.ipopt import routes
from wpccn.solvers.paper.assignments import Allowed, SelectionConstraint
from wpccn.solvers.run import Run
from wpccn.support.arrays import Floats
from wpccn.support.errors import InputError, SolverError
from wpccn.support.files import PathLike

# Setting Ipopt up cannot be cut short, and takes up to this multiple of the time to build the model.
_SETUP_SHARE = 8.0
_MOST_ITERATIONS = 200
_MOST_CRASHES_IN_A_ROW = 5


class Relaxed(NamedTuple):
    converged: bool
    bound: float  # in the time unit of the run; proven, whether or not Ipopt converged
    b: Floats | None


class NlpRelaxation:
    def __init__(
        self,
        run: Run,
        relaxation: str = "mccormick",
        ipopt: str | None = None,
        executable: PathLike | None = None,
        rows: Sequence[SelectionConstraint] = (),
        within: Allowed | None = None,
    ) -> None:
        """Only the routes `within` get variables, and no other may be allowed later."""
        if executable is not None and ipopt not in (None, "executable"):
            raise InputError(f"the option executable does not go with ipopt={ipopt!r}")
        self._run, self._crashes, self._last_crash = run, 0, ""
        self.solves = self.failures = 0
        model, nl = in_time(
            run.clock,
            lambda: _with_rows(relaxation_within(run.network, relaxation, within), rows),
            _SETUP_SHARE,
        )
        self._nlp = nlp = routes.translate(nl.text)
        self._unit = model.scale_s / run.table.unit_s
        column = {id(variable): at for at, variable in enumerate(nl.variables)}
        self._b = np.reshape([column[id(b)] for b in model.b.values()], model.layout.routes.shape)
        self._route_of, self._reach = _describe_columns(model, column)
        options = {**routes.OPTIONS, "max_iter": _MOST_ITERATIONS}
        clock = routes.Deadline(run.stopped, run.clock.remaining_s)
        if ipopt == "executable" or executable is not None:
            self._solve = routes.with_executable(nlp, nl.text, options, clock, executable)
        else:
            self._solve = (routes.with_cyipopt if ipopt == "cyipopt" else routes.embedded)(
                nlp, options, clock
            )

    def solve(self, allowed: Allowed, cutoff: float = math.inf) -> Relaxed:
        """Relax the assignments that use only allowed routes. The bound is at most `cutoff`."""
        share = allowed / allowed.sum(axis=1, keepdims=True)
        usage = np.append(share.ravel(), 1.0)[self._route_of]
        lower, upper = self._nlp.lower.copy(), np.where(usage > 0, self._nlp.upper, 0.0)
        lower[self._b[share == 1]] = 1.0
        self.solves += 1
        try:
            attempt = self._solve(np.clip(usage, lower, upper), lower, upper)
        except SolverError as error:
            self._last_crash = f" ({error})"
            if not self._run.stopped():
                self.failures, self._crashes = self.failures + 1, self._crashes + 1
                # One that has never worked is broken, and the user should hear of it.
                if self._crashes == (2 if self._crashes == self.solves else _MOST_CRASHES_IN_A_ROW):
                    raise
            return Relaxed(False, -math.inf, None)
        self._crashes = 0
        self.failures += attempt.status == "error" and not self._run.stopped()
        if not np.isfinite(attempt.values).all():
            return Relaxed(False, -math.inf, None)
        x = np.clip(attempt.values, lower, upper)
        # Only schedules shorter than the cutoff matter, and a smaller box loses less to Ipopt's tolerance.
        upper = np.minimum(upper, self._reach * (cutoff / self._unit))
        bound = self._nlp.certified_bound(x, attempt.duals, lower, upper) * self._unit * (1 - 1e-10)
        return Relaxed(attempt.status != "error", min(bound, cutoff), np.where(allowed, x[self._b], -1.0))

    def failure_note(self) -> str | None:
        counts = f"Ipopt failed on {self.failures} of {self.solves} relaxations"
        return counts + self._last_crash if self.failures else None


def _with_rows(model: Model, rows: Sequence[SelectionConstraint]) -> Model:
    model.added = pyo.ConstraintList()
    b = list(model.b.values())
    for weights, lower, upper in rows:
        if size := float(np.abs(weights).max()):
            body = sum(float(weights.flat[at]) / size * b[at] for at in np.flatnonzero(weights))
            model.added.add((lower / size, body, upper / size))
    return model


def _describe_columns(model: Model, column: dict[int, int]) -> tuple[NDArray[np.int64], Floats]:
    """For each variable: the route whose ban makes it 0 (or -1), and its largest value per unit of length."""
    route_of, reach = np.full(len(column), -1), np.full(len(column), math.inf)
    number = {link: at for at, link in enumerate(model.b)}
    for name in ("b", "source_time", "source_energy", "source_busy", "relay_busy"):
        for link, variable in getattr(model, name, {}).items():
            route_of[column[id(variable)]] = number[link]
    reach[column[id(model.harvest_time)]] = 1.0
    for side, _, hops in sides(model):
        for link, hop in hops.items():
            reach[column[id(model.component(f"{side}_time")[link])]] = model.scale_s / hop.time_s
            reach[column[id(model.component(f"{side}_energy")[link])]] = 1 / hop.harvest
    return route_of, reach
