"""A result as named arrays and as a table of slots, and from either back to the content of a JSON result."""

import csv
import io
import json
from typing import Any

import numpy as np

from wpccn.formats.array_files import read_arrays
from wpccn.formats.cells import key_of, number_in
from wpccn.formats.table import read_table
from wpccn.network.quantities import as_pairs
from wpccn.results.document import FORMAT, PROBLEM_FORMAT, problem_to_state
from wpccn.results.result import Result
from wpccn.support.documents import parse_json
from wpccn.support.errors import InputError, located
from wpccn.support.files import parsing
from wpccn.support.text import spreadsheet_text

_WORDS = ("format", "method", "status")
_NUMBERS = ("length_s", "lower_bound_s", "gap", "harvest_time_s", "solve_time_s")
_OF_A_PROBLEM = ("problem", "value", "bound", "bits")  # only in the second format
_COVARIANCE = "beam_covariance_w"
_SLOTS = ("source_time_s", "source_power_w", "relay_time_s", "relay_power_w")
_HEADER = ("kind", "name", "via", "time_s", "power_w", "method", "status", "length_s", "lower_bound_s")


def as_arrays(result: Result) -> dict[str, Any]:
    arrays: dict[str, Any] = {"format": FORMAT, "method": result.method, "status": result.status}
    arrays |= {key: np.empty(0) if getattr(result, key) is None else getattr(result, key) for key in _NUMBERS}
    if schedule := result.schedule:
        arrays |= {
            "source_names": list(schedule.source_names),
            "relay_names": list(schedule.receivers[1:]),
            "via": list(schedule.assignment.values()),
            "choice": schedule.choice.astype(float),
        }
        arrays |= {key: getattr(schedule, key) for key in _SLOTS}
    if beams := result.beams:
        arrays |= {
            _COVARIANCE: result.beam_covariance_w,
            "beam_share": beams.share,
            "beam_weights": beams.weights,
        }
    if more := _of_its_problem(result):
        figures = {key: np.empty(0) if figure is None else figure for key, figure in more.items()}
        arrays |= {
            "format": PROBLEM_FORMAT,
            **figures,
            "bits": np.empty(0) if result.bits is None else result.bits,
        }
    return arrays


def _of_its_problem(result: Result) -> dict[str, Any]:
    problem = problem_to_state(result)
    if problem is None:
        return {}
    return {"problem": json.dumps(problem.to_dict()), "value": result.value, "bound": result.bound}


def _with_problem(document: dict[str, Any]) -> dict[str, Any]:
    if "problem" in document:
        with located("problem"):
            return document | {
                "format": PROBLEM_FORMAT,
                "problem": parse_json(str(document["problem"]).encode()),
            }
    return document


def as_table(result: Result) -> str:
    """A row per slot, in the order of transmission. Then each row of a covariance, as JSON."""
    document = result.to_dict()
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    more = _of_its_problem(result)
    writer.writerow(_HEADER + _OF_A_PROBLEM if more else _HEADER)
    overall = [spreadsheet_text(result.method), result.status, result.length_s, result.lower_bound_s]
    writer.writerow(
        ["harvest", "AP", "", result.harvest_time_s, "", *overall, *([*more.values(), ""] if more else ())]
    )
    for kind in ("source", "relay"):
        for slot in document[f"{kind}s"]:
            names = map(spreadsheet_text, (slot["name"], slot.get("via") or "AP"))
            own = ["", result.value, result.bound, slot.get("bits")] if more else []
            writer.writerow([kind, *names, slot["time_s"], slot["power_w"], *overall, *own])
    for number, row in enumerate(document.get(_COVARIANCE, ()), 1):
        writer.writerow(["covariance", number, json.dumps(row)])
    return text.getvalue()


def from_arrays(content: bytes) -> dict[str, Any]:
    found = read_arrays(
        content,
        (*_WORDS, *_NUMBERS, *_SLOTS, *_OF_A_PROBLEM, _COVARIANCE, "source_names", "relay_names", "via"),
    )
    if "status" not in found and "source_time_s" not in found:
        raise InputError("this is no result: it has neither status nor source_time_s")
    with parsing("result"):
        document = {
            key: np.ravel(found[key])[0].item()
            for key in (*_WORDS, *_NUMBERS, *_OF_A_PROBLEM[:3])
            if np.size(found.get(key, ()))
        }
        if _COVARIANCE in found:
            document[_COVARIANCE] = as_pairs(np.asarray(found[_COVARIANCE], complex))
        for kind in ("source", "relay") if "source_time_s" in found else ():
            keys = {"name": f"{kind}_names", "time_s": f"{kind}_time_s", "power_w": f"{kind}_power_w"}
            keys |= {"via": "via"} if kind == "source" else {}
            keys |= {"bits": "bits"} if kind == "source" and "problem" in found else {}
            columns = [np.ravel(found[key]).tolist() for key in keys.values()]
            document[f"{kind}s"] = [dict(zip(keys, row, strict=True)) for row in zip(*columns, strict=True)]
    return _with_problem(document)


def from_table(content: bytes) -> dict[str, Any]:
    wanted = list(map(key_of, _HEADER))
    table = read_table(content, lambda cells: set(wanted[:5]) <= set(map(key_of, cells)), None, None)
    if table is None:
        raise InputError(f"found no header row: a result has the columns {', '.join(_HEADER)}")
    document: dict[str, Any] = {"sources": [], "relays": []}
    for number, cells in table.rows:
        given = dict(zip(map(key_of, table.header), cells, strict=False))
        row: dict[str, Any] = {key: given.get(key_of(key), "") for key in _HEADER + _OF_A_PROBLEM}
        with located(f"row {number}"):
            if "".join(cells[len(table.header) :]).strip():
                raise InputError("it has more cells than the header")
            row = {
                key: number_in(text.strip(), "")
                if key.endswith(("_s", "_w", *_OF_A_PROBLEM[1:]))
                else text.removeprefix("'")
                for key, text in row.items()
                if text.strip()
            }
            if row.get("kind") == "harvest":
                document |= {key: row[key] for key in _HEADER[5:] + _OF_A_PROBLEM[:3] if key in row} | {
                    "harvest_time_s": row.get("time_s")
                }
            elif row.get("kind") in ("source", "relay"):
                keys = ("name", "time_s", "power_w", *(("via", "bits") if row["kind"] == "source" else ()))
                document[f"{row['kind']}s"].append({key: row[key] for key in keys if key in row})
            elif row.get("kind") == "covariance":
                document.setdefault(_COVARIANCE, []).append(parse_json(row.get("via", "").encode()))
            elif row:
                raise InputError("its kind is not harvest, source, relay or covariance")
    return _with_problem(document)
