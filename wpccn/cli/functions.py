"""Functions that the command line names as FILE.py:FUNCTION. No other input ever names code."""

import sys
from pathlib import Path
from types import ModuleType
from typing import Any

from wpccn.support.errors import InputError, unknown


def function_at(place: str) -> Any:
    file, _, name = place.rpartition(":")
    if not file.endswith(".py") or not name:
        raise InputError(f"a function is given as FILE.py:FUNCTION, unlike {place!r}")
    names = _names_in(Path(file).absolute())
    if not callable(names.get(name)):
        functions = [key for key, value in names.items() if callable(value) and not key.startswith("_")]
        raise InputError(f"{file}: {unknown('function', name, functions)}")
    return names[name]


def _names_in(path: Path) -> dict[str, Any]:
    """Run the file as a module that can import its neighbours."""
    module = ModuleType(f"wpccn_user_{path.stem}")
    module.__file__, sys.modules[module.__name__] = str(path), module
    sys.path.append(str(path.parent))
    try:
        source = path.read_bytes()
    except OSError as error:
        raise InputError(f"{path}: cannot read the file: {error.strerror}") from None
    try:
        exec(compile(source, path, "exec"), vars(module))
    except (Exception, SystemExit) as error:
        raise InputError(f"{path}: running it raised {type(error).__name__}: {error}") from None
    return vars(module)
