"""Which parts of a model are still as a builder made them, and which are the user's."""

import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import pyomo.environ as pyo
from pyomo.core.expr.compare import convert_expression_to_prefix_notation

from wpccn.models.builders import from_layout
from wpccn.models.layout import Layout
from wpccn.models.variables import Model, derived_bounds, sides
from wpccn.support.errors import InputError

Rows = dict[str, dict[Any, Any]]  # constraints by the name of their family and their index


class Part(NamedTuple):
    """One network within a model."""

    block: Model
    intact: Rows  # the builder's rows that are active and unchanged
    altered: list[tuple[str, Any, str]]  # the others: family, index, and what was done to it

    @property
    def layout(self) -> Layout:
        return self.block.layout

    @property
    def physics_intact(self) -> bool:
        return all(family == "horizon" for family, _, _ in self.altered)


class Changes(NamedTuple):
    parts: list[Part]
    rows: list[Any]  # every active constraint but the parts' intact ones
    foreign: list[Any]  # active components that are neither variables nor rows, such as SOS sets


_UNDERSTOOD = (
    *(pyo.Block, pyo.Constraint, pyo.Objective, pyo.Var, pyo.Param, pyo.Expression),
    *(pyo.Set, pyo.SetOf, pyo.RangeSet, pyo.Suffix, pyo.BuildAction, pyo.BuildCheck, pyo.BooleanVar),
)


def changes_in(model: Model) -> Changes:
    blocks = list(model.block_data_objects(active=True))
    layouts = [(block, getattr(block, "layout", None)) for block in blocks]
    parts = [
        part_of(block) for block, layout in layouts if isinstance(layout, Layout) and layout.kind != "milp"
    ]
    own = {id(row) for part in parts for family in part.intact.values() for row in family.values()}
    rows, foreign = [], []
    for block in blocks:
        for component in block.component_objects(active=True, descend_into=False):
            if component.ctype is pyo.Constraint:
                rows += [row for row in component.values() if id(row) not in own and row.active]
            elif component.ctype not in _UNDERSTOOD:
                foreign.append(component)
    return Changes(parts, rows, foreign)


def part_of(block: Model) -> Part:
    """Pyomo's expressions never change in place, so a row is intact if it still holds the same one."""
    if not hasattr(block, "built_rows"):
        block.built_rows = _recognised_rows(block)
    intact: Rows = {}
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


def quantities(block: Model) -> Iterator[tuple[str, Any, Any, float]]:
    """A builder's continuous variables: the component's name, the index, the variable, its derived bound."""
    layout = block.layout
    yield "harvest_time", None, block.harvest_time, layout.max_harvest
    for side, _, hops in sides(block):
        names = ["time", "power" if layout.kind == "minlp" else "energy"]
        for quantity in names + ["load"] * (layout.free_demand and side == "source"):
            name, most = f"{side}_{quantity}", derived_bounds(layout, quantity)
            variables = block.component(name)
            if variables is None or variables.ctype is not pyo.Var or len(variables) != len(hops):
                raise InputError(f"the variable {name} was removed from {block.name}: fix it instead")
            for link, hop in hops.items():
                yield name, link, variables[link], most(hop)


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


def _recognised_rows(block: Model) -> Rows:
    """For a model pickled before builders kept their rows: build it again, and see which rows still match."""
    built: Rows = {}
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
