"""Full duplex in the given order, by hand and by its option: a node harvests until its turn."""

import pyomo.environ as pyo

import wpccn
from wpccn.models import build_minlp


def waiting(problem):
    """With no battery or circuit power. An energy efficiency would count the AP's harvest time alone."""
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
    in_one_line = wpccn.solve(wpccn.Problem(problem.network, duplex="full", order="given"))
    print(f"{wpccn.solve(problem).value:.6f} s in half duplex")
    print(f"{pyo.value(model.objective_value):.6f} s in full, and {in_one_line.value:.6f} s by the option")
