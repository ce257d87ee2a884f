"""Compile every kernel ahead of its first use."""

from wpccn.formats.positions import generate
from wpccn.network.network import Network
from wpccn.problem.definition import Problem
from wpccn.solvers.clock import Clock
from wpccn.solvers.dual.bounding import Bounding
from wpccn.solvers.dual.harvest_range import HarvestRange
from wpccn.solvers.dual.open_nodes import SearchNode
from wpccn.solvers.dual.routes import sources_with_a_choice, useful_routes
from wpccn.solvers.dual.terms import scaled_problem
from wpccn.solvers.duplex.orders import in_greedy_order
from wpccn.solvers.duplex.subproblem import Effort, SourceSubset
from wpccn.solvers.duplex.table import table_of
from wpccn.solvers.general.conclusion import result_of
from wpccn.solvers.general.engines import new_run, run_method
from wpccn.solvers.length import diving, equal, loads, unequal
from wpccn.solvers.length.frontier import Frontier
from wpccn.solvers.paper.powmu import length_of
from wpccn.support import jit, kernel_cache
from wpccn.support.compiling import Compiling

_GAP = 1e-6


def precompile() -> None:
    """Compile and load every kernel now, so that no later solve pays for that.

    Without this, a process runs the kernels as plain Python until its work pays for compiled code.
    This is meant for those who time things: the answers are the same either way.
    """
    jit.use_compiled()
    network = generate(3, 2, fading=False, max_demand_bits=200)
    for method in ("exact", "enumerate", "rstma"):
        _solve(Problem(network), method)
    for objective in ("sum_rate", "common_rate", "energy"):
        _solve(Problem(network, objective, horizon_s=1.0, battery_j=1e-6), "exact")
    _solve(Problem(network, "sum_rate"), "rstma")
    for method in ("exact", "enumerate"):
        _solve(Problem(network, duplex="full"), method)
    _call_rare_kernels_of_full_duplex()
    _call_rare_kernels(network)
    _call_rare_kernels_of_the_dual(network)


def main() -> None:
    """The child process that fills the cache."""
    Compiling.is_delegated = False
    precompile()
    kernel_cache.mark(is_filled=True)


def _solve(problem: Problem, method: str) -> None:
    run = new_run(problem, _GAP, Clock(None))
    run_method(run, method)
    result_of(run, problem, method)


def _call_rare_kernels(network: Network) -> None:
    """A search that ends at its root leaves these out."""
    run = new_run(Problem(network), _GAP, Clock(None))
    table = run.table
    for step in (equal.advance, unequal.advance, diving.improve):
        step(*table.links, run.strongest, 0.0, Frontier(1, 1).state)
    length = length_of(table, run.strongest)
    next(loads.search(table, lambda: 2 * length, lambda choice: None, length), None)


def _call_rare_kernels_of_full_duplex() -> None:
    """A small network needs no grid, and fills no layer."""
    table = table_of(Problem(generate(6, 2), duplex="full"))
    greedy = in_greedy_order(table, table.allowed.argmax(axis=1))
    subset = SourceSubset(table, table.sources)
    subset.search(2 * greedy.length, Effort(cells=64, width=1), greedy.choice, Clock(None))


def _call_rare_kernels_of_the_dual(network: Network) -> None:
    run = new_run(Problem(network, "energy", horizon_s=1.0), _GAP, Clock(None))
    scaled = scaled_problem(run.problem, run.table, run.strongest)
    assert scaled is not None
    bounding = Bounding(run, scaled)
    found = bounding.relax(SearchNode(useful_routes(scaled.data), HarvestRange(0.0, 0.9)))
    assert found is not None
    sources_with_a_choice(bounding.with_routes_fixed(found).node.allowed)
