"""Relays with a battery, and circuits that draw power. The dual tells what one more joule would save."""

import pyomo.environ as pyo

import wpccn
from wpccn.models import build_minlp, read_schedule

network = wpccn.generate(sources=30, relays=4, seed=1)
hardware = {"battery_j": dict.fromkeys(network.relays.names, 2e-6), "circuit_power_w": 1e-4}
model = build_minlp(network, **hardware)
solver = pyo.SolverFactory("wpccn")
pyo.assert_optimal_termination(solver.solve(model))
schedule = read_schedule(model)
print(f"as in the paper: {wpccn.solve(network).length_s:.6f} s")
print(f"with this hardware: {schedule.length_s:.6f} s")
print(f"worst violation: {max(wpccn.check(network, schedule, **hardware).values()):.1g}")

# Now let all nodes together transmit 5% less energy.
energy_j = sum(model.source_energy_j.values()) + sum(model.relay_energy_j.values())
model.budget = pyo.Constraint(expr=energy_j <= 0.95 * pyo.value(energy_j))
model.objective.set_value(model.length_s)
model.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
pyo.assert_optimal_termination(solver.solve(model))
print(
    f"on a budget: {pyo.value(model.length_s):.6f} s, changing by {model.dual[model.budget]:.1f} s per joule"
)
