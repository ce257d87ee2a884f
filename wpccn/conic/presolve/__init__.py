"""A smaller program with the same optimum, and the way back from its solutions."""

from typing import NamedTuple

from wpccn.conic.draft import Draft
from wpccn.conic.presolve.aggregation import Aggregated, aggregated
from wpccn.conic.presolve.elimination import PostsolveStep, eliminated
from wpccn.conic.program import Program
from wpccn.support.arrays import Floats


class Presolved(NamedTuple):
    aggregated: Aggregated
    steps: list[PostsolveStep]
    columns: int  # how many the draft has

    @property
    def program(self) -> Program:
        return self.aggregated.program

    def postsolve(self, x: Floats) -> Floats:
        """The draft's solution."""
        x = self.aggregated.postsolve(x)
        for column, value in self.steps:
            x[column] = value(x)
        return x[: self.columns]


def presolve(draft: Draft) -> Presolved:
    smaller, steps = eliminated(draft)
    return Presolved(aggregated(smaller), steps, len(draft.unit))
