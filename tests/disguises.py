"""Seeded changes that leave a model's optimum where it was, written as a careless user would.

Each disguise takes an objective to minimise, and returns one whose least value is a known function of that.
"""

import math

import numpy as np
import pyomo.environ as pyo
from benchmarks.changes import energy_j, replace_objective

import wpccn
from wpccn.models import build_convex_minlp, build_minlp


class Disguised:
    """`model` has the optimum `factor * (the plain optimum) + shift`, to be minimised if `sense` is 1."""

    def __init__(self, seed):
        self.random = random = np.random.default_rng([seed, 17])
        self.seed, self.build = seed, (build_minlp, build_convex_minlp)[seed % 2]
        n, k = [(2, 1), (3, 2), (4, 2), (5, 2)][random.integers(4)]
        self.network = wpccn.generate(
            n,
            k,
            seed,
            noise_psd_dbm_per_hz=self.pick([-90, -90, random.uniform(-140, -70)]),
            max_power_w=self.pick([1e-3, 1e-3, 1.0, np.inf]),
            demand_bits=20,
            max_demand_bits=self.pick([None, 200]),
        )
        self.shortest_s = wpccn.solve(self.network, gap=0).length_s
        self.kind = self.pick(["length", "length", "energy", "sum", "common"])
        self.horizon_s = None if self.kind == "length" else self.pick([1.2, 3, 30]) * self.shortest_s
        self.optimum = self._plain_optimum()
        self.model, self.goal = self._plain()
        self.model.rows, self.count = pyo.ConstraintList(), 0
        self.size = abs(self.optimum)
        self.applied = [self.pick(DISGUISES) for _ in range(random.integers(1, 5))]
        for name in self.applied:
            getattr(self, name)()
        self.sense, factor = self.pick([1, -1]), self.scale()
        self.optimum *= factor
        replace_objective(self.model, self.sense * factor * self.goal, self.sense)

    def _plain(self):
        model = self.build(self.network, horizon_s=self.horizon_s, free_demand=self.kind in ("sum", "common"))
        if self.kind == "common":
            model.least = pyo.Var()
            model.fair = pyo.Constraint(model.sources, rule=lambda m, i: m.least <= m.bits[i])
            return model, -model.least
        return model, {"length": model.length_s, "energy": energy_j(model), "sum": -sum(model.bits.values())}[
            self.kind
        ]

    def _plain_optimum(self):
        if self.kind == "length":
            return self.shortest_s
        model, goal = self._plain()
        replace_objective(model, goal)
        found = pyo.SolverFactory("wpccn").solve(model, options={"gap": 1e-7}).problem
        assert found.upper_bound - found.lower_bound <= 3e-7 * abs(found.upper_bound)
        return pyo.value(goal)

    def pick(self, items):
        return items[self.random.integers(len(items))]

    def scale(self):
        return self.pick([1.0, 10.0 ** self.random.integers(-9, 10)])

    def huge(self):
        return 10.0 ** self.random.integers(0, 10)

    def variable(self, **settings):
        self.count += 1
        self.model.add_component(f"x{self.count}", variable := pyo.Var(**settings))
        return variable

    def at_most(self, left, right):
        factor = self.scale()
        self.model.rows.add(factor * left <= factor * right)

    def equal(self, left, right):
        factor = self.scale()
        self.model.rows.add(factor * left == factor * right)

    def quantity(self):
        """Something that the model computes, and a number that it never reaches at an optimum."""
        model, most_s = self.model, self.horizon_s or self.shortest_s
        most_j = most_s * float(self.network.source_harvest_w.sum() + self.network.relay_harvest_w.sum())
        link = self.pick(list(model.source_links))
        return self.pick(
            [
                (model.source_energy_j[link], 1.01 * most_j),
                (energy_j(model), 1.01 * most_j),
                (model.source_time_s[link], 1.01 * most_s),
                (model.length_s, 1.01 * most_s),
                (model.harvest_time_s, 1.01 * most_s),
            ]
        )

    def reporting(self):
        """A variable of either sign that only reports, perhaps through a chain of others."""
        value, most = self.quantity()
        for _ in range(self.pick([1, 1, 2, 4])):
            constant, factor = self.pick([0, 1, -1]) * 2.4 * self.huge(), self.pick([1, -1]) * self.scale()
            most = 1.01 * (abs(constant) + abs(factor) * most)
            variable = self.variable(
                bounds=self.pick([(None, None), (None, None), (-most * self.huge(), most * self.huge())])
            )
            self.equal(variable, constant + factor * value)
            value = variable
        return value, most

    def curved_report(self):
        value, most = self.pick([self.reporting, self.quantity])()
        term = self.pick([lambda: value**2, lambda: pyo.exp(value / most), lambda: abs(value - most / 3)])()
        top = self.pick([None, None, 3 * max(most, 1.0) ** 2 * self.huge()])
        self.at_most(term, self.variable(bounds=(self.pick([None, 0]), top)))

    def objective_through_a_variable(self):
        variable, factor = self.variable(), self.scale()
        self.pick([self.at_most, self.equal])(factor * self.goal, variable)
        self.goal = variable / factor

    def switch(self):
        """Either branch of a big-M switch may be taken, and one of them costs nothing."""
        (value, most), on = self.quantity(), self.variable(domain=pyo.Binary)
        big = max(most, self.pick([most, 1.0]) * self.huge())
        self.at_most(value, self.random.uniform(0, 0.3) * most + big * on)
        self.at_most(value, most + big * (1 - on))

    def priced_switch(self):
        """A switch that must be on, since no schedule is that short, and has a price."""
        on = self.variable(domain=pyo.Binary)
        if self.kind in ("length", "energy"):
            self.at_most(
                self.model.length_s, 0.9 * self.shortest_s + 1e3 * self.shortest_s * self.huge() * on
            )
            self.goal, self.optimum = self.goal + 0.3 * self.size * on, self.optimum + 0.3 * self.size

    def slack_penalty(self):
        (value, most), slack = self.quantity(), self.variable(domain=pyo.NonNegativeReals)
        self.at_most(value, most + slack)
        self.goal += self.pick([1.0, self.size / most]) * self.huge() * slack

    def soft_horizon(self):
        """The horizon may be passed, at a price far above what that gains."""
        if self.horizon_s and self.model.horizon.active:
            self.model.horizon.deactivate()
            late = self.variable(domain=pyo.NonNegativeReals)
            self.at_most(self.model.length_s, self.horizon_s + late)
            self.goal += 1e4 * self.size / self.horizon_s * self.huge() ** 0.6 * late

    def dropping_penalty(self):
        if self.kind in ("length", "energy") and self.model.one_receiver.active:
            self.model.one_receiver.deactivate()
            served = [sum(self.model.b[i, :]) for i in self.model.sources]
            for count in served:
                self.model.rows.add(count <= 1)
            self.goal += (
                10 * max(self.size, self.pick([0, 1])) * self.huge() * sum(1 - count for count in served)
            )

    def loose_integers(self):
        """A small integer program beside the network, whose optimum is found here by trying all."""
        costs, rows = self.random.integers(1, 4, 4), self.random.integers(-9, 10, (2, 4))
        known = self.random.integers(0, 3, 4)
        grid = np.indices((25,) * 4).reshape(4, -1)
        least = (costs @ grid[:, (rows @ grid == (rows @ known)[:, None]).all(axis=0)]).min()
        most = self.pick([None, 30 * self.huge(), 30 * self.huge()])
        counts = [self.variable(domain=pyo.NonNegativeIntegers, bounds=(0, most)) for _ in range(4)]
        for row in rows[rows.any(axis=1)]:
            self.model.rows.add(sum(int(a) * x for a, x in zip(row, counts, strict=True)) == int(row @ known))
        self.goal += self.size * sum(int(a) * x for a, x in zip(costs, counts, strict=True))
        self.optimum += self.size * float(least)
        if abs(self.optimum) < self.size / 2:
            self.goal, self.optimum = self.goal + self.size, self.optimum + self.size

    def rescaled_physics(self):
        name = self.pick(["source_battery", "relay_battery", "source_demand", "relay_demand"])
        for row in self.model.component(name).values():
            (left, right), factor = row.expr.args, self.scale()
            row.set_value(factor * left <= factor * right)

    def fault(self, condition, value, bound):
        """What is false about an answer, given to be minimised, if anything."""
        allowed = 1e-6 * abs(self.optimum)
        if condition in ("infeasible", "unbounded", "error") or not math.isfinite(value):
            return f"{condition} without a solution"
        if bound > self.optimum + allowed:
            return f"the bound {bound} is above the optimum {self.optimum}"
        if value < self.optimum - 5 * allowed or (
            condition == "optimal" and value > self.optimum + 3 * allowed
        ):
            return f"{condition} at {value}, not {self.optimum}"
        return None


DISGUISES = [
    *("reporting", "reporting", "curved_report", "objective_through_a_variable", "switch", "priced_switch"),
    *("slack_penalty", "soft_horizon", "dropping_penalty", "loose_integers", "rescaled_physics"),
]


def outcome(seed):
    """The termination condition, and what is false about the answer, if anything."""
    case = Disguised(seed)
    results = pyo.SolverFactory("wpccn").solve(case.model, timelimit=60)
    bound, value = (
        case.sense * side
        for side in (results.problem.lower_bound, results.problem.upper_bound)[:: case.sense]
    )
    if math.isfinite(value):
        value = case.sense * pyo.value(case.model.goal)
    condition = str(results.solver.termination_condition)
    return condition, case.fault(condition, value, bound), results.solver.message
