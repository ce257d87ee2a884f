"""Reading a dataset's file."""

import math
from typing import Any

import numpy as np

from wpccn.formats.array_files import read_npz
from wpccn.formats.variables import Unread
from wpccn.network.arrays import is_key
from wpccn.studies.dataset import Dataset, LabelledModel
from wpccn.studies.predictions import columns_by_component
from wpccn.support import limits
from wpccn.support.documents import parse_json
from wpccn.support.errors import InputError, located
from wpccn.support.files import PathLike, parsing, read_bytes

FORMAT = "wpccn-dataset/1"
ORDER_FORMAT = "wpccn-dataset/2"  # for full duplex: the first, with the order
MODEL_FORMAT = "wpccn-dataset/3"  # for a user's model: the first, with its integer variables

_OWN_KEYS = (
    *("dataset_format", "by_trial", "problem", "gap"),
    *("trial", "choice", "value", "silent", "order"),
    *("model", "measure", "variables", "variable_names"),
)


def load_dataset(path: PathLike) -> Dataset:
    """Read a dataset that a study wrote with `dataset=True`.

    Parameters
    ----------
    path : path
        A file such as `dataset.npz`, or `dataset-mine.npz` for your model `mine`. It needs nothing else from
        the study's folder.

    Returns
    -------
    Dataset
        With the labels, `problem(row)`, and `score(choices)`.

    Raises
    ------
    InputError
        If the file is no dataset, is one from before datasets held their whole networks, or is over 2 GiB.

    Notes
    -----
    A file has `trial`, `value`, `length_s`, `choice` (0 for the AP, j for relay j), `problem` as JSON, and
    the network's arrays. Those that `by_trial` names have a first axis of trials. `silent` and the `gap` of
    the labels' proofs may be absent. A sweep gives `dataset-0.npz` and so on, each with `swept_<key>`.

    `wpccn-dataset/2` adds `order`. `wpccn-dataset/3` adds `model`, `measure`, and `variables` with a column
    for each of `variable_names`.
    """
    with located(path):
        content = read_bytes(path, limits.DATASET_BYTES)
        with parsing("dataset"):
            found = read_npz(content, lambda name: name in _OWN_KEYS or is_key(name), limits.DATASET_BYTES)
            for name, value in found.items():
                if isinstance(value, Unread) and value.fault and (name in _OWN_KEYS or is_key(name)):
                    raise InputError(f"{name} {value.fault}")
            dataset = _dataset_of(found)
            dataset.problem(0)
    return dataset


def _dataset_of(found: dict[str, Any]) -> Dataset:
    version = str(found.get("dataset_format"))
    if version not in (FORMAT, ORDER_FORMAT, MODEL_FORMAT):
        raise InputError(
            f"this is no dataset of the format {FORMAT}, /2 or /3. "
            "For an older one, run its study again with --dataset, which solves nothing anew"
        )
    gap = float(found["gap"]) if "gap" in found else None
    if gap is not None and not 0 <= gap < math.inf:
        raise InputError(f"its gap must be a number from 0 up, and is {gap}")

    arrays = {key: found[key] for key in found["by_trial"].tolist()}
    shared = {key: values for key, values in found.items() if is_key(key) and key not in arrays}
    choice = found["choice"]
    labels = [found[key] for key in ("trial", "value", "silent", "order", "variables") if key in found]
    if choice.ndim != 2 or any(len(values) != len(choice) for values in (*labels, *arrays.values())):
        raise InputError("its arrays have different numbers of trials")

    model = None
    variables = {}
    if version == MODEL_FORMAT:
        names = found["variable_names"].tolist()
        model = LabelledModel(str(found["model"]), str(found["measure"]), names, found["variables"])
        variables = {key: model.values[:, columns] for key, columns in columns_by_component(names).items()}
    return Dataset(
        found["trial"],
        choice,
        found["value"],
        arrays,
        shared,
        dict(parse_json(str(found["problem"]).encode())),
        gap,
        order=found["order"] if version == ORDER_FORMAT else None,
        variables=variables,
        _silent=np.asarray(found["silent"], bool) if "silent" in found else None,
        _model=model,
    )
