"""The best times and powers for given relays, under any problem: what POWMU is to Problem (5)."""

import math
from dataclasses import replace

import numpy as np

from wpccn.network.link import RouteTable, usable_routes
from wpccn.problem.checker import cost_of, passes
from wpccn.problem.definition import Problem, gap_scale
from wpccn.problem.equivalents import under_beams
from wpccn.problem.features import Features, features_of
from wpccn.problem.routes import needed_sources, routes_of
from wpccn.solvers.catalogue import SCHEDULERS
from wpccn.solvers.clock import Clock
from wpccn.solvers.general.first_schedule import first_schedule
from wpccn.solvers.run import Scheduled
from wpccn.support.arrays import Complexes, Ints, Mask
from wpccn.support.checkpoints import OutOfTime

# A schedule this close to its bound is the best for its relays.
_GAP = 1e-7


def best_schedule(
    problem: Problem, features: Features, table: RouteTable, clock: Clock, choice: Ints, needs_proof: bool
) -> Scheduled:
    """Try the schedulers of the catalogue in turn. If none succeeds in time, a cheap schedule stands in."""
    # Beams come from a method that may stall, and only their bound shows that it did not.
    needs_proof = needs_proof or "beamforming" in features
    best = Scheduled()
    for scheduler in SCHEDULERS:
        if not scheduler.takes(problem, features):
            continue
        try:
            found = scheduler.function(problem, table, choice, clock)
        except OutOfTime:
            break
        if found.covariance_w is not None:
            under = schedule_under(problem, found.covariance_w, choice, clock)
            found = found._replace(cost=under.cost, schedule=under.schedule)
        best = _combined(best, found)
        if best.bound == math.inf:
            return best
        if best.schedule is not None and (not needs_proof or _is_proven(problem, best)):
            return best
    if best.schedule is None or clock.reason:
        return _combined(best, first_schedule(problem, table, choice))
    return best


def _combined(one: Scheduled, other: Scheduled) -> Scheduled:
    """The better schedule with the better bound. No bound is above a schedule that has been found."""
    cheaper = one if one.cost < other.cost else other
    tighter = one if one.bound > other.bound else other
    return Scheduled(cheaper.cost, cheaper.schedule, min(tighter.bound, cheaper.cost), proof=tighter.proof)


def _is_proven(problem: Problem, found: Scheduled) -> bool:
    return found.cost - found.bound <= _GAP * gap_scale(problem, found.cost)


def schedule_under(problem: Problem, covariance_w: Complexes, choice: Ints, clock: Clock) -> Scheduled:
    """The best schedule for these beams and relays. Its bound holds for no other beams, and is left out."""
    single = under_beams(problem, covariance_w)
    features = features_of(single)
    table = routes_of(single, features)
    if broken_routes(single, table, choice).any():
        return Scheduled()
    schedule = best_schedule(single, features, table, clock, choice, needs_proof=False).schedule
    if schedule is None:
        return Scheduled()
    schedule = replace(schedule, beam_covariance_w=covariance_w)
    if not passes(problem, schedule):
        return Scheduled()
    return Scheduled(cost_of(problem, schedule), schedule)


def broken_routes(problem: Problem, table: RouteTable, choice: Ints) -> Mask:
    """The sources that must send, and whose route lacks a link."""
    exists = usable_routes(table)[np.arange(len(choice)), choice]
    return needed_sources(problem) & ~exists
