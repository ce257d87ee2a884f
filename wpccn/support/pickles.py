"""Frozen dataclasses with slots that have gained fields, and must still open from older pickles."""

from dataclasses import fields
from itertools import zip_longest
from typing import Any


def restore(item: Any, state: list[Any]) -> None:
    """A `__setstate__` that gives None to the fields which the pickle lacks."""
    for entry, value in zip_longest(fields(item), state):
        object.__setattr__(item, entry.name, value)
    getattr(item, "__post_init__", lambda: None)()
