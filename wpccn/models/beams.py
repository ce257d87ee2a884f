"""Energy beams in a Pyomo model, as real and imaginary parts.

Beam k is a vector w_k, and the sum of w_k w_k* is the covariance over P_A, times `harvest_time`. Some optimum
has at most the square root of the number of nodes in beams (Pataki's bound). Beams can be mixed by any
unitary matrix, so beam k needs no antenna before the k-th, and is real on that one.
"""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np
import pyomo.environ as pyo

from wpccn.conic.cones.beam import AntennaArray
from wpccn.models.constraints import add_rows
from wpccn.models.layout import Layout
from wpccn.models.variables import Model
from wpccn.network.beams import directions_of, isotropic
from wpccn.support import limits
from wpccn.support.arrays import Complexes, Floats
from wpccn.support.checkpoints import checkpoint

FAMILIES = ("beam_power", "beam_gain")


def array_of(layout: Layout) -> AntennaArray:
    """Over the nodes of `layout.beamformed`, with no columns yet."""
    network = layout.network
    place = {name: at for at, name in enumerate(network.sources.names + network.relays.names)}
    nodes = np.array([place[name] for name in layout.beamformed or ()], np.int64)
    return AntennaArray.of(0, nodes, directions_of(network)[nodes])


def add_beams(model: Model) -> None:
    """sum_k |w_k|^2 <= tau_0, and for each node, beam_time <= sum_k |h* w_k|^2 / |h|^2."""
    layout, units = model.layout, model.layout.beamformed
    if not units:
        return
    network, array = layout.network, array_of(layout)
    size, count = network.antennas, min(network.antennas, math.isqrt(len(units)))
    limits.require(count * size * len(units), limits.BEAM_TERMS, "terms of beams for a Pyomo model")
    model.beam_real = pyo.Var([(k, m) for k in range(count) for m in range(k, size)])
    model.beam_imag = pyo.Var([(k, m) for k, m in model.beam_real if m > k])
    model.beam_time, model.harvested_j = pyo.Var(list(units)), pyo.Expression(list(units))
    harvest_w, gains = np.append(network.source_harvest_w, network.relay_harvest_w)[array.seconds], {}
    for k in range(count):
        model.beam_real[k, k].setlb(0)
    for (node, unit), watts, direction in zip(
        units.items(), harvest_w.tolist(), array.directions @ array.basis.T, strict=True
    ):
        checkpoint()
        model.beam_time[node].bounds = (0, layout.max_harvest / unit)
        model.harvested_j[node] = watts * layout.scale_s * unit * model.beam_time[node]
        parts = _projections(model, direction / math.sqrt(unit), count)
        gains[node] = model.beam_time[node] <= sum(part**2 for part in parts)
    add_rows(model, "beam_power", {None: sum(part**2 for part in beam_parts(model)) <= model.harvest_time})
    add_rows(model, "beam_gain", gains)


def _projections(model: Model, h: Complexes, count: int) -> Iterator[Any]:
    """The real and the imaginary part of each h* w_k."""
    for k in range(count):
        for factors in (h.conj(), -1j * h.conj()):
            re, im = factors.real.tolist(), factors.imag.tolist()
            yield pyo.quicksum(
                [re[m] * model.beam_real[k, m] for m in range(k, len(h))]
                + [-im[m] * model.beam_imag[k, m] for m in range(k + 1, len(h))]
            )


def beam_parts(model: Model) -> list[Any]:
    return [*model.beam_real.values(), *model.beam_imag.values()] if model.layout.beamformed else []


def beam_values(model: Model, seconds: Floats) -> list[tuple[Any, float]]:
    """The parts of beams that give each node these seconds, in as little time as can be."""
    array = array_of(model.layout)
    return _values(model, array.least_time(seconds)[0], array)


def _values(model: Model, factor: Complexes, array: AntennaArray) -> list[tuple[Any, float]]:
    size = model.layout.network.antennas
    beams = np.zeros((size, size), complex)
    if factor.size:
        found = np.linalg.qr((array.basis @ array.of_low_rank(factor)).conj().T)[1].conj()
        beams[: len(found)] = found * np.exp(-1j * np.angle(found.diagonal()))[:, None]
    beams /= math.sqrt(model.layout.scale_s)
    return [(part, float(beams[at].real)) for at, part in model.beam_real.items()] + [
        (part, float(beams[at].imag)) for at, part in model.beam_imag.items()
    ]


def values_for(model: Model, covariance_w: Complexes | None, harvest_s: float) -> list[tuple[Any, float]]:
    """Those of the beams and of `beam_time` under a covariance, which is isotropic by default."""
    layout, array = model.layout, array_of(model.layout)
    covariance_w = isotropic(layout.network) if covariance_w is None else covariance_w
    powers, vectors = np.linalg.eigh(array.basis.conj().T @ covariance_w @ array.basis)
    kept = powers > 1e-14 * layout.network.ap_power_w
    factor = vectors[:, kept] * np.sqrt(powers[kept] * harvest_s / layout.network.ap_power_w)
    times = zip(layout.beamformed.items(), array.received(factor).tolist(), strict=True)
    return _values(model, factor, array) + [
        (model.beam_time[node], seconds / layout.scale_s / unit) for (node, unit), seconds in times
    ]


def read_covariance(model: Model) -> Complexes | None:
    """At full power, which can only help. None with one antenna."""
    network = getattr(model, "problem", model.layout).network
    if not model.layout.beamformed:
        return isotropic(network) if network.antennas > 1 else None
    beams = np.zeros((max(k for k, _ in model.beam_real) + 1, network.antennas), complex)
    for parts, factor in ((model.beam_real, 1), (model.beam_imag, 1j)):
        for at, part in parts.items():
            beams[at] += factor * (part.value or 0.0)
    time = float(np.linalg.norm(beams) ** 2)
    return beams.T @ beams.conj() * (network.ap_power_w / time) if time else isotropic(network)
