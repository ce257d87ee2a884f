"""Put any Pyomo model to SCIP, Couenne or Bonmin."""

import json
import math
import os
import re
import time
from collections.abc import Callable
from typing import Any

from wpccn.models.writers import Nl
from wpccn.solvers.backends import programs
from wpccn.solvers.backends.outside import child
from wpccn.solvers.backends.outside.request import SHORTEST_LIMIT_S, Request
from wpccn.solvers.outcome import ModelStatus, Outcome
from wpccn.support import processes
from wpccn.support.files import PathLike

# Past its own time limit, a solver has a tenth as long to end by itself, within these. Then it is stopped.
_LEAST_GRACE_S = 0.2
_MOST_GRACE_S = 1.5
# At its default of 1e-5, Couenne's optima are up to 0.5% short, and at 1e-8 it discards feasible solutions.
_COUENNE_OPTIONS = {"feas_tolerance": 1e-7}
# In Couenne's log, a bound of this size or more stands for none.
_COUENNE_INFINITY = 1e20

_ENDINGS_BY_HUNDREDS: dict[int, ModelStatus] = {0: "optimal", 2: "infeasible", 3: "unbounded", 4: "limit"}


def wants_executable(solver: str, executable: PathLike | None) -> bool:
    """Couenne comes only as a program. Bonmin runs as one if the user names it, and SCIP never does."""
    if solver == "bonmin":
        return bool(executable or os.environ.get("WPCCN_BONMIN"))
    return solver == "couenne"


def ask(
    nl: Nl,
    request: Request,
    executable: PathLike | None = None,
    interrupted: Callable[[], bool] | None = None,
) -> Outcome:
    """The solver's answer, whose values are loaded into nothing. A crash raises `SolverError`."""
    request = request._replace(maximise=nl.maximise)
    if wants_executable(request.solver, executable):
        answer = _ask_program(programs.find(request.solver, executable), nl, request, interrupted)
    else:
        answer = _ask_child(nl, request, interrupted)
    values = answer.values
    if values is not None and not (len(values) == len(nl.variables) and all(map(math.isfinite, values))):
        answer = answer._replace(values=None)
    if interrupted and interrupted():
        answer = answer._replace(status="interrupted")
    return answer


def _deadline_s(request: Request) -> float | None:
    if request.time_limit_s is None:
        return None
    return request.time_limit_s + min(max(request.time_limit_s / 10, _LEAST_GRACE_S), _MOST_GRACE_S)


def _killed(log: str, version: str | None = None) -> Outcome:
    return Outcome("time_limit", "killed, with no answer by the deadline", version=version, log=log)


def _ask_child(nl: Nl, request: Request, interrupted: Callable[[], bool] | None) -> Outcome:
    with programs.scratch_folder() as folder:
        programs.write_text(folder / "model.nl", nl.text)
        programs.write_text(folder / "request.json", json.dumps(request))
        command = processes.python_command(child.__name__)
        code, log, late = processes.run(command, folder, _deadline_s(request), interrupted, request.log)
        if code is None:
            return _killed(log)
        if code:
            raise programs.failure(request.solver, code, log)
        answer = Outcome(*json.loads((folder / "answer.json").read_text()))._replace(log=log)
        if late and answer.status != "optimal":
            answer = answer._replace(status="time_limit")
        return answer


def _ask_program(
    program: programs.Executable,
    nl: Nl,
    request: Request,
    interrupted: Callable[[], bool] | None,
) -> Outcome:
    version = programs.version_of(program)
    options = child.bonmin_options(request) if program.name == "bonmin" else _couenne_options(request)
    started = time.perf_counter()
    solution, finished = programs.run_on_nl(
        program, nl.text, options, _deadline_s(request), interrupted, request.log
    )
    time_s = time.perf_counter() - started
    log = finished.log
    if solution is None:
        return _killed(log, version)

    ending = _ending_of(solution, log)
    if finished.late or (ending == "limit" and request.is_out_of_time_after(time_s)):
        ending = "time_limit"
    values = None
    if solution.values is not None and ending != "unbounded":
        values = solution.values.tolist()  # the caller tests even those that come with "infeasible"
    bound = None
    if program.name == "couenne" and not nl.maximise and ending != "infeasible":
        bound = _logged_bound(log)
    message = solution.message
    if ending == "optimal" and _ENDINGS_BY_HUNDREDS.get(solution.code // 100) == "infeasible":
        message += " (this only means that no better solution exists than the one returned)"
    return Outcome(ending, message, values, bound, version=version, solve_time_s=time_s, log=log)


def _couenne_options(request: Request) -> dict[str, Any]:
    options = {"allowable_fraction_gap": request.gap, **_COUENNE_OPTIONS}
    if request.time_limit_s is not None:
        options["time_limit"] = max(request.time_limit_s, SHORTEST_LIMIT_S)
    return options | request.options


def _ending_of(solution: programs.Solution, log: str) -> ModelStatus:
    """How a program ended. Its log corrects the code in its solution file."""
    # Couenne can call its incumbent optimal when it only ran into a limit.
    if "Exiting on maximum time" in log:
        return "time_limit"
    if "Exiting on maximum" in log or "Partial search" in log:
        return "limit"
    ending = _ENDINGS_BY_HUNDREDS.get(solution.code // 100, "error")
    # Where its bound tightening found the optimum, its tree finds nothing better, and says "infeasible".
    if ending == "infeasible" and solution.values is not None and _logged_bound(log, "Upper") is not None:
        return "optimal"
    return ending


def _logged_bound(log: str, side: str = "Lower") -> float | None:
    """Couenne states its bound only in its log, to six digits."""
    found = re.findall(rf"^{side} bound:\s*(-?[\d.]+(?:e[-+]?\d+)?)(?:\s|$)", log, re.MULTILINE)
    if not found:
        return None
    last = float(found[-1])
    return last if abs(last) < _COUENNE_INFINITY else None
