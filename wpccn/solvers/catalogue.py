"""The table of engines and methods, with the features that each handles.

What is not listed is not handled: the problem then goes to the next engine, or an error names the cause.
This module imports nothing heavy, so that help texts can use it. That is why it names functions in strings.
"""

import re
from collections.abc import Callable, Mapping
from difflib import get_close_matches
from functools import cache
from importlib import import_module
from numbers import Real
from typing import TYPE_CHECKING, Any, NamedTuple

from wpccn.problem.features import (
    EVERY_FEATURE,
    EVERY_OBJECTIVE,
    FREE_ORDER,
    FULL_DUPLEX,
    PROBLEM_5,
    RESTRICTIONS,
    STATED_FOR_PYOMO,
    Features,
    in_words,
)
from wpccn.problem.fields import DEFAULTS
from wpccn.problem.objectives import NAMES
from wpccn.support.errors import InputError, brief, some, unknown

if TYPE_CHECKING:
    from wpccn.problem.definition import Problem


class Engine(NamedTuple):
    """A function, the features that it handles, and perhaps a further test of a problem's numbers.

    Both functions are written as module:function, within `wpccn.solvers`.
    """

    home: str
    handles: Features
    condition: str | None = None
    needs: Features = frozenset()  # the features without which it does not apply

    @property
    def function(self) -> Callable[..., Any]:
        return _function_at(self.home)

    def takes(self, problem: "Problem", features: Features) -> bool:
        """Whether it takes the problem, which has these features."""
        if not self.needs <= features <= self.handles:
            return False
        return self.condition is None or _function_at(self.condition)(problem)


class Method(NamedTuple):
    """What `solve` runs under one name: the first of the engines that takes the problem."""

    engines: tuple[Engine, ...]
    options: tuple[str, ...] = ()
    falls_back: bool = False  # whether the next engine goes on where one leaves the gap open


def _on_one_antenna(*objectives: str) -> Features:
    """What the compiled engines know of a problem."""
    return frozenset({*objectives, "horizon_s", "battery_j", "circuit_power_w", "weights"})


_LENGTH = _on_one_antenna("length")
_COMMON_RATE = _on_one_antenna("common_rate")
_BEAMS = frozenset({"beamforming"})
_DUAL_OBJECTIVES = ("length", "common_rate", "sum_rate", "proportional_fair", "energy", "energy_efficiency")
_DUAL = _on_one_antenna(*_DUAL_OBJECTIVES) | _BEAMS | {"min_rate_bps"}
# In full duplex, the compiled engines find shortest schedules. Without batteries, those give the common rate.
_DUPLEX = _LENGTH | _COMMON_RATE | FULL_DUPLEX
_SUITS_DUPLEX = "duplex.schedules:suits"
_IN_FULL_DUPLEX = frozenset({"duplex"})
_CONIC = EVERY_FEATURE - FREE_ORDER
# HTC chooses nothing, so it takes a restriction by testing its one schedule.
_HTC = _on_one_antenna(*EVERY_OBJECTIVE) | RESTRICTIONS
_SUITS_POWMU = "paper.powmu:suits"
_WITH_IPOPT = ("relaxation", "ipopt", "executable")

# The best times and powers for given relays. Each that takes the problem is tried, until one succeeds.
POWMU = Engine("paper.powmu:for_relays", _LENGTH, _SUITS_POWMU)
IN_GIVEN_ORDER = Engine(
    "duplex.given_relays:in_given_order", _DUPLEX - FREE_ORDER, _SUITS_DUPLEX, _IN_FULL_DUPLEX
)
SCHEDULERS = (
    POWMU,
    IN_GIVEN_ORDER,
    Engine("duplex.given_relays:in_best_order", _DUPLEX, needs=FREE_ORDER),
    Engine("length.common_rate:for_relays", _COMMON_RATE, _SUITS_POWMU),
    Engine("dual.given_relays:for_relays", _DUAL),
    Engine("general.convex:for_relays", _CONIC),
)

# An engine with _CONIC knows a problem only through its conic program, or through those schedulers.
METHODS = {
    "exact": Method(
        (
            Engine("length.search:least_length", _LENGTH, _SUITS_POWMU),
            Engine("length.common_rate:common_rate", _COMMON_RATE, _SUITS_POWMU),
            Engine("dual.search:search", _DUAL),
            Engine("duplex.search:best_order", _DUPLEX, needs=FREE_ORDER),
            Engine("general.oa:from_the_incumbent", _CONIC),
        ),
        falls_back=True,
    ),
    "oa": Method((Engine("general.oa:oa", _CONIC),), ("start",)),
    "bba": Method((Engine("paper.bba:bba", PROBLEM_5),), (*_WITH_IPOPT, "search")),
    "obh": Method((Engine("paper.rounding:obh", PROBLEM_5),), _WITH_IPOPT),
    "rph": Method((Engine("paper.rounding:rph", PROBLEM_5),), _WITH_IPOPT),
    "rstma": Method(
        (
            Engine("paper.rstma:rstma", _LENGTH, _SUITS_POWMU),
            Engine("dual.moves:rstma", _DUAL - _BEAMS),
            Engine("duplex.baselines:rstma", _DUPLEX, needs=FREE_ORDER),
            Engine("paper.rstma:rstma_for_any_objective", _CONIC - _BEAMS),
            Engine("general.beam_heuristics:rstma", _CONIC, needs=_BEAMS),
        )
    ),
    "or-powmu": Method(
        (
            Engine("paper.rstma:or_powmu", _CONIC),
            Engine("duplex.baselines:or_powmu", _DUPLEX, needs=FREE_ORDER),
        )
    ),
    "htc": Method(
        (Engine("paper.htc:htc", _HTC), Engine("general.beam_heuristics:htc", _HTC | _BEAMS, needs=_BEAMS)),
        ("rho",),
    ),
    "direct": Method(
        (
            Engine("general.baselines:direct", _CONIC),
            Engine("duplex.baselines:direct", _DUPLEX, needs=FREE_ORDER),
        )
    ),
    "enumerate": Method(
        (
            Engine("length.enumeration:enumerate_all", _LENGTH, _SUITS_POWMU),
            Engine("duplex.enumeration:enumerate_all", _DUPLEX, needs=FREE_ORDER),
            Engine("general.baselines:enumerate_all", _CONIC),
        )
    ),
    "scip": Method((Engine("changed.outside_methods:scip", STATED_FOR_PYOMO),)),
    "couenne": Method((Engine("changed.outside_methods:couenne", STATED_FOR_PYOMO),), ("executable",)),
    "bonmin": Method(
        (Engine("changed.outside_methods:bonmin", STATED_FOR_PYOMO - FREE_ORDER),), ("executable",)
    ),
}
PROVING = ("exact", "oa", "bba", "enumerate", "scip", "couenne")
OUTSIDE_SOLVERS = ("couenne", "scip", "bonmin")
GLOBAL_SOLVERS = ("scip", "couenne")
# As the paper and the solvers' authors write them.
TITLES = {name: name.upper() for name in ("oa", "bba", "obh", "rph", "rstma", "htc", "scip")}
TITLES |= {"or-powmu": "OR+POWMU", "couenne": "Couenne", "bonmin": "Bonmin"}

_CHOICES = {
    "relaxation": ("mccormick", "tight"),
    "ipopt": ("embedded", "executable", "cyipopt"),
    "search": ("quick", "paper"),
}
_WORDS_FOR_EXACT = ("optimal", "optimum", "opt", "best", "global", "default")
_OBJECTIVE_OF_WORD = {name: name for name in NAMES} | {
    "throughput": "sum_rate",
    "sum_throughput": "sum_rate",
    "max_min": "common_rate",
    "fairness": "proportional_fair",
    "shortest": "length",
}
# Nearer to 0 or 1 than this, a share of the time would be lost in rounding errors.
_LEAST_SHARE = 1e-9


@cache
def _function_at(home: str) -> Callable[..., Any]:
    module, function = home.split(":")
    return getattr(import_module(f"wpccn.solvers.{module}"), function)


def method_named(text: str) -> str:
    """The name of a method that is written in any case, or by its title. Any other text stays."""
    name = text.lower().replace("+", "-").replace("_", "-")
    return name if name in METHODS else text


def unhandled_by(method: str, features: Features) -> Features:
    """Those of the features that stand in the way of the method's nearest engine. Empty if one takes all."""
    unhandled = features
    for engine in METHODS[method].engines:
        if features <= engine.handles:
            return frozenset()
        unhandled = min(unhandled, features - engine.handles, key=len)
    return unhandled


def require_handled(method: str, features: Features) -> None:
    if unhandled := unhandled_by(method, features):
        takers = [name for name in METHODS if not unhandled_by(name, features)]
        raise InputError(f"the method {method} cannot take {in_words(unhandled)}. These can: {some(takers)}")


def misplaced_method(name: object) -> str | None:
    """The message for a name that says what to find, and not how. None for any other."""
    word = re.sub(r"[-\s]+", "_", str(name).strip().lower())
    if word in _WORDS_FOR_EXACT:
        return f"there is no method {name!r}: the one that proves the optimum is 'exact', the default"
    objectives = get_close_matches(word[:100], _OBJECTIVE_OF_WORD, 1, 0.8)
    if not objectives:
        return None
    objective = _OBJECTIVE_OF_WORD[objectives[0]]
    return f"{name!r} is an objective, and not a method: {_how_to_state('objective', objective)}"


def _how_to_state(field: str, value: object) -> str:
    return (
        f"use wpccn.Problem(network, {field}={brief(value)}) in the place of the network, "
        f"--{field.replace('_', '-')} on the command line, or [problem] in a study"
    )


def require_settings(method: str, gap: float, time_limit: float | None, options: Mapping[str, Any]) -> None:
    if not isinstance(method, str) or method not in METHODS:
        raise InputError(misplaced_method(method) or unknown("method", method, METHODS))
    if not (_is_number(gap) and 0 <= gap < 1):
        raise InputError(f"gap must be a fraction from 0 to below 1, not {brief(gap)}")
    if time_limit is not None and not (_is_number(time_limit) and time_limit >= 0):
        raise InputError(f"time_limit must be a number of seconds, at least 0, not {brief(time_limit)}")
    for key, value in options.items():
        _require_option(method, key, value)


def _require_option(method: str, key: str, value: Any) -> None:
    if key in DEFAULTS:
        raise InputError(f"{key} belongs to the problem, and not to a method: {_how_to_state(key, value)}")
    if key not in METHODS[method].options:
        takers = [name for name, entry in METHODS.items() if key in entry.options]
        hint = f"it takes {some(METHODS[method].options) or 'none'}"
        if takers:
            hint = f"it belongs to {some(takers)}"
        elif _is_quantity(key):
            hint = f"it belongs to the network: use network.replace({key}={brief(value)})"
        raise InputError(f"the method {method} has no option {key!r}; {hint}")
    if key in _CHOICES and value not in _CHOICES[key]:
        raise InputError(unknown(key, value, _CHOICES[key]))
    if key == "rho" and not (_is_number(value) and _LEAST_SHARE <= float(value) <= 1 - _LEAST_SHARE):
        raise InputError(f"rho must lie strictly between 0 and 1, not {brief(value)}")


def _is_quantity(key: str) -> bool:
    from wpccn.network.arrays import is_key  # it loads NumPy

    return is_key(key)


def _is_number(value: object) -> bool:
    return isinstance(value, (float, Real))
