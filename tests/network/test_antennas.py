"""Channels for several antennas: the generator, files, and bad input."""

import copy
import pickle
from dataclasses import replace

import h5py
import numpy as np
import pytest

import wpccn
from wpccn import InputError, Network
from wpccn.plots import new_axes, plot_beams

NETWORK = wpccn.generate(3, 2, seed=1, antennas=4)


@pytest.mark.parametrize("model", [{}, {"rician_k": 3}, {"fading": False}, {"reciprocal": True}])
def test_more_antennas_and_nodes_extend_the_same_draws(model):
    one, few, many = (wpccn.generate(n, 2, 5, antennas=m, **model) for n, m in ((3, 1), (3, 2), (6, 5)))
    for kind in ("sources", "relays"):
        single, small, large = (getattr(network, kind) for network in (one, few, many))
        assert np.abs(small.downlink_channel[:, 0]) ** 2 == pytest.approx(
            single.downlink_gain, rel=1e-9, abs=0
        )
        assert np.array_equal(large.downlink_channel[: len(small), :2], small.downlink_channel)
        assert (single.uplink_gain < small.uplink_gain).all()
        assert np.array_equal(small.uplink_gain, small.downlink_gain) == ("reciprocal" in model)
    assert np.array_equal(one.relay_gains, few.relay_gains)


@pytest.mark.parametrize("k", [0, 4])
def test_the_mean_is_the_direct_path_of_a_half_wavelength_array(k):
    sources = wpccn.generate(4000, 0, antennas=3, rician_k=k, shadowing_variance_db2=0).sources
    x, y = sources.position_m.T
    fades = sources.downlink_channel * np.hypot(x, y)[:, None] * 10 ** (31.67 / 20)
    aligned = fades * np.exp(1j * np.pi * np.outer(y / np.hypot(x, y), range(3)))
    assert aligned.mean(axis=0) == pytest.approx([np.sqrt(k / (k + 1))] * 3, abs=0.04)
    assert np.cov(aligned.T) == pytest.approx(np.eye(3) / (k + 1), abs=0.06)


@pytest.mark.parametrize("shape", [(3, 2, 4), (1, 0, 2), (2, 1, 2)])
def test_every_format_gives_it_back(shape, tmp_path):
    network = wpccn.generate(*shape[:2], antennas=shape[2])
    for suffix in (".json", ".mat", ".npz"):
        wpccn.save(network, tmp_path / f"net{suffix}")
        assert wpccn.load(tmp_path / f"net{suffix}") == network
    with h5py.File(tmp_path / "net.h5", "w") as file:
        file.update({key: value for key, value in network.to_arrays().items() if "names" not in key})
    assert wpccn.load(tmp_path / "net.h5") == network == pickle.loads(pickle.dumps(network))
    assert network.to_dict()["format"] == "wpccn-network/2"


def test_an_uplink_channel_gets_the_gain_of_maximum_ratio_combining():
    document, arrays = NETWORK.to_dict(), NETWORK.to_arrays()
    del document["sources"][0]["uplink_gain"], arrays["source_uplink_gain"]
    document["sources"][0]["uplink_channel"] = [[3e-3, 0], [0, -4e-3], [0, 0], [0, 0]]
    arrays["source_uplink_channel"] = np.tile([3e-3, -4e-3j, 0, 0], (3, 1))
    for network in (Network.from_dict(document), Network.from_arrays(**arrays)):
        assert network.sources.uplink_gain[0] == pytest.approx(25e-6)


@pytest.mark.parametrize("axis", [0, -1])
def test_a_stack_of_channels(axis, tmp_path):
    networks = [wpccn.generate(3, 2, 1, trial=trial, antennas=4) for trial in range(5)]
    arrays = [network.to_arrays() for network in networks]
    stacked = {
        key: np.stack([own[key] for own in arrays], axis)
        for key in arrays[0]
        if "gain" in key or "channel" in key
    }
    np.savez(tmp_path / "stack.npz", **arrays[0] | stacked)
    found = wpccn.study({"stack": {"file": str(tmp_path / "stack.npz")}, "methods": ["direct"]}, jobs=1)
    assert found.trials["length_s"][4] == pytest.approx(wpccn.solve(networks[4], "direct").length_s)


@pytest.mark.parametrize(
    ("entry", "cause"),
    [
        ({"downlink_channel": [[1e-3, 0]] * 3}, "different lengths"),
        ({"downlink_gain_db": -40}, "both downlink_gain and downlink_channel"),
        ({"downlink_channel": None, "downlink_gain": 1e-4}, "give it a downlink_channel"),
        ({"downlink_channel": []}, "is empty"),
        ({"downlink_channel": [[1, 0.5]] * 4}, "need the path loss"),
        ({"downlink_channel": [[1e-3] * 4] * 2}, "downlink_channel"),
    ],
)
def test_bad_channels_in_json(entry, cause):
    document = copy.deepcopy(NETWORK.to_dict())
    document["relays"][1] |= entry
    with pytest.raises(InputError, match=cause):
        Network.from_dict(document)


@pytest.mark.parametrize(
    ("arrays", "cause"),
    [
        ({"source_downlink_channel": NETWORK.sources.downlink_channel.T}, "transpose it"),
        ({"relay_downlink_channel": NETWORK.relays.downlink_channel[:, :3]}, "different lengths"),
        ({"source_downlink_channel": [[1e-3j, 0], [1e-3j], [0, 0]]}, "different lengths"),
        ({"source_downlink_gain": 1e-4}, "both source_downlink_gain and"),
        ({"source_downlink_channel": np.full((3, 4), np.nan)}, "must be finite"),
        ({"source_downlink_channel": np.zeros(4, complex)}, "must be a complex matrix"),
        (
            {f"{kind}_downlink_channel": np.zeros((n, 1025)) for kind, n in (("source", 3), ("relay", 2))},
            "too many antennas",
        ),
    ],
)
def test_bad_channels_in_arrays(arrays, cause):
    with pytest.raises(InputError, match=cause):
        Network.from_arrays(**NETWORK.to_arrays() | arrays)


def test_a_replaced_gain_is_not_ignored():
    with pytest.raises(InputError, match="both a downlink_gain and a downlink_channel"):
        replace(NETWORK.sources, downlink_gain=2 * NETWORK.sources.downlink_gain)


def test_the_pattern_points_at_a_lone_source():
    network = wpccn.generate(1, 0, seed=2, antennas=16, fading=False)
    outline = plot_beams(wpccn.solve(network), new_axes()).patches[0].get_xy()
    assert outline[np.hypot(*outline.T).argmax()] == pytest.approx(network.sources.position_m[0], abs=0.02)
    with pytest.raises(InputError, match="several antennas"):
        plot_beams(wpccn.solve(wpccn.generate(1, 0)))
