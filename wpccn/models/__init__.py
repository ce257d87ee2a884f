"""Pyomo models of Problem (5). `docs/pyomo.md` describes their components.

Importing this package registers the solvers `wpccn`, `wpccn.bba`, `wpccn.ipopt`, `wpccn.scip`,
`wpccn.couenne` and `wpccn.bonmin` with Pyomo's `SolverFactory`.
"""

from pyomo.common.numeric_types import RegisterNumericType

from wpccn.models.builders import build_convex_minlp, build_minlp, build_relaxation, build_scheduling
from wpccn.models.links import link_bits
from wpccn.models.milp import add_cuts, build_milp
from wpccn.models.registration import register_solvers
from wpccn.models.values import load_schedule, read_assignment, read_schedule
from wpccn.models.writers import export
from wpccn.problem.options.horizon import DefaultHorizon

__all__ = [
    "add_cuts",
    "build_convex_minlp",
    "build_milp",
    "build_minlp",
    "build_relaxation",
    "build_scheduling",
    "export",
    "link_bits",
    "load_schedule",
    "read_assignment",
    "read_schedule",
]

register_solvers()
RegisterNumericType(DefaultHorizon)  # or Pyomo warns when `problem.horizon_s` first enters an expression
