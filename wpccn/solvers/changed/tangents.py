"""Tangents of the rate constraints, without which a global solver rarely closes the gap of a changed model.

SCIP and Couenne do not see that a rate is concave in time and energy. Each tangent is taken from the
constraint's own expression, by Pyomo's derivatives, so it follows from the model and not from our solvers.
"""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.core.expr.calculus.diff_with_pyomo import reverse_ad
from pyomo.repn import generate_standard_repn

from wpccn.models.beams import FAMILIES, array_of, beam_parts
from wpccn.models.changes import Part
from wpccn.models.loading import Values, trying
from wpccn.models.variables import Model, sides
from wpccn.support.checkpoints import checkpoint

# In a link's own unit of power. Around a hinted power the tangents lie closer.
_EVERYWHERE = np.geomspace(1e-2, 1e3, 40)
_NEARBY = np.exp([0.0, *(sign * 0.01 * 2**step for step in range(5) for sign in (1, -1))])
_MOST_BEAM_PARTS = 200


def tangents(part: Part, holder: Model, hint: Values) -> Iterator[Any]:
    """The constraints. For a model in powers, `holder` gets a variable for each product of power and time."""
    hinted = {id(variable): value for variable, value in hint}
    if part.layout.beamformed and not any(family in FAMILIES for family, _, _ in part.altered):
        yield from _beam_cuts(part, hinted)
    in_powers = part.layout.kind == "minlp"
    energies = pyo.VarList(domain=pyo.NonNegativeReals)
    holder.add_component(f"energies{len(list(holder.component_objects(pyo.Var)))}", energies)
    for side, _, hops in sides(part.block):
        for link, built in part.block.built_rows[f"{side}_demand"].items():
            checkpoint()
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


def _beam_cuts(part: Part, hinted: Mapping[int, float]) -> Iterator[Any]:
    """Weighted sums of the constraints `beam_gain`, each bounded by the largest eigenvalue of its own matrix.

    The matrices are read from the constraints. Our solver only suggests the weights, and any are valid.
    """
    block, units = part.block, np.array(list(part.block.layout.beamformed.values()))
    times, place = list(block.beam_time.values()), {id(v): at for at, v in enumerate(beam_parts(block))}
    if len(place) > _MOST_BEAM_PARTS:
        return
    forms = np.zeros((len(times), len(place), len(place)))
    for form, row in zip(forms, block.beam_gain.values(), strict=True):
        terms = generate_standard_repn(row.expr.args[1])
        if terms.linear_vars or terms.constant:  # some part is fixed
            return
        for (one, other), a in zip(terms.quadratic_vars, terms.quadratic_coefs, strict=True):
            form[place[id(one)], place[id(other)]] += a / 2
            form[place[id(other)], place[id(one)]] += a / 2
    array, random = array_of(part.layout), np.random.default_rng(0)
    known = units * [hinted.get(id(time), 1.0) for time in times]
    spreads = [0.0, *np.geomspace(0.01, 3, 60)]
    weights = [
        array.least_time(known * np.exp(spread * random.normal(size=len(known))), 1e-7)[1]
        for spread in spreads
    ]
    best = weights[0] + 1e-3
    weights += [best * np.exp(spread * random.normal(size=len(best))) for spread in spreads]
    for weight in np.unique(np.round([*weights, *np.eye(len(times))], 9), axis=0) * units:
        if largest := float(np.linalg.eigvalsh(np.tensordot(weight, forms, 1))[-1]) * (1 + 1e-9):
            yield (
                sum(w / largest * time for w, time in zip(weight.tolist(), times, strict=True))
                <= block.harvest_time
            )
