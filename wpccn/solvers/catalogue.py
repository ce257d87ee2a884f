"""The names of the methods and their options. It imports nothing heavy, so that help texts can use it."""

from typing import NamedTuple


class Method(NamedTuple):
    home: str  # module:function within wpccn.solvers
    options: tuple[str, ...] = ()


_WITH_IPOPT = ("relaxation", "ipopt", "executable")

METHODS = {
    "exact": Method("exact:exact"),
    "oa": Method("oa:oa", ("start",)),
    "bba": Method("paper.bba:bba", (*_WITH_IPOPT, "search")),
    "obh": Method("paper.rounding:obh", _WITH_IPOPT),
    "rph": Method("paper.rounding:rph", _WITH_IPOPT),
    "rstma": Method("paper.rstma:rstma"),
    "or-powmu": Method("paper.rstma:or_powmu"),
    "htc": Method("paper.htc:htc", ("rho",)),
    "enumerate": Method("exact.enumeration:enumerate_all"),
    "scip": Method("backends.outside.methods:scip"),
    "couenne": Method("backends.outside.methods:couenne", ("executable",)),
    "bonmin": Method("backends.outside.methods:bonmin", ("executable",)),
}
OUTSIDE_SOLVERS = ("couenne", "scip", "bonmin")
RELAXATIONS = ("mccormick", "tight")
IPOPT_ROUTES = ("embedded", "executable", "cyipopt")
SEARCHES = ("quick", "paper")
