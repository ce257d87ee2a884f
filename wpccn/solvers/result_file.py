"""Result files: JSON (`wpccn-result/1`), and .mat and CSV, which leave out the search's details."""

from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any, Literal
from unicodedata import normalize

import numpy as np
from pydantic import ConfigDict

from wpccn.formats.array_files import array_format, write_arrays
from wpccn.network.document import document_text
from wpccn.network.network import Network, require_network
from wpccn.network.schedule import UNASSIGNED, Schedule
from wpccn.solvers.result import FORMAT, Progress, Result, SolverReport, Status
from wpccn.solvers.result_tables import as_arrays, as_table, from_arrays, from_table
from wpccn.support import limits
from wpccn.support.documents import Document, parse_json
from wpccn.support.errors import InputError, located, unknown
from wpccn.support.files import PathLike, read_bytes, suffix_of, write_file

RESULT_SUFFIXES = (".json", ".mat", ".csv")


class _Finite(Document):
    model_config = ConfigDict(allow_inf_nan=False)


class _Slot(_Finite):
    name: str
    time_s: float
    power_w: float


class _SourceSlot(_Slot):
    via: str | None


class _Point(_Finite):
    time_s: float
    nodes: int
    length_s: float | None
    lower_bound_s: float | None


class _Report(_Finite):
    name: str
    version: str | None
    status: str
    claim: Literal["optimal", "infeasible", "none"]
    objective_s: float | None
    bound_s: float | None
    time_s: float | None


class _File(_Finite):
    format: Literal["wpccn-result/1"] = "wpccn-result/1"
    method: str = "user"
    status: Status = "feasible"
    length_s: float | None = None
    lower_bound_s: float | None = None
    gap: float | None = None
    harvest_time_s: float | None = None
    solve_time_s: float | None = None
    message: str | None = None
    nodes: int = 0
    solver: _Report | None = None
    sources: list[_SourceSlot] | None = None
    relays: list[_Slot] | None = None
    history: list[_Point] | None = None


def load_result(network: Network, path: PathLike) -> Result:
    """Read a result as it stands. It may be anyone's, so `check` its schedule.

    Parameters
    ----------
    network : Network
        The one that the result is for.
    path : path
        JSON, .mat or CSV, as `save_result` writes them.

    Returns
    -------
    Result

    Raises
    ------
    InputError
        If the file is malformed, or names a node that the network lacks.
    """
    require_network(network)
    with located(path):
        document = _document(
            read_bytes(path, limits.JSON_BYTES), ".csv" in map(str.lower, Path(path).suffixes)
        )
        if isinstance(document, dict) and document.get("format", FORMAT) != FORMAT:
            raise InputError(f"format is {str(document['format'])[:60]!r}, but a result file has {FORMAT!r}")
        file = _File.parse(document)
        has_schedule = file.sources or file.length_s is not None or file.status in ("optimal", "feasible")
        return Result(
            file.method,
            file.status,
            _schedule(network, file) if has_schedule else None,
            file.lower_bound_s,
            file.solve_time_s,
            file.message,
            file.nodes,
            tuple(Progress(**point.model_dump()) for point in file.history or ()),
            SolverReport(**file.solver.model_dump()) if file.solver else None,
            network,
        )


def _document(content: bytes, is_table: bool) -> Any:
    if array_format(content):
        return from_arrays(content)
    return from_table(content) if is_table else parse_json(content)


def _schedule(network: Network, file: _File) -> Schedule:
    if file.harvest_time_s is None or file.sources is None:
        raise InputError(f"{'sources' if file.sources is None else 'harvest_time_s'} is missing")
    spelt = _spelling(network)
    sources = _slots("source", file.sources, network.sources.names, spelt)
    relays = _slots("relay", file.relays or [], network.relays.names, spelt)
    via = {spelt(slot.name): slot.via and spelt(slot.via) for slot in file.sources}
    index = {None: UNASSIGNED} | {name: j for j, name in enumerate(network.receivers)}
    for name, receiver in via.items():
        if receiver not in index:
            raise InputError(f"source {name!r}: {unknown('receiver', receiver, network.receivers)}")
    choice = np.array([index[via.get(name)] for name in network.sources.names], dtype=np.int64)
    length = file.length_s
    if length is None:
        length = file.harvest_time_s + float(sources[0].sum() + relays[0].sum())
    return Schedule(
        network.sources.names, network.receivers, choice, length, file.harvest_time_s, *sources, *relays
    )


def _spelling(network: Network) -> Callable[[str], str]:
    """From a name to the network's own form of it. Some systems store accents apart from their letters."""
    names = network.sources.names + network.relays.names
    forms = {normalize("NFC", name): name for name in names} | {name: name for name in names}
    return lambda name: forms.get(name) or forms.get(normalize("NFC", name), name)


def _slots(
    kind: str, slots: Sequence[_Slot], names: tuple[str, ...], spelt: Callable[[str], str]
) -> tuple[Any, Any]:
    index = {name: n for n, name in enumerate(names)}
    times, powers = np.zeros((2, len(names)))
    seen = set()
    for slot in slots:
        if (name := spelt(slot.name)) not in index:
            raise InputError(f"{unknown(kind, slot.name, names)} (is the result for another network?)")
        if name in seen:
            raise InputError(f"the {kind} {slot.name!r} is listed twice")
        seen.add(name)
        times[index[name]], powers[index[name]] = slot.time_s, slot.power_w
    return times, powers


def save_result(result: Result, path: PathLike) -> None:
    """Write a result.

    Parameters
    ----------
    result : Result
        What to write.
    path : path
        A .json file keeps everything; .mat and .csv keep the status, the bound and the schedule.

    Raises
    ------
    InputError
        If the suffix is another, or the file cannot be written. An earlier file is then left whole.
    """
    suffix = suffix_of(path, RESULT_SUFFIXES)
    if suffix == ".json":
        write_file(path, document_text(result.to_dict()))
    elif suffix == ".mat":
        write_arrays(path, as_arrays(result))
    else:
        write_file(path, as_table(result).encode("utf-8-sig"))  # the mark makes Excel read UTF-8
