"""Throughput in a fixed frame, after Ju and Zhang (IEEE Trans. Wireless Commun., 2014).

Two users harvest, then send. The best sum starves the far one; the best common rate does not.
"""

import wpccn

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
best = wpccn.solve(wpccn.Problem(network, "sum_rate"))
print(
    f"best sum: harvest {best.harvest_time_s:.5f} s, slots {best.schedule.source_time_s}, rates {best.bits}"
)
fair = wpccn.solve(wpccn.Problem(network, "common_rate"))
print(f"best common rate: {fair.value:.6f} bit/s/Hz")
