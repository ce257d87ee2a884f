"""Every assignment in turn: the slow method that the others are tested against."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from wpccn.network.link import Links, RouteTable, usable_routes
from wpccn.solvers.paper.powmu import length_of, powmu, shortest_schedule
from wpccn.solvers.run import Run
from wpccn.support import jit, limits
from wpccn.support.arrays import Floats, Ints, Record
from wpccn.support.checkpoints import checkpoint
from wpccn.support.jit import kernel

_LINKS_PER_SLICE = 200_000
_INTERPRETED_S_PER_LINK = 2e-5
# As a rival of the main search, a slice has at least this many assignments, and aims at this much work.
_FEWEST_IN_A_SLICE = 64
_WORK_OF_A_SLICE = 2e6
# With a choice at this many sources, there are more assignments than any limit allows.
_MOST_SOURCES_COUNTED = 64


class _Digits(NamedTuple):
    """An assignment's number has a digit for each source."""

    receivers: Ints  # by source and digit
    bases: Ints  # by source, how many receivers it can use


def _digits_of(table: RouteTable) -> _Digits:
    usable = usable_routes(table)
    usable_first = np.argsort(~usable, axis=1, kind="stable")
    return _Digits(usable_first, np.where(table.demand > 0, usable.sum(axis=1), 1))


def assignment_count(table: RouteTable) -> int:
    """How many assignments use only links that exist, counted up to 2^64 at least."""
    bases = _digits_of(table).bases
    return math.prod(bases[bases != 1][:_MOST_SOURCES_COUNTED].tolist())


def enumerate_all(run: Run) -> None:
    """The engine of `enumerate` for the length."""
    table = run.table
    total = assignment_count(table)
    limits.require(total, limits.ASSIGNMENTS, "assignments to enumerate (the method exact has no such limit)")
    jit.expect(_INTERPRETED_S_PER_LINK * total * len(run.strongest))
    digits = tuple(_digits_of(table))
    best = run.strongest.copy()
    length = length_of(table, best)
    per_slice = max(1, _LINKS_PER_SLICE // len(best))
    for start in range(0, total, per_slice):
        if start and run.stopped():
            break
        run.nodes = min(total, start + per_slice)
        length, _ = _try_range(table.links, digits, start, run.nodes, best, length)
        run.record(length * table.unit_s)
    run.keep(shortest_schedule(run.network, table, best))
    if run.nodes == total:
        run.bound = run.cost


def in_slices(table: RouteTable, best: Ints, search: Record) -> Iterator[tuple[float, float]]:
    """Improve another search's best assignment. Yields the work spent and a bound, 0 until the end."""
    total = assignment_count(table)
    digits = tuple(_digits_of(table))
    start = 0
    count = _FEWEST_IN_A_SLICE
    while start < total:
        checkpoint()
        end = min(total, start + count)
        length, work = _try_range(table.links, digits, start, end, best, float(search["length"]))
        search["length"] = length
        start = end
        count = max(_FEWEST_IN_A_SLICE, min(2 * count, int(_WORK_OF_A_SLICE * count / work)))
        yield work, length if start == total else 0.0


@kernel
def _try_range(
    links: tuple[Floats, Links, Links],
    digits: tuple[Ints, ...],
    start: int,
    end: int,
    best: Ints,
    length: float,
) -> tuple[float, float]:
    """Try the assignments with these numbers against the best. Returns the least length, and the work."""
    demand, first_hop, second_hop = links
    receivers, bases = digits
    choice = np.empty_like(best)
    work = 0.0
    for number in range(start, end):
        for i in range(len(choice)):
            number, digit = divmod(number, bases[i])
            choice[i] = receivers[i, digit]
        tried, _, spent = powmu(demand, first_hop, second_hop, choice, length)
        work += spent + 40 + 8 * len(choice)
        if tried < length:
            length = tried
            for i in range(len(choice)):
                best[i] = choice[i]
    return length, work
