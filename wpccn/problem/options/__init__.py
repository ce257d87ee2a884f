"""The options. Each is a field of `Problem`, a flag, a key of a study and an entry of a result file.

An option is one file here, and one entry in `problem/fields.py`. These files import no NumPy at their
top, since `wpccn --help` reads them.
"""

from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, Any, NamedTuple

from wpccn.support.errors import InputError, unknown

if TYPE_CHECKING:
    from wpccn.problem.checker.ledger import Ledger
    from wpccn.problem.definition import Problem
    from wpccn.problem.formulation import Core
    from wpccn.problem.model_terms import ModelTerms
    from wpccn.problem.objectives import Objective


class Option(NamedTuple):
    """An option is stated three times, so that a mistake in one statement shows against the other two.

    Attributes
    ----------
    key, default, help
        The field of `Problem`, its default, and the text for its flag.
    validated
        Turns what the user gave into the one form that is kept, which JSON can hold. Of the problem that it
        gets, only the network and the objective are ready.
    formulate
        Adds the option's terms to the conic program.
    express
        Adds its terms to a Pyomo model. With None, the builders and the outside solvers refuse the option.
    check
        Enters it in the checker's ledger. It runs for every schedule, also at the option's default.
    constraints
        For each key under which `check` reports a violation, the constraint in words.
    is_for
        Whether the option has any effect under an objective.
    is_restriction
        Whether it only rules schedules out, and leaves the energies and the objective as they are.
    choices
        Its values, if they are few.
    has_effect
        Whether a problem has the option as a feature, where that is not simply a value beside the default.
    needs
        The values of earlier options without which it has no effect.
    """

    key: str
    default: Any
    help: str
    validated: Callable[[Any, "Problem"], Any]
    formulate: Callable[["Problem", "Core"], None]
    express: Callable[["Problem", "ModelTerms"], None] | None
    check: Callable[["Problem", "Ledger"], None]
    constraints: Mapping[str, str] = {}
    is_for: Callable[["Objective"], bool] = lambda objective: True
    is_restriction: bool = False
    choices: tuple[Any, ...] = ()
    has_effect: Callable[["Problem"], bool] | None = None
    needs: Mapping[str, Any] = {}


def one_of(key: str, word: Any, words: tuple[str, ...]) -> str:
    """The value of an option that takes one of a few words."""
    if not isinstance(word, str) or word not in words:
        raise InputError(unknown(key, word, words))
    return word


def no_terms(problem: "Problem", statement: object) -> None:
    """The statement of an option that has nothing of its own to add there."""
