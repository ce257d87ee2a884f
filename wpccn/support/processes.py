"""Child processes that end on time and leave nothing behind."""

import contextlib
import ctypes
import math
import os
import signal
import subprocess
import sys
import time
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import NamedTuple

_PR_SET_PDEATHSIG = 1
_LOG_TAIL_BYTES = 200_000
_POLL_S = 0.02
_WIND_UP_S = 2.0


class Finished(NamedTuple):
    code: int | None  # None if it was killed at the deadline
    log: str  # the end of what it printed


def python_command(module: str) -> list[str]:
    """The command that calls `module.main()` from this copy of the package, whatever the working folder."""
    root = str(Path(__file__).parents[2])
    start = f"import sys; sys.path.insert(0, {root!r}); import wpccn; del sys.path[0]"
    return [sys.executable, "-P", "-c", f"{start}; from {module} import main; sys.exit(main())"]


def run(
    command: Sequence[str],
    folder: Path,
    deadline_s: float | None,
    interrupted: Callable[[], bool] | None = None,
) -> Finished:
    """Run a program in `folder`. It and its own children are killed at the deadline or on an exception.

    Once `interrupted()` holds, it gets a Ctrl-C and a moment to save what it has.
    """
    with open(folder / "output.log", "w+b") as log:
        child = subprocess.Popen(
            command,
            cwd=folder,
            stdin=subprocess.DEVNULL,
            stdout=log,
            stderr=subprocess.STDOUT,
            start_new_session=True,
            preexec_fn=die_with_parent(),
        )
        try:
            code = _wait(child, math.inf if deadline_s is None else deadline_s, interrupted)
        finally:
            if hasattr(os, "killpg"):
                with contextlib.suppress(ProcessLookupError, PermissionError):
                    os.killpg(child.pid, signal.SIGKILL)
            child.kill()
            child.wait()
        log.seek(max(0, log.seek(0, os.SEEK_END) - _LOG_TAIL_BYTES))
        return Finished(code, log.read().decode(errors="replace"))


def _wait(
    child: "subprocess.Popen[bytes]", deadline_s: float, interrupted: Callable[[], bool] | None
) -> int | None:
    end = time.monotonic() + deadline_s
    while time.monotonic() < end:
        with contextlib.suppress(subprocess.TimeoutExpired):
            return child.wait(_POLL_S)
        if interrupted and interrupted():
            child.send_signal(signal.SIGINT if os.name == "posix" else signal.SIGTERM)
            with contextlib.suppress(subprocess.TimeoutExpired):
                return 0 if child.wait(_WIND_UP_S) == 0 else None
            break
    return None


def die_with_parent() -> Callable[[], object] | None:
    """On Linux, have the kernel kill the child even when we are killed with no chance to tidy up."""
    if sys.platform != "linux":
        return None
    prctl = ctypes.CDLL(None).prctl
    return lambda: prctl(_PR_SET_PDEATHSIG, signal.SIGKILL)
