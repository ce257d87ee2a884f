"""Which component of the model a failure to read belongs to."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from wpccn.models.changes import described, variables_of
from wpccn.models.reader.expressions import Reader
from wpccn.models.reader.forms import Unreadable
from wpccn.support.errors import some


class Blame:
    """A strict reading raises a failure under the component's name. A lenient one notes it, and goes on."""

    def __init__(self, reader: Reader, is_lenient: bool, unread: list[Any]) -> None:
        self.is_lenient = is_lenient
        self.unread = unread
        self._reader = reader

    @contextmanager
    def on(self, component: Any) -> Iterator[None]:
        """Read this component within the block."""
        self._reader.cones.component = component
        try:
            yield
        except (Unreadable, RecursionError) as error:
            if not self.is_lenient:
                cause = error if isinstance(error, Unreadable) else "it is nested too deeply"
                raise Unreadable(
                    f"{described(component)}{self._substitutions_in(component)}: {cause}"
                ) from None
            self.unread.append(component)

    def _substitutions_in(self, component: Any) -> str:
        """For the message: the equations whose expressions were read in the place of its variables."""
        definitions = self._reader.definitions
        if not definitions or any(defined.constraint is component for defined in definitions.values()):
            return ""
        used = [definitions[id(v)].constraint.name for v in variables_of(component) if id(v) in definitions]
        return f", with the expression of {some(used, 3)} in its variable's place" if used else ""
