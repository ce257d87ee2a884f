"""POWMU, MAX-EH and the paper's heuristics do what the paper says."""

import math

import numpy as np
import pytest
from networks import case, changed, random_network
from scipy.optimize import brentq, minimize_scalar

import wpccn
from wpccn.solvers.paper.relaxation import NlpRelaxation, Relaxed


def direct_length(network, harvest_s):
    """From the constraints alone: each source's least time, given the harvest time."""
    total, nodes = harvest_s, network.sources
    for bits, gain, limit, stored in zip(
        network.demand_bits,
        nodes.uplink_gain,
        nodes.max_power_w,
        network.source_harvest_w * harvest_s,
        strict=True,
    ):

        def surplus(time, bits=bits, gain=gain, limit=limit, stored=stored):
            return (
                time
                * network.bandwidth_hz
                * math.log2(1 + min(limit, stored / time) * gain / network.noise_w)
                - bits
            )

        total += brentq(surplus, 1e-12, 10, xtol=1e-18) if surplus(10) > 0 else 1 / harvest_s
    return total


@pytest.mark.parametrize("noise", [-90, -110, -130, -160])
@pytest.mark.parametrize("limit", [1e-4, 1e-3, 10])
def test_powmu_equals_a_plain_search(noise, limit):
    network = wpccn.generate(6, 0, 2, noise_psd_dbm_per_hz=noise, max_power_w=limit)
    direct = dict.fromkeys(network.sources.names, "AP")
    best, quick = (wpccn.schedule(network, direct, method) for method in ("powmu", "max-eh"))
    found = minimize_scalar(
        lambda t: direct_length(network, t), bounds=(0, quick.length_s), options={"xatol": 1e-16}
    )
    assert best.length_s == pytest.approx(found.fun, rel=1e-6)
    assert (
        best.length_s
        <= quick.length_s
        == pytest.approx(direct_length(network, quick.harvest_time_s), rel=1e-8)
    )


def test_max_eh_is_exact_for_one_source():
    network = wpccn.generate(1, 0, noise_psd_dbm_per_hz=-130, max_power_w=1)
    lengths = [wpccn.schedule(network, {"S1": "AP"}, method).length_s for method in ("powmu", "max-eh")]
    assert lengths[0] == pytest.approx(lengths[1], rel=1e-12)


def test_given_assignments_are_validated():
    network = case("paper-2x1")
    for assignment, message in (
        ({"S1": "AP"}, "leaves out S2"),
        ({"S1": "R9", "S2": "AP"}, "unknown receiver"),
    ):
        with pytest.raises(wpccn.InputError, match=message):
            wpccn.schedule(network, assignment)
    result = wpccn.schedule(changed(network, relay_gains=0), {"S1": "R1", "S2": "AP"})
    assert (result.status, "'S1' via 'R1'" in result.message) == ("infeasible", True)


def test_rstma_ends_and_is_never_worse_than_its_start():
    improved = 0
    for seed in range(400):
        network = random_network(seed, 12, 4)
        start, end = (wpccn.solve(network, method) for method in ("or-powmu", "rstma"))
        assert start.status == end.status
        if start.schedule:
            assert end.length_s <= start.length_s
            improved += end.length_s < start.length_s
    assert improved > 50


def test_rstma_leaves_no_move_for_a_source_that_shares_its_receiver():
    network = wpccn.generate(12, 3, 4)
    result = wpccn.solve(network, "rstma")
    via = result.assignment
    for source in (name for name in via if list(via.values()).count(via[name]) > 1):
        for receiver in network.receivers:
            assert wpccn.schedule(network, via | {source: receiver}).length_s >= result.length_s * (1 - 1e-11)


def test_or_powmu_and_htc_follow_criterion_20():
    network = wpccn.generate(9, 3, 1)
    assert wpccn.solve(network, "or-powmu").assignment == wpccn.best_relays(network)
    assert wpccn.solve(network, "htc").assignment == wpccn.best_relays(network)


@pytest.mark.parametrize(("rho", "limit"), [(0.8, 1.0), (0.5, 1.0), (0.8, 1e-5)])
def test_htc_by_hand(rho, limit):
    network = wpccn.generate(2, 0, 1, max_power_w=limit)
    share = (1 - rho) / 4
    power = np.minimum(limit, 0.5 * 4 * network.sources.downlink_gain * rho / share)
    slowest = (1e6 * np.log2(1 + power * network.sources.uplink_gain / 1e-6)).min()
    result = wpccn.solve(network, "htc", rho=rho)
    assert result.length_s == pytest.approx(50 / slowest / share)
    assert result.harvest_time_s == pytest.approx(rho * result.length_s)


def test_obh_fixes_the_largest_fractional_b_and_rph_only_rounds(monkeypatch):
    answers = [
        [[0, 1, 0], [0.2, 0.7, 0.1], [0.3, 0.3, 0.4]],
        [[0, 1, 0], [0, 1, 0], [0.6, 0.1, 0.3]],
        [[0, 0, 1], [0, 1, 0], [1, 0, 0]],
    ]

    def scripted(self, allowed):
        asked.append(allowed.sum(axis=1).tolist())
        return Relaxed(True, 0.0, np.array(answers[len(asked) - 1]))

    monkeypatch.setattr(NlpRelaxation, "solve", scripted)
    asked = []
    assert list(wpccn.solve(case("paper-3x2"), "obh").assignment.values()) == ["R2", "R1", "AP"]
    assert asked == [[3, 3, 3], [3, 1, 3], [3, 1, 1]]
    asked = []
    assert list(wpccn.solve(case("paper-3x2"), "rph").assignment.values()) == ["R1", "R1", "R2"]
    assert len(asked) == 1
