"""Networks with their optimal assignments, for training a learned selector and scoring it."""

import copy
import math
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from wpccn.formats.array_files import read_npz
from wpccn.network.arrays import is_key
from wpccn.network.network import network_from_arrays
from wpccn.network.schedule import as_choices
from wpccn.problem.definition import Problem, goal_of, problem_from
from wpccn.solvers.methods import schedule
from wpccn.support import jit, limits
from wpccn.support.arrays import Floats, Ints
from wpccn.support.documents import parse_json
from wpccn.support.errors import InputError, brief, located, note
from wpccn.support.files import PathLike, parsing, read_bytes

FORMAT = "wpccn-dataset/1"
ORDER_FORMAT = "wpccn-dataset/2"  # for full duplex: the first, with the order

_INTERPRETED_S_PER_SOURCE = 1e-4
# Two solves of one assignment agree to this share.
_ROUNDING = 2e-6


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
    order : numpy.ndarray or None
        In full duplex, a row for each network with the nodes that send, from first to last, and then -1.
        The nodes are numbered from 0, with the sources before the relays.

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
    order: Ints | None = field(default=None, repr=False)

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
        own = {key: values[row] for key, values in self._stored.arrays.items()}
        return problem_from(network_from_arrays(self._shared | own), self._fields)

    def score(self, choices: Any, rows: Any = None, *, orders: Any = None) -> pd.DataFrame:
        """Give predicted assignments their best times and powers, and compare them with the optima.

        Parameters
        ----------
        choices : array of int
            A row for each network, and a column for each source: 0 for the AP, j for the j-th relay.
        rows : array of int or bool, or slice, optional
            The networks that they are for, such as a test set. By default, all.
        orders : array of int, optional
            In full duplex, a row like those of `order` for each network. By default, each choice gets its
            best order.

        Returns
        -------
        pandas.DataFrame
            With `trial`, `value`, `optimum`, `gap` and `matches`, which says whether the choice is the
            label. Relays with no schedule have the value NaN and an infinite gap. So has an order in
            which a relay comes before one of its sources.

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
        if orders is None:
            orders = [None] * len(picked)
        elif not hasattr(orders, "__len__") or hasattr(orders, "keys") or len(orders) != len(picked):
            raise InputError(
                f"orders needs a row for each of the {len(picked):,} networks, unlike {brief(orders)}"
            )
        found = [
            schedule(self.problem(row), choice, order=order).value
            for row, choice, order in zip(picked.tolist(), choices, orders, strict=True)
        ]
        value, optimum = np.array(found, float), stored.value[picked]
        goal = goal_of(first)
        with np.errstate(all="ignore"):
            gap = goal.sense * (value - optimum) / np.maximum(np.abs(optimum), goal.gap_floor(first))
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
            if self._gap is not None or not self._gives_own_value(row):
                raise InputError(
                    f"the choice for trial {stored.trial[row]} has the value {value:.9g}, which beats the "
                    f"dataset's optimum of {optimum:.9g}. That label is false: write the dataset again"
                )
        if len(beaten):
            note(
                f"{len(beaten):,} choices beat their labels, and have a gap below 0. The file does not "
                "state the gap of its labels' proofs: run its study again with --dataset, which adds that"
            )

    def _gives_own_value(self, row: int) -> bool:
        of_label = schedule(self.problem(row), self._stored.choice[row]).value or 0.0
        return math.isclose(of_label, self._stored.value[row], rel_tol=_ROUNDING)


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
                content, lambda name: name in (*own, "gap", "order") or is_key(name), limits.DATASET_BYTES
            )
            version = str(found.get("dataset_format"))
            if version not in (FORMAT, ORDER_FORMAT):
                raise InputError(
                    f"this is no dataset of the format {FORMAT} or /2. "
                    "For an older one, run its study again with --dataset, which solves nothing anew"
                )
            _, by_trial, problem, trial, choice, value, _ = map(found.pop, own)
            gap = float(found.pop("gap")) if "gap" in found else None
            if gap is not None and not 0 <= gap < math.inf:
                raise InputError(f"its gap must be a number from 0 up, and is {gap}")
            order = found.pop("order") if version == ORDER_FORMAT else None
            arrays = {key: found.pop(key) for key in by_trial.tolist()}
            shared = {key: values for key, values in found.items() if isinstance(values, np.ndarray)}
            stacked = [trial, value, *arrays.values(), *([] if order is None else [order])]
            if choice.ndim != 2 or any(len(values) != len(choice) for values in stacked):
                raise InputError("its arrays have different numbers of trials")
            fields = dict(parse_json(str(problem).encode()))
            dataset = Dataset(trial, choice, value, arrays, shared, fields, gap, order=order)
            dataset.problem(0)
    return dataset
