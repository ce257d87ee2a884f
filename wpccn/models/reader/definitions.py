"""Variables that an equation defines, as in `efficiency == bits / joules`.

A nonlinear equation is not convex. The model may be, once the expression stands in the variable's place.
"""

import graphlib
from collections import Counter, defaultdict, deque
from collections.abc import Iterator
from typing import Any, NamedTuple

from wpccn.models.changes import Changes, built_variables, variables_of
from wpccn.models.extremes import linear_part
from wpccn.models.loading import Values, load, trying, value_or_nan, within_bounds
from wpccn.support.checkpoints import checkpoint


class DefinedVariable(NamedTuple):
    """The constraint's body is `coefficient * variable` plus terms in `others`."""

    variable: Any
    coefficient: float
    constraint: Any
    others: list[Any]


class _Equation(NamedTuple):
    constraint: Any
    variables: list[Any]
    candidates: list[tuple[Any, float]]  # the variables that it could define, with their coefficients
    is_linear: bool


def defined_variables(changes: Changes) -> tuple[list[DefinedVariable], list[DefinedVariable]]:
    """Those that rest on a nonlinear equation, and all. Each comes after those that it is defined by."""
    equations = list(_equations(changes))
    return _definitions(equations, linear_too=False), _definitions(equations, linear_too=True)


def _definitions(equations: list[_Equation], linear_too: bool) -> list[DefinedVariable]:
    """A linear equation counts only if it holds a defined variable, or with `linear_too`."""
    rivals = Counter(id(variable) for equation in equations for variable, _ in equation.candidates)
    holders = defaultdict(list)
    for equation in equations:
        for variable in equation.variables:
            holders[id(variable)].append(equation)
    waiting = deque(equation for equation in equations if not equation.is_linear)
    later = deque(equation for equation in equations if equation.is_linear and linear_too)
    found: dict[int, DefinedVariable] = {}
    tried: set[int] = set()
    while waiting or later:
        checkpoint()
        equation = (waiting or later).popleft()
        if id(equation) not in tried and (defined := _best_definition(equation, rivals, found)):
            found[id(defined.variable)] = defined
            waiting.extend(holders[id(defined.variable)])
        tried.add(id(equation))
    needs = {key: [id(other) for other in defined.others] for key, defined in found.items()}
    return [found[key] for key in graphlib.TopologicalSorter(needs).static_order() if key in found]


def _equations(changes: Changes) -> Iterator[_Equation]:
    kept = set(map(id, built_variables(changes)))
    kept |= {id(variable) for sos in changes.sos for variable in variables_of(sos)}
    for constraint in changes.rows:
        if constraint.lb is None or constraint.lb != constraint.ub:
            continue
        checkpoint()
        form = linear_part(constraint.body)
        nonlinear = set(map(id, form.nonlinear_vars))
        candidates = [
            (variable, float(a))
            for variable, a in zip(form.linear_vars, form.linear_coefs, strict=True)
            if variable.is_continuous() and id(variable) not in kept and id(variable) not in nonlinear
        ]
        yield _Equation(constraint, variables_of(constraint), candidates, form.is_linear())


def _best_definition(
    equation: _Equation, rivals: Counter[int], found: dict[int, DefinedVariable]
) -> DefinedVariable | None:
    """The variable that stands alone on one side; or else a free one that few others could define."""
    sides = equation.constraint.expr.args

    def rank(candidate: tuple[Any, float]) -> tuple[bool, bool, int]:
        variable = candidate[0]
        is_alone = any(side is variable for side in sides)
        return not is_alone, variable.bounds != (None, None), rivals[id(variable)]

    for variable, coefficient in sorted(equation.candidates, key=rank):
        others = [other for other in equation.variables if other is not variable]
        if id(variable) not in found and id(variable) not in _depended_on(others, found):
            return DefinedVariable(variable, coefficient, equation.constraint, others)
    return None


def _depended_on(variables: list[Any], found: dict[int, DefinedVariable]) -> set[int]:
    """The ids of these variables, and of all that their definitions hold."""
    reached: set[int] = set()
    waiting = list(variables)
    while waiting:
        key = id(waiting.pop())
        if key not in reached and key in found:
            waiting += found[key].others
        reached.add(key)
    return reached


def values_of_defined(definitions: list[DefinedVariable], known: Values) -> Values:
    """Each value is held within its variable's bounds, so a bound that it passes shows in its equation."""
    if not definitions:
        return []
    with trying([*known, *((defined.variable, 0.0) for defined in definitions)]):
        for defined in definitions:
            load([(defined.variable, _value_of(defined))])
        return [(defined.variable, defined.variable.value) for defined in definitions]


def _value_of(defined: DefinedVariable) -> float:
    """The variable must be at 0. An expression that is undefined gives NaN."""
    value = (defined.constraint.ub - value_or_nan(defined.constraint.body)) / defined.coefficient
    return within_bounds(defined.variable, value)
