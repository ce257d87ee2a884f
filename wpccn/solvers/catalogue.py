"""The names of the methods and their options. It imports nothing heavy, so that help texts can use it."""

from typing import NamedTuple


class Method(NamedTuple):
    """A home is module:function within wpccn.solvers."""

    home: str  # for Problem (5), perhaps with a horizon
    general_home: str | None  # for every other problem, if the method takes those
    options: tuple[str, ...] = ()


def _for_all(home: str, *options: str) -> Method:
    return Method(home, home, options)


_WITH_IPOPT = ("relaxation", "ipopt", "executable")

METHODS = {
    "exact": Method("exact:exact", "exact.named:exact"),
    "oa": _for_all("oa:oa", "start"),
    "bba": Method("paper.bba:bba", None, (*_WITH_IPOPT, "search")),
    "obh": Method("paper.rounding:obh", None, _WITH_IPOPT),
    "rph": Method("paper.rounding:rph", None, _WITH_IPOPT),
    "rstma": _for_all("paper.rstma:rstma"),
    "or-powmu": _for_all("paper.rstma:or_powmu"),
    "htc": _for_all("paper.htc:htc", "rho"),
    "direct": _for_all("baselines:direct"),
    "enumerate": Method("exact.enumeration:enumerate_all", "baselines:enumerate_all"),
    "scip": _for_all("backends.outside.methods:scip"),
    "couenne": _for_all("backends.outside.methods:couenne", "executable"),
    "bonmin": _for_all("backends.outside.methods:bonmin", "executable"),
}
PROVING = ("exact", "oa", "bba", "enumerate", "scip", "couenne")
OUTSIDE_SOLVERS = ("couenne", "scip", "bonmin")
GLOBAL_SOLVERS = ("scip", "couenne")
RELAXATIONS = ("mccormick", "tight")
IPOPT_ROUTES = ("embedded", "executable", "cyipopt")
SEARCHES = ("quick", "paper")
# As the paper and the solvers' authors write them.
TITLES = {name: name.upper() for name in ("oa", "bba", "obh", "rph", "rstma", "htc", "scip")}
TITLES |= {"or-powmu": "OR+POWMU", "couenne": "Couenne", "bonmin": "Bonmin"}


def method_named(text: str) -> str:
    """The name of a method that is written in any case, or by its title. Any other text stays."""
    name = text.lower().replace("+", "-").replace("_", "-")
    return name if name in METHODS else text
