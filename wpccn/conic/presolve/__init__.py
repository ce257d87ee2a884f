"""A smaller program with the same optimum, and the way back from its solutions."""

from typing import NamedTuple

from wpccn.conic.draft import Draft
from wpccn.conic.presolve.elimination import Step, eliminated
from wpccn.conic.presolve.merging import Merged, merged
from wpccn.conic.program import Program
from wpccn.support.arrays import Floats


class Presolved(NamedTuple):
    merged: Merged
    steps: list[Step]

    @property
    def program(self) -> Program:
        return self.merged.program

    def postsolve(self, x: Floats) -> Floats:
        """The draft's solution."""
        x = self.merged.postsolve(x)
        for column, value in self.steps:
            x[column] = value(x)
        return x


def presolve(draft: Draft) -> Presolved:
    smaller, steps = eliminated(draft)
    return Presolved(merged(smaller), steps)
