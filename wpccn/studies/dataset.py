"""Networks with their optimal assignments, for training a learned selector and scoring it."""

import copy
import math
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from wpccn.network.network import network_from_arrays
from wpccn.problem.definition import Problem, goal_of, problem_from
from wpccn.problem.objectives import objective_named
from wpccn.solvers.comparison.gaps import OWN_MEASURES
from wpccn.solvers.methods import schedule
from wpccn.studies.own import Own
from wpccn.studies.predictions import (
    ASSIGNMENT,
    columns_by_component,
    predicted_choices,
    predicted_variables,
    require_in_order,
)
from wpccn.studies.silence import silent_under
from wpccn.support import jit
from wpccn.support.arrays import Floats, Ints, Mask
from wpccn.support.errors import InputError, brief, note

_INTERPRETED_S_PER_SOURCE = 1e-4
# Two solves of one assignment agree to this share.
_ROUNDING = 2e-6


class _Stored(NamedTuple):
    """A dataset's own copy of its arrays, which no user's edit reaches."""

    trial: Ints
    choice: Ints
    value: Floats
    arrays: dict[str, Any]


class LabelledModel(NamedTuple):
    """The user's model that a dataset's labels are of."""

    name: str
    measure: str  # as in a study's rows
    names: list[str]  # of its integer variables
    values: Ints  # by network and variable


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
    variables : dict
        For the labels of a model of yours, its integer variables by component, such as `b` and your own.
        Each has a row for each network. `value` is then the model's, and `choice` is -1 for no receiver.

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
    variables: dict[str, Ints] = field(default_factory=dict, repr=False)
    _silent: Mask | None = field(default=None, repr=False)
    _model: LabelledModel | None = field(default=None, repr=False)

    def __post_init__(self) -> None:
        if self._stored is None or len(self._stored.choice) != len(self.choice):
            stored = copy.deepcopy(_Stored(self.trial, self.choice, self.value, self.arrays))
            object.__setattr__(self, "_stored", stored)

    def __setstate__(self, state: dict[str, Any]) -> None:
        """An older pickle has no copy yet, and no variables."""
        vars(self).update({"variables": {}} | state)
        self.__post_init__()

    def __len__(self) -> int:
        return len(self.choice)

    def problem(self, row: int) -> Problem:
        """The problem of one row, from 0. Its `network` is that row's network."""
        if not isinstance(row, int | np.integer) or not 0 <= row < len(self):
            raise InputError(f"row must be from 0 to {len(self) - 1}, not {brief(row)}")
        own = {key: values[row] for key, values in self._stored.arrays.items()}
        return problem_from(network_from_arrays(self._shared | own), self._fields)

    @cached_property
    def silent(self) -> Mask:
        """For each network and source, whether it sends nothing. Its entry in `choice` is then arbitrary."""
        return self._stored_silent.copy()

    @cached_property
    def _stored_silent(self) -> Mask:
        """An older file lacks it."""
        if self._silent is not None:
            return self._silent
        choices = self._stored.choice
        jit.expect(_INTERPRETED_S_PER_SOURCE * choices.size)
        return np.array([silent_under(self.problem(row), choice) for row, choice in enumerate(choices)])

    @property
    def variable_names(self) -> dict[str, list[str]]:
        """For each array of `variables`, the names of its columns in Pyomo."""
        names = self._model.names if self._model else []
        return {key: [names[at] for at in columns] for key, columns in columns_by_component(names).items()}

    def score(
        self,
        choices: Any,
        rows: Any = None,
        *,
        orders: Any = None,
        model: Callable[[Problem], Any] | None = None,
    ) -> pd.DataFrame:
        """Give predicted assignments their best times and powers, and compare them with the optima.

        Parameters
        ----------
        choices : array, pandas.DataFrame or mapping
            A row for each network, and a column for each source: 0 for the AP, j for the j-th relay. With
            one relay, True and False will do. A frame may have the names of sources and receivers.
            For the labels of a model, a mapping like `variables` with those that you predict.
        rows : array of int or bool, or slice, optional
            The networks that they are for, such as a test set. By default, all.
        orders : array of int, optional
            In full duplex, a row like those of `order` for each network. By default, each choice gets its
            best order.
        model : callable, optional
            For the labels of a model, the function that builds it. The predicted variables are fixed, and
            the solver `wpccn` finds the others.

        Returns
        -------
        pandas.DataFrame
            With `trial`, `value`, `optimum`, `gap` and `matches`, which says whether the choice is the
            label, but for silent sources. Relays with no schedule have the value NaN and an infinite gap.
            So has an order in which a relay comes before one of its sources. `plot_gaps` draws it.

        Raises
        ------
        InputError
            If `choices` has another shape, or a number that is no receiver. Or if a value beats its optimum
            by more than the study's gap, since that label is then false.
        """
        stored = self._stored
        try:
            picked = np.arange(len(self))[slice(None) if rows is None else rows].reshape(-1)
        except (IndexError, TypeError, ValueError) as error:
            raise InputError(f"rows must pick from the {len(self):,} networks ({error})") from None
        if rows is None:
            require_in_order(choices, stored.trial)
        if self._model is None:
            if model is not None:
                raise InputError("these labels are of no model: load the file that has the model's name")
            value, matches = self._of_choices(choices, picked, orders)
        else:
            if orders is not None:
                raise InputError("orders is not for the labels of a model: predict its own variables")
            value, matches = self._of_variables(choices, picked, model, self._model)
        optimum = stored.value[picked]
        gap = self._gaps(value, optimum)
        self._require_sound_labels(picked[gap < 0], value[gap < 0])
        columns = {"trial": stored.trial[picked], "value": value, "optimum": optimum}
        return pd.DataFrame(columns | {"gap": gap, "matches": matches})

    def _of_choices(self, predicted: Any, picked: Ints, orders: Any) -> tuple[Floats, Mask]:
        """The value of each prediction, and whether it is the label."""
        choices = predicted_choices(predicted, self.problem(0).network, len(picked))
        jit.expect(_INTERPRETED_S_PER_SOURCE * choices.size)
        if orders is None:
            orders = [None] * len(picked)
        elif not hasattr(orders, "__len__") or hasattr(orders, "keys") or len(orders) != len(picked):
            raise InputError(
                f"orders needs a row for each of the {len(picked):,} networks, unlike {brief(orders)}"
            )
        values = [
            schedule(self.problem(row), choice, order=order).value
            for row, choice, order in zip(picked.tolist(), choices, orders, strict=True)
        ]
        agrees = (choices == self._stored.choice[picked]) | self._stored_silent[picked]
        return np.array(values, float), agrees.all(axis=1)

    def _of_variables(
        self, predicted: Any, picked: Ints, function: Any, labelled: LabelledModel
    ) -> tuple[Floats, Mask]:
        """The same for the labels of a model."""
        from wpccn.studies.models import value_with  # it loads Pyomo

        if not callable(function):
            raise InputError(
                f"these labels are of your model {labelled.name}, and a file holds no code: "
                "give the function that builds it as model="
            )
        network = self.problem(0).network
        by_column = predicted_variables(predicted, labelled.names, network, len(picked))
        own = Own(labelled.name, function)
        for row in picked[:1].tolist():
            label = dict(zip(labelled.names, labelled.values[row].tolist(), strict=True))
            self._require_same_model(row, value_with(own, self.problem(row), label))
        values = []
        for at, row in enumerate(picked.tolist()):
            fixed = {labelled.names[column]: int(given[at]) for column, given in by_column.items()}
            values.append(value_with(own, self.problem(row), fixed))

        agrees: Any = np.ones((len(picked), len(labelled.names)), bool)
        for column, given in by_column.items():
            agrees[:, column] = given == labelled.values[picked, column]
        is_arbitrary = np.repeat(self._stored_silent[picked], len(network.receivers), axis=1)
        of_assignment = columns_by_component(labelled.names).get(ASSIGNMENT, [])
        if len(of_assignment) == is_arbitrary.shape[1]:
            agrees[:, of_assignment] |= is_arbitrary
        return np.array(values, float), agrees.all(axis=1)

    def _require_same_model(self, row: int, value_of_label: float) -> None:
        optimum = self._stored.value[row : row + 1]
        if not abs(self._gaps(np.array([value_of_label]), optimum)[0]) <= _ROUNDING:
            raise InputError(
                f"this function does not build the dataset's model: for trial {self._stored.trial[row]} it "
                f"gives the label the value {value_of_label:.9g}, and the dataset has {optimum[0]:.9g}"
            )

    def _gaps(self, value: Floats, optimum: Floats) -> Floats:
        """Below 0 only for a value that beats its optimum by more than the labels' own gap."""
        first = self.problem(0)
        measure = self._model.measure if self._model else first.objective
        sense = OWN_MEASURES.get(measure) or objective_named(measure).sense
        floor = goal_of(first).gap_floor(first) if measure == first.objective else 0.0
        with np.errstate(all="ignore"):
            gap = sense * (value - optimum) / np.maximum(np.abs(optimum), floor)
        gap = np.where(value == optimum, 0.0, np.where(np.isnan(value), math.inf, gap))
        return np.where(gap < -(self._gap or 0.0) - _ROUNDING, gap, np.maximum(gap, 0.0))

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
