"""Gains with their optimal assignments, for training a learned selector."""

from pathlib import Path
from typing import Any
from urllib.parse import unquote

import numpy as np
import pandas as pd

from wpccn.formats.array_files import write_arrays
from wpccn.network.arrays import CHANNELS
from wpccn.studies.plan import Plan, Point
from wpccn.support.arrays import Ints
from wpccn.support.errors import InputError, note

_PROVING = ("exact", "oa", "bba", "enumerate", "scip", "couenne")


def require_labels(plan: Plan) -> None:
    if not any(method.name in _PROVING for method in plan.methods):
        raise InputError("a dataset holds optimal assignments: add exact to methods")


def write_datasets(folder: Path, plan: Plan, trials: pd.DataFrame, point_of_row: Ints) -> None:
    """A file for each point, with a row for each trial that some method proved optimal."""
    proven = (trials["status"] == "optimal").to_numpy()
    for index, point in enumerate(plan.points):
        rows = trials[proven & (point_of_row == index)].drop_duplicates("trial")
        name = "dataset.npz" if len(plan.points) == 1 else f"dataset-{index}.npz"
        if rows.empty:
            note(f"{name} was not written: no trial was proven optimal")
            continue
        swept = {f"swept_{key}": value for key, value in zip(plan.keys, point.values, strict=True)}
        write_arrays(folder / name, swept | _arrays(plan.seed, point, rows))


def _arrays(seed: int, point: Point, rows: pd.DataFrame) -> dict[str, Any]:
    arrays = {"trial": rows["trial"].to_numpy(), "length_s": rows["length_s"].to_numpy()}
    for row, (trial, assignment) in enumerate(zip(rows["trial"], rows["assignment"], strict=True)):
        network = point.network(seed, trial)
        given = network.to_arrays()
        entries = {key: given[key] for key in (*CHANNELS, "demand_bits")}
        entries["choice"] = np.array([network.receivers.index(unquote(name)) for name in assignment.split()])
        for key, values in entries.items():
            if key not in arrays:
                arrays[key] = np.empty((len(rows), *values.shape), values.dtype)
            if arrays[key].shape[1:] != values.shape:
                raise InputError(
                    f"no dataset was written: trial {trial} has another number of nodes than the first"
                )
            arrays[key][row] = values
    return arrays
