"""How much each source's bits count. It is a parameter of the rate objectives, whose own files use it."""

from typing import TYPE_CHECKING, Any

from wpccn.problem.options import Option, no_terms
from wpccn.problem.options.nodes import refuse_relays
from wpccn.support.errors import InputError, brief

if TYPE_CHECKING:
    from wpccn.problem.definition import Problem

_WIDEST_RANGE = 1e12


def _validated(given: Any, problem: "Problem") -> tuple[float, ...] | None:
    from wpccn.network.hardware import by_node  # it loads NumPy

    names = problem.network.sources.names
    if not hasattr(given, "items"):
        given = _by_name(given, names)
    refuse_relays("weights", given, problem)
    weights = by_node("weights", dict.fromkeys(names, 1.0) | dict(given.items()), names)
    if not weights.any():
        raise InputError("weights are all 0, so that no schedule is better than another")
    if weights.max() > _WIDEST_RANGE * weights[weights > 0].min():
        raise InputError("weights are more than 1e12 times apart: make the smallest 0")
    if (weights == 1).all():
        return None
    return tuple(weights.tolist())


def _by_name(given: Any, names: tuple[str, ...]) -> dict[str, Any]:
    is_sequence = hasattr(given, "__len__") and getattr(given, "ndim", 1) == 1
    if isinstance(given, str) or not is_sequence:
        raise InputError(f"weights must be a number for each source, in order or by name, not {brief(given)}")
    if len(given) != len(names):
        raise InputError(f"weights has {len(given):,} numbers, but there are {len(names):,} sources")
    return dict(zip(names, given, strict=True))


WEIGHTS = Option(
    key="weights",
    default=None,
    help="A number for each source, or NAME=WEIGHT, between commas.",
    validated=_validated,
    formulate=no_terms,
    express=no_terms,
    check=no_terms,
    is_for=lambda objective: objective.is_rate,
)
