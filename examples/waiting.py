"""A full-duplex AP keeps charging, so a node harvests until its turn: sources in order, then relays."""

import pyomo.environ as pyo

import wpccn
from wpccn.models import build_minlp


def waiting(problem):
    """For any objective, with no battery or circuit power."""
    network, m = problem.network, build_minlp(problem)
    m.source_battery.deactivate()
    m.relay_battery.deactivate()
    slots = [(sum(m.source_time_s[i, :]), sum(m.source_energy_j[i, :])) for i in m.sources]
    slots += [(m.relay_time_s[j], m.relay_energy_j[j]) if j in m.relay_links else (0, 0) for j in m.relays]
    m.causality, waited_s = pyo.ConstraintList(), m.harvest_time_s
    for (time_s, energy_j), watts in zip(
        slots, [*network.source_harvest_w, *network.relay_harvest_w], strict=True
    ):
        m.causality.add(energy_j <= watts * waited_s)
        waited_s = waited_s + time_s
    return m


if __name__ == "__main__":
    problem = wpccn.Problem(wpccn.generate(4, 2, seed=2))
    pyo.assert_optimal_termination(pyo.SolverFactory("wpccn").solve(model := waiting(problem)))
    print(
        f"{wpccn.solve(problem).value:.6f} s in half duplex, {pyo.value(model.objective_value):.6f} s in full"
    )
