"""Files whose libraries can crash, loop or unpack without bound: .mat and HDF5.

A child process reads them under a cap on memory and time, and passes the variables back as a .npz file and
a tree in JSON. It stays for the next file, since starting it takes far longer than reading one.
"""

import atexit
import contextlib
import io
import json
import os
import signal
import sys
import threading
import warnings
from collections.abc import Collection
from typing import IO, Any

import numpy as np

from wpccn.formats.hdf5 import read_hdf5
from wpccn.formats.mat5 import read_mat5
from wpccn.formats.variables import Unread, Variables
from wpccn.formats.workspace import wanting
from wpccn.support import limits
from wpccn.support.errors import InputError, InputNote, SolverError, note
from wpccn.support.files import parsing
from wpccn.support.processes import python_command, start

_IDLE: dict[int, Any] = {}  # by the process that started it


def read_apart(kind: str, content: bytes, named: Collection[str]) -> Variables:
    child = _IDLE.pop(os.getpid(), None)
    try:
        if child is None or child.poll() is not None:
            child = start(python_command(__name__), is_shared=True)
    except SolverError as error:
        raise InputError(str(error)) from None
    deadline = threading.Timer(_time_limit_s(content), child.kill)
    packed = b""
    try:
        deadline.start()
        with contextlib.suppress(BrokenPipeError):
            _send(child.stdin, json.dumps([kind, list(named)]).encode(), content)
            packed = _received(child.stdout)
    finally:
        deadline.cancel()
        if not packed or len(packed) > limits.MIB or _IDLE.setdefault(os.getpid(), child) is not child:
            _stop(child)
    if not packed:
        raise InputError(f"the {kind} file is damaged: its library crashed on it, or did not come to an end")
    with np.load(io.BytesIO(packed), allow_pickle=False) as arrays:
        tree, fault, notes = json.loads(arrays["tree"].tobytes())
        if fault:
            raise InputError(fault)
        for message in notes:
            note(message)
        return _unpacked(tree, arrays)


def _time_limit_s(content: bytes) -> int:
    return 20 + len(content) // limits.MIB


def _end_after(seconds: int) -> None:
    """With 0, never. An idle child ends with its pipe, but a busy one would outlast a killed parent."""
    if sys.platform != "win32":
        signal.alarm(seconds)


@atexit.register
def _stop(child: Any = None) -> None:
    if child := child or _IDLE.pop(os.getpid(), None):
        with contextlib.suppress(OSError), child:
            child.kill()


def _send(pipe: Any, *messages: bytes) -> None:
    pipe.writelines(part for message in messages for part in (len(message).to_bytes(8), message))
    pipe.flush()


def _received(pipe: IO[bytes] | Any) -> bytes:
    """Nothing, if the other side has ended."""
    message = pipe.read(size := int.from_bytes(pipe.read(8)))
    return message if len(message) == size else b""


def _packed(value: Any, arrays: dict[str, Any]) -> Any:
    if isinstance(value, dict):
        return ["struct", {key: _packed(field, arrays) for key, field in value.items()}]
    if isinstance(value, Unread | list):
        return ["unread" if isinstance(value, Unread) else "text", value]
    arrays[name := f"a{len(arrays)}"] = np.array(value) if isinstance(value, tuple) else value
    return ["cells" if isinstance(value, tuple) else "array", name]


def _unpacked(node: Any, arrays: Any) -> Any:
    kind, content = node
    if kind == "struct":
        return {key: _unpacked(field, arrays) for key, field in content.items()}
    if kind == "unread":
        return Unread(None if content[0] is None else tuple(content[0]), content[1])
    return content if kind == "text" else tuple(arrays[content]) if kind == "cells" else arrays[content]


def main() -> None:
    answers = os.fdopen(os.dup(1), "wb")
    os.dup2(os.open(os.devnull, os.O_WRONLY), 1)
    os.dup2(1, 2)
    import scipy.io  # noqa: F401 (before the cap is set)

    if sys.platform == "linux":
        import resource

        with open("/proc/self/statm") as sizes, contextlib.suppress(ValueError):  # there is a lower cap
            most = int(sizes.read().split()[0]) * resource.getpagesize() + 4 * limits.DATA_BYTES
            resource.setrlimit(resource.RLIMIT_AS, (most, most))
    while request := _received(sys.stdin.buffer):
        (kind, named), arrays, tree, fault = json.loads(request), dict[str, Any](), None, None
        read = read_hdf5 if kind == "HDF5" else read_mat5
        content = _received(sys.stdin.buffer)
        _end_after(_time_limit_s(content))
        with warnings.catch_warnings(record=True, action="always") as caught:
            try:
                with parsing("HDF5 or v7.3 .mat" if kind == "HDF5" else kind):
                    tree = _packed(read(content, wanting(named)), arrays)
            except InputError as error:
                fault = str(error)
        _end_after(0)
        notes = [str(warning.message) for warning in caught if warning.category is InputNote]
        np.savez(
            packed := io.BytesIO(),
            tree=np.frombuffer(json.dumps([tree, fault, notes]).encode(), np.uint8),
            **arrays,
        )
        _send(answers, packed.getvalue())
