"""The best solution of a changed model for given values of its integers, and its duals."""

import math
from typing import Any

import numpy as np

from wpccn.models.changes import Changes
from wpccn.models.loading import Values, trying
from wpccn.models.reader.forms import Unreadable
from wpccn.models.reader.reading import Reading
from wpccn.models.reader.solutions import present_point, values_at
from wpccn.solvers.changed.feasibility_check import check_solution
from wpccn.solvers.changed.strict_reading import read_strictly
from wpccn.solvers.outcome import Outcome
from wpccn.solvers.outer.feasibility import Scale
from wpccn.solvers.outer.fixed import Fixed, solve_fixed
from wpccn.solvers.outer.polish import polished
from wpccn.solvers.outer.ratio import at_ratio, best_ratio
from wpccn.solvers.outer.state import Monitor
from wpccn.solvers.run import SMALLEST_GAP
from wpccn.support.arrays import Floats
from wpccn.support.errors import InputError

# A gain that stands in for a link's constant depends on the link's time, so the two are fitted by turns.
_ROUNDS_WITH_FLOORS = 3
_LEAST_SHARE_OF_GAIN = 1e-9


def with_integers_kept(changes: Changes, objective: Any, values: Values) -> Outcome | None:
    """The best solution with these integers, and its duals. None if the model is not convex for them."""
    try:
        reading = read_strictly(changes, objective)
    except (Unreadable, InputError):
        return None
    with trying(values):
        hint = present_point(reading)
    found = solve_with_integers_of(reading, hint)
    if found.x is None or found.relaxation is None:
        return None
    x, multipliers = polished(found.relaxation, found.x)
    verdict = check_solution(changes, objective, values_at(reading, x), within_bounds=True)
    if reading.draft.denominator is not None:
        multipliers = multipliers / x[reading.draft.denominator]
    return Outcome(
        "feasible",
        "",
        values=None if verdict.broken else verdict.values,
        objective=verdict.objective,
        duals=_duals(changes, reading, x, int(objective.sense) * multipliers),
    )


def solve_with_integers_of(reading: Reading, x: Floats) -> Fixed:
    """Solve without presolve. A link that divides by t + c gets the gain that has the same effect."""
    program = reading.draft.literal()
    links = program.links
    floors = reading.reader.operations.own_links.floors
    scale = Scale.of(program).fitted(program, x)
    for _ in range(_ROUNDS_WITH_FLOORS if floors else 1):
        gain = links.gain.copy()
        for load, time, seconds in floors:
            gain[links.load == load] *= max(x[time] / (x[time] + seconds), _LEAST_SHARE_OF_GAIN)
        program = program._replace(links=links._replace(gain=gain))

        is_ratio = program.denominator is not None
        found = solve_fixed(at_ratio(program, x) if is_ratio else program, x, scale, lambda: False)
        if found.x is None:
            break
        if is_ratio:
            found = best_ratio(program, found, SMALLEST_GAP, Monitor())
        if found.x is not None:
            x = found.x
    return found


def _duals(changes: Changes, reading: Reading, x: Floats, multipliers: Floats) -> Values:
    """Each constraint with its dual, from the multipliers of the program's linear constraints.

    A constraint that was restated as a whole, such as a bounded ratio, gets none where it binds.
    Nor does one whose expression has taken the place of its variable.
    """
    built = [row for part in changes.parts for row in part.intact_constraints]
    replaced = {id(defined.constraint) for defined in reading.definitions}
    constraints = [row for row in built + changes.rows if id(row) not in replaced]
    dual_by_id = dict.fromkeys(map(id, constraints), 0.0)
    for at in np.flatnonzero(multipliers[: len(reading.draft.rows)]):
        origin = reading.draft.rows[at].origin
        if origin is None or id(origin.constraint) not in dual_by_id:
            continue
        factor = origin.factor
        if origin.column is not None:
            factor *= x[origin.column]
        dual_by_id[id(origin.constraint)] += float(factor * multipliers[at])
    duals = [(constraint, dual_by_id[id(constraint)]) for constraint in constraints]
    return [(constraint, dual) for constraint, dual in duals if not math.isnan(dual)]
