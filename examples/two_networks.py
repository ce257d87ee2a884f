"""Two networks as blocks of one model. They take turns on a channel, and may use two relays in all."""

import pyomo.environ as pyo

import wpccn
from wpccn.models import build_minlp, read_schedule

networks = {"north": wpccn.generate(3, 2, seed=4), "south": wpccn.generate(3, 2, seed=6)}
model = pyo.ConcreteModel()
for name, network in networks.items():
    model.add_component(name, build_minlp(network))
    model.component(name).objective.deactivate()
cells = [model.north, model.south]

model.installed = pyo.Var(list(networks), ["R1", "R2"], domain=pyo.Binary)
model.budget = pyo.Constraint(expr=sum(model.installed.values()) <= 2)
model.only_installed = pyo.ConstraintList()
for cell in cells:
    for source, relay in cell.sources * cell.relays:
        model.only_installed.add(cell.b[source, relay] <= model.installed[cell.name, relay])
model.total = pyo.Objective(expr=sum(cell.length_s for cell in cells))

pyo.assert_optimal_termination(pyo.SolverFactory("wpccn").solve(model))
for cell in cells:
    schedule = read_schedule(cell)
    print(f"{cell.name}: {schedule.length_s:.6f} s", schedule.assignment)
