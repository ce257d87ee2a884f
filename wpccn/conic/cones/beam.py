"""Energy beamforming: node n harvests for s_n <= u_n* Q u_n seconds, with Q semidefinite and trace Q <= time.

Here u_n is the node's channel with a norm of 1, and Q is the covariance over P_A, times the harvest time.
For any multipliers m >= 0, sum(m_n s_n) <= trace(Q sum(m_n u_n u_n*)), which is at most the time by the
largest eigenvalue of that sum. These cuts need no variable for Q, and together they describe the cone.
"""

from typing import NamedTuple

import numpy as np

from wpccn.conic.cones import Cuts
from wpccn.conic.linear import Box, Inequalities
from wpccn.support.arrays import Complexes, Floats, Ints

_ROUNDING = 1e-12
_SEPARATION, _EXACT = 1e-7, 1e-10


class AntennaArray(NamedTuple):
    time: int  # columns
    seconds: Ints
    directions: Complexes  # a row for each node, in the coordinates of `basis`
    basis: Complexes  # orthonormal columns that span the channels, which is far fewer than the antennas

    @classmethod
    def of(cls, time: int, seconds: Ints, directions: Complexes) -> "AntennaArray":
        if len(directions) >= directions.shape[1]:
            return cls(time, seconds, directions, np.eye(directions.shape[1], dtype=complex))
        basis, coordinates = np.linalg.qr(directions.T)
        return cls(time, seconds, coordinates.T, basis)

    def received(self, factor: Complexes) -> Floats:
        """From Q = factor factor*."""
        return (np.abs(self.directions.conj() @ factor) ** 2).sum(axis=1)

    def normalised(self, multipliers: Floats) -> Floats:
        """Those of the valid cut `multipliers @ seconds <= time`."""
        multipliers = np.where(multipliers > 1e-11 * multipliers.max(), multipliers, 0.0)
        largest = np.linalg.eigvalsh((self.directions.T * multipliers) @ self.directions.conj())[-1]
        return multipliers / (largest * (1 + _ROUNDING)) if largest > 0 else 0 * multipliers

    def least_time(self, seconds: Floats, tolerance: float = _EXACT) -> tuple[Complexes, Floats]:
        """The factor of a Q of least trace that gives each node its seconds, and the cut that proves it."""
        from wpccn.conic.semidefinite import BeamRows, minimise  # it loads SciPy

        multipliers, top, needy = np.zeros(len(seconds)), seconds.max(), np.flatnonzero(seconds > 0)
        if not len(needy):
            return np.zeros((self.directions.shape[1], 0), complex), multipliers
        # A need below the precision of Q is raised to that, which costs as little.
        root = np.sqrt(np.maximum(seconds[needy] / top, 1e-12))
        matrix, limit = np.zeros((len(needy) + 1, 1)), np.append(-np.ones(len(needy)), 0.0)
        matrix[-1] = -1.0
        rows = BeamRows(0, self.directions[needy] / root[:, None])
        point, _ = minimise(np.ones(1), matrix, limit, [rows], tolerance, lambda: False)
        multipliers[needy] = point.y[:-1] / root**2
        return self.fewest_beams(point.covariances[0], seconds), self.normalised(multipliers)

    def fewest_beams(self, covariance: Complexes, seconds: Floats) -> Complexes:
        """The factor of a multiple of it that just gives each node its seconds, without idle beams."""
        powers, vectors = np.linalg.eigh(covariance)
        powers, needy = np.maximum(powers[::-1], 1e-16 * powers[-1]), seconds > 0
        factor = vectors[:, ::-1] * np.sqrt(powers)
        gained = (np.abs(self.directions[needy].conj() @ factor) ** 2).cumsum(axis=1)
        with np.errstate(divide="ignore", over="ignore"):
            multiple = (seconds[needy, None] / gained).max(axis=0, initial=0.0)
        time = multiple * powers.cumsum()
        last = np.flatnonzero(time <= time.min() * (1 + 2e-9))[0]
        return factor[:, : last + 1] * np.sqrt(multiple[last])

    def of_low_rank(self, factor: Complexes) -> Complexes:
        """A factor of r columns, with r^2 at most the number of nodes, that is as good (Pataki's bound).

        Beyond that rank some Hermitian change of Q leaves every node as it is. It, or its negative, does not
        raise the trace, and is followed until an eigenvalue vanishes.
        """
        while (rank := factor.shape[1]) ** 2 > len(self.directions):
            gains = self.directions.conj() @ factor
            outer = gains.conj()[:, :, None] * gains[:, None, :]
            equations = (outer.real + outer.imag).reshape(len(gains), -1)
            equations /= np.maximum(np.abs(equations).max(axis=1, keepdims=True), 1e-300)
            null = np.linalg.svd(equations)[2][-1].reshape(rank, rank)
            change = (null + null.T) / 2 + 1j * (null - null.T) / 2
            change *= 1 if np.vdot(factor.conj().T @ factor, change).real >= 0 else -1
            values, vectors = np.linalg.eigh(change)
            factor = factor @ vectors[:, :-1] * np.sqrt(1 - values[:-1] / values[-1])
        return factor


class BeamCones(NamedTuple):
    """A cut's `first` is a row of multipliers, padded to the width of the largest array."""

    arrays: tuple[AntennaArray, ...] = ()

    def cuts(self, multipliers: list[Floats]) -> Cuts:
        """One for each array."""
        table = np.zeros((len(self.arrays), max(len(array.seconds) for array in self.arrays)))
        for row, own in zip(table, multipliers, strict=True):
            row[: len(own)] = own
        return Cuts(np.arange(len(table)), table, np.zeros(len(table)))

    def columns(self, box: Box) -> Ints:
        return np.array([array.time for array in self.arrays], np.int64)

    def first_cuts(self, box: Box, unit: Floats) -> Cuts:
        """Each node's own, seconds <= time, is among the program's rows."""
        return self.cuts([array.normalised(unit[array.seconds]) for array in self.arrays])

    def separate(self, x: Floats, unit: Floats) -> tuple[Cuts, Floats]:
        multipliers = [array.least_time(x[array.seconds], _SEPARATION)[1] for array in self.arrays]
        needed = np.array([own @ x[a.seconds] for own, a in zip(multipliers, self.arrays, strict=True)])
        return self.cuts(multipliers), (needed - x[[a.time for a in self.arrays]]) / np.maximum(
            needed, 1e-300
        )

    def rows(self, cuts: Cuts) -> Inequalities:
        columns = np.zeros((len(self.arrays), cuts.first.shape[1]), np.int64)
        for row, array in zip(columns, self.arrays, strict=True):
            row[: len(array.seconds)] = array.seconds
        each, times = np.arange(len(cuts.cone)), np.array([array.time for array in self.arrays])
        entries = [
            (np.repeat(each, columns.shape[1]), columns[cuts.cone].ravel(), cuts.first.ravel()),
            (each, times[cuts.cone], -np.ones(len(each))),
        ]
        return Inequalities.unsorted(entries, np.zeros(len(each)))

    def binding(self, cuts: Cuts, multipliers: Floats, violated: Cuts | None) -> Cuts:
        """The weighted sum of binding cuts has a smaller eigenvalue than the sum of theirs."""
        weights = [np.maximum(multipliers, 0.0) * (cuts.cone == at) for at in range(len(self.arrays))]
        summed = [
            a.normalised((w @ cuts.first)[: len(a.seconds)])
            for a, w in zip(self.arrays, weights, strict=True)
        ]
        return self.cuts(summed).only(np.count_nonzero(weights, axis=1) > (violated is not None))

    def distinct(self, cuts: Cuts, step: float) -> Cuts:
        return cuts

    def propagate(self, box: Box) -> None:
        """The rows seconds <= time do that."""

    def repair(self, x: Floats, tolerance: float) -> bool:
        return all(
            np.linalg.norm(array.least_time(x[array.seconds])[0]) ** 2 <= x[array.time] * (1 + tolerance)
            for array in self.arrays
        )

    def sizes(self, x: Floats, size: Floats) -> tuple[Ints, Floats]:
        return np.zeros(0, np.int64), x[:0]

    def linearised(self, x: Floats, which: Ints) -> tuple[Inequalities, Inequalities]:
        """Only tangents: the cone has no second derivative at most optima."""
        tangents = self.rows(self.separate(x, x)[0].only(which))
        return tangents, Inequalities.of([{}] * len(which), [0.0] * len(which))

    def under(self, factors: list[Complexes]) -> Inequalities:
        """What is left of the constraints once the shapes of the covariances are fixed."""
        terms = [
            {column: 1.0, array.time: -share}
            for array, factor in zip(self.arrays, factors, strict=True)
            for column, share in zip(
                array.seconds.tolist(),
                (array.received(factor) / (np.linalg.norm(factor) ** 2 or 1.0)).tolist(),
                strict=True,
            )
        ]
        rows = Inequalities.of(terms, [0.0] * len(terms))
        return Inequalities.unsorted([rows[:3]], rows.limit)
