"""The options of full duplex: what is refused, what the checker catches, and how an order travels."""

import json
import pickle
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from networks import changed

import wpccn
from wpccn import Problem, plots
from wpccn.problem.checker import passes
from wpccn.problem.objectives import NAMES

NETWORK = wpccn.generate(4, 2, seed=2)
FULL = Problem(NETWORK, duplex="full")
RELAYS = {"S1": "R1", "S2": "AP", "S3": "R1", "S4": "AP"}
ORDER = ("S3", "S1", "R1", "S4", "S2")


def violated(problem, schedule):
    return {key for key, size in wpccn.check(problem, schedule).items() if size > 1e-9}


@pytest.mark.parametrize(
    ("fields", "cause"),
    [
        ({"order": "given"}, 'order would have no effect without duplex="full"'),
        ({"harvest_while_sending": True}, 'no effect without duplex="full"'),
        ({"self_interference_db": 0}, 'no effect without duplex="full"'),
        ({"duplex": "ful"}, "did you mean 'full'"),
        ({"duplex": True}, "unknown duplex"),
        ({"duplex": "full", "order": ["S2", "S1"]}, "wpccn.schedule"),
        ({"duplex": "full", "harvest_while_sending": "no"}, "True or False"),
        ({"duplex": "full", "self_interference_db": 110}, "write -110"),
        ({"duplex": "full", "self_interference_db": 1e-11}, "in dB"),
        ({"duplex": "full", "self_interference_db": float("nan")}, "at most 0"),
        ({"duplex": "full", "objective": "common_rate", "battery_j": 1e-6}, 'battery_j: use order="given"'),
        (
            {"duplex": "full", "objective": "common_rate", "min_rate_bps": 1},
            'min_rate_bps: use order="given"',
        ),
        *(
            ({"duplex": "full", "objective": name, "horizon_s": 1}, f'not for {name}: use order="given"')
            for name in NAMES
            if name not in ("length", "common_rate")
        ),
    ],
)
def test_what_makes_no_sense_is_refused_by_its_cause(fields, cause):
    with pytest.raises(wpccn.InputError, match=cause):
        Problem(NETWORK, **fields)


def test_optimal_beams_are_refused_and_isotropic_ones_are_not():
    network = wpccn.generate(3, 1, antennas=4)
    with pytest.raises(wpccn.InputError, match='beamforming="isotropic"'):
        Problem(network, duplex="full", order="given")
    result = wpccn.solve(Problem(network, duplex="full", beamforming="isotropic", self_interference_db=-70))
    assert (result.status, result.beam_covariance_w.shape) == ("optimal", (4, 4))


@pytest.mark.parametrize(("method", "cause"), [("oa", 'only order="given"'), ("htc", "full duplex")])
def test_a_method_that_cannot_says_which_can(method, cause):
    with pytest.raises(wpccn.InputError, match=f"{cause}.*These can: exact"):
        wpccn.solve(FULL, method)


def test_the_checker_tests_each_nodes_energy_at_its_own_slot():
    schedule = wpccn.schedule(FULL, RELAYS, order=ORDER).schedule
    assert (schedule.order, violated(FULL, schedule)) == (ORDER, set())
    assert violated(Problem(NETWORK), schedule) == {"5e"}
    assert violated(FULL, replace(schedule, order=("S2", "S4", "S3", "S1", "R1"))) == {"5e"}
    assert violated(replace(FULL, order="given"), schedule) == {"given_order"}
    meanwhile = replace(FULL, harvest_while_sending=True)
    assert "5e" in violated(FULL, wpccn.solve(meanwhile).schedule)


@pytest.mark.parametrize("order", [("S3", "R1", "S1", "S4", "S2"), ORDER[1:], (*ORDER, "S2"), ()])
def test_the_checker_catches_a_relay_too_early_and_a_sender_without_one_place(order):
    rich = replace(FULL, battery_j=1.0)
    schedule = wpccn.schedule(rich, RELAYS, order=ORDER).schedule
    assert violated(rich, replace(schedule, order=order)) == {"order"}


def test_self_interference_reaches_the_ap_and_no_relay():
    noisy = replace(FULL, self_interference_db=-66)
    direct = wpccn.schedule(FULL, [0] * 4).schedule
    relayed = wpccn.schedule(FULL, [1] * 4).schedule
    assert (violated(noisy, direct), violated(noisy, relayed)) == ({"5g"}, {"5h"})
    frame = wpccn.schedule(noisy, RELAYS).to_frame()
    assert (frame["rate_bits_per_s"] * frame["time_s"]).tolist() == pytest.approx(frame["bits"].tolist())
    rate = replace(noisy, objective="common_rate")
    schedule = wpccn.solve(rate).schedule
    assert wpccn.Result(
        "mine", "feasible", replace(schedule, bits=None), _problem=rate
    ).bits == pytest.approx(schedule.bits)


def test_the_efficiency_pays_for_all_that_the_ap_radiates():
    result = wpccn.solve(Problem(NETWORK, "energy_efficiency", 0.05, duplex="full", order="given"))
    joules = NETWORK.ap_power_w * result.length_s + result.to_frame()["energy_spent_j"].sum()
    assert (result.status, result.value) == ("optimal", pytest.approx(result.bits.sum() / joules))


def test_an_order_by_name_or_by_number_may_have_silent_nodes():
    expected = wpccn.schedule(FULL, RELAYS, order=ORDER)
    for order in (["R2", *ORDER], np.array(ORDER), [2, 0, 4, 3, 1, -1], np.array([2.0, 0, 4, 5, 3, 1])):
        result = wpccn.schedule(FULL, RELAYS, order=order)
        assert (result.order, result.value) == (ORDER, expected.value)
    given = wpccn.solve(replace(FULL, order="given"))
    assert wpccn.schedule(given.problem, given.assignment, order=given.order).value == given.value
    too_early = wpccn.schedule(FULL, RELAYS, order=["R1", "S1", "S2", "S3", "S4"])
    assert (too_early.status, "'R1' comes before its source 'S1'" in too_early.message) == (
        "infeasible",
        True,
    )


@pytest.mark.parametrize(
    ("problem", "order", "cause"),
    [
        (FULL, ORDER[:-1], "leaves out S2"),
        (FULL, ["S1", "S2", "S3", "S4"], "leaves out R1"),
        (FULL, [*ORDER, "S1"], "'S1' more than once"),
        (FULL, ["AP", *ORDER], "unknown node 'AP'"),
        (FULL, [1, 2, 3, 4, 5, 6], "from 0, the first source, to 5"),
        (FULL, [0.3, 0.1, 0.9, 0.5, 0.2], "integers"),
        (FULL, set(ORDER), "a list of nodes"),
        (FULL, "best", "a list of nodes"),
        (NETWORK, ORDER, "no effect"),
        (replace(FULL, order="given"), ORDER, 'order="optimal"'),
    ],
)
def test_a_faulty_order_is_refused(problem, order, cause):
    with pytest.raises(wpccn.InputError, match=cause):
        wpccn.schedule(problem, RELAYS, order=order)


@pytest.mark.parametrize("suffix", [".json", ".mat", ".csv"])
@pytest.mark.parametrize(
    "problem",
    [
        replace(FULL, harvest_while_sending=True, self_interference_db=-70),
        Problem(changed(NETWORK, source_names=["=1", "a, b", "7", "\u00e9"]), duplex="full"),
        Problem(NETWORK, "sum_rate", duplex="full", order="given", weights=[0, 1, 1, 0]),
        Problem(wpccn.generate(1, 0), duplex="full"),
        Problem(changed(NETWORK, demand_bits=0), duplex="full"),
        replace(FULL, horizon_s=1e-9),
    ],
    ids=["options", "names", "silent", "alone", "empty", "infeasible"],
)
def test_a_file_keeps_the_order(problem, suffix, tmp_path):
    result = wpccn.solve(problem)
    wpccn.save_result(result, tmp_path / f"r{suffix}")
    loaded = wpccn.load_result(problem.network, tmp_path / f"r{suffix}")
    assert (loaded.problem, loaded.order, loaded.value) == (problem, result.order, result.value)
    assert result.schedule is None or passes(problem, loaded.schedule)
    assert pickle.loads(pickle.dumps(result)).order == result.order


def test_a_sorted_table_keeps_the_order_and_a_lost_order_is_refused(tmp_path):
    result = wpccn.schedule(FULL, RELAYS, order=ORDER)
    wpccn.save_result(result, tmp_path / "r.csv")
    table = pd.read_csv(tmp_path / "r.csv")
    assert table["name"].tolist() == ["AP", *ORDER]
    table.sort_values("name").to_csv(tmp_path / "sorted.csv", index=False)
    assert wpccn.load_result(NETWORK, tmp_path / "sorted.csv").order == ORDER
    table.drop(columns="order").to_csv(tmp_path / "lost.csv", index=False)
    table.assign(order=table["order"].clip(2)).to_csv(tmp_path / "twice.csv", index=False)
    (tmp_path / "unknown.json").write_text(json.dumps(result.to_dict() | {"order": ["S9"]}))
    for name, cause in (
        ("lost.csv", "order is missing"),
        ("twice.csv", "one slot"),
        ("unknown.json", "'S9'"),
    ):
        with pytest.raises(wpccn.InputError, match=cause):
            wpccn.load_result(NETWORK, tmp_path / name)


def test_a_table_of_ones_own_has_an_order_only_in_full_duplex(tmp_path):
    wpccn.save_result(wpccn.schedule(FULL, RELAYS, order=ORDER), tmp_path / "r.csv")
    table = pd.read_csv(tmp_path / "r.csv")[["kind", "name", "via", "time_s", "power_w", "order"]]
    table.to_csv(tmp_path / "own.csv", index=False)
    assert wpccn.load_result(FULL, tmp_path / "own.csv").schedule.order == ORDER
    table.assign(order="a remark").to_csv(tmp_path / "own.csv", index=False)
    assert wpccn.load_result(NETWORK, tmp_path / "own.csv").schedule.order is None


def test_the_frame_is_in_the_order_of_the_slots():
    problem = replace(FULL, network=changed(NETWORK, demand_bits=[50, 0, 50, 50]))
    result = wpccn.schedule(problem, RELAYS, order=ORDER)
    frame = result.to_frame()
    assert (frame["node"].tolist(), frame["order"].fillna(0).tolist()) == (list(ORDER), [1, 2, 3, 4, 0])
    ends_s = (frame["start_s"] + frame["time_s"]).tolist()[:4]
    assert [result.harvest_time_s, *ends_s] == pytest.approx([*frame["start_s"][:4], result.length_s])
    assert "order" not in {*wpccn.solve(NETWORK).to_frame(), *wpccn.solve(NETWORK).to_dict()}


@pytest.mark.parametrize("size", [(4, 2), (80, 3), (200, 30)])
def test_the_plot_has_each_slot_at_its_time_and_the_charging_beneath(size):
    result = wpccn.solve(Problem(wpccn.generate(*size, seed=2), duplex="full"), "or-powmu")
    ax = plots.plot_schedule(result, plots.new_axes())
    *slots, charging = ax.patches
    assert ax.get_yticklabels()[-1].get_text() == "AP charges"
    shares = sorted(bar.get_x() / charging.get_width() for bar in slots)
    waited_s = result.to_frame()["start_s"] - result.harvest_time_s
    assert shares == pytest.approx((waited_s / (result.length_s - result.harvest_time_s)).tolist())


def test_the_command_line(cli):
    wpccn.save(NETWORK, "n.json")
    expected = wpccn.solve(replace(FULL, harvest_while_sending=True, self_interference_db=-70))
    flags = ["--duplex", "full", "--self-interference-db", "-70dB"]
    for arguments in (["--harvest-while-sending", "n.json"], ["n.json", "--harvest-while-sending", "True"]):
        ran = cli("solve", *flags, *arguments, "--out", "r.json", "--plot", "r.png")
        assert (ran.code, ", ".join(expected.order) in ran.out, "start (" in ran.out) == (0, True, True), ran
        assert wpccn.load_result(NETWORK, "r.json").value == expected.value
    assert cli("check", "n.json", "r.json").code == 0
    assert cli("compare", "n.json", *flags, "--methods", "direct,rstma").code == 0
    assert "true or false" in cli("solve", "n.json", *flags, "--harvest-while-sending=maybe").err
    assert "--duplex full" in cli("solve", "n.json", "--harvest-while-sending").err
