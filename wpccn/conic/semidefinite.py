"""A linear program with beams: a primal-dual interior-point method for its semidefinite constraints.

It only advises. Any multipliers give a valid cut, and any covariance gives a feasible restriction, so no
claim rests on its convergence. Each node's constraint has rank one, which makes a step cheap.
"""

from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from scipy.linalg import lapack
from threadpoolctl import ThreadpoolController

from wpccn.support.arrays import Complexes, Floats
from wpccn.support.checkpoints import checkpoint

_LIBRARIES = ThreadpoolController()
_MOST_STEPS = 60
_MOST_DENSE_ENTRIES = 40_000
_LEAST_COST = 1e-3  # that the first multipliers are sized for
_LEAST_SIZE = 1e-2  # that a variable counts with, in the error
_DIVERGED = 1e15  # a multiplier beyond this shows that there is no solution
# While the error is above this, each iterate counts as the best, since the last is the best certificate.
_FAR_FROM_SOLVED = 1e-2
# A step stalls if it leaves this share of the error. Near the end, fewer such steps are borne.
_STALL = 0.9
_MOST_STALLS = 12
_NEAR_THE_END = 1e-6
_MOST_STALLS_NEAR_THE_END = 2
# The corrector goes this share of the way to the boundary, and more after a long predictor.
_TO_THE_BOUNDARY = 0.9
_MORE_AFTER_A_FULL_STEP = 0.09
# The shares by which a diagonal is raised in turn, until its matrix is positive definite.
_SHIFTS = (1e-15, 1e-13, 1e-10, 1e-7)
_LEAST_PIVOT = 1e-30


class BeamRows(NamedTuple):
    """Row `start + n` has the further term `-v_n* Q v_n`, and the row after those has `trace Q`."""

    start: int
    vectors: Complexes

    @property
    def node_rows(self) -> slice:
        return slice(self.start, self.trace_row)

    @property
    def trace_row(self) -> int:
        return self.start + len(self.vectors)

    @property
    def rows(self) -> slice:
        return slice(self.start, self.trace_row + 1)

    def of(self, matrix: Complexes) -> Floats:
        """Those terms, with the matrix as Q."""
        received = ((self.vectors.conj() @ matrix) * self.vectors).sum(axis=1).real
        return np.concatenate((-received, [matrix.trace().real]))

    def adjoint(self, y: Floats) -> Complexes:
        """The dual slack Z of Q, for these multipliers of all rows."""
        matrix = (self.vectors.T * -y[self.node_rows]) @ self.vectors.conj()
        _add_to_diagonal(matrix, y[self.trace_row])
        return matrix

    def schur(self, primal: Complexes, inverse: Complexes) -> Floats:
        """The entries trace(A_i Q A_j Z^-1), from Q and the inverse of Z."""
        left = self.vectors.conj() @ primal
        right = inverse @ self.vectors.T
        matrix = np.empty((len(left) + 1, len(left) + 1))
        matrix[:-1, :-1] = ((left @ self.vectors.T) * (self.vectors.conj() @ right).conj()).real
        matrix[-1, :-1] = matrix[:-1, -1] = -(left * right.T).sum(axis=1).real
        matrix[-1, -1] = np.vdot(primal, inverse).real
        return matrix


class Iterate(NamedTuple):
    """A point of the method, or a direction from one."""

    x: Floats
    slack: Floats
    y: Floats
    covariances: list[Complexes]
    dual_slacks: list[Complexes]  # the adjoint of y, for each block of beams

    def moved(self, direction: "Iterate", primal_step: float, dual_step: float) -> "Iterate":
        return Iterate(
            self.x + primal_step * direction.x,
            self.slack + primal_step * direction.slack,
            self.y + dual_step * direction.y,
            _moved(self.covariances, direction.covariances, primal_step),
            _moved(self.dual_slacks, direction.dual_slacks, dual_step),
        )

    @property
    def complementarity(self) -> float:
        pairs = zip(self.covariances, self.dual_slacks, strict=True)
        return float(self.slack @ self.y + sum(np.vdot(primal, dual).real for primal, dual in pairs))


def _moved(matrices: list[Complexes], changes: list[Complexes], step: float) -> list[Complexes]:
    return [matrix + step * change for matrix, change in zip(matrices, changes, strict=True)]


def minimise(
    cost: Floats, matrix: Any, limit: Floats, beams: list[BeamRows], tolerance: float
) -> tuple[Iterate, float]:
    """The best iterate for `matrix @ x <= limit`, and its error. Data and solution should be near 1.

    If there is no solution, the last iterate's multipliers point along a certificate of that.
    """
    if sparse.issparse(matrix) and np.prod(matrix.shape) <= _MOST_DENSE_ENTRIES:
        matrix = matrix.toarray()
    best = point = _start(cost, limit, beams)
    least_error = np.inf
    stalls = 0
    with one_thread(), np.errstate(all="ignore"):
        for _ in range(_MOST_STEPS):
            try:
                newton = _Newton(cost, matrix, limit, beams, point)
                stalls = stalls + 1 if newton.error > _STALL * least_error else 0
                if newton.error < least_error or least_error > _FAR_FROM_SOLVED:
                    best = point
                    least_error = newton.error
                most_stalls = _MOST_STALLS_NEAR_THE_END if least_error < _NEAR_THE_END else _MOST_STALLS
                if least_error <= tolerance or stalls > most_stalls:
                    break
                point = newton.advanced()
            except np.linalg.LinAlgError:
                break
    return best, least_error


def _start(cost: Floats, limit: Floats, beams: list[BeamRows]) -> Iterate:
    """A point at which every pair of a slack and its multiplier has about the same product."""
    y = np.full(len(limit), max(np.abs(cost).sum(), _LEAST_COST) / max(len(cost), 1))
    for block in beams:
        y[block.node_rows] /= np.maximum((np.abs(block.vectors) ** 2).sum(axis=1), 1.0)
        # The trace's multiplier is then made so large that the dual slack is well inside its cone.
        greatest = y.max()
        y[block.trace_row] = 0.0
        y[block.trace_row] = greatest - 2 * np.linalg.eigvalsh(block.adjoint(y)).min()
    product = np.median(y)
    dual_slacks = [block.adjoint(y) for block in beams]
    covariances = [product * np.linalg.inv(dual_slack) for dual_slack in dual_slacks]
    slack = np.maximum(product / y, np.maximum(limit, 0.0))
    return Iterate(np.zeros(len(cost)), slack, y, covariances, dual_slacks)


class _Newton:
    """Mehrotra's predictor and corrector, in the direction of Helmberg, Kojima and Monteiro."""

    def __init__(
        self, cost: Floats, matrix: Any, limit: Floats, beams: list[BeamRows], point: Iterate
    ) -> None:
        self._matrix = matrix
        self._beams = beams
        self._point = point
        self._primal_residual = limit - matrix @ point.x - point.slack
        for block, covariance in zip(beams, point.covariances, strict=True):
            self._primal_residual[block.rows] -= block.of(covariance)
        self._dual_residual = -cost - point.y @ matrix

        # The error is the most that the objective may be off by, or the worst violation.
        x_size = np.maximum(np.abs(point.x), _LEAST_SIZE)
        objective_size = float(np.abs(cost) @ x_size) or 1.0
        off_by = (
            point.complementarity
            + np.abs(self._primal_residual) @ point.y
            + np.abs(self._dual_residual) @ x_size
        )
        violation = np.abs(self._primal_residual / np.maximum(np.abs(limit), 1.0)).max()
        self.error = max(off_by / objective_size, violation)
        if not (self.error < np.inf and point.y.max() < _DIVERGED):
            raise np.linalg.LinAlgError

    def advanced(self) -> Iterate:
        """The next iterate."""
        point = self._point
        self._factorise()

        predictor = self._direction(-point.slack, [-covariance for covariance in point.covariances])
        predicted_steps = self._step_lengths(predictor, 1.0)
        share_left = point.moved(predictor, *predicted_steps).complementarity / point.complementarity
        pairs = len(point.y) + sum(map(len, point.covariances))
        target = min(share_left, 1.0) ** 2 * point.complementarity / pairs

        on_slack = (target - predictor.slack * predictor.y) / point.y - point.slack
        on_covariances = [
            target * inverse - covariance - d_covariance @ d_dual @ inverse
            for covariance, d_covariance, d_dual, inverse in zip(
                point.covariances, predictor.covariances, predictor.dual_slacks, self._inverses, strict=True
            )
        ]
        corrector = self._direction(on_slack, on_covariances)
        share = _TO_THE_BOUNDARY + _MORE_AFTER_A_FULL_STEP * min(predicted_steps)
        moved = point.moved(corrector, *self._step_lengths(corrector, share))
        # Computed afresh, so that rounding errors do not add up in them.
        return moved._replace(dual_slacks=[block.adjoint(moved.y) for block in self._beams])

    def _factorise(self) -> None:
        """Eliminate the multipliers, and factorise the normal equations of x."""
        matrix = self._matrix
        point = self._point
        self._primal_roots = [inverse_root(covariance) for covariance in point.covariances]
        self._dual_roots = [inverse_root(dual_slack) for dual_slack in point.dual_slacks]
        self._inverses = [root.conj().T @ root for root in self._dual_roots]

        # A plain row has a weight. The rows of a block of beams share a matrix instead.
        self._weights = point.y / point.slack
        self._schur_roots = []
        for block, covariance, inverse in zip(self._beams, point.covariances, self._inverses, strict=True):
            checkpoint()
            schur = block.schur(covariance, inverse)
            _add_to_diagonal(schur, (point.slack / point.y)[block.rows])
            self._schur_roots.append(cholesky(schur))
            self._weights[block.rows] = 0.0

        is_sparse = sparse.issparse(matrix)
        if is_sparse:
            normal = (matrix.T @ (sparse.diags(self._weights) @ matrix)).toarray()
        else:
            normal = (matrix.T * self._weights) @ matrix
        for block, schur_root in zip(self._beams, self._schur_roots, strict=True):
            own = matrix[block.rows].toarray() if is_sparse else matrix[block.rows]
            used = np.flatnonzero(own.any(axis=0))
            if len(used):
                half, _ = lapack.dtrtrs(schur_root, own[:, used], lower=1)
                normal[used[:, None], used] += half.T @ half
        checkpoint()
        self._normal_root = cholesky(normal) if len(normal) else normal

    def _weighted(self, values: Floats) -> Floats:
        weighted = self._weights * values
        for block, schur_root in zip(self._beams, self._schur_roots, strict=True):
            weighted[block.rows] = solved(schur_root, values[block.rows])
        return weighted

    def _direction(self, on_slack: Floats, on_covariances: list[Complexes]) -> Iterate:
        """The arguments are the changes that the slacks and covariances would get if y stood still."""
        checkpoint()
        point = self._point
        side = self._primal_residual - on_slack
        for block, change in zip(self._beams, on_covariances, strict=True):
            side[block.rows] -= block.of(change)
        dx: Floats = np.zeros(len(point.x))
        dy = -self._weighted(side)
        if len(dx):
            for _ in range(2):  # the second turn refines the first
                more = solved(self._normal_root, self._dual_residual - dy @ self._matrix)
                dx = dx + more
                dy = dy + self._weighted(self._matrix @ more)

        d_dual_slacks = [block.adjoint(dy) for block in self._beams]
        d_covariances = []
        for own, covariance, d_dual, inverse in zip(
            on_covariances, point.covariances, d_dual_slacks, self._inverses, strict=True
        ):
            change = own - covariance @ d_dual @ inverse
            d_covariances.append((change + change.conj().T) / 2)
        return Iterate(dx, on_slack - point.slack / point.y * dy, dy, d_covariances, d_dual_slacks)

    def _step_lengths(self, direction: Iterate, share: float) -> tuple[float, float]:
        """The primal and the dual step that go this share of the way to the boundary, and are at most 1."""

        def length(relative: Floats, roots: list[Complexes], changes: list[Complexes]) -> float:
            pairs = zip(roots, changes, strict=True)
            least = [np.linalg.eigvalsh(root @ change @ root.conj().T).min() for root, change in pairs]
            return -share / min(relative.min(), *least, -share)

        primal = length(direction.slack / self._point.slack, self._primal_roots, direction.covariances)
        dual = length(direction.y / self._point.y, self._dual_roots, direction.dual_slacks)
        return primal, dual


def _add_to_diagonal(matrix: Complexes, values: Floats | float) -> None:
    matrix.flat[:: len(matrix) + 1] += values


def inverse_root(matrix: Complexes) -> Complexes:
    """The inverse of the matrix's Cholesky factor."""
    root, failed = lapack.zpotrf(matrix, lower=1)
    if failed:
        raise np.linalg.LinAlgError
    inverse, _ = lapack.ztrtri(root, lower=1)
    return inverse


def cholesky(matrix: Floats) -> Floats:
    """The Cholesky factor. Near the end, rounding errors can spoil the matrix, so its diagonal is raised."""
    for shift in _SHIFTS:
        _add_to_diagonal(matrix, shift * matrix.diagonal() + _LEAST_PIVOT)
        root, failed = lapack.dpotrf(matrix, lower=1)
        if not failed:
            return root
    raise np.linalg.LinAlgError


def solved(root: Floats, side: Floats) -> Floats:
    """The solution of the system that has this Cholesky factor."""
    solution, _ = lapack.dpotrs(root, side, lower=1)
    return solution


def one_thread() -> Any:
    """On matrices so small, more threads only wait for each other."""
    return _LIBRARIES.limit(limits=1, user_api="blas")
