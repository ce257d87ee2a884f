"""Networks are immutable and validated, with units by key and errors that name the likely cause."""

import copy
import math
import pickle

import numpy as np
import pytest
from networks import case, changed

import wpccn

NETWORK = case("paper-2x1")


def edited(path, value):
    document = entry = copy.deepcopy(NETWORK.to_dict())
    *parents, key = path
    for parent in parents:
        entry = entry[parent]
    if value is ...:
        del entry[key]
    else:
        entry[key] = value
    return document


@pytest.mark.parametrize(
    ("path", "value", "message"),
    [
        (("sources", 0, "uplink_gain"), -45, "'S1'.*uplink_gain_db"),
        (("sources", 1, "relay_gains"), [45], "'S2'.*path loss"),
        (("relays", 0, "efficiency"), 50, "For 50% write 0.5"),
        (("sources", 0, "downlink_gain"), math.nan, "NaN"),
        (("sources", 0, "demand_bits"), math.inf, "demand_bits.*finite"),
        (("sources", 0, "demand_bits"), -1, "demand_bits"),
        (("sources", 0, "demand_bits"), "50", "demand_bits"),
        (("sources", 0, "demand_bits"), True, "demand_bits"),
        (("sources", 0, "name"), "AP", "reserved"),
        (("sources", 0, "name"), "R1", "more than once"),
        (("sources", 0, "name"), "a\nb", "control character"),
        (("sources", 0, "relay_gains"), [], "0 values for 1 relays"),
        (("sources", 0, "uplink_gain"), ..., "uplink_gain is missing"),
        (("sources", 0, "uplink_gain_db"), -40, "same quantity"),
        (("sources", 0, "upink_gain"), 1e-5, "did you mean 'uplink_gain'"),
        (("sources",), [], "at least one source"),
        (("max_power_w",), -10, "max_power_dbm"),
        (("noise_psd_dbm_per_hz",), 1e-12, "noise_psd_w_per_hz"),
        (("bandwidth_hz",), 0, "bandwidth_hz"),
        (("format",), "wpccn-network/3", "format"),
    ],
)
def test_bad_values_are_named(path, value, message):
    with pytest.raises(wpccn.InputError, match=message):
        wpccn.Network.from_dict(edited(path, value))


def test_other_units_give_the_same_network():
    document = NETWORK.to_dict()
    document["ap_power_dbm"] = 30 + 10 * math.log10(document.pop("ap_power_w"))
    document["max_power_dbm"] = 30 + 10 * math.log10(document.pop("max_power_w"))
    document["noise_psd_w_per_hz"] = 10 ** (document.pop("noise_psd_dbm_per_hz") / 10 - 3)
    for node in document["sources"] + document["relays"]:
        for key in {"uplink_gain", "downlink_gain", "relay_gains"} & set(node):
            node[f"{key}_db"] = (10 * np.log10(node.pop(key))).tolist()
    found = wpccn.Network.from_dict(document).to_arrays()
    for key, value in NETWORK.to_arrays().items():
        assert found[key] == (
            value if isinstance(value, str | list) else pytest.approx(value, rel=1e-12, abs=0)
        )


def test_it_is_an_immutable_value():
    gains = np.array(NETWORK.relay_gains)
    network = changed(NETWORK, relay_gains=gains)
    gains[0] = 0
    restored = pickle.loads(pickle.dumps(network))
    assert network == NETWORK == restored
    assert hash(restored) == hash(NETWORK)
    with pytest.raises(ValueError, match="read-only"):
        restored.relay_gains[0] = 0
    with pytest.raises(AttributeError):
        network.ap_power_w = 1


def test_a_power_limit_per_node_or_none():
    network = wpccn.Network.from_dict(edited(("sources", 1, "max_power_w"), None))
    assert network.sources.max_power_w.tolist() == [1e-3, math.inf]


def test_the_logistic_harvester_follows_its_formula():
    top, a, b = 3e-4, 6000, 2e-4
    harvester = {"saturation_w": top, "steepness_per_w": a, "threshold_w": b}
    network = wpccn.Network.from_dict(edited(("relays", 0, "harvester"), harvester))
    received, floor = 4 * network.relays.downlink_gain[0], 1 / (1 + math.exp(a * b))
    expected = top * (1 / (1 + math.exp(-a * (received - b))) - floor) / (1 - floor)
    assert network.relay_harvest_w[0] == pytest.approx(expected, rel=1e-9)
    assert np.array_equal(network.source_harvest_w, NETWORK.source_harvest_w)


def test_only_an_isolated_relay_gain_may_exceed_one():
    network = wpccn.generate(100, 2)
    gains = np.array(network.relay_gains)
    gains[7, 1] = 3
    with pytest.warns(wpccn.InputNote, match="S8"):
        assert changed(network, relay_gains=gains).relay_gains[7, 1] == 3
    gains[:, 1] = 3
    with pytest.raises(wpccn.InputError, match="cannot exceed 1"):
        changed(network, relay_gains=gains)


def test_a_value_for_all_nodes_that_would_reach_none_is_refused():
    arrays = wpccn.generate(3, 2).to_arrays()
    with pytest.raises(wpccn.InputError, match="max_power_w has no effect beside source_max_power_w"):
        wpccn.Network.from_arrays(**{**arrays, "max_power_w": 1e-5})
    del arrays["relay_max_power_w"]
    assert wpccn.Network.from_arrays(**arrays, max_power_w=1e-5).relays.max_power_w.tolist() == [1e-5] * 2
