"""Seeded random changes to small networks, and their optima by a method that shares nothing with ours.

A change is written once, over a `View`. That is either a Pyomo model, or one assignment as a convex
problem for Ipopt, stated here from the paper. The reference is the best of all assignments.
"""

import itertools
import math
from types import SimpleNamespace as View

import casadi
import numpy as np
import pyomo.environ as pyo
from networks import changed

import wpccn
from wpccn.models import build_convex_minlp, build_minlp


class Change:
    def __init__(self, seed):
        self.random = random = np.random.default_rng([seed, 9])
        self.network = network = _network(seed, random)
        self.build = (build_minlp, build_convex_minlp)[seed % 2]
        self.sources, self.relays = network.sources.names, network.relays.names
        self.nodes = self.sources + self.relays
        self.best = best = wpccn.solve(network).schedule
        spent = np.append(best.source_time_s * best.source_power_w, best.relay_time_s * best.relay_power_w)
        self.spent_j, length_s = dict(zip(self.nodes, spent, strict=True)), best.length_s
        self.goal = random.choice(["length"] * 3 + ["energy", "mixed", "sum", "common", "log", "root"])
        self.options = options = {"free_demand": self.goal in ("sum", "common", "log", "root")}
        self.rows = [self._row(kind) for kind in random.choice(_ROWS, random.integers(0, 4))]
        slack = random.choice([1.05, 1.5, 5, 50])
        if options["free_demand"] or random.random() < 0.3:
            options["horizon_s"] = slack * length_s
        elif self.goal == "energy":
            self.rows.append(lambda v: (v.length, slack * length_s))
        if random.random() < 0.3:
            stored = {node: spent.max() * 10 ** random.uniform(-2, 0.5) for node in self.nodes}
            options["battery_j"] = stored if random.random() < 0.5 else stored[self.nodes[0]]
        if random.random() < 0.3:
            options["circuit_power_w"] = spent.sum() / length_s * 10 ** random.uniform(-1, 0.7)
        self.halved = (
            self._pick(self.sources) if random.random() < 0.15 and not options["free_demand"] else None
        )
        self.on_mains = self._pick(self.nodes) if random.random() < 0.1 and self.goal != "length" else None
        self.on_mains = self.on_mains if np.isfinite(network.sources.max_power_w).all() else None
        self.weights = dict(zip(self.sources, random.uniform(0.5, 2, len(self.sources)), strict=True))

    def _pick(self, items):
        return items[self.random.integers(len(items))]

    def _row(self, kind):
        """A function of a view that gives the two sides of `left <= right`."""
        random, best, via = self.random, self.best, self.best.assignment
        i, other, receiver = (
            self._pick(self.sources),
            self._pick(self.sources),
            self._pick(self.network.receivers),
        )
        big, share = 10.0 ** random.choice([0, 3, 6, 9, 12]), random.uniform(0.5, 1.1)
        links = list(itertools.product(self.sources, self.network.receivers))
        weights = dict(zip(links, random.integers(-2, 3, len(links)).tolist(), strict=True))
        limit, at = (
            sum(weights[link] for link in via.items()) - int(random.integers(2)),
            self.sources.index(i),
        )
        node, long_s = self._pick(self.nodes), best.length_s
        return {
            "b": lambda v: (sum(w * v.b[link] for link, w in weights.items()), limit),
            "ban": lambda v: (v.b[i, via[i]], 0),
            "apart": lambda v: (v.b[i, via[i]], big * (1 - v.b[other, via[other]])),
            "if deadline": lambda v: (
                v.length,
                share * long_s + big * max(1, 1e3 * long_s) * (1 - v.b[i, via[i]]),
            ),
            "if slot": lambda v: (v.time[i], share * best.source_time_s[at] + big * v.b[i, receiver]),
            "joules": lambda v: (sum(v.energy.values()), (0.5 + share / 2) * sum(self.spent_j.values())),
            "node joules": lambda v: (v.energy[node], (0.5 + share / 2) * self.spent_j[node]),
            "link joules": lambda v: (v.link_energy(i, via[i]), (0.5 + share / 2) * self.spent_j[i]),
            "spend": lambda v: ((0.7 + share) * self.spent_j[i], v.energy[i]),
            "seconds": lambda v: (v.time[i], share * best.source_time_s[at]),
            "link seconds": lambda v: (v.link_time(i, via[i]), share * best.source_time_s[at]),
            "harvest": lambda v: (v.harvest, (0.5 + share / 2) * best.harvest_time_s),
            "long harvest": lambda v: (2 * share * best.harvest_time_s, v.harvest),
            "watts": lambda v: v.power_at_most(i, via[i], share * best.source_power_w[at]),
        }[kind]

    def objective(self, view, log):
        """To be minimised."""
        bits = [self.weights[i] * view.bits[i] for i in self.sources]
        return {
            "length": lambda: view.length,
            "energy": lambda: sum(view.energy.values()),
            "mixed": lambda: (
                view.length + sum(view.energy.values()) * self.best.length_s / sum(self.spent_j.values())
            ),
            "sum": lambda: -sum(bits),
            "common": lambda: -view.least,
            "log": lambda: -sum(log(1 + sent) for sent in bits),
            "root": lambda: -sum((1 + sent) ** 0.5 for sent in bits),
        }[self.goal]()

    def model(self):
        model = self.build(self.network, **self.options)
        model.least, model.rows = pyo.Var(), pyo.ConstraintList()

        def by_node(name):
            own = {
                i: sum(e for link, e in model.component(f"source_{name}").items() if link[0] == i)
                for i in self.sources
            }
            return own | dict.fromkeys(self.relays, 0) | dict(model.component(f"relay_{name}").items())

        def power_at_most(i, j, watts):
            if self.build is build_minlp:
                return model.source_power_w[i, j], watts
            return model.source_energy_j[i, j], watts * model.source_time_s[i, j]

        view = self.view = View(
            b=model.b,
            length=model.length_s,
            harvest=model.harvest_time_s,
            time=by_node("time_s"),
            energy=by_node("energy_j"),
            link_time=lambda *link: model.source_time_s[link],
            link_energy=lambda *link: model.source_energy_j[link],
            power_at_most=power_at_most,
            bits=model.bits,
            least=model.least,
        )
        sides = [row(view) for row in self.rows]
        for left, right in sides + [
            (model.least, model.bits[i]) for i in self.sources if self.goal == "common"
        ]:
            row = left <= right
            if not isinstance(row, bool | np.bool_):
                model.rows.add(row)
            elif not row:
                model.rows.add(model.harvest_time <= -1)
        for link, row in model.source_demand.items():
            if link[0] == self.halved:
                row.set_value(0.5 * model.b[link] <= row.expr.args[1])
        for index, row in (*model.source_battery.items(), *model.relay_battery.items()):
            if self.on_mains == (index if isinstance(index, str) else index[0]):
                row.deactivate()
        model.objective.deactivate()
        model.goal = pyo.Objective(expr=self.objective(view, pyo.log))
        return model

    def reference(self):
        """By assignment, the least objective: infinite if there is no point, NaN if Ipopt could not tell."""
        network = self.network
        gains = np.column_stack((network.sources.uplink_gain, network.relay_gains))
        usable = (gains > 0) & np.append(True, network.relays.uplink_gain > 0)
        choices = itertools.product(*(np.flatnonzero(row) for row in usable))
        return {
            tuple(network.receivers[j] for j in choice): self._convex(choice, gains) for choice in choices
        }

    def _convex(self, choice, gains):
        network, options = self.network, self.options
        via = {i: network.receivers[j] for i, j in zip(self.sources, choice, strict=True)}
        usual = wpccn.schedule(network, via).schedule
        shrink = (
            min(1.0, options.get("horizon_s", math.inf) / usual.length_s) if options["free_demand"] else 1.0
        )
        variables, rows = [], []

        def variable(size):
            variables.append(casadi.SX.sym("x"))
            return size * variables[-1]

        def option(key, node):
            given = options.get(key, 0.0)
            return given[node] if isinstance(given, dict) else given

        harvest, free = variable(shrink * usual.harvest_time_s), options["free_demand"]
        mean_bits = shrink * network.demand_bits.mean()
        bits = {
            i: variable(mean_bits) if free else d
            for i, d in zip(self.sources, network.demand_bits, strict=True)
        }
        loads = {i: bits[i] / (2 if i == self.halved else 1) for i in self.sources}
        loads |= {
            j: sum(bits[i] for i in self.sources if via[i] == j) for j in self.relays if j in via.values()
        }
        gain = np.append(gains[np.arange(len(choice)), choice], network.relays.uplink_gain) / network.noise_w
        limit_w = np.append(network.sources.max_power_w, network.relays.max_power_w)
        harvest_w = np.append(network.source_harvest_w, network.relay_harvest_w)
        time_s, power_w = (
            np.append(usual.source_time_s, usual.relay_time_s),
            np.append(usual.source_power_w, usual.relay_power_w),
        )
        time, energy = dict.fromkeys(self.nodes, 0.0), dict.fromkeys(self.nodes, 0.0)
        for at, node in enumerate(self.nodes):
            if node in loads:
                t = time[node] = variable(shrink * time_s[at])
                e = energy[node] = variable(shrink * time_s[at] * power_w[at])
                t = t + 1e-12 * shrink * time_s[at]
                rows.append(
                    (loads[node], t * network.bandwidth_hz * casadi.log1p(gain[at] * e / t) / math.log(2))
                )
                if limit_w[at] < math.inf:
                    rows.append((e, limit_w[at] * t))
                if node != self.on_mains:
                    rows.append(
                        (
                            e + option("circuit_power_w", node) * t,
                            harvest_w[at] * harvest + option("battery_j", node),
                        )
                    )
        view = View(
            b={(i, j): int(via[i] == j) for i in self.sources for j in network.receivers},
            length=harvest + sum(time.values()),
            harvest=harvest,
            time=time,
            energy=energy,
            link_time=lambda i, j: time[i] if via[i] == j else 0.0,
            link_energy=lambda i, j: energy[i] if via[i] == j else 0.0,
            power_at_most=lambda i, j, watts: (energy[i], watts * time[i]) if via[i] == j else (0, 0),
            bits=bits,
            least=variable(mean_bits) if self.goal == "common" else None,
        )
        rows += [row(view) for row in self.rows] + [
            (view.least, sent) for sent in bits.values() if self.goal == "common"
        ]
        rows += [(view.length, options["horizon_s"])] if "horizon_s" in options else []
        return _minimum(casadi.vertcat(*variables), self.objective(view, casadi.log), rows)


_ROWS = [
    *("b", "ban", "apart", "if deadline", "if slot", "joules", "node joules", "link joules", "spend"),
    *("seconds", "link seconds", "harvest", "long harvest", "watts"),
]


def _network(seed, random):
    n, k = [(2, 1), (2, 2), (3, 1), (3, 2)][random.choice(4, p=[0.3, 0.3, 0.25, 0.15])]
    network = wpccn.generate(
        n,
        k,
        seed,
        noise_psd_dbm_per_hz=random.choice([-90, random.uniform(-174, -40), random.uniform(-174, -40)]),
        max_power_w=random.choice([1e-3, 1e-3, 10 ** random.uniform(-4, 0), np.inf]),
        demand_bits=20,
        max_demand_bits=200,
    )
    gains = network.relay_gains * (random.random((n, k)) > 0.15)
    direct = network.sources.uplink_gain * ((random.random(n) > 0.15) | ~gains.any(axis=1))
    return changed(network, relay_gains=gains, source_uplink_gain=direct)


def _minimum(x, objective, rows):
    rows = [(casadi.SX(left), casadi.SX(right)) for left, right in rows]
    if any(left.is_constant() and right.is_constant() and float(left) > float(right) for left, right in rows):
        return math.inf
    rows = [(left, right) for left, right in rows if not (left.is_constant() and right.is_constant())]
    values = casadi.Function(
        "values", [x], [casadi.vertcat(*(side for row in rows for side in row)), objective]
    )
    point, verdict = np.ones(x.numel()), math.nan
    for _ in range(3):  # each pass is scaled by the point of the last
        sides, size = (np.abs(part.full().ravel()) for part in values(point))
        sizes, unit = np.maximum(sides.reshape(-1, 2).max(axis=1), 1e-300), np.maximum(point, 1e-3)
        g = casadi.vertcat(*((left - right) / size for (left, right), size in zip(rows, sizes, strict=True)))
        f, g = casadi.substitute([objective / (size[0] or 1), g], [x], [x * unit])
        settings = {"print_level": 0, "sb": "yes", "tol": 1e-10, "bound_relax_factor": 0, "max_iter": 150}
        quiet = {"print_time": False, "show_eval_warnings": False}
        solver = casadi.nlpsol("reference", "ipopt", {"x": x, "f": f, "g": g}, {"ipopt": settings, **quiet})
        found = solver(x0=1, lbx=0, ubg=0)
        status, moved = solver.stats()["return_status"], found["x"].full().ravel()
        point = moved * unit
        if status == "Infeasible_Problem_Detected":
            return math.inf
        if status == "Solve_Succeeded":
            verdict = float(values(point)[1])
            if moved.max() < 30 and 0.1 < abs(float(found["f"])) < 10:
                break
    return verdict


def disagreement(seed, solver="wpccn", tolerance=1e-5):
    """None if the solver's answer is that of the reference; else what differs. Also the kind of case."""
    change = Change(seed)
    model, reference = change.model(), change.reference()
    results = pyo.SolverFactory(solver).solve(model, timelimit=10)
    condition, best = str(results.solver.termination_condition), np.nanmin([math.inf, *reference.values()])
    kind = "unsure" if np.isnan(list(reference.values())).any() else "none" if best == math.inf else "optimum"
    if condition == "infeasible":
        return (None if best == math.inf else f"infeasible, not {best}"), kind
    if condition != "optimal":
        return f"{condition}: {results.solver.message}", kind
    value, own = (
        pyo.value(model.goal),
        reference[tuple(wpccn.models.read_schedule(model).assignment.values())],
    )
    noise = 1e-7 * change.options["free_demand"]  # Ipopt's 0 bits
    if (
        value > best + tolerance * abs(best) + noise
        or results.problem.lower_bound > best + tolerance / 10 * abs(best) + noise
    ):
        return f"{value} with the bound {results.problem.lower_bound}, not {best}", kind
    if not (math.isnan(own) or math.isclose(value, own, rel_tol=tolerance, abs_tol=noise)):
        return f"{value} for an assignment that has {own}", kind
    return None, kind
