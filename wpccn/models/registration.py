"""Our solvers' entries in Pyomo's `SolverFactory`. Each is imported only when it is asked for."""

from functools import partial
from importlib import import_module
from typing import Any

from pyomo.environ import SolverFactory

_SOLVERS = {
    "wpccn": "Outer approximation on HiGHS, for the models of wpccn.models and changes to them",
    "wpccn.bba": "Branch-and-bound for the model of wpccn.models.build_minlp",
    "wpccn.ipopt": "Ipopt from CasADi's wheel",
    "wpccn.scip": "SCIP from the PySCIPOpt wheel, in a child process",
    "wpccn.couenne": "A Couenne executable, in a child process",
    "wpccn.bonmin": "Bonmin from CasADi's wheel or an executable, in a child process",
}


def _create(name: str, **settings: Any) -> Any:
    return import_module("wpccn.solvers.plugins.factory").Plugin(name, **settings)


def register_solvers() -> None:
    for name, doc in _SOLVERS.items():
        SolverFactory.register(name, doc=doc)(partial(_create, name))
