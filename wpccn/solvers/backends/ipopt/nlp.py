"""A model's functions and derivatives, read by CasADi from its .nl text."""

import re
from functools import cached_property
from pathlib import Path
from typing import Any

import casadi
import numpy as np

from wpccn.support.arrays import Floats

# A constraint is long if it has more variables than this, and than the root of their number.
_LONG = 64
# A bound is lowered by this share of its terms, to cover rounding.
_ROUNDING = 1e-12
# A mean violation above this cannot be due to rounding, and so proves that no solution is feasible.
_SURE_VIOLATION = 1e-7


class Nlp:
    """Minimise f(x) for x and g(x) within bounds. CasADi negates an objective that is maximised."""

    def __init__(self, nl_file: Path) -> None:
        read = casadi.NlpBuilder()
        read.import_nl(str(nl_file), {"verbose": False})
        whole = casadi.Function("nlp", [casadi.vertcat(*read.x)], [read.f, casadi.vertcat(*read.g)])
        self.x = casadi.SX.sym("x", len(read.x))
        self.f, self.g = whole(self.x)
        self.lower = np.array(read.x_lb)
        self.upper = np.array(read.x_ub)
        self.row_lower = np.array(read.g_lb)
        self.row_upper = np.array(read.g_ub)
        self.start = np.array(read.x_init)
        self.discrete = list(read.discrete)

    @property
    def problem(self) -> dict[str, Any]:
        return {"x": self.x, "f": self.f, "g": self.g}

    @cached_property
    def jacobian(self) -> Any:
        """Of g. Long rows are taken apart: beside a long column, they cost CasADi a sweep for each entry."""
        rows = np.array(casadi.jacobian_sparsity(self.g, self.x).row(), int)
        is_long = np.bincount(rows, minlength=self.g.numel()) > max(_LONG, self.x.numel() ** 0.5)
        if is_long.all() or not is_long.any():
            return casadi.jacobian(self.g, self.x)
        short = np.flatnonzero(~is_long).tolist()
        long = np.flatnonzero(is_long).tolist()
        stacked = casadi.vertcat(
            casadi.jacobian(self.g[short], self.x), casadi.jacobian(self.g[long], self.x)
        )
        return stacked[np.argsort(short + long).tolist(), :]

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
        has_side = np.isfinite(side)
        weights = np.where(has_side, multipliers, 0.0)
        side = np.where(has_side, side, 0.0)
        f, g, f_slope, g_slope = (part.full().ravel() for part in self._linearise(x, weights))
        with np.errstate(all="ignore"):
            rounding = _ROUNDING * np.abs(weights) @ (1 + np.abs(g) + np.abs(side))

            def least(value: float, slope: Floats) -> float:
                steps = np.minimum(slope * (lower - x), slope * (upper - x))
                return value + steps.sum() - rounding - _ROUNDING * (abs(value) + np.abs(steps).sum())

            violation = weights @ (g - side)
            if least(violation, g_slope) > _SURE_VIOLATION * np.abs(weights).sum():
                return np.inf
            bound = least(f[0] + violation, f_slope + g_slope)
        return float(bound) if np.isfinite(bound) else -np.inf


def bundled_version(solver: str) -> str:
    """The version of Ipopt or Bonmin within CasADi's wheel, as far as the wheel tells."""
    description = Path(casadi.__file__).parent / "pkgconfig" / f"{solver}.pc"
    text = description.read_text(errors="replace") if description.is_file() else ""
    found = re.search(r"^Version:\s*(\S+)", text, re.MULTILINE)
    return found[1] if found else f"as in CasADi {casadi.__version__}"
