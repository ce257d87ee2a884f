"""The three ways to reach Ipopt. Each gives a function that solves one `Nlp` within given bounds."""

import re
from collections.abc import Callable, Mapping
from types import SimpleNamespace
from typing import Any

import casadi
import numpy as np
from threadpoolctl import ThreadpoolController

from wpccn.solvers.backends import programs
from wpccn.solvers.backends.ipopt.nlp import Nlp
from wpccn.solvers.clock import Clock
from wpccn.solvers.outcome import Outcome
from wpccn.support.arrays import Floats
from wpccn.support.checkpoints import checkpoint
from wpccn.support.errors import SolverError
from wpccn.support.files import PathLike

# Bounds stay as they are, since log(1 + A / tau) is undefined a little outside them.
OPTIONS = {"bound_relax_factor": 0.0, "mu_strategy": "adaptive", "tol": 1e-9, "print_level": 0, "sb": "yes"}
# Inequalities get this much room instead, or a fixed b would leave no interior.
_ROW_SLACK = 1e-10
_HUNG_AFTER_S = 300.0
_FIRST_UNSOLVED_CODE = 100  # of AMPL's solve_result_num
_CYIPOPT_SOLVED = (0, 1)  # to its tolerance, and to its acceptable one

NlpSolve = Callable[[Floats, Floats, Floats], Outcome]  # of a start, lower bounds and upper bounds


def _outcome(converged: bool, message: str, x: Floats, multipliers: Floats) -> Outcome:
    """A constraint's multiplier is positive at its upper bound."""
    return Outcome("locally_optimal" if converged else "error", message, x, duals=multipliers)


def _last_line(error: Exception) -> str:
    """CasADi's messages end with the cause."""
    return str(error).splitlines()[-1]


def translate(nl_text: str) -> Nlp:
    with programs.scratch_folder() as folder:
        programs.write_text(folder / "model.nl", nl_text)
        try:
            return Nlp(folder / "model.nl")
        except RuntimeError as error:
            raise SolverError(f"CasADi cannot read the model: {_last_line(error)}") from None


def _row_bounds(nlp: Nlp) -> tuple[Floats, Floats]:
    slack = np.where(nlp.row_lower < nlp.row_upper, _ROW_SLACK, 0.0)
    return nlp.row_lower - slack, nlp.row_upper + slack


class _Stopper(casadi.Callback):
    """Lets Ipopt ask at each iteration whether to give up."""

    def __init__(self, stopped: Callable[[], bool]) -> None:
        super().__init__()
        self.stopped = stopped
        self.construct("stopper", {})

    def get_n_in(self) -> int:
        return casadi.nlpsol_n_out()

    def get_sparsity_in(self, _: int) -> Any:
        return casadi.Sparsity(0, 0)

    def eval(self, _: Any) -> list[int]:
        return [int(self.stopped())]


def embedded(nlp: Nlp, options: Mapping[str, Any], clock: Clock) -> NlpSolve:
    """Ipopt from CasADi's wheel, in this process. CasADi cannot be cut short within a step of its setup."""
    checkpoint()
    settings = {
        "ipopt": dict(options),
        "iteration_callback": _Stopper(clock.stopped),
        "jac_g": casadi.Function("jac_g", [nlp.x, casadi.SX.sym("p", 0)], [nlp.g, nlp.jacobian]),
        "print_time": False,
        "show_eval_warnings": False,
        "calc_lam_p": False,
    }
    row_lower, row_upper = _row_bounds(nlp)
    checkpoint()
    try:
        solver = casadi.nlpsol("ipopt", "ipopt", nlp.problem, settings)
    except RuntimeError as error:
        raise SolverError(f"Ipopt cannot be set up: {_last_line(error)}") from None

    # CasADi holds no reference to the callback in `settings`, so this function does.
    def solve(start: Floats, lower: Floats, upper: Floats, _keep_alive: object = settings) -> Outcome:
        try:
            found = solver(x0=start, lbx=lower, ubx=upper, lbg=row_lower, ubg=row_upper)
        except RuntimeError as error:
            raise SolverError(f"Ipopt failed: {_last_line(error)}") from None
        stats = solver.stats()
        x, multipliers = (found[key].full().ravel() for key in ("x", "lam_g"))
        return _outcome(stats["success"], stats["return_status"], x, multipliers)

    return solve


def with_executable(
    nlp: Nlp, nl_text: str, options: Mapping[str, Any], clock: Clock, executable: PathLike | None
) -> NlpSolve:
    """An `ipopt` program. Only the start and the bounds in the .nl text are written anew for each solve."""
    program = programs.find("ipopt", executable)
    found = re.search(r"^x\d+\b.*?(?=^k\d+)", nl_text, re.MULTILINE | re.DOTALL)
    if found is None:
        raise SolverError("this version of Pyomo lays out .nl files in an unknown way")
    head = nl_text[: found.start()]
    tail = nl_text[found.end() :]

    def solve(start: Floats, lower: Floats, upper: Floats) -> Outcome:
        values = "".join(f"{at} {value!r}\n" for at, value in enumerate(start.tolist()))
        middle = f"x{len(start)}\n{values}r\n{_ranges(*_row_bounds(nlp))}b\n{_ranges(lower, upper)}"
        deadline_s = min(clock.remaining_s(), _HUNG_AFTER_S)
        solution, _ = programs.run_on_nl(program, head + middle + tail, options, deadline_s, clock.stopped)
        if solution is None:
            raise SolverError(f"ipopt gave no answer in {deadline_s:.3g} s")
        if solution.values is None or solution.duals is None or len(solution.values) != len(start):
            raise SolverError(f"ipopt returned no values ({solution.message})")
        duals = solution.duals if len(solution.duals) == len(nlp.row_lower) else np.zeros_like(nlp.row_lower)
        return _outcome(solution.code < _FIRST_UNSOLVED_CODE, solution.message, solution.values, -duals)

    return solve


def _ranges(lower: Floats, upper: Floats) -> str:
    """Bounds in the .nl format, whose first digit says which of them exist."""

    def line(low: float, high: float) -> str:
        if low == high:
            return f"4 {low!r}\n"
        if low == -np.inf and high == np.inf:
            return "3\n"
        if high == np.inf:
            return f"2 {low!r}\n"
        if low == -np.inf:
            return f"1 {high!r}\n"
        return f"0 {low!r} {high!r}\n"

    return "".join(map(line, lower.tolist(), upper.tolist()))


def with_cyipopt(nlp: Nlp, options: Mapping[str, Any], clock: Clock) -> NlpSolve:
    """The Ipopt library that cyipopt was built against, with CasADi's derivatives."""
    try:
        import cyipopt
    except ImportError:
        raise SolverError(
            "cyipopt is not installed. Get it with `conda install -c conda-forge cyipopt`, or with "
            "`pip install cyipopt` after Debian's coinor-libipopt-dev"
        ) from None
    libraries = ThreadpoolController()  # those that cyipopt has loaded too
    weights = casadi.SX.sym("weights", nlp.g.numel())
    factor = casadi.SX.sym("factor")
    lagrangian = factor * nlp.f + casadi.dot(weights, nlp.g)
    whole_hessian, _ = casadi.hessian(lagrangian, nlp.x)
    hessian = casadi.tril(whole_hessian)

    def entries(output: Any, *more_inputs: Any) -> Callable[..., Floats]:
        function = casadi.Function("entries", [nlp.x, *more_inputs], [output])
        return lambda *inputs: np.array(function(*inputs).nonzeros())

    objective = entries(casadi.densify(nlp.f))
    callbacks = SimpleNamespace(
        objective=lambda x: objective(x)[0],
        gradient=entries(casadi.densify(casadi.gradient(nlp.f, nlp.x))),
        constraints=entries(casadi.densify(nlp.g)),
        jacobian=entries(nlp.jacobian),
        jacobianstructure=nlp.jacobian.sparsity().get_triplet,
        hessian=entries(hessian, weights, factor),
        hessianstructure=hessian.sparsity().get_triplet,
        intermediate=lambda *_: not clock.stopped(),
    )

    def solve(start: Floats, lower: Floats, upper: Floats) -> Outcome:
        problem = cyipopt.Problem(len(start), nlp.g.numel(), callbacks, lower, upper, *_row_bounds(nlp))
        for key, value in options.items():
            problem.add_option(key, value)
        with libraries.limit(limits=1):  # on these small matrices, threads only wait for each other
            x, info = problem.solve(start)
        return _outcome(info["status"] in _CYIPOPT_SOLVED, info["status_msg"].decode(), x, info["mult_g"])

    return solve
