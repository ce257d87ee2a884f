"""Values that are given for all nodes at once or by name, such as batteries and circuit powers."""

import math
from collections.abc import Mapping, Sequence
from numbers import Real

import numpy as np

from wpccn.support.arrays import Floats
from wpccn.support.errors import InputError, brief, unknown

ByNode = float | Mapping[str, float]

_LARGEST = 1e20


def by_node(key: str, given: ByNode, names: Sequence[str]) -> Floats:
    """One number for every node, or a mapping by name in which a node that is left out has 0."""

    def amount(value: object, owner: str = "") -> float:
        if isinstance(value, bool) or not isinstance(value, Real) or not 0 <= float(value) <= _LARGEST:
            also = "" if owner else ", or a mapping from names to such numbers"
            raise InputError(f"{key}{owner} must be a finite number of at least 0{also}, not {brief(value)}")
        return math.fabs(value)

    if not hasattr(given, "items"):
        return np.full(len(names), amount(given))
    place = {name: at for at, name in enumerate(names)}
    values = np.zeros(len(names))
    for name, value in given.items():
        if name not in place:
            raise InputError(f"{key}: {unknown('node', name, names)}")
        values[place[name]] = amount(value, f" of {name!r}")
    return values
