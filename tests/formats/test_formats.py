"""Network files: every format round-trips, and a damaged file is either a network or an InputError."""

import gzip
import json

import h5py
import numpy as np
import pytest
from helpers import mutated
from hypothesis import given, settings
from hypothesis import strategies as st
from networks import ROOT, case, changed, random_network
from scipy.io import loadmat, savemat

import wpccn

NETWORK = case("paper-3x2")
TEXT = json.dumps(NETWORK.to_dict(), indent=1)
NAMES = st.text(st.characters(exclude_categories=("Cc", "Cs", "Zl", "Zp")), min_size=1, max_size=12)
pytestmark = pytest.mark.filterwarnings("ignore::wpccn.InputNote")


def numeric(network):
    return {
        key: value for key, value in network.to_arrays().items() if key != "format" and "names" not in key
    }


def save_v73(path, arrays):
    """As MATLAB lays a file out: a 512-byte header, reversed axes, and UTF-16 text in cells."""
    with h5py.File(path, "w", userblock_size=512) as file:

        def put(name, values, kind):
            file[name] = values
            file[name].attrs["MATLAB_class"] = np.bytes_(kind)
            return file[name].ref

        for key, value in arrays.items():
            if isinstance(value, list):
                texts = (np.frombuffer(name.encode("utf-16-le"), "<u2")[:, None] for name in value)
                cells = [put(f"#refs#/{key}{at}", text, "char") for at, text in enumerate(texts)]
                put(key, np.array([cells], dtype=h5py.ref_dtype), "cell")
            elif np.iscomplexobj(value):
                put(key, np.rec.fromarrays([value.real.T, value.imag.T], names="real,imag"), "double")
            else:
                put(key, np.atleast_2d(value).astype(float).T, "double")
    with open(path, "r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file")


@pytest.mark.parametrize("suffix", [".json", ".mat", ".npz"])
@settings(max_examples=40)
@given(seed=st.integers(0, 10**6), name=NAMES)
def test_round_trip(tmp_path, suffix, seed, name):
    network = random_network(seed)
    network = changed(network, source_names=[f"{name}#{at}{name}" for at in range(len(network.sources))])
    wpccn.save(network, tmp_path / f"n{suffix}")
    assert wpccn.load(tmp_path / f"n{suffix}") == network


@pytest.mark.parametrize("suffix", [".json", ".mat", ".npz", ".csv"])
def test_a_mutated_file_is_a_network_or_an_input_error(tmp_path, suffix):
    path, random, refused = tmp_path / f"n{suffix}", np.random.default_rng(1), 0
    if suffix == ".mat":
        savemat(path, numeric(NETWORK))  # uncompressed, so that mutations reach the parser
    elif suffix != ".csv":
        wpccn.save(NETWORK, path)
    content = (ROOT / "examples" / "links.csv" if suffix == ".csv" else path).read_bytes()
    constants = {
        "demand_bits": 1,
        "bandwidth_hz": 1,
        "noise_psd_dbm_per_hz": -90,
        "ap_power_w": 1,
        "max_power_w": 1,
    }
    for _ in range(400):
        path.write_bytes(mutated(content, random))
        try:
            network = (
                wpccn.import_links(path, ap="gateway", **constants) if suffix == ".csv" else wpccn.load(path)
            )
        except wpccn.InputError:
            refused += 1
        else:
            assert wpccn.solve(network).status in ("optimal", "infeasible")
    assert refused > 50


@pytest.mark.parametrize(
    "content",
    [
        TEXT.encode("utf-8-sig"),
        TEXT.encode("utf-16"),
        TEXT.replace("\n", "\r\n").encode(),
        TEXT.replace("bandwidth_hz", "Bandwidth_Hz").encode(),
        gzip.compress(TEXT.encode()),
    ],
    ids=["mark", "utf-16", "crlf", "case", "gzip"],
)
def test_json_as_editors_save_it(tmp_path, content):
    (tmp_path / "n.json").write_bytes(content)
    assert wpccn.load(tmp_path / "n.json") == NETWORK


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (TEXT.replace("{", '{"ap_power_w": 1,', 1), "duplicate key 'ap_power_w'"),
        (TEXT.replace("bandwidth", "bandwith"), "did you mean 'bandwidth_hz'"),
        (TEXT[:-30], "not valid JSON at line"),
        ("[]", "should be a table"),
    ],
    ids=["duplicate", "misspelt", "cut", "list"],
)
def test_json_faults(tmp_path, text, message):
    (tmp_path / "n.json").write_text(text)
    with pytest.raises(wpccn.InputError, match=message):
        wpccn.load(tmp_path / "n.json")


@pytest.mark.parametrize("vectors", ["row", "column"])
def test_mat_vectors_either_way_and_scalars_for_all(tmp_path, vectors):
    arrays = {key: value for key, value in numeric(NETWORK).items() if "efficiency" not in key}
    savemat(tmp_path / "n.mat", {**arrays, "efficiency": 0.5, "demand_bits": 50, "k": 3}, oned_as=vectors)
    assert wpccn.load(tmp_path / "n.mat") == NETWORK


def test_scipy_reads_our_mat_file(tmp_path):
    wpccn.save(NETWORK, tmp_path / "n.mat")
    assert np.array_equal(loadmat(tmp_path / "n.mat")["relay_gains"], NETWORK.relay_gains)


def test_v73_axes_are_right_even_for_a_square_matrix(tmp_path):
    network = changed(wpccn.generate(3, 3, 5), source_names=["küche", "b", "台所"])
    save_v73(tmp_path / "n.mat", {**numeric(network), "source_names": list(network.sources.names)})
    assert wpccn.load(tmp_path / "n.mat") == network
    (tmp_path / "n.mat").write_bytes((tmp_path / "n.mat").read_bytes()[:3000])
    with pytest.raises(wpccn.InputError, match=r"v7\.3"):
        wpccn.load(tmp_path / "n.mat")


def test_a_transposed_matrix_is_refused():
    with pytest.raises(wpccn.InputError, match="transpose it"):
        changed(NETWORK, relay_gains=NETWORK.relay_gains.T)


@pytest.mark.parametrize("kind", ["v5", "v7.3", "npz"])
def test_complex_channels_need_the_option(tmp_path, kind):
    arrays = {**numeric(NETWORK), "relay_gains": np.sqrt(NETWORK.relay_gains) * np.exp(2j)}
    path = tmp_path / ("n.npz" if kind == "npz" else "n.mat")
    {"v5": savemat, "v7.3": save_v73, "npz": lambda to, named: np.savez(to, **named)}[kind](path, arrays)
    with pytest.raises(wpccn.InputError, match="--complex-channels"):
        wpccn.load(path)
    assert wpccn.load(path, complex_channels=True).relay_gains == pytest.approx(
        NETWORK.relay_gains, rel=1e-12, abs=0
    )


class Trap:
    def __init__(self, path):
        self.path = str(path)

    def __reduce__(self):
        return open, (self.path, "w")


def test_nothing_is_unpickled(tmp_path):
    np.savez(tmp_path / "n.npz", **numeric(NETWORK), source_names=np.array([Trap(tmp_path / "sprung")]))
    with pytest.raises(wpccn.InputError, match="pickled"):
        wpccn.load(tmp_path / "n.npz")
    assert not (tmp_path / "sprung").exists()
