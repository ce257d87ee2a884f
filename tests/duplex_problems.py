"""Small seeded full-duplex problems: tame ones in which the order matters, and those of a careless user."""

import numpy as np
from networks import changed

import wpccn


def duplex_problem(seed, most_sources=5, most_relays=2, objective=None, order="optimal"):
    """Every option, from -174 to -90 dBm/Hz. Every third seed has values that are many decades apart."""
    random = np.random.default_rng([seed, 28])
    is_wild = seed % 3 == 0
    network = _network(random, seed, most_sources, most_relays, is_wild)
    objective = objective or random.choice(["length", "length", "length", "common_rate"])
    options = {"duplex": "full", "order": order, "harvest_while_sending": bool(random.random() < 0.5)}
    if network.antennas > 1:
        options["beamforming"] = "isotropic"
    if random.random() < 0.4:
        at_the_noise_db = 10 * np.log10(network.noise_w / network.ap_power_w)
        options["self_interference_db"] = min(at_the_noise_db + random.uniform(-10, 50 if is_wild else 15), 0)

    names = network.sources.names + network.relays.names
    seconds = min(wpccn.solve(wpccn.Problem(network, **options), "or-powmu").length_s or 1.0, 1e8)
    watts = float(np.median(network.source_harvest_w)) / network.antennas

    def by_node(usual, low, high):
        values = usual * 10 ** random.uniform(low, high, len(names)) * (random.random(len(names)) < 0.75)
        return dict(zip(names, values, strict=True))

    if random.random() < 0.4:
        options["circuit_power_w"] = by_node(watts, *((-6, 6) if is_wild else (-1, 1)))
    if random.random() < 0.45 and (objective != "common_rate" or order == "given"):
        options["battery_j"] = by_node(watts * seconds, *((-6, 6) if is_wild else (-2, 0.5)))
        if network.antennas == 1 and random.random() < 0.35:
            network = _with_unpowered(random, network, options["battery_j"], watts * seconds)
    if objective in ("common_rate", "sum_rate", "proportional_fair"):
        options["horizon_s"] = seconds * 10 ** random.uniform(-2, 2)
        weights = random.choice([0, 1, 1, 2.5, *([1e-5, 1e5] if is_wild else [])], len(network.sources))
        options["weights"] = weights if weights.any() else None
    elif objective != "length" or random.random() < 0.2:
        options["horizon_s"] = seconds * random.choice([0.9, 1.01, 3, 1e4 if is_wild else 10])
    return wpccn.Problem(network, str(objective), **options)


def _network(random, seed, most_sources, most_relays, is_wild):
    sources = int(random.integers(1 if is_wild else most_sources - 2, most_sources + 1))
    relays = int(random.integers(0, most_relays + 1))
    is_faded = random.random() < 0.6
    network = wpccn.generate(
        sources,
        relays,
        seed,
        antennas=int(random.choice([1] * 9 + [3])),
        noise_psd_dbm_per_hz=random.choice([-174, -90, -90, -100, -110, random.uniform(-174, -90)]),
        max_power_w=random.choice([1e-4, 3e-4, 1e-3, 1e-3, 1, None]),
        fading=bool(is_faded),
        shadowing_variance_db2=2 if is_faded else 0,
    )
    arrays = {key: np.array(value) for key, value in network.to_arrays().items()}
    if random.random() < 0.6:
        arrays["demand_bits"] = 10 ** random.uniform(*((-2, 8) if is_wild else (1, 2.3)), sources)
        arrays["demand_bits"][1:] *= random.random(sources - 1) < 0.9
    if random.random() < 0.25:
        for key in ("relay_gains", "source_uplink_gain"):
            arrays[key] *= random.random(arrays[key].shape) < 0.75
    if is_wild and random.random() < 0.4:
        for key in ("relay_gains", "source_uplink_gain", "relay_uplink_gain"):
            arrays[key] *= 10 ** random.uniform(-10, 0, arrays[key].shape)
    if random.random() < 0.25:  # some sources have the same channels
        for key in arrays:
            if (key.startswith("source_") and "link" in key) or key == "relay_gains":
                arrays[key][sources // 2 :] = arrays[key][-1]
    if random.random() < 0.25:
        arrays["source_max_power_w"] = random.choice([1e-4, 1e-3, 1e-2, np.inf], sources)
        arrays["source_efficiency"] = random.uniform(0.2, 1, sources)
    return wpccn.Network.from_arrays(**arrays)


def _with_unpowered(random, network, battery_j, usual_j):
    """Some nodes have nothing but a battery, which may or may not suffice."""
    names = network.sources.names + network.relays.names
    harvests = random.random(len(names)) < 0.6
    for name in np.array(names)[~harvests]:
        battery_j[name] = usual_j * 10 ** random.uniform(-0.5, 2)
    sources = len(network.sources)
    return changed(
        network,
        source_downlink_gain=network.sources.downlink_gain * harvests[:sources],
        relay_downlink_gain=network.relays.downlink_gain * harvests[sources:],
    )
