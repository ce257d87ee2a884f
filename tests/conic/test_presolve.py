"""Propagation, smaller big Ms and presolve keep every solution that matters."""

import itertools
import math

import numpy as np
import pyomo.environ as pyo
import pytest
from helpers import holds

import wpccn
from wpccn.conic.draft import Draft, Inequality
from wpccn.conic.presolve import presolve
from wpccn.conic.propagation import big_m_rows, propagate
from wpccn.models import build_minlp
from wpccn.models.changes import changes_in
from wpccn.models.reader.reading import Reading
from wpccn.solvers import outer
from wpccn.solvers.outer.state import Monitor


def test_big_ms_and_bounds_keep_every_corner():
    """Two binaries and two continuous variables: an M that is too small shows at a corner of their box."""
    random, shrunk = np.random.default_rng(0), 0
    for _ in range(400):
        draft = Draft()
        binaries = [draft.column(0, 1, integer=True) for _ in range(2)]
        reals = [draft.column(*sorted(random.normal(size=2) * 10 ** random.uniform(-3, 3))) for _ in range(2)]
        terms, big = dict(zip(reals, random.normal(size=2), strict=True)), random.choice([-1, 1]) * 1e5
        corners = np.array(list(itertools.product(*zip(draft.lower, draft.upper, strict=True))))
        middle = float(np.median(corners[:, 2:] @ list(terms.values())))
        draft.rows.append(Inequality(terms | {binaries[0]: big}, middle + max(big, 0)))
        draft.indicators.append(
            Inequality({column: -a for column, a in terms.items()}, -middle, None, binaries[1])
        )
        program = draft.literal()
        box = propagate(program, program.box)
        rows = big_m_rows(program, box)
        shrunk += abs(rows.value).max() < 1e5
        for x in corners:
            is_solution = holds(program.rows, x, 0) and (not x[1] or holds(program.indicators.rows, x, 0))
            assert is_solution == (holds(rows, x, 0) and (box.lower <= x).all() and (x <= box.upper).all())
    assert shrunk > 300


@pytest.mark.parametrize("where", ["objective", "constraint", "battery", "limit"])
def test_links_that_differ_a_little_are_not_merged(where):
    def aggregated(factor):
        model = build_minlp(wpccn.generate(1, 1, seed=1))
        time, energy = ([*part.values()] for part in (model.source_time_s, model.source_energy_j))
        if where == "objective":
            model.objective.set_value(model.length_s + (factor - 1) * time[1])
        elif where == "constraint":
            model.mine = pyo.Constraint(expr=time[0] + factor * time[1] <= 1)
        else:
            model.source_battery.deactivate()
            sides = [model.harvest_time_s] * 2 if where == "battery" else time
            model.mine = pyo.Constraint([0, 1], rule=lambda _, k: energy[k] <= 1e-5 * factor**k * sides[k])
        return bool(presolve(Reading(changes_in(model), model.objective).draft).aggregated.sources)

    assert (aggregated(1.0), aggregated(1 + 1e-7)) == (True, False)


def test_elimination_keeps_the_optimum_of_random_programs():
    """SciPy solves the linear program as it was written."""
    from scipy.optimize import linprog

    random, removed, optima = np.random.default_rng(2), 0, 0
    for _ in range(300):
        draft = Draft()
        for _ in range(6):
            draft.column(random.choice([-math.inf, -3.0, 0.0]), random.choice([math.inf, 4.0]))
        for _ in range(5):
            terms = {int(c): float(random.choice([-3, -1, 1, 2])) for c in random.choice(6, 2, replace=False)}
            limit = float(random.integers(-2, 5))
            draft.equation(terms, limit) if random.random() < 0.35 else draft.rows.append(
                Inequality(terms, limit)
            )
        draft.cost = {int(c): float(random.choice([-1, 2])) for c in random.choice(6, 2, replace=False)}
        program, smaller = draft.literal(), presolve(draft)
        matrix = np.zeros((len(draft.rows), 6))
        matrix[program.rows.row, program.rows.column] = program.rows.value
        right = linprog(
            program.cost,
            matrix,
            program.rows.limit,
            bounds=np.transpose(program.box),
            options={"presolve": False},
        )
        found = outer.solve(smaller.program, 1e-6, Monitor())
        assert (found.bound == math.inf, found.unbounded) == (right.status == 2, right.status == 3)
        removed += len(smaller.steps)
        if right.status == 0:
            x, optima = smaller.postsolve(found.x), optima + 1
            assert (program.objective(x), found.bound) == pytest.approx((right.fun, right.fun), abs=1e-5)
            assert (matrix @ x <= program.rows.limit + 1e-6).all()
            assert x == pytest.approx(np.clip(x, *program.box), abs=1e-6)
    assert (removed > 600, optima > 100) == (True, True)
