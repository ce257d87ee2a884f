"""Models as text for other programs: AMPL's .nl and GAMS."""

import io
import json
from typing import Any, NamedTuple

import pyomo.environ as pyo
from pyomo.repn.plugins.gams_writer import ProblemWriter_gams
from pyomo.repn.plugins.nl_writer import NLWriter

from wpccn.models.layout import Layout
from wpccn.models.numbers import require_numbers_in
from wpccn.models.variables import Model
from wpccn.problem.definition import Problem, goal_of
from wpccn.support.errors import InputError
from wpccn.support.files import PathLike, suffix_of, write_file

MODEL_SUFFIXES = (".nl", ".gms")


class Nl(NamedTuple):
    text: str
    variables: list[Any]  # in the file's order
    maximise: bool
    rows: list[Any]


def sole_objective(model: Model) -> Any:
    objectives = list(model.component_data_objects(pyo.Objective, active=True))
    if len(objectives) != 1:
        found = ", ".join(objective.name for objective in objectives) or "none"
        hint = ". Deactivate the others: a model of several networks has one for each" * bool(objectives)
        raise InputError(f"the model needs exactly one active objective, and has: {found}{hint}")
    return objectives[0]


def to_nl(model: Model, scaled: bool = False) -> Nl:
    """The model as it stands, with no presolve, labels or shared expressions, which some readers lack."""
    objective, text = sole_objective(model), io.StringIO()
    written = NLWriter().write(
        model,
        text,
        linear_presolve=False,
        scale_model=scaled,
        export_defined_variables=False,
        skip_trivial_constraints=True,
    )
    return Nl(text.getvalue(), written.variables, objective.sense == pyo.maximize, written.constraints)


def scale_of(model: Model) -> str:
    """How to get SI units from the objective."""
    problem, layout = getattr(model, "problem", None), getattr(model, "layout", None)
    if isinstance(problem, Problem) and problem.objective != "length":
        goal = goal_of(problem)
        return f"{goal.title}{' in ' + goal.unit if goal.unit else ''} = {model.objective_unit!r} * objective"
    return f"length in seconds = {layout.scale_s!r} * scaled length" if isinstance(layout, Layout) else ""


def export(model: Model, path: PathLike) -> list[str]:
    """Write a model for another program. A comment in the file states its scale.

    Parameters
    ----------
    model : Pyomo model
        With one active objective. It is written with its derived bounds, and your constraints unscaled.
    path : path
        Its suffix is .nl or .gms.

    Returns
    -------
    list of str
        The names of the file's variables, in its order. The file numbers them, since a name may be any text.

    Raises
    ------
    InputError
        If the suffix is another, a parameter or a limit is no number, or the file cannot be written.
    """
    require_numbers_in([sole_objective(model), *model.component_data_objects(pyo.Constraint, active=True)])
    scale = scale_of(model)
    if suffix_of(path, MODEL_SUFFIXES) == ".nl":
        nl = to_nl(model)
        header, _, body = nl.text.partition("\n")
        write_file(path, f"{header.partition('#')[0]}# {scale or 'wpccn'}\n{body}")
        return [variable.name for variable in nl.variables]
    text = io.StringIO()
    _, symbols = ProblemWriter_gams()(model, text, lambda _: True, {})
    names = {label: item.name for label, item in symbols.bySymbol.items() if item.ctype is pyo.Var}
    legend = [f"* {label}: {json.dumps(name)}\n" for label, name in names.items()]
    write_file(path, "".join([f"* {scale}\n", *legend, text.getvalue()]))
    return list(names.values())
