import wpccn

network = wpccn.generate(sources=5, relays=2, seed=1)
result = wpccn.solve(network)
frame = result.to_frame()
print(frame[["node", "receiver", "limited_by"]].T.to_string(header=False))
print("the harvest time is set by", result.harvest_set_by)
wpccn.plots.save(wpccn.plots.plot_schedule(result, wpccn.plots.new_axes("column")), "why.png")

one_db = 10**0.1
changes = {
    "AP power": {"ap_power_w": one_db * network.ap_power_w},
    "power limit": {"max_power_w": one_db * 1e-3},
    "noise": {"noise_psd_dbm_per_hz": network.noise_psd_dbm_per_hz - 1},
    "harvester of S1": {"efficiency": {"S1": one_db * 0.5}},
    "harvester of S3": {"efficiency": {"S3": one_db * 0.5}},
}
for name, change in changes.items():
    better = wpccn.solve(network.replace(**change))
    print(f"{name}: {1 - better.length_s / result.length_s:.1%} shorter")
