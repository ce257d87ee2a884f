"""Each cut and each tightened bound keeps every true point, and `oa` is right from a poor start."""

import itertools
import math

import numpy as np
import pytest
from networks import assert_same_optimum, random_network
from random_changes import Change
from wpccn.solvers.outer.merging import merged
from wpccn.solvers.outer.points import objective, solve_fixed
from wpccn.solvers.outer.program import Curves, Links, arrays_of
from wpccn.solvers.outer.reading import Reading
from wpccn.solvers.outer.tightening import enough_load, tie_rows, tighten, without_big_m

import wpccn
from wpccn.models.changes import changes_in
from wpccn.solvers.outer import curves, plain, search, tangents
from wpccn.solvers.run import Run

FOREVER = search.Watch(lambda: False, lambda: math.inf)


def holds(rows, x, tolerance=1e-6):
    terms = rows.value * x[rows.column]
    return (rows.sums(terms) <= rows.limit + tolerance * rows.largest(np.abs(terms))).all()


def test_the_cheapest_rate_is_exact():
    rates = np.geomspace(1e-9, 150, 2000)
    assert tangents.cheapest_rate(tangents.psi(rates)) == pytest.approx(rates, rel=1e-9)


def test_planes_lie_under_every_true_point_and_touch_one():
    random = np.random.default_rng(0)
    for _ in range(500):
        gain, limit = 10 ** random.uniform(-4, 8), random.choice([np.inf, 10 ** random.uniform(-4, 0)])
        links = Links(*arrays_of([(0, 1, limit)], "iif"), *arrays_of([(0, gain, 2, 1.0)], "ifif"))
        power = np.minimum(10 ** random.uniform(-7, 1, 6), limit)
        time = 1 / np.log1p(gain * power)
        points = np.column_stack((time, time * power, np.ones(6)))
        most = tangents.hop_limits(links, np.array([False, False, True]), points[:, 1].max(keepdims=True))
        assert power.max() <= most[0] * (1 + 1e-9)
        assert tangents.most_load(gain, limit, time, time * power) == pytest.approx(1)
        planes = tangents.planes(links, most, tangents.at_powers(links, np.zeros(6, int), power))
        ends = tangents.planes(links, most, tangents.first_planes(links, points[0], np.array([True])))
        for at, x in enumerate(points):
            assert holds(planes, x, 1e-11)
            assert holds(ends, x, 1e-11)
            assert not holds(planes.only(np.arange(6) == at), x * [1, 1, 1 + 1e-6], 1e-9)


@pytest.mark.parametrize(
    "shape",
    [
        (curves.POWER, 0.3, -1),
        (curves.POWER, 2.5, 1),
        (curves.POWER, -1, 1),
        (curves.LOG, 1, -1),
        (curves.EXP, 1, 1),
    ],
)
def test_lines_lie_under_their_curves(shape):
    bent, at = Curves(*arrays_of([(1, 0, *shape)], "iiiff")), np.geomspace(0.01, 20, 30)
    lines = curves.lines(bent, np.zeros(30, int), at)
    assert all(holds(lines, np.array([u, curves.evaluate(bent, np.array([u]))[0]]), 1e-12) for u in at)


def true_points(seed):
    """A random changed model's program, and the best point for each of its assignments."""
    model = Change(seed).model()
    reading = Reading(changes_in(model), model.goal)
    program, points = merged(reading.draft).program, []
    for routes in itertools.product(*(source.routes for source in reading.draft.sources)):
        x = np.zeros(len(program.cost))
        x[list(routes)] = 1
        for column, (other,) in reading.reader.logical.items():
            x[column] = 1 - x[other]
        if (x <= program.box.upper).all() and (
            found := solve_fixed(program, x, program.unit, FOREVER.stopped).x
        ) is not None:
            points.append(found)
    return program, sorted(points, key=lambda x: objective(program, x))


@pytest.mark.parametrize("seeds", np.arange(200, 290).reshape(3, -1).tolist(), ids=lambda seeds: seeds[0])
def test_tightening_and_searching_keep_the_best_points(seeds, monkeypatch):
    monkeypatch.setattr(search, "_MOST_SENDERS_FOR_NO_HUB", 0)
    for program, points in map(true_points, seeds):
        values = [objective(program, x) for x in points]
        for x, value in zip(points[:4], values, strict=False):
            box = tighten(program, program.box, value - 1e-5 * abs(value), value + 1e-5 * abs(value))
            slack = 1e-6 * np.maximum(np.abs(x), program.unit)
            assert (box.lower - slack <= x).all()
            assert (x <= box.upper + slack).all()
            assert holds(without_big_m(program.rows, box, program.integer), x)
            assert holds(tie_rows(program, box), x)
            lowered = solve_fixed(
                program._replace(
                    box=program.box._replace(
                        upper=np.minimum(
                            enough_load(program, box).upper * (1 + 1e-6) + slack * ~program.integer,
                            program.box.upper,
                        )
                    )
                ),
                x,
                program.unit,
                FOREVER.stopped,
            )
            assert lowered.bound <= value + 1e-5 * abs(value)
        if points:
            assert_proves(program, points[min(1, len(points) - 1)], values[0], monkeypatch)
            assert_proves(program, points[-1], values[0], monkeypatch)


def assert_proves(program, start, optimum, monkeypatch):
    """With no rounding, the bounds alone must lead from `start` to the optimum."""
    monkeypatch.setattr(search.Search, "_guess", lambda *_: None)
    bounds = []
    found = search.Search(program, 1e-6, FOREVER._replace(changed=lambda now: bounds.append(now.bound)))
    found.run(start)
    assert (found.proven, found.value) == (True, pytest.approx(optimum, rel=3e-6, abs=1e-12))
    assert max(bounds) <= optimum + 1e-6 * abs(optimum)


@pytest.mark.parametrize("hubs", [False, True])
@pytest.mark.parametrize("guessing", [False, True])
def test_oa_equals_enumeration_from_a_poor_start(hubs, guessing, monkeypatch):
    monkeypatch.setattr(search, "_MOST_SENDERS_FOR_NO_HUB", 0 if hubs else 99)
    if not guessing:
        monkeypatch.setattr(search.Search, "_guess", lambda *_: None)
    for seed in range(60):
        network = random_network(seed + 100 * hubs + 200 * guessing, 6, 3)
        run = Run(network)
        usable = np.isfinite(run.problem.first_hop["min_harvest"] + run.problem.second_hop["min_harvest"])
        if run.strongest.min() >= 0:
            run.strongest = usable.argmax(axis=1)
        assert_same_optimum(run.execute("oa", plain.oa), wpccn.solve(network, "enumerate"), 1e-6, 1e-8)


@pytest.mark.parametrize("seed", range(8))
def test_a_start_is_only_a_first_guess(seed):
    network = wpccn.generate(30, 4, seed, max_demand_bits=200)
    best = wpccn.solve(network)
    assert wpccn.solve(network, "oa", time_limit=0, start=best.assignment).length_s == best.length_s
    worse = best.assignment | {"S1": "R1" if best.assignment["S1"] == "AP" else "AP"}
    assert_same_optimum(wpccn.solve(network, "oa", start=worse), best, 1e-6, 1e-8)


def test_oa_owes_nothing_to_exact(monkeypatch):
    monkeypatch.setattr("wpccn.solvers.exact.search._search", None)
    assert wpccn.solve(wpccn.generate(40, 4, 1), "oa").status == "optimal"
