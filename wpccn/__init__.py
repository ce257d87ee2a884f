"""Proven optimal schedules for wireless powered cooperative networks.

Each name is imported on first use, so that `import wpccn` loads no solver.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from wpccn.support.errors import InputError, InputNote

if TYPE_CHECKING:
    from wpccn import models as models
    from wpccn import plots as plots
    from wpccn.formats import load, save
    from wpccn.formats.link_table import import_links
    from wpccn.formats.positions import generate
    from wpccn.network.criteria import best_relays, relay_helps
    from wpccn.network.network import Network
    from wpccn.network.schedule import Schedule
    from wpccn.problem.checker import check
    from wpccn.problem.definition import Problem
    from wpccn.results.files import load_result, save_result
    from wpccn.results.result import Result
    from wpccn.solvers.methods import schedule, solve
    from wpccn.solvers.precompiling import precompile
    from wpccn.solvers.verification import verify
    from wpccn.studies.dataset_reader import load_dataset
    from wpccn.studies.outcome import load_study
    from wpccn.studies.run import study

__version__ = "0.5.0"

# They load Pyomo and Matplotlib, so `from wpccn import *` leaves them out.
_SUBPACKAGES = ("models", "plots")
_HOMES = {
    "Network": "network.network",
    "Problem": "problem.definition",
    "Result": "results.result",
    "Schedule": "network.schedule",
    "best_relays": "network.criteria",
    "check": "problem.checker",
    "generate": "formats.positions",
    "import_links": "formats.link_table",
    "load": "formats",
    "load_dataset": "studies.dataset_reader",
    "load_result": "results.files",
    "load_study": "studies.outcome",
    "precompile": "solvers.precompiling",
    "relay_helps": "network.criteria",
    "save": "formats",
    "save_result": "results.files",
    "schedule": "solvers.methods",
    "solve": "solvers.methods",
    "study": "studies.run",
    "verify": "solvers.verification",
}

__all__ = [
    "InputError",
    "InputNote",
    "Network",
    "Problem",
    "Result",
    "Schedule",
    "best_relays",
    "check",
    "generate",
    "import_links",
    "load",
    "load_dataset",
    "load_result",
    "load_study",
    "precompile",
    "relay_helps",
    "save",
    "save_result",
    "schedule",
    "solve",
    "study",
    "verify",
]


def __getattr__(name: str) -> Any:
    if name in _SUBPACKAGES:
        return import_module(f"wpccn.{name}")
    if name not in _HOMES:
        raise AttributeError(f"module 'wpccn' has no attribute {name!r}")
    value = globals()[name] = getattr(import_module(f"wpccn.{_HOMES[name]}"), name)
    return value


def __dir__() -> list[str]:
    return [*__all__, *_SUBPACKAGES, "__version__"]
