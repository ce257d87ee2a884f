"""The cuts of all of a program's cones."""

from collections.abc import Iterable

import numpy as np

from wpccn.conic.cones import Cuts, joined
from wpccn.conic.linear import Box, Inequalities
from wpccn.conic.program import Program
from wpccn.support.arrays import Floats

CutPool = list[Cuts]  # an entry for each of `Program.cones`


def pooled(pools: Iterable[CutPool | None]) -> CutPool:
    return [joined(groups) for groups in zip(*filter(None, pools), strict=True)]


def size_of(pool: CutPool) -> int:
    return sum(len(cuts.cone) for cuts in pool)


def first_cuts(program: Program, box: Box, unit: Floats) -> CutPool:
    return [cone.first_cuts(box, unit) for cone in program.cones]


def violated(program: Program, x: Floats, unit: Floats, tolerance: float) -> CutPool:
    found = (cone.separate(x, unit) for cone in program.cones)
    return [cuts.only(violation > tolerance) for cuts, violation in found]


def for_links(program: Program, cuts: Cuts) -> CutPool:
    """A pool that has these cuts of the links, and none of any other kind."""
    none = np.zeros(0, np.int64)
    pool = [cuts]
    for cone in program.cones[1:]:
        # A cut of the beams has a row of multipliers, so even no cuts have a shape of their own.
        example = cone.first_cuts(program.box, program.unit) if cone is program.beams else cuts
        pool.append(example.only(none))
    return pool


def rows_of(program: Program, pool: CutPool) -> Inequalities:
    blocks = [cone.rows(cuts) for cone, cuts in zip(program.cones, pool, strict=True)]
    return blocks[0] if len(blocks) == 1 else Inequalities.stacked(blocks)


def distinct(program: Program, pool: CutPool, step: float) -> CutPool:
    return [cone.distinct(cuts, step) for cone, cuts in zip(program.cones, pool, strict=True)]
