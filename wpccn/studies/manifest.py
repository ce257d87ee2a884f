"""`manifest.json`: which study a folder holds, and whether a plan is that study or a larger one."""

import json
import platform
from importlib import metadata
from pathlib import Path
from typing import Any

import wpccn
from wpccn.studies.problems import has_orders
from wpccn.support.documents import read_json
from wpccn.support.errors import InputError, located, note, some
from wpccn.support.files import write_file

# The second is for a study with a problem or a model, whose rows have values. Those of the third have orders.
FORMAT = "wpccn-study-folder/1"
VALUE_FORMAT = "wpccn-study-folder/2"
ORDER_FORMAT = "wpccn-study-folder/3"

_PACKAGES = ("numpy", "numba", "pyomo", "casadi", "pyscipopt", "pandas")


def stored_form(identity: dict[str, Any]) -> dict[str, Any]:
    """JSON has no infinity, which stands for no power limit."""
    return json.loads(json.dumps(identity), parse_constant=str)


def _format_of(study: dict[str, Any]) -> str:
    if has_orders(study):
        return ORDER_FORMAT
    return VALUE_FORMAT if "problem" in study else FORMAT


def read_manifest(folder: Path) -> dict[str, Any]:
    with located(folder / "manifest.json"):
        manifest = read_json(folder / "manifest.json")
    kinds = {"study": dict, "trials": int, "versions": list}
    parts = {"seed": int, "scenario": dict, "sweep": list, "methods": dict}
    if not (
        isinstance(manifest, dict)
        and all(isinstance(manifest.get(key), kind) for key, kind in kinds.items())
        and isinstance(manifest["study"].get("problem", {}), dict)
        and manifest.get("format") == _format_of(manifest["study"])
        and all(isinstance(manifest["study"].get(key), kind) for key, kind in parts.items())
        and all(
            isinstance(entry, list) and list(map(type, entry)) == [str, list]
            for entry in manifest["study"]["sweep"]
        )
        and all(isinstance(entry, dict) for entry in manifest["study"]["methods"].values())
    ):
        raise InputError(
            f"{folder} holds a manifest.json that is not of the format {FORMAT}, /2 or /3: use a new folder"
        )
    return manifest


def write_manifest(folder: Path, earlier: dict[str, Any] | None, study: dict[str, Any], trials: int) -> None:
    versions = {"wpccn": wpccn.__version__, "python": platform.python_version()}
    versions |= {name: metadata.version(name) for name in _PACKAGES}
    manifest: Any = earlier or {"format": _format_of(study), "study": study, "trials": 0, "versions": []}
    if versions not in manifest["versions"]:
        if manifest["versions"]:
            note("this study began with other package versions; manifest.json lists them all")
        manifest["versions"].append(versions)
    manifest |= {"study": study, "trials": max(manifest["trials"], trials)}
    write_file(folder / "manifest.json", json.dumps(manifest, indent=2) + "\n")


def edited_functions(folder: Path, stored: dict[str, Any], study: dict[str, Any]) -> list[str]:
    """The user's methods whose code has changed. Only the stored study, or more of it, is accepted."""
    same = (stored.keys() | study.keys()) - {"sweep", "methods", "networks"}
    differing = [key for key in sorted(same) if stored.get(key) != study.get(key)]
    swept = dict(study["sweep"])
    if list(swept) != [key for key, _ in stored["sweep"]]:
        differing.append("the swept keys")
    else:
        lacking = [
            f"{key} = {value}"
            for key, values in stored["sweep"]
            for value in values
            if value not in swept[key]
        ]
        differing += [f"sweep, which lacks {some(lacking, 3)}"] * bool(lacking)
    edited = []
    for name, settings in stored["methods"].items():
        now = study["methods"].get(name)
        if (
            now is not None
            and "code" in settings
            and "code" in now
            and all(settings.get(key) == now.get(key) for key in ("gap", "time_limit"))
        ):
            edited += [name] * _is_edited(f"the function {name}", settings, now)
        elif now != settings:
            differing.append(f"methods, which {'lacks' if now is None else 'has other settings for'} {name}")
    draws = stored.get("networks"), study.get("networks")
    if any(draws) and (not all(draws) or _is_edited("the function for networks", *draws)):
        differing.append("the function for networks")
    if differing:
        raise InputError(
            f"{folder} holds a different study (it differs in {'; '.join(differing)}). "
            "A study may gain trials, methods and swept values; for any other change, use a new folder"
        )
    return edited


def _is_edited(name: str, before: Any, now: Any) -> bool:
    if before.get("python") != now["python"]:
        note(
            f"{name} ran under another Python, so an edit since then would not show; "
            "its earlier rows are kept"
        )
        return False
    if before.get("code") != now["code"]:
        return True
    if "attributes_code" in now and "attributes_code" not in before:
        note(
            f"{name} uses attributes of a class or module that the folder has no record of, "
            "so an edit to them would not show; its earlier rows are kept"
        )
    if "attributes_code" in before and before["attributes_code"] != now.get("attributes_code", now["code"]):
        return True
    recorded = before.keys() & now.keys()
    if any(before[key] != now[key] for key in recorded & {"state", "attributes_state"}):
        note(
            f"{name} has the same code as before, but a list or object that it uses differs; "
            "its earlier rows are kept"
        )
    return False
