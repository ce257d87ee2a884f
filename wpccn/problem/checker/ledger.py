"""The checker's account of one schedule, in which each option makes its own entries."""

from dataclasses import dataclass

import numpy as np

from wpccn.network.network import Network
from wpccn.network.schedule import Schedule, slot_times_s
from wpccn.support.arrays import Complexes, Floats
from wpccn.support.errors import InputError


@dataclass(slots=True)
class Ledger:
    """Each node must meet `(power + drawn_w) * time + drawn_j <= harvested + gained_j`, in SI units.

    Arrays by node have the sources first, and then the relays.
    """

    network: Network
    schedule: Schedule
    bits: Floats  # what each source delivers
    gained_j: Floats  # by node: energy beside that of the harvest time
    drawn_w: Floats  # by node: power beside its transmit power, for as long as its slot lasts
    drawn_j: Floats  # by node: any other energy that it spends
    violations: dict[str, float]  # of the constraints that Problem (5) lacks
    charging_time_s: float  # for which the AP radiates
    interference_w: float = 0.0  # at the AP, beside the noise

    @staticmethod
    def of(network: Network, schedule: Schedule, bits: Floats) -> "Ledger":
        """With no entries yet."""
        nodes = len(network.sources.names) + len(network.relays.names)
        gained_j, drawn_w, drawn_j = np.zeros((3, nodes))
        return Ledger(network, schedule, bits, gained_j, drawn_w, drawn_j, {}, schedule.harvest_time_s)

    @property
    def time_s(self) -> Floats:
        return slot_times_s(self.schedule)

    @property
    def power_w(self) -> Floats:
        return np.concatenate((self.schedule.source_power_w, self.schedule.relay_power_w))

    @property
    def sent_bits(self) -> Floats:
        """By node: a source's own bits, and those that a relay forwards."""
        receivers = len(self.network.receivers)
        choice = np.clip(self.schedule.choice, 0, receivers - 1)
        return np.append(self.bits, np.bincount(choice, self.bits, receivers)[1:])

    @property
    def total_spent_j(self) -> float:
        return float(self.time_s @ (self.power_w + self.drawn_w) + self.drawn_j.sum())

    @property
    def covariance_w(self) -> Complexes:
        return covariance_in(self.network, self.schedule)

    def report(self, key: str, violation: float) -> None:
        """Record a relative violation, from 0 (met) to 1."""
        self.violations[key] = max(violation, self.violations.get(key, 0.0))

    def require_at_most(self, key: str, left: Floats | float, right: Floats | float) -> None:
        """Record by how much `left <= right` fails, as a share of the left side. NaN fails fully."""
        if np.less_equal(left, right).all():
            self.report(key, 0.0)
            return
        with np.errstate(all="ignore"):
            excess = np.where(left <= right, 0.0, np.divide(np.subtract(left, right), np.abs(left)))
        self.report(key, float(np.fmin(excess, 1.0).max()))


def covariance_in(network: Network, schedule: Schedule) -> Complexes:
    """The AP's transmit covariance. A schedule that has none charges isotropically."""
    antennas = network.antennas
    if schedule.beam_covariance_w is None:
        return np.eye(antennas, dtype=complex) * network.ap_power_w / antennas
    shape = np.shape(schedule.beam_covariance_w)
    if shape != (antennas, antennas):
        raise InputError(f"beam_covariance_w has the shape {shape}, but the AP has {antennas} antennas")
    return np.asarray(schedule.beam_covariance_w, complex)
