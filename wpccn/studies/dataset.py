"""Networks with their optimal assignments, for training a learned selector and scoring it."""

import copy
import json
import math
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple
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
from wpccn.support.errors import InputError, brief, located, note, some
from wpccn.support.files import PathLike, parsing, read_bytes

FORMAT = "wpccn-dataset/1"

_INTERPRETED_S_PER_SOURCE = 1e-4
# Two solves of one assignment agree to this share.
_ROUNDING = 2e-6


def require_labels(plan: Plan, is_kept: bool) -> None:
    if not any(method.name in PROVING for method in plan.methods):
        raise InputError("a dataset holds optimal assignments: add exact to methods")
    if not is_kept:
        note("no dataset is written, since the study has no folder: give it one as out")
    elif models := [method.name for method in plan.methods if method.is_model]:
        note(
            f"the dataset's labels are optima of the plain problem, not of your models ({some(models)}). "
            "The assignments of those are in trials.csv"
        )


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
        gap = max(method.settings["gap"] for method in plan.methods if method.name in set(rows["method"]))
        write_arrays(folder / name, swept | _arrays(plan.seed, point, rows) | {"gap": gap})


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


class _Stored(NamedTuple):
    """A dataset's own copy of its arrays, which no user's edit reaches."""

    trial: Ints
    choice: Ints
    value: Floats
    arrays: dict[str, Any]


@dataclass(frozen=True, eq=False)
class Dataset:
    """What `wpccn.load_dataset` returns. Its length is the number of networks.

    Attributes
    ----------
    trial, choice, value : numpy.ndarray
        For each network, its trial in the study, an optimal `choice`, and the optimal value.
    arrays : dict
        The arrays that differ between the networks, such as `relay_gains`, with a first axis of networks.

    Notes
    -----
    These arrays are yours to change, as in normalising them. `problem` and `score` use a copy.
    """

    trial: Ints
    choice: Ints
    value: Floats
    arrays: dict[str, Any] = field(repr=False)
    _shared: dict[str, Any] = field(repr=False)
    _fields: dict[str, Any]
    _gap: float | None = field(default=None, repr=False)  # to which the labels are proven, if the file says
    _stored: Any = field(default=None, repr=False)

    def __post_init__(self) -> None:
        if self._stored is None or len(self._stored.choice) != len(self.choice):
            stored = copy.deepcopy(_Stored(self.trial, self.choice, self.value, self.arrays))
            object.__setattr__(self, "_stored", stored)

    def __setstate__(self, state: dict[str, Any]) -> None:
        """An older pickle has no copy yet."""
        vars(self).update(state)
        self.__post_init__()

    def __len__(self) -> int:
        return len(self.choice)

    def problem(self, row: int) -> Problem:
        """The problem of one row, from 0. Its `network` is that row's network."""
        if not isinstance(row, int | np.integer) or not 0 <= row < len(self):
            raise InputError(f"row must be from 0 to {len(self) - 1}, not {brief(row)}")
        network = Network.from_arrays(
            **self._shared, **{key: values[row] for key, values in self._stored.arrays.items()}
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
            If `choices` has another shape, or a number that is no receiver. Or if a value beats its optimum
            by more than the study's gap, since that label is then false.
        """
        try:
            picked = np.arange(len(self))[slice(None) if rows is None else rows].reshape(-1)
        except (IndexError, TypeError, ValueError) as error:
            raise InputError(f"rows must pick from the {len(self):,} networks ({error})") from None
        first, stored = self.problem(0), self._stored
        choices = as_choices(choices, (len(picked), stored.choice.shape[1]), len(first.network.relays))
        jit.expect(_INTERPRETED_S_PER_SOURCE * choices.size)
        found = [
            schedule(self.problem(row), choice).value
            for row, choice in zip(picked.tolist(), choices, strict=True)
        ]
        value, optimum = np.array(found, float), stored.value[picked]
        with np.errstate(all="ignore"):
            gap = goal_of(first).sense * (value - optimum) / np.abs(optimum)
        gap = np.where(value == optimum, 0.0, np.where(np.isnan(value), math.inf, gap))
        gap = np.where(gap < -(self._gap or 0.0) - _ROUNDING, gap, np.maximum(gap, 0.0))
        self._require_sound_labels(picked[gap < 0], value[gap < 0])
        matches = (choices == stored.choice[picked]).all(axis=1)
        return pd.DataFrame(
            {
                "trial": stored.trial[picked],
                "value": value,
                "optimum": optimum,
                "gap": gap,
                "matches": matches,
            }
        )

    def _require_sound_labels(self, beaten: Ints, values: Floats) -> None:
        """Where the file does not state its gap, a label that gives its own value may just be a loose one."""
        stored = self._stored
        for row, value in zip(beaten.tolist(), values.tolist(), strict=True):
            optimum = float(stored.value[row])
            of_label = schedule(self.problem(row), stored.choice[row]).value or 0.0
            if self._gap is not None or not math.isclose(of_label, optimum, rel_tol=_ROUNDING):
                raise InputError(
                    f"the choice for trial {stored.trial[row]} has the value {value:.9g}, which beats the "
                    f"dataset's optimum of {optimum:.9g}. That label is false: write the dataset again"
                )
        if len(beaten):
            note(
                f"{len(beaten):,} choices beat their labels, and have a gap below 0. The file does not "
                "state the gap of its labels' proofs: run its study again with --dataset, which adds that"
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
            found = read_npz(
                content, lambda name: name in (*own, "gap") or is_key(name), limits.DATASET_BYTES
            )
            if str(found.get("dataset_format")) != FORMAT:
                raise InputError(
                    f"this is no dataset of the format {FORMAT}. "
                    "For an older one, run its study again with --dataset, which solves nothing anew"
                )
            _, by_trial, problem, trial, choice, value, _ = map(found.pop, own)
            gap = float(found.pop("gap")) if "gap" in found else None
            arrays = {key: found.pop(key) for key in by_trial.tolist()}
            shared = {key: values for key, values in found.items() if isinstance(values, np.ndarray)}
            if choice.ndim != 2 or {len(values) for values in (trial, value, *arrays.values())} != {
                len(choice)
            }:
                raise InputError("its arrays have different numbers of trials")
            fields = dict(parse_json(str(problem).encode()))
            dataset = Dataset(trial, choice, value, arrays, shared, fields, gap)
            dataset.problem(0)
    return dataset
