"""Batteries that carry energy over several frames. In the later frames, an obstacle weakens the downlink."""

import pyomo.environ as pyo

import wpccn
from wpccn.models import build_minlp

DOWNLINK_SHARES = (1.0, 0.1, 0.3)


def frame_problem(problem, share):
    arrays = problem.network.to_arrays()
    weakened = {key: share * arrays[key] for key in ("source_downlink_gain", "relay_downlink_gain")}
    return wpccn.Problem(wpccn.Network.from_arrays(**arrays | weakened), **problem.to_dict())


def frames(problem, capacity_j=1e-4):
    """For a problem of a rate, with no battery or circuit power of its own: its mean over the frames."""
    network, m = problem.network, pyo.ConcreteModel()
    nodes = network.sources.names + network.relays.names
    m.kept_j = pyo.Var(nodes, range(len(DOWNLINK_SHARES)), bounds=(0, capacity_j))  # after each frame
    m.causality, values = pyo.ConstraintList(), []
    for at, share in enumerate(DOWNLINK_SHARES):
        own = frame_problem(problem, share)
        m.add_component(f"frame{at}", frame := build_minlp(own))
        for part in (frame.objective, frame.source_battery, frame.relay_battery):
            part.deactivate()
        spent_j = {i: sum(frame.source_energy_j[i, :]) for i in frame.sources} | dict(
            frame.relay_energy_j.items()
        )
        for node, watts in zip(
            nodes, [*own.network.source_harvest_w, *own.network.relay_harvest_w], strict=True
        ):
            before_j = m.kept_j[node, at - 1] if at else 0
            m.causality.add(
                spent_j.get(node, 0) + m.kept_j[node, at] <= before_j + watts * frame.harvest_time_s
            )
        values.append(frame.objective_value)
    m.mean = pyo.Objective(expr=sum(values) / len(values), sense=pyo.maximize)
    return m


if __name__ == "__main__":
    for capacity_j in (0, 1e-4):
        model = frames(wpccn.Problem(wpccn.generate(3, 1, seed=1), "sum_rate"), capacity_j)
        pyo.assert_optimal_termination(pyo.SolverFactory("wpccn").solve(model))
        print(f"batteries of {capacity_j:g} J: {pyo.value(model.mean):,.0f} bit/s")
