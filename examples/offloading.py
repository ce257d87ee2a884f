"""Computation offloading, after Bi and Zhang (IEEE Trans. Wireless Commun., 2018).

Each device spends its harvest either on sending its task to the access point, or on computing it alone.
"""

import pyomo.environ as pyo

import wpccn
from wpccn.models import build_minlp

BANDWIDTH_HZ, AP_POWER_W, EFFICIENCY = 2e6 / 1.1, 3.0, 0.7
CYCLES_PER_BIT, CHIP_CONSTANT = 100, 1e-26


def devices(gains):
    """The paper's setting: no relays, no power limit, and weights of 1 and 1.5 in turn."""
    network = wpccn.Network.from_arrays(
        bandwidth_hz=BANDWIDTH_HZ,
        noise_psd_w_per_hz=1e-10 / BANDWIDTH_HZ,
        ap_power_w=AP_POWER_W,
        efficiency=EFFICIENCY,
        max_power_w=None,
        demand_bits=0,
        source_downlink_gain=gains,
        source_uplink_gain=gains,
    )
    return wpccn.Problem(network, "sum_rate", weights=[1 + at % 2 / 2 for at in range(len(gains))])


def offloading(problem):
    """For a problem of the sum rate: the weighted bits per second that are sent or computed."""
    m, frame_s = build_minlp(problem), problem.horizon_s
    m.offloads = pyo.Var(m.sources, domain=pyo.Binary)
    m.local_bits = pyo.Var(m.sources, domain=pyo.NonNegativeReals)
    m.modes = pyo.ConstraintList()
    for i, harvest_w in zip(m.sources, problem.network.source_harvest_w, strict=True):
        cycles = (harvest_w * frame_s**2 / CHIP_CONSTANT) ** (1 / 3) * m.harvest_time_s ** (1 / 3)
        m.modes.add(m.local_bits[i] <= cycles / CYCLES_PER_BIT)
        m.modes.add(m.local_bits[i] <= 1e12 * (1 - m.offloads[i]))
        m.modes.add(m.bits[i] <= 1e12 * m.offloads[i])
    weights = problem.weights or [1] * len(m.sources)
    local = sum(weight * bits for weight, bits in zip(weights, m.local_bits.values(), strict=True))
    m.objective.set_value(m.objective_value + local / frame_s)
    return m


if __name__ == "__main__":
    model = offloading(devices([1e-6, 4e-6, 3e-6, 5e-7, 8e-6]))
    pyo.assert_optimal_termination(pyo.SolverFactory("wpccn").solve(model))
    print(f"{pyo.value(model.objective):,.0f} weighted bit/s")
    print("offloading:", [device for device in model.sources if model.offloads[device].value])
