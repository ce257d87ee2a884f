"""Linear inequalities and bounds, as arrays."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple, Self

import numpy as np

from wpccn.support.arrays import Floats, Ints, Mask

EPSILON = float(np.finfo(float).eps)
TINY = 1e-300  # keeps a quotient defined


class Inequalities(NamedTuple):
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
    def empty(cls, count: int) -> Self:
        """So many rows that say 0 <= 0."""
        return cls.of([{}] * count, [0.0] * count)

    @classmethod
    def single(cls, coefficients: Floats, limit: float) -> Self:
        used = np.flatnonzero(coefficients)
        return cls(np.zeros_like(used), used, coefficients[used], np.array([limit]))

    @classmethod
    def unsorted(cls, parts: Sequence[tuple[Ints, Ints, Floats]], limit: Floats) -> Self:
        """From groups of (row, column, value) in any order. Zeros are dropped."""
        row, column, value = (np.concatenate(entries) for entries in zip(*parts, strict=True))
        order = np.argsort(row, kind="stable")
        order = order[value[order] != 0]
        return cls(row[order], column[order], value[order], limit)

    @classmethod
    def stacked(cls, blocks: Sequence["Inequalities"]) -> Self:
        starts = np.cumsum([0, *(len(block.limit) for block in blocks)])
        shifted = [
            block._replace(row=block.row + start) for block, start in zip(blocks, starts, strict=False)
        ]
        return cls(*(np.concatenate(entries) for entries in zip(*shifted, strict=True)))

    @property
    def entries(self) -> tuple[Ints, Ints, Floats]:
        return self.row, self.column, self.value

    def terms_at(self, x: Floats) -> Floats:
        """By entry, its term at x."""
        return self.value * x[self.column]

    def at_greatest(self, box: "Box") -> Floats:
        """By entry, the bound of its variable at which its term is greatest."""
        return np.where(self.value > 0, box.upper[self.column], box.lower[self.column])

    def at_least(self, box: "Box") -> Floats:
        """By entry, the bound of its variable at which its term is least."""
        return np.where(self.value > 0, box.lower[self.column], box.upper[self.column])

    def least_by_column(self, entries: Floats, columns: int) -> Floats:
        """The smallest positive entry of each column, or infinity."""
        result = np.full(columns, np.inf)
        np.minimum.at(result, self.column, np.where(entries > 0, entries, np.inf))
        return result

    def sums(self, entries: Floats | Mask) -> Floats:
        return np.bincount(self.row, entries, len(self.limit)).astype(float, copy=False)

    def largest(self, entries: Floats) -> Floats:
        """The largest entry of each row, or 0 if that is larger."""
        result = np.zeros(len(self.limit))
        np.maximum.at(result, self.row, entries)
        return result

    def smallest(self, entries: Floats) -> Floats:
        """The smallest positive entry of each row, or infinity."""
        result = np.full(len(self.limit), np.inf)
        np.minimum.at(result, self.row, np.where(entries > 0, entries, np.inf))
        return result

    def only(self, kept: Mask) -> "Inequalities":
        entries = kept[self.row]
        renumbered = np.cumsum(kept) - 1
        return Inequalities(
            renumbered[self.row[entries]], self.column[entries], self.value[entries], self.limit[kept]
        )


class Box(NamedTuple):
    lower: Floats
    upper: Floats

    def copy(self) -> "Box":
        return Box(self.lower.copy(), self.upper.copy())

    def reach(self, origin: Floats | float = 0.0) -> Floats:
        """How far each variable can be from the origin."""
        return np.maximum(np.abs(self.lower - origin), np.abs(self.upper - origin))


def arrays_of(records: Sequence[Sequence[float]], types: str) -> list[Any]:
    """Records as one array for each field, of the types that the letters name."""
    fields = zip(*records, strict=True) if records else [()] * len(types)
    dtypes = {"i": np.int64, "f": float, "b": bool}
    return [np.array(field, dtypes[letter]) for field, letter in zip(fields, types, strict=True)]
