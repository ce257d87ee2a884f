"""Outer approximation of a conic program, on HiGHS. `docs/bounds.md` says why its bound is valid.

`solve` is the way in. `search` is the branch-and-bound, which bounds a box by its `relaxation`, and gets its
`incumbent` from the convex problem for `fixed` integers. Nothing here knows Pyomo or a network.
"""

from wpccn.conic.program import Program
from wpccn.solvers.backends.highs import own_threads
from wpccn.solvers.outer.ratio import minimise_ratio
from wpccn.solvers.outer.search import Search
from wpccn.solvers.outer.state import Monitor, SearchResult
from wpccn.support.arrays import Floats
from wpccn.support.checkpoints import watched_by


def solve(program: Program, gap: float, monitor: Monitor, start: Floats | None = None) -> SearchResult:
    """Minimise the program to this gap, unless the monitor stops that. `start` has integers to try first."""
    with own_threads(), watched_by(monitor.require_time):
        if program.denominator is not None:
            return minimise_ratio(program, gap, monitor, start)
        return Search(program, gap, monitor).run(start)
