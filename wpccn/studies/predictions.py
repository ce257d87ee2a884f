"""A policy's predictions, as arrays, truth values or data frames, in the form of a dataset's labels."""

import re
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from wpccn.network.network import Network
from wpccn.network.quantities import as_any_array
from wpccn.network.schedule import as_choices
from wpccn.support.arrays import Ints
from wpccn.support.errors import InputError, brief, some, unknown

# The builders' binaries, for each source and receiver.
ASSIGNMENT = "b"
# An index in a variable's name. Pyomo quotes a name in it that has a bracket.
_INDEX = re.compile(r"""\[(?:'[^']*'|"[^"]*"|[^]])*\]""")


def columns_by_component(names: Sequence[str]) -> dict[str, list[int]]:
    """The variables `x[S1]` and `x[S2]` are of the component `x`, and `part[1].y` is of `part.y`."""
    columns: dict[str, list[int]] = {}
    for column, name in enumerate(names):
        columns.setdefault(_INDEX.sub("", name), []).append(column)
    return columns


def require_in_order(predicted: Any, trials: Ints) -> None:
    """A frame for all networks whose index is shuffled would be scored against the wrong ones."""
    for frame in predicted.values() if isinstance(predicted, Mapping) else [predicted]:
        if isinstance(frame, pd.DataFrame) and len(frame) == len(trials):
            index = frame.index.to_numpy()
            if index.dtype.kind in "iu" and not frame.index.is_monotonic_increasing:
                raise InputError(
                    "the frame's rows are not in the dataset's order: sort it, or pass rows=frame.index"
                )


def predicted_choices(predicted: Any, network: Network, count: int) -> Ints:
    """A row for each of `count` networks, with each source's receiver as a number."""
    if isinstance(predicted, pd.DataFrame):
        numbers = {name: number for number, name in enumerate(network.receivers)}
        cells = _in_columns(predicted, network.sources.names).tolist()
        predicted = [
            [numbers.get(cell, cell) if isinstance(cell, str) else cell for cell in row] for row in cells
        ]
    if as_any_array(predicted).dtype.kind == "b":
        if len(network.relays) > 1:
            raise InputError(
                f"true and false cannot say which of {len(network.relays)} relays: give 0 for the AP, "
                "and j for the j-th relay"
            )
        predicted = np.asarray(predicted, np.int64)
    return as_choices(predicted, (count, len(network.sources)), len(network.relays))


def _in_columns(frame: pd.DataFrame, names: Sequence[str]) -> Any:
    """Its cells. Columns that are called by these names may be in any order."""
    if set(names).isdisjoint(frame.columns):
        return frame.to_numpy()
    if lacking := [name for name in names if name not in frame.columns]:
        raise InputError(f"the frame has no column for {some(lacking)}")
    return frame[list(names)].to_numpy()


def predicted_variables(
    predicted: Any, names: Sequence[str], network: Network, count: int
) -> dict[int, Ints]:
    """By the column of a model's integer variable, its value in each of `count` networks."""
    columns = columns_by_component(names)
    if isinstance(predicted, pd.DataFrame) and not set(names).isdisjoint(predicted.columns):
        for name in predicted.columns:
            if name not in names:
                raise InputError(unknown("variable", name, names))
        values = _integers("the frame", predicted.to_numpy(), (count, predicted.shape[1]))
        return dict(zip(map(names.index, predicted.columns), values.T, strict=True))

    if not isinstance(predicted, Mapping):
        predicted = {_only_component(list(columns), network): predicted}
    by_column: dict[int, Ints] = {}
    for component, given in predicted.items():
        if component not in columns:
            raise InputError(unknown("variable", component, columns))
        values = _of_component(component, given, [names[at] for at in columns[component]], network, count)
        by_column |= dict(zip(columns[component], values.T, strict=True))
    return by_column


def _only_component(components: list[str], network: Network) -> str:
    """What a bare array stands for. With no relays, the assignment leaves nothing to predict."""
    free = [name for name in components if name != ASSIGNMENT or len(network.relays)] or components
    if len(free) != 1:
        raise InputError(
            f"the model has the integer variables {some(free) or 'of no name'}: "
            "say which are predicted, as in {'name': array}"
        )
    return free[0]


def _of_component(component: str, given: Any, names: list[str], network: Network, count: int) -> Ints:
    sources = network.sources.names
    is_by_source = as_any_array(given).shape[1:] == (len(sources),)
    if component == ASSIGNMENT and len(network.relays) and is_by_source:
        choices = predicted_choices(given, network, count)
        given = choices[..., None] == np.arange(len(network.receivers))
    elif isinstance(given, pd.DataFrame):
        indices = [name.removeprefix(f"{component}[").removesuffix("]") for name in names]
        given = _in_columns(given, names if names[0] in given.columns else indices)
    return _integers(component, given, (count, len(names)))


def _integers(name: str, given: Any, shape: tuple[int, int]) -> Ints:
    """Further axes, as of a variable with two indices, are flattened."""
    values = as_any_array(
        given.tolist() if isinstance(given, np.ndarray) and given.dtype == object else given
    )
    if values.dtype.kind not in "biuf" or not values.ndim:
        raise InputError(f"{name} must hold integers, or true and false, unlike {brief(given)}")
    if len(values) != shape[0] or values.size != shape[0] * shape[1]:
        raise InputError(f"{name} needs a row for each network, in the shape {shape}, not {values.shape}")
    with np.errstate(invalid="ignore"):
        is_fractional = ~(values % 1 == 0)
    if is_fractional.any():
        raise InputError(f"{name} has {values[is_fractional][0]}, which is no integer: round it")
    return values.astype(np.int64).reshape(shape)
