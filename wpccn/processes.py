"""Child processes that end on time and leave nothing behind."""

import contextlib
import ctypes
import os
import signal
import subprocess
import sys
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import NamedTuple

_PR_SET_PDEATHSIG = 1
_LOG_TAIL_BYTES = 20_000


class Finished(NamedTuple):
    code: int | None  # None if it was killed at the deadline
    log: str  # the end of what it printed


def python_command(module: str) -> list[str]:
    """The command that calls `module.main()` from this copy of the package, whatever the working folder."""
    root = str(Path(__file__).parent.parent)
    start = f"import sys; sys.path.insert(0, {root!r}); import wpccn; del sys.path[0]"
    return [sys.executable, "-P", "-c", f"{start}; from {module} import main; sys.exit(main())"]


def run(command: Sequence[str], folder: Path, deadline_s: float | None) -> Finished:
    """Run a program in `folder`. It and its own children are killed at the deadline, and on any exception."""
    with open(folder / "output.log", "w+b") as log:
        child = subprocess.Popen(
            command,
            cwd=folder,
            stdin=subprocess.DEVNULL,
            stdout=log,
            stderr=subprocess.STDOUT,
            start_new_session=True,
            preexec_fn=_die_with_parent(),
        )
        try:
            code: int | None = child.wait(deadline_s)
        except subprocess.TimeoutExpired:
            code = None
        finally:
            if hasattr(os, "killpg"):
                with contextlib.suppress(ProcessLookupError, PermissionError):
                    os.killpg(child.pid, signal.SIGKILL)
            child.kill()
            child.wait()
        log.seek(max(0, log.seek(0, os.SEEK_END) - _LOG_TAIL_BYTES))
        return Finished(code, log.read().decode(errors="replace"))


def _die_with_parent() -> Callable[[], object] | None:
    """On Linux, have the kernel kill the child even when we are killed with no chance to tidy up."""
    if sys.platform != "linux":
        return None
    prctl = ctypes.CDLL(None).prctl
    return lambda: prctl(_PR_SET_PDEATHSIG, signal.SIGKILL)
