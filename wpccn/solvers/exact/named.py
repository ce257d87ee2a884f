"""`exact` beyond the length: the compiled proof of an objective that has one, and otherwise `oa`."""

import math

from wpccn.problem.definition import frame_s, weights_of
from wpccn.solvers.exact.energy import energy
from wpccn.solvers.exact.search import exact as shortest
from wpccn.solvers.exact.sum_rate import sum_rate
from wpccn.solvers.run import Run
from wpccn.solvers.scheduling import OUTER, by_dual_of_beams, suits_powmu
from wpccn.support import limits


def exact(run: Run) -> None:
    """`oa` also takes over from a compiled search that has stalled, or that rounding has left with a gap."""
    objective = run.problem.objective
    if run.by_powmu:
        shortest(run)
    elif objective == "sum_rate" and not run.has_beams:
        sum_rate(run)
    elif objective == "common_rate" and suits_powmu(run.problem) and not run.has_beams:
        _common_rate(run)
    elif objective in ("energy", "energy_efficiency") and suits_powmu(run.problem) and not run.has_beams:
        energy(run)
    elif (
        run.has_beams
        and not len(run.network.relays)
        and (found := by_dual_of_beams(run.problem, run.table, run.strongest))
    ):
        run.bound = run.keep(found).bound
        run.record()
    is_proven = run.bound is not None and run.cost - run.bound <= run.gap * abs(run.cost) < math.inf
    if is_proven or run.bound == math.inf or run.stop is not None:
        return
    if run.schedule is not None and run.table.first_hop.size > limits.OUTER_LINKS:
        run.message = "not proven: the search stalled, and the network is too large for outer approximation"
    else:
        from wpccn.solvers.oa import oa  # it loads HiGHS

        run.engine = OUTER
        oa(run, run.best[1])


def _common_rate(run: Run) -> None:
    """Each round finds the shortest schedule for the best rate so far, until that takes the whole horizon."""
    problem, weights = run.problem, weights_of(run.problem)
    if not (run.table.demand > 0)[weights > 0].all():  # a source that counts has no route
        run.bound = run.offer(run.strongest)
        return
    horizon_s, nodes, gap = frame_s(problem), 0, max(run.gap, 0.02) if problem.battery_j else run.gap
    if problem.battery_j:
        run.offer(run.strongest)
    while True:
        lengths = run.for_length(weights, gap / (1 + gap))  # a rate is 1 over a length
        bits = -run.cost * horizon_s if problem.battery_j else 0.0
        if bits:  # for 1 / bits of the demands, the batteries are as much smaller
            first_hop, second_hop = run.table.first_hop.copy(), run.table.second_hop.copy()
            first_hop["battery"] /= bits
            second_hop["battery"] /= bits
            lengths.table = lengths.table._replace(first_hop=first_hop, second_hop=second_hop)
            lengths.strongest = run.strongest if run.best[1] is None else run.best[1]

        def record(
            cost: float = math.inf, lengths: Run = lengths, bits: float = bits, nodes: int = nodes
        ) -> None:
            most = max(1 / ((lengths.bound or 1e-300) * run.table.unit_s), bits / horizon_s)
            run.bound, run.nodes = (
                max(-most * (1 + 1e-12), -math.inf if run.bound is None else run.bound),
                nodes + lengths.nodes,
            )
            run.record(math.inf if bits else -1 / (lengths.cost * run.table.unit_s))

        lengths.record = record  # type: ignore[method-assign]
        shortest(lengths)
        before, nodes, run.stop = run.cost, run.nodes, lengths.stop
        if lengths.best[1] is not None:
            run.offer(lengths.best[1])
        is_proven = run.cost - (run.bound or 0.0) <= -run.gap * run.cost
        if is_proven or run.stopped() or not bits or (run.cost >= before and gap == run.gap):
            return
        gap = max(run.gap, min(gap, (1 - before / run.cost) / 10))  # no finer than the rate is known
