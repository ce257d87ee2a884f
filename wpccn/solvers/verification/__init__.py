"""Solve one problem or model in independent ways, and check that no solution beats another's bound."""

from collections.abc import Callable, Sequence
from typing import Any

from wpccn.network.network import Network
from wpccn.problem.definition import Problem, as_problem
from wpccn.results.result import Result
from wpccn.solvers.catalogue import OUTSIDE_SOLVERS, require_settings
from wpccn.solvers.verification.problems import verify_problem
from wpccn.solvers.verification.report import Verification
from wpccn.support.errors import InputError, brief, unknown
from wpccn.support.files import PathLike


def verify(
    network: Problem | Network | Any,
    solvers: Sequence[str] | None = None,
    time_limit: float | None = 60.0,
    *,
    results: Sequence[Result | PathLike] = (),
    progress: Callable[[str], object] | None = None,
) -> Verification:
    """Check an optimum by independent proofs.

    A problem gets `exact` and `oa`, and where they can finish, `bba`, `enumerate`, SCIP and Couenne.
    A changed Pyomo model gets the solver `wpccn`, SCIP and Couenne, and is left as it was.

    Parameters
    ----------
    network : Problem, Network or Pyomo model
        A model is, or holds, one from `build_minlp` or `build_convex_minlp`.
    solvers : sequence of {"couenne", "scip", "bonmin"}, optional
        Outside solvers that run whatever the size, in the place of the default ones.
    time_limit : float or None, default 60
        Seconds for each run.
    results : sequence of Result or path, default ()
        Further results for the network, to be judged like the runs.
    progress : callable, optional
        Called with each run's name as it starts.

    Returns
    -------
    Verification
        Its `verdict` is "agree", "inconclusive" or "contradiction". It also has the `gap` to which
        two proofs agree, the `runs`, the `findings`, and what was `left_out`.

    Raises
    ------
    InputError
        If a solver is unknown, or a result does not fit the network.

    Notes
    -----
    By default `oa` runs up to 250,000 links, N (K + 1); `bba` up to 40; SCIP up to 24; Couenne up to 15; and
    `enumerate` up to 100,000 assignments. With a free order, SCIP runs up to 8 nodes, Couenne up to 6, and
    `enumerate` up to 300,000,000 assignments times sets of senders.

    Up to 60 links the runs aim for a gap of 1e-6. Above, they aim for 1e-4, and `oa` starts from the
    assignment of `exact`, but takes no bound from it.

    The relative tolerances are 1e-9 for the checker, 1e-8 for a bound, 1e-6 for "optimal" with no bound,
    1e-4 for SCIP's and Bonmin's own figures, and 3e-4 for Couenne's.

    Examples
    --------
    >>> import wpccn
    >>> wpccn.verify(wpccn.generate(sources=40, relays=4, seed=1)).verdict
    'agree'
    """
    require_settings("exact", 0.0, time_limit, {})
    if isinstance(solvers, str):
        solvers = [solvers]
    named = None if solvers is None else list(solvers)
    for name in named or ():
        if name not in OUTSIDE_SOLVERS:
            raise InputError(unknown("solver", name, OUTSIDE_SOLVERS))
    given = list(results) if isinstance(results, list | tuple) else [results]
    if isinstance(network, Network | Problem):
        return verify_problem(as_problem(network), named, time_limit, given, progress)
    if not hasattr(network, "block_data_objects"):
        raise InputError(
            f"expected a Problem, a Network or a Pyomo model, not {brief(network)}: make one with wpccn.load"
        )
    if given:
        raise InputError("results belong to a network, and cannot be held against a changed model")
    from wpccn.solvers.verification.models import verify_model

    return verify_model(network, named, time_limit, progress)
