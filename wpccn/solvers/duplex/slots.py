"""One slot in full duplex: the earliest time at which it can end, if it may start at a given time.

The units are those of `network/link.py`: a load d at the rate x takes the time d / x. Energies are multiplied
by the link's SNR for one watt. A slot that starts at s then meets energy causality if

    d (expm1(x) + drain) / x <= battery + gamma s.

The left side over d is the energy of a bit. Harvesting while sending takes gamma off the drain.
"""

import math

import numpy as np

from wpccn.network.link import Link, best_rate
from wpccn.support.jit import inner_kernel, kernel

DUPLEX_LINK = np.dtype(
    [
        ("gamma", "f8"),  # the harvested power; 0 for a node that lives on its battery
        ("battery", "f8"),
        ("drain", "f8"),  # the circuit's power, less any that is harvested during the slot
        ("min_rate", "f8"),  # below this, waiting for more energy ends the slot sooner
        ("max_rate", "f8"),  # at the power limit
        ("min_energy", "f8"),  # of a bit at min_rate; infinite where there is no link
        ("max_energy", "f8"),  # of a bit at max_rate
        ("unit_power_w", "f8"),  # the power that gives a signal-to-noise ratio of 1
    ]
)
_MOST_STEPS = 100
# Newton's method squares its error, so after a step of this relative size none is left.
_LAST_STEP = 1e-8


@kernel
def set_rates(link: Link, max_snr: float, loss: float) -> None:
    """Theorem 2, where a longer slot loses `loss`: the circuit's power, and any harvest that it forgoes."""
    drain = link["drain"]
    link["max_rate"] = math.log1p(max_snr)
    link["max_energy"] = (max_snr + drain) / link["max_rate"] if max_snr < math.inf else math.inf
    if loss == 0:  # the slower, the cheaper
        link["min_rate"] = 0.0
        link["min_energy"] = -math.inf if drain < 0 else 1.0
        return
    rate = best_rate(loss)
    if rate >= link["max_rate"]:
        link["min_rate"] = link["max_rate"]
        link["min_energy"] = link["max_energy"]
    else:
        link["min_rate"] = rate
        link["min_energy"] = (math.expm1(rate) + drain) / rate


@inner_kernel
def release_time(link: Link, load: float) -> float:
    """A slot that may start before this time waits for it. It is infinite if the slot can never be paid."""
    lack = load * link["min_energy"] - link["battery"]
    return lack / link["gamma"] if lack > 0 else 0.0


@inner_kernel
def full_power_time(link: Link, load: float) -> float:
    """From this time on, a later start makes the slot no shorter."""
    lack = load * link["max_energy"] - link["battery"]
    return lack / link["gamma"] if lack > 0 and link["gamma"] > 0 else 0.0


@inner_kernel
def rate_from(link: Link, load: float, start: float) -> float:
    """The highest rate of a slot that starts then, or at its release time. The start may be infinite."""
    stored = link["battery"]
    if link["gamma"] > 0:
        stored += link["gamma"] * start
    energy = stored / load
    if energy >= link["max_energy"]:
        return link["max_rate"]
    if energy <= link["min_energy"]:
        return link["min_rate"]
    return max(_rate_for_energy(energy, link["drain"], link["max_rate"]), link["min_rate"])


@kernel
def _rate_for_energy(energy: float, drain: float, max_rate: float) -> float:
    """The larger root of the convex function expm1(x) + drain - energy * x, by Newton's method from above.

    The start is the root of its quadratic model at 0, which lies below the function.
    """
    surplus = energy - 1
    root = math.sqrt(max(surplus * surplus - 2 * drain, 0.0))
    x = surplus + root if surplus > 0 else -2 * drain / (root - surplus)
    x = min(x, max_rate)
    if x > 1:  # there the model is poor, and each of these steps still ends above the root
        x = math.log1p(energy * x - drain)
        x = math.log1p(energy * x - drain)
    for _ in range(_MOST_STEPS):
        grown = math.expm1(x)
        excess = grown - x - surplus * x + drain
        slope = grown - surplus
        if not (excess > 0 and slope > 0):
            break
        step = excess / slope
        x -= step
        if step <= _LAST_STEP * x:
            break
    return x


@inner_kernel
def finish(link: Link, load: float, time: float) -> float:
    """The earliest end of a slot that may start at this time or later.

    It never falls as the time or the load grows. A delay of the time delays the end by no more than itself.
    """
    start = max(time, release_time(link, load))
    if start == math.inf:
        return start
    return start + load / rate_from(link, load, start)


@inner_kernel
def least_duration(link: Link, load: float, deadline: float) -> float:
    """No slot that starts by the deadline is shorter."""
    return load / rate_from(link, load, deadline)
