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
from wpccn.solvers.outcome import Outcome
from wpccn.solvers.paper.assignments import Allowed, SelectionConstraint
from wpccn.solvers.run import Run
from wpccn.support.arrays import Floats
from wpccn.support.checkpoints import watched_by
from wpccn.support.errors import InputError, SolverError
from wpccn.support.files import PathLike

# Setting Ipopt up takes up to this multiple of the time to build the model.
_SETUP_SHARE = 8.0
_MOST_ITERATIONS = 200
_MOST_CRASHES_IN_A_ROW = 5
_ROUNDING = 1e-10  # of the model's scaled coefficients, with room to spare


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
        self._run = run
        self.solves = 0
        self.failures = 0
        self._crashes = 0  # in a row
        self._last_crash = ""

        def build() -> Model:
            return _with_rows(relaxation_within(run.network, relaxation, within), rows)

        model, nl = in_time(run.clock, build, _SETUP_SHARE)
        self._unit = model.scale_s / run.table.unit_s
        column = {id(variable): at for at, variable in enumerate(nl.variables)}
        self._b = np.reshape([column[id(b)] for b in model.b.values()], model.layout.routes.shape)
        self._route_of, self._reach = _describe_columns(model, column)

        options = {**routes.OPTIONS, "max_iter": _MOST_ITERATIONS}
        with watched_by(run.clock.require_time):
            self._nlp = routes.translate(nl.text)
            if ipopt == "executable" or executable is not None:
                self._solve = routes.with_executable(self._nlp, nl.text, options, run.clock, executable)
            elif ipopt == "cyipopt":
                self._solve = routes.with_cyipopt(self._nlp, options, run.clock)
            else:
                self._solve = routes.embedded(self._nlp, options, run.clock)
        run.clock.require_time()

    def solve(self, allowed: Allowed, cutoff: float = math.inf) -> Relaxed:
        """Relax the assignments that use only allowed routes. The bound is at most `cutoff`."""
        # Start with each source shared evenly among its routes, and hold the variables of the others at 0.
        share = allowed / allowed.sum(axis=1, keepdims=True)
        start = np.append(share.ravel(), 1.0)[self._route_of]
        upper = np.where(start > 0, self._nlp.upper, 0.0)
        lower = self._nlp.lower.copy()
        lower[self._b[share == 1]] = 1.0

        attempt = self._attempt(np.clip(start, lower, upper), lower, upper)
        if attempt is None or not np.isfinite(attempt.values).all():
            return Relaxed(False, -math.inf, None)
        x = np.clip(attempt.values, lower, upper)
        # Only schedules shorter than the cutoff matter, and a smaller box loses less to Ipopt's tolerance.
        upper = np.minimum(upper, self._reach * (cutoff / self._unit))
        bound = self._nlp.certified_bound(x, attempt.duals, lower, upper) * self._unit * (1 - _ROUNDING)
        return Relaxed(attempt.status != "error", min(bound, cutoff), np.where(allowed, x[self._b], -1.0))

    def _attempt(self, start: Floats, lower: Floats, upper: Floats) -> Outcome | None:
        """Run Ipopt, and count its failures. None if it crashed, unless it has done so too often."""
        self.solves += 1
        try:
            attempt = self._solve(start, lower, upper)
        except SolverError as error:
            self._last_crash = f" ({error})"
            if self._run.stopped():
                return None
            self.failures += 1
            self._crashes += 1
            # One that has never worked is broken, and the user should soon hear of it.
            has_worked = self._crashes < self.solves
            if self._crashes == (_MOST_CRASHES_IN_A_ROW if has_worked else 2):
                raise
            return None
        self._crashes = 0
        if attempt.status == "error" and not self._run.stopped():
            self.failures += 1
        return attempt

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
    route_of = np.full(len(column), -1)
    reach = np.full(len(column), math.inf)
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
