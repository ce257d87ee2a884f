"""RSTMA and HTC for an AP with several antennas. The paper has only one, so each solves problems of one."""

import math
from dataclasses import replace

import numpy as np

from wpccn.network.beams import isotropic
from wpccn.problem.checker import passes
from wpccn.problem.definition import goal_of
from wpccn.problem.equivalents import under_beams
from wpccn.problem.formulation import Formulation
from wpccn.problem.options.horizon import frame_s
from wpccn.solvers import outer
from wpccn.solvers.general.convex import GAP_FOR_GIVEN_RELAYS, covariance_in_solution, formulation_of
from wpccn.solvers.general.engines import new_run, run_method
from wpccn.solvers.outer.state import Monitor
from wpccn.solvers.paper.htc import USUAL_RHO, Frame, frame_for, schedule_in
from wpccn.solvers.paper.rstma import to_beat
from wpccn.solvers.run import Run
from wpccn.support.arrays import Complexes


def rstma(run: Run) -> None:
    """Relays for given beams, isotropic at first, and the best beams for those relays, while that helps."""
    run.offer(run.strongest)
    covariance_w = None
    cost_before = math.inf
    while not run.stopped():
        single = new_run(under_beams(run.problem, covariance_w), run.gap, run.clock)
        run_method(single, "rstma")
        if single.schedule is not None:
            run.offer(single.schedule.choice)
        if run.schedule is None or run.cost >= to_beat(cost_before):
            return
        covariance_w = run.schedule.beam_covariance_w
        cost_before = run.cost


def htc(run: Run, rho: float = USUAL_RHO) -> None:
    """With the best beams for its frame. Isotropic ones stand in if there is no time to find those."""
    frame = frame_for(run.table, run.strongest, rho)
    _keep_under(run, frame, isotropic(run.network))
    if frame.node_slots.any():
        run.clock.require_time()
        _keep_under(run, frame, _best_beams(run, frame))


def _keep_under(run: Run, frame: Frame, covariance_w: Complexes) -> None:
    found = schedule_in(frame, under_beams(run.problem, covariance_w))
    if found.schedule is not None:
        schedule = replace(found.schedule, beam_covariance_w=covariance_w)
        if passes(run.problem, schedule):
            run.keep(found._replace(schedule=schedule))


def _best_beams(run: Run, frame: Frame) -> Complexes:
    """The best for the rate in a frame that fills the horizon, or for the demands in the shortest frame."""
    problem = run.problem
    routes = (run.table.demand > 0)[:, None] & (
        np.arange(len(run.network.receivers)) == frame.choice[:, None]
    )
    is_rate = goal_of(problem).is_rate
    if not is_rate:
        problem = replace(problem, objective="length", horizon_s=None)
        routes &= (run.network.demand_bits > 0)[:, None]
    formulation = formulation_of(problem, run.table, routes, frame.choice)
    _add_equal_slots(formulation, frame)
    core = formulation.core
    draft = core.draft
    if is_rate:
        harvest_s = frame_s(problem) * frame.harvest_slots / frame.all_slots
        draft.lower[core.harvest_time] = harvest_s
        draft.upper[core.harvest_time] = harvest_s
    else:  # the frame's length is a multiple of it
        core.minimise((1.0, {core.harvest_time: 1.0}))
    search = outer.solve(draft.literal(), GAP_FOR_GIVEN_RELAYS, Monitor.of(run.clock))
    return covariance_in_solution(formulation, search, run.clock)


def _add_equal_slots(formulation: Formulation, frame: Frame) -> None:
    """Each node keeps within its share of the frame, and a relay gives each of its sources the same part."""
    core = formulation.core
    sources = len(frame.choice)
    for sender, link in zip(core.senders, core.draft.links, strict=True):
        slots = frame.node_slots[sender.node]
        core.at_most(0.0, (frame.harvest_slots, {sender.time: 1.0}), (-slots, {core.harvest_time: 1.0}))
        if sender.node >= sources:
            [load] = link.hops
            for i in np.flatnonzero(frame.choice == sender.node - sources + 1):
                core.at_most(0.0, (slots, core.bits[i]), (-1.0, {load.column: 1.0}))
