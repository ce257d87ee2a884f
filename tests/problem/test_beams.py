"""An AP with several antennas: optima against references, symmetries, the checker, and Pyomo."""

import os
from dataclasses import replace

import beamforming
import numpy as np
import pyomo.environ as pyo
import pytest
from benchmarks.beams import by_cvxpy, without_relays
from networks import SHARED, changed, needs_shared, random_problem, reference_problems

import wpccn
from wpccn import InputError, Problem
from wpccn.conic.cones.beam import AntennaArray
from wpccn.models import (
    build_convex_minlp,
    build_milp,
    build_minlp,
    build_relaxation,
    load_schedule,
    read_schedule,
)
from wpccn.network.nodes import HARVESTER
from wpccn.problem.equivalents import under_beams
from wpccn.problem.objectives import NAMES, objective_named

CASES = int(os.environ.get("WPCCN_TEST_BEAMS", 18))
NETWORK = wpccn.generate(3, 2, seed=4, antennas=3, max_demand_bits=200)


def gaussian(random, *shape):
    return random.normal(size=shape) + 1j * random.normal(size=shape)


def with_channels(network, channels):
    arrays, n = {k: v for k, v in network.to_arrays().items() if "downlink" not in k}, len(network.sources)
    return wpccn.Network.from_arrays(
        **arrays, source_downlink_channel=channels[:n], relay_downlink_channel=channels[n:]
    )


def channels_of(network):
    return np.vstack((network.sources.downlink_channel, network.relays.downlink_channel))


def awkward_problem(seed):
    """Any objective and option. Channels may be nearly parallel, zero, or orders of magnitude apart."""
    random, problem = np.random.default_rng([seed, 20]), random_problem(seed, NAMES[seed % len(NAMES)], 3, 2)
    linear = {k: v for k, v in problem.network.to_arrays().items() if not k.endswith(HARVESTER)}
    network = wpccn.Network.from_arrays(**linear)
    gains = np.append(network.sources.downlink_gain, network.relays.downlink_gain)
    channels = gaussian(random, len(gains), random.choice([2, 3, 8]))
    if random.random() < 0.3:
        channels = channels[0] + 10.0 ** random.uniform(-12, -2) * channels
    if random.random() < 0.2:
        gains *= 10 ** random.uniform(-3, 3, len(gains))
    channels *= np.sqrt(np.minimum(gains, 0.5))[:, None] / np.linalg.norm(channels, axis=1, keepdims=True)
    channels[random.random(len(gains)) < 0.08] = 0
    problem = replace(problem, network=with_channels(network, channels))
    return replace(problem, horizon_s=problem.horizon_s and problem.horizon_s * 2), channels


def fault(seed):
    """A rotation and phases change no value, and no baseline beats the bound."""
    problem, channels = awkward_problem(seed)
    random, sense = np.random.default_rng(seed), objective_named(problem.objective).sense
    rotation = np.linalg.qr(gaussian(random, *[channels.shape[1]] * 2))[0]
    turned = with_channels(
        problem.network, channels @ rotation * np.exp(7j * random.random((len(channels), 1)))
    )
    one, other = wpccn.solve(problem, gap=1e-5), wpccn.solve(replace(problem, network=turned), gap=1e-5)
    rivals = [other, wpccn.solve(replace(problem, beamforming="isotropic")), wpccn.solve(problem, "direct")]
    values = [sense * rival.value for rival in rivals if rival.value is not None]
    if one.status == "infeasible":
        return (one, rivals) if values or other.status != "infeasible" else None
    is_sound = one.status == other.status == "optimal" and all(
        sense * one.bound <= v + 1e-8 * abs(v) for v in values
    )
    return None if is_sound and one.value == pytest.approx(other.value, rel=2e-5, abs=0) else (one, rivals)


@pytest.mark.parametrize("seed", range(CASES))
def test_symmetries_and_bounds_on_awkward_channels(seed):
    assert fault(seed) is None


@pytest.mark.parametrize(("problem", "optimum"), list(reference_problems(with_antennas=True))[::3])
def test_the_reference_optima_by_solve_and_by_pyomo(problem, optimum):
    result, model = wpccn.solve(problem), build_minlp(problem)
    assert (result.status, result.value) == ("optimal", pytest.approx(optimum, rel=1e-5))
    assert len(result.beams.share) ** 2 <= len(channels_of(problem.network))
    assert pyo.check_optimal_termination(pyo.SolverFactory("wpccn").solve(model))
    assert pyo.value(model.objective_value) == pytest.approx(optimum, rel=1e-5)
    assert max(wpccn.check(problem, read_schedule(model)).values()) <= 1e-9


@pytest.mark.parametrize("seed", range(2))
def test_cvxpy_agrees_without_relays(seed):
    problem = without_relays(6, 4, seed)
    assert wpccn.solve(problem).value == pytest.approx(by_cvxpy(problem)[0], rel=1e-5)


@needs_shared
def test_a_published_mean():
    row = (SHARED / "data" / "beamforming.csv").read_text().splitlines()[1].split(",")
    found = beamforming.mean_rate(int(row[0]), int(row[1]), float(row[2]))
    assert found == (pytest.approx(float(row[3]), rel=1e-5), 100)


def test_more_antennas_never_hurt_and_parallel_channels_are_one_antenna():
    networks = [wpccn.generate(4, 2, seed=2, antennas=count) for count in (1, 2, 5, 256)]
    lengths = [wpccn.solve(network).length_s for network in networks]
    assert networks[0] == wpccn.generate(4, 2, seed=2)
    assert lengths == sorted(lengths, reverse=True)
    amplitude = np.sqrt(np.append(networks[0].sources.downlink_gain, networks[0].relays.downlink_gain))[
        :, None
    ]
    assert with_channels(networks[0], 1j * amplitude).to_dict()["format"] == "wpccn-network/1"
    parallel = with_channels(networks[0], amplitude * [0.6j, 0, -0.8])
    assert wpccn.solve(parallel).length_s == pytest.approx(lengths[0], rel=1e-6)


def test_the_beams_give_what_the_schedule_spends_by_the_convention_of_the_manual():
    result, h = (
        wpccn.solve(wpccn.generate(12, 2, 1, antennas=4)),
        channels_of(wpccn.generate(12, 2, 1, antennas=4)),
    )
    share, weights = result.beams
    stored_j = 0.5 * 4 * result.harvest_time_s * np.abs(h.conj() @ weights.T) ** 2 @ share
    frame = result.to_frame()
    assert len(share) > 1
    assert share.sum() == pytest.approx(1)
    assert frame["energy_stored_j"][:12].tolist() == pytest.approx(stored_j[:12], rel=1e-9, abs=0)


@pytest.mark.parametrize(
    ("spoil", "key"),
    [
        (np.conj, "5e"),
        (lambda s: 1.0001 * s, "beams"),
        (lambda s: 1.5 * s - 0.5 * np.trace(s) / 3 * np.eye(3), "beams"),
        (lambda s: s + 1e-3j * np.eye(3), "beams"),
        (lambda s: s * np.nan, "beams"),
        (lambda s: None, "5e"),
    ],
)
def test_the_checker_refuses_wrong_beams(spoil, key):
    schedule = wpccn.solve(NETWORK).schedule
    assert (
        wpccn.check(NETWORK, replace(schedule, beam_covariance_w=spoil(schedule.beam_covariance_w)))[key]
        > 1e-6
    )
    assert wpccn.check(Problem(NETWORK, beamforming="isotropic"), schedule)["beams"] > 0.1


@pytest.mark.parametrize("seed", range(6))
def test_no_covariance_passes_a_cut_and_fewer_beams_lose_nothing(seed):
    random = np.random.default_rng(seed)
    directions = gaussian(random, 5, 7)
    array = AntennaArray.of(0, np.arange(5), directions / np.linalg.norm(directions, axis=1, keepdims=True))
    seconds, factor = 10 ** random.uniform(-8, 0, 5), gaussian(random, 5, 5)
    best, cut = array.least_time(seconds)
    assert (array.received(best) >= seconds * (1 - 1e-9)).all()
    assert np.linalg.norm(best) ** 2 * (1 - 1e-7) <= cut @ seconds <= np.linalg.norm(best) ** 2
    fewer = array.of_low_rank(factor)
    assert fewer.shape[1] <= 2
    assert np.linalg.norm(fewer) <= np.linalg.norm(factor)
    assert array.received(fewer) == pytest.approx(array.received(factor))


@pytest.mark.parametrize("method", ["rstma", "or-powmu", "htc", "direct"])
def test_baselines_gain_from_beams(method):
    aimed, even = (
        wpccn.solve(Problem(changed(NETWORK, ap_power_w=0.4), beamforming=kind), method)
        for kind in ("optimal", "isotropic")
    )
    assert wpccn.solve(NETWORK).bound <= aimed.value < even.value
    assert even.beam_covariance_w == pytest.approx(np.eye(3) * 0.4 / 3)


@pytest.mark.parametrize("objective", ["length", "sum_rate", "common_rate"])
@pytest.mark.parametrize("circuit_power_w", [0, 1e-2])
def test_no_beams_nearby_are_better_for_htc(objective, circuit_power_w):
    problem = Problem(NETWORK, objective, circuit_power_w=circuit_power_w)
    random = np.random.default_rng(1)
    best, sense = wpccn.solve(problem, "htc"), objective_named(objective).sense
    for _ in range(40):
        beam = gaussian(random, 3, 1)
        nearby = 0.99 * best.beam_covariance_w + 0.04 * beam @ beam.conj().T / np.linalg.norm(beam) ** 2
        assert sense * wpccn.solve(under_beams(problem, nearby), "htc").value >= sense * best.value * (
            1 - sense * 1e-6
        )


def test_htc_where_no_beam_matters():
    network = changed(wpccn.generate(2, 0, antennas=4), source_uplink_gain=[0, 0.01])
    assert wpccn.solve(Problem(network, "common_rate"), "htc").value == 0


def test_given_relays_get_their_best_beams():
    best = wpccn.solve(NETWORK)
    assert wpccn.schedule(NETWORK, best.assignment).length_s == pytest.approx(best.length_s, rel=1e-6)


def test_what_cannot_choose_beams_says_so():
    logistic = changed(NETWORK, saturation_w=3e-4, steepness_per_w=6000)
    for call in (
        lambda: wpccn.solve(NETWORK, "bba"),
        lambda: wpccn.solve(NETWORK, "obh"),
        lambda: wpccn.schedule(NETWORK, [0, 0, 0], "max-eh"),
        lambda: build_relaxation(NETWORK),
        lambda: build_milp(NETWORK),
        lambda: build_minlp(logistic),
        lambda: wpccn.solve(logistic),
        lambda: wpccn.solve(wpccn.generate(1001, 0, antennas=2)),
    ):
        with pytest.raises(InputError, match="isotropic"):
            call()
    even = Problem(logistic, beamforming="isotropic")
    assert wpccn.solve(even, "bba").value == pytest.approx(wpccn.solve(even).value, rel=1e-6)
    model = build_minlp(even)
    pyo.SolverFactory("wpccn").solve(model)
    assert max(wpccn.check(even, read_schedule(model)).values()) <= 1e-9


@pytest.mark.parametrize("build", [build_minlp, build_convex_minlp])
def test_a_users_constraints_with_beams(build):
    model, best = build(NETWORK), wpccn.solve(NETWORK)
    load_schedule(model, best.schedule)
    assert all(row.slack() > -1e-6 for row in model.component_data_objects(pyo.Constraint))
    model.no_relay = pyo.Constraint(expr=sum(model.b[:, "AP"]) >= 3)
    assert pyo.check_optimal_termination(pyo.SolverFactory("wpccn").solve(model))
    length_s = pyo.value(model.length_s)
    assert length_s == pytest.approx(wpccn.solve(NETWORK, "direct").length_s, rel=2e-6)
    model.spare = pyo.Constraint(expr=model.harvested_j["R1"] >= 1e-4)
    assert pyo.check_optimal_termination(pyo.SolverFactory("wpccn").solve(model))
    schedule, h = read_schedule(model), NETWORK.relays.downlink_channel[0]
    assert 0.5 * schedule.harvest_time_s * (h.conj() @ schedule.beam_covariance_w @ h).real == pytest.approx(
        1e-4, rel=1e-5
    )
    assert schedule.length_s > 2 * length_s
    model.one_antenna = pyo.Constraint(expr=model.beam_real[0, 0] <= 0.1)
    with pytest.raises(InputError, match="one_antenna holds a beam's"):
        pyo.SolverFactory("wpccn").solve(model)


def test_scip_is_an_independent_proof():
    network = wpccn.generate(2, 1, seed=1, antennas=2, noise_psd_dbm_per_hz=-110)
    model = build_minlp(network)
    model.cap = pyo.Constraint(expr=sum(model.b[:, "R1"]) <= 1)
    assert [wpccn.verify(case).verdict for case in (network, model)] == ["agree"] * 2


@pytest.mark.parametrize("suffix", [".json", ".mat", ".csv"])
def test_result_files_keep_the_beams(suffix, tmp_path):
    result = wpccn.solve(NETWORK)
    wpccn.save_result(result, path := tmp_path / f"result{suffix}")
    assert np.array_equal(wpccn.load_result(NETWORK, path).beam_covariance_w, result.beam_covariance_w)
    for antennas in (1, 2):
        with pytest.raises(InputError, match="is not for the network's"):
            wpccn.load_result(wpccn.generate(3, 2, antennas=antennas), path)


def test_a_study_sweeps_antennas_and_its_dataset_rebuilds_them(tmp_path):
    spec = {"trials": 2, "scenario": {"sources": 2, "relays": 1}, "sweep": {"antennas": [1, 3]}}
    found = wpccn.study(spec, tmp_path, dataset=True, jobs=1)
    dataset = wpccn.load_dataset(tmp_path / "dataset-1.npz")
    assert dataset.problem(1).network == found.network(1, antennas=3)
    assert dataset.score(dataset.choice)["gap"].max() < 2e-6
    assert found.summary["median_s"].is_monotonic_decreasing
