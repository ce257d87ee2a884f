"""Result files: JSON (`wpccn-result/1` to `/3`), and .mat and CSV, which leave out the search's details."""

from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any, Literal
from unicodedata import normalize

import numpy as np
from pydantic import ConfigDict

from wpccn.formats.array_files import array_format, write_arrays
from wpccn.network.document import Pairs, document_text
from wpccn.network.network import Network
from wpccn.network.order import order_of
from wpccn.network.schedule import UNASSIGNED, Schedule
from wpccn.problem.definition import Problem, as_problem, problem_from
from wpccn.problem.options.order import has_free_order
from wpccn.results.document import FORMAT, FORMATS
from wpccn.results.progress import progress_type
from wpccn.results.result import Result, SolverReport
from wpccn.results.status import Status
from wpccn.results.tables import as_arrays, as_table, from_arrays, from_table
from wpccn.support import limits
from wpccn.support.arrays import Complexes, Floats, Ints
from wpccn.support.documents import Document, parse_json
from wpccn.support.errors import InputError, located, unknown
from wpccn.support.files import PathLike, read_bytes, suffix_of, write_file

RESULT_SUFFIXES = (".json", ".mat", ".csv")
# The share of the AP's power to which a file's beams and its covariance must agree.
_BEAM_AGREEMENT = 1e-9


class _Finite(Document):
    model_config = ConfigDict(allow_inf_nan=False)


class _Slot(_Finite):
    name: str
    time_s: float
    power_w: float


class _SourceSlot(_Slot):
    via: str | None
    bits: float | None = None


class _Beam(_Finite):
    share: float
    weights: Pairs


class _Point(_Finite):
    time_s: float
    nodes: int
    length_s: float | None
    lower_bound_s: float | None
    value: float | None = None
    bound: float | None = None


class _Report(_Finite):
    name: str
    version: str | None
    status: str
    claim: Literal["optimal", "infeasible", "none"]
    objective_s: float | None
    bound_s: float | None
    time_s: float | None
    value: float | None = None
    bound: float | None = None


class _ResultFile(_Finite):
    format: Literal["wpccn-result/1", "wpccn-result/2", "wpccn-result/3"] = "wpccn-result/1"
    problem: dict[str, Any] | None = None
    value: float | None = None
    bound: float | None = None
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
    order: list[str] | None = None
    history: list[_Point] | None = None
    beam_covariance_w: list[Pairs] | None = None
    beams: list[_Beam] | None = None


def load_result(network: Network | Problem, path: PathLike) -> Result:
    """Read a result as it stands. It may be anyone's, so `check` its schedule.

    Parameters
    ----------
    network : Network or Problem
        What the result is for. With a network, the problem is the one that the file states.
    path : path
        JSON, .mat or CSV, as `save_result` writes them.

    Returns
    -------
    Result

    Raises
    ------
    InputError
        If the file is malformed, names a node that the network lacks, or is for another problem.
    """
    given = as_problem(network)
    with located(path):
        document = _document(path, given.duplex)
        file = _ResultFile.parse(document)
        problem = given
        if file.problem is not None or document.get("format") == FORMAT:
            problem = problem_from(given.network, file.problem or {})
            if isinstance(network, Problem) and problem != given:
                raise InputError(f"the result is for {problem!r}, and not for {given!r}")
        elif file.format != FORMAT and not isinstance(network, Problem):
            raise InputError("problem is missing")
        return _result(problem, file)


def _document(path: PathLike, duplex: str) -> Any:
    """The file's content, as that of a JSON result."""
    content = read_bytes(path, limits.JSON_BYTES)
    if array_format(content):
        document = from_arrays(content, duplex)
    elif ".csv" in map(str.lower, Path(path).suffixes):
        document = from_table(content, duplex)
    else:
        document = parse_json(content)
    if isinstance(document, dict) and document.get("format", FORMAT) not in FORMATS:
        found = str(document["format"])[:60]
        raise InputError(f"format is {found!r}, but a result file has {' or '.join(map(repr, FORMATS))}")
    return document


def _result(problem: Problem, file: _ResultFile) -> Result:
    has_schedule = file.sources or file.length_s is not None or file.status in ("optimal", "feasible")
    schedule = _schedule(problem, file) if has_schedule else None

    # A result keeps the bound of a length in one field, and that of any other objective in another.
    lower_bound_s = None
    other_bound = None
    if problem.objective != "length":
        other_bound = file.bound
    elif file.lower_bound_s is None:
        lower_bound_s = file.bound
    else:
        lower_bound_s = file.lower_bound_s

    kind = progress_type(problem.objective)
    history = [kind(*(getattr(point, key) for key in kind._fields)) for point in file.history or ()]
    return Result(
        file.method,
        file.status,
        schedule,
        lower_bound_s,
        file.solve_time_s,
        file.message,
        file.nodes,
        tuple(history),
        SolverReport(**file.solver.model_dump()) if file.solver else None,
        problem.network,
        problem,
        other_bound,
    )


def _schedule(problem: Problem, file: _ResultFile) -> Schedule:
    network = problem.network
    if file.sources is None:
        raise InputError("sources is missing")
    if file.harvest_time_s is None:
        raise InputError("harvest_time_s is missing")
    spelt = _spelling(network)
    source_time_s, source_power_w = _slots("source", file.sources, network.sources.names, spelt)
    relay_time_s, relay_power_w = _slots("relay", file.relays or [], network.relays.names, spelt)
    length_s = file.length_s
    if length_s is None:
        length_s = file.harvest_time_s + float(source_time_s.sum() + relay_time_s.sum())
    return Schedule(
        network.sources.names,
        network.receivers,
        _choice(network, file.sources, spelt),
        length_s,
        file.harvest_time_s,
        source_time_s,
        source_power_w,
        relay_time_s,
        relay_power_w,
        _bits(network, file.sources, spelt),
        _covariance_w(network, file),
        _order(problem, file, spelt),
    )


def _order(problem: Problem, file: _ResultFile, spelt: Callable[[str], str]) -> tuple[str, ...] | None:
    if file.order is None:
        if has_free_order(problem):
            raise InputError("order is missing: in full duplex, list the nodes that send, from first to last")
        return None
    if problem.duplex == "half":
        raise InputError(
            'order is given, but the problem has no duplex="full", without which it has no effect'
        )
    order = tuple(map(spelt, file.order))
    order_of(problem.network, order)  # it refuses a name that is unknown or repeated
    return order


def _choice(network: Network, slots: Sequence[_SourceSlot], spelt: Callable[[str], str]) -> Ints:
    """Each source's receiver. A source that the file leaves out has none."""
    via = {spelt(slot.name): slot.via and spelt(slot.via) for slot in slots}
    index = {None: UNASSIGNED} | {name: j for j, name in enumerate(network.receivers)}
    for name, receiver in via.items():
        if receiver not in index:
            raise InputError(f"source {name!r}: {unknown('receiver', receiver, network.receivers)}")
    return np.array([index[via.get(name)] for name in network.sources.names], dtype=np.int64)


def _bits(network: Network, slots: Sequence[_SourceSlot], spelt: Callable[[str], str]) -> Floats | None:
    sent = {spelt(slot.name): slot.bits for slot in slots if slot.bits is not None}
    if not sent:
        return None
    if len(sent) < len(slots):
        raise InputError("bits is given for some sources and not for others")
    return np.array([sent.get(name, 0.0) for name in network.sources.names])


def _covariance_w(network: Network, file: _ResultFile) -> Complexes | None:
    """As given, or from the beams. A file with both must say the same twice."""
    size = network.antennas
    found = []

    def matrix(key: str, rows: list[Any], count: int) -> Complexes:
        if len(rows) != count or any(len(row) != size for row in rows):
            raise InputError(f"{key} is not for the network's {size} antennas (is it for another network?)")
        return np.array(rows, float).reshape(count, size, 2).view(complex)[..., 0]

    if file.beam_covariance_w is not None:
        found.append(matrix("beam_covariance_w", file.beam_covariance_w, size))
    if file.beams is not None:
        weights = matrix("beams", [beam.weights for beam in file.beams], len(file.beams))
        found.append((weights.T * [beam.share for beam in file.beams]) @ weights.conj() * network.ap_power_w)
    if not found and size > 1:
        raise InputError(f"beam_covariance_w is missing, and the AP has {size} antennas")
    if found and not np.allclose(found[0], found[-1], rtol=0, atol=_BEAM_AGREEMENT * network.ap_power_w):
        raise InputError("beams and beam_covariance_w differ: correct one of them, or leave it out")
    return found[0] if size > 1 else None


def _spelling(network: Network) -> Callable[[str], str]:
    """From a name to the network's own form of it. Some systems store accents apart from their letters."""
    names = network.sources.names + network.relays.names
    forms = {normalize("NFC", name): name for name in names} | {name: name for name in names}
    return lambda name: forms.get(name) or forms.get(normalize("NFC", name), name)


def _slots(
    kind: str, slots: Sequence[_Slot], names: tuple[str, ...], spelt: Callable[[str], str]
) -> tuple[Floats, Floats]:
    """Times and powers in the order of the names. A node that the file leaves out has none."""
    index = {name: n for n, name in enumerate(names)}
    times, powers = np.zeros((2, len(names)))
    seen = set()
    for slot in slots:
        if (name := spelt(slot.name)) not in index:
            raise InputError(f"{unknown(kind, slot.name, names)} (is the result for another network?)")
        if name in seen:
            raise InputError(f"the {kind} {slot.name!r} is listed twice")
        seen.add(name)
        times[index[name]] = slot.time_s
        powers[index[name]] = slot.power_w
    return times, powers


def save_result(result: Result, path: PathLike) -> None:
    """Write a result.

    Parameters
    ----------
    result : Result
        What to write.
    path : path
        A .json file keeps everything; .mat and .csv keep the problem, the status, the bound and the schedule.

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
