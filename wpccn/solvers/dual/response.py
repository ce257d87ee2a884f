"""The rate at which one hop does best, at given multipliers."""

import math

from wpccn.network.link import best_rate, psi
from wpccn.solvers.dual.state import FASTEST_RATE
from wpccn.support.arrays import Record
from wpccn.support.jit import inner_kernel

_MOST_RATE_STEPS = 60
# Newton's method converges quadratically, so after a step this small the rate has about ten digits.
_LAST_STEP = 1e-5
_LONGEST_STEP_DOWN = 0.75
_LARGEST_GAMMA = 1e200  # for which `best_rate` does not overflow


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
        hop["ratio"] = ratio
        hop["curvature"] = time * steepness * steepness / bit_value
    hop["rate"] = rate
    hop["profit"] = (bit_value * rate - p) * time
    hop["bits"] = rate * time
    hop["time"] = time


@inner_kernel
def _rate_at_ratio(hop: Record, ratio: float) -> tuple[float, float]:
    """The root x of psi(x) - circuit = ratio * e^x, and expm1(x). Both are NaN if Newton's method fails."""
    circuit = hop["circuit"]
    rate = hop["rate"]
    if not rate > 0 or abs(ratio - hop["ratio"]) > ratio / 2:  # the last response is no good start
        rate = min(ratio + best_rate(ratio + circuit), hop["max_rate"])
    for _ in range(_MOST_RATE_STEPS):
        snr = math.expm1(rate)
        step = (psi(rate, snr) - circuit - ratio * (snr + 1)) / (snr + circuit)
        step = min(step, _LONGEST_STEP_DOWN * rate)
        rate = min(rate - step, FASTEST_RATE)
        if abs(step) <= _LAST_STEP * min(rate, 1.0):
            return rate, snr - step * (snr + 1) * (1 - step / 2 * (1 - step / 3))  # the series of expm1
    return math.nan, math.nan


@inner_kernel
def cost_of_a_bit(hop: Record, p: float, energy_cost: float) -> tuple[float, float]:
    """The least cost of a bit on the hop, in time and energy, and the time that it then takes."""
    gamma = min(hop["gamma"] * p / energy_cost, _LARGEST_GAMMA)
    rate = min(best_rate(gamma + hop["circuit"]), hop["max_rate"])
    return (p + energy_cost * (math.expm1(rate) + hop["circuit"]) / hop["gamma"]) / rate, 1 / rate
