"""Read a model of which our own proof must cover everything, or say why it cannot."""

from typing import Any

from wpccn.models.changes import Changes, Part, copied_bounds
from wpccn.models.reader import read
from wpccn.models.reader.forms import Unreadable
from wpccn.models.reader.reading import Reading
from wpccn.network.link import route_table, usable_routes
from wpccn.solvers.changed.widening import doubtful_parts
from wpccn.support.errors import InputError


def read_strictly(changes: Changes, objective: Any) -> Reading:
    """Raises `Unreadable` where another solver may do better, and `InputError` where none would."""
    if not changes.parts:
        raise Unreadable("it is not, and does not hold, a model from build_minlp or build_convex_minlp")
    for part in changes.parts:
        name = part.block.name
        if _is_relaxation(part):
            raise InputError(f"wpccn takes no relaxation, and {name} is one: try wpccn.ipopt")
        if _lacks_links_for_its_horizon(part) and part.altered:
            raise InputError(
                f"{name} is from an earlier release, whose horizon_s removed links: build it again"
            )
    reading = read(changes, objective)

    # Copied bounds matter only where they may be false. Finding that out takes longer, so it comes second.
    if copied_bounds(changes, changes.parts):
        cause = copied_bounds(changes, doubtful_parts(changes, reading))
        if cause:
            raise InputError(f"wpccn cannot prove this model: {cause}")
    return reading


def _is_relaxation(part: Part) -> bool:
    if part.layout.kind == "tight":
        return not all(b.fixed or b.is_integer() for b in part.block.b.values())
    return part.layout.kind == "mccormick"


def _lacks_links_for_its_horizon(part: Part) -> bool:
    layout = part.layout
    if layout.additions or not layout.horizon_s or layout.kind == "scheduling":
        return False
    return bool((usable_routes(route_table(layout.network)) != layout.routes).any())
