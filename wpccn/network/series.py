"""Many networks that differ only in their channels. Checking them together costs far less than one by one."""

from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np

from wpccn.network.network import Network
from wpccn.network.quantities import in_range
from wpccn.support.arrays import Floats


class Varying(NamedTuple):
    """The first axis is the network."""

    source_downlink_gain: Floats
    source_uplink_gain: Floats
    relay_downlink_gain: Floats
    relay_uplink_gain: Floats
    relay_gains: Floats
    demand_bits: Floats
    source_position_m: Floats


def varied(checked: Callable[[int], Network], arrays: Varying) -> Iterator[Network]:
    """`checked` builds a network with every check: the first, and any with a value out of range."""
    yield (model := checked(0))
    count = len(arrays.demand_bits)
    if count == 1:
        return
    is_valid = np.ones(count, bool)
    for name, array in arrays._asdict().items():
        key = name if name == "relay_gains" else name.removeprefix("source_").removeprefix("relay_")
        is_valid &= in_range(key, array).reshape(count, -1).all(axis=1)
    harvests = [
        nodes.harvested_power_w(model.ap_power_w, np.ascontiguousarray(gains))
        for nodes, gains in (
            (model.sources, arrays.source_downlink_gain),
            (model.relays, arrays.relay_downlink_gain),
        )
    ]
    columns = [np.ascontiguousarray(array) for array in (*arrays, *harvests)]
    for column in columns:
        column.flags.writeable = False
    rows = zip(is_valid.tolist(), *columns, strict=True)
    for at, (
        is_sound,
        down,
        up,
        relay_down,
        relay_up,
        gains,
        bits,
        places,
        stored,
        relay_stored,
    ) in enumerate(rows):
        if not at:
            continue
        yield (
            checked(at)
            if not is_sound
            else _copy(
                model,
                sources=_copy(model.sources, downlink_gain=down, uplink_gain=up, position_m=places),
                relays=_copy(model.relays, downlink_gain=relay_down, uplink_gain=relay_up),
                relay_gains=gains,
                demand_bits=bits,
                source_harvest_w=stored,
                relay_harvest_w=relay_stored,
            )
        )


def _copy(original: Any, **fields: Any) -> Any:
    copy = object.__new__(type(original))
    copy.__dict__.update(original.__dict__, **fields)
    return copy
