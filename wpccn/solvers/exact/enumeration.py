"""Every assignment in turn: the slow method that the others are tested against."""

import math
from collections.abc import Iterator

import numpy as np

from wpccn.network.link import Links, RouteTable, usable_routes
from wpccn.solvers.exact.frontier import Record
from wpccn.solvers.paper.powmu import powmu
from wpccn.solvers.run import Run
from wpccn.support import jit, limits
from wpccn.support.arrays import Floats, Ints
from wpccn.support.checkpoints import checkpoint
from wpccn.support.jit import kernel

_LINKS_PER_SLICE = 200_000
_INTERPRETED_S_PER_LINK = 2e-5


def _options(table: RouteTable) -> tuple[Ints, Ints]:
    """For each source, its usable receivers (first in its row) and their number."""
    usable = usable_routes(table)
    return np.argsort(~usable, axis=1, kind="stable"), np.where(table.demand > 0, usable.sum(axis=1), 1)


def assignment_count(table: RouteTable) -> int:
    """How many assignments use only links that exist, counted up to 2^64 at least."""
    counts = _options(table)[1]
    return math.prod(counts[counts != 1][:64].tolist())


def enumerate_all(run: Run) -> None:
    total = assignment_count(run.table)
    limits.require(total, limits.ASSIGNMENTS, "assignments to enumerate (the method exact has no such limit)")
    jit.expect(_INTERPRETED_S_PER_LINK * total * len(run.strongest))
    run.offer(run.strongest)
    options = _options(run.table)
    best = run.strongest.copy()
    per_slice = max(1, _LINKS_PER_SLICE // len(best))
    for start in range(0, total, per_slice):
        if start and run.stopped():
            return
        run.nodes = min(total, start + per_slice)
        length = _try_range(run.table[:3], options, (start, run.nodes), best, run.cost)[0]
        run.best = (length, best.copy())
        run.record()
    run.bound = run.cost


def length_of(table: RouteTable, choice: Ints) -> float:
    return powmu(*table[:3], choice, math.inf)[0]


def in_slices(table: RouteTable, best: Ints, search: Record) -> Iterator[tuple[float, float]]:
    """Improve another search's best assignment. Yields the work spent and a bound, 0 until the end."""
    total, options, start, count = assignment_count(table), _options(table), 0, 64
    while start < total:
        checkpoint()
        numbers = (start, min(total, start + count))
        search["length"], work = _try_range(table[:3], options, numbers, best, float(search["length"]))
        start, count = numbers[1], max(64, min(2 * count, int(2e6 * count / work)))
        yield work, float(search["length"]) if start == total else 0.0


@kernel
def _try_range(
    links: tuple[Floats, Links, Links],
    options: tuple[Ints, Ints],
    numbers: tuple[int, int],
    best: Ints,
    length: float,
) -> tuple[float, float]:
    """Try a range of assignments, numbered with a digit for each source. Also returns the work."""
    (demand, first_hop, second_hop), (receivers, counts) = links, options
    choice, work = np.empty_like(best), 0.0
    for number in range(*numbers):
        for i in range(len(choice)):
            number, digit = divmod(number, counts[i])
            choice[i] = receivers[i, digit]
        tried, _, spent = powmu(demand, first_hop, second_hop, choice, length)
        work += spent + 40 + 8 * len(choice)
        if tried < length:
            length = tried
            for i in range(len(choice)):
                best[i] = choice[i]
    return length, work
