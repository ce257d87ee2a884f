"""Where nodes stand, from a table, and random channels between them."""

import math
import re
from collections import Counter
from collections.abc import Mapping
from typing import Any

import numpy as np

from wpccn.formats.cells import clean_name, key_of, number_in
from wpccn.formats.table import Table, read_table
from wpccn.network.network import Network
from wpccn.network.scenario import PLACING, Places, Scenario
from wpccn.support import limits
from wpccn.support.arrays import Complexes, Floats
from wpccn.support.errors import InputError, brief, located, note, report, some, unknown
from wpccn.support.files import PathLike, read_bytes
from wpccn.support.text import confirm_guess

_COLUMNS = {
    "name": ("name", "node", "id"),
    "role": ("role", "type", "kind"),
    "x": ("x", "xm"),
    "y": ("y", "ym"),
}
_ROLES = {
    **dict.fromkeys(
        (
            "ap",
            "accesspoint",
            "hap",
            "hybridap",
            "hybridaccesspoint",
            "gateway",
            "gw",
            "bs",
            "basestation",
            "sink",
        ),
        "ap",
    ),
    **dict.fromkeys(("source", "sensor", "user", "device"), "source"),
    "relay": "relay",
}
_HEIGHT = re.compile("(z|(antenna)?height|alt|altitude|elev|elevation)(m|metres|meters)?")
_MAYBE_HEIGHT = re.compile(r"[zh](m|cm|mm|km|ft|coord\w*|pos\w*)?|\w*(height|altitude|elevation)\w*")
_NEAREST_M = {"ap": 0.05, "relay": 0.001}
# No AP charges nodes over 200 m away, so a network in kilometres is smaller than this.
_LEAST_EXTENT_M = 0.2

Site = tuple[str, complex, float]  # its name, place and height


def generate(
    sources: int = 5,
    relays: int = 2,
    seed: int = 0,
    *,
    trial: int = 0,
    positions: PathLike | None = None,
    **scenario: Any,
) -> Network:
    """Draw a random network as in Section VIII of the paper.

    Parameters
    ----------
    sources, relays : int, default 5 and 2
        How many there are, unless `positions` says.
    seed, trial : int, default 0
        The network is that of this trial of a study with this seed. Every release gives the same one.
    positions : path, optional
        A table with the columns `name`, `role` (`ap`, `relay` or `source`), `x`, `y` and perhaps `z`,
        in metres. Only the channels are then random.
    **scenario
        The keys of a study's `[scenario]`, such as `max_power_w=1e-3`, `fading=False` or `rician_k=3`.

    Returns
    -------
    Network

    Raises
    ------
    InputError
        If a key is unknown or out of range, or the table cannot be read.

    Notes
    -----
    With the same seed, more sources or antennas extend the same network, and more relays leave the sources
    as they were. In a table of positions, `#2` is a name and `# 2` a comment. `#S2` could be either, and is
    refused.

    Examples
    --------
    >>> generate(sources=20, relays=3, seed=1, max_demand_bits=200)
    <Network of 20 sources and 3 relays>
    """
    for key, value in (("seed", seed), ("trial", trial)):
        if not isinstance(value, int | np.integer) or value < 0:
            raise InputError(f"{key} must be a whole number of at least 0, not {brief(value)}")
    places = None if positions is None else read_places(positions)
    counts = {"sources": sources, "relays": relays} if not places or (sources, relays) != (5, 2) else {}
    return scenario_at(places, counts | scenario).network(int(seed), int(trial), places)


def scenario_at(places: Places | None, options: Mapping[str, Any]) -> Scenario:
    if places is None:
        return Scenario.of(options)
    counts = {"sources": len(places.sources), "relays": len(places.relays)}
    if clashing := [key for key in options if key.lower() in PLACING and options[key] != counts.get(key)]:
        raise InputError(f"{some(clashing)} cannot go with positions, which say where every node is")
    return Scenario.of({**options, **counts})


def read_places(path: PathLike) -> Places:
    if not isinstance(path, str) and not hasattr(path, "__fspath__"):
        raise InputError(f"positions must be the path of a table, not {brief(path)}")
    with located(path):
        table = read_table(read_bytes(path, limits.DATA_BYTES), _is_header, None, None)
        if table is None:
            raise InputError(
                "found no header row: a table of positions has the columns name, role, x and y, in metres"
            )
        nodes = _nodes(table)
        if len(nodes["ap"]) != 1 or not nodes["source"]:
            raise InputError(
                "it needs one ap and at least one source, "
                f"and has {len(nodes['ap'])} and {len(nodes['source'])}"
            )
        everyone = [node for group in nodes.values() for node in group]
        if (repeated := Counter(name for name, _, _ in everyone).most_common(1)[0])[1] > 1:
            raise InputError(f"the name {repeated[0]!r} is used more than once")
        limits.require_network(len(nodes["source"]), len(nodes["relay"]))
        names, places, heights = (np.array(column) for column in zip(*everyone, strict=True))
        k = len(nodes["relay"])
        _require_metres(names.tolist(), places, heights, k)
        places, heights = places - places[0], heights - heights[0]
    report(
        f"Read {path}: {len(names) - k - 1:,} sources, {k} relays, in metres, "
        f"{'with' if heights.any() else 'without'} heights."
    )
    sources, relays = slice(k + 1, None), slice(1, k + 1)
    return Places(
        tuple(names[sources].tolist()),
        tuple(names[relays].tolist()),
        places[sources],
        places[relays],
        *((heights[sources], heights[relays]) if heights.any() else ()),
    )


def _require_metres(names: list[str], places: Complexes, heights: Floats, relays: int) -> None:
    """The AP comes first, and then the relays. Nodes that all but touch may be in degrees or kilometres."""

    def distances_m(at: int) -> Floats:
        return np.hypot(np.abs(places - places[at]), heights - heights[at])

    near = []
    for at, role in enumerate(["ap", *["relay"] * relays]):
        apart_m = distances_m(at)
        for other in np.flatnonzero(apart_m[at + 1 :] < _NEAREST_M[role]) + at + 1:
            pair = f"{names[other]!r} and {names[at]!r}"
            if not apart_m[other]:
                raise InputError(f"{pair} stand at the same place, where there is no path loss")
            near.append((pair, apart_m[other]))
    if not near:
        return
    doubt = f"{near[0][0]} stand only {near[0][1]:.2g} m apart. Positions are in metres, not degrees or km"
    if distances_m(0).max() < _LEAST_EXTENT_M:
        raise InputError(doubt)
    note(doubt)


def _is_header(cells: list[str]) -> bool:
    keys = {key_of(cell) for cell in cells[: limits.TABLE_COLUMNS]}
    return all(keys.intersection(spellings) for spellings in _COLUMNS.values())


def _nodes(table: Table) -> dict[str, list[Site]]:
    keys = [key_of(cell) for cell in table.header]
    at = [keys.index(next(key for key in spellings if key in keys)) for spellings in _COLUMNS.values()]
    if twice := [table.header[column] for column in at if keys.count(keys[column]) > 1]:
        raise InputError(f"there are several columns {some(twice)}")
    heights = [
        column for column, key in enumerate(keys) if _HEIGHT.fullmatch(key) or _MAYBE_HEIGHT.fullmatch(key)
    ]
    if len(heights) > 1 or not all(_HEIGHT.fullmatch(keys[column]) for column in heights):
        raise InputError(
            f"{some([table.header[column] for column in heights])} may be a height: keep one column, "
            "height_m, in metres"
        )
    nodes: dict[str, list[Site]] = {"ap": [], "relay": [], "source": []}
    rows_of_names = {}
    for number, cells in table.rows:
        name, role, x, y, *z = (
            cells[column].strip() if column < len(cells) else "" for column in at + heights
        )
        is_marked = "".join(cells[:1]).lstrip().startswith("#")
        is_name = at[0] == 0 and re.match(r"#\S", name) and key_of(role) in _ROLES
        if not name + role + x + y or (is_marked and not is_name) or _is_header(cells):
            continue
        with located(f"row {number}"):
            if "".join(cells[len(table.header) :]).strip():
                raise InputError(
                    "it has more cells than the header: a comma in a number or a name needs quotes"
                )
            if key_of(role) not in _ROLES:
                raise InputError(unknown("role", role, nodes))
            if not name:
                raise InputError("the name is missing")
            nodes[_ROLES[key_of(role)]].append(
                (clean_name(name), complex(_metres(x), _metres(y)), sum(map(_metres, z), 0.0))
            )
            rows_of_names[name] = f"row {number}"
            limits.require(sum(map(len, nodes.values())), 2 * limits.SOURCES, "nodes")
    # #2 is a name, unless nodes are numbered. #S2 may as well be a row that was switched off.
    is_numbered = any(map(str.isdigit, rows_of_names))
    for name, row in rows_of_names.items():
        if at[0] == 0 and name.startswith("#") and (is_numbered or not name[1:].isdigit()):
            raise InputError(f"{row}: {name!r} may be a name or a comment: rename it, or put a blank after #")
    if table.guessed_encoding:
        confirm_guess(rows_of_names, "save the file as UTF-8")
    return nodes


def _metres(text: str) -> float:
    if re.fullmatch(r"[-+]?[1-9]\d{0,2},000", text):
        raise InputError(f"{text} could be thousands or a decimal: write it without the comma")
    if not text or not math.isfinite(value := number_in(text, "m")):
        raise InputError(f"{brief(text)} is no position in metres")
    return value
