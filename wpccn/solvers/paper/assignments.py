"""A set of assignments to search. It imports no solver, so that any method can take one."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from wpccn.network.link import RouteTable, usable_routes
from wpccn.support.arrays import Floats, Ints

Allowed = NDArray[np.bool_]  # by source and receiver


class SelectionConstraint(NamedTuple):
    """A linear constraint on b: `lower <= sum(weights * b) <= upper`."""

    weights: Floats
    lower: float
    upper: float


class Assignments(NamedTuple):
    """Those on allowed routes that `admits` accepts. Each meets `rows`, which only serve to prune sooner."""

    allowed: Allowed
    rows: Sequence[SelectionConstraint] = ()
    admits: Callable[[Ints], bool] = lambda choice: True


def routes_that_matter(table: RouteTable) -> Allowed:
    """The usable routes, with each source that sends nothing kept on the AP."""
    allowed = usable_routes(table)
    allowed[table.demand == 0, 1:] = False
    return allowed
