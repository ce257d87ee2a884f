"""A result as the content of a JSON file."""

import math
from dataclasses import asdict
from typing import TYPE_CHECKING, Any

from wpccn.network.quantities import as_pairs
from wpccn.network.schedule import Schedule
from wpccn.problem.definition import Problem, is_as_printed
from wpccn.results.progress import Progress

if TYPE_CHECKING:
    from wpccn.results.result import Result

FORMAT = "wpccn-result/1"  # for Problem (5) as printed
PROBLEM_FORMAT = "wpccn-result/2"  # for every other problem, which it states
ORDER_FORMAT = "wpccn-result/3"  # for full duplex: the second, with the order
FORMATS = (FORMAT, PROBLEM_FORMAT, ORDER_FORMAT)

_SCALARS = (
    "method",
    "status",
    "length_s",
    "lower_bound_s",
    "gap",
    "harvest_time_s",
    "solve_time_s",
    "message",
    "nodes",
)


def problem_to_state(result: "Result") -> Problem | None:
    """The result's problem, if its file must state that."""
    problem = result._problem
    if problem is None or is_as_printed(problem):
        return None
    return problem


def document_of(result: "Result") -> dict[str, Any]:
    problem = problem_to_state(result)
    if problem is None:
        return _first_format(result)
    document = _second_format(result, problem)
    if problem.duplex == "full":
        document["format"] = ORDER_FORMAT
        document["order"] = None if result.order is None else list(result.order)
    return document


def _first_format(result: "Result") -> dict[str, Any]:
    report = None
    if result.solver:
        report = {key: item for key, item in asdict(result.solver).items() if key not in ("value", "bound")}
    return {
        "format": FORMAT,
        **{key: getattr(result, key) for key in _SCALARS},
        "solver": report,
        "sources": _source_entries(result.schedule),
        "relays": _relay_entries(result.schedule),
        "history": [point._asdict() for point in result.history],
    }


def _second_format(result: "Result", problem: Problem) -> dict[str, Any]:
    scalars = {key: getattr(result, key) for key in _SCALARS}
    if scalars["gap"] == math.inf:  # JSON has no such number
        scalars["gap"] = None
    sources = _source_entries(result.schedule)
    if result.bits is not None:
        for entry, bits in zip(sources, result.bits.tolist(), strict=True):
            entry["bits"] = bits
    point_keys = (*Progress._fields, "value", "bound")
    return {
        "format": PROBLEM_FORMAT,
        "problem": problem.to_dict(),
        "value": result.value,
        "bound": result.bound,
        **scalars,
        "solver": asdict(result.solver) if result.solver else None,
        "sources": sources,
        "relays": _relay_entries(result.schedule),
        "history": [{key: getattr(point, key) for key in point_keys} for point in result.history],
        **_beam_entries(result),
    }


def _source_entries(schedule: Schedule | None) -> list[dict[str, Any]]:
    if schedule is None:
        return []
    via = schedule.assignment
    slots = zip(
        schedule.source_names, schedule.source_time_s.tolist(), schedule.source_power_w.tolist(), strict=True
    )
    return [
        {"name": name, "via": via.get(name), "time_s": time, "power_w": power} for name, time, power in slots
    ]


def _relay_entries(schedule: Schedule | None) -> list[dict[str, Any]]:
    if schedule is None:
        return []
    slots = zip(
        schedule.receivers[1:], schedule.relay_time_s.tolist(), schedule.relay_power_w.tolist(), strict=True
    )
    return [{"name": name, "time_s": time, "power_w": power} for name, time, power in slots if time]


def _beam_entries(result: "Result") -> dict[str, Any]:
    beams = result.beams
    if beams is None or result.beam_covariance_w is None:
        return {}
    return {
        "beam_covariance_w": as_pairs(result.beam_covariance_w),
        "beams": [
            {"share": float(share), "weights": as_pairs(weights)}
            for share, weights in zip(beams.share, beams.weights, strict=True)
        ],
    }
