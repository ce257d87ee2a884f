"""The names of the methods and their options. It imports nothing heavy, so that help texts can use it."""

from typing import NamedTuple


class Method(NamedTuple):
    home: str  # module:function within wpccn.solvers
    options: tuple[str, ...] = ()


_WITH_IPOPT = ("relaxation", "ipopt", "executable")

METHODS = {
    "exact": Method("exact:exact"),
    "bba": Method("bba:bba", _WITH_IPOPT),
    "obh": Method("rounding:obh", _WITH_IPOPT),
    "rph": Method("rounding:rph", _WITH_IPOPT),
    "rstma": Method("rstma:rstma"),
    "or-powmu": Method("rstma:or_powmu"),
    "htc": Method("htc:htc", ("rho",)),
    "enumerate": Method("enumeration:enumerate_all"),
    "scip": Method("outside.methods:scip"),
    "couenne": Method("outside.methods:couenne", ("executable",)),
    "bonmin": Method("outside.methods:bonmin", ("executable",)),
}
OUTSIDE_SOLVERS = ("couenne", "scip", "bonmin")
RELAXATIONS = ("mccormick", "tight")
IPOPT_ROUTES = ("embedded", "executable", "cyipopt")
