"""Writing a study's proven trials as datasets, which `dataset.py` reads."""

import json
from collections.abc import Iterator
from pathlib import Path
from typing import Any
from urllib.parse import unquote

import numpy as np
import pandas as pd

from wpccn.formats.array_files import write_arrays
from wpccn.network.arrays import CHANNELS
from wpccn.network.network import Network
from wpccn.network.order import NO_NODE, order_of
from wpccn.problem.definition import problem_from
from wpccn.solvers.catalogue import PROVING
from wpccn.studies.dataset import FORMAT, ORDER_FORMAT
from wpccn.studies.plan import Plan, Point
from wpccn.studies.sources import networks_of
from wpccn.support.arrays import Ints
from wpccn.support.errors import InputError, note, some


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
        labelling = set(rows["method"])
        gap = max(method.settings["gap"] for method in plan.methods if method.name in labelling)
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
    slot_orders = rows["slot_order"].fillna("").tolist() if "slot_order" in rows else None
    order = np.full((len(rows), len(first.sources) + len(first.relays)), NO_NODE)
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
        if slot_orders is not None:
            senders = order_of(network, [unquote(name) for name in slot_orders[row].split()])
            order[row, : len(senders)] = senders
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
    problem = problem_from(first, point.problem or {})
    if problem.duplex == "full":
        labels["order"] = order
    about = {
        "dataset_format": ORDER_FORMAT if problem.duplex == "full" else FORMAT,
        "by_trial": list(stacked),
        "problem": json.dumps(problem.to_dict()),
    }
    return labels | about | shared | stacked
