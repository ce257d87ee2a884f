"""A user's function in a study: how it gets to a worker, and how little of its answer is believed."""

import contextlib
import inspect
import math
import pickle
import sys
import time
from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import cached_property, lru_cache
from typing import Any

import numpy as np

from wpccn.network.order import names_in_order
from wpccn.network.schedule import Schedule
from wpccn.problem.checker import check, value_of, worst_violation
from wpccn.problem.definition import Problem, is_as_printed
from wpccn.results.result import Result
from wpccn.results.status import Status
from wpccn.solvers.clock import Clock
from wpccn.solvers.methods import schedule as schedule_for
from wpccn.studies.fingerprints import fingerprint, is_users
from wpccn.support.errors import InputError, brief

_SLOTS = ("source_time_s", "source_power_w", "relay_time_s", "relay_power_w")


class Own:
    """It pickles with its code, so that a lambda, a closure or a notebook's function reaches any worker."""

    def __init__(self, name: str, function: Callable[..., Any] | None, packed: bytes = b"") -> None:
        self.name, self._function, self._packed = name, function, packed

    @cached_property
    def fingerprint(self) -> dict[str, str]:
        return fingerprint(self._function)

    @cached_property
    def takes_problem(self) -> bool:
        """Whether it has a parameter of that name, after the one for the network."""
        try:
            return (
                "problem" in list(inspect.signature(self._function or _unpacked(self._packed)).parameters)[1:]
            )
        except Exception:  # it has no signature, or fails to load and will say so when called
            return False

    def __call__(self, /, *arguments: Any, **keywords: Any) -> Any:
        """Whatever it raises becomes an `InputError` with the cause, and the line.

        If Ctrl-C cuts short a solve within the function, the press ends the study, and no row is kept.
        """
        presses_before = Clock.absorbed_presses
        try:
            return (self._function or _unpacked(self._packed))(*arguments, **keywords)
        except (Exception, SystemExit) as error:
            trace = error.__traceback__
            while trace and trace.tb_next and trace.tb_frame.f_globals.get("__name__") == __name__:
                trace = trace.tb_next
            line = f" (line {trace.tb_lineno})" if trace else ""
            raise InputError(f"{self.name} raised {type(error).__name__}: {error}{line}") from None
        finally:
            if Clock.absorbed_presses > presses_before:
                raise KeyboardInterrupt

    def __reduce__(self) -> tuple[Any, ...]:
        return Own, (self.name, None, self.pack())

    def pack(self) -> bytes:
        try:
            self._packed = self._packed or _packed(self._function)
        except Exception as error:
            raise InputError(
                f"{self.name} cannot be sent to a worker ({error}): run it with jobs=1"
            ) from None
        return self._packed


def _packed(function: Any) -> bytes:
    """A worker cannot import the user's own modules, so what comes from those travels whole if it can."""
    import cloudpickle

    known = cloudpickle.list_registry_pickle_by_value()
    modules = [
        m for name, m in list(sys.modules.items()) if is_users(m) and m.__name__ == name and name not in known
    ]
    try:
        for module in modules:
            cloudpickle.register_pickle_by_value(module)
        with contextlib.suppress(Exception):
            return cloudpickle.dumps(function)
    finally:
        for module in modules:
            cloudpickle.unregister_pickle_by_value(module)
    return cloudpickle.dumps(function)


@lru_cache(maxsize=32)
def _unpacked(packed: bytes) -> Any:
    return pickle.loads(packed)


def result_of(own: Own, problem: Problem) -> Result:
    """A checked schedule, `feasible` whatever the function claims, with the function's own time."""
    started = time.perf_counter()
    answer = own(problem.network, **({"problem": problem} if own.takes_problem else {}))
    time_s = time.perf_counter() - started
    if _is_assignment_with_order(answer):
        assignment, order = answer
        answer = schedule_for(problem, assignment, order=order if problem.duplex == "full" else None)
    elif _is_collection(answer):
        answer = schedule_for(problem, answer)
    if isinstance(answer, Result):
        if (
            answer.schedule is None
            and not is_as_printed(problem)
            and answer.status in ("infeasible", "no_schedule")
        ):
            return Result(own.name, "no_schedule", solve_time_s=time_s, message=answer.message)
        if answer.schedule is None:
            raise InputError(f"{own.name} gave no schedule: {answer.message or answer.status}")
        answer = answer.schedule
    if not isinstance(answer, Schedule):
        raise InputError(
            f"{own.name} returned {brief(answer)}, and not an assignment, a Schedule or a Result, "
            "nor a pair of an assignment and an order"
        )
    schedule = _as_arrays(answer)
    if fault := worst_violation(check(problem, schedule)):
        raise InputError(f"the schedule violates {fault}")
    schedule = replace(schedule, order=names_in_order(schedule) if problem.duplex == "full" else None)
    status: Status = "feasible" if math.isfinite(value_of(problem, schedule)) else "no_schedule"
    return Result(
        own.name, status, schedule if status == "feasible" else None, solve_time_s=time_s, _problem=problem
    )


def _is_collection(answer: Any) -> bool:
    return isinstance(answer, Mapping | list | tuple) or hasattr(answer, "__array__")


def _is_assignment_with_order(answer: Any) -> bool:
    """The assignment of two sources is a pair too, but of numbers."""
    if not isinstance(answer, list | tuple) or len(answer) != 2:
        return False
    return isinstance(answer[0], Mapping | list | tuple) or getattr(answer[0], "ndim", 0) > 0


def _as_arrays(schedule: Schedule) -> Schedule:
    fields: dict[str, Any] = {key: np.array(getattr(schedule, key), float).ravel() for key in _SLOTS}
    choice = np.array(schedule.choice).ravel()
    if choice.dtype.kind not in "iu":
        raise InputError("a schedule's choice must hold whole numbers")
    names: dict[str, Any] = {key: tuple(getattr(schedule, key)) for key in ("source_names", "receivers")}
    return replace(
        schedule, choice=choice.astype(np.int64), length_s=float(schedule.length_s), **fields, **names
    )
