"""Which parts of a model are still as a builder made them, and which are the user's."""

import math
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import pyomo.environ as pyo
from pyomo.core.base.component import ActiveComponent
from pyomo.core.expr.compare import convert_expression_to_prefix_notation
from pyomo.core.expr.visitor import identify_variables
from pyomo.gdp import Disjunct, Disjunction

from wpccn.models.builders import from_layout
from wpccn.models.disjuncts import untraceable_transformation, with_estimated_big_m
from wpccn.models.duplex import ORDER_FAMILIES
from wpccn.models.layout import Hop, Layout
from wpccn.models.variables import Model, derived_bounds, sides
from wpccn.support.errors import InputError

Families = dict[str, dict[Any, Any]]  # constraints by the name of their family and their index


class Part(NamedTuple):
    """One network within a model."""

    block: Model
    intact: Families  # the builder's constraints that are active and unchanged
    altered: list[tuple[str, Any, str]]  # the others: family, index, and what was done to it

    @property
    def layout(self) -> Layout:
        return self.block.layout

    @property
    def intact_constraints(self) -> list[Any]:
        return [constraint for family in self.intact.values() for constraint in family.values()]

    @property
    def has_intact_order(self) -> bool:
        """In full duplex, whether the slots still lie back to back, as those of a `Schedule` do."""
        return not any(family in ORDER_FAMILIES for family, _, _ in self.altered)

    @property
    def physics_intact(self) -> bool:
        return all(family == "horizon" for family, _, _ in self.altered)


class Quantity(NamedTuple):
    """One of a builder's continuous variables."""

    name: str  # of its component
    link: Any  # its index: a route or a relay, or None
    variable: Any
    derived: float  # the upper bound that the builder gave it


class Changes(NamedTuple):
    parts: list[Part]
    rows: list[Any]  # every active constraint but the parts' intact ones
    conditional: list[tuple[Any, Any]]  # constraints of disjuncts, each with the binary that turns it on
    disjunctions: list[tuple[Any, Any]]  # each with the binary of the disjunct that holds it, or None
    sos: list[Any]
    transformed: list[Any]  # disjuncts that a transformation has replaced by constraints among `rows`

    @property
    def constraints(self) -> list[Any]:
        """`rows`, and those of the disjuncts."""
        return [*self.rows, *(row for row, _ in self.conditional)]

    @property
    def choosable(self) -> list[tuple[Any, Any]]:
        """`conditional`, without the disjuncts that are fixed off."""
        return [(row, binary) for row, binary in self.conditional if not (binary.fixed and binary.value == 0)]

    @property
    def logic(self) -> list[Any]:
        return [*self.sos, *(item for item, _ in (*self.disjunctions, *self.conditional))]


_ADVICE = {
    "LogicalConstraint": "apply the transformation contrib.logical_to_disjunctive first",
    "Arc": "apply the transformation network.expand_arcs first",
    "Complementarity": "apply the transformation mpec.simple_disjunction first",
}


def changes_in(model: Model) -> Changes:
    """Raises `InputError` for a model that none of our solvers could take."""
    blocks = list(_blocks(model, None))
    parts = []
    for block, indicator in blocks:
        layout = getattr(block, "layout", None)
        if hasattr(block, "component_scaling_factor_map") and any(hasattr(b, "layout") for b, _ in blocks):
            raise InputError(
                f"{block.name} went through core.scale_model, which hides the units of its variables. "
                "Solve the model as it was before: our solvers scale it themselves"
            )
        if isinstance(layout, Layout) and layout.kind != "milp":
            if indicator is not None:
                raise InputError(f"the network {block.name} is within a disjunct: move it outside")
            parts.append(part_of(block))
    own = {id(row) for part in parts for row in part.intact_constraints}
    found = Changes(parts, [], [], [], [], [])
    for block, indicator in blocks:
        for component in block.component_objects(descend_into=False):
            _sort(component, indicator, own, found)
    return _without_derived_big_ms(found)


def _blocks(block: Model, indicator: Any) -> Iterator[tuple[Model, Any]]:
    """The active blocks and disjuncts, each with the binary of the innermost disjunct."""
    yield block, indicator
    for child in block.component_data_objects((pyo.Block, Disjunct), active=True, descend_into=False):
        yield from _blocks(child, child.binary_indicator_var if child.ctype is Disjunct else indicator)


def _sort(component: Any, indicator: Any, own: set[int], found: Changes) -> None:
    kind = component.ctype
    if kind is Disjunct:
        found.transformed.extend(d for d in component.values() if d.transformation_block is not None)
    if kind in (pyo.Block, Disjunct, pyo.Objective, pyo.Suffix) or not isinstance(component, ActiveComponent):
        return
    active = [item for item in component.values() if item.active and id(item) not in own]
    if kind is pyo.Constraint and indicator is not None:
        found.conditional.extend((row, indicator) for row in active)
    elif kind is pyo.Constraint:
        found.rows.extend(active)
    elif kind is Disjunction:
        found.disjunctions.extend((item, indicator) for item in active)
    elif kind is pyo.SOSConstraint and indicator is None:
        found.sos.extend(active)
    elif active:
        advice = _ADVICE.get(kind.__name__, "state it by constraints and binaries")
        raise InputError(f"none of our solvers takes the {kind.__name__} {component.name} as it is: {advice}")


def _without_derived_big_ms(changes: Changes) -> Changes:
    """Where `gdp.bigm` took an M from derived bounds, the disjunct's own constraint is read in its place."""
    if not changes.transformed:
        return changes
    own = derived_bound_by_id(changes)
    rows = {id(row): row for row in changes.rows}
    conditional = list(changes.conditional)
    for disjunct in changes.transformed:
        for constraint, copies in with_estimated_big_m(disjunct):
            is_derived = any(id(variable) in own for variable in identify_variables(constraint.body))
            if is_derived and [rows.pop(id(copy)) for copy in copies if id(copy) in rows]:
                conditional.append((constraint, disjunct.binary_indicator_var))
    return changes._replace(rows=list(rows.values()), conditional=conditional)


def copied_bounds(changes: Changes, parts: list[Part]) -> str | None:
    """If a transformation may have copied these networks' derived bounds into constraints, the cause."""
    derived: set[int] | None = None
    for constraint in changes.constraints:
        if name := untraceable_transformation(constraint):
            derived = derived or {
                id(v)
                for part in parts
                for _, _, v, most in quantities(part.block)
                if v.ub == most and not v.fixed
            }
            for variable in identify_variables(constraint.body):
                if id(variable) in derived:
                    return (
                        f"{name} has copied into constraints the bound that the builder derived for "
                        f"{variable.name}. Solve the model untransformed, or after gdp.bigm"
                    )
    return None


def part_of(block: Model) -> Part:
    """Pyomo's expressions never change in place, so a constraint is intact if it still holds the same one."""
    if not hasattr(block, "built_rows"):
        block.built_rows = _recognised_rows(block)
    intact: Families = {}
    altered = []
    for name, built in block.built_rows.items():
        family = block.component(name)
        present = dict(family.items()) if family is not None and family.ctype is pyo.Constraint else {}
        kept = intact[name] = {}
        for index, expression in built.items():
            row = present.get(index)
            if row is None or not row.active or row.expr is not expression:
                altered.append(
                    (name, index, "removed" if row is None else "changed" if row.active else "deactivated")
                )
            else:
                kept[index] = row
    return Part(block, intact, altered)


def quantities(block: Model) -> Iterator[Quantity]:
    """A builder's continuous variables, each with its place and its derived bound."""
    layout = block.layout
    yield Quantity("harvest_time", None, block.harvest_time, layout.max_harvest)
    for node, unit in (layout.beamformed or {}).items():
        yield Quantity("beam_time", None, block.beam_time[node], layout.max_harvest / unit)
    for start in _start_times(block):
        yield Quantity("start_time", None, start, layout.max_harvest)
    for kind, variables, hops in _variables_of_links(block):
        name = variables.local_name
        most = derived_bounds(layout, kind)
        for link, hop in hops.items():
            yield Quantity(name, link, variables[link], most(hop))


def continuous_variables(block: Model) -> Iterator[Any]:
    """The variables of `quantities` alone."""
    yield block.harvest_time
    for node in block.layout.beamformed or ():
        yield block.beam_time[node]
    yield from _start_times(block)
    for _, variables, _ in _variables_of_links(block):
        yield from variables.values()


def _start_times(block: Model) -> Iterator[Any]:
    if not block.layout.full_duplex:
        return
    if block.component("start_time") is None:
        raise InputError(f"the variable start_time was removed from {block.name}: fix it instead")
    yield from block.start_time.values()


def _variables_of_links(block: Model) -> Iterator[tuple[str, Any, Mapping[Any, Hop]]]:
    """Each indexed variable, with its kind, such as "time", and the hops by its index."""
    layout = block.layout
    for side, _, hops in sides(block):
        kinds = ["time", "power" if layout.kind == "minlp" else "energy"]
        if layout.free_demand and side == "source":
            kinds.append("load")
        for kind in kinds:
            name = f"{side}_{kind}"
            variables = block.component(name)
            if variables is None or variables.ctype is not pyo.Var or len(variables) != len(hops):
                raise InputError(f"the variable {name} was removed from {block.name}: fix it instead")
            yield kind, variables, hops


def derived_bound_by_id(changes: Changes) -> dict[int, float]:
    """For each of the builders' continuous variables, the upper bound that it was given."""
    return {
        id(variable): derived for part in changes.parts for _, _, variable, derived in quantities(part.block)
    }


def built_variables(changes: Changes) -> Iterator[Any]:
    """Each network's b, and then its continuous variables."""
    for part in changes.parts:
        yield from part.block.b.values()
        yield from continuous_variables(part.block)


def described(component: Any) -> str:
    """A component with its kind, for a message."""
    kinds = {pyo.Objective: "objective", pyo.Var: "variable", pyo.SOSConstraint: "SOS set"}
    return f"the {kinds.get(component.ctype, 'constraint')} {component.name}"


def variables_of(component: Any) -> list[Any]:
    """Those that are not fixed, in a constraint, an objective or an SOS set."""
    if component.ctype is pyo.SOSConstraint:
        return [variable for variable in component.get_variables() if not variable.fixed]
    return [] if component.ctype is pyo.Var else list(identify_variables(component.expr, include_fixed=False))


def own_upper_bound(variable: Any, derived: float) -> float:
    """The upper bound that the user gave a builder's variable; infinite if it still has the derived one."""
    upper = variable.ub
    return math.inf if upper is None or upper == derived else upper


def is_restricted(variable: Any, derived: float) -> bool:
    """Whether the user has fixed a builder's continuous variable, or changed its bounds or domain."""
    return (
        variable.fixed
        or variable.lb != 0
        or own_upper_bound(variable, derived) < math.inf
        or not variable.is_continuous()
    )


def _recognised_rows(block: Model) -> Families:
    """For a model pickled before builders kept their constraints: build it again, and see which match."""
    built: Families = {}
    fresh = from_layout(block.layout)  # its variables have names only while it lives
    for name, rows in fresh.built_rows.items():
        family = block.component(name)
        present = {} if family is None else {index: row.expr for index, row in family.items()}
        built[name] = {
            index: present[index]
            if index in present and _spelt(present[index]) == _spelt(expression)
            else None
            for index, expression in rows.items()
        }
    return built


def _spelt(expression: Any) -> str:
    terms = convert_expression_to_prefix_notation(expression)
    return repr([term.local_name if getattr(term, "ctype", None) is pyo.Var else term for term in terms])
