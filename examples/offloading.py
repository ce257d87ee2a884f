"""Computation offloading, after Bi and Zhang (IEEE Trans. Wireless Commun., 2018).

Each device spends its harvest either on sending its task to the access point, or on computing it alone.
"""

import pyomo.environ as pyo

import wpccn
from wpccn.models import build_minlp

BANDWIDTH_HZ, AP_POWER_W, EFFICIENCY = 2e6 / 1.1, 3.0, 0.7
CYCLES_PER_BIT, CHIP_CONSTANT = 100, 1e-26


def offloading_model(gains):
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
    model = build_minlp(network, horizon_s=1.0, free_demand=True)
    model.offloads = pyo.Var(model.sources, domain=pyo.Binary)
    model.local_bits = pyo.Var(model.sources, domain=pyo.NonNegativeReals)
    model.modes = pyo.ConstraintList()
    for device, harvest_w in zip(model.sources, network.source_harvest_w, strict=True):
        cycles = (harvest_w / CHIP_CONSTANT) ** (1 / 3) * model.harvest_time_s ** (1 / 3)
        model.modes.add(model.local_bits[device] <= cycles / CYCLES_PER_BIT)
        model.modes.add(model.local_bits[device] <= 1e9 * (1 - model.offloads[device]))
        model.modes.add(model.bits[device] <= 1e9 * model.offloads[device])
    model.objective.deactivate()
    weighted = [
        (1 + at % 2 / 2) * (model.bits[i] + model.local_bits[i]) for at, i in enumerate(model.sources)
    ]
    model.computed = pyo.Objective(expr=sum(weighted), sense=pyo.maximize)
    return model


model = offloading_model([1e-6, 4e-6, 3e-6, 5e-7, 8e-6])
pyo.assert_optimal_termination(pyo.SolverFactory("wpccn").solve(model))
print(f"{pyo.value(model.computed):,.0f} weighted bits")
print("offloading:", [device for device in model.sources if model.offloads[device].value])
