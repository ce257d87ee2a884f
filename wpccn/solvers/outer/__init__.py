"""Outer approximation of a conic program, on HiGHS. `docs/bounds.md` says why its bound is valid.

`solve` is the way in. Nothing here knows Pyomo or a network.
"""

from wpccn.conic.program import Program
from wpccn.solvers.backends.highs import own_threads
from wpccn.solvers.outer.ratio import minimise_ratio
from wpccn.solvers.outer.search import Search
from wpccn.solvers.outer.state import Monitor, SearchResult
from wpccn.support.arrays import Floats


def solve(program: Program, gap: float, watch: Monitor, start: Floats | None = None) -> SearchResult:
    """`start` has integers to try first."""
    with own_threads():
        if program.denominator is not None:
            return minimise_ratio(program, gap, watch, start)
        return Search(program, gap, watch).run(start)
