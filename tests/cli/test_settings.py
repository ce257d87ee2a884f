"""Every key of the scenario and of a problem reaches its place from Python, a flag, a study and a sweep."""

import json
import math
from pathlib import Path

import pytest

import wpccn
from wpccn.network.scenario import Scenario
from wpccn.problem.fields import DEFAULTS, OPTIONS, from_text
from wpccn.studies.reading import read_plan

pytestmark = pytest.mark.filterwarnings("ignore::wpccn.InputNote")

# With these, every key has an effect.
BASE = {"saturation_w": 3e-4, "steepness_per_w": 6000.0, "threshold_w": 2e-4}
# A value for each key that has none to scale.
FROM_NOTHING = {"max_demand_bits": 90.0, "rician_k": 3.0}
# The key in another unit, with its value, and the same in the stored unit.
OTHER_UNITS = {
    "ap_power_dbm": (30.0, "ap_power_w", 1.0),
    "max_power_dbm": (10.0, "max_power_w", 0.01),
    "noise_psd_w_per_hz": (1e-13, "noise_psd_dbm_per_hz", -100.0),
    "rician_k_db": (10.0, "rician_k", 10.0),
}
FIELDS = {
    "objective": "sum_rate",
    "horizon_s": 2.0,
    "battery_j": 1e-9,
    "circuit_power_w": 1e-6,
    "weights": [1.0, 3.0],
    "beamforming": "isotropic",
    "min_rate_bps": 5.0,
    "duplex": "full",
    "order": "given",
    "harvest_while_sending": True,
    "self_interference_db": -100.0,
}


def other_value(key):
    usual = BASE.get(key, Scenario.model_fields[key].default)
    if key in FROM_NOTHING:
        return FROM_NOTHING[key]
    if isinstance(usual, bool):
        return not usual
    return usual + 1 if isinstance(usual, int) else 1.1 * usual


def flags(settings):
    for key, value in settings.items():
        flag = key.replace("_", "-")
        if isinstance(value, bool):
            yield f"--{flag}" if value else f"--no-{flag}"
        else:
            yield f"--{flag}={','.join(map(str, value)) if isinstance(value, list) else value}"


def toml(**tables):
    """The path of a study file with these tables."""
    lines = ['methods = ["direct"]', "trials = 1"]
    for name, table in tables.items():
        lines += [f"[{name}]", *(f"{key} = {json.dumps(value)}" for key, value in table.items())]
    Path("study.toml").write_text("\n".join(lines))
    return "study.toml"


@pytest.mark.parametrize("key", [*Scenario.model_fields, *OTHER_UNITS])
def test_a_key_of_the_scenario(key, cli):
    if key in OTHER_UNITS:
        value, stored_key, stored_value = OTHER_UNITS[key]
    else:
        stored_key = key
        value = stored_value = other_value(key)
    expected = Scenario(**BASE | {stored_key: stored_value}).network(0)
    assert expected != Scenario(**BASE).network(0)

    settings = BASE | {key: value}
    assert wpccn.generate(**settings) == expected
    assert cli("generate", *flags(settings), "--out", "net.json").code == 0
    assert wpccn.load("net.json") == expected
    assert read_plan(toml(scenario=settings)).network(0) == expected

    # A swept key replaces the scenario's, in whichever unit that is.
    fixed = BASE | {stored_key: Scenario.model_fields[stored_key].default or stored_value}
    assert cli("study", toml(scenario=fixed, sweep={key: [value]}), "--out", "out", "--jobs", 1).code == 0
    assert wpccn.load_study("out").network(0, **{key: value}) == expected


@pytest.mark.parametrize("key", Scenario.model_fields)
def test_a_key_of_the_scenario_takes_its_default(key):
    assert wpccn.generate(**{key: Scenario.model_fields[key].default}) == wpccn.generate()


def test_a_k_factor_in_db():
    assert wpccn.generate(rician_k_db=-math.inf) == wpccn.generate()
    with pytest.raises(wpccn.InputError, match="same quantity"):
        wpccn.generate(rician_k_db=3, rician_k=2)
    with pytest.raises(wpccn.InputError, match="did you mean 'ap_power_w'"):
        wpccn.generate(ap_power_db=30)


@pytest.mark.parametrize("key", DEFAULTS)
def test_a_field_of_the_problem(key, cli):
    scenario = {"sources": 2, "relays": 1, "antennas": 2 if key == "beamforming" else 1}
    others = {"objective": "sum_rate"} if key in ("weights", "min_rate_bps") else {}
    others |= next((option.needs for option in OPTIONS if option.key == key), {})
    fields = others | {key: FIELDS[key]}
    network = wpccn.generate(**scenario)
    expected = wpccn.Problem(network, **fields).to_dict()
    assert expected != wpccn.Problem(network, **others).to_dict()

    wpccn.save(network, "net.json")
    ran = cli("solve", "net.json", "--method", "direct", "--json", *flags(fields))
    assert json.loads(ran.out)["problem"] == expected
    assert read_plan(toml(scenario=scenario, problem=fields)).problem(0).to_dict() == expected
    swept = toml(scenario=scenario, problem=others, sweep={key: [FIELDS[key]]})
    assert cli("study", swept, "--out", "out", "--jobs", 1).code == 0
    assert wpccn.load_study("out").problem(0, **{key: FIELDS[key]}).to_dict() == expected


@pytest.fixture
def solve(cli):
    wpccn.save(wpccn.generate(2, 1), "net.json")
    return lambda typed: cli("solve", "net.json", "--objective", "sum_rate", "--json", *typed.split())


def test_repeated_values_by_name_add_up(solve):
    repeated = solve("--weights S1=5 --weights S2=2 --battery-j S1=1nJ --battery-j=R1=2e-9")
    joined = solve("--weights S1=5,S2=2 --battery-j S1=1e-9,R1=2e-9")
    assert json.loads(repeated.out)["problem"] == json.loads(joined.out)["problem"]


@pytest.mark.parametrize(
    ("typed", "cause"),
    [
        ("--weights S1=5 --weights S1=2", "once for each name"),
        ("--weights 1,2 --weights S1=5", "several times"),
        ("--battery-j 1e-9 --battery-j 2e-9", "several times"),
        ("--objective common_rate", "several times"),
        ("--weights 0,5;1,5", "decimal marks"),
    ],
)
def test_values_that_cannot_add_up_are_refused(typed, cause, solve):
    ran = solve(typed)
    assert (ran.code, cause in ran.err) == (2, True)


def test_a_repeated_list_adds_up_and_a_replaced_setting_is_noted(solve, cli):
    compared = cli("compare", "net.json", "--methods", "htc", "--methods", "rstma,direct", "--json")
    assert [run["method"] for run in json.loads(compared.out)["runs"]] == ["exact", "htc", "rstma", "direct"]
    assert "note" not in compared.err
    ran = solve("--method exact --method=direct")
    assert (json.loads(ran.out)["method"], "--method is given 2 times" in ran.err) == ("direct", True)


@pytest.mark.parametrize("text", ["0,5;1,5", "0,5 1,5", "0,5; 1,5", "0,5, 1,5", "1;0,5"])
def test_decimal_commas_are_no_separators(text):
    with pytest.raises(wpccn.InputError, match="decimal marks"):
        from_text("weights", text)


@pytest.mark.parametrize("text", ["0,5", "0, 5", "[0, 5]", "0;5", "0 5", "0.0; 5.0"])
def test_any_one_separator_will_do(text):
    assert from_text("weights", text) == [0, 5]
