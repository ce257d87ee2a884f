"""Propagation and search keep every solution, and `oa` is right from a poor start."""

import itertools

import numpy as np
import pytest
from helpers import holds, sample
from networks import assert_same_optimum, random_network
from random_changes import Change
from runs import result_by, run_for

import wpccn
from wpccn.conic.presolve import presolve
from wpccn.conic.propagation import big_m_rows, enough_load, propagate
from wpccn.models.changes import changes_in
from wpccn.models.reader.reading import Reading
from wpccn.solvers.general.oa import oa
from wpccn.solvers.outer import linking as linking_module
from wpccn.solvers.outer import search
from wpccn.solvers.outer.feasibility import Scale
from wpccn.solvers.outer.fixed import solve_fixed
from wpccn.solvers.outer.state import Monitor


def best_for(program, x):
    return solve_fixed(program, x, Scale.of(program), Monitor().stopped)


def solutions(seed):
    """A random changed model's program, and the best solution for each of its assignments."""
    model = Change(seed).model()
    reading = Reading(changes_in(model), model.goal)
    program, found = presolve(reading.draft).program, []
    for routes in itertools.product(*(source.routes for source in reading.draft.sources)):
        x = np.zeros(len(program.cost))
        x[list(routes)] = 1
        for column, form in reading.reader.cones.integer_sums.items():
            x[column] = sum(a if key is None else a * x[key] for key, a in form.items())
        if (x <= program.box.upper).all() and (best := best_for(program, x).x) is not None:
            found.append(best)
    return program, sorted(found, key=program.objective)


@pytest.mark.parametrize(
    "seeds", sample(np.arange(200, 290).reshape(3, -1).tolist(), 2), ids=lambda seeds: seeds[0]
)
def test_propagation_and_search_keep_the_best_solutions(seeds, monkeypatch):
    monkeypatch.setattr(linking_module, "_MOST_SENDERS_FOR_NO_LINKING", 0)
    monkeypatch.setattr(search.Search, "_guess", lambda *_: None)
    feasible = [(program, found) for program, found in map(solutions, seeds) if found]
    assert len(feasible) > len(seeds) / 2
    for program, found in feasible:
        for x in found[:4]:
            value = program.objective(x)
            box = propagate(program, program.box, value - 1e-5 * abs(value), value + 1e-5 * abs(value))
            slack = 1e-6 * np.maximum(np.abs(x), program.unit)
            assert (box.lower - slack <= x).all()
            assert (x <= box.upper + slack).all()
            assert holds(big_m_rows(program, box), x)
            upper = enough_load(program, box).upper * (1 + 1e-6) + slack * ~program.integer
            lowered = program._replace(box=program.box._replace(upper=np.minimum(upper, program.box.upper)))
            assert best_for(lowered, x).bound <= value + 1e-5 * abs(value)
        for start, checked in ((found[min(1, len(found) - 1)], 99), (found[-1], 0)):
            monkeypatch.setattr(search, "_CHECKED_INTEGERS", checked)
            assert_proves(program, start, program.objective(found[0]))


def assert_proves(program, start, optimum):
    """With no rounding, the bounds alone must lead from `start` to the optimum."""
    bounds = []
    found = search.Search(program, 1e-6, Monitor(changed=lambda now: bounds.append(now.bound))).run(start)
    assert found.proves(found.value, 1e-6)
    assert found.value == pytest.approx(optimum, rel=3e-6, abs=1e-12)
    assert max(bounds) <= optimum + 1e-6 * abs(optimum)


@pytest.mark.parametrize("linking", [False, True])
@pytest.mark.parametrize("guessing", [False, True])
def test_oa_equals_enumeration_from_a_poor_start(linking, guessing, monkeypatch):
    monkeypatch.setattr(linking_module, "_MOST_SENDERS_FOR_NO_LINKING", 0 if linking else 99)
    if not guessing:
        monkeypatch.setattr(search.Search, "_guess", lambda *_: None)
    for seed in range(60):
        network = random_network(seed + 100 * linking + 200 * guessing, 6, 3)
        run = run_for(network)
        usable = np.isfinite(run.table.first_hop["min_harvest"] + run.table.second_hop["min_harvest"])
        if run.strongest.min() >= 0:
            run.strongest = usable.argmax(axis=1)
        assert_same_optimum(result_by(oa, run), wpccn.solve(network, "enumerate"), 1e-6, 1e-8)


@pytest.mark.parametrize("seed", range(8))
def test_a_start_is_only_a_first_guess(seed):
    network = wpccn.generate(30, 4, seed, max_demand_bits=200)
    best = wpccn.solve(network)
    assert wpccn.solve(network, "oa", time_limit=0, start=best.assignment).length_s == best.length_s
    worse = best.assignment | {"S1": "R1" if best.assignment["S1"] == "AP" else "AP"}
    assert_same_optimum(wpccn.solve(network, "oa", start=worse), best, 1e-6, 1e-8)


def test_oa_owes_nothing_to_exact(monkeypatch):
    monkeypatch.setattr("wpccn.solvers.length.search._Search", None)
    assert wpccn.solve(wpccn.generate(40, 4, 1), "oa").status == "optimal"
