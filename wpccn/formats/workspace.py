"""Which of a file's variables describe the network."""

from collections.abc import Mapping
from difflib import get_close_matches
from typing import Any

from wpccn.formats.mat5 import Unreadable
from wpccn.network.arrays import KEYS, is_key
from wpccn.support.documents import lower_keys
from wpccn.support.errors import InputError, note, some


def network_arrays(found: Mapping[str, Any]) -> dict[str, Any]:
    """The arrays of a file that describe a network. A saved workspace holds others too, which get a note."""
    arrays, others = {}, []
    for key, value in lower_keys(found).items():
        if is_key(key) and isinstance(value, Unreadable | dict):
            raise InputError(f"{key} {Unreadable.REASON}")
        # What resembles a key, or ends in a unit, may be misspelt: it stays, to be refused by name.
        if is_key(key) or get_close_matches(key, KEYS, cutoff=0.7) or key.endswith(("_w", "_db", "_dbm")):
            arrays[key] = value
        else:
            others.append(key)
    if others:
        note(f"these variables are not part of a network and were ignored: {some(others)}")
    return arrays
