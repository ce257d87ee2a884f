"""Energy beamforming: node n harvests for s_n <= u_n* Q u_n seconds, with Q semidefinite and trace Q <= time.

Here u_n is the node's channel with a norm of 1, and Q is the covariance over P_A, times the harvest time.
For any multipliers m >= 0, sum(m_n s_n) <= trace(Q sum(m_n u_n u_n*)), which is at most the time by the
largest eigenvalue of that sum. These cuts need no variable for Q, and together they describe the cone.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from wpccn.conic.cones import Cuts
from wpccn.conic.linear import TINY, Box, Inequalities
from wpccn.support.arrays import Complexes, Floats, Ints

# An eigenvalue is raised by this share, which is far more than its rounding error.
_ROUNDING = 1e-12
# The tolerances of the interior-point method: for a cut, and for a covariance.
_FOR_A_CUT = 1e-7
_FOR_A_COVARIANCE = 1e-10
# As shares of the greatest of their kind: a multiplier, a node's need and a beam's power that count as 0.
_NO_MULTIPLIER = 1e-11
_LEAST_NEED = 1e-12
_LEAST_POWER = 1e-16
# A beam is left out if that lengthens the harvest by no more than this share.
_COST_OF_FEWER_BEAMS = 2e-9


class AntennaArray(NamedTuple):
    time: int  # the column of the harvest time
    seconds: Ints  # those of the nodes
    directions: Complexes  # a row for each node, in the coordinates of `basis`
    basis: Complexes  # orthonormal columns that span the channels, which may be far fewer than the antennas

    @classmethod
    def of(cls, time: int, seconds: Ints, directions: Complexes) -> "AntennaArray":
        nodes, antennas = directions.shape
        if nodes >= antennas:
            return cls(time, seconds, directions, np.eye(antennas, dtype=complex))
        basis, coordinates = np.linalg.qr(directions.T)
        return cls(time, seconds, coordinates.T, basis)

    def received(self, factor: Complexes) -> Floats:
        """Each node's seconds under Q = factor factor*."""
        return (np.abs(self.directions.conj() @ factor) ** 2).sum(axis=1)

    def normalised(self, multipliers: Floats) -> Floats:
        """The multipliers, scaled so that `multipliers @ seconds <= time` is a valid cut."""
        multipliers = np.where(multipliers > _NO_MULTIPLIER * multipliers.max(), multipliers, 0.0)
        largest = np.linalg.eigvalsh((self.directions.T * multipliers) @ self.directions.conj()).max()
        if not largest > 0:
            return np.zeros(len(multipliers))
        return multipliers / (largest * (1 + _ROUNDING))

    def least_time(self, seconds: Floats, tolerance: float = _FOR_A_COVARIANCE) -> tuple[Complexes, Floats]:
        """The factor of a Q of least trace that gives each node its seconds, and the cut that proves it."""
        from wpccn.conic.semidefinite import BeamRows, minimise  # it loads SciPy

        multipliers = np.zeros(len(seconds))
        needy = np.flatnonzero(seconds > 0)
        if not len(needy):
            return np.zeros((self.directions.shape[1], 0), complex), multipliers

        # The one variable is the time. Each node's row is scaled to 1 <= v* Q v, and the last is the trace's.
        # A need below the precision of Q is raised to that, which costs as little.
        root = np.sqrt(np.maximum(seconds[needy] / seconds.max(), _LEAST_NEED))
        rows = BeamRows(0, self.directions[needy] / root[:, None])
        matrix = np.zeros((len(needy) + 1, 1))
        matrix[rows.trace_row] = -1.0
        limit = np.append(-np.ones(len(needy)), 0.0)
        point, _ = minimise(np.ones(1), matrix, limit, [rows], tolerance)

        [covariance] = point.covariances
        multipliers[needy] = point.y[rows.node_rows] / root**2
        return self.fewest_beams(covariance, seconds), self.normalised(multipliers)

    def fewest_beams(self, covariance: Complexes, seconds: Floats, longest: float = math.inf) -> Complexes:
        """The factor of the least multiple of the covariance that serves each node, with no idle beam.

        No beam is left out if the harvest would then take more than `longest`.
        """
        powers, vectors = np.linalg.eigh(covariance)
        powers = np.maximum(powers[::-1], _LEAST_POWER * powers.max())  # the strongest first
        factor = vectors[:, ::-1] * np.sqrt(powers)

        # For each number of beams, the multiple of them that serves every node, and the time that this takes.
        needy = seconds > 0
        gained = (np.abs(self.directions[needy].conj() @ factor) ** 2).cumsum(axis=1)
        with np.errstate(divide="ignore", over="ignore"):
            multiple = (seconds[needy, None] / gained).max(axis=0, initial=0.0)
        time = multiple * powers.cumsum()
        least = time.min()
        last = np.flatnonzero(time <= max(min(least * (1 + _COST_OF_FEWER_BEAMS), longest), least))[0]
        return factor[:, : last + 1] * np.sqrt(multiple[last])

    def of_low_rank(self, factor: Complexes, stopped: Callable[[], bool] = lambda: False) -> Complexes:
        """A factor of r columns, with r^2 at most the number of nodes, that is as good (Pataki's bound).

        If it is stopped, the factor is as good, but has more columns.
        """
        too_many = math.isqrt(len(self.directions)) + 1
        while factor.shape[1] >= too_many and not stopped():
            factor = np.hstack((factor[:, :-too_many], self._with_one_beam_less(factor[:, -too_many:])))
        return factor

    def _with_one_beam_less(self, factor: Complexes) -> Complexes:
        """For r beams with r^2 above the number of nodes, some Hermitian change of Q changes no node.

        That change, or its negative, does not raise the trace. It is followed until an eigenvalue vanishes.
        """
        beams = factor.shape[1]
        gains = self.directions.conj() @ factor
        products = gains.conj()[:, :, None] * gains[:, None, :]
        equations = (products.real + products.imag).reshape(len(gains), -1)
        equations /= np.maximum(np.abs(equations).max(axis=1, keepdims=True), TINY)
        _, _, right_vectors = np.linalg.svd(equations)
        null = right_vectors[-1].reshape(beams, beams)
        change = (null + null.T) / 2 + 1j * (null - null.T) / 2
        if not np.vdot(factor.conj().T @ factor, change).real >= 0:
            change = -change
        values, vectors = np.linalg.eigh(change)
        return factor @ vectors[:, :-1] * np.sqrt(1 - values[:-1] / values[-1])


class BeamCones(NamedTuple):
    """A cut's `first` is a row of multipliers, padded to the width of the largest array."""

    arrays: tuple[AntennaArray, ...] = ()

    def cuts(self, multipliers: list[Floats]) -> Cuts:
        """One cut for each array."""
        table = np.zeros((len(self.arrays), max(len(array.seconds) for array in self.arrays)))
        for row, own in zip(table, multipliers, strict=True):
            row[: len(own)] = own
        return Cuts(np.arange(len(table)), table, np.zeros(len(table)))

    @property
    def _times(self) -> Ints:
        return np.array([array.time for array in self.arrays], np.int64)

    def columns(self, box: Box) -> Ints:
        return self._times

    def first_cuts(self, box: Box, unit: Floats) -> Cuts:
        """One for the usual seconds. Each node's own cut, seconds <= time, is among the program's rows."""
        return self.cuts([array.normalised(unit[array.seconds]) for array in self.arrays])

    def separate(self, x: Floats, unit: Floats) -> tuple[Cuts, Floats]:
        multipliers = []
        needed = np.zeros(len(self.arrays))
        for at, array in enumerate(self.arrays):
            _, own = array.least_time(x[array.seconds], _FOR_A_CUT)
            multipliers.append(own)
            needed[at] = own @ x[array.seconds]
        return self.cuts(multipliers), (needed - x[self._times]) / np.maximum(needed, TINY)

    def rows(self, cuts: Cuts) -> Inequalities:
        width = cuts.first.shape[1]
        columns = np.zeros((len(self.arrays), width), np.int64)
        for row, array in zip(columns, self.arrays, strict=True):
            row[: len(array.seconds)] = array.seconds
        each = np.arange(len(cuts.cone))
        entries = [
            (np.repeat(each, width), columns[cuts.cone].ravel(), cuts.first.ravel()),
            (each, self._times[cuts.cone], -np.ones(len(each))),
        ]
        return Inequalities.unsorted(entries, np.zeros(len(each)))

    def binding(self, cuts: Cuts, multipliers: Floats, violated: Cuts | None) -> Cuts:
        """The weighted sum of binding cuts has a smaller eigenvalue than the sum of theirs."""
        fewest = 1 if violated is None else 2  # the sum of one cut would add nothing to it
        summed = []
        has_enough = []
        for at, array in enumerate(self.arrays):
            weights = np.maximum(multipliers, 0.0) * (cuts.cone == at)
            summed.append(array.normalised((weights @ cuts.first)[: len(array.seconds)]))
            has_enough.append(np.count_nonzero(weights) >= fewest)
        return self.cuts(summed).only(np.array(has_enough))

    def distinct(self, cuts: Cuts, step: float) -> Cuts:
        return cuts

    def propagate(self, box: Box) -> None:
        """The rows seconds <= time do that."""

    def repair(self, x: Floats, tolerance: float) -> bool:
        for array in self.arrays:
            factor, _ = array.least_time(x[array.seconds])
            if not np.linalg.norm(factor) ** 2 <= x[array.time] * (1 + tolerance):
                return False
        return True

    def sizes(self, x: Floats, size: Floats) -> tuple[Ints, Floats]:
        return np.zeros(0, np.int64), np.zeros(0)

    def linearised(self, x: Floats, which: Ints) -> tuple[Inequalities, Inequalities]:
        """Only tangents: the cone has no second derivative at most optima."""
        cuts, _ = self.separate(x, x)
        return self.rows(cuts.only(which)), Inequalities.empty(len(which))

    def under(self, factors: list[Complexes]) -> Inequalities:
        """What is left of the constraints once the shapes of the covariances are fixed."""
        terms = []
        for array, factor in zip(self.arrays, factors, strict=True):
            shares = array.received(factor) / (np.linalg.norm(factor) ** 2 or 1.0)
            for column, share in zip(array.seconds.tolist(), shares.tolist(), strict=True):
                terms.append({column: 1.0, array.time: -share})
        rows = Inequalities.of(terms, [0.0] * len(terms))
        return Inequalities.unsorted([rows.entries], rows.limit)
