"""Users' pickles name these classes by this module. They live in `wpccn.results`."""

from wpccn.results.progress import Progress, ValueProgress
from wpccn.results.result import Result, SolverReport

__all__ = ["Progress", "Result", "SolverReport", "ValueProgress"]
