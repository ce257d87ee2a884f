"""The wait for compiled code: it happens once, is announced, and ends on Ctrl-C.

A child process compiles every kernel into the cache. Ctrl-C can end that at once, whereas Numba may not
return to Python for many seconds, and can swallow the exception.
"""

from contextlib import suppress
from subprocess import DEVNULL

from wpccn.support import kernel_cache, processes
from wpccn.support.console import tell
from wpccn.support.errors import SolverError
from wpccn.support.files import locked

_CHILD = "wpccn.solvers.precompiling"  # it knows every kernel, and lies far above this layer


class Compiling:
    """The state of this process."""

    is_delegated = True  # whether a child fills the cache
    is_announced = False
    under_way = 0  # how many waits have begun and not ended


def announce() -> None:
    if Compiling.is_announced:
        return
    Compiling.is_announced = True
    if kernel_cache.folder() is None:
        sequel = "No cache folder is writable, so each long run does this: set NUMBA_CACHE_DIR to one."
    else:
        sequel = "This is done once."
    tell(f"Compiling the solvers of wpccn, for up to three minutes. {sequel}")


def fill_cache() -> None:
    """Wait until the cache has every kernel. If that fails, each kernel is compiled here as it is needed."""
    folder = kernel_cache.folder()
    if folder is None or not Compiling.is_delegated or kernel_cache.state() == "filled":
        return
    announce()
    Compiling.under_way += 1
    try:
        with suppress(OSError, SolverError):
            folder.mkdir(exist_ok=True)
            with locked(folder, waits=True):  # so that a study's workers compile once between them
                if kernel_cache.state() != "filled":
                    kernel_cache.mark(is_filled=False)  # it raises if the cache takes nothing
                    _run_child()
    finally:
        Compiling.under_way -= 1


def _run_child() -> None:
    child = processes.start(processes.python_command(_CHILD), stdin=DEVNULL, stdout=DEVNULL, stderr=DEVNULL)
    try:
        child.wait()
    finally:
        child.kill()
        child.wait()
