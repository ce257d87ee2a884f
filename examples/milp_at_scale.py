"""A cap on sources per relay for 100 sources, with a MILP solver of your choice."""

import pyomo.environ as pyo

import wpccn
from wpccn.models import add_cuts, build_milp, read_assignment

network = wpccn.generate(sources=100, relays=10, seed=1, demand_bits=20, max_demand_bits=200)
model = build_milp(network)


@model.Constraint(model.relays)
def cap(model, relay):
    return sum(model.b[source, relay] for source in model.sources) <= 9


solver = pyo.SolverFactory("highs")
for _ in range(20):
    results = solver.solve(model, options={"mip_rel_gap": 1e-5})
    pyo.assert_optimal_termination(results)
    bound_s = results.problem.lower_bound * model.scale_s
    result = wpccn.schedule(network, read_assignment(model))
    print(f"schedule {result.length_s:.6f} s, lower bound {bound_s:.6f} s")
    if result.length_s - bound_s <= 1e-4 * result.length_s:
        break
    add_cuts(model, result.schedule)
