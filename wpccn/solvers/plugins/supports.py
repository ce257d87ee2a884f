"""Tangents of the rate rows, without which a global solver rarely closes the gap of a changed model.

SCIP and Couenne do not see that a rate is concave in time and energy. Each tangent is taken from the
row's own expression, by Pyomo's derivatives, so it follows from the model and not from our solvers.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.core.expr.calculus.diff_with_pyomo import reverse_ad

from wpccn.models.changes import Part
from wpccn.models.variables import Model, sides
from wpccn.solvers.plugins.truth import Values, trying

# In a link's own unit of power. Around a hinted power the tangents lie closer.
_EVERYWHERE = np.geomspace(1e-2, 1e3, 40)
_NEARBY = np.exp([0.0, *(sign * 0.01 * 2**step for step in range(5) for sign in (1, -1))])


def supports(part: Part, holder: Model, hint: Values) -> Iterator[Any]:
    """The rows. For a model in powers, `holder` gets a variable for each product of power and time."""
    hinted = {id(variable): value for variable, value in hint}
    in_powers = part.layout.kind == "minlp"
    energies = pyo.VarList(domain=pyo.NonNegativeReals)
    holder.add_component(f"energies{len(list(holder.component_objects(pyo.Var)))}", energies)
    for side, _, hops in sides(part.block):
        for link, built in part.block.built_rows[f"{side}_demand"].items():
            if built is None:
                continue
            # A constraint that the user rewrote may still hold the rate, which is below its tangents too.
            carried = built.args[1]
            load = built.args[0] if link in part.intact[f"{side}_demand"] else carried
            time = part.block.component(f"{side}_time")[link]
            other = energy = part.block.component(f"{side}_{'power' if in_powers else 'energy'}")[link]
            if time.fixed or other.fixed:
                continue
            if in_powers:
                energy = energies.add()
                yield energy == time * other
            seconds = hinted.get(id(time), 0.0)
            power = hinted.get(id(other), 0.0) / (1.0 if in_powers else seconds) if seconds > 0 else 0.0
            for at in np.unique(
                np.minimum([*_EVERYWHERE, *(power * _NEARBY)], hops[link].max_power)
            ).tolist():
                with trying([(time, 1.0), (other, at)]):
                    slope = reverse_ad(carried)[other]
                    height = pyo.value(carried) - slope * at
                yield load <= (max(height, 0.0) + 1e-9) * time + slope * energy + 1e-9
