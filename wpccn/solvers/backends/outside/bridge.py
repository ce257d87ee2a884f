"""Put any Pyomo model to SCIP, Couenne or Bonmin."""

import json
import math
import os
import re
import time
from collections.abc import Callable

from wpccn.models.writers import Nl
from wpccn.solvers.backends import programs
from wpccn.solvers.backends.outside import child
from wpccn.solvers.backends.outside.answer import Answer, Ending, Request
from wpccn.support import processes
from wpccn.support.files import PathLike

# Past its own time limit, a solver has this long to start up and to save its answer.
GRACE_S = 3.0

_ENDINGS_BY_HUNDREDS: dict[int, Ending] = {0: "optimal", 2: "infeasible", 3: "unbounded", 4: "time_limit"}


def wants_executable(solver: str, executable: PathLike | None) -> bool:
    return solver == "couenne" or (solver == "bonmin" and bool(executable or os.environ.get("WPCCN_BONMIN")))


def ask(
    nl: Nl,
    request: Request,
    executable: PathLike | None = None,
    interrupted: Callable[[], bool] | None = None,
) -> Answer:
    """The solver's answer, whose values are loaded into nothing. A crash raises `SolverError`."""
    request = request._replace(maximise=nl.maximise)
    deadline_s = None if request.time_limit_s is None else request.time_limit_s + GRACE_S
    if wants_executable(request.solver, executable):
        answer = _ask_program(programs.find(request.solver, executable), nl, request, deadline_s, interrupted)
    else:
        answer = _ask_child(nl, request, deadline_s, interrupted)
    values = answer.values
    if values is not None and not (len(values) == len(nl.variables) and all(map(math.isfinite, values))):
        answer = answer._replace(values=None)
    return answer._replace(ending="interrupted") if interrupted and interrupted() else answer


def _killed(log: str, version: str | None = None) -> Answer:
    return Answer("time_limit", "killed, with no answer by the deadline", version=version, log=log)


def _ask_child(
    nl: Nl, request: Request, deadline_s: float | None, interrupted: Callable[[], bool] | None
) -> Answer:
    with programs.scratch_folder() as folder:
        (folder / "model.nl").write_text(nl.text, encoding="utf-8")
        (folder / "request.json").write_text(json.dumps(request))
        code, log = processes.run(processes.python_command(child.__name__), folder, deadline_s, interrupted)
        if code is None:
            return _killed(log)
        if code:
            raise programs.failure(request.solver, code, log)
        return Answer(*json.loads((folder / "answer.json").read_text()))._replace(log=log)


def _ask_program(
    program: programs.Program,
    nl: Nl,
    request: Request,
    deadline_s: float | None,
    interrupted: Callable[[], bool] | None,
) -> Answer:
    version = programs.version_of(program)
    if program.name == "bonmin":
        options = child.bonmin_options(request)
    else:
        limit = {} if request.time_limit_s is None else {"time_limit": max(request.time_limit_s, 1e-3)}
        options = {"allowable_fraction_gap": request.gap, **limit, **request.options}
    started = time.perf_counter()
    solution, log = programs.run_on_nl(program, nl.text, options, deadline_s, interrupted)
    time_s = time.perf_counter() - started
    if solution is None:
        return _killed(log, version)
    ending = _ENDINGS_BY_HUNDREDS.get(solution.code // 100, "other")
    # Couenne can call its incumbent optimal when it only ran out of time.
    if re.search(r"Exiting on maximum time|Partial search", log):
        ending = "time_limit"
    has_point = solution.values is not None and ending not in ("infeasible", "unbounded")
    values = solution.values.tolist() if has_point and solution.values is not None else None
    bound = _logged_bound(log) if program.name == "couenne" and not nl.maximise else None
    return Answer(ending, solution.message, values, bound, version, time_s, log)


def _logged_bound(log: str) -> float | None:
    """Couenne states its bound only in its log, to six digits."""
    found = re.findall(r"^Lower bound:\s*(-?[\d.]+(?:e[-+]?\d+)?)\s*$", log, re.MULTILINE)
    return float(found[-1]) if found and abs(float(found[-1])) < 1e20 else None
