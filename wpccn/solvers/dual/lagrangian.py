"""The bound. It is the Lagrangian at the present multipliers, so it holds whatever found those."""

import math

from wpccn.network.link import best_rate, psi
from wpccn.solvers.dual.state import FASTEST_RATE, Dual
from wpccn.support.arrays import Record
from wpccn.support.jit import inner_kernel, kernel

# Each term of the bound is raised by this share, which is far more than its rounding errors.
ROUNDING = 1e-12
_MOST_RATE_STEPS = 60
# Newton's method converges quadratically, so after a step this small the rate has about ten digits.
_LAST_STEP = 1e-5
_LONGEST_STEP_DOWN = 0.75


@inner_kernel
def lagrangian_terms(dual: Dual) -> tuple[float, float]:
    """Let each hop respond to the multipliers. Returns the bound's two parts: see `bound_of`."""
    multipliers = dual.multipliers
    fixed = 0.0
    per_harvest = 0.0
    size = 0.0  # of the terms of `fixed`, which may cancel
    for node in dual.nodes:
        least_z = 0.0
        for at in range(node["first"], node["end"]):
            hop = dual.hops[at]
            respond(hop, node["u"] + hop["sign"] * multipliers[hop["receiver"]], multipliers[0])
            least_z = max(least_z, hop["profit"] * (1 + ROUNDING) - node["cost"])
        node["least_z"] = least_z
        owed = node["demand"] * (node["u"] - node["weight"])
        fixed = fixed + node["battery"] * least_z - owed
        per_harvest += node["harvests"] * least_z
        size += node["battery"] * least_z + owed
    return fixed + ROUNDING * size, per_harvest * (1 + ROUNDING) - dual.harvest[0]["cost"]


@kernel
def bound_of(fixed: float, per_harvest: float, p: float) -> float:
    """The Lagrangian is linear in the harvest time, and so is greatest where that is 0 or 1."""
    return fixed + max(p, per_harvest)


@inner_kernel
def respond(hop: Record, bit_value: float, p: float) -> None:
    """Give the hop the rate x that has the most profit, (bit_value * x - p) * time."""
    if bit_value <= 0 or p >= bit_value * hop["limit_ratio"]:
        rate = hop["max_rate"]
        time = hop["limit_time"]
        hop["ratio"] = 0.0
        hop["curvature"] = 0.0
    else:
        ratio = p / bit_value
        rate, snr = _rate_at_ratio(hop, ratio)
        time = hop["gamma"] / (snr + hop["circuit"])
        steepness = (snr + 1) / (snr + hop["circuit"])
        hop["rate"] = rate
        hop["ratio"] = ratio
        hop["curvature"] = time * steepness * steepness / bit_value
    hop["profit"] = (bit_value * rate - p) * time
    hop["bits"] = rate * time
    hop["time"] = time


@inner_kernel
def _rate_at_ratio(hop: Record, ratio: float) -> tuple[float, float]:
    """The root x of psi(x) - circuit = ratio * e^x, by Newton's method, and expm1(x)."""
    circuit = hop["circuit"]
    rate = hop["rate"]
    if not rate or abs(ratio - hop["ratio"]) > ratio / 2:  # the last response is no good start
        rate = min(ratio + best_rate(ratio + circuit), hop["max_rate"])
    snr = 0.0
    for _ in range(_MOST_RATE_STEPS):
        snr = math.expm1(rate)
        step = (psi(rate, snr) - circuit - ratio * (snr + 1)) / (snr + circuit)
        step = min(step, _LONGEST_STEP_DOWN * rate)
        rate = min(rate - step, FASTEST_RATE)
        if abs(step) <= _LAST_STEP * min(rate, 1.0):
            snr -= step * (snr + 1) * (1 - step / 2 * (1 - step / 3))  # the series of expm1 for this step
            break
    return rate, snr
