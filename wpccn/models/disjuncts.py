"""What Pyomo's GDP transformations have made of a disjunct. Most copy variables' bounds into constraints."""

from collections.abc import Iterator
from typing import Any

import pyomo.environ as pyo
from pyomo.gdp import GDP_Error

_PREFIX = "_pyomo_gdp_"
# `gdp.bigm` says which M it took from bounds, and the other takes none.
_TRACEABLE = ("bigm_", "binary_multiplication_")


def with_estimated_big_m(disjunct: Any) -> Iterator[tuple[Any, list[Any]]]:
    """Each constraint for which `gdp.bigm` chose the M itself, with the constraints that replaced it."""
    big_m = pyo.TransformationFactory("gdp.bigm")
    for constraint in disjunct.component_data_objects(pyo.Constraint, descend_into=pyo.Block):
        try:
            sources = big_m.get_M_value_src(constraint)
        except (KeyError, GDP_Error):
            continue
        if any(big is not None and source is None for big, source, _ in sources):
            yield constraint, big_m.get_transformed_constraints(constraint)


def untraceable_transformation(constraint: Any) -> str | None:
    """The name of the transformation that made a constraint, if it may have copied bounds unseen."""
    block = constraint.parent_block()
    while block is not None:
        name = block.parent_component().local_name
        if name.startswith(_PREFIX) and not name.removeprefix(_PREFIX).startswith(_TRACEABLE):
            return "gdp." + name.removeprefix(_PREFIX).rpartition("formulation")[0].removesuffix("_re")
        block = block.parent_block()
    return None
