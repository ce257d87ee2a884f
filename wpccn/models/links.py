"""A link of the user's own, as an expression that our solver recognises."""

import math
from numbers import Real
from typing import Any

import pyomo.environ as pyo

from wpccn.network.network import Network, require_network
from wpccn.support.errors import InputError, brief

# Keeps the quotient defined for an idle link. No bit fits into so short a time.
_TIME_FLOOR_S = 1e-30


def link_bits(network: Network, gain: float, time_s: Any, energy_j: Any) -> Any:
    """The bits that a link can carry: W t log2(1 + gain e / (t W N0)). This is concave in t and e.

    Parameters
    ----------
    network : Network
        It gives the bandwidth W and the noise W N0.
    gain : float
        The link's power gain, as a plain ratio.
    time_s, energy_j : Pyomo expressions
        The seconds t and the joules e of the transmission. Both are linear, and cannot be negative.

    Returns
    -------
    Pyomo expression
        For the larger side of a constraint, or for an objective to maximise.

    Raises
    ------
    InputError
        If the gain is not a number from 0 to 1.

    Examples
    --------
    >>> import pyomo.environ as pyo, wpccn
    >>> from wpccn.models import build_minlp
    >>> network = wpccn.generate(sources=3, relays=1, seed=1)
    >>> model = build_minlp(network)
    >>> model.t, model.e = pyo.Var(bounds=(0, None)), pyo.Var(bounds=(0, 1e-6))
    >>> model.beacon = pyo.Constraint(expr=link_bits(network, 1e-4, model.t, model.e) >= 100)
    >>> model.objective.set_value(model.length_s + model.t)
    >>> pyo.check_optimal_termination(pyo.SolverFactory("wpccn").solve(model))
    True
    """
    require_network(network)
    if isinstance(gain, bool) or not isinstance(gain, Real) or not 0 <= float(gain) <= 1:
        raise InputError(f"gain must be a power ratio from 0 to 1, not in dB, and is {brief(gain)}")
    time_s = time_s + _TIME_FLOOR_S
    rate = pyo.log(1 + float(gain) / network.noise_w * energy_j / time_s)
    return network.bandwidth_hz / math.log(2) * (time_s * rate)
