"""How much each source's bits count."""

from typing import TYPE_CHECKING, Any

from wpccn.problem.options import Option
from wpccn.support.errors import InputError, brief

if TYPE_CHECKING:
    from wpccn.network.network import Network

_WIDEST_RANGE = 1e12


def _validated(given: Any, network: "Network") -> tuple[float, ...] | None:
    from wpccn.network.hardware import by_node

    names = network.sources.names
    if given is None:
        return None
    if not hasattr(given, "items"):
        if isinstance(given, str) or not hasattr(given, "__len__") or getattr(given, "ndim", 1) != 1:
            raise InputError(
                f"weights must be a number for each source, in order or by name, not {brief(given)}"
            )
        if len(given) != len(names):
            raise InputError(f"weights has {len(given):,} numbers, but there are {len(names):,} sources")
        given = dict(zip(names, given, strict=True))
    for name in given.keys() & set(network.relays.names) if isinstance(given, dict) else ():
        raise InputError(f"weights: {name!r} is a relay, and only sources have bits of their own")
    weights = by_node("weights", dict.fromkeys(names, 1.0) | dict(given.items()), names)
    if not weights.any():
        raise InputError("weights are all 0, so that no schedule is better than another")
    if weights.max() > _WIDEST_RANGE * weights[weights > 0].min():
        raise InputError("weights are more than 1e12 times apart: make the smallest 0")
    return None if (weights == 1).all() else tuple(weights.tolist())


WEIGHTS = Option("weights", None, "A number for each source, or NAME=WEIGHT, between commas.", _validated)
