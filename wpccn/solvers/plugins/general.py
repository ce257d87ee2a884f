"""`wpccn.ipopt`, `wpccn.scip`, `wpccn.couenne` and `wpccn.bonmin`: any model, and the solver's own word."""

import math
import time

import numpy as np
from pyomo.common.errors import InfeasibleConstraintException
from pyomo.opt import TerminationCondition

from wpccn.models.variables import Model
from wpccn.models.writers import Nl, to_nl
from wpccn.solvers.backends.ipopt import routes
from wpccn.solvers.backends.outside.answer import Request
from wpccn.solvers.backends.outside.bridge import ask
from wpccn.solvers.plugins.outcome import Outcome, Settings
from wpccn.support.errors import InputError, some

_CONDITIONS = {
    "optimal": TerminationCondition.optimal,
    "infeasible": TerminationCondition.infeasible,
    "unbounded": TerminationCondition.unbounded,
    "time_limit": TerminationCondition.maxTimeLimit,
    "interrupted": TerminationCondition.userInterrupt,
    "other": TerminationCondition.error,
}
_IPOPT_CONDITIONS = {
    "Infeasible_Problem_Detected": TerminationCondition.infeasible,
    "Diverging_Iterates": TerminationCondition.unbounded,
    "Maximum_Iterations_Exceeded": TerminationCondition.maxIterations,
    "User_Requested_Stop": TerminationCondition.maxTimeLimit,
}


def solve(solver: str, model: Model, settings: Settings) -> Outcome:
    try:
        nl = to_nl(model)
    except InfeasibleConstraintException as error:
        return Outcome(TerminationCondition.infeasible, str(error))
    if solver == "ipopt":
        return _ipopt(nl, settings)
    request = Request(solver, settings.gap, settings.time_limit, settings.options, log=settings.tee)
    answer = ask(nl, request, settings.executable)
    if settings.tee:
        print(answer.log)
    values = None if answer.values is None else list(zip(nl.variables, answer.values, strict=True))
    ending = "other" if answer.ending == "optimal" and values is None else answer.ending
    return Outcome(_CONDITIONS[ending], answer.status, values, answer.bound)


def _ipopt(nl: Nl, settings: Settings) -> Outcome:
    if discrete := [variable.name for variable in nl.variables if not variable.is_continuous()]:
        raise InputError(f"Ipopt would ignore that {some(discrete, 3)} are whole numbers: fix or relax them")
    nlp = routes.translate(nl.text)
    end = time.monotonic() + (math.inf if settings.time_limit is None else settings.time_limit)
    clock = routes.Clock(lambda: time.monotonic() > end, lambda: end - time.monotonic())
    options = {**routes.OPTIONS, "print_level": 5 * settings.tee, **settings.options}
    # The models' variables are of the order of 1, and their logarithms are steep at 0.
    start = [1.0 if variable.value is None else variable.value for variable in nl.variables]
    attempt = routes.embedded(nlp, options, clock)(np.clip(start, nlp.lower, nlp.upper), nlp.lower, nlp.upper)
    if not attempt.converged:
        return Outcome(_IPOPT_CONDITIONS.get(attempt.status, TerminationCondition.error), attempt.status)
    return Outcome(
        _CONDITIONS["optimal"], attempt.status, list(zip(nl.variables, attempt.x.tolist(), strict=True))
    )
