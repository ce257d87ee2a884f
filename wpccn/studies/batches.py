"""A batch of trials: the unit of work that goes to a worker, and comes back as rows of `trials.csv`."""

import threading
import time
import warnings
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

import wpccn
from wpccn.network.network import Network
from wpccn.solvers.methods import solve
from wpccn.solvers.result import Result
from wpccn.studies.plan import Method, Point
from wpccn.support.errors import InputError, InputNote

COLUMNS = ("trial", "method", "status", "length_s", "lower_bound_s", "solve_time_s", "assignment")

# A Dask worker may have several threads, and neither Pyomo nor Ipopt's linear solver is safe in them.
_ONE_AT_A_TIME = threading.Lock()


class Batch(NamedTuple):
    version: str
    seed: int
    point: Point
    methods: tuple[Method, ...]
    trials: range
    wanted: NDArray[np.bool_]  # by trial and method


class Rows(NamedTuple):
    text: str
    errors: list[str]
    time_s: float


def run_batch(batch: Batch) -> Rows:
    if batch.version != wpccn.__version__:
        raise InputError(f"a worker has wpccn {wpccn.__version__}, but the study runs on {batch.version}")
    with _ONE_AT_A_TIME, warnings.catch_warnings():
        warnings.simplefilter("ignore", InputNote)
        started, outcomes = time.perf_counter(), []
        for trial, wanted in zip(batch.trials, batch.wanted.tolist(), strict=True):
            methods = [method for method, flag in zip(batch.methods, wanted, strict=True) if flag]
            try:
                network = batch.point.network(batch.seed, trial)
                results = [_solve(network, method) for method in methods]
            except InputError as error:
                results = [Result(method.name, "error", message=str(error)) for method in methods]
            outcomes += [_row(batch.point, trial, result) for result in results]
        return _rows(outcomes, time.perf_counter() - started)


def failed(batch: Batch, message: str) -> Rows:
    results = [
        (batch.trials[t], Result(batch.methods[m].name, "error", message=message))
        for t, m in np.argwhere(batch.wanted)
    ]
    return _rows([_row(batch.point, trial, result) for trial, result in results], 0.0)


def _solve(network: Network, method: Method) -> Result:
    try:
        result = solve(network, method.name, **method.settings)
    except Exception as error:  # one trial must not cost the study
        cause = str(error) if isinstance(error, InputError) else f"{type(error).__name__}: {error}"
        return Result(method.name, "error", message=cause)
    if result.status == "interrupted":
        raise KeyboardInterrupt
    return result


def _row(point: Point, trial: int, result: Result) -> tuple[str, str | None]:
    """The row, and for a failure its cause. Nodes here have generated names, so no cell needs quotes."""
    numbers = (result.length_s, result.lower_bound_s, result.solve_time_s)
    schedule = result.schedule
    via = " ".join([schedule.receivers[j] for j in schedule.choice.tolist()]) if schedule else ""
    where = [*point.cells, str(trial), result.method]
    row = ",".join([*where, result.status, *("" if n is None else repr(float(n)) for n in numbers), via])
    cause = " ".join((result.message or "").split())
    return row + "\n", f"{','.join(where)}: {cause}\n" if result.status == "error" else None


def _rows(outcomes: list[tuple[str, str | None]], time_s: float) -> Rows:
    return Rows("".join(row for row, _ in outcomes), [cause for _, cause in outcomes if cause], time_s)
