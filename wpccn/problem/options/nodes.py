"""Options that have a value for each node."""

import math
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from wpccn.network.network import Network


def validated_by_node(key: str) -> Callable[[Any, "Network"], float | dict[str, float]]:
    """One number if all nodes have the same, and else a mapping of those that are not 0."""

    def validated(given: Any, network: "Network") -> float | dict[str, float]:
        if type(given) is float and 0 <= given < math.inf:
            return given
        from wpccn.network.hardware import by_node

        names = network.sources.names + network.relays.names
        values = by_node(key, given, names).tolist()
        if len(set(values)) == 1:
            return values[0]
        return {name: value for name, value in zip(names, values, strict=True) if value}

    return validated
