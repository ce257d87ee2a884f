"""Where compiled kernels are kept. It needs no Numba, so that a process can look before it imports that."""

import contextlib
import hashlib
import os
import pickle
import sys
from functools import cache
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


def digest(package: Path = _PACKAGE) -> str:
    """Of all files with kernels. Numba watches only a kernel's own file, and would miss a callee's."""
    sources = (path.read_bytes().replace(b"\r\n", b"\n") for path in sorted(package.rglob("*.py")))
    return hashlib.sha256(b"".join(source for source in sources if b"kernel\ndef " in source)).hexdigest()[
        :16
    ]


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
    """Whether the cache is "filled" or "empty", or there is "none"."""
    place = folder()
    return "none" if place is None else "filled" if any(place.glob("*/*.nbi")) else "empty"


def clear() -> None:
    place = folder()
    for path in place.glob("*/*.nb[ic]") if place else ():
        with contextlib.suppress(OSError):
            path.unlink()
