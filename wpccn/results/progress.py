"""How a search stands at one moment, and the gap that is left."""

import math
from typing import NamedTuple


class Progress(NamedTuple):
    """The state of a search at one moment, in the objective's unit. What is not known yet is None.

    Attributes
    ----------
    time_s, nodes : float, int
        How long the search has run, and how many nodes it has visited.
    value, bound : float or None
        The objective at the best solution so far, and the proven limit on the optimum.
    length_s, lower_bound_s : float or None
        The same two, if the objective is the length.
    """

    time_s: float
    nodes: int
    length_s: float | None
    lower_bound_s: float | None

    @property
    def value(self) -> float | None:
        _, _, value, _ = self
        return value

    @property
    def bound(self) -> float | None:
        *_, bound = self
        return bound


class ValueProgress(Progress):
    """A `Progress` under an objective that is no length. It differs only in the names that a table shows."""

    __slots__ = ()
    _fields = ("time_s", "nodes", "value", "bound")
    length_s = None
    lower_bound_s = None

    def __repr__(self) -> str:
        figures = ", ".join(f"{name}={figure!r}" for name, figure in self._asdict().items())
        return f"ValueProgress({figures})"


def progress_type(objective: str) -> type[Progress]:
    return Progress if objective == "length" else ValueProgress


def relative_gap(value: float | None, bound: float | None, floor: float = 0.0) -> float | None:
    """The distance between the two, as a share of the larger of the value's size and `floor`."""
    if value is None or bound is None:
        return None
    if scale := max(abs(value), floor):
        return abs(value - bound) / scale
    return math.inf if bound else 0.0
