"""A run of one engine, for the tests that look inside a solve."""

from wpccn.problem.definition import as_problem
from wpccn.solvers.clock import Clock
from wpccn.solvers.general.conclusion import result_of
from wpccn.solvers.general.engines import new_run, run_engine


def run_for(problem, gap=1e-6, progress=None):
    return new_run(as_problem(problem), gap, Clock(None), progress)


def result_by(engine, run):
    run_engine(run, engine)
    return result_of(run, run.problem, engine.__name__)
