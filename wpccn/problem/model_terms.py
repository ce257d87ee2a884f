"""What a problem states for a Pyomo model. This is all that the builders learn of its options."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from wpccn.network.hardware import Hardware


class Quantities(NamedTuple):
    """A Pyomo model's expressions in SI units, and two functions of them."""

    bits: Sequence[Any]  # by source
    spent_j: Any  # by all sources and relays, with their circuits
    harvest_time_s: Any
    charging_time_s: Any  # for which the AP radiates: in full duplex, the length
    length_s: Any
    log: Callable[[Any], Any]
    least: Callable[[Sequence[Any]], Any]


@dataclass
class ModelTerms:
    """A builder derives its units and bounds from all but the constraints, which it adds as a user would.

    An option may add to the batteries and the circuit powers. The harvests and limits stay the network's.
    """

    hardware: Hardware
    horizon_s: float | None = None
    free_demand: bool = False
    full_duplex: bool = False
    free_order: bool = False
    harvest_while_sending: bool = False
    # By the name of the model's component: a function that gives its constraints, each under its index.
    constraints: dict[str, Callable[[Quantities], Mapping[Any, Any]]] = field(default_factory=dict)
