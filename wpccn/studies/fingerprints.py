"""Digests by which a study notices that a user's function has changed. Nothing can be run from them."""

import functools
import hashlib
import re
import sys
from collections.abc import Callable, Iterable, Iterator, Mapping
from importlib import metadata
from itertools import chain
from pathlib import PurePath
from types import CodeType, FunctionType, MemberDescriptorType, MethodType, ModuleType
from typing import Any

import numpy as np

_MOST_OBJECTS = 200_000
_PLAIN = (type(None), bool, int, float, complex, str, bytes, range, np.generic)


def is_users(module: object) -> bool:
    """Whether a module is the user's own, and not an installed one."""
    name, file = getattr(module, "__name__", ""), getattr(module, "__file__", None)
    if not isinstance(file, str) or name.partition(".")[0] == "wpccn":
        return name == "__main__"
    is_installed = {"site-packages", "dist-packages"} & set(PurePath(file).parts)
    top = name.partition(".")[0]
    if is_installed or not file.endswith(".py") or top in sys.stdlib_module_names or top == "cloudpickle":
        return False
    depth = name.count(".") + file.endswith("__init__.py")
    return depth >= len(PurePath(file).parents) or top not in _installed_in(
        str(PurePath(file).parents[depth])
    )


@functools.cache
def _installed_in(folder: str) -> set[str]:
    """The top-level names that pip has put in a folder, as with --target."""
    records = (found.read_text("RECORD") or "" for found in metadata.distributions(path=[folder]))
    return {re.split("[/.,]", line)[0] for record in records for line in record.splitlines()}


def fingerprint(function: Any) -> dict[str, str]:
    """`code` covers the function, the user's helpers that it names, and their numbers and arrays.

    `state` covers lists, dictionaries and other objects. These may be a policy's weights, or only a counter.
    `attributes_code` and `attributes_state` cover the same and what `_attributes` adds, if that is anything.
    They are apart so that the first two stay comparable with those of older folders.
    """
    plain = _digests(function, _contents)
    full = _digests(function, lambda item, part: chain(_contents(item, part), _attributes(item, part)))
    more = {f"attributes_{part}": digest for part, digest in full.items()} if full != plain else {}
    return plain | more | {"python": sys.implementation.cache_tag}


def _digests(function: Any, contents: Callable[[Any, str], Iterable[tuple[Any, str]]]) -> dict[str, str]:
    digests = {"code": hashlib.sha256(), "state": hashlib.sha256()}
    waiting: list[tuple[Any, str]] = [(function, "code")]
    seen: dict[int, Any] = {}
    while waiting and len(seen) < _MOST_OBJECTS:
        item, part = waiting.pop()
        if isinstance(item, _PLAIN):
            digests[part].update(repr(item).encode(errors="replace"))
        elif id(item) not in seen:
            seen[id(item)] = item
            if isinstance(item, np.ndarray) and not item.dtype.hasobject:
                digests[part].update(repr(item.shape).encode() + item.tobytes())
            else:
                waiting += contents(item, part)
    return {part: digest.hexdigest()[:16] for part, digest in digests.items()}


def _attributes(item: Any, part: str) -> Iterator[tuple[Any, str]]:
    """What a user's class, function or package holds besides its code, such as `Config.CAP`."""
    if isinstance(item, type):
        if _is_users_own(item):
            yield from ((base, part) for base in item.__bases__ if _is_users_own(base))
            yield from ((entry, part) for entry in vars(item).items() if not _is_pythons_own(*entry))
    elif isinstance(item, staticmethod | classmethod):
        yield item.__func__, part
    elif isinstance(item, property):
        yield item.fget, part
    elif isinstance(item, FunctionType):
        if _is_users_own(item):
            yield from ((entry, part) for entry in vars(item).items() if not _is_pythons_own(*entry))
            yield from ((value, part) for value in _in_modules(item))
    elif _is_users_own(type(item)):
        if isinstance(item, tuple | list | Mapping):  # such as a NamedTuple, whose class has attributes too
            yield type(item), part
        for owner in type(item).__mro__:
            slots = [name for name, value in vars(owner).items() if isinstance(value, MemberDescriptorType)]
            yield from ((getattr(item, name, None), "state") for name in slots)


def _is_pythons_own(name: str, value: Any) -> bool:
    is_special = name.startswith("__") and not isinstance(value, FunctionType)
    return is_special or name == "_abc_impl" or isinstance(value, MemberDescriptorType)


def _is_users_own(item: type | FunctionType) -> bool:
    module = sys.modules.get(item.__module__)
    return module is None or is_users(module)


def _in_modules(function: FunctionType) -> Iterator[Any]:
    """What the function names in the user's modules, at any depth, as in `project.config.CAP`."""
    names = sorted(set(_names_in(function.__code__)))
    waiting = [*_in_closure(function), *map(function.__globals__.get, names)]
    seen = set()
    while waiting:
        module = waiting.pop()
        if isinstance(module, ModuleType) and id(module) not in seen and is_users(module):
            seen.add(id(module))
            values = [vars(module)[name] for name in names if name in vars(module)]
            waiting += values
            yield from values


def _in_closure(function: FunctionType) -> Iterator[Any]:
    for cell in function.__closure__ or ():
        try:
            yield cell.cell_contents
        except ValueError:  # it is not assigned yet
            continue


def _contents(item: Any, part: str) -> Iterator[tuple[Any, str]]:
    if isinstance(item, FunctionType):
        yield from ((content, part) for content in _of_function(item))
    elif isinstance(item, CodeType):
        yield (item.co_code, item.co_consts, item.co_names), part
    elif isinstance(item, functools.partial):
        yield (item.func, item.args, tuple(sorted(item.keywords.items()))), part
    elif isinstance(item, MethodType):
        yield (item.__func__, item.__self__), part
    elif isinstance(item, tuple | list):
        yield from ((content, part if isinstance(item, tuple) else "state") for content in item)
    elif isinstance(item, set | frozenset):
        yield str(sorted(map(repr, item))), part if isinstance(item, frozenset) else "state"
    elif isinstance(item, Mapping):
        yield tuple(item.items()), "state"
    elif isinstance(item, type):
        methods = [value for value in vars(item).values() if isinstance(value, FunctionType)]
        yield (item.__name__, *methods) if is_users(sys.modules.get(item.__module__)) else item.__name__, part
    elif not isinstance(item, ModuleType):
        yield (type(item), getattr(item, "__wrapped__", None), getattr(item, "__name__", None)), part
        yield getattr(item, "__dict__", None), "state"
        if hasattr(item, "detach") and hasattr(item, "tolist"):  # a tensor
            yield repr(item.detach().tolist()), "state"


def _of_function(function: FunctionType) -> Iterator[Any]:
    if not _is_users_own(function):
        yield function.__qualname__, getattr(function, "__wrapped__", None)
        return
    yield function.__code__, function.__defaults__, tuple(sorted((function.__kwdefaults__ or {}).items()))
    yield from _in_closure(function)
    names = sorted(set(_names_in(function.__code__)))
    for value in (function.__globals__[name] for name in names if name in function.__globals__):
        yield value
        if isinstance(value, ModuleType) and is_users(value):
            yield tuple(vars(value)[name] for name in names if name in vars(value))


def _names_in(code: CodeType) -> Iterator[str]:
    yield from code.co_names
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _names_in(constant)
