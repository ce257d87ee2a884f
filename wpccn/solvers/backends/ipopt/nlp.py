"""A model's functions and derivatives, read by CasADi from its .nl text."""

import re
from functools import cached_property
from pathlib import Path
from typing import Any

import casadi
import numpy as np

from wpccn.support.arrays import Floats


class Nlp:
    """Minimise f(x) for x and g(x) within bounds. CasADi negates an objective that is maximised."""

    def __init__(self, nl_file: Path) -> None:
        read = casadi.NlpBuilder()
        read.import_nl(str(nl_file), {"verbose": False})
        whole = casadi.Function("nlp", [casadi.vertcat(*read.x)], [read.f, casadi.vertcat(*read.g)])
        self.x = casadi.SX.sym("x", len(read.x))
        self.f, self.g = whole(self.x)
        self.lower, self.upper = np.array(read.x_lb), np.array(read.x_ub)
        self.row_lower, self.row_upper = np.array(read.g_lb), np.array(read.g_ub)
        self.start = np.array(read.x_init)
        self.discrete = list(read.discrete)

    @property
    def problem(self) -> dict[str, Any]:
        return {"x": self.x, "f": self.f, "g": self.g}

    @cached_property
    def jacobian(self) -> Any:
        """Of g. Long rows are taken apart: beside a long column, they cost CasADi a sweep for each entry."""
        rows = np.array(casadi.jacobian_sparsity(self.g, self.x).row(), int)
        long = np.bincount(rows, minlength=self.g.numel()) > max(64, self.x.numel() ** 0.5)
        if long.all() or not long.any():
            return casadi.jacobian(self.g, self.x)
        groups = [np.flatnonzero(group).tolist() for group in (~long, long)]
        stacked = casadi.vertcat(*(casadi.jacobian(self.g[group], self.x) for group in groups))
        return stacked[np.argsort(groups[0] + groups[1]).tolist(), :]

    @cached_property
    def _linearise(self) -> Any:
        weights = casadi.SX.sym("weights", self.g.numel())
        gradients = [casadi.gradient(part, self.x) for part in (self.f, casadi.dot(weights, self.g))]
        return casadi.Function("linearise", [self.x, weights], [self.f, self.g, *gradients])

    def certified_bound(self, x: Floats, multipliers: Floats, lower: Floats, upper: Floats) -> float:
        """A lower bound on f over the feasible solutions within a finite box, if the problem is convex.

        The Lagrangian is convex and at most f at those solutions, so it lies above its tangent at x,
        whose least value over the box is plain. This holds for any x and any multipliers: a poor
        solve gives a poor bound, never a wrong one. Infinite where they prove that no solution is feasible.
        """
        side = np.where(multipliers > 0, self.row_upper, self.row_lower)
        weights, side = np.where(np.isfinite(side), multipliers, 0.0), np.where(np.isfinite(side), side, 0.0)
        f, g, f_slope, g_slope = (part.full().ravel() for part in self._linearise(x, weights))
        with np.errstate(all="ignore"):
            rounding = 1e-12 * np.abs(weights) @ (1 + np.abs(g) + np.abs(side))

            def least(value: float, slope: Floats) -> float:
                steps = np.minimum(slope * (lower - x), slope * (upper - x))
                return value + steps.sum() - rounding - 1e-12 * (abs(value) + np.abs(steps).sum())

            violation = weights @ (g - side)
            if least(violation, g_slope) > 1e-7 * np.abs(weights).sum():
                return np.inf
            bound = least(f[0] + violation, f_slope + g_slope)
        return float(bound) if np.isfinite(bound) else -np.inf


def bundled_version(solver: str) -> str:
    """The version of Ipopt or Bonmin within CasADi's wheel, as far as the wheel tells."""
    description = Path(casadi.__file__).parent / "pkgconfig" / f"{solver}.pc"
    text = description.read_text(errors="replace") if description.is_file() else ""
    found = re.search(r"^Version:\s*(\S+)", text, re.MULTILINE)
    return found[1] if found else f"as in CasADi {casadi.__version__}"
