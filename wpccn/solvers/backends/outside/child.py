"""The child process for solvers that come as libraries. It answers `request.json` about `model.nl`."""

import json
import math
import time
from pathlib import Path
from typing import Any

from wpccn.solvers.backends.outside.request import SHORTEST_LIMIT_S, Request
from wpccn.solvers.outcome import ModelStatus, Outcome

_ABSOLUTE_VALUE = "o15"  # its line in an .nl file
_BONMIN_NO_SOLUTION = 1e49  # without a solution, its objective is above this
_SCIP_ENDINGS: dict[str, ModelStatus] = {
    "optimal": "optimal",
    "gaplimit": "optimal",
    "infeasible": "infeasible",
    "unbounded": "unbounded",
    "timelimit": "time_limit",
    "userinterrupt": "interrupted",
}
_BONMIN_ENDINGS: dict[str, ModelStatus] = {
    "SUCCESS": "optimal",
    "INFEASIBLE": "infeasible",
    "CONTINUOUS_UNBOUNDED": "unbounded",
    "LIMIT_EXCEEDED": "limit",
    "USER_INTERRUPT": "interrupted",
}


def _scip(request: Request) -> Outcome:
    import pyscipopt

    model = pyscipopt.Model()
    model.hideOutput(not request.log)
    # SCIP orders variables by type, so they are found again by the names given here.
    lines = Path("model.nl").read_text().split("\n")
    count = int(lines[1].split()[0])
    Path("model.col").write_bytes("".join(f"v{at}\n" for at in range(count)).encode())  # never CRLF
    model.readProblem("model.nl")
    settings = {"limits/gap": request.gap, "numerics/feastol": 1e-7}
    if _ABSOLUTE_VALUE in lines:  # with those, SCIP 10's dual reductions can cut off the optimum
        settings["misc/allowstrongdualreds"] = False
    settings |= request.options
    if request.time_limit_s is not None:
        settings["limits/time"] = request.time_limit_s
    model.setParams(settings)
    started = time.perf_counter()
    model.optimize()
    time_s = time.perf_counter() - started
    values = None
    if model.getNSols():
        by_name = {variable.name: model.getVal(variable) for variable in model.getVars()}
        values = [by_name[f"v{at}"] for at in range(count)]
    status = model.getStatus()
    ending = _SCIP_ENDINGS.get(status, "limit" if status.endswith("limit") else "error")
    bound = model.getDualbound()
    if model.isInfinity(abs(bound)):
        bound = None
    version = scip_version(model)
    return Outcome(ending, status, values, bound, version=version, solve_time_s=time_s)


def scip_version(model: Any) -> str:
    return f"{model.getMajorVersion()}.{model.getMinorVersion()}.{model.getTechVersion()}"


def bonmin_options(request: Request) -> dict[str, Any]:
    options = {
        "allowable_fraction_gap": request.gap,
        "cutoff_decr": 1e-9,  # its default, 1e-5, would discard better assignments
        "bound_relax_factor": 1e-10,
        "sb": "yes",
    }
    if request.time_limit_s is not None:
        options["time_limit"] = max(request.time_limit_s, SHORTEST_LIMIT_S)
    return options | request.options


def _bonmin(request: Request) -> Outcome:
    import casadi

    from wpccn.solvers.backends.ipopt.nlp import Nlp, bundled_version

    nlp = Nlp(Path("model.nl"))
    settings = {
        "discrete": nlp.discrete,
        "bonmin": bonmin_options(request),
        "print_time": False,
        "calc_lam_p": False,
    }
    solver = casadi.nlpsol("bonmin", "bonmin", nlp.problem, settings)
    started = time.perf_counter()
    found = solver(x0=nlp.start, lbx=nlp.lower, ubx=nlp.upper, lbg=nlp.row_lower, ubg=nlp.row_upper)
    time_s = time.perf_counter() - started
    status = solver.stats()["return_status"]
    ending = _BONMIN_ENDINGS.get(status, "error")
    if ending == "limit" and request.is_out_of_time_after(time_s):
        ending = "time_limit"
    may_have_solution = ending in ("optimal", "time_limit", "limit", "interrupted")
    has_solution = may_have_solution and abs(float(found["f"])) < _BONMIN_NO_SOLUTION
    values = found["x"].full().ravel().tolist() if has_solution else None
    if values and not all(map(math.isfinite, values)):
        values = None
    return Outcome(ending, status, values, version=bundled_version("bonmin"), solve_time_s=time_s)


def main() -> None:
    request = Request(*json.loads(Path("request.json").read_text()))
    try:
        answer = _scip(request) if request.solver == "scip" else _bonmin(request)
    except Exception as error:
        raise SystemExit(f"{type(error).__name__}: {error}") from None
    Path("answer.json").write_text(json.dumps(answer))
