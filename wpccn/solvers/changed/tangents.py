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
from wpccn.support.arrays import Floats
from wpccn.support.checkpoints import checkpoint

# The powers at which tangents touch, in a link's own unit. Around a hinted power they lie closer.
_EVERYWHERE = np.geomspace(1e-2, 1e3, 40)
_NEARBY = np.exp([0.0, 0.01, -0.01, 0.02, -0.02, 0.04, -0.04, 0.08, -0.08, 0.16, -0.16])
# Each cut is loosened by this, so that rounding cannot make it invalid.
_MARGIN = 1e-9

_MOST_BEAM_PARTS = 200
# The standard deviations of the logarithms of the random factors that give further beam cuts.
_SPREADS = [0.0, *np.geomspace(0.01, 3, 60)]
_WEIGHTS_GAP = 1e-7
_LEAST_WEIGHT = 1e-3  # a factor could not move a weight of 0
_WEIGHT_DECIMALS = 9


def tangents(part: Part, holder: Model, hint: Values) -> Iterator[Any]:
    """The constraints. For a model in powers, `holder` gets a variable for each product of power and time."""
    block = part.block
    hinted = {id(variable): value for variable, value in hint}
    if part.layout.beamformed and not any(family in FAMILIES for family, _, _ in part.altered):
        yield from _beam_cuts(part, hinted)

    in_powers = part.layout.kind == "minlp"
    energies = pyo.VarList(domain=pyo.NonNegativeReals)
    number = len(list(holder.component_objects(pyo.Var)))
    holder.add_component(f"energies{number}", energies)
    for side, _, hops in sides(block):
        for link, built in block.built_rows[f"{side}_demand"].items():
            checkpoint()
            time = block.component(f"{side}_time")[link]
            power_or_energy = block.component(f"{side}_power" if in_powers else f"{side}_energy")[link]
            if built is None or time.fixed or power_or_energy.fixed:
                continue
            load, carried = built.args
            if link not in part.intact[f"{side}_demand"]:
                # A constraint that the user rewrote may still hold the rate, which is below its tangents too.
                load = carried
            energy = power_or_energy
            if in_powers:
                energy = energies.add()
                yield energy == time * power_or_energy

            hinted_power = _hinted_power(hinted, time, power_or_energy, in_powers)
            powers = np.minimum([*_EVERYWHERE, *(hinted_power * _NEARBY)], hops[link].max_power)
            for power in np.unique(powers).tolist():
                # The rate is homogeneous, and at a time of 1 the power is the energy.
                with trying([(time, 1.0), (power_or_energy, power)]):
                    slope = reverse_ad(carried)[power_or_energy]
                    height = pyo.value(carried) - slope * power
                yield load <= (max(height, 0.0) + _MARGIN) * time + slope * energy + _MARGIN


def _hinted_power(hinted: Mapping[int, float], time: Any, power_or_energy: Any, in_powers: bool) -> float:
    hinted_time = hinted.get(id(time), 0.0)
    if not hinted_time > 0:
        return 0.0
    value = hinted.get(id(power_or_energy), 0.0)
    return value if in_powers else value / hinted_time


def _beam_cuts(part: Part, hinted: Mapping[int, float]) -> Iterator[Any]:
    """Weighted sums of the constraints `beam_gain`, each bounded by the largest eigenvalue of its own matrix.

    The matrices are read from the constraints. Our solver only suggests the weights, and any are valid.
    """
    block = part.block
    matrices = _gain_matrices(block)
    if matrices is None:
        return
    times = list(block.beam_time.values())
    units = np.array(list(block.layout.beamformed.values()))
    hinted_times = units * [hinted.get(id(time), 1.0) for time in times]
    for weights in _suggested_weights(part, hinted_times) * units:
        eigenvalues = np.linalg.eigvalsh(np.tensordot(weights, matrices, 1))
        largest = float(eigenvalues[-1]) * (1 + _MARGIN)
        if largest:
            needed = sum(
                weight / largest * time for weight, time in zip(weights.tolist(), times, strict=True)
            )
            yield needed <= block.harvest_time


def _gain_matrices(block: Model) -> Floats | None:
    """Each node's gain as a matrix in the parts of the beams. None if they are too many, or one is fixed."""
    place = {id(variable): at for at, variable in enumerate(beam_parts(block))}
    if len(place) > _MOST_BEAM_PARTS:
        return None
    matrices = np.zeros((len(block.beam_time), len(place), len(place)))
    for matrix, constraint in zip(matrices, block.beam_gain.values(), strict=True):
        _, gain = constraint.expr.args
        form = generate_standard_repn(gain)
        if form.linear_vars or form.constant:
            return None
        for (one, other), coefficient in zip(form.quadratic_vars, form.quadratic_coefs, strict=True):
            matrix[place[id(one)], place[id(other)]] += coefficient / 2
            matrix[place[id(other)], place[id(one)]] += coefficient / 2
    return matrices


def _suggested_weights(part: Part, hinted_times: Floats) -> Floats:
    """A row for each cut: the best weights for times near the hint, others near those, and each node's."""
    array = array_of(part.layout)
    nodes = len(hinted_times)
    random = np.random.default_rng(0)

    def disturbed(values: Floats, spread: float) -> Floats:
        return values * np.exp(spread * random.normal(size=nodes))

    weights = [array.least_time(disturbed(hinted_times, spread), _WEIGHTS_GAP)[1] for spread in _SPREADS]
    best = weights[0] + _LEAST_WEIGHT
    weights += [disturbed(best, spread) for spread in _SPREADS]
    return np.unique(np.round([*weights, *np.eye(nodes)], _WEIGHT_DECIMALS), axis=0)
