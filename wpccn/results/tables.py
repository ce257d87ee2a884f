"""A result as named arrays and as a table of slots, and from either back to the content of a JSON result."""

import csv
import io
import json
import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from wpccn.formats.array_files import read_arrays
from wpccn.formats.cells import key_of, number_in
from wpccn.formats.table import read_table
from wpccn.network.quantities import as_pairs
from wpccn.results.document import FORMAT, ORDER_FORMAT, PROBLEM_FORMAT, problem_to_state
from wpccn.results.result import Result
from wpccn.support.documents import parse_json
from wpccn.support.errors import InputError, located
from wpccn.support.files import parsing
from wpccn.support.text import spreadsheet_text

_WORDS = ("format", "method", "status")
_NUMBERS = ("length_s", "lower_bound_s", "gap", "harvest_time_s", "solve_time_s")
# The second format adds these, and each source's bits.
_OF_A_PROBLEM = ("problem", "value", "bound")
_COVARIANCE = "beam_covariance_w"
_SLOTS = ("source_time_s", "source_power_w", "relay_time_s", "relay_power_w")
_SLOT_COLUMNS = ("kind", "name", "via", "time_s", "power_w")
_OVERALL_COLUMNS = ("method", "status", "length_s", "lower_bound_s")
_HEADER = (*_SLOT_COLUMNS, *_OVERALL_COLUMNS)
_PROBLEM_HEADER = (*_HEADER, *_OF_A_PROBLEM, "bits")
_ORDER_HEADER = (*_PROBLEM_HEADER, "order")  # of the third format, with each slot's number from 1
_NUMBER_COLUMNS = ("time_s", "power_w", "length_s", "lower_bound_s", "value", "bound", "bits")


def as_arrays(result: Result) -> dict[str, Any]:
    """The variables of a .mat file."""
    arrays: dict[str, Any] = {"format": FORMAT, "method": result.method, "status": result.status}
    for key in _NUMBERS:
        arrays[key] = _or_empty(getattr(result, key))
    if schedule := result.schedule:
        arrays["source_names"] = list(schedule.source_names)
        arrays["relay_names"] = list(schedule.receivers[1:])
        arrays["via"] = list(schedule.assignment.values())
        arrays["choice"] = schedule.choice.astype(float)
        for key in _SLOTS:
            arrays[key] = getattr(schedule, key)
    if beams := result.beams:
        arrays[_COVARIANCE] = result.beam_covariance_w
        arrays["beam_share"] = beams.share
        arrays["beam_weights"] = beams.weights
    if of_problem := _of_its_problem(result):
        arrays["format"] = PROBLEM_FORMAT
        for key, value in of_problem.items():
            arrays[key] = _or_empty(value)
        arrays["bits"] = _or_empty(result.bits)
    if _is_full_duplex(result):
        arrays["format"] = ORDER_FORMAT
        arrays["order"] = list(result.order or ())
    return arrays


def _is_full_duplex(result: Result) -> bool:
    problem = problem_to_state(result)
    return problem is not None and problem.duplex == "full"


def _or_empty(value: Any) -> Any:
    """MATLAB has an empty array where Python has None."""
    return np.empty(0) if value is None else value


def _of_its_problem(result: Result) -> dict[str, Any]:
    problem = problem_to_state(result)
    if problem is None:
        return {}
    return {"problem": json.dumps(problem.to_dict()), "value": result.value, "bound": result.bound}


def _read_problem(document: dict[str, Any]) -> None:
    """Arrays and tables hold the problem as JSON text."""
    if "problem" in document:
        with located("problem"):
            document["problem"] = parse_json(str(document["problem"]).encode())
        document["format"] = PROBLEM_FORMAT  # the third is read as the second is


def as_table(result: Result) -> str:
    """A row per slot, in the order of transmission. Then each row of a covariance, as JSON."""
    document = result.to_dict()
    of_problem = _of_its_problem(result)
    value, bound = result.value, result.bound
    overall = [spreadsheet_text(result.method), result.status, result.length_s, result.lower_bound_s]
    header: tuple[str, ...] = _PROBLEM_HEADER if of_problem else _HEADER
    slots = [(kind, slot) for kind in ("source", "relay") for slot in document[f"{kind}s"]]
    place = {name: number for number, name in enumerate(document.get("order") or (), 1)}
    if "order" in document:
        header = _ORDER_HEADER
        slots.sort(key=lambda entry: place.get(entry[1]["name"], math.inf))
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(header)

    # Each row is made for the longest header, and cut to this one. Only the first states the problem.
    row = ["harvest", "AP", "", result.harvest_time_s, "", *overall]
    row += [of_problem.get("problem"), value, bound, "", ""]
    writer.writerow(row[: len(header)])
    for kind, slot in slots:
        name = spreadsheet_text(slot["name"])
        via = spreadsheet_text(slot.get("via") or "AP")
        row = [kind, name, via, slot["time_s"], slot["power_w"], *overall]
        row += ["", value, bound, slot.get("bits"), place.get(slot["name"])]
        writer.writerow(row[: len(header)])
    for number, entries in enumerate(document.get(_COVARIANCE, ()), 1):
        writer.writerow(["covariance", number, json.dumps(entries)])
    return text.getvalue()


def from_arrays(content: bytes, duplex: str) -> dict[str, Any]:
    """The content of a JSON result, from a file of arrays. `duplex` holds if the file states no problem."""
    names = ("source_names", "relay_names", "via", "order")
    found = read_arrays(content, (*_WORDS, *_NUMBERS, *_SLOTS, *_OF_A_PROBLEM, "bits", _COVARIANCE, *names))
    if "status" not in found and "source_time_s" not in found:
        raise InputError("this is no result: it has neither status nor source_time_s")
    document = {}
    with parsing("result"):
        for key in (*_WORDS, *_NUMBERS, *_OF_A_PROBLEM):
            if np.size(found.get(key, ())):
                document[key] = np.ravel(found[key])[0].item()
        if _COVARIANCE in found:
            document[_COVARIANCE] = as_pairs(np.asarray(found[_COVARIANCE], complex))
        if "source_time_s" in found:
            document["sources"] = _slots_in(found, "source")
            document["relays"] = _slots_in(found, "relay")
    _read_problem(document)
    if "order" in found and _has_order(document, duplex):
        with parsing("result"):
            document["order"] = np.ravel(found["order"]).tolist()
    return document


def _has_order(document: Mapping[str, Any], duplex: str) -> bool:
    """In half duplex, a variable or a column named `order` is the user's own."""
    if isinstance(document.get("problem"), dict):
        return document["problem"].get("duplex") == "full"
    return duplex == "full"


def _slots_in(arrays: Mapping[str, Any], kind: str) -> list[dict[str, Any]]:
    array_of_key = {"name": f"{kind}_names", "time_s": f"{kind}_time_s", "power_w": f"{kind}_power_w"}
    if kind == "source":
        array_of_key["via"] = "via"
        if "problem" in arrays:
            array_of_key["bits"] = "bits"
    columns = [np.ravel(arrays[name]).tolist() for name in array_of_key.values()]
    return [dict(zip(array_of_key, row, strict=True)) for row in zip(*columns, strict=True)]


def from_table(content: bytes, duplex: str) -> dict[str, Any]:
    """The content of a JSON result, from a table of slots. `duplex` holds if the file states no problem."""
    needed = set(map(key_of, _SLOT_COLUMNS))
    table = read_table(content, lambda cells: needed <= set(map(key_of, cells)), None, None)
    if table is None:
        raise InputError(f"found no header row: a result has the columns {', '.join(_HEADER)}")
    document: dict[str, Any] = {"sources": [], "relays": []}
    slots = []
    for number, cells in table.rows:
        with located(f"row {number}"):
            if row := _filled_cells(table.header, cells):
                _add_row(document, row)
                slots.append(row)
    _read_problem(document)
    if "order" in map(key_of, table.header) and _has_order(document, duplex):
        document["order"] = _order_in(slots)
    return document


def _order_in(rows: Sequence[Mapping[str, Any]]) -> list[str]:
    """By the slots' numbers, so that sorting the rows changes nothing."""
    names = {}
    for row in rows:
        if "order" in row and row["kind"] in ("source", "relay"):
            place = number_in(row["order"].strip(), "")
            if place in names or not math.isfinite(place):
                raise InputError(
                    f"the column order has {row['order'].strip()}, which is not one slot's number"
                )
            names[place] = row.get("name", "")
    return [names[place] for place in sorted(names)]


def _filled_cells(header: Sequence[str], cells: Sequence[str]) -> dict[str, Any]:
    """The values of a row, by the names of our columns."""
    if "".join(cells[len(header) :]).strip():
        raise InputError("it has more cells than the header")
    given = dict(zip(map(key_of, header), cells, strict=False))
    row: dict[str, Any] = {}
    for column in _ORDER_HEADER:
        text = given.get(key_of(column), "")
        if not text.strip():
            continue
        if column in _NUMBER_COLUMNS:
            row[column] = number_in(text.strip(), "")
        else:
            row[column] = text.removeprefix("'")  # which keeps a spreadsheet from reading a formula
    return row


def _add_row(document: dict[str, Any], row: dict[str, Any]) -> None:
    def only(*columns: str) -> dict[str, Any]:
        return {column: row[column] for column in columns if column in row}

    match row.get("kind"):
        case "harvest":
            document.update(only(*_OVERALL_COLUMNS, *_OF_A_PROBLEM))
            document["harvest_time_s"] = row.get("time_s")
        case "source":
            document["sources"].append(only("name", "time_s", "power_w", "via", "bits"))
        case "relay":
            document["relays"].append(only("name", "time_s", "power_w"))
        case "covariance":
            entries = parse_json(row.get("via", "").encode())
            document.setdefault(_COVARIANCE, []).append(entries)
        case _:
            raise InputError("its kind is not harvest, source, relay or covariance")
