import numpy as np
from scipy.optimize import minimize
from scipy.special import log_softmax

import wpccn


def nearest(network):
    """Each source's receiver: 0 is the AP, and j is relay j."""
    return 1 + network.relay_gains.argmax(axis=1)


def features(network):
    """By source and receiver: the logarithms of both hops' strengths, and of the weaker one."""
    gains = np.column_stack((network.sources.uplink_gain, network.relay_gains))
    first = np.log(gains * network.source_harvest_w[:, None])
    second = first.copy()
    second[:, 1:] = np.log(network.relays.uplink_gain * network.relay_harvest_w)
    return np.stack((first, second, np.minimum(first, second)), axis=-1)


wpccn.study({"seed": 1, "trials": 200}, "labels", dataset=True)
data = wpccn.load_dataset("labels/dataset.npz")
inputs = np.array([features(data.problem(row).network) for row in range(len(data))])


def cross_entropy(weights):
    likelihoods = log_softmax(inputs @ weights, axis=-1)
    return -np.take_along_axis(likelihoods, data.choice[..., None], axis=-1).mean()


weights = minimize(cross_entropy, np.zeros(3)).x
mine = {"nearest": nearest, "learned": lambda network: (features(network) @ weights).argmax(axis=1)}
found = wpccn.study({"seed": 2, "trials": 200, "methods": ["exact", "rstma"]}, functions=mine)
print(found.summary[["method", "mean_gap", "gap_to"]].round(3).to_string(index=False))
wpccn.plots.save(wpccn.plots.plot_gaps(found, wpccn.plots.new_axes("column")), "policy.png")
