"""A changed model as the search sees it: linear rows, and three kinds of convex or logical condition.

Columns are in SI units, or in the user's own. Only the rows that go to HiGHS are scaled.
"""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from wpccn.network.quantities import Floats, Ints

Mask = NDArray[np.bool_]


class Rows(NamedTuple):
    """Inequalities `sum(value * x[column]) <= limit`, as entries sorted by row."""

    row: Ints
    column: Ints
    value: Floats
    limit: Floats

    @classmethod
    def of(cls, terms: Sequence[Mapping[int, float]], limits: Sequence[float]) -> Self:
        return cls(
            np.repeat(np.arange(len(terms)), [len(row) for row in terms]),
            np.array([column for row in terms for column in row], np.int64),
            np.array([value for row in terms for value in row.values()], float),
            np.array(limits, float),
        )

    @classmethod
    def unsorted(cls, parts: Sequence[tuple[Ints, Ints, Floats]], limit: Floats) -> Self:
        """From groups of (row, column, value) in any order. Zeros are dropped."""
        row, column, value = (np.concatenate(entries) for entries in zip(*parts, strict=True))
        order = np.argsort(row, kind="stable")
        order = order[value[order] != 0]
        return cls(row[order], column[order], value[order], limit)

    @classmethod
    def stacked(cls, blocks: Sequence["Rows"]) -> Self:
        starts = np.cumsum([0, *(len(block.limit) for block in blocks)])
        shifted = [
            block._replace(row=block.row + start) for block, start in zip(blocks, starts, strict=False)
        ]
        return cls(*(np.concatenate(entries) for entries in zip(*shifted, strict=True)))

    def sums(self, entries: Floats | Mask) -> Floats:
        return np.bincount(self.row, entries, len(self.limit)).astype(float, copy=False)

    def largest(self, entries: Floats) -> Floats:
        """The largest entry of each row, or 0 if that is larger."""
        result = np.zeros(len(self.limit))
        np.maximum.at(result, self.row, entries)
        return result

    def only(self, kept: Mask) -> "Rows":
        entries = kept[self.row]
        renumbered = np.cumsum(kept) - 1
        return Rows(
            renumbered[self.row[entries]], self.column[entries], self.value[entries], self.limit[kept]
        )


class Links(NamedTuple):
    """Each sender has one time and one energy, and at most one of its hops carries a load.

    That hop obeys `weight * x[load] <= time * log(1 + gain * energy / time)`. Hops are sorted by sender.
    """

    time: Ints  # by sender: columns
    energy: Ints
    max_power: Floats  # a limit that a row imposes on energy / time, or infinity
    sender: Ints  # by hop
    gain: Floats  # the signal-to-noise ratio of one watt
    load: Ints
    weight: Floats


class Curves(NamedTuple):
    """Conditions `sign * (f(x[argument]) - x[value]) <= 0`, where `sign * f` is convex."""

    value: Ints
    argument: Ints
    kind: Ints  # see `curves`
    exponent: Floats
    sign: Floats


class Ties(NamedTuple):
    """`column[t]` is 0 unless one of the binary columns `switch[owner == t]` is 1."""

    column: Ints
    wanted: Mask  # whether the relaxation gains from a row for it
    owner: Ints
    switch: Ints


class Box(NamedTuple):
    lower: Floats
    upper: Floats

    def copy(self) -> "Box":
        return Box(self.lower.copy(), self.upper.copy())


class Choices(NamedTuple):
    """The routes of each source, sorted by source: a guide to rounding, and no part of any proof."""

    source: Ints
    selection: Ints  # the column of b
    load: Ints  # the column that tells how much of the source goes this way
    weight: Floats


class Program(NamedTuple):
    """Minimise `cost @ x + offset`."""

    box: Box
    integer: Mask
    unit: Floats  # each column's usual size
    cost: Floats
    offset: float
    rows: Rows
    links: Links
    curves: Curves
    ties: Ties
    choices: Choices


def arrays_of(records: Sequence[Sequence[float]], types: str) -> list[Any]:
    """Records as one array for each field, of the types that the letters name."""
    fields = zip(*records, strict=True) if records else [()] * len(types)
    dtypes = {"i": np.int64, "f": float, "b": bool}
    return [np.array(field, dtypes[letter]) for field, letter in zip(fields, types, strict=True)]
