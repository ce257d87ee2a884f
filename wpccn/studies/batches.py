"""A batch of trials: the unit of work that goes to a worker, and comes back as rows of `trials.csv`."""

import threading
import warnings
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

import wpccn
from wpccn.network.network import Network
from wpccn.problem.definition import Problem, goal_of, problem_from
from wpccn.results.result import Result
from wpccn.results.silence import silent_sources
from wpccn.solvers.methods import solve
from wpccn.studies.labels import Label, label_line
from wpccn.studies.own import result_of
from wpccn.studies.plan import Point, StudyMethod
from wpccn.studies.sources import networks_of
from wpccn.studies.table import TrialRow, line_of, prefix_of, row_name
from wpccn.support import jit
from wpccn.support.errors import InputError, InputNote

# A Dask worker may have several threads, and neither Pyomo nor Ipopt's linear solver is safe in them.
_ONE_AT_A_TIME = threading.Lock()


class Batch(NamedTuple):
    version: str
    seed: int
    point: Point
    methods: tuple[StudyMethod, ...]
    trials: range
    wanted: NDArray[np.bool_]  # by trial and method
    compiled: bool = False  # whether the whole study is large enough to pay for compiled kernels
    has_orders: bool = False  # as in the study's `Grid`
    with_labels: bool = False  # whether a dataset is to be written


class BatchOutput(NamedTuple):
    text: str
    errors: list[str]
    time_s: float
    labels: str = ""
    interpreted_s: float = 0.0  # the part of the time in kernels that were not compiled


def run_batch(batch: Batch) -> BatchOutput:
    if batch.version != wpccn.__version__:
        raise InputError(f"a worker has wpccn {wpccn.__version__}, but the study runs on {batch.version}")
    if batch.compiled:
        jit.use_compiled()
    with _ONE_AT_A_TIME, warnings.catch_warnings():
        warnings.simplefilter("ignore", InputNote)
        warnings.filterwarnings("ignore", "Ctrl-C ended", RuntimeWarning)
        started = jit.clock()
        interpreted_before_s = jit.Mode.interpreted_s
        networks = networks_of(batch.point.source, batch.seed, batch.trials)
        results = (
            (trial, _solve(network, batch, method))
            for trial, network, wanted in zip(batch.trials, networks, batch.wanted.tolist(), strict=True)
            for method, is_wanted in zip(batch.methods, wanted, strict=True)
            if is_wanted
        )
        rows = _rows(batch, results)
        interpreted_s = jit.Mode.interpreted_s - interpreted_before_s
        return rows._replace(time_s=jit.clock() - started, interpreted_s=interpreted_s)


def failed(batch: Batch, message: str) -> BatchOutput:
    wanted = np.argwhere(batch.wanted)
    return _rows(
        batch,
        ((batch.trials[t], Result(batch.methods[m].name, "error", message=message)) for t, m in wanted),
    )


def _solve(network: Network | InputError, batch: Batch, method: StudyMethod) -> Result | TrialRow:
    point = batch.point
    if isinstance(network, InputError):
        return Result(method.name, "error", message=str(network))
    try:
        problem = problem_from(network, point.problem) if point.problem else Problem(network)
        if method.function is None:
            found = _solved(problem, method, batch.with_labels)
        elif method.is_model:
            from wpccn.studies.models import row_of  # it loads Pyomo

            found = row_of(method.function, problem, batch.with_labels, **method.settings)
        else:
            found = result_of(method.function, problem)
    except Exception as error:  # one trial must not cost the study
        cause = str(error) if isinstance(error, InputError) else f"{type(error).__name__}: {error}"
        return Result(method.name, "error", message=cause)
    if (found if isinstance(found, Result) else found.result).status == "interrupted":
        raise KeyboardInterrupt
    return found


def _solved(problem: Problem, method: StudyMethod, with_label: bool) -> Result | TrialRow:
    """Where the bits are the demands, those show the silent sources, and no label is needed."""
    result = solve(problem, method.name, **method.settings)
    if not with_label or result.status != "optimal" or goal_of(problem).bits == "demand":
        return result
    assert result.schedule is not None
    label = Label(np.flatnonzero(silent_sources(problem, result.schedule)).tolist())
    return TrialRow(result, problem.objective, result.value, result.bound, label)


def _rows(batch: Batch, results: Iterable[tuple[int, Result | TrialRow]]) -> BatchOutput:
    point = batch.point
    prefix = prefix_of(point.values)
    lines, errors, labels = [], [], []
    for trial, row in results:
        result = row if isinstance(row, Result) else row.result
        if point.problem is not None and row is result:
            row = TrialRow(result, point.problem.get("objective", "length"), result.value, result.bound)
        lines.append(line_of(prefix, trial, row, batch.has_orders))
        name = row_name(prefix, trial, result.method)
        if result.status == "error":
            errors.append(f"{name}: {' '.join((result.message or '').split())[:1000]}\n")
        if isinstance(row, TrialRow) and row.label:
            labels.append(label_line(name, row.label))
    return BatchOutput("".join(lines), errors, 0.0, "".join(labels))
