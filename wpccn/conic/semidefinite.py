"""A linear program with beams: a primal-dual interior-point method for its semidefinite constraints.

It only advises. Any multipliers give a valid cut, and any covariance gives a feasible restriction, so no
claim rests on its convergence. Each node's constraint has rank one, which makes a step cheap.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from scipy.linalg import lapack
from threadpoolctl import ThreadpoolController

from wpccn.support.arrays import Complexes, Floats

_LIBRARIES = ThreadpoolController()
_MOST_STEPS = 60
_MOST_DENSE_ENTRIES = 40_000


class BeamRows(NamedTuple):
    """Row `start + n` has the further term `-v_n* Q v_n`, and the row after those has `trace Q`."""

    start: int
    vectors: Complexes

    @property
    def rows(self) -> slice:
        return slice(self.start, self.start + len(self.vectors) + 1)

    def of(self, matrix: Complexes) -> Floats:
        received = ((self.vectors.conj() @ matrix) * self.vectors).sum(axis=1).real
        return np.concatenate((-received, [matrix.trace().real]))

    def adjoint(self, y: Floats) -> Complexes:
        own = y[self.rows]
        matrix = (self.vectors.T * -own[:-1]) @ self.vectors.conj()
        matrix.flat[:: len(matrix) + 1] += own[-1]
        return matrix

    def schur(self, primal: Complexes, inverse: Complexes) -> Floats:
        """The entries trace(A_i Q A_j Z^-1)."""
        left, right = self.vectors.conj() @ primal, inverse @ self.vectors.T
        matrix = np.empty((len(left) + 1, len(left) + 1))
        matrix[:-1, :-1] = ((left @ self.vectors.T) * (self.vectors.conj() @ right).conj()).real
        matrix[-1, :-1] = matrix[:-1, -1] = -(left * right.T).sum(axis=1).real
        matrix[-1, -1] = np.vdot(primal, inverse).real
        return matrix


class Iterate(NamedTuple):
    x: Floats
    slack: Floats
    y: Floats
    covariances: list[Complexes]


def minimise(
    cost: Floats,
    matrix: Any,
    limit: Floats,
    beams: list[BeamRows],
    tolerance: float,
    stopped: Callable[[], bool],
) -> tuple[Iterate, float]:
    """The best iterate for `matrix @ x <= limit`, and its error. Data and solution should be near 1.

    If there is no solution, the last iterate's multipliers point along a certificate of that.
    """
    if sparse.issparse(matrix) and np.prod(matrix.shape) <= _MOST_DENSE_ENTRIES:
        matrix = matrix.toarray()
    y = np.full(len(limit), max(np.abs(cost).sum(), 1e-3) / max(len(cost), 1))
    for block in beams:
        own = y[block.rows]
        own[:-1] /= np.maximum((np.abs(block.vectors) ** 2).sum(axis=1), 1.0)
        own[-1] = 0.0
        own[-1] = y.max() - 2 * np.linalg.eigvalsh(block.adjoint(y))[0]
    product = np.median(y)
    covariances = [product * np.linalg.inv(block.adjoint(y)) for block in beams]
    point = Iterate(np.zeros(len(cost)), np.maximum(product / y, np.maximum(limit, 0.0)), y, covariances)
    best, least, stalls = point, np.inf, 0
    with one_thread(), np.errstate(all="ignore"):
        for _ in range(_MOST_STEPS):
            try:
                newton = _Newton(cost, matrix, limit, beams, point)
                stalls = stalls + 1 if newton.error > 0.9 * least else 0
                if newton.error < least or least > 1e-2:
                    best, least = point, newton.error
                if least <= tolerance or stalls > (2 if least < 1e-6 else 12) or stopped():
                    break
                point = newton.advanced()
            except np.linalg.LinAlgError:
                break
    return best, least


class _Newton:
    """Mehrotra's predictor and corrector, in the direction of Helmberg, Kojima and Monteiro."""

    def __init__(
        self, cost: Floats, matrix: Any, limit: Floats, beams: list[BeamRows], point: Iterate
    ) -> None:
        self.matrix, self.beams, self.point = matrix, beams, point
        self.duals = [block.adjoint(point.y) for block in beams]
        self.primal = limit - matrix @ point.x - point.slack
        for block, covariance in zip(beams, point.covariances, strict=True):
            self.primal[block.rows] -= block.of(covariance)
        self.dual = -cost - point.y @ matrix
        self.gap = _product(point.slack, point.y, point.covariances, self.duals)
        size = float(np.abs(cost) @ np.maximum(np.abs(point.x), 1e-2)) or 1.0
        lost = (
            self.gap + np.abs(self.primal) @ point.y + np.abs(self.dual) @ np.maximum(np.abs(point.x), 1e-2)
        )
        self.error = max(lost / size, np.abs(self.primal / np.maximum(np.abs(limit), 1.0)).max())
        if not (self.error < np.inf and point.y.max() < 1e15):
            raise np.linalg.LinAlgError

    def _factorise(self) -> None:
        matrix, (_, slack, y, covariances) = self.matrix, self.point
        self.roots = [inverse_root(own) for own in (*covariances, *self.duals)]
        self.inverses = [root.conj().T @ root for root in self.roots[len(covariances) :]]
        self.weights, self.schurs = y / slack, []
        for block, covariance, inverse in zip(self.beams, covariances, self.inverses, strict=True):
            schur = block.schur(covariance, inverse)
            schur.flat[:: len(schur) + 1] += (slack / y)[block.rows]
            self.schurs.append(cholesky(schur))
            self.weights[block.rows] = 0.0
        is_sparse = sparse.issparse(matrix)
        normal = (
            (matrix.T @ (sparse.diags(self.weights) @ matrix)).toarray()
            if is_sparse
            else (matrix.T * self.weights) @ matrix
        )
        for block, schur in zip(self.beams, self.schurs, strict=True):
            own = matrix[block.rows].toarray() if is_sparse else matrix[block.rows]
            used = np.flatnonzero(own.any(axis=0))
            if len(used):
                half = lapack.dtrtrs(schur, own[:, used], lower=1)[0]
                normal[used[:, None], used] += half.T @ half
        self.normal = cholesky(normal) if len(normal) else normal

    def _weighted(self, values: Floats) -> Floats:
        found = self.weights * values
        for block, schur in zip(self.beams, self.schurs, strict=True):
            found[block.rows] = solved(schur, values[block.rows])
        return found

    def _direction(
        self, on_slack: Floats, on_covariances: list[Complexes]
    ) -> tuple[Iterate, list[Complexes]]:
        """The arguments are the changes that the slacks and covariances would get if y stood still."""
        matrix, point, side = self.matrix, self.point, self.primal - on_slack
        for block, change in zip(self.beams, on_covariances, strict=True):
            side[block.rows] -= block.of(change)
        dx, dy = 0 * point.x, -self._weighted(side)
        for _ in range(2 if len(dx) else 0):  # the second turn refines the first
            more = solved(self.normal, self.dual - dy @ matrix)
            dx, dy = dx + more, dy + self._weighted(matrix @ more)
        duals, changes = [block.adjoint(dy) for block in self.beams], []
        for own, covariance, dual, inverse in zip(
            on_covariances, point.covariances, duals, self.inverses, strict=True
        ):
            change = own - covariance @ dual @ inverse
            changes.append((change + change.conj().T) / 2)
        return Iterate(dx, on_slack - point.slack / point.y * dy, dy, changes), duals

    def _lengths(self, step: Iterate, duals: list[Complexes], share: float) -> tuple[float, float]:
        """The longest primal and dual steps that stay inside, by a share."""
        least = [
            np.linalg.eigvalsh(root @ change @ root.conj().T)[0]
            for root, change in zip(self.roots, (*step.covariances, *duals), strict=True)
        ]
        primal = min((step.slack / self.point.slack).min(), *least[: len(duals)], -share)
        return -share / primal, -share / min((step.y / self.point.y).min(), *least[len(duals) :], -share)

    def advanced(self) -> Iterate:
        self._factorise()
        x, slack, y, covariances = self.point
        guess, duals = self._direction(-slack, [-covariance for covariance in covariances])
        a, b = self._lengths(guess, duals, 1.0)
        left = _product(
            slack + a * guess.slack,
            y + b * guess.y,
            [own + a * change for own, change in zip(covariances, guess.covariances, strict=True)],
            [own + b * change for own, change in zip(self.duals, duals, strict=True)],
        )
        target = min(left / self.gap, 1.0) ** 2 * self.gap / (len(y) + sum(map(len, covariances)))
        step, duals = self._direction(
            (target - guess.slack * guess.y) / y - slack,
            [
                target * inverse - own - change @ dual @ inverse
                for own, change, dual, inverse in zip(
                    covariances, guess.covariances, duals, self.inverses, strict=True
                )
            ],
        )
        a, b = self._lengths(step, duals, 0.9 + 0.09 * min(a, b))
        moved: list[Complexes] = [
            own + a * change for own, change in zip(covariances, step.covariances, strict=True)
        ]
        return Iterate(x + a * step.x, slack + a * step.slack, y + b * step.y, moved)


def _product(slack: Floats, y: Floats, covariances: list[Complexes], duals: list[Complexes]) -> float:
    return float(slack @ y + sum(np.vdot(*pair).real for pair in zip(covariances, duals, strict=True)))


def inverse_root(matrix: Complexes) -> Complexes:
    root, failed = lapack.zpotrf(matrix, lower=1)
    if failed:
        raise np.linalg.LinAlgError
    return lapack.ztrtri(root, lower=1)[0]


def cholesky(matrix: Floats) -> Floats:
    """Near the end, rounding errors can make it indefinite, so its diagonal is raised as far as needed."""
    for shift in (1e-15, 1e-13, 1e-10, 1e-7):
        matrix.flat[:: len(matrix) + 1] += shift * matrix.diagonal() + 1e-30
        root, failed = lapack.dpotrf(matrix, lower=1)
        if not failed:
            return root
    raise np.linalg.LinAlgError


def solved(root: Floats, side: Floats) -> Floats:
    return lapack.dpotrs(root, side, lower=1)[0]


def one_thread() -> Any:
    """On matrices so small, more threads only wait for each other."""
    return _LIBRARIES.limit(limits=1, user_api="blas")
