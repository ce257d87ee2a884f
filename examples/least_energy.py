"""The least transmit energy under a deadline: another objective, on the convex model with Bonmin."""

import pyomo.environ as pyo

import wpccn
from wpccn.models import build_convex_minlp, load_schedule, read_schedule

network = wpccn.generate(sources=3, relays=2, seed=2)
fastest = wpccn.solve(network).schedule
deadline_s = 1.5 * fastest.length_s

# The horizon is the deadline. It also widens the bounds, which by default admit only quick schedules.
model = build_convex_minlp(network, horizon_s=deadline_s)
energy_j = sum(model.source_energy_j.values()) + sum(model.relay_energy_j.values())
load_schedule(model, fastest)
fastest_j = pyo.value(energy_j)

# Microjoules would vanish in the solver's tolerance, so the objective is divided by a typical value.
model.objective.deactivate()
model.energy = pyo.Objective(expr=energy_j / fastest_j)
pyo.assert_optimal_termination(pyo.SolverFactory("wpccn.bonmin").solve(model))
frugal = read_schedule(model)
print(f"fastest:      {fastest.length_s:.6f} s, {1e6 * fastest_j:.4f} uJ")
print(f"least energy: {frugal.length_s:.6f} s, {1e6 * pyo.value(energy_j):.4f} uJ")
