"""Variables that have one of our names, but that the network does without.

A workspace often keeps the path losses and the coefficients from which its gains were made.
"""

from collections.abc import Collection, Mapping
from typing import Any

import numpy as np

from wpccn.formats.variables import Variables
from wpccn.network.arrays import BY_ANTENNA, GAINS, quantity_of
from wpccn.network.quantities import as_any_array, may_be_antenna_gains
from wpccn.support.errors import note


def without_spares(paths: Mapping[str, Any], asked: Collection[str], variables: Variables) -> dict[str, Any]:
    """`paths` has each key's variable. The keys that the user has `asked` for always stay."""
    gains = [key for key in paths if quantity_of(key) in GAINS]
    stand_ins = [key for key in gains if _is_stand_in(key) and key not in asked]
    own_gains = {quantity_of(key): key for key in gains if not _is_stand_in(key)}
    of_relays = [key for key in gains if key.startswith("relay")]
    kept = dict(paths)
    for key in stand_ins:
        if gain := own_gains.get(quantity_of(key)):
            if _may_be_factor(gain, variables[paths[gain]]):
                continue  # so that the two are refused, unless they agree
            del kept[key]
            note(f"{paths[key]} was ignored beside {paths[gain]}; to use it, add --name {key}={paths[key]}")
        elif of_relays == [key] and own_gains:
            del kept[key]
            note(f"{paths[key]} was ignored, since the file has no other links of relays")
    return kept


def _is_stand_in(key: str) -> bool:
    return key in BY_ANTENNA or key.endswith("path_loss_db")


def _may_be_factor(key: str, value: Any) -> bool:
    """Whether the gains may be an antenna's, or fading alone."""
    gains = as_any_array(value)
    if gains.dtype.kind not in "fiu" or not gains.size:
        return False
    with np.errstate(divide="ignore", invalid="ignore"):
        return may_be_antenna_gains(gains if key.endswith("_db") else 10 * np.log10(gains))
