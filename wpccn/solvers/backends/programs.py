"""Solver executables that speak AMPL's protocol: finding them, and running them on an .nl file."""

import contextlib
import io
import os
import re
import shutil
import tempfile
from collections.abc import Callable, Iterator, Mapping
from importlib.util import find_spec
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from wpccn.support import processes
from wpccn.support.arrays import Floats
from wpccn.support.errors import InputError, SolverError
from wpccn.support.files import PathLike

_FROM_IDAES = "`pip install idaes-pse && idaes get-extensions`"
_FROM_AMPL = "`pip install amplpy && python -m amplpy.modules install coin`"
_HOW_TO_GET = {
    "couenne": f"{_FROM_IDAES}, or {_FROM_AMPL}",
    "bonmin": f"`conda install -c conda-forge coin-or-bonmin` (not on Windows), or {_FROM_IDAES}",
    "ipopt": f"`conda install -c conda-forge ipopt`, or {_FROM_IDAES}",
}
_MISSING_LIBRARY = re.compile(r"(?:error while loading shared libraries|Library not loaded): ([^\s:]+)")
_DLL_NOT_FOUND = 0xC0000135  # as an unsigned exit code of Windows
_LAST_CHARACTERS = 300


class Executable(NamedTuple):
    name: str
    path: str
    found_by: str


class Solution(NamedTuple):
    """The content of a .sol file."""

    message: str
    code: int  # AMPL's solve_result_num: 0-99 solved, 200-299 infeasible, 400-499 a limit
    values: Floats | None
    duals: Floats | None


def find(name: str, executable: PathLike | None = None) -> Executable:
    """A program that the user named must exist; otherwise the first of the usual places that has it."""
    variable = f"WPCCN_{name.upper()}"
    if executable is not None and not isinstance(executable, str | os.PathLike):
        raise InputError(f"executable must be a path, not {executable!r}")
    for given, found_by in ((executable, "the option executable"), (os.environ.get(variable), variable)):
        if given:
            if path := shutil.which(os.path.expanduser(given)):
                return Executable(name, os.path.abspath(path), found_by)
            raise SolverError(f"{found_by} names {given}, which is not an executable file")
    for folder, found_by in _folders():
        if path := shutil.which(name, path=folder):
            return Executable(name, os.path.abspath(path), found_by)
    raise SolverError(
        f"{name} was not found on PATH, in the IDAES folder or among amplpy's modules. "
        f"Get it with {_HOW_TO_GET[name]}; or set {variable} to its path"
    )


def is_installed(name: str) -> bool:
    try:
        return bool(find(name))
    except SolverError:
        return bool(os.environ.get(f"WPCCN_{name.upper()}"))  # a wrong setting should be reported


def _folders() -> Iterator[tuple[str | None, str]]:
    """The places to look in, each with its name. None stands for the folders of PATH."""
    yield None, "PATH"
    usual = Path(os.environ["LOCALAPPDATA"], "idaes") if os.name == "nt" else Path("~/.idaes")
    yield os.path.expanduser(Path(os.environ.get("IDAES_DATA", usual), "bin")), "the IDAES folder"
    module = find_spec("ampl_module_coin")
    if module is None:
        return
    for folder in module.submodule_search_locations or []:
        yield str(Path(folder, "bin")), "amplpy's coin module"


@contextlib.contextmanager
def scratch_folder() -> Iterator[Path]:
    try:
        with tempfile.TemporaryDirectory(prefix="wpccn-") as folder:
            yield Path(folder)
    except OSError as error:
        raise SolverError(f"cannot run the solver in a temporary folder: {error}") from None


def version_of(program: Executable, deadline_s: float = 5.0) -> str | None:
    with scratch_folder() as folder:
        log = processes.run([program.path, "-v"], folder, deadline_s).log
    found = re.search(rf"{program.name}\D{{0,12}}(\d+(?:\.\d+)+)", log, re.IGNORECASE)
    return found[1] if found else None


def write_text(path: Path, text: str) -> None:
    """With LF on every system: SCIP, for one, takes a CR for a part of a name."""
    path.write_bytes(text.encode())


def run_on_nl(
    program: Executable,
    nl_text: str,
    options: Mapping[str, Any],
    deadline_s: float | None,
    interrupted: Callable[[], bool] | None = None,
    echo: bool = False,
) -> tuple[Solution | None, processes.Finished]:
    """The program's solution, if it wrote one before it was stopped, and how it ended."""
    with scratch_folder() as folder:
        write_text(folder / "model.nl", nl_text)
        # Couenne takes its time limit from this file only.
        lines = [f"{key} {value}\n" for key, value in options.items()]
        write_text(folder / f"{program.name}.opt", "".join(lines))
        command = [program.path, str(folder / "model.nl"), "-AMPL"]
        finished = processes.run(command, folder, deadline_s, interrupted, echo)
        has_file = (folder / "model.sol").exists()
        if finished.code is None or (finished.late and not has_file):
            return None, finished
        if finished.code or not has_file:
            raise failure(program.name, finished.code, finished.log)
        return _read_solution(program.name, folder / "model.sol"), finished


def failure(name: str, code: int, log: str) -> SolverError:
    """The error for a program that ended with this code and left no solution."""
    if library := _MISSING_LIBRARY.search(log):
        return SolverError(
            f"{name} cannot start, because the library {library[1]} is missing. The programs of IDAES need "
            "libgfortran and LAPACK: on Debian, the packages libgfortran5 and liblapack3"
        )
    if code % 2**32 == _DLL_NOT_FOUND:
        return SolverError(f"{name} cannot start, because a DLL that it needs is missing")
    if code < 0:
        message = f"{name} was killed by signal {-code}"
    else:
        message = f"{name} ended with code {code} and no solution"
    if last_words := " ".join(log.split())[-_LAST_CHARACTERS:]:
        message += f"; its last words: {last_words}"
    return SolverError(message)


def _read_solution(name: str, path: Path) -> Solution:
    from pyomo.opt.plugins.sol import ResultsReader_sol

    try:
        with contextlib.redirect_stdout(io.StringIO()):
            results = ResultsReader_sol()(str(path), suffixes=["dual"])
        message = str(results.solver.message).replace("\\x3a", ":")
        if not len(results.solution):
            return Solution(message, results.solver.id, None, None)
        solution = results.solution(0)
        values = [entry["Value"] for entry in solution.variable.values()]
        duals = [entry["Dual"] for entry in solution.constraint.values()]
        return Solution(message, results.solver.id, np.array(values) if values else None, np.array(duals))
    except Exception as error:
        raise SolverError(f"{name} wrote a solution file that cannot be read: {error}") from None
