"""For options that have a value for each node, or for each source."""

from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any

from wpccn.support.errors import InputError

if TYPE_CHECKING:
    from wpccn.problem.definition import Problem
    from wpccn.support.arrays import Floats

Validator = Callable[[Any, "Problem"], float | dict[str, float]]


def validated_by_node(key: str) -> Validator:
    """Accept one number for every source and relay, or a mapping by name."""

    def validated(given: Any, problem: "Problem") -> float | dict[str, float]:
        return _shortest_form(key, given, _node_names(problem))

    return validated


def validated_by_source(key: str) -> Validator:
    """Accept one number for every source, or a mapping by name."""

    def validated(given: Any, problem: "Problem") -> float | dict[str, float]:
        refuse_relays(key, given, problem)
        return _shortest_form(key, given, problem.network.sources.names)

    return validated


def refuse_relays(key: str, given: Any, problem: "Problem") -> None:
    if not hasattr(given, "items"):
        return
    for name, _ in given.items():
        if name in problem.network.relays.names:
            raise InputError(f"{key}: {name!r} is a relay, and only sources have bits of their own")


def node_values(problem: "Problem", key: str) -> "Floats":
    """An option's value for each source, and then for each relay."""
    return _as_array(key, getattr(problem, key), _node_names(problem))


def source_values(problem: "Problem", key: str) -> "Floats":
    """An option's value for each source."""
    return _as_array(key, getattr(problem, key), problem.network.sources.names)


def _node_names(problem: "Problem") -> tuple[str, ...]:
    return problem.network.sources.names + problem.network.relays.names


def _shortest_form(key: str, given: Any, names: Sequence[str]) -> float | dict[str, float]:
    """One number if all have the same, and otherwise a mapping of those that are not 0."""
    from wpccn.network.hardware import amount  # it loads NumPy

    if not hasattr(given, "items"):
        return amount(key, given)
    values = _as_array(key, given, names).tolist()
    if len(set(values)) == 1:
        return values[0]
    return {name: value for name, value in zip(names, values, strict=True) if value}


def _as_array(key: str, given: Any, names: Sequence[str]) -> "Floats":
    from wpccn.network.hardware import by_node  # it loads NumPy

    return by_node(key, given, names)
