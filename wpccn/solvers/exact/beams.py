"""The shortest schedule for given relays under optimal beams, from its Lagrangian dual.

With a multiplier m_n on each node's energy, the harvest time drops out if sum(m_n u_n u_n*) <= I, where u_n
is the node's channel with a norm of 1. Each link then takes its cheapest rate, and the sum of those costs
is a bound. A primal-dual interior-point method finds the best multipliers, and with them the covariance.
"""

from typing import NamedTuple

import numpy as np

from wpccn.conic.cones.beam import AntennaArray
from wpccn.conic.semidefinite import BeamRows, cholesky, inverse_root, one_thread, solved
from wpccn.network.link import Links, RouteTable, best_rate
from wpccn.support.arrays import Complexes, Floats, Ints

_MOST_STEPS, _TOLERANCE, _ROUNDING = 60, 2e-9, 1e-11


class Response(NamedTuple):
    """Of each link to its multiplier."""

    time: Floats
    need: Floats  # the harvest time, under a beam for it alone, beyond its battery
    slope: Floats  # how fast that falls as the multiplier rises


def _respond(links: Links, loads: Floats, multipliers: Floats) -> Response:
    gamma, circuit = links["gamma"], links["circuit"]
    free = np.array([best_rate(ratio) for ratio in np.minimum(gamma / multipliers + circuit, 1e200).tolist()])
    rate = np.minimum(free, links["max_rate"])
    time, grown = loads / rate, np.expm1(rate)
    slope = (rate == free) * time * gamma / (multipliers**3 * rate * rate * (grown + 1))
    return Response(time, time * (grown + circuit) / gamma - links["battery"], slope)


def shortest_with_beams(table: RouteTable, choice: Ints, directions: Complexes) -> tuple[Complexes, float]:
    """The factor of a covariance, and a bound on the length in the table's unit. Every link must exist."""
    loads: Floats = np.append(table.demand, np.bincount(choice, table.demand, len(table.second_hop))[1:])
    nodes = np.flatnonzero(loads)
    links = np.append(table.first_hop[np.arange(len(choice)), choice], table.second_hop[1:])[nodes]
    array = AntennaArray.of(0, nodes, directions[nodes])
    with one_thread(), np.errstate(all="ignore"):
        multipliers, covariance = _search(links, loads[nodes], BeamRows(0, array.directions))
        multipliers /= max(np.linalg.norm(directions[nodes].T * np.sqrt(multipliers), 2) ** 2, 1.0) * (
            1 + _ROUNDING
        )
        time, need, _ = _respond(links, loads[nodes], multipliers)
        bound = (
            time.sum()
            + multipliers @ need
            - _ROUNDING * (time.sum() + multipliers @ (need + 2 * links["battery"]))
        )
        # A node must get what its links need at their cheapest rates, but no more than the covariance gave.
        seconds = np.minimum(need, -BeamRows(0, array.directions).of(covariance)[:-1])
        factor = array.of_low_rank(array.fewest_beams(covariance, np.maximum(seconds, 0.0)))
    return array.basis @ factor, float(bound) if np.isfinite(bound) else 0.0


def _search(links: Links, loads: Floats, rows: BeamRows) -> tuple[Floats, Complexes]:
    size = rows.vectors.shape[1]
    y = np.append(np.full(len(loads), 0.5 / np.linalg.norm(rows.vectors, 2) ** 2), 1.0)
    response = _respond(links, loads, y[:-1])
    covariance = np.eye(size, dtype=complex) * (2 * max(response.need.max(), 0.0) + response.time.mean())
    slack = covariance[0, 0].real - response.need
    for _ in range(_MOST_STEPS):
        dual, excess = rows.adjoint(y), -rows.of(covariance)[:-1] - response.need
        gap = slack @ y[:-1] + np.vdot(covariance, dual).real
        length = covariance.trace().real + response.time.sum()
        lack = np.maximum(-excess / (np.abs(response.need) + links["battery"]), 0.0).max()
        if gap + y[:-1] @ np.abs(excess - slack) <= _TOLERANCE * length and lack <= _TOLERANCE:
            break
        try:
            y, slack, covariance = _step(rows, (y, slack, covariance), dual, excess, response.slope, gap)
        except np.linalg.LinAlgError:
            break
        response = _respond(links, loads, y[:-1])
    return y[:-1], covariance


def _step(
    rows: BeamRows,
    point: tuple[Floats, Floats, Complexes],
    dual: Complexes,
    excess: Floats,
    slope: Floats,
    gap: float,
) -> tuple[Floats, Floats, Complexes]:
    """Mehrotra's predictor and corrector. The last of y, that of the harvest time, stays 1."""
    y, slack, covariance = point
    own, roots = y[:-1], np.array([inverse_root(covariance), inverse_root(dual)])
    inverse = roots[1].conj().T @ roots[1]
    system = cholesky(rows.schur(covariance, inverse)[:-1, :-1] + np.diag(slack / own + slope))
    on_slack, on_covariance, share = -slack, -covariance, 1.0
    for is_predictor in (True, False):
        dy = np.append(solved(system, slack + on_slack - excess + rows.of(on_covariance)[:-1]), 0.0)
        d_slack, d_dual = on_slack - slack / own * dy[:-1], rows.adjoint(dy)
        change = on_covariance - covariance @ d_dual @ inverse
        change = (change + change.conj().T) / 2
        least = np.linalg.eigvalsh(roots @ np.array([change, d_dual]) @ roots.conj().swapaxes(1, 2)).min()
        step = -share / min(least, (d_slack / slack).min(), (dy[:-1] / own).min(), -share)
        if is_predictor:
            left = (slack + step * d_slack) @ (own + step * dy[:-1])
            left += np.vdot(covariance + step * change, dual + step * d_dual).real
            target = min(max((left / gap) ** 2, 0.003), 1.0) * gap / (len(own) + len(dual))
            on_slack = (target - d_slack * dy[:-1]) / own - slack
            on_covariance, share = (
                target * inverse - covariance - change @ d_dual @ inverse,
                0.9 + 0.09 * step,
            )
    if not step > 0:
        raise np.linalg.LinAlgError
    return y + step * dy, slack + step * d_slack, covariance + step * change
