"""Which solvers are here, and whether each solves a tiny problem."""

import math
from collections.abc import Callable, Iterator
from functools import partial
from importlib import import_module, metadata
from typing import Any, Literal, NamedTuple

import numpy as np

import wpccn
from wpccn.formats.positions import generate
from wpccn.models import build_milp
from wpccn.network.network import Network
from wpccn.problem.definition import Problem
from wpccn.solvers.backends import programs
from wpccn.solvers.backends.ipopt.nlp import bundled_version
from wpccn.solvers.backends.outside.child import scip_version
from wpccn.solvers.backends.outside.request import TOLERANCES
from wpccn.solvers.clock import Clock
from wpccn.solvers.general.engines import new_run
from wpccn.solvers.methods import solve
from wpccn.solvers.paper.relaxation import NlpRelaxation
from wpccn.support.errors import SolverError

_TIME_LIMIT_S = 20.0
_TOLERANCE = 1e-4
_MILP_TOLERANCE = 1e-3  # the MILP only approximates the times


class Finding(NamedTuple):
    solver: str
    optional: bool
    state: Literal["works", "missing", "fails"]
    version: str | None = None
    place: str | None = None
    detail: str | None = None


class _Installation(NamedTuple):
    version: str | None
    place: str
    trial: Callable[[Network], float]  # gives the solver's own idea of the shortest length
    tolerance: float = _TOLERANCE


def examine() -> Iterator[Finding]:
    """Try each solver on a network of two sources."""
    network = generate(2, 1, seed=1)
    optimum_s = solve(network, "enumerate").length_s or 0.0
    for solver, look, optional in _CANDIDATES:
        try:
            found = look()
        except (SolverError, ImportError) as error:
            yield Finding(solver, optional, "missing", detail=str(error))
            continue
        try:
            length_s = found.trial(network)
            if not math.isclose(length_s, optimum_s, rel_tol=found.tolerance):
                raise SolverError(f"it gives {length_s:.6g} s where the optimum is {optimum_s:.6g} s")
        except SolverError as error:
            yield Finding(solver, optional, "fails", found.version, found.place, str(error))
        else:
            yield Finding(solver, optional, "works", found.version, found.place)


def _by(method: str, **options: Any) -> Callable[[Network], float]:
    def trial(network: Network) -> float:
        result = solve(network, method, time_limit=_TIME_LIMIT_S, **options)
        length_s = result.solver.objective_s if result.solver else result.length_s
        if length_s is None or result.message or result.status not in ("optimal", "feasible"):
            raise SolverError(result.message or f"it ended with the status {result.status}")
        return length_s

    return trial


def _by_ipopt(**options: Any) -> Callable[[Network], float]:
    """With b fixed, the relaxation's bound is the length. BBA would get by even without Ipopt."""

    def trial(network: Network) -> float:
        run = new_run(Problem(network), 0.0, Clock(_TIME_LIMIT_S))
        best = solve(network, "enumerate").schedule
        assert best is not None
        relaxation = NlpRelaxation(run, "tight", **options)
        relaxed = relaxation.solve(np.arange(len(network.receivers)) == best.choice[:, None])
        if not relaxed.converged:
            raise SolverError(relaxation.failure_note() or "it did not finish")
        return relaxed.bound * run.table.unit_s

    return trial


def _by_highs(network: Network) -> float:
    import pyomo.environ as pyo

    model = build_milp(network)
    try:
        pyo.SolverFactory("appsi_highs").solve(model)
    except RuntimeError as error:
        raise SolverError(str(error)) from None
    return pyo.value(model.length_s)


def _package(name: str) -> str:
    return f"package {name} {metadata.version(name)}"


def _program(name: str) -> _Installation:
    program = programs.find(name)
    trial = _by_ipopt(executable=program.path) if name == "ipopt" else _by(name, executable=program.path)
    place = f"{program.path} ({program.found_by})"
    return _Installation(programs.version_of(program), place, trial, TOLERANCES.get(name, _TOLERANCE))


def _cyipopt() -> _Installation:
    try:
        version = ".".join(map(str, import_module("cyipopt").IPOPT_VERSION))
    except ImportError:
        raise SolverError("get it with `pip install cyipopt` or from conda-forge") from None
    return _Installation(version, _package("cyipopt"), _by_ipopt(ipopt="cyipopt"))


def _scip() -> _Installation:
    version = scip_version(import_module("pyscipopt").Model())
    return _Installation(version, _package("pyscipopt"), _by("scip"))


def _exact() -> _Installation:
    return _Installation(wpccn.__version__, _package("numba"), _by("exact"))


def _embedded_ipopt() -> _Installation:
    return _Installation(bundled_version("ipopt"), _package("casadi"), _by_ipopt())


def _embedded_bonmin() -> _Installation:
    return _Installation(bundled_version("bonmin"), _package("casadi"), _by("bonmin"))


def _highs() -> _Installation:
    return _Installation(metadata.version("highspy"), _package("highspy"), _by_highs, _MILP_TOLERANCE)


class _Candidate(NamedTuple):
    solver: str
    look: Callable[[], _Installation]
    optional: bool = False


_CANDIDATES = [
    _Candidate("exact", _exact),
    _Candidate("ipopt (embedded)", _embedded_ipopt),
    _Candidate("ipopt (executable)", partial(_program, "ipopt"), optional=True),
    _Candidate("ipopt (cyipopt)", _cyipopt, optional=True),
    _Candidate("scip", _scip),
    _Candidate("couenne", partial(_program, "couenne"), optional=True),
    _Candidate("bonmin (embedded)", _embedded_bonmin),
    _Candidate("bonmin (executable)", partial(_program, "bonmin"), optional=True),
    _Candidate("highs", _highs),
]
