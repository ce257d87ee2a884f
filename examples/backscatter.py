"""Backscatter: while the AP charges, one source at a time may reflect its signal instead of harvesting."""

import pyomo.environ as pyo

import wpccn
from wpccn.models import build_minlp


def backscatter(problem, bits_per_s=3e3):
    """For a problem of the sum rate, with no weights, battery or circuit power."""
    m = build_minlp(problem)
    m.reflect_s = pyo.Var(m.sources, domain=pyo.NonNegativeReals)
    m.in_turn = pyo.Constraint(expr=sum(m.reflect_s.values()) <= m.harvest_time_s)
    m.causality = pyo.ConstraintList()
    for i, watts in zip(m.sources, problem.network.source_harvest_w, strict=True):
        m.causality.add(sum(m.source_energy_j[i, :]) <= watts * (m.harvest_time_s - m.reflect_s[i]))
    m.objective.set_value(m.objective_value + bits_per_s * sum(m.reflect_s.values()) / problem.horizon_s)
    return m


if __name__ == "__main__":
    problem = wpccn.Problem(wpccn.generate(4, 2, seed=1), "sum_rate")
    pyo.assert_optimal_termination(pyo.SolverFactory("wpccn").solve(model := backscatter(problem)))
    print(
        f"{pyo.value(model.objective):,.0f} bit/s with backscatter, {wpccn.solve(problem).value:,.0f} without"
    )
