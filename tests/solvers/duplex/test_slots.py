"""The earliest end of one slot, against a search over its duration in SI units and 40 digits."""

import math

import mpmath
import numpy as np
import pytest
from networks import changed

import wpccn
from wpccn.solvers.duplex.slots import finish, full_power_time, least_duration, release_time
from wpccn.solvers.duplex.table import table_of


def lone_source(seed):
    random = np.random.default_rng(seed)
    limit_w = random.choice([1e-5, 1e-3, 1, None])
    network = wpccn.generate(1, 0, seed, noise_psd_dbm_per_hz=random.uniform(-174, -50), max_power_w=limit_w)
    watts = network.source_harvest_w[0]
    seconds = wpccn.solve(network).length_s
    battery_j = random.choice([0, watts * seconds * 10 ** random.uniform(-2, 1)])
    if battery_j and random.random() < 0.5:
        network = changed(network, source_downlink_gain=0)
    problem = wpccn.Problem(
        network,
        duplex="full",
        battery_j=battery_j,
        circuit_power_w=random.choice([0, watts * 10 ** random.uniform(-3, 3)]),
        harvest_while_sending=bool(random.random() < 0.5),
    )
    return problem, random.choice([0, seconds * 10 ** random.uniform(-3, 2)])


def least_of(convex, low, high):
    """Where the function is least, by ternary search on a logarithmic scale."""
    for _ in range(170):
        third = mpmath.cbrt(high / low)
        if convex(low * third) <= convex(high / third):
            high /= third
        else:
            low *= third
    return high


def earliest_end_s(problem, time_s):
    network = problem.network
    snr_per_w = mpmath.mpf(network.sources.uplink_gain[0]) / network.noise_w
    nats = mpmath.log(2) * network.demand_bits[0] / network.bandwidth_hz
    shortest_s = nats / min(mpmath.log1p(snr_per_w * network.sources.max_power_w[0]), 200)
    longest_s = 1e12 * nats

    def lack_j(slot_s):
        return (
            slot_s * (mpmath.expm1(nats / slot_s) / snr_per_w + problem.circuit_power_w) - problem.battery_j
        )

    def end_s(slot_s):
        charged_s = lack_j(slot_s) / network.source_harvest_w[0]
        return max(time_s + slot_s, charged_s if problem.harvest_while_sending else charged_s + slot_s)

    if network.source_harvest_w[0]:
        return end_s(least_of(end_s, shortest_s, longest_s))
    cheapest_s = least_of(lack_j, shortest_s, longest_s)
    if lack_j(cheapest_s) > 0:
        return math.inf
    return time_s + least_of(lambda slot_s: abs(lack_j(slot_s)), shortest_s, cheapest_s)


@pytest.mark.parametrize("seed", range(60))
def test_a_slot_ends_as_early_as_its_energy_allows(seed):
    problem, time_s = lone_source(seed)
    table = table_of(problem)
    unit_s = math.log(2) / problem.network.bandwidth_hz
    with mpmath.workdps(40):
        expected_s = float(earliest_end_s(problem, mpmath.mpf(time_s)))
    end = finish(table.first_hop[0, 0], table.demand[0], time_s / unit_s)
    assert end * unit_s == pytest.approx(expected_s, rel=1e-10, abs=0)


def test_a_delay_never_ends_a_slot_sooner_nor_later_than_by_itself():
    """Every dominance rule rests on these two."""
    for seed in range(200):
        table = table_of(lone_source(seed)[0])
        link, load = table.first_hop[0, 0], table.demand[0]
        first = finish(link, load, 0.0)
        if first == math.inf:
            continue
        times = first * np.geomspace(1e-3, 1e3, 50)
        ends = np.array([finish(link, load, time) for time in times])
        rounding = 1e-12 * ends[1:]
        assert (np.diff(ends) >= -rounding).all() and (np.diff(ends) <= np.diff(times) + rounding).all()
        assert ends[times <= release_time(link, load)] == pytest.approx(first, rel=1e-12)
        at_full_power = times >= full_power_time(link, load)
        expected = times[at_full_power] + least_duration(link, load, math.inf)
        assert ends[at_full_power] == pytest.approx(expected, rel=1e-12)
