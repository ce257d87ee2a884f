"""The options. Each is a field of `Problem`, a flag, a key of a study and an entry of a result file."""

from collections.abc import Callable
from typing import TYPE_CHECKING, Any, NamedTuple

if TYPE_CHECKING:
    from wpccn.network.network import Network
    from wpccn.problem.definition import Problem
    from wpccn.problem.formulation import Core


class Option(NamedTuple):
    key: str
    default: Any
    help: str
    validated: Callable[[Any, "Network"], Any]  # the value in the one form that is kept, which JSON can hold
    add_terms: Callable[["Problem", "Core"], None] = lambda problem, core: None
