"""The two ways in: `solve` and `schedule`."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from wpccn.network.network import Network
from wpccn.network.order import Order, order_of
from wpccn.network.schedule import Assignment, choice_of
from wpccn.problem.definition import Problem, as_problem
from wpccn.problem.features import PROBLEM_5, in_words
from wpccn.problem.options.order import has_free_order
from wpccn.results.progress import Progress
from wpccn.results.result import Result
from wpccn.solvers.catalogue import require_settings
from wpccn.solvers.clock import Clock
from wpccn.solvers.general.conclusion import misses_horizon, result_of
from wpccn.solvers.general.engines import new_run, run_engine, run_method
from wpccn.solvers.general.scheduling import broken_routes
from wpccn.solvers.paper.powmu import schedule_of
from wpccn.solvers.run import SMALLEST_GAP, Run, Scheduled
from wpccn.support.arrays import Ints
from wpccn.support.errors import InputError, some, unknown

_WAYS_TO_SCHEDULE = ("powmu", "max-eh")
_ORDER_GAP = 1e-6  # within which the order for given relays counts as their best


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
        Where full duplex leaves the order free, "rstma", "or-powmu" and "direct" use the greedy one.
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

    def attempt(gap: float) -> Result:
        run = new_run(problem, gap, clock, progress)
        run_method(run, method, **options)
        return result_of(run, problem, method)

    with Clock(time_limit) as clock:
        result = attempt(gap)
        if result.status == "no_schedule" and result.bound is not None and gap:
            result = attempt(0.0)  # the horizon lies within the gap of the shortest length
        if result.status == "interrupted":
            clock.absorb_press()
    return result


def schedule(
    network: Network | Problem,
    assignment: Assignment,
    method: str = "powmu",
    *,
    order: Order | str | None = None,
) -> Result:
    """Choose times and powers for given relays. For a network, that is Problem (6).

    Parameters
    ----------
    network : Problem or Network
        A network stands for Problem (5).
    assignment : mapping or sequence of int
        By each source's name, "AP" or a relay's name. Or as in `choice`: 0 for the AP, j for the j-th relay.
    method : {"powmu", "max-eh"}, default "powmu"
        The best schedule for these relays, as by Algorithm 1; or Algorithm 2, for Problem (5) only.
    order : sequence of str or int, or "greedy", optional
        In full duplex, the nodes from the first slot to the last: by name, or by number from 0, with the
        sources before the relays. Nodes that do not send may be left out. "greedy" always sends the node
        that loses least to its lack of energy. By default, the order is the best for these relays,
        which can take minutes from about a hundred sources on.

    Returns
    -------
    Result
        Its status is "feasible", since another assignment may be better, or "infeasible" for these relays.
        So it is too for an order in which a relay comes before one of its sources.

    Raises
    ------
    InputError
        If the assignment leaves out a source, or has an unknown name. Likewise for the order, or if
        the problem has no order to choose.

    Examples
    --------
    >>> import wpccn
    >>> network = wpccn.generate(sources=2, relays=1, seed=1)
    >>> wpccn.schedule(network, {"S1": "AP", "S2": "R1"}).status
    'feasible'
    """
    problem = as_problem(network)
    if method not in _WAYS_TO_SCHEDULE:
        raise InputError(unknown("method", method, _WAYS_TO_SCHEDULE))
    choice = choice_of(problem.network, assignment)
    if order is not None and not has_free_order(problem):
        _require_given_order(problem, order)
        order = None
    with Clock(None) as clock:
        run = new_run(problem, SMALLEST_GAP, clock)
        if method == "max-eh" and (unhandled := run.features - PROBLEM_5):
            raise InputError(
                f"max-eh is for Problem (5) alone, and cannot take {in_words(unhandled)}: "
                "the default method takes every problem"
            )
        run_engine(run, _given_relays, choice=choice, max_eh=method == "max-eh", order=order)
        result = result_of(run, problem, method)
        if result.status == "interrupted":
            clock.absorb_press()
    return result


def _require_given_order(problem: Problem, order: Order | str) -> None:
    if problem.duplex == "half":
        raise InputError('an order would have no effect without duplex="full"')
    if isinstance(order, str) or (np.diff(order_of(problem.network, order)) < 0).any():
        raise InputError(
            'the problem has the order in which the nodes are listed: another needs order="optimal"'
        )


def _given_relays(run: Run, choice: Ints, max_eh: bool, order: Order | str | None) -> None:
    broken = np.flatnonzero(broken_routes(run.problem, run.table, choice))
    if len(broken):
        names = run.network.sources.names
        routes = [f"{names[i]!r} via {run.network.receivers[choice[i]]!r}" for i in broken]
        run.verdict = "infeasible"
        run.message = f"a link is missing or unpowered on the route of {some(routes)}"
        return
    if max_eh:
        schedule = schedule_of(run.network, run.table, choice, max_eh=True)
        run.keep(Scheduled(schedule.length_s, schedule))
        return
    found = run.keep(run.scheduler(choice, False) if order is None else _in_order(run, choice, order))
    is_infeasible = found.bound == math.inf or misses_horizon(run.problem, found.bound)
    has_gap = found.cost - found.bound > _ORDER_GAP * abs(found.cost)
    if run.verdict is None and is_infeasible:
        run.verdict = "infeasible"
        given = "these relays" if order is None else "these relays in this order"
        run.message = f"with {given}, the time or the energy does not suffice"
    elif order is None and has_free_order(run.problem) and has_gap:
        run.message = "the order is not proven to be the best for these relays"


def _in_order(run: Run, choice: Ints, order: Order | str) -> Scheduled:
    from wpccn.solvers.duplex import given_relays  # only full duplex needs its kernels

    if isinstance(order, str) and order == "greedy":
        return given_relays.in_greedy(run.problem, choice)
    nodes = order_of(run.network, order)
    if fault := given_relays.relay_out_of_turn(run.problem, choice, nodes):
        run.verdict = "infeasible"
        run.message = fault
        return Scheduled()
    return given_relays.in_users_order(run.problem, choice, nodes)
