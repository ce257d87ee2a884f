"""Networks with their optimal assignments, for training a learned selector and scoring it."""

import json
import math
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any
from urllib.parse import unquote

import numpy as np
import pandas as pd

from wpccn.formats.array_files import read_npz, write_arrays
from wpccn.network.arrays import CHANNELS, is_key
from wpccn.network.network import Network
from wpccn.network.schedule import as_choices
from wpccn.problem.definition import Problem, goal_of, problem_from
from wpccn.solvers.catalogue import PROVING
from wpccn.solvers.methods import schedule
from wpccn.studies.plan import Plan, Point
from wpccn.studies.sources import networks_of
from wpccn.support import jit, limits
from wpccn.support.arrays import Floats, Ints
from wpccn.support.documents import parse_json
from wpccn.support.errors import InputError, brief, located, note
from wpccn.support.files import PathLike, parsing, read_bytes

FORMAT = "wpccn-dataset/1"

_INTERPRETED_S_PER_SOURCE = 1e-4


def require_labels(plan: Plan) -> None:
    if not any(method.name in PROVING for method in plan.methods):
        raise InputError("a dataset holds optimal assignments: add exact to methods")


def write_datasets(folder: Path, plan: Plan, trials: pd.DataFrame, point_of_row: Ints) -> None:
    """A file for each point, with a row for each trial that some method proved optimal."""
    proven = ((trials["status"] == "optimal") & trials["method"].isin(PROVING)).to_numpy()
    for index, point in enumerate(plan.points):
        rows = trials[proven & (point_of_row == index)].drop_duplicates("trial")
        name = "dataset.npz" if len(plan.points) == 1 else f"dataset-{index}.npz"
        if rows.empty:
            note(f"{name} was not written: no trial was proven optimal")
            continue
        swept = {f"swept_{key}": value for key, value in zip(plan.keys, point.values, strict=True)}
        write_arrays(folder / name, swept | _arrays(plan.seed, point, rows))


def _networks(seed: int, point: Point, trials: Ints) -> Iterator[Network]:
    """Consecutive trials are generated together, which is many times faster."""
    for group in np.split(trials, np.flatnonzero(np.diff(trials) != 1) + 1):
        for network in networks_of(point.source, seed, range(group[0], group[-1] + 1)):
            if isinstance(network, InputError):
                raise network
            yield network


def _arrays(seed: int, point: Point, rows: pd.DataFrame) -> dict[str, Any]:
    """The arrays that `by_trial` names have a first axis of trials. The channels are always among them."""
    first = point.network(seed, int(rows["trial"].iloc[0]))
    shared, stacked = first.to_arrays(), dict[str, Any]()
    del shared["format"]
    choice = np.empty((len(rows), len(first.sources)), np.int64)
    trials, previous = rows["trial"].to_numpy(), shared
    labelled = zip(trials, rows["assignment"], _networks(seed, point, trials), strict=True)
    for row, (trial, assignment, network) in enumerate(labelled):
        given = network.to_arrays()
        if given.keys() - {"format"} != shared.keys() or network.relay_gains.shape != first.relay_gains.shape:
            raise InputError(
                f"no dataset was written: trial {trial} has another number of nodes than the first"
            )
        receivers = network.receivers
        choice[row] = [receivers.index(unquote(name)) for name in assignment.split()]
        for key, usual in shared.items():
            if key not in stacked and (
                key in (*CHANNELS, "demand_bits")
                or not (given[key] is previous[key] or np.array_equal(given[key], usual))
            ):
                stacked[key] = np.repeat(
                    np.array(usual, object if isinstance(usual, list) else None)[None], len(rows), axis=0
                )
            if key in stacked:
                stacked[key][row] = given[key]
        previous = given
    stacked = {
        key: values.astype(str) if values.dtype == object else values for key, values in stacked.items()
    }
    labels = {key: rows[key].to_numpy() for key in ("trial", "length_s")}
    labels |= {"choice": choice, "value": rows["length_s" if point.problem is None else "value"].to_numpy()}
    about = {
        "dataset_format": FORMAT,
        "by_trial": list(stacked),
        "problem": json.dumps(problem_from(first, point.problem or {}).to_dict()),
    }
    return labels | about | shared | stacked


@dataclass(frozen=True, eq=False)
class Dataset:
    """What `wpccn.load_dataset` returns. Its length is the number of networks.

    Attributes
    ----------
    trial, choice, value : numpy.ndarray
        For each network, its trial in the study, an optimal `choice`, and the optimal value.
    arrays : dict
        The arrays that differ between the networks, such as `relay_gains`, with a first axis of networks.
    """

    trial: Ints
    choice: Ints
    value: Floats
    arrays: dict[str, Any] = field(repr=False)
    _shared: dict[str, Any] = field(repr=False)
    _fields: dict[str, Any]

    def __len__(self) -> int:
        return len(self.choice)

    def problem(self, row: int) -> Problem:
        """The problem of one row, from 0. Its `network` is that row's network."""
        if not isinstance(row, int | np.integer) or not 0 <= row < len(self):
            raise InputError(f"row must be from 0 to {len(self) - 1}, not {brief(row)}")
        network = Network.from_arrays(
            **self._shared, **{key: values[row] for key, values in self.arrays.items()}
        )
        return problem_from(network, self._fields)

    def score(self, choices: Any, rows: Any = None) -> pd.DataFrame:
        """Give predicted assignments their best times and powers, and compare them with the optima.

        Parameters
        ----------
        choices : array of int
            A row for each network, and a column for each source: 0 for the AP, j for the j-th relay.
        rows : array of int or bool, or slice, optional
            The networks that they are for, such as a test set. By default, all.

        Returns
        -------
        pandas.DataFrame
            With `trial`, `value`, `optimum`, `gap` and `matches`, which says whether the choice is the
            label. Relays with no schedule have the value NaN and an infinite gap.

        Raises
        ------
        InputError
            If `choices` has another shape, or a number that is no receiver.
        """
        try:
            picked = np.arange(len(self))[slice(None) if rows is None else rows].reshape(-1)
        except (IndexError, TypeError, ValueError) as error:
            raise InputError(f"rows must pick from the {len(self):,} networks ({error})") from None
        first = self.problem(0)
        choices = as_choices(choices, (len(picked), self.choice.shape[1]), len(first.network.relays))
        jit.expect(_INTERPRETED_S_PER_SOURCE * choices.size)
        found = [
            schedule(self.problem(row), choice).value
            for row, choice in zip(picked.tolist(), choices, strict=True)
        ]
        value, optimum = np.array(found, float), self.value[picked]
        with np.errstate(all="ignore"):
            gap = np.maximum(goal_of(first).sense * (value - optimum), 0.0) / np.abs(optimum)
        gap = np.where(value == optimum, 0.0, np.where(np.isnan(value), math.inf, gap))
        matches = (choices == self.choice[picked]).all(axis=1)
        return pd.DataFrame(
            {"trial": self.trial[picked], "value": value, "optimum": optimum, "gap": gap, "matches": matches}
        )


def load_dataset(path: PathLike) -> Dataset:
    """Read a dataset that a study wrote with `dataset=True`.

    Parameters
    ----------
    path : path
        A file such as `dataset.npz`. It needs nothing else from the study's folder.

    Returns
    -------
    Dataset
        With the labels, `problem(row)`, and `score(choices)`.

    Raises
    ------
    InputError
        If the file is no dataset, or is one from before datasets held their whole networks.
    """
    own = ("dataset_format", "by_trial", "problem", "trial", "choice", "value", "length_s")
    with located(path):
        content = read_bytes(path, limits.DATASET_BYTES)
        with parsing("dataset"):
            found = read_npz(content, lambda name: name in own or is_key(name), limits.DATASET_BYTES)
            if str(found.get("dataset_format")) != FORMAT:
                raise InputError(
                    f"this is no dataset of the format {FORMAT}. "
                    "For an older one, run its study again with --dataset, which solves nothing anew"
                )
            _, by_trial, problem, trial, choice, value, _ = map(found.pop, own)
            arrays = {key: found.pop(key) for key in by_trial.tolist()}
            shared = {key: values for key, values in found.items() if isinstance(values, np.ndarray)}
            if choice.ndim != 2 or {len(values) for values in (trial, value, *arrays.values())} != {
                len(choice)
            }:
                raise InputError("its arrays have different numbers of trials")
            dataset = Dataset(trial, choice, value, arrays, shared, dict(parse_json(str(problem).encode())))
            dataset.problem(0)
    return dataset
