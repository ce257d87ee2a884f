"""The shortest schedule for given relays under optimal beams, from its Lagrangian dual.

With a multiplier m_n on each node's energy, the harvest time drops out if sum(m_n u_n u_n*) <= I, where u_n
is the node's channel with a norm of 1. Each link then takes its cheapest rate, and the sum of those costs
is a bound. A primal-dual interior-point method finds the best multipliers, and with them the covariance.
"""

import math
from typing import NamedTuple

import numpy as np

from wpccn.conic.cones.beam import AntennaArray
from wpccn.conic.semidefinite import BeamRows, cholesky, inverse_root, one_thread, solved
from wpccn.network.beams import covariance_of, directions_of
from wpccn.network.link import Links, RouteTable, best_rate
from wpccn.problem.checker.constraints import TOLERANCE
from wpccn.problem.definition import Problem, weights_of
from wpccn.solvers.clock import Clock
from wpccn.solvers.paper.powmu import has_links
from wpccn.solvers.run import NO_SCHEDULE_EXISTS, Scheduled
from wpccn.support.arrays import Complexes, Floats, Ints

_MOST_STEPS = 60
_GAP = 2e-9
# The multipliers and the bound are lowered by this share, which is far more than their rounding errors.
_ROUNDING = 1e-11
_LARGEST_GAMMA = 1e200  # for which `best_rate` does not overflow
_LEAST_CENTRING = 0.003
# The corrector goes this share of the way to the boundary, and more after a long predictor.
_TO_THE_BOUNDARY = 0.9
_MORE_AFTER_A_FULL_STEP = 0.09


class _Response(NamedTuple):
    """Of each link to its multiplier."""

    time: Floats
    need: Floats  # the harvest time, under a beam for it alone, beyond its battery
    slope: Floats  # how fast that falls as the multiplier rises


class _Iterate(NamedTuple):
    """A point of the interior-point method, or a direction from one."""

    multipliers: Floats
    slack: Floats  # of each node's energy
    covariance: Complexes  # times the harvest time
    dual_slack: Complexes  # I - sum(m_n u_n u_n*)

    def moved(self, direction: "_Iterate", step: float) -> "_Iterate":
        return _Iterate(
            self.multipliers + step * direction.multipliers,
            self.slack + step * direction.slack,
            self.covariance + step * direction.covariance,
            self.dual_slack + step * direction.dual_slack,
        )

    @property
    def complementarity(self) -> float:
        return float(self.slack @ self.multipliers + np.vdot(self.covariance, self.dual_slack).real)


def for_relays(problem: Problem, table: RouteTable, choice: Ints, clock: Clock) -> Scheduled:
    """The best beams and a bound, for the length; or for the common rate, which is 1 over a length."""
    is_rate = problem.objective == "common_rate"
    if is_rate:
        table = table._replace(demand=weights_of(problem))
    if not table.demand.any() or not has_links(*table.links, choice):
        return Scheduled()
    clock.require_time()
    factor, length = _shortest(table, choice, directions_of(problem.network), clock)
    length_s = length * table.unit_s
    if is_rate:
        bound = -1 / length_s if length_s > 0 else -math.inf
    elif length_s > (problem.horizon_s or math.inf) * (1 + TOLERANCE):
        return NO_SCHEDULE_EXISTS
    else:
        bound = length_s
    return Scheduled(bound=bound, covariance_w=covariance_of(problem.network, factor))


def _shortest(
    table: RouteTable, choice: Ints, directions: Complexes, clock: Clock
) -> tuple[Complexes, float]:
    """The factor of a covariance, and a bound on the length in the table's unit. Every link must exist."""
    forwarded = np.bincount(choice, table.demand, len(table.second_hop))[1:]
    loads: Floats = np.append(table.demand, forwarded)
    senders = np.flatnonzero(loads)
    loads = loads[senders]
    links = np.append(table.first_hop[np.arange(len(choice)), choice], table.second_hop[1:])[senders]
    with one_thread(), np.errstate(all="ignore"):
        array = AntennaArray.of(0, senders, directions[senders])
        rows = BeamRows(0, array.directions)
        point = _search(links, loads, rows, clock)

        # The bound holds for any multipliers, once they are scaled to meet the matrix inequality.
        top_eigenvalue = np.linalg.norm(directions[senders].T * np.sqrt(point.multipliers), 2) ** 2
        multipliers = point.multipliers / (max(top_eigenvalue, 1.0) * (1 + _ROUNDING))
        time, need, _ = _respond(links, loads, multipliers)
        size = time.sum() + multipliers @ (need + 2 * links["battery"])
        bound = time.sum() + multipliers @ need - _ROUNDING * size

        # A node must get what its links need at their cheapest rates, but no more than the covariance gave.
        seconds = np.maximum(np.minimum(need, _received(rows, point.covariance)), 0.0)
        factor = array.of_low_rank(array.fewest_beams(point.covariance, seconds), clock.stopped)
    return array.basis @ factor, float(bound) if np.isfinite(bound) else 0.0


def _respond(links: Links, loads: Floats, multipliers: Floats) -> _Response:
    gamma = links["gamma"]
    circuit = links["circuit"]
    ratios = np.minimum(gamma / multipliers + circuit, _LARGEST_GAMMA)
    free_rate = np.array([best_rate(ratio) for ratio in ratios.tolist()])
    rate = np.minimum(free_rate, links["max_rate"])
    time = loads / rate
    snr = np.expm1(rate)
    slope = (rate == free_rate) * time * gamma / (multipliers**3 * rate * rate * (snr + 1))
    return _Response(time, time * (snr + circuit) / gamma - links["battery"], slope)


def _received(rows: BeamRows, covariance: Complexes) -> Floats:
    """By node, the harvest time that the covariance is worth. The last row is that of its trace."""
    return -rows.of(covariance)[:-1]


def _search(links: Links, loads: Floats, rows: BeamRows, clock: Clock) -> _Iterate:
    """The interior-point method, from isotropic charging that gives every node twice what it needs."""
    multipliers = np.full(len(loads), 0.5 / np.linalg.norm(rows.vectors, 2) ** 2)
    response = _respond(links, loads, multipliers)
    harvest = 2 * max(response.need.max(), 0.0) + response.time.mean()
    covariance = np.eye(rows.vectors.shape[1], dtype=complex) * harvest
    point = _Iterate(
        multipliers, harvest - response.need, covariance, rows.adjoint(np.append(multipliers, 1.0))
    )
    for _ in range(_MOST_STEPS):
        excess = _received(rows, point.covariance) - response.need
        length = point.covariance.trace().real + response.time.sum()
        error = point.complementarity + point.multipliers @ np.abs(excess - point.slack)
        violation = np.maximum(-excess / (np.abs(response.need) + links["battery"]), 0.0).max()
        if (error <= _GAP * length and violation <= _GAP) or clock.stopped():
            break
        try:
            point = _predictor_corrector(rows, point, excess, response.slope)
        except np.linalg.LinAlgError:
            break
        # Computed afresh, so that rounding errors do not add up in it.
        point = point._replace(dual_slack=rows.adjoint(np.append(point.multipliers, 1.0)))
        response = _respond(links, loads, point.multipliers)
    return point


def _predictor_corrector(rows: BeamRows, point: _Iterate, excess: Floats, slope: Floats) -> _Iterate:
    """One step of Mehrotra's method. The multiplier of the harvest time stays 1."""
    multipliers, slack, covariance, dual_slack = point
    roots = np.array([inverse_root(covariance), inverse_root(dual_slack)])
    inverse = roots[-1].conj().T @ roots[-1]  # of the dual slack
    system = cholesky(rows.schur(covariance, inverse)[:-1, :-1] + np.diag(slack / multipliers + slope))

    def direction(on_slack: Floats, on_covariance: Complexes) -> _Iterate:
        """Newton's direction, for these right-hand sides of the two complementarity conditions."""
        d_multipliers = solved(system, slack + on_slack - excess - _received(rows, on_covariance))
        d_dual_slack = rows.adjoint(np.append(d_multipliers, 0.0))
        d_covariance = on_covariance - covariance @ d_dual_slack @ inverse
        d_slack = on_slack - slack / multipliers * d_multipliers
        return _Iterate(d_multipliers, d_slack, (d_covariance + d_covariance.conj().T) / 2, d_dual_slack)

    def step_length(change: _Iterate, share: float) -> float:
        """This share of the way to the boundary, and at most 1."""
        scaled = roots @ np.array([change.covariance, change.dual_slack]) @ roots.conj().swapaxes(1, 2)
        least = np.linalg.eigvalsh(scaled).min()
        return -share / min(
            least, (change.slack / slack).min(), (change.multipliers / multipliers).min(), -share
        )

    predictor = direction(-slack, -covariance)
    predicted = step_length(predictor, 1.0)
    share_left = point.moved(predictor, predicted).complementarity / point.complementarity
    centring = min(max(share_left**2, _LEAST_CENTRING), 1.0)
    target = centring * point.complementarity / (len(multipliers) + len(dual_slack))

    corrector = direction(
        (target - predictor.slack * predictor.multipliers) / multipliers - slack,
        target * inverse - covariance - predictor.covariance @ predictor.dual_slack @ inverse,
    )
    step = step_length(corrector, _TO_THE_BOUNDARY + _MORE_AFTER_A_FULL_STEP * predicted)
    if not step > 0:
        raise np.linalg.LinAlgError
    return point.moved(corrector, step)
