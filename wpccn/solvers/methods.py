"""The table of methods, and the two ways in: `solve` and `schedule`."""

import math
from collections.abc import Callable, Mapping
from functools import cache
from importlib import import_module
from numbers import Real
from typing import Any

import numpy as np

from wpccn.network.link import usable_routes
from wpccn.network.network import Network
from wpccn.network.schedule import Assignment, choice_of
from wpccn.problem.checker import TOLERANCE
from wpccn.problem.definition import Problem, as_problem, has_free_beams, has_plain_links, wanted_sources
from wpccn.problem.options.beamforming import ADVICE
from wpccn.solvers.catalogue import IPOPT_ROUTES, METHODS, RELAXATIONS, SEARCHES
from wpccn.solvers.clock import Clock
from wpccn.solvers.paper.powmu import schedule_of
from wpccn.solvers.result import Progress, Result
from wpccn.solvers.run import Run
from wpccn.support.arrays import Ints
from wpccn.support.errors import InputError, brief, some, unknown

_NUMBER = (float, Real)  # float first, since the test for Real is slow


def solve(
    network: Network | Problem,
    method: str = "exact",
    gap: float = 1e-6,
    time_limit: float | None = None,
    *,
    progress: Callable[[Progress], object] | None = None,
    **options: Any,
) -> Result:
    """Choose the best relays, times and powers.

    Parameters
    ----------
    network : Problem or Network
        A network stands for Problem (5), its shortest schedule.
    method : str, default "exact"
        "exact", "oa", "bba" and "enumerate" prove the optimum. "obh", "rph", "rstma", "or-powmu" and
        "htc" are the paper's heuristics, and "direct" uses no relay. "scip", "couenne" and "bonmin" are
        outside solvers. "bba", "obh" and "rph" take only Problem (5), with or without a horizon.
    gap : float, default 1e-6
        The relative distance from the bound at which a schedule is optimal. Less counts as 1e-9.
    time_limit : float, optional
        Seconds, after which the best schedule so far is returned with its bound, as on Ctrl-C.
    progress : callable, optional
        Called as a search goes, with its `time_s`, `nodes`, `value` and `bound`.
    **options
        For "bba", `search` ("quick" or "paper"). For it, "obh" and "rph", `relaxation` ("mccormick" or
        "tight") and `ipopt` ("embedded", "executable" or "cyipopt"). For those, "couenne" and
        "bonmin", `executable`. For "htc", `rho` (0.8), the share of time that harvests. For "oa",
        `start`, an assignment to try first.

    Returns
    -------
    Result
        A solver that is missing or fails gives the status "error", and raises nothing.

    Raises
    ------
    InputError
        If a setting is unknown or out of range, or the method cannot take the problem.

    Examples
    --------
    >>> import wpccn
    >>> result = wpccn.solve(wpccn.generate(sources=3, relays=2, seed=1))
    >>> result.status, sorted(result.assignment)
    ('optimal', ['S1', 'S2', 'S3'])
    """
    problem = as_problem(network)
    require_settings(method, gap, time_limit, options)
    function = method_for(method, problem)
    with Clock(time_limit) as clock:
        result = Run(problem, gap, clock, progress).execute(method, function, **options)
        if result.status == "no_schedule" and result.bound is not None and gap:
            # The horizon lies within the gap of the shortest length.
            result = Run(problem, 0.0, clock, progress).execute(method, function, **options)
        if result.status == "interrupted":
            clock.absorb_press()
        return result


def method_for(method: str, problem: Problem) -> Any:
    home = METHODS[method].home if has_plain_links(problem) else METHODS[method].general_home
    if home is None:
        takers = [name for name, entry in METHODS.items() if entry.general_home]
        cause = (
            f"optimal beams, only {ADVICE}"
            if has_free_beams(problem)
            else "batteries or circuit power"
            if problem.objective == "length"
            else f"the objective {problem.objective}"
        )
        raise InputError(
            f"the method {method} is for Problem (5), and cannot take {cause}. These can: {some(takers)}"
        )
    return _function_at(home)


@cache
def _function_at(home: str) -> Any:
    module, function = home.split(":")
    return getattr(import_module(f"wpccn.solvers.{module}"), function)


def require_settings(method: str, gap: float, time_limit: float | None, options: Mapping[str, Any]) -> None:
    if not isinstance(method, str) or method not in METHODS:
        raise InputError(unknown("method", method, METHODS))
    if not (isinstance(gap, _NUMBER) and 0 <= gap < 1):
        raise InputError(f"gap must be a fraction from 0 to below 1, not {brief(gap)}")
    if time_limit is not None and not (isinstance(time_limit, _NUMBER) and time_limit >= 0):
        raise InputError(f"time_limit must be a number of seconds, at least 0, not {brief(time_limit)}")
    for key, value in options.items():
        if key not in METHODS[method].options:
            takers = [name for name, entry in METHODS.items() if key in entry.options]
            hint = (
                f"it belongs to {some(takers)}"
                if takers
                else f"it takes {some(METHODS[method].options) or 'none'}"
            )
            raise InputError(f"the method {method} has no option {key!r}; {hint}")
        choices = {"relaxation": RELAXATIONS, "ipopt": IPOPT_ROUTES, "search": SEARCHES}.get(key)
        if choices and value not in choices:
            raise InputError(unknown(key, value, choices))
        if key == "rho" and not (isinstance(value, _NUMBER) and 1e-9 <= float(value) <= 1 - 1e-9):
            raise InputError(f"rho must lie strictly between 0 and 1, not {brief(value)}")


def schedule(network: Network | Problem, assignment: Assignment, method: str = "powmu") -> Result:
    """Choose times and powers for given relays. For a network, that is Problem (6).

    Parameters
    ----------
    network : Problem or Network
        A network stands for Problem (5).
    assignment : mapping or sequence of int
        By each source's name, "AP" or a relay's name. Or as in `choice`: 0 for the AP, j for the j-th relay.
    method : {"powmu", "max-eh"}, default "powmu"
        The best schedule for these relays, as by Algorithm 1; or Algorithm 2, for Problem (5) only.

    Returns
    -------
    Result
        Its status is "feasible", since another assignment may be better, or "infeasible" for these relays.

    Raises
    ------
    InputError
        If the assignment leaves out a source, or has an unknown name.

    Examples
    --------
    >>> import wpccn
    >>> network = wpccn.generate(sources=2, relays=1, seed=1)
    >>> wpccn.schedule(network, {"S1": "AP", "S2": "R1"}).status
    'feasible'
    """
    problem = as_problem(network)
    if method not in ("powmu", "max-eh"):
        raise InputError(unknown("method", method, ("powmu", "max-eh")))
    if method == "max-eh" and not has_plain_links(problem):
        beams = f", and antennas only with {ADVICE}" if has_free_beams(problem) else ""
        raise InputError(f"max-eh is for Problem (5) alone{beams}: the default method takes every problem")
    choice = choice_of(problem.network, assignment)
    with Clock(None) as clock:
        return Run(problem, clock=clock).execute(method, _given, choice=choice, max_eh=method == "max-eh")


def _given(run: Run, choice: Ints, max_eh: bool) -> None:
    is_broken = ~usable_routes(run.table)[np.arange(len(choice)), choice]
    if len(
        broken := np.flatnonzero(is_broken if run.by_powmu else is_broken & wanted_sources(run.problem)[1])
    ):
        names, receivers = run.network.sources.names, run.network.receivers
        routes = [f"{names[i]!r} via {receivers[choice[i]]!r}" for i in broken]
        run.stop, run.message = "infeasible", f"a link is missing or unpowered on the route of {some(routes)}"
        return
    if run.by_powmu:
        run.schedule = schedule_of(run.network, run.table, choice, max_eh)
        is_refuted = not max_eh and run.schedule.length_s > (run.problem.horizon_s or math.inf) * (
            1 + TOLERANCE / 2
        )
    else:
        is_refuted = run.keep(run.scheduled(choice)).bound == math.inf
    if is_refuted:
        run.stop, run.message = "infeasible", "with these relays, the time or the energy does not suffice"
