"""Branch-and-bound on the sources that the relaxation divides among routes."""

import heapq
import itertools
import math
import os
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from wpccn.problem.definition import gap_scale
from wpccn.solvers.dual.branching import branches, packed, unpacked, useful_routes
from wpccn.solvers.dual.fixing import route_bounds
from wpccn.solvers.dual.given_relays import best_for
from wpccn.solvers.dual.harvest_range import capped
from wpccn.solvers.dual.interior import Solved
from wpccn.solvers.dual.relaxation import Relaxed, relax
from wpccn.solvers.dual.terms import ScaledProblem, demanded_bits, scaled_problem
from wpccn.solvers.run import Run, pruning_gap
from wpccn.support import jit
from wpccn.support.arrays import Floats, Ints, Mask

_GAP_SHARE = 0.9
_TOLERANCE_OVER_GAP = 1 / 8
_LEAST_TOLERANCE = 1e-10
_MOST_FAILURES = 10
LOG = []
E=lambda k,d: float(os.environ.get(k,d))
RELIABLE=E('REL',2); PLAIN=E('PLAIN',12); DIVE=E('DIVE',1); MOSTP=E('MOSTP',20); LOCAL=E('LOCAL',0); TB=E('TB',1); F1=E('F1',1.5); OFFER=E('OFFER',1)

class _OpenNode(NamedTuple):
    bound: float
    minus_value: float
    minus_number: int
    routes: bytes
    rng: tuple


def search(run: Run) -> None:
    table = run.table
    if (demanded_bits(run.problem)[table.demand == 0] > 0).any():
        run.bound = math.inf
        return
    if not table.demand.any():
        run.bound = run.offer(run.strongest)
        return
    scaled = scaled_problem(run.problem, table, run.strongest)
    if run.problem.objective == "common_rate" and scaled.senders[table.demand == 0].any():
        return
    allowed = useful_routes(table.demand * scaled.senders, *table.hops)
    if not allowed.any():
        return
    _Search(run, scaled).search(allowed)


class _Search:
    def __init__(self, run: Run, scaled: ScaledProblem) -> None:
        self._run = run
        self._scaled = scaled
        self._gap = _GAP_SHARE * pruning_gap(run.gap)
        self._closed_bound = math.inf
        self._tried: dict[bytes, float] = {}
        self._numbers = itertools.count()
        self._heap: list[_OpenNode] = []
        self._failures = 0
        self._probes = False
        self._pseudo = {}
        self._next = None
        self._rng=(0,1)

    @property
    def _cutoff(self) -> float:
        cost = self._run.cost
        return cost - self._gap * gap_scale(self._run.problem, cost) if cost < math.inf else cost

    def search(self, allowed: Mask) -> None:
        run = self._run
        self._push(-math.inf, math.inf, allowed)
        while (self._heap or self._next) and self._failures < _MOST_FAILURES:
            if run.nodes >= PLAIN and not self._probes:
                self._probes = True
                self._rng=(0,1); self._heap.clear(); self._next=None
                self._push(run.bound, math.inf, allowed)
            node = self._next or heapq.heappop(self._heap)
            self._next=None
            self._visit(unpacked(node.routes, allowed.shape), node.bound, node.rng)
            run.bound = min([self._closed_bound, *(waiting.bound for waiting in self._heap[:1]+([self._next] if self._next else []))])
            run.record()
            if run.stopped():
                return

    def _relax(self, allowed, bound, rng=None):
        lo,hi=rng or self._rng
        scaled = self._scaled
        cutoff = self._cutoff
        tolerance = max(self._gap * _TOLERANCE_OVER_GAP, _LEAST_TOLERANCE)
        threshold = scaled.aim_at(cutoff)
        if (lo,hi)==(0,1):
            relaxed = relax(scaled, allowed, tolerance, threshold, self._run.clock)
        else:
            links,usable=capped(scaled.table.first_hop,scaled.terms,allowed,hi)
            if (allowed.any(axis=1)&~usable.any(axis=1)).any():
                return Relaxed(Solved(-math.inf,True,0,0,0,0,0),0,0,0,0),math.inf
            terms=scaled.terms.copy(); terms['battery']+=lo*terms['harvests']; terms['battery']/=1-lo; terms['demand']/=1-lo
            sc=replace(scaled,terms=terms,table=scaled.table._replace(first_hop=links))
            c=scaled.settings[0]['harvest_cost']*lo
            relaxed = relax(sc, usable, tolerance, (threshold+c)/(1-lo), self._run.clock)
            so=relaxed.solved
            relaxed=relaxed._replace(solved=so._replace(bound=so.bound*(1-lo)-c,harvest_time=lo+so.harvest_time*(1-lo)))
            self._sc=sc,usable,c
        solved = relaxed.solved
        LOG.append((solved.converged, solved.steps))
        self._run.nodes += 1
        self._failures += not solved.converged
        return relaxed, max(bound, scaled.least_cost(solved.bound), cutoff if solved.bound <= threshold else -math.inf)

    def _visit(self, allowed: Mask, bound: float, rng) -> None:
        self._rng=rng
        if self._closes(bound):
            return
        scaled = self._scaled
        cutoff = self._cutoff
        relaxed, bound = self._relax(allowed, bound)
        value = relaxed.solved.bound
        choice = relaxed.choice
        if self._closes(bound):
            return

        bound_of_rounding = self._offer(choice) if not self._probes or len(self._tried)<OFFER*self._run.nodes or relaxed.elsewhere.sum()<1e-4*relaxed.on_main_route.sum() or allowed.sum(axis=1).max()==1 else -math.inf
        if self._closes(bound):
            return
        is_leaf = allowed.sum(axis=1).max() == 1
        if is_leaf and self._closes(bound := max(bound, bound_of_rounding)):
            return
        if scaled.ratio is not None and self._cutoff < cutoff:
            self._push(bound, value, allowed, True)
            return
        if is_leaf:
            self._closed_bound = min(self._closed_bound, bound)
            return

        threshold = scaled.aim_at(self._cutoff)
        if rng==(0,1):
            bounds = route_bounds(scaled.data, allowed, allowed, relaxed.multipliers, threshold)
        else:
            sc,allowed,c=self._sc
            bounds = route_bounds(sc.data, allowed, allowed, relaxed.multipliers, threshold)*(1-rng[0])-c
        is_fixed = allowed & (bounds <= threshold)
        is_fixed[np.arange(len(choice)), choice] = False
        if is_fixed.any():
            self._closed_bound = min(self._closed_bound, scaled.least_cost(bounds[is_fixed].max()))
            allowed &= ~is_fixed
        has_choice = allowed.sum(axis=1) > 1
        if not has_choice.any():
            self._push(bound, value, allowed, True)
            return
        elsewhere = np.where(has_choice, relaxed.elsewhere, -1.0)
        source = int(elsewhere.argmax())
        if self._probes:
            cands = np.argsort(-elsewhere, kind="stable")[:int(MOSTP)]
            cands = cands[elsewhere[cands] >= 1e-3 * elsewhere[source]]
            room = value - threshold if threshold > -math.inf else abs(value)
            best = -1; fixed = False
            if TB and scaled.array is None and scaled.settings[0]['kind']==0 and scaled.demand_bits.any():
                lo,hi=rng; t=min(relaxed.solved.harvest_time,hi)
                g=value-self._relax(allowed,bound,(lo,t*1.0001))[0].solved.bound if hi>t*1.002 else 0
                if g>E('TG',0.15)*room:
                    mid=min(F1*t,math.sqrt(t*hi))
                    self._rng=(mid,hi); self._push(bound,value,allowed)
                    self._rng=(lo,mid); self._push(bound,value,allowed,True)
                    return
            for i in cands:
                key = (i, choice[i])
                ps = self._pseudo.setdefault(key, [0, 0.0, 0.0])
                w = (relaxed.elsewhere[i] or 1e-300, relaxed.on_main_route[i] or 1e-300)
                if ps[0] < RELIABLE or (max(ps[1]*w[0],ps[2]*w[1])/ps[0] > room*E('TRY',1e9)):
                    if self._run.stopped(): break
                    kids = branches(allowed, i, choice[i])
                    res = [self._relax(k, bound) for k in kids]
                    g = [min(max(value - r.solved.bound, 0), room) for r, _ in res]
                    ps[0] += 1; ps[1] += g[0] / w[0]; ps[2] += g[1] / w[1]
                    closed = [self._closes(b) for _, b in res]
                    if all(closed): return
                    if any(closed):
                        allowed = kids[closed[0]]; bound = res[closed[0]][1]; fixed = True; value = res[closed[0]][0].solved.bound; room=value-threshold
                        continue
                else:
                    g = [min(ps[1] / ps[0] * w[0],room), min(ps[2] / ps[0] * w[1],room)]
                score = max(g[0], 1e-3 * room) * max(g[1], 1e-3 * room)
                if score > best: best = score; source = i
            if fixed:
                self._push(bound, value, allowed, True)
                return
        taken, avoided = branches(allowed, source, choice[source])
        self._push(bound, value, avoided)
        self._push(bound, value, taken, DIVE and self._probes)

    def _closes(self, bound: float) -> bool:
        if bound < self._cutoff:
            return False
        self._closed_bound = min(self._closed_bound, bound)
        return True

    def _push(self, bound: float, value: float, allowed: Mask, nxt=False) -> None:
        node=_OpenNode(bound, -value, -next(self._numbers), packed(allowed),self._rng)
        if nxt: self._next=node
        else: heapq.heappush(self._heap, node)

    def _offer(self, choice: Ints) -> float:
        key = choice.tobytes()
        if key not in self._tried:
            self._tried[key] = self._run.keep(best_for(self._scaled, choice, self._run.cost, self._run.clock)).bound
        return self._tried[key]
