"""Forbid one link by fixing its selection variable."""

import pyomo.environ as pyo

import wpccn
from wpccn.models import build_minlp, read_schedule

network = wpccn.generate(sources=5, relays=2, seed=1)
best = wpccn.solve(network)
banned = "S1", best.assignment["S1"]

model = build_minlp(network)
model.b[banned].fix(0)
pyo.assert_optimal_termination(pyo.SolverFactory("wpccn").solve(model))
schedule = read_schedule(model)
print(f"with {banned}: {best.length_s:.6f} s")
print(f"without it: {schedule.length_s:.6f} s", schedule.assignment)
