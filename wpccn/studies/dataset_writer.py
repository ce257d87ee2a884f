"""Writing a study's proven trials as datasets, which `dataset_reader.py` reads."""

import json
import re
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any, NamedTuple
from urllib.parse import unquote

import numpy as np
import pandas as pd

from wpccn.formats.array_files import write_arrays
from wpccn.network.arrays import CHANNELS
from wpccn.network.network import Network, network_from_arrays
from wpccn.network.nodes import AP
from wpccn.network.order import NO_NODE, order_of
from wpccn.network.schedule import UNASSIGNED
from wpccn.problem.definition import goal_of, problem_from
from wpccn.solvers.catalogue import PROVING
from wpccn.studies.dataset_reader import FORMAT, MODEL_FORMAT, ORDER_FORMAT
from wpccn.studies.folder import planned_rows
from wpccn.studies.labels import Label
from wpccn.studies.plan import Plan, Point
from wpccn.studies.silence import silent_under
from wpccn.studies.sources import networks_of
from wpccn.studies.table import prefix_of, row_name
from wpccn.support import limits
from wpccn.support.arrays import Ints, Mask
from wpccn.support.errors import InputError, note, some
from wpccn.support.files import writing

_ALWAYS_BY_TRIAL = (*CHANNELS, "demand_bits")
_BYTES_OF_A_NUMBER = 8  # the least that the reader counts, also for a truth value
_BYTES_OF_A_HEADER = 1024


class _Target(NamedTuple):
    """One file: the labels of a point, from our own methods or from one model."""

    name: str
    point: int
    methods: list[str]
    is_model: bool


def _targets(plan: Plan) -> list[_Target]:
    kinds = [(f"dataset-{method.name}", [method.name], True) for method in plan.methods if method.is_model]
    if proving := [method.name for method in plan.methods if method.name in PROVING]:
        kinds.insert(0, ("dataset", proving, False))
    numbers = [""] if len(plan.points) == 1 else [f"-{point}" for point in range(len(plan.points))]
    return [
        _Target(f"{stem}{number}.npz", point, methods, is_model)
        for stem, methods, is_model in kinds
        for point, number in enumerate(numbers)
    ]


def require_datasets(plan: Plan, is_kept: bool) -> None:
    """Refuse before the work what could not be written after it, or not be read again."""
    targets = _targets(plan)
    if not targets:
        raise InputError("a dataset holds optimal assignments: add exact to methods")
    if not is_kept:
        note("no dataset is written, since the study has no folder: give it one as out")
        return
    if len({target.name.lower() for target in targets}) < len(targets):
        raise InputError("two models would share a dataset's file name: end no model's name in a number")
    planned = planned_rows(plan)
    for target in targets:
        methods = [method.name in target.methods for method in plan.methods]
        trials = int(planned[target.point][:, methods].any(axis=1).sum())
        if trials > 1:
            _require_size(
                target.name, trials * _least_bytes_of_trial(plan, plan.points[target.point]), trials
            )


def _least_bytes_of_trial(plan: Plan, point: Point) -> int:
    """By the arrays that differ between the first two trials."""
    try:
        first, second = (point.network(plan.seed, trial).to_arrays() for trial in (0, 1))
    except InputError:  # that costs only its own trial
        return 0
    by_trial = [
        key for key in first if key in _ALWAYS_BY_TRIAL or not np.array_equal(first[key], second.get(key, ()))
    ]
    labels = 2 * first["demand_bits"].size + len(("trial", "value", "length_s"))  # with choice and silent
    return sum(_bytes_of(first[key]) for key in by_trial) + _BYTES_OF_A_NUMBER * labels


def _bytes_of(value: Any) -> int:
    array = np.asarray(value)
    return array.size * max(array.itemsize, _BYTES_OF_A_NUMBER)


def _require_size(name: str, size: int, trials: int) -> None:
    if size > limits.DATASET_BYTES:
        most_trials = trials * limits.DATASET_BYTES // size
        raise InputError(
            f"{name} would unpack to {size / limits.MIB:,.0f} MiB, and the limit for a dataset is "
            f"{limits.DATASET_BYTES // limits.MIB:,} MiB: run fewer than {most_trials:,} trials, "
            "and further ones as a study with another seed"
        )


def write_datasets(
    folder: Path, plan: Plan, trials: pd.DataFrame, point_of_row: Ints, labels: Mapping[str, Label]
) -> None:
    """A row for each trial that was proved optimal. Files of a smaller study in this folder are removed."""
    is_optimal = (trials["status"] == "optimal").to_numpy()
    written = set()
    for target in _targets(plan):
        point = plan.points[target.point]
        rows = trials[is_optimal & (point_of_row == target.point)]
        rows = rows[rows["method"].isin(target.methods)].drop_duplicates("trial")
        prefix = prefix_of(point.values)
        own = [
            labels.get(row_name(prefix, trial, method)) for trial, method in rows[["trial", "method"]].values
        ]
        if target.is_model:  # if it had to be solved again for its label, that may have run out of time
            rows = rows[np.array([label is not None for label in own], bool)]
        if rows.empty:
            note(f"{target.name} was not written: no trial was proven optimal")
            continue
        arrays = {f"swept_{key}": value for key, value in zip(plan.keys, point.values, strict=True)}
        arrays |= _arrays(plan.seed, point, rows, own, target.is_model)
        labelling = set(rows["method"])
        arrays["gap"] = max(method.settings["gap"] for method in plan.methods if method.name in labelling)
        size = sum(_bytes_of(values) + _BYTES_OF_A_HEADER for values in arrays.values())
        _require_size(target.name, size, len(rows))
        write_arrays(folder / target.name, arrays)
        written.add(target.name)
    for path in dataset_files(folder, plan):
        if path.name not in written:
            with writing(path):
                path.unlink()


def dataset_files(folder: Path, plan: Plan) -> list[Path]:
    """Those that this study, or a part of it, has written."""
    models = "|".join(re.escape(f"-{method.name}") for method in plan.methods if method.is_model)
    ours = re.compile(rf"dataset({models})?(-\d+)?\.npz")
    return sorted(path for path in folder.iterdir() if ours.fullmatch(path.name))


def _arrays(
    seed: int, point: Point, rows: pd.DataFrame, labels: list[Label | None], is_model: bool
) -> dict[str, Any]:
    trials = rows["trial"].to_numpy()
    networks = _Networks(*_shared_and_stacked(seed, point, trials))
    problem = problem_from(networks.at(0), point.problem or {})
    arrays = {
        "dataset_format": FORMAT,
        "by_trial": list(networks.stacked),
        "problem": json.dumps(problem.to_dict()),
        "trial": trials,
        "length_s": rows["length_s"].to_numpy(),
    }
    if is_model:
        arrays |= {"dataset_format": MODEL_FORMAT, "model": rows["method"].iloc[0]}
        arrays |= _model_labels(rows, [label for label in labels if label], len(problem.network.sources))
    else:
        arrays["value"] = rows["length_s" if point.problem is None else "value"].to_numpy()
        arrays["choice"] = _choices(rows, networks)
        if goal_of(problem).bits == "demand":
            arrays["silent"] = networks.stacked["demand_bits"] == 0
        else:
            arrays["silent"] = _silent(point, networks, arrays["choice"], labels)
        if problem.duplex == "full":
            arrays |= {"dataset_format": ORDER_FORMAT, "order": _orders(rows, networks)}
    return arrays | networks.shared | networks.stacked


class _Networks(NamedTuple):
    shared: dict[str, Any]
    stacked: dict[str, Any]  # with a first axis of trials

    def at(self, row: int) -> Network:
        return network_from_arrays(self.shared | {key: values[row] for key, values in self.stacked.items()})

    def names(self, kind: str, row: int) -> list[str]:
        key = f"{kind}_names"
        return self.stacked[key][row].tolist() if key in self.stacked else self.shared[key]


def _networks(seed: int, point: Point, trials: Ints) -> Iterator[Network]:
    """Consecutive trials are generated together, which is many times faster."""
    for group in np.split(trials, np.flatnonzero(np.diff(trials) != 1) + 1):
        for network in networks_of(point.source, seed, range(group[0], group[-1] + 1)):
            if isinstance(network, InputError):
                raise network
            yield network


def _shared_and_stacked(seed: int, point: Point, trials: Ints) -> tuple[dict[str, Any], dict[str, Any]]:
    """The arrays of the first network, and those that differ between the trials."""
    first = point.network(seed, int(trials[0]))
    shared = first.to_arrays()
    del shared["format"]
    stacked: dict[str, Any] = {}
    previous = shared
    for row, network in enumerate(_networks(seed, point, trials)):
        given = network.to_arrays()
        if given.keys() - {"format"} != shared.keys() or network.relay_gains.shape != first.relay_gains.shape:
            raise InputError(
                f"no dataset was written: trial {trials[row]} has another number of nodes than the first"
            )
        for key, usual in shared.items():
            if key not in stacked and (
                key in _ALWAYS_BY_TRIAL
                or not (given[key] is previous[key] or np.array_equal(given[key], usual))
            ):
                kind = object if isinstance(usual, list) else None  # later names may be longer
                stacked[key] = np.repeat(np.array(usual, kind)[None], len(trials), axis=0)
            if key in stacked:
                stacked[key][row] = given[key]
        previous = given
    return shared, {key: own.astype(str) if own.dtype == object else own for key, own in stacked.items()}


def _choices(rows: pd.DataFrame, networks: _Networks) -> Ints:
    choices = []
    for row, assignment in enumerate(rows["assignment"]):
        receivers = [AP, *networks.names("relay", row)]
        choices.append([receivers.index(unquote(name)) for name in assignment.split()])
    return np.array(choices, np.int64)


def _orders(rows: pd.DataFrame, networks: _Networks) -> Ints:
    network = networks.at(0)
    orders = np.full((len(rows), len(network.sources) + len(network.relays)), NO_NODE)
    has_own_names = any(key.endswith("_names") for key in networks.stacked)
    for row, words in enumerate(rows["slot_order"].fillna("")):
        senders = order_of(networks.at(row) if has_own_names else network, list(map(unquote, words.split())))
        orders[row, : len(senders)] = senders
    return orders


def _silent(point: Point, networks: _Networks, choices: Ints, labels: list[Label | None]) -> Mask:
    """A row that was solved with no dataset in view has no label, and its relays are scheduled again."""
    silent = np.zeros(choices.shape, bool)
    for row, label in enumerate(labels):
        if label is None:
            silent[row] = silent_under(problem_from(networks.at(row), point.problem or {}), choices[row])
        else:
            silent[row, label.silent] = True
    return silent


def _model_labels(rows: pd.DataFrame, labels: list[Label], sources: int) -> dict[str, Any]:
    variables = [label.variables or {} for label in labels]
    names = list(dict.fromkeys(name for own in variables for name in own))
    if lacking := [name for name in names if not all(name in own for own in variables)]:
        note(f"some trials' models lack {some(lacking, 3)}: the dataset has 0 there")
    silent = np.zeros((len(labels), sources), bool)
    for row, label in enumerate(labels):
        silent[row, label.silent] = True
    return {
        "measure": rows["measure"].iloc[0],
        "value": np.array([label.value for label in labels], float),
        "choice": np.array([label.choice or [UNASSIGNED] * sources for label in labels], np.int64),
        "silent": silent,
        "variable_names": names,
        "variables": np.array([[own.get(name, 0) for name in names] for own in variables], np.int64),
    }
