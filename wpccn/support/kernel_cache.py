"""Where compiled kernels are kept. It needs no Numba, so that a process can look before it imports that."""

import contextlib
import hashlib
import os
import pickle
import sys
from functools import cache
from importlib.util import find_spec
from pathlib import Path

_PACKAGE = Path(__file__).parents[1]
# What Numba raises for a cache file that is empty, cut short or overwritten.
DAMAGE = (
    EOFError,
    pickle.UnpicklingError,
    OSError,
    UnicodeDecodeError,
    KeyError,
    AttributeError,
    ImportError,
)
_MARK = "state.txt"


def _kernel_files(package: Path) -> dict[Path, bytes]:
    sources = {path: path.read_bytes().replace(b"\r\n", b"\n") for path in sorted(package.rglob("*.py"))}
    return {path: source for path, source in sources.items() if b"kernel\ndef " in source}


def digest(package: Path = _PACKAGE) -> str:
    """Of all files with kernels. Numba watches only a kernel's own file, and would miss a callee's."""
    return hashlib.sha256(b"".join(_kernel_files(package).values())).hexdigest()[:16]


@cache
def folder() -> Path | None:
    """In the first writable of NUMBA_CACHE_DIR, the package, and the user's cache folder."""
    home = (
        os.environ.get("LOCALAPPDATA") or os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
    )
    for base in (os.environ.get("NUMBA_CACHE_DIR"), _PACKAGE / "__pycache__", Path(home, "wpccn")):
        with contextlib.suppress(OSError):
            if base:
                os.makedirs(base, exist_ok=True)
                if os.access(base, os.W_OK):
                    return Path(os.path.abspath(base), f"kernels-{sys.implementation.cache_tag}-{digest()}")
    return None


def state() -> str:
    """Whether the cache is "filled" with every kernel, or else "empty", or there is "none"."""
    place = folder()
    if place is None:
        return "none"
    with contextlib.suppress(OSError):
        if (place / _MARK).read_bytes() == _stamp():
            return "filled"
    return "empty"


def mark(is_filled: bool) -> None:
    if place := folder():
        (place / _MARK).write_bytes(_stamp() if is_filled else b"not every kernel is here yet")


def _stamp() -> bytes:
    """Numba ignores what it cached once a kernel's file has been touched, or Numba has been replaced."""
    numba = find_spec("numba")
    files: list[str | Path] = [*_kernel_files(_PACKAGE), *([numba.origin] if numba and numba.origin else [])]
    return " ".join(str(os.stat(file).st_mtime) for file in files).encode()


def clear() -> None:
    if place := folder():
        for path in (*place.glob("*/*.nb[ic]"), place / _MARK):
            with contextlib.suppress(OSError):
                path.unlink()
