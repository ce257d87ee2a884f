"""JSON and TOML documents: strict parsing, and validation whose errors name the field."""

import json
import re
import tomllib
from collections.abc import Mapping
from typing import Any, ClassVar, Self

import numpy as np
from pydantic import BaseModel, ConfigDict, ValidationError, model_validator
from pydantic_core import ErrorDetails

from wpccn.support import limits
from wpccn.support.errors import InputError, brief, unknown
from wpccn.support.files import PathLike, read_bytes
from wpccn.support.text import confirm_guess, decode

_STRING = re.compile(r'"(?:[^"\\\n]++|\\.)*+"?')


def read_json(path: PathLike) -> Any:
    return parse_json(read_bytes(path, limits.JSON_BYTES))


def parse_json(content: bytes) -> Any:
    text = _text(content)
    try:
        return json.loads(text, object_pairs_hook=_unique_keys)
    except json.JSONDecodeError as error:
        raise InputError(
            f"not valid JSON at line {error.lineno}, column {error.colno}: {error.msg}"
        ) from None
    except InputError:
        raise
    except ValueError as error:  # an integer of thousands of digits
        raise InputError(f"not valid JSON: {error}") from None


def read_toml(path: PathLike) -> dict[str, Any]:
    text = _text(read_bytes(path, limits.TOML_BYTES), comments=True)
    if re.search(rf"^(?:[^.=#\n]*+\.){{{limits.NESTING}}}[^=\n]*+(?:=|\]\s*$)", text, re.MULTILINE):
        raise InputError(f"a dotted key is nested deeper than the limit of {limits.NESTING} levels")
    try:
        return tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        at = re.search(r"at line (\d+)", str(error))
        line = text.split("\n")[int(at[1]) - 1] if at else text.rstrip().rpartition("\n")[2]
        problem = str(error).replace("Cannot overwrite a value", "duplicate key")
        raise InputError(f"not valid TOML: {problem}: {brief(line.strip())}") from None


def _text(content: bytes, comments: bool = False) -> str:
    text, guessed = decode(content)
    code = re.sub(r"#.*", "", text) if comments else text
    if guessed:
        lines = enumerate(code.split("\n"), 1)
        strings = {found: f"line {n}" for n, line in lines for found in _STRING.findall(line)}
        confirm_guess(strings, "save it as UTF-8")
    brackets = np.frombuffer(re.sub(r"[^][{}]+", "", _STRING.sub("", code)).encode(), np.uint8)
    steps = np.where((brackets == ord("[")) | (brackets == ord("{")), np.int8(1), np.int8(-1))
    limits.require(int(steps.cumsum(dtype=np.int32).max(initial=0)), limits.NESTING, "levels of nesting")
    limits.require(len(brackets) // 2, 5 * limits.SOURCES, "lists and objects")
    return text


def _unique_keys(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    found: dict[str, Any] = {}
    for key, value in pairs:
        if key in found:
            raise InputError(f"duplicate key {brief(key)}")
        found[key] = value
    return found


def lower_keys(data: Mapping[Any, Any]) -> dict[str, Any]:
    return _unique_keys([(str(key).strip().lower(), value) for key, value in data.items()])


class Document(BaseModel):
    """A table of keys, in any letter case. An unknown key is refused with the nearest valid one."""

    model_config = ConfigDict(strict=True, frozen=True)
    _keys: ClassVar[frozenset[str]]
    _counts: ClassVar[frozenset[str]]  # whole numbers, which people also write as 1e3 or 5.0

    @classmethod
    def __pydantic_init_subclass__(cls, **options: Any) -> None:
        cls._keys = frozenset(cls.model_fields)
        fields = cls.model_fields.items()
        cls._counts = frozenset(key for key, field in fields if field.annotation in (int, int | None))

    @model_validator(mode="before")
    @classmethod
    def _known_keys(cls, data: Any) -> Any:
        if not isinstance(data, Mapping):
            return data
        data = dict(data) if cls._keys.issuperset(data) else lower_keys(data)
        for key, value in data.items():
            if key not in cls._keys:
                raise InputError(unknown("key", key, cls.model_fields))
            if isinstance(value, np.generic | np.ndarray):
                data[key] = value.tolist()
            elif isinstance(value, tuple):
                data[key] = list(value)
            elif key in cls._counts and isinstance(value, float) and value.is_integer():
                data[key] = int(value)
        return data

    @classmethod
    def parse(cls, data: Any) -> Self:
        try:
            return cls.model_validate(data)
        except ValidationError as error:
            raise InputError(_explain(error.errors(include_url=False)[0])) from None


def _explain(error: ErrorDetails) -> str:
    field = "".join(f"[{part}]" if isinstance(part, int) else f".{part}" for part in error["loc"]).lstrip(".")
    if error["type"] == "missing":
        return f"{field} is missing"
    if error["type"] == "value_error":
        return f"{field}: {error['ctx']['error']}".lstrip(": ")
    expected = "should be a table of keys and values" if error["type"] == "model_type" else error["msg"]
    return f"{field or 'the document'} {expected.removeprefix('Input ')}, not {brief(error['input'])}"
