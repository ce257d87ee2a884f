"""Files as researchers save them: whole workspaces, their own names, and other programs' formats."""

import json
import shutil
import struct
import subprocess
from pathlib import Path

import h5py
import numpy as np
import pytest
from helpers import how_many, mutated
from networks import FIXTURES, case, changed
from scipy import sparse
from scipy.io import loadmat, savemat

import wpccn
from wpccn.network.arrays import GAINS

NETWORK = wpccn.Network.from_arrays(
    **{k: v for k, v in wpccn.generate(3, 3, 1).to_arrays().items() if "position" not in k}
)
ARRAYS = {key: value for key, value in NETWORK.to_arrays().items() if key != "format" and "names" not in key}
OWN_NAMES = dict(zip(GAINS, ["G", "h", "g", "hr", "gr"], strict=True))
SCALARS = {
    "bandwidth_hz": 1e6,
    "noise_psd_dbm_per_hz": -90,
    "ap_power_w": 4,
    "max_power_w": 1e-3,
    "efficiency": 0.5,
    "demand_bits": 50,
}
OCTAVE_FILES = ["v4.mat", "v6.mat", "v7.mat", "hdf5.mat", "text.mat", "zipped.mat"]
pytestmark = pytest.mark.filterwarnings("ignore::wpccn.InputNote")
needs_octave = pytest.mark.skipif(not shutil.which("octave"), reason="Octave is not installed")


def save_hdf5(path, arrays):
    with h5py.File(path, "w") as file:
        for key, value in arrays.items():
            file[key] = value


def test_plain_hdf5_is_row_major(tmp_path):
    save_hdf5(
        tmp_path / "n.h5", {f"run/{key}": value for key, value in ARRAYS.items() if key != "ap_power_w"}
    )
    with h5py.File(tmp_path / "n.h5", "a") as file:
        file.attrs["ap_power_w"], file["run/source_names"] = 4, ["a", "küche", "c"]
        file["elsewhere"] = h5py.ExternalLink("other.h5", "/x")
        file.create_dataset("vast", (10**6, 10**6), "f4")
    with pytest.warns(wpccn.InputNote, match="square"):
        assert wpccn.load(tmp_path / "n.h5") == changed(NETWORK, source_names=["a", "küche", "c"])


@pytest.mark.parametrize("inside", [False, True])
def test_variables_that_are_not_needed_stop_nothing(tmp_path, inside):
    others = {
        "K": 3,
        "k": 2,
        "snr_dB": 5,
        "relays": 3,
        "noise_w": 1,
        "format": "long",
        "Efficiency": 0.1,
        "runs": np.zeros(3, [("a", "f8")]),
        "cells": np.array([1, "x", {"a": 1}], object),
        "options": {"x": {"y": 1}},
        "relay_gains_db": 10 * np.log10(ARRAYS["relay_gains"]),
        "vast": np.zeros(4 * 10**7, "u1"),
        "max_power": 1,
    }
    network = ARRAYS | {"efficiency": 0.5, "relay_gains": sparse.csc_matrix(ARRAYS["relay_gains"])}
    savemat(tmp_path / "n.mat", others | ({"net": network} if inside else network), do_compression=True)
    with pytest.warns(wpccn.InputNote, match="max_power was ignored; if it is meant for max_power_w"):
        assert wpccn.load(tmp_path / "n.mat") == NETWORK


def matlab_object(name):
    """A variable as MATLAB saves a string, a table or a date: it has no dimensions."""

    def element(kind, body):
        return struct.pack("=II", kind, len(body)) + body + bytes(-len(body) % 8)

    head = element(6, struct.pack("=II", 13, 0)) + element(5, struct.pack("=ii", 1, 1)) + element(1, b"")
    texts = b"".join(element(1, text) for text in (name.encode(), b"MCOS", b"string"))
    return element(
        14, element(6, struct.pack("=II", 17, 0)) + texts + element(14, head + element(6, bytes(4)))
    )


def test_a_matlab_object_stops_only_what_needs_it(tmp_path):
    path = tmp_path / "n.mat"
    savemat(path, {key: value for key, value in ARRAYS.items() if key != "ap_power_w"})
    saved = path.read_bytes()
    path.write_bytes(saved[:128] + matlab_object("title") + saved[128:])
    with pytest.warns(wpccn.InputNote, match="ignored: title"):
        assert wpccn.load(path, ap_power_w=4) == NETWORK
    path.write_bytes(saved + matlab_object("ap_power_w"))
    with pytest.raises(wpccn.InputError, match=r"ap_power_w.*numbers"):
        wpccn.load(path)


def test_a_pickle_that_is_not_needed_is_passed_over(tmp_path):
    np.savez(tmp_path / "n.npz", settings={"a": print}, **ARRAYS)
    assert wpccn.load(tmp_path / "n.npz") == NETWORK


def test_one_of_several_structs_must_be_chosen(tmp_path):
    savemat(tmp_path / "n.mat", {"a": ARRAYS | {"ap_power_w": 1}, "b": ARRAYS})
    with pytest.raises(wpccn.InputError, match="--name network=a"):
        wpccn.load(tmp_path / "n.mat")
    assert wpccn.load(tmp_path / "n.mat", names={"network": "b"}) == NETWORK


def test_the_authors_own_names(cli):
    savemat("n.mat", {OWN_NAMES[key]: ARRAYS[key] for key in GAINS})
    message = cli("convert", "n.mat").err
    assert all(
        part in message for part in ("G (3x3)", "--name relay_gains=VARIABLE", "--set bandwidth_hz=VALUE")
    )
    options = [f"--name={key}={name}" for key, name in OWN_NAMES.items()] + [
        f"--set={key}={value}" for key, value in SCALARS.items()
    ]
    assert (cli("convert", "n.mat", *options, "--out", "n.json").code, wpccn.load("n.json")) == (0, NETWORK)
    assert "unknown variable 'Q'" in cli("convert", "n.mat", "--name", "relay_gains=Q").err
    assert "did you mean 'bandwidth_hz'" in cli("convert", "n.mat", "--set", "bandwith_hz=1").err


@pytest.mark.parametrize("name", ["n.json", "n.npz"])
def test_a_set_value_replaces_the_files_for_every_node(tmp_path, name):
    wpccn.save(changed(NETWORK, source_max_power_w=[1, 2, 3]), tmp_path / name)
    found = wpccn.load(tmp_path / name, max_power_dbm=-10, demand_bits=[1, 2, 3])
    assert [*found.sources.max_power_w, *found.relays.max_power_w, *found.demand_bits] == pytest.approx(
        [1e-4] * 6 + [1, 2, 3]
    )


def test_coefficients_with_no_imaginary_part_are_squared_too():
    roots = {key: -np.sqrt(ARRAYS[key]) * (1j if key == "relay_gains" else 1) for key in GAINS}
    with pytest.warns(wpccn.InputNote, match="relay_uplink_gain has no imaginary part"):
        found = wpccn.Network.from_arrays(complex_channels=True, **ARRAYS | roots)
    assert found.relays.uplink_gain == pytest.approx(NETWORK.relays.uplink_gain)


@pytest.mark.parametrize("axis", [0, -1])
@pytest.mark.parametrize(
    "steady", [["relay_gains"], ["relay_uplink_gain", "relay_downlink_gain"], list(GAINS[1:])]
)
def test_a_stack_with_own_names_and_arrays_that_do_not_vary(tmp_path, axis, steady):
    drawn = [wpccn.generate(4, 2, trial=trial).to_arrays() for trial in range(5)]
    arrays = {
        key: drawn[0][key] if key in steady else np.stack([one[key] for one in drawn], axis) for key in GAINS
    }
    savemat(tmp_path / "h.mat", {OWN_NAMES[key]: value for key, value in arrays.items()})
    stack = {"file": str(tmp_path / "h.mat")}
    with pytest.raises(wpccn.InputError, match=r"\[stack.names\]"):
        wpccn.study({"stack": stack, "scenario": SCALARS})
    found = wpccn.study({"stack": stack | {"names": OWN_NAMES}, "scenario": SCALARS}, jobs=1)
    assert len(found.trials) == 5
    assert all(
        np.array_equal(found.network(3).to_arrays()[key], drawn[0 if key in steady else 3][key])
        for key in GAINS
    )


def test_lists_of_one_may_lose_their_brackets():
    document = (network := wpccn.generate(1, 1)).to_dict()
    source = document["sources"][0] | {"relay_gains": document["sources"][0]["relay_gains"][0]}
    assert (
        wpccn.Network.from_dict(
            json.loads(json.dumps(document | {"sources": source, "relays": document["relays"][0]}))
        )
        == network
    )


def test_a_name_that_only_blanks_set_apart_from_the_ap_is_refused():
    with pytest.raises(wpccn.InputError, match="reserved"):
        changed(NETWORK, relay_names=["AP ", "b", "c"])


def assert_is_octaves_network(path):
    network = wpccn.load(path)
    assert network.relay_gains == pytest.approx(1e-4 * np.array([[1, 2, 0], [4, 0, 6], [7, 8, 9]]))
    assert (network.bandwidth_hz, network.ap_power_w, network.demand_bits.tolist()) == (
        2e6,
        4,
        [100, 150, 200],
    )
    assert network.relays.names == ("R1", "far", "R30")
    assert wpccn.load(path, names={"relay_gains": "D"}).relay_gains == pytest.approx(1e-4 * np.eye(3))
    assert wpccn.load(path, names={"relay_gains": "H"}, complex_channels=True).relay_gains[
        :, 0
    ] == pytest.approx([2e-6, 16e-6, 49e-6])
    if path.name != "v4.mat":
        assert network.sources.names == ("küche", "b c", "3")
        assert wpccn.load(path, names={"demand_bits": "mask"}).demand_bits.tolist() == [1, 0, 1]


@pytest.mark.parametrize("name", OCTAVE_FILES)
def test_files_that_octave_wrote(name):
    assert_is_octaves_network(FIXTURES / "octave" / name)


@needs_octave
def test_the_octave_that_is_installed_writes_what_we_read_and_reads_ours(tmp_path):
    subprocess.run(
        ["octave", "--norc", Path(__file__).with_name("write_octave_files.m")], cwd=tmp_path, check=True
    )
    for name in OCTAVE_FILES:
        assert_is_octaves_network(tmp_path / name)
    network = changed(case("paper-3x2"), source_names=["küche", "名前", "a😀"])
    wpccn.save(network, tmp_path / "ours.mat")
    subprocess.run(
        ["octave", "--norc", "--eval", "load ours.mat; save -text back.mat"], cwd=tmp_path, check=True
    )
    assert wpccn.load(tmp_path / "back.mat") == network
    assert [cell[0][0] for cell in loadmat(tmp_path / "ours.mat")["source_names"]] == ["küche", "名前", "a😀"]


@pytest.mark.parametrize("name", ["v4.mat", "v6.mat", "v7.mat", "text.mat", "hdf5.mat"])
def test_a_mutated_file_is_a_network_or_an_input_error(tmp_path, name):
    content, random, refused = (FIXTURES / "octave" / name).read_bytes(), np.random.default_rng(1), 0
    for _ in range(8 if name == "hdf5.mat" else how_many(300, 600)):
        (tmp_path / name).write_bytes(mutated(content, random))
        try:
            assert wpccn.solve(wpccn.load(tmp_path / name)).status in ("optimal", "infeasible")
        except wpccn.InputError:
            refused += 1
    assert refused
