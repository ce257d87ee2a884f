"""Each cut keeps every solution of its cone, and touches one."""

import numpy as np
import pytest
from helpers import holds

from wpccn.conic.cones import Cuts, link
from wpccn.conic.cones.curve import EXP, LOG, POWER, Curves
from wpccn.conic.cones.rotated import RotatedCones
from wpccn.conic.linear import Box, arrays_of


def test_the_cheapest_rate_is_exact():
    rates = np.geomspace(1e-9, 150, 2000)
    assert link.cheapest_rate(link.psi(rates)) == pytest.approx(rates, rel=1e-9)


def test_cuts_of_a_link():
    random = np.random.default_rng(0)
    for _ in range(500):
        gain, limit = 10 ** random.uniform(-4, 8), random.choice([np.inf, 10 ** random.uniform(-4, 0)])
        links = link.LinkCones(*arrays_of([(0, 1, limit)], "iif"), *arrays_of([(0, gain, 2, 1.0)], "ifif"))
        power = np.minimum(10 ** random.uniform(-7, 1, 6), limit)
        time = 1 / np.log1p(gain * power)
        points = np.column_stack((time, time * power, np.ones(6)))
        links = link.within_energy(links, np.array([False, False, True]), points[:, 1].max(keepdims=True))
        assert power.max() <= links.limits[0] * (1 + 1e-9)
        cuts = links.rows(link.at_powers(links, np.zeros(6, int), power))
        first = links.rows(links.first_cuts(Box(np.zeros(3), np.ones(3)), points[0]))
        for at, x in enumerate(points):
            assert (holds(cuts, x, 1e-11), holds(first, x, 1e-11)) == (True, True)
            assert not holds(cuts.only(np.arange(6) == at), x * [1, 1, 1 + 1e-6], 1e-9)
            links.propagate(box := Box(np.zeros(3), x * [1, 1, 9]))
            assert 1 <= box.upper[2] < 1 + 1e-6


SHAPES = [
    (POWER, 0.3, -1),
    (POWER, 2, 1),
    (POWER, 4, 1),
    (POWER, 2.5, 1),
    (POWER, -1, 1),
    (LOG, 1, -1),
    (EXP, 1, 1),
]


@pytest.mark.parametrize("shape", SHAPES)
def test_cuts_and_ranges_of_a_curve(shape):
    curve, at = Curves(*arrays_of([(1, 0, *shape)], "iiiff")), np.geomspace(0.01, 20, 30)
    at = np.concatenate((-at[::-1], [0.0], at)) if shape[1] in (2, 4) or shape[0] == EXP else at
    values = {POWER: lambda: at ** shape[1], LOG: lambda: np.log(at), EXP: lambda: np.exp(at)}[shape[0]]()
    cuts = curve.rows(Cuts(np.zeros(len(at), int), at, at))
    assert all(holds(cuts, x, 1e-12) for x in np.column_stack((at, values)))
    for low in range(0, len(at), 7):
        for high in range(low + 1, len(at), 5):
            curve.propagate(box := Box(np.array([at[low], -np.inf]), np.array([at[high], np.inf])))
            inside = values[low : high + 1]
            assert (box.lower[1], box.upper[1]) == pytest.approx(
                (inside.min(), inside.max()), rel=1e-9, abs=0
            )


def test_a_reciprocal_is_positive_at_minus_zero():
    curve = Curves(*arrays_of([(1, 0, POWER, -1, 1)], "iiiff"))
    curve.propagate(box := Box(np.array([-0.0, 0.0]), np.array([4.0, np.inf])))
    assert (box.lower[1], box.upper[1]) == (pytest.approx(0.25), np.inf)


def test_cuts_and_ranges_of_a_rotated_cone():
    random, cone = np.random.default_rng(1), RotatedCones(*arrays_of([(0, 1, 2)], "iii"))
    argument, divisor = (
        random.normal(size=50) * 10 ** random.uniform(-5, 5, 50),
        10 ** random.uniform(-5, 5, 50),
    )
    cuts = cone.rows(Cuts(np.zeros(50, int), argument / divisor, argument))
    for at, x in enumerate(np.column_stack((argument**2 / divisor, argument, divisor))):
        assert holds(cuts, x, 1e-12)
        assert not holds(cuts.only(np.arange(50) == at), x * [1 - 1e-6, 1, 1], 1e-9)
        cone.propagate(box := Box(np.array([0, -np.inf, 0]), np.array([x[0], np.inf, x[2]])))
        assert (box.lower[1], box.upper[1]) == pytest.approx((-abs(x[1]), abs(x[1])), rel=1e-9)
