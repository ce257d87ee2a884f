"""At most two sources for each relay: a linear constraint on b, solved to proven optimality."""

import pyomo.environ as pyo

import wpccn
from wpccn.models import build_minlp, read_assignment

network = wpccn.generate(sources=6, relays=2, seed=3)
model = build_minlp(network)


@model.Constraint(model.relays)
def cap(model, relay):
    return sum(model.b[source, relay] for source in model.sources) <= 2


results = pyo.SolverFactory("wpccn").solve(model)
pyo.assert_optimal_termination(results)
print(f"without the cap: {wpccn.solve(network).length_s:.6f} s")
print(f"with the cap:    {pyo.value(model.length_s):.6f} s", read_assignment(model))
