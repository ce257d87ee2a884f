"""Which of a file's variables describe the network: those with our names, and those that the user names."""

from collections.abc import Collection, Iterator, Mapping
from difflib import get_close_matches
from typing import Any

import numpy as np

from wpccn.formats.spares import without_spares
from wpccn.formats.variables import NO_NUMBERS, Unread, Variables, Wanted, with_parts_joined
from wpccn.network.arrays import CHANNELS, KEYS, is_key, missing_keys, overridden, quantity_of
from wpccn.network.network import Network
from wpccn.network.quantities import in_stored_units, stored_key
from wpccn.support.documents import lower_keys
from wpccn.support.errors import InputError, brief, note, report, some, unknown

# With this key, `names` picks one of several structs.
_STRUCT = "network"
_MOST_LISTED = 40


def wanting(named: Collection[str]) -> Wanted:
    parts = {part for name in named for part in (name, *name.replace("/", ".").split("."))}
    return lambda name: name in parts or is_key(name.strip().lower())


def checked_names(names: Mapping[str, str] | None) -> dict[str, str]:
    if not isinstance(names or {}, Mapping) or not all(
        isinstance(name, str) for name in (names or {}).values()
    ):
        raise InputError(
            f'names maps our keys to a file\'s variables, as in {{"relay_gains": "G"}}, unlike {brief(names)}'
        )
    for key in (checked := lower_keys(names or {})):
        if key != _STRUCT and not is_key(key):
            raise InputError(f"--name: {unknown('key', key, KEYS)}")
    return checked


def network_arrays(
    found: Variables,
    names: Mapping[str, str],
    values: Mapping[str, Any],
    where: str,
    later: Mapping[str, Any] | None = None,
) -> dict[str, Any]:
    """The arrays for `Network.from_arrays`. `values` win over `names`, and those over the file's own names.

    `where` is the command or table in which a user would give what is missing. `later` has the values
    that the caller will add.
    """
    everything = dict(_flattened(found))
    struct = names.get(_STRUCT) or _struct_with_network(found, names)
    paths = _with_our_names(found, "")
    if struct:
        if not isinstance(everything.get(struct), dict):
            raise InputError(
                unknown("struct", struct, [path for path, v in everything.items() if isinstance(v, dict)])
            )
        paths = overridden(paths, _with_our_names(everything[struct], struct + "."))
    chosen = {key: _path_of(name, struct, everything) for key, name in names.items() if key != _STRUCT}
    paths = overridden(overridden(paths, chosen), dict.fromkeys(values))
    paths = without_spares(paths, {*chosen, *values}, everything)
    arrays = {}
    for key, path in paths.items():
        value = values[key] if path is None else with_parts_joined(everything[path])
        if isinstance(value, Unread | dict):
            fault = f"{path} {getattr(value, 'fault', None) or NO_NUMBERS}"
            if not key.endswith("_names") or key in chosen or not fault.endswith(NO_NUMBERS):
                raise InputError(fault)
            note(f"{fault}; the nodes are numbered instead")
        elif key != "format" or str(np.ravel(value)[:1]).startswith("['wpccn-"):
            arrays[key] = value
    arrays = _each_quantity_once(arrays)
    used = set(paths.values())
    others = [
        path
        for path, value in everything.items()
        if not isinstance(value, dict) and used.isdisjoint((path, path.rpartition(".")[0]))
    ]
    if missing := missing_keys({**arrays, **(later or {})}):
        raise InputError(_how_to_complete(missing, {path: everything[path] for path in others}, where))
    _note_ignored(others, arrays)
    return arrays


def _flattened(variables: Variables, prefix: str = "") -> Iterator[tuple[str, Any]]:
    for name, value in variables.items():
        yield prefix + name, value
        if isinstance(value, dict):
            yield from _flattened(value, f"{prefix}{name}.")


def _with_our_names(variables: Variables, prefix: str) -> dict[str, Any]:
    """By key, the variable's path. A name may be in any case, but the one in lower case wins."""
    spellings: dict[str, list[str]] = {}
    for name in variables:
        if is_key(key := name.strip().lower()):
            spellings.setdefault(key, []).append(name)
    for key, names in spellings.items():
        if len(names) > 1 and key not in names:
            raise InputError(f"{some(names)} differ only in case: choose one with --name {key}=VARIABLE")
    paths = {key: prefix + (key if key in names else names[0]) for key, names in spellings.items()}
    return {
        key: path
        for key, path in paths.items()
        if key != "format" or not isinstance(variables[path.removeprefix(prefix)], Unread | dict)
    }


def _struct_with_network(found: Variables, names: Mapping[str, str]) -> str | None:
    gains = {name for key, name in names.items() if stored_key(key) in CHANNELS}

    def count_gains(variables: Variables) -> int:
        return sum(stored_key(name.strip().lower()) in CHANNELS or name in gains for name in variables)

    structs = {path: value for path, value in _flattened(found) if isinstance(value, dict)}
    holding = [path for path, value in structs.items() if count_gains(value)]
    # A network has at least two arrays of gains, so a single one beside a struct with more is a stray.
    is_stray = count_gains(found) == 1 and any(count_gains(structs[path]) > 1 for path in holding)
    if count_gains(found) and not is_stray:
        return None
    holding = [path for path in holding if count_gains(structs[path]) > 1] or holding
    if len(holding) > 1:
        raise InputError(
            f"several structs hold gains ({some(holding)}): choose one with --name network={holding[0]}"
        )
    # Gains under the author's names may be given with their struct, which then also holds the rest.
    homes = {
        name.replace("/", ".").rpartition(".")[0]
        for key, name in names.items()
        if stored_key(key) in CHANNELS
    }
    return holding[0] if holding else next(iter(homes & structs.keys()), None) if len(homes) == 1 else None


def _path_of(name: str, struct: str | None, everything: Variables) -> str:
    dotted = name.strip("/").replace("/", ".")
    for path in (f"{struct}.{dotted}", name, dotted):
        if path in everything:
            return path
    raise InputError(f"--name: {unknown('variable', name, everything)} The file has: {_listed(everything)}")


def _each_quantity_once(arrays: dict[str, Any]) -> dict[str, Any]:
    """A script often keeps a quantity both in dB and linear. If they agree, one will do."""
    for key in [key for key in arrays if stored_key(key) != key and stored_key(key) in arrays]:
        converted, stored = (
            in_stored_units({key: arrays[key]})[stored_key(key)],
            np.asarray(arrays[stored_key(key)]),
        )
        if (
            stored.dtype.kind in "fiu"
            and np.shape(converted) == stored.shape
            and np.allclose(converted, stored, 1e-9, 0)
        ):
            del arrays[key]
    return arrays


def _listed(variables: Variables) -> str:
    def shape(value: Any) -> str:
        size = (
            value.shape
            if hasattr(value, "shape")
            else (len(value),)
            if isinstance(value, list | tuple)
            else ()
        )
        fault = f", which {value.fault}" if getattr(value, "fault", None) not in (None, NO_NUMBERS) else ""
        return (
            "struct"
            if isinstance(value, dict)
            else "unknown"
            if size is None
            else "x".join(map(str, size)) or "1"
        ) + fault

    return (
        some([f"{name} ({shape(value)})" for name, value in variables.items()], _MOST_LISTED)
        or "nothing else"
    )


def _how_to_complete(missing: list[str], others: Variables, where: str) -> str:
    near = {
        key: close[0] for key in missing if (close := get_close_matches(key, list(others)[:1000], 1, 0.8))
    }
    by_name = {key: near.get(key, "VARIABLE") for key in missing if key in near or key in CHANNELS}
    if where == "stack":
        parts = ["[stack.names] " + ", ".join(f'{key} = "{name}"' for key, name in by_name.items())] * bool(
            by_name
        )
        parts += [f"[scenario] {key} = VALUE" for key in missing if key not in by_name]
    else:
        parts = [
            f"--name {key}={by_name[key]}" if key in by_name else f"--set {key}=VALUE" for key in missing
        ]
        parts = [f"wpccn convert {where}", *parts, "--out net.json"]
    hints = "".join(f" For {name}, did you mean {key!r}?" for key, name in near.items())
    return (
        f"{some(missing, 20)} {'is' if len(missing) == 1 else 'are'} missing.{hints} The file has: "
        f"{_listed(others)}. "
        f"Say which variable is which, and give the rest:\n  {' '.join(parts)}"
    )


def _note_ignored(others: list[str], arrays: Mapping[str, Any]) -> None:
    unused = [key for key in KEYS if quantity_of(key) not in map(quantity_of, arrays)]
    for path in others[:1000]:
        if close := get_close_matches(path.rpartition(".")[2].lower(), unused, 1, 0.85):
            note(f"{path} was ignored; if it is meant for {close[0]}, add --name {close[0]}={path}")
    if others:
        note(f"these variables are not part of a network and were ignored: {some(others)}")


def units_of(arrays: Mapping[str, Any], complex_channels: bool) -> str:
    linear = "channel coefficients" if complex_channels else "linear gains"
    endings = {
        "path_loss_db": "path losses in dB",
        "_db": "gains in dB",
        "channel": "channel coefficients",
        "": linear,
    }
    keys = [key for key in arrays if stored_key(key) in CHANNELS]
    units = dict.fromkeys(next(unit for end, unit in endings.items() if key.endswith(end)) for key in keys)
    has_matrix = any(stored_key(key) == "relay_gains" and np.size(arrays[key]) > 1 for key in keys)
    return " and ".join(units) + (", and a row for each source" if has_matrix else "")


def report_read(path: object, network: Network, more: str) -> None:
    array = f" and {network.antennas} antennas" if network.antennas > 1 else ""
    report(f"Read {path}: {len(network.sources):,} sources, {len(network.relays)} relays{array}{more}.")
