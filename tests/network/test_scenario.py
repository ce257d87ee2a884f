"""The generator of Section VIII, and the criteria of Section VII."""

import numpy as np
import pytest
from paper import fig4

import wpccn
from wpccn.network.scenario import Scenario


def test_a_seed_and_trial_fix_the_network():
    assert wpccn.generate(seed=3, trial=2) == wpccn.generate(seed=3, trial=2)
    assert len({wpccn.generate(seed=seed, trial=trial) for seed in (2, 3) for trial in (2, 3)}) == 4


def test_scenarios_share_their_draws():
    small, large = wpccn.generate(3, 2, 1), wpccn.generate(9, 2, 1, max_power_w=1)
    assert np.array_equal(small.relay_gains, large.relay_gains[:3])
    assert np.array_equal(small.sources.uplink_gain, wpccn.generate(3, 7, 1).sources.uplink_gain)


def test_without_fading_gains_follow_distance():
    network = wpccn.generate(50, 2, fading=False, shadowing_variance_db2=0)
    radius = np.hypot(*network.sources.position_m.T)
    assert network.sources.uplink_gain == pytest.approx(10**-3.167 / radius**2)
    assert np.degrees(np.arctan2(*network.relays.position_m.T[::-1])) == pytest.approx([22.5, 67.5])


def test_the_distributions():
    calm, shadowed, faded = (
        wpccn.generate(20_000, 0, fading=fading, shadowing_variance_db2=variance).sources
        for fading, variance in ((False, 0), (False, 2), (True, 0))
    )
    assert np.mean((calm.position_m**2).sum(axis=1)) == pytest.approx(12.5, rel=0.01)
    assert np.var(10 * np.log10(shadowed.uplink_gain / calm.uplink_gain)) == pytest.approx(2, rel=0.05)
    up, down = faded.uplink_gain / calm.uplink_gain, faded.downlink_gain / calm.downlink_gain
    assert (up.mean(), np.median(up)) == pytest.approx((1, np.log(2)), rel=0.03)
    assert abs(np.corrcoef(up, down)[0, 1]) < 0.03


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"sources": 0}, "sources"),
        ({"seed": -1}, "seed"),
        ({"fadin": False}, "'fading'"),
        ({"sources": 10**9}, "limit"),
    ],
)
def test_bad_options(options, message):
    with pytest.raises(wpccn.InputError, match=message):
        wpccn.generate(**options)


def test_the_crossings_of_fig_4():
    assert fig4.crossings() == pytest.approx((0.53592, 3.46408), abs=5e-6)


def test_criteria_19_and_20():
    assert fig4.criterion_edges() == pytest.approx((4 - 12**0.5, 12**0.5))
    assert [wpccn.best_relays(fig4.network(x))["S1"] for x in (0.5, 0.6, 3.4, 3.5)] == [
        "AP",
        "R1",
        "R1",
        "AP",
    ]


def test_a_batch_of_trials_equals_each_trial_alone():
    for options in (
        {"max_demand_bits": 200, "saturation_w": 3e-4, "steepness_per_w": 6000},
        {"rician_k": 2, "relays": 0},
    ):
        scenario = Scenario.of(options)
        for trial, network in enumerate(scenario.networks(3, range(40))):
            alone = wpccn.generate(seed=3, trial=trial, **options)
            assert (network, network.source_harvest_w.tolist()) == (alone, alone.source_harvest_w.tolist())


def fades(**options):
    calm = {"sources": 20_000, "seed": 2, "shadowing_variance_db2": 0}
    faded, plain = wpccn.generate(**calm, **options), wpccn.generate(**calm, fading=False)
    return np.column_stack(
        (faded.sources.uplink_gain / plain.sources.uplink_gain, faded.relay_gains / plain.relay_gains)
    )


@pytest.mark.parametrize("k", [0.5, 3, 20])
def test_rician_gains_have_the_right_mean_and_variance(k):
    assert fades(rician_k=k).mean(axis=0) == pytest.approx([1] * 3, rel=0.02)
    assert fades(rician_k=k).var(axis=0) == pytest.approx([(2 * k + 1) / (k + 1) ** 2] * 3, rel=0.06)


def test_a_k_factor_of_0_is_rayleigh():
    assert wpccn.generate(rician_k=0) == wpccn.generate()
    assert fades(rician_k=1e-20) == pytest.approx(fades(), rel=1e-6)


def test_reciprocal_channels_and_a_full_disc():
    network = wpccn.generate(2000, reciprocal=True, min_radius_m=0)
    for nodes in (network.sources, network.relays):
        assert nodes.uplink_gain.tolist() == nodes.downlink_gain.tolist()
    assert np.mean(np.hypot(*network.sources.position_m.T) < 2) == pytest.approx(0.25, abs=0.03)
