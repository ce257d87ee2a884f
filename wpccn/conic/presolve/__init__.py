"""A smaller program with the same optimum, and the way back from its solutions."""

from typing import NamedTuple

from wpccn.conic.draft import Draft
from wpccn.conic.presolve.merging import Merged, merged
from wpccn.conic.presolve.substitution import Definition, substituted
from wpccn.conic.program import Program
from wpccn.support.arrays import Floats


class Presolved(NamedTuple):
    merged: Merged
    definitions: list[Definition]

    @property
    def program(self) -> Program:
        return self.merged.program

    def postsolve(self, x: Floats) -> Floats:
        """The draft's solution."""
        x = self.merged.postsolve(x)
        for definition in self.definitions:
            x[definition.column] = definition.value(x)
        return x


def presolve(draft: Draft) -> Presolved:
    smaller, definitions = substituted(draft)
    return Presolved(merged(smaller), definitions)
