"""Child processes that end on time and leave nothing behind."""

import codecs
import contextlib
import ctypes
import math
import os
import re
import shutil
import signal
import subprocess
import sys
import time
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from wpccn.support.errors import SolverError

_PR_SET_PDEATHSIG = 1
_LOG_TAIL_BYTES = 200_000
_POLL_S = 0.01
# The moment that an interrupted program gets: a tenth of its time if that ran out, within these.
_LEAST_WIND_UP_S = 0.5
_MOST_WIND_UP_S = 2.0
# A child's matrices are small. More threads would only spin, and use up a limit that counts processor time.
_ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")


class Finished(NamedTuple):
    code: int | None  # None if it had to be stopped, and did not end in good order
    log: str  # the end of what it printed
    late: bool = False  # whether it was interrupted at the deadline


def python_command(module: str) -> list[str]:
    """The command that calls `module.main()` from this copy of the package, whatever the working folder."""
    root = str(Path(__file__).parents[2])
    start = f"import sys; sys.path.insert(0, {root!r}); import wpccn; del sys.path[0]"
    return [interpreter(), "-P", "-c", f"{start}; from {module} import main; sys.exit(main())"]


def interpreter() -> str:
    """This environment's Python. Where another program hosts it, as MATLAB does, `sys.executable` is that."""
    if given := os.environ.get("WPCCN_PYTHON"):
        if path := shutil.which(given):
            return os.path.abspath(path)
        raise SolverError(f"WPCCN_PYTHON names {given}, which is not an executable file")
    for candidate in _interpreters():
        if re.match(r"python|pypy", Path(candidate).name, re.IGNORECASE) and shutil.which(candidate):
            return candidate
    raise SolverError(
        f"cannot start a child process: sys.executable is {sys.executable!r}, which is not Python, and there "
        f"is none in {sys.exec_prefix}. Set WPCCN_PYTHON to the interpreter that has wpccn installed"
    )


def _interpreters() -> Iterator[str]:
    yield sys.executable or ""
    versioned = "python{}.{}".format(*sys.version_info)
    for name in (f"bin/{versioned}", "bin/python3", "bin/python", "Scripts/python.exe", "python.exe"):
        yield str(Path(sys.exec_prefix, name))


def start(command: Sequence[str], *, is_shared: bool = False, **options: Any) -> "subprocess.Popen[bytes]":
    """Every child starts here: on pipes by default, beyond the terminal's Ctrl-C, and to end with us.

    Linux ends a child with the thread that started it. One that threads share is exempt, and must end itself.
    """
    options = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, **options}
    return subprocess.Popen(
        command,
        **options,
        start_new_session=True,
        preexec_fn=None if is_shared else _prepare_child(),
        env=_ONE_THREAD | dict(os.environ) | {"PYTHONUNBUFFERED": "1"},
    )


def run(
    command: Sequence[str],
    folder: Path,
    deadline_s: float | None,
    interrupted: Callable[[], bool] | None = None,
    echo: bool = False,
) -> Finished:
    """Run a program in `folder`. With `echo`, what it prints is shown as it comes.

    At the deadline, or once `interrupted()` holds, it gets a Ctrl-C and a moment to save what it has.
    After that, or on an exception, it is killed with its own children.
    """
    with open(folder / "output.log", "ab") as output, open(folder / "output.log", "rb") as log:
        decoder = codecs.getincrementaldecoder("utf-8")("replace")

        def show() -> None:
            if echo:
                print(decoder.decode(log.read()), end="", flush=True)

        # A C program that writes to a file holds its lines back, unless it is told otherwise.
        line_by_line = ["stdbuf", "-oL"] if echo and shutil.which("stdbuf") else []
        child = start(
            [*line_by_line, *command],
            cwd=folder,
            stdin=subprocess.DEVNULL,
            stdout=output,
            stderr=subprocess.STDOUT,
        )
        try:
            deadline_s = math.inf if deadline_s is None else deadline_s
            code = _wait(child, deadline_s, interrupted, show)
            late = code is None and not (interrupted and interrupted())
            if code is None:
                child.send_signal(signal.SIGINT if os.name == "posix" else signal.SIGTERM)
                wind_up_s = _LEAST_WIND_UP_S
                if late:
                    wind_up_s = min(max(deadline_s / 10, _LEAST_WIND_UP_S), _MOST_WIND_UP_S)
                code = 0 if _wait(child, wind_up_s, None, show) == 0 else None
        finally:
            if hasattr(os, "killpg"):
                with contextlib.suppress(ProcessLookupError, PermissionError):
                    os.killpg(child.pid, signal.SIGKILL)
            child.kill()
            child.wait()
        show()
        log.seek(max(0, log.seek(0, os.SEEK_END) - _LOG_TAIL_BYTES))
        return Finished(code, log.read().decode(errors="replace"), late)


def _wait(
    child: "subprocess.Popen[bytes]",
    deadline_s: float,
    interrupted: Callable[[], bool] | None,
    meanwhile: Callable[[], None],
) -> int | None:
    end = time.monotonic() + deadline_s
    while time.monotonic() < end and not (interrupted and interrupted()):
        with contextlib.suppress(subprocess.TimeoutExpired):
            return child.wait(_POLL_S)
        meanwhile()
    return child.poll()


def _prepare_child() -> Callable[[], object] | None:
    """A job that a shell put in the background ignores Ctrl-C, and its children would too.

    On Linux, the kernel also kills the child when we are killed with no chance to tidy up.
    """
    if os.name != "posix":
        return None
    prctl = ctypes.CDLL(None).prctl if sys.platform == "linux" else lambda *_: None
    return lambda: (signal.signal(signal.SIGINT, signal.SIG_DFL), prctl(_PR_SET_PDEATHSIG, signal.SIGKILL))
