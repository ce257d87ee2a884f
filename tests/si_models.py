"""Seeded non-convex models of two variables, each written in its own units, many orders of magnitude apart.

In units of 1 the optimum is found here, on a fine grid. No choice of units may change it.
"""

import math

import numpy as np
import pyomo.environ as pyo

import wpccn
from wpccn.models import build_minlp

# To be maximised. The variables x and y have sizes u and v, constants size w, and f has the functions.
OBJECTIVES = {
    "interference": lambda x, y, u, v, w, f: (
        f.log(1 + 900 * w / u * x / (w + 50 * w / v * y)) + f.log(1 + 700 * w / v * y / (w + 80 * w / u * x))
    ),
    "bandwidth": lambda x, y, u, v, w, f: (
        x * f.log(1 + 9 * w / v * y / (0.01 * w + w / u * x)) - 2 * u / v * y
    ),
    "efficiency": lambda x, y, u, v, w, f: (
        f.log(w + 99 * w / u * x) / (w + 3 * w / v * y) * w
        - math.log(w) * w / (w + 3 * w / v * y)
        - (y / v - 0.4) ** 2
    ),
    "product": lambda x, y, u, v, w, f: w * x * y - w * v / u * x**2 * 0.7 - w * u / v**2 * y**3,
    "root": lambda x, y, u, v, w, f: f.sqrt(w * x * y) - math.sqrt(w * u * v) * ((x / u) ** 2 + 0.3 * y / v),
    "decibels": lambda x, y, u, v, w, f: (
        f.log(1 + 10 ** (4 * x / u - 13) / (1e-12 + 1e-11 / v * y)) - 5 * (x / u) ** 2 + 3 * y / v
    ),
}
_GRID = np.meshgrid(np.linspace(0, 1, 1501), np.linspace(0, 1, 1501))


def drawn(seed):
    """A model, the name of its objective, and that objective's optimum."""
    random = np.random.default_rng([seed, 5])
    name = list(OBJECTIVES)[seed % len(OBJECTIVES)]
    u, v, w = (10.0 ** int(power) for power in random.integers(-12, 8, 3))
    model = build_minlp(wpccn.generate(1, 0, seed=1), horizon_s=1)
    model.x, model.y = pyo.Var(domain=pyo.NonNegativeReals), pyo.Var(domain=pyo.NonNegativeReals)
    for variable, unit in ((model.x, u), (model.y, v)):
        if random.random() < 0.6:
            variable.setub(unit)
        else:  # its bound is careless, and a constraint limits it
            variable.setub([None, unit * 1e3, unit * 1e9][random.integers(3)])
            model.add_component(f"most_{variable.name}", pyo.Constraint(expr=variable <= unit))
    goal = OBJECTIVES[name](model.x, model.y, u, v, w, pyo)
    optimum = float(OBJECTIVES[name](u * _GRID[0], v * _GRID[1], u, v, w, np).max())
    if random.random() < 0.3:
        model.value = pyo.Var()
        model.earned = pyo.Constraint(expr=model.value <= goal)
        goal = model.value
    model.objective.set_value(goal)
    model.objective.sense = pyo.maximize
    return model, name, optimum


def outcome(seed):
    """The termination condition, and what is false about the answer, if anything."""
    model, name, optimum = drawn(seed)
    try:
        results = pyo.SolverFactory("wpccn.scip").solve(model, timelimit=3, options={"gap": 1e-5})
    except wpccn.InputError as error:
        return "refused", None, f"{name}: {error}"
    condition, found = str(results.solver.termination_condition), results.problem
    allowed = 3e-4 * abs(optimum)
    is_false = (
        condition in ("infeasible", "unbounded")
        or found.upper_bound < optimum - allowed
        or found.lower_bound > optimum + allowed
        or (condition == "optimal" and found.lower_bound < optimum - allowed)
    )
    fault = (
        f"{condition} from {found.lower_bound} to {found.upper_bound}, for {optimum}" if is_false else None
    )
    return condition, fault, f"{name}: {results.solver.message}"
