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
from wpccn.support.errors import InputError, brief, located, some, unknown
from wpccn.support.files import PathLike, read_bytes
from wpccn.support.text import confirm_guess

_COLUMNS = {
    "name": ("name", "node", "id"),
    "role": ("role", "type", "kind"),
    "x": ("x", "xm"),
    "y": ("y", "ym"),
}
_ROLES = {"ap": "ap", "accesspoint": "ap", "relay": "relay", "source": "source"}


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
        A table with the columns `name`, `role` (`ap`, `relay` or `source`), `x` and `y`, in metres.
        Only the channels are then random.
    **scenario
        The keys of a study's `[scenario]`, such as `max_power_w=1e-3`, `fading=False` or `rician_k=3`.

    Returns
    -------
    Network

    Raises
    ------
    InputError
        If a key is unknown or out of range, or the table cannot be read.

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
            raise InputError("found no header row: a table of positions has the columns name, role, x and y")
        nodes = _nodes(table)
        if len(nodes["ap"]) != 1 or not nodes["source"]:
            raise InputError(
                "it needs one ap and at least one source, "
                f"and has {len(nodes['ap'])} and {len(nodes['source'])}"
            )
        everyone = [node for group in nodes.values() for node in group]
        if (repeated := Counter(name for name, _ in everyone).most_common(1)[0])[1] > 1:
            raise InputError(f"the name {repeated[0]!r} is used more than once")
        limits.require_network(len(nodes["source"]), len(nodes["relay"]))
        receivers = {place: name for name, place in nodes["ap"] + nodes["relay"]}
        for name, place in everyone:
            if receivers.get(place, name) != name:
                raise InputError(
                    f"{name!r} and {receivers[place]!r} stand at the same place, where there is no path loss"
                )
        names = (tuple(name for name, _ in nodes[role]) for role in ("source", "relay"))
        places = (
            np.array([place for _, place in nodes[role]], complex) - nodes["ap"][0][1]
            for role in ("source", "relay")
        )
        return Places(next(names), next(names), *places)


def _is_header(cells: list[str]) -> bool:
    keys = {key_of(cell) for cell in cells[: limits.TABLE_COLUMNS]}
    return all(keys.intersection(spellings) for spellings in _COLUMNS.values())


def _nodes(table: Table) -> dict[str, list[tuple[str, complex]]]:
    keys = [key_of(cell) for cell in table.header]
    at = [keys.index(next(key for key in spellings if key in keys)) for spellings in _COLUMNS.values()]
    if twice := [table.header[column] for column in at if keys.count(keys[column]) > 1]:
        raise InputError(f"there are several columns {some(twice)}")
    if heights := {"z", "zm"}.intersection(keys):
        raise InputError(
            f"the column {heights.pop()} would be ignored, since distances are in a plane: remove it"
        )
    nodes: dict[str, list[tuple[str, complex]]] = {"ap": [], "relay": [], "source": []}
    rows_of_names = {}
    for number, cells in table.rows:
        name, role, x, y = (cells[column].strip() if column < len(cells) else "" for column in at)
        if not name + role + x + y or cells[0].lstrip().startswith("#") or _is_header(cells):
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
            nodes[_ROLES[key_of(role)]].append((clean_name(name), complex(_metres(x), _metres(y))))
            rows_of_names[name] = f"row {number}"
            limits.require(sum(map(len, nodes.values())), 2 * limits.SOURCES, "nodes")
    if table.guessed_encoding:
        confirm_guess(rows_of_names, "save the file as UTF-8")
    return nodes


def _metres(text: str) -> float:
    if re.fullmatch(r"[-+]?[1-9]\d{0,2},000", text):
        raise InputError(f"{text} could be thousands or a decimal: write it without the comma")
    if not text or not math.isfinite(value := number_in(text, "m")):
        raise InputError(f"{brief(text)} is no position in metres")
    return value
