"""Seeded models with a planted solution, whose optimum is known with no reference solver.

New variables get values, and terms from `forms.FORMS` get limits just beyond their values there. The
objective is the length plus the distance from those values, so the optimum is that of the network alone.
"""

import contextlib
import functools
import inspect
import math
from typing import NamedTuple

import numpy as np
import pyomo.environ as pyo
from forms import CONVEX, FORMS
from pyomo.core.expr.numeric_expr import MaxExpression
from pyomo.core.expr.visitor import identify_variables
from pyomo.gdp import Disjunct, Disjunction

import wpccn
from wpccn.models import build_convex_minlp, build_minlp

DOMAINS = {"xyz": "real", "pqr": "not negative", "st": "positive", "n": "negative", "b": "binary"}
PLACES = (
    "plain",
    "under_a_variable",
    "equal_to_a_variable",
    "with_defined_operands",
    "in_the_objective",
    "in_a_chosen_disjunct",
    "in_an_unchosen_disjunct",
    "in_a_nested_disjunct",
)
# A constant bounds a cone only on one side of 0, and a variable bounds no ratio or cone at all.
_ONLY_CONVEX = ("under_a_variable", "in_the_objective")
_PROBLEMS = 30
_TOLERANCE = 1e-6
_CONES = ("product", "rotated cone", "squared cone")


class Planted(NamedTuple):
    condition: str  # the termination condition, or "refused"
    fault: str | None  # what is false about the answer
    is_convex: bool  # then it should be proven
    story: str


@functools.cache
def _problem(seed):
    """A problem of the length with one option or none, and its optimum."""
    antennas = 2 if seed % _PROBLEMS == 0 else 1
    network = wpccn.generate(*[(1, 1), (2, 1), (3, 2)][seed % 3], seed=seed, antennas=antennas)
    options = [{}, {}, {"battery_j": 1e-7}, {"circuit_power_w": 1e-4}, {"horizon_s": 1e3}][seed % 5]
    problem = wpccn.Problem(network, **options)
    return problem, wpccn.solve(problem, gap=1e-7).length_s


def places_of(form):
    return [place for place in PLACES if form in CONVEX or place not in _ONLY_CONVEX]


class Planting:
    """With `form` and `place`, the model has that one term, with its signs stated. Otherwise it has a few."""

    def __init__(self, seed, form=None, place=None):
        self.random = np.random.default_rng([seed, 25])
        problem, self.shortest_s = _problem(seed % _PROBLEMS)
        self.model = model = (build_minlp, build_convex_minlp)[seed // _PROBLEMS % 2](problem)
        model.rows = pyo.ConstraintList()
        self.is_careless = form is None and self.random.random() < 0.3
        self.is_convex = not self.is_careless
        self.count, self.distance, self.story = 0, 0, []
        self.operands = []  # each with its domain
        for _ in range(1 if form else self.random.integers(1, 5)):
            name = form or self.pick(list(FORMS))
            where = place or self.pick(places_of(name))
            self.story.append(f"{name}, {where}")
            getattr(self, where)(name)
        self.sense = self.pick([1, -1])
        model.objective.set_value(self.sense * self.goal(model.length_s / self.shortest_s + self.distance))
        model.objective.sense = self.sense
        for variable in model.component_data_objects(pyo.Var):
            if not variable.fixed:
                variable.value = None

    def goal(self, total):
        """An objective of one of several kinds. Each is 1 where the total is, and more where that is more."""
        kind = self.pick(
            ["sum", "sum", "sum", "defined sum", "ratio", "defined ratio", "ratio of a defined sum"]
        )
        self.story.append(f"minimise a {kind}")
        if "ratio" not in kind:
            return total if kind == "sum" else self.defined(total)
        share = self.add(pyo.Var(bounds=(self.pick([0.0, 0.5]), 2)))
        if kind == "ratio of a defined sum":
            return self.defined(total + 3) / share - 1
        return (total + 1) / share if kind == "ratio" else self.defined((total + 1) / share)

    def pick(self, items):
        return items[self.random.integers(len(items))]

    def scale(self):
        return self.pick([1.0, 1.0, 10.0 ** self.random.integers(-9, 10)])

    def add(self, component):
        self.count += 1
        self.model.add_component(f"c{self.count}", component)
        return component

    def binary(self, value):
        variable = self.add(pyo.Var(domain=pyo.Binary, initialize=value))
        self.distance += 1 - variable if value else variable
        return variable

    def operand(self, domain, may_be_undefined=False):
        """A variable in a unit of its own, divided by that unit. It is often one that another term has."""
        earlier = [operand for operand, own in self.operands if own == domain]
        if earlier and self.random.random() < 0.4:
            return self.pick(earlier)
        if domain == "binary":
            operand = self.binary(self.pick([0, 1]))
        else:
            if may_be_undefined and domain == "positive":
                domain = "not negative"
            operand = self._continuous(domain, may_be_undefined)
        self.operands.append((operand, domain))
        return operand

    def _continuous(self, domain, may_be_undefined):
        size, unit = self.random.uniform(0.3, 3), self.scale()
        value = self.pick(
            {
                "real": [size, -size, 0.0],
                "not negative": [size, 0.0],
                "positive": [size],
                "negative": [-size],
            }[domain]
        )
        far = self.pick([math.inf, 0.0, 1.0, 10.0 ** self.random.integers(1, 10)])
        lower = value - self.pick([far, math.inf, 0.0, 2.0])
        upper = value + self.pick([far, math.inf, 0.0, 2.0])
        variable = self.add(pyo.Var(initialize=unit * value))
        if self.is_careless and self.random.random() < 0.5:
            pass  # nothing states its sign
        elif domain == "negative":
            upper = min(upper, 0.0)
        elif domain != "real" and self.random.random() < 0.3:
            self.model.rows.add(self.scale() * variable >= 0)
        elif domain != "real":
            lower = max(lower, 0.0)
        if may_be_undefined and lower == upper:  # a term that is undefined everywhere is an input error
            upper += 1
        variable.bounds = [None if math.isinf(side) else unit * side for side in (lower, upper)]
        self.distance += abs(variable / unit - value)
        return variable / unit

    def term(self, name, through=lambda operand: operand, may_be_undefined=False):
        operands = []
        for letter in inspect.signature(FORMS[name]).parameters:
            domain = next(domain for letters, domain in DOMAINS.items() if letter in letters)
            if self.is_careless and domain != "binary" and self.random.random() < 0.3:
                domain = self.pick(["real", "negative"])
            known = len(self.operands)
            operand = self.operand(domain, may_be_undefined)
            if any(operand is other for other in operands) or (
                known == len(self.operands) and name in _CONES
            ):
                self.is_convex = False  # terms may cancel, or the larger side be a square
            operands.append(operand)
        return FORMS[name](*map(through, operands))

    def valued_term(self, name, through=lambda operand: operand):
        """A term that is defined at the planted solution, and its value there."""
        while True:
            with contextlib.suppress(ArithmeticError, TypeError, ValueError), np.errstate(all="raise"):
                term = self.term(name, through)
                return term, float(pyo.value(term, exception=False))
            assert self.is_careless

    def holding(self, name, through=lambda operand: operand):
        """A term, and a limit just beyond its value."""
        term, value = self.valued_term(name, through)
        limit = value + self.pick([1e-4, 1e-2, 1.0]) * (abs(value) or 1.0)
        if name in _CONES and limit >= 0:
            if value <= 0 and name != "product":
                return term, 0.0
            self.is_convex = False
        if name == "ratio of curves" and limit > 0:
            self.is_convex = False
        return term, limit

    def at_most(self, term, limit):
        factor = self.scale()
        if self.random.random() < 0.5:
            return factor * term <= factor * limit
        return -factor * term >= -factor * limit

    def defined(self, expression):
        """An expression in a new variable that equals this one."""
        unit = self.scale()
        variable = self.add(pyo.Var())
        if all(own.value is not None for own in identify_variables(expression)):
            variable.value = unit * float(pyo.value(expression, exception=False))
        self.model.rows.add(self.pick([variable == unit * expression, expression - variable / unit == 0]))
        return variable / unit

    def plain(self, name):
        self.model.rows.add(self.at_most(*self.holding(name)))

    def under_a_variable(self, name):
        term, limit = self.holding(name)
        variable = self.add(pyo.Var(bounds=(None, limit)))
        self.model.rows.add(self.at_most(term, variable))

    def equal_to_a_variable(self, name):
        term, limit = self.holding(name)
        self.model.rows.add(self.at_most(self.defined(term), limit))

    def with_defined_operands(self, name):
        self.model.rows.add(self.at_most(*self.holding(name, self.defined)))

    def in_the_objective(self, name):
        term, limit = self.holding(name)
        self.distance += MaxExpression([term - limit, 0])

    def disjunction(self, block, rows, is_chosen):
        """These rows or none. Returns the disjunct that has them."""
        self.count += 1
        block.add_component(f"d{self.count}", options := Disjunct([0, 1]))
        block.add_component(f"or{self.count}", Disjunction(expr=[options[0], options[1]]))
        options[0].rows = pyo.ConstraintList()
        for row in rows:
            options[0].rows.add(row)
        self.distance += options[1 if is_chosen else 0].binary_indicator_var
        return options[0]

    def impossible(self, name):
        """A constraint with any limit, whose term need not even be defined at the planted solution."""
        term = self.term(name, may_be_undefined=True)
        limit = self.pick([-1, 1]) * 10.0 ** self.random.integers(-3, 7)
        is_one_sided = name in _CONES or name == "ratio of curves"
        return self.at_most(term, -abs(limit) if is_one_sided else limit)

    def in_a_chosen_disjunct(self, name):
        self.disjunction(self.model, [self.at_most(*self.holding(name))], is_chosen=True)

    def in_an_unchosen_disjunct(self, name):
        self.disjunction(self.model, [self.impossible(name)], is_chosen=False)

    def in_a_nested_disjunct(self, name):
        is_chosen = self.pick([True, False])
        outer = self.disjunction(self.model, [], is_chosen)
        row = self.at_most(*self.holding(name)) if is_chosen else self.impossible(name)
        self.disjunction(outer, [row], is_chosen)

    def fault(self, results):
        """The optimum is 1."""
        condition = str(results.solver.termination_condition)
        sides = (results.problem.lower_bound, results.problem.upper_bound)[:: self.sense]
        bound, value = (self.sense * side for side in sides)
        if condition in ("infeasible", "unbounded", "error"):
            return f"{condition}: {results.solver.message}"
        if bound > 1 + _TOLERANCE:
            return f"the bound {bound} is above the optimum"
        if value < 1 - 5 * _TOLERANCE or (condition == "optimal" and value > 1 + 3 * _TOLERANCE):
            return f"{condition} at {value}"
        if "fault of wpccn" in results.solver.message:
            return results.solver.message
        return None


def outcome(seed, form=None, place=None):
    case = Planting(seed, form, place)
    story = "; ".join(case.story)
    try:
        results = pyo.SolverFactory("wpccn").solve(case.model, timelimit=20)
    except wpccn.InputError as error:
        return Planted("refused", None, case.is_convex, f"{story}: {error}")
    condition = str(results.solver.termination_condition)
    return Planted(condition, case.fault(results), case.is_convex, f"{story}: {results.solver.message}")
