"""Small seeded problems as a careless user might state them, over every objective and option."""

import numpy as np
from networks import changed

import wpccn
from wpccn.problem.objectives import NAMES, objective_named

_SLACKS = (1e-7, 1e-5, 1e-4, 1e-3, 1e-2, 0.5, 100, 1e6, -1e-3)  # of a horizon, over the least length
_SHARES = (1e-13, 1e-6, 0.01, 0.5, 0.99, 0.999, 0.99999, 1.001)  # of a least rate, in the best common rate


def extreme_problem(seed, objective=None):
    """By default, the seeds go through the objectives in turn."""
    random = np.random.default_rng([seed, 27])
    objective = objective or NAMES[seed % len(NAMES)]
    plain, unpowered = _network(random, seed)
    seconds = min(wpccn.solve(wpccn.Problem(plain, beamforming="isotropic"), "or-powmu").length_s or 1, 1e8)
    network = _without_harvest(plain, unpowered)
    options = _hardware(random, plain, seconds, unpowered)
    if network.antennas > 1 and random.random() < 0.1:
        options["beamforming"] = "isotropic"

    if objective_named(objective).is_rate:
        options["horizon_s"] = seconds * 10 ** random.uniform(-3, 3)
        if random.random() < 0.4:
            options["min_rate_bps"] = _least_rates(random, wpccn.Problem(network, "common_rate", **options))
        weights = random.choice([0, 1, 1, 2.5, 40, 1e-5, 1e5], len(network.sources))
        if weights.any() and random.random() < 0.5:
            options["weights"] = weights
    elif objective != "length" or random.random() < 0.3:
        least_s = wpccn.solve(wpccn.Problem(network, **options), gap=1e-8).length_s or seconds
        options["horizon_s"] = min(_rounded(least_s) * (1 + random.choice(_SLACKS)), 1e15)
    return wpccn.Problem(network, objective, **options)


def _rounded(figure):
    """So that a solver's last digits do not change the problem."""
    return float(f"{figure:.8g}")


def _network(random, seed):
    """The network, and by node whether it is to have only a battery."""
    sources = int(random.integers(1, 6))
    relays = int(random.integers(0, 3))
    antennas = int(random.choice([1, 1, 2, 3, 4, 8]))
    network = wpccn.generate(
        sources,
        relays,
        seed,
        antennas=antennas,
        noise_psd_dbm_per_hz=random.choice([-174, -174, -130, -110, -90, -70]),
        bandwidth_hz=random.choice([1e3, 1e6, 2e7]),
        ap_power_w=random.choice([0.1, 4, 100]),
        max_power_w=random.choice([1e-4, 1e-3, 1, None]),
        fading=bool(random.random() < 0.7),
    )
    arrays = {key: np.array(value) for key, value in network.to_arrays().items()}
    arrays["demand_bits"] = np.ceil(10 ** random.uniform(0, random.choice([2, 2, 7]), sources))
    arrays["demand_bits"][1:] *= random.random(sources - 1) < 0.85
    if random.random() < 0.3:
        for key in ("relay_gains", "source_uplink_gain"):
            arrays[key] *= random.random(arrays[key].shape) < 0.75
    if random.random() < 0.2:
        for key in ("relay_gains", "source_uplink_gain"):
            arrays[key] *= 10 ** random.uniform(-6, 0, arrays[key].shape)
    if random.random() < 0.15:  # identical sources
        for key in arrays:
            if (key.startswith("source_") and "link" in key) or key == "relay_gains":
                arrays[key][:] = arrays[key][0]
    if antennas > 1:
        _reshape_channels(random, arrays, antennas)
    unpowered = (random.random(sources + relays) < 0.4) & (random.random() < 0.25)
    return wpccn.Network.from_arrays(**arrays), unpowered


def _reshape_channels(random, arrays, antennas):
    """Now and then the nodes' channels are orthogonal, or all point the same way."""
    kind = random.choice(["drawn", "drawn", "orthogonal", "identical"])
    first = arrays["source_downlink_channel"][0].copy()
    for key in ("source_downlink_channel", "relay_downlink_channel"):
        for channel in arrays.get(key, ()):
            size = np.linalg.norm(channel)
            if kind == "orthogonal":
                channel[:] = size * np.eye(antennas)[random.integers(antennas)]
            elif kind == "identical":
                channel[:] = size * first / np.linalg.norm(first)


def _without_harvest(network, unpowered):
    kind = "gain" if network.antennas == 1 else "channel"
    arrays = network.to_arrays()
    masks = {"source": unpowered[: len(network.sources)], "relay": unpowered[len(network.sources) :]}
    keys = {f"{group}_downlink_{kind}": mask for group, mask in masks.items() if mask.any()}
    return changed(network, **{key: (np.array(arrays[key]).T * ~mask).T for key, mask in keys.items()})


def _hardware(random, network, seconds, unpowered):
    names = network.sources.names + network.relays.names
    watts = float(np.median(network.source_harvest_w))
    options = {}
    if unpowered.any() or random.random() < 0.4:
        battery_j = watts * seconds * 10 ** random.uniform(-4, random.choice([0, 2, 6]), len(names))
        battery_j[unpowered] *= 1e3
        battery_j *= unpowered | (random.random(len(names)) < 0.7)
        options["battery_j"] = dict(zip(names, battery_j, strict=True))
    if random.random() < 0.4:
        circuit_w = watts * 10 ** random.uniform(-4, random.choice([1, 5]), len(names))
        options["circuit_power_w"] = dict(
            zip(names, circuit_w * (random.random(len(names)) < 0.7), strict=True)
        )
    return options


def _least_rates(random, common):
    rate = _rounded(wpccn.solve(common, gap=1e-8).value or 1.0) * random.choice(_SHARES)
    if random.random() < 0.6:
        return rate
    return {name: rate for name in common.network.sources.names if random.random() < 0.6}
