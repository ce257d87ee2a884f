"""The nodes of a Pyomo expression, without recursion, so that any depth will do."""

from collections.abc import Iterator
from typing import Any

from pyomo.core.expr.numvalue import native_types


def nodes_of(expression: Any, seen: set[int] | None = None) -> Iterator[Any]:
    """Each operator, variable and parameter once, and after its arguments.

    `seen` has the ids of nodes to leave out, and gains those that are met.
    """
    seen = set() if seen is None else seen
    waiting = [(expression, False)]
    while waiting:
        node, is_expanded = waiting.pop()
        if is_expanded:
            yield node
        elif node.__class__ not in native_types and id(node) not in seen:
            seen.add(id(node))
            waiting.append((node, True))
            if node.is_expression_type():
                waiting.extend((argument, False) for argument in node.args)
