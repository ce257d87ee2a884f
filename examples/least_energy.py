"""The least transmit energy under a deadline: another objective, written in joules."""

import pyomo.environ as pyo

import wpccn
from wpccn.models import build_minlp, load_schedule, read_schedule

network = wpccn.generate(sources=20, relays=3, seed=2)
fastest = wpccn.solve(network).schedule
deadline_s = 1.5 * fastest.length_s

model = build_minlp(network, horizon_s=deadline_s)
energy_j = sum(model.source_energy_j.values()) + sum(model.relay_energy_j.values())
load_schedule(model, fastest)
fastest_j = pyo.value(energy_j)

model.objective.deactivate()
model.energy = pyo.Objective(expr=energy_j)
pyo.assert_optimal_termination(pyo.SolverFactory("wpccn").solve(model))
frugal = read_schedule(model)
print(f"fastest:      {fastest.length_s:.6f} s, {1e6 * fastest_j:.4f} uJ")
print(f"least energy: {frugal.length_s:.6f} s, {1e6 * pyo.value(energy_j):.4f} uJ")
