"""Throughput in a fixed frame, after Ju and Zhang (IEEE Trans. Wireless Commun., 2014).

Two users harvest, then send. The best sum starves the far one; the best common rate does not.
"""

import pyomo.environ as pyo

import wpccn
from wpccn.models import build_minlp, read_schedule

# With 1 Hz and a frame of 1 s, bits are bit/s/Hz. The gains give the users a gamma of 22 dB and 10 dB.
network = wpccn.Network.from_arrays(
    bandwidth_hz=1,
    noise_psd_w_per_hz=1e-9,
    ap_power_w=1,
    efficiency=1,
    max_power_w=None,
    demand_bits=0,
    source_downlink_gain=1e-3,
    source_uplink_gain=[10**2.2 * 1e-6, 10**1.0 * 1e-6],
)
solver = pyo.SolverFactory("wpccn")
model = build_minlp(network, horizon_s=1.0, free_demand=True)
model.objective.deactivate()

model.total = pyo.Objective(expr=sum(model.bits.values()), sense=pyo.maximize)
pyo.assert_optimal_termination(solver.solve(model))
schedule, rates = read_schedule(model), [pyo.value(bits) for bits in model.bits.values()]
print(f"best sum: harvest {schedule.harvest_time_s:.5f} s, slots {schedule.source_time_s}, rates {rates}")

model.total.deactivate()
model.rate = pyo.Var()
model.fair = pyo.Constraint(model.sources, rule=lambda model, source: model.rate <= model.bits[source])
model.common = pyo.Objective(expr=model.rate, sense=pyo.maximize)
pyo.assert_optimal_termination(solver.solve(model))
print(f"best common rate: {model.rate.value:.6f} bit/s/Hz")
