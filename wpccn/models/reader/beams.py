"""A builder's beams as a cone. That holds only while no constraint of the user's limits the beams."""

from typing import Any

from wpccn.models.beams import FAMILIES, array_of, beam_parts
from wpccn.models.changes import Changes, Part, variables_of
from wpccn.models.reader.expressions import Reader
from wpccn.models.reader.forms import Unreadable


def add_beams(reader: Reader, part: Part, changes: Changes, objective: Any, lenient: bool) -> list[int]:
    """Returns the columns of `beam_time`. For a lenient reading the cone need only be a relaxation."""
    block = part.block
    array = array_of(part.layout)
    columns = [reader.known[id(variable)].key for variable in block.beam_time.values()]
    altered = [f"{family} was {how}" for family, _, how in part.altered if family in FAMILIES]
    if not lenient:
        cause = altered[0] if altered else _restriction(part, changes, objective)
        if cause:
            raise Unreadable(
                f"{cause}, and we choose beams only as built. To limit what a node stores, use harvested_j"
            )
    reader.cones.is_convex = False
    if not altered:
        reader.draft.add_beams(
            reader.known[id(block.harvest_time)].key, columns, array.directions @ array.basis.T
        )
    return columns


def _restriction(part: Part, changes: Changes, objective: Any) -> str | None:
    """How the user has limited the beams, if at all."""
    parts = {id(variable): variable for variable in beam_parts(part.block)}
    for variable in parts.values():
        row, column = variable.index()
        built_bounds = (0, None) if row == column else (None, None)
        if variable.fixed or not variable.is_continuous() or variable.bounds != built_bounds:
            return f"{variable.name} was fixed or bounded"
    for component in (objective, *changes.constraints, *changes.sos):
        if any(id(variable) in parts for variable in variables_of(component)):
            return f"{component.name} holds a beam's real or imaginary part"
    return None
