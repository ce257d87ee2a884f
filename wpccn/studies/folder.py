"""A study's folder: whose it is, which rows it holds, and adding to them."""

import json
import os
import platform
import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from importlib import metadata
from pathlib import Path
from typing import Any, get_args

import numpy as np
from numpy.typing import NDArray

import wpccn
from wpccn.network.quantities import Ints
from wpccn.solvers.result import Status
from wpccn.studies.batches import COLUMNS, Rows
from wpccn.studies.plan import Plan
from wpccn.support import limits
from wpccn.support.documents import read_json
from wpccn.support.errors import InputError, located, note, some
from wpccn.support.files import PathLike, write_file, writing

FORMAT = "wpccn-study-folder/1"

_PACKAGES = ("numpy", "numba", "pyomo", "casadi", "pyscipopt", "pandas")
_OUTPUTS = ("trials.csv", "summary.csv", "summary.png", "errors.txt", "dataset*.npz")


class Folder:
    """`trials.csv` grows by whole rows. Only its last can be cut short by a kill, and is then dropped."""

    def __init__(self, path: Path, plan: Plan) -> None:
        self.path, self._plan = path, plan
        self._trials = path / "trials.csv"
        self._header = ",".join([*plan.keys, *COLUMNS]) + "\n"

    def append(self, rows: Rows) -> None:
        for path, text in ((self._trials, rows.text), (self.path / "errors.txt", "".join(rows.errors))):
            if text:
                with writing(path), open(path, "ab") as stream:
                    stream.write(text.encode())

    def tidy(self) -> tuple[str, Ints]:
        """Put the rows in order. Returns the table, and the point, trial and method of each row."""
        with located(self._trials):
            stored = self._read()
            lines, keys = self._parse(stored.replace("\r\n", "\n"))
        keys, first = np.unique(keys, axis=0, return_index=True)
        table = self._header + "".join([lines[at] + "\n" for at in first.tolist()])
        if table != stored:
            write_file(self._trials, table)
        return table, keys

    def missing(self) -> NDArray[np.bool_]:
        """By point, trial and method: the rows that the plan asks for and the folder lacks."""
        plan = self._plan
        wanted = planned_rows(plan)
        keys = self.tidy()[1]
        wanted[tuple(keys[keys[:, 1] < plan.trials].T)] = False
        return wanted

    def _read(self) -> str:
        try:
            return self._trials.read_bytes().decode("utf-8-sig", errors="replace")
        except FileNotFoundError:
            return ""
        except OSError as error:
            raise InputError(f"cannot read the file: {error.strerror}") from None

    def _parse(self, text: str) -> tuple[list[str], Ints]:
        remedy = "the file was changed by another program. Restore it, or use a new folder"
        if text and not text.startswith(self._header):
            raise InputError(f"the header is not this study's: {remedy}")
        lines = text.split("\n")[1:-1]
        points = {point.cells: index for index, point in enumerate(self._plan.points)}
        methods = {method.name: index for index, method in enumerate(self._plan.methods)}
        swept, statuses = len(self._plan.keys), get_args(Status)
        keys = np.empty((len(lines), 3), np.int64)
        for number, line in enumerate(lines):
            cells = line.split(",")
            try:
                trial, method, status, length, bound, time, _ = cells[swept:]
                keys[number] = points[tuple(cells[:swept])], int(trial), methods[method]
                numbers = [float(cell) for cell in (length, bound, time) if cell]
                valid = (
                    status in statuses
                    and 0 <= int(trial) < limits.STUDY_ROWS
                    and min(numbers, default=0) >= 0
                )
            except (ValueError, KeyError, OverflowError):
                valid = False
            if not valid:
                raise InputError(f"row {number + 2} is not a row of this study: {remedy}")
        return lines, keys


def planned_rows(plan: Plan) -> NDArray[np.bool_]:
    wanted = np.zeros((len(plan.points), plan.trials, len(plan.methods)), np.bool_)
    sources = np.array([point.sources for point in plan.points])
    for index, method in enumerate(plan.methods):
        wanted[sources <= (method.max_sources or limits.SOURCES), : method.trials, index] = True
    return wanted


@contextmanager
def open_folder(out: PathLike, plan: Plan) -> Iterator[Folder]:
    """The folder for this study alone: new, or left by an earlier run of the same study."""
    path = Path(out)
    with ExitStack() as stack:
        with writing(path):
            path.mkdir(parents=True, exist_ok=True)
            if sys.platform != "win32":
                import fcntl

                handle = os.open(path, os.O_RDONLY)
                stack.callback(os.close, handle)
                try:
                    fcntl.flock(handle, fcntl.LOCK_EX | fcntl.LOCK_NB)
                except BlockingIOError:
                    raise InputError(f"{path} is in use by a study that is still running") from None
                except OSError:  # some network file systems have no locks
                    pass
        _claim(path, plan)
        yield Folder(path, plan)


def _claim(path: Path, plan: Plan) -> None:
    # JSON has no infinity, which stands for no power limit.
    study = json.loads(json.dumps(plan.identity), parse_constant=str)
    versions = {"wpccn": wpccn.__version__, "python": platform.python_version()}
    versions |= {name: metadata.version(name) for name in _PACKAGES}
    manifest: Any = {"format": FORMAT, "study": study, "trials": 0, "versions": []}
    if (path / "manifest.json").exists():
        with located(path / "manifest.json"):
            manifest = read_json(path / "manifest.json")
        _require_same(path, manifest, study)
    elif found := [entry.name for pattern in _OUTPUTS for entry in path.glob(pattern)]:
        raise InputError(f"{path} holds {some(found)} but no manifest.json, so it is not this study's folder")
    if versions not in manifest["versions"]:
        if manifest["versions"]:
            note("this study began with other package versions; manifest.json lists them all")
        manifest["versions"].append(versions)
    manifest["trials"] = max(manifest["trials"], plan.trials)
    write_file(path / "manifest.json", json.dumps(manifest, indent=2) + "\n")


def _require_same(path: Path, manifest: Any, study: dict[str, Any]) -> None:
    kinds = {"study": dict, "trials": int, "versions": list}
    if not (
        isinstance(manifest, dict)
        and manifest.get("format") == FORMAT
        and all(isinstance(manifest.get(key), kind) for key, kind in kinds.items())
    ):
        raise InputError(f"{path} holds a manifest.json that is not of the format {FORMAT}: use a new folder")
    if differing := [
        key for key in {**study, **manifest["study"]} if study.get(key) != manifest["study"].get(key)
    ]:
        raise InputError(
            f"{path} holds a different study (it differs in {some(differing)}): use a new folder"
        )
