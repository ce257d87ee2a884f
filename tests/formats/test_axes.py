"""Channels of several antennas, with their axes in any order and their parts in any form."""

import itertools
import json
import re
import warnings
from concurrent.futures import ThreadPoolExecutor

import h5py
import numpy as np
import pandas as pd
import pytest
from array_files import RADIO, in_cells, saved
from helpers import sample
from scipy.io import netcdf_file

import wpccn
from wpccn import InputError, InputNote, Network
from wpccn.network.quantities import from_db
from wpccn.studies.reading import read_plan

pytestmark = pytest.mark.filterwarnings("ignore::wpccn.InputNote")

SETTINGS = RADIO | {"efficiency": 0.5}
BOTH_WAYS = {"source_downlink_channel": "H", "source_uplink_channel": "H"}
H = wpccn.generate(3, 0, antennas=4).sources.downlink_channel
NETWORK = Network.from_arrays(**dict.fromkeys(BOTH_WAYS, H), **SETTINGS, axes=["sources", "antennas"])
FORMAT = NETWORK.to_arrays()["format"]
# How a tool treats axes of length 1.
FORMS = {"whole": lambda array: array, "squeezed": np.squeeze, "padded": lambda array: array[None, ..., None]}


def drawn(counts, relays):
    """The arrays of a stack, with the axes trials, nodes and antennas."""
    random = np.random.default_rng(0)
    arrays = {}
    for kind, nodes in {"source": counts["sources"], "relay": relays}.items():
        for way in ("downlink", "uplink") if nodes else ():
            parts = 3e-3 * random.normal(size=(counts["trials"], nodes, counts["antennas"], 2))
            arrays[f"{kind}_{way}_channel"] = parts.view(complex)[..., 0]
    if relays:
        arrays["relay_gains"] = random.uniform(1e-5, 1e-4, (counts["trials"], counts["sources"], relays))
    return arrays


def exported(key, array, order):
    """With the axes in this order. Without trials, the first realisation."""
    if "trials" not in order:
        array = array[0]
    if key == "relay_gains":
        is_last = "trials" in order and order.index("trials") > order.index("sources")
        return np.moveaxis(array, 0, -1) if is_last else array
    if "parts" in order:
        array = np.stack((array.real, array.imag), -1)
    ours = [name for name in ("trials", "sources", "antennas", "parts") if name in order]
    return array.transpose([ours.index(name) for name in order])


def layouts(names, lengths):
    """Every count and order, with parts and without: the networks, the file's arrays, and `axes`."""
    orders = [*itertools.permutations(names), *itertools.permutations((*names, "parts"))]
    every = itertools.product(itertools.product(lengths, repeat=len(names)), (0, 1, 2), orders, FORMS)
    for sizes, relays, order, form in sample(every, 59 if "trials" in names else 2):
        counts = {"trials": 1, "parts": 2} | dict(zip(names, sizes, strict=True))
        truth = drawn(counts, relays)
        networks = [
            Network.from_arrays(**{key: own[trial] for key, own in truth.items()}, **SETTINGS, format=FORMAT)
            for trial in range(counts["trials"])
        ]
        arrays = {key: FORMS[form](exported(key, own, order)) for key, own in truth.items()}
        counts["sources"] = max(counts["sources"], relays)
        yield networks, arrays, [name for name in order if counts[name] > 1]


def read_with_notes(read):
    """The networks, or None if they are refused, and all that was said."""
    with warnings.catch_warnings(record=True, action="always") as caught:
        try:
            return read(), " ".join(str(warning.message) for warning in caught)
        except InputError as error:
            return None, str(error)


def test_a_network_in_any_layout_is_right_with_axes_and_never_silently_wrong():
    misread = 0
    for networks, arrays, axes in layouts(("sources", "antennas"), (1, 2, 3, 4)):
        assert [Network.from_arrays(**arrays, **SETTINGS, axes=axes)] == networks, axes
        found, said = read_with_notes(lambda arrays=arrays: [Network.from_arrays(**arrays, **SETTINGS)])
        if found != networks:
            assert f"(--axes {','.join(axes)})" in said or said.count("(--axes") > 3, (axes, said)
            misread += found is not None
    assert misread > 10


def networks_in(path, **declared):
    plan = read_plan({"scenario": SETTINGS, "stack": {"file": str(path), **declared}})
    return [plan.network(trial) for trial in range(plan.trials)]


def test_a_stack_in_any_layout_is_right_with_axes_and_never_silently_wrong(tmp_path):
    misread = 0
    for networks, arrays, axes in layouts(("trials", "sources", "antennas"), (1, 2, 3)):
        path = saved(tmp_path / "h.npz", arrays)
        shapes = {key: array.shape for key, array in arrays.items()}
        assert networks_in(path, axes=axes) == networks, (axes, shapes)
        ends = [{"axis": end} for end, at in (("first", 0), ("last", -1)) if axes and axes[at] == "trials"]
        for declared in ({}, {"sources": len(networks[0].sources)}, *ends):
            found, said = read_with_notes(lambda path=path, declared=declared: networks_in(path, **declared))
            if found != networks:
                assert "axes = [" in said, (axes, shapes, declared, said)
                misread += found is not None
    assert misread > 10


def test_each_reading_in_a_message_comes_with_settings_that_give_it(tmp_path):
    path = saved(tmp_path / "h.npz", dict.fromkeys(BOTH_WAYS, np.resize(H, (4, 3, 6))))
    _, said = read_with_notes(lambda: networks_in(path))
    offers = re.findall(r"(\d+) realisations of (\d+) sources and (\d+) antennas \(axes = (\[.*?\])\)", said)
    assert len(offers) == 4
    for *counts, axes in offers:
        networks = networks_in(path, axes=json.loads(axes))
        assert [len(networks), len(networks[0].sources), networks[0].antennas] == list(map(int, counts))


def test_the_released_reading_stays_with_a_note_unless_the_file_settles_it(tmp_path):
    path = saved(tmp_path / "h.mat", {"H": H.T})
    both = r"as 4 sources and 3 antennas \(--axes sources,antennas\), but may as well be 3 sources and 4 ant"
    with pytest.warns(InputNote, match=both):
        assert len(wpccn.load(path, names=BOTH_WAYS, **SETTINGS).sources) == 4
    with pytest.raises(InputError, match="--axes antennas,sources"):
        wpccn.load(path, names=BOTH_WAYS, **SETTINGS | {"demand_bits": [1, 2, 3]})
    square = wpccn.generate(2, 2, antennas=2)
    wpccn.save(square, tmp_path / "ours.npz")
    with warnings.catch_warnings(action="error"):
        assert len(wpccn.load(path, names=BOTH_WAYS, **SETTINGS | {"demand_bits": [1, 2, 3, 4]}).sources) == 4
        assert wpccn.load(path, names=BOTH_WAYS, axes=["antennas", "sources"], **SETTINGS) == NETWORK
        assert wpccn.load(tmp_path / "ours.npz") == square


@pytest.mark.parametrize("command", ["solve", "compare --methods htc", "export --out m.nl", "convert"])
def test_every_command_takes_the_axes(command, cli, tmp_path):
    saved(tmp_path / "h.npz", dict.fromkeys(BOTH_WAYS, H.T) | SETTINGS)
    ran = cli(*command.split(), "h.npz", "--axes", "Antennas, sources")
    assert (ran.code, "3 sources, 0 relays and 4 antennas" in ran.err, "note" in ran.err) == (0, True, False)


@pytest.mark.parametrize(
    ("axes", "cause"),
    [
        (["users", "antennas"], "its names are sources, antennas"),
        (["sources", "sources"], "twice"),
        (["sources"], "each axis that is longer than 1"),
        (["sources", "trials"], "wpccn study"),
        (["sources", "antennas", "parts"], "no array has coefficients as real numbers"),
        ([0, 1], "list of names"),
    ],
)
def test_bad_axes(axes, cause):
    with pytest.raises(InputError, match=cause):
        Network.from_arrays(**dict.fromkeys(BOTH_WAYS, H), **SETTINGS, axes=axes)


def test_axes_that_would_have_no_effect_are_refused(tmp_path):
    wpccn.save(NETWORK, tmp_path / "net.json")
    with pytest.raises(InputError, match="lists its nodes"):
        wpccn.load(tmp_path / "net.json", axes=["antennas", "sources"])
    with pytest.raises(InputError, match="no array is a channel"):
        Network.from_arrays(**wpccn.generate().to_arrays(), axes=["antennas", "sources"])
    gains = saved(
        tmp_path / "gains.npz", dict.fromkeys(["source_downlink_gain", "source_uplink_gain"], abs(H))
    )
    with pytest.raises(InputError, match="no array is a channel"):
        networks_in(gains, axes="antennas,sources,trials")
    with pytest.raises(InputError, match="leave axis out"):
        networks_in(
            saved(tmp_path / "h.npz", dict.fromkeys(BOTH_WAYS, H)), axes="sources,trials", axis="first"
        )


def test_gains_cells_and_fixed_arrays_beside_named_axes(tmp_path):
    truth = drawn({"trials": 6, "sources": 3, "antennas": 4}, relays=0)["source_downlink_channel"]
    gains = (np.abs(truth) ** 2).sum(axis=2)
    for channel, axes in (
        (truth.T, "antennas,sources,trials"),
        (in_cells([h.T for h in truth]), "antennas,sources"),
    ):
        for uplink in ({"source_uplink_gain": gains}, {"source_uplink_gain_db": 10 * np.log10(gains.T)}):
            last = networks_in(
                saved(tmp_path / "h.mat", {"source_downlink_channel": channel} | uplink), axes=axes
            )[5]
            assert np.array_equal(last.sources.downlink_channel, truth[5])
            assert last.sources.uplink_gain == pytest.approx(gains[5], rel=1e-12)
    fixed = {"source_downlink_channel": truth[0].T, "source_uplink_gain": gains}
    last = networks_in(saved(tmp_path / "h.mat", fixed), axes="antennas,sources")[5]
    assert np.array_equal(last.sources.downlink_channel, truth[0])
    assert np.array_equal(last.sources.uplink_gain, gains[5])


def test_coefficients_of_one_antenna_in_parts():
    arrays = wpccn.generate(3, 2).to_arrays()
    in_parts = {key: np.sqrt(own)[..., None] * [0.6, 0.8] for key, own in arrays.items() if "gain" in key}
    with warnings.catch_warnings(action="error"):
        network = Network.from_arrays(**arrays | in_parts, complex_channels=True, axes=["sources", "parts"])
    assert network.relay_gains == pytest.approx(arrays["relay_gains"], rel=1e-12)


@pytest.mark.parametrize("names", [("real", "imag"), ("re", "im"), ("Re", "Im"), ("r", "i"), ("im", "re")])
def test_parts_in_a_group_a_struct_or_a_compound_type(names, tmp_path):
    parts = {name: H.real if name.lower().startswith("r") else H.imag for name in names}
    compound = np.rec.fromarrays(list(parts.values()), names=names)
    for path, arrays in {
        "group.h5": {f"H/{name}": part for name, part in parts.items()},
        "compound.h5": {"H": compound},
        "struct.mat": {"H": parts},
        "compound.npz": {"H": compound},
    }.items():
        with warnings.catch_warnings(action="error"):
            found = wpccn.load(
                saved(tmp_path / path, arrays), names=BOTH_WAYS, axes="sources,antennas", **SETTINGS
            )
        assert found == NETWORK, path


def test_parts_as_pairs_in_json(tmp_path):
    pairs = np.stack((H.real, H.imag), -1).tolist()
    (tmp_path / "h.json").write_text(json.dumps(dict.fromkeys(BOTH_WAYS, pairs) | SETTINGS))
    assert wpccn.load(tmp_path / "h.json", axes="sources,antennas,parts") == NETWORK


def test_sound_files_are_never_taken_for_complex_text(tmp_path):
    document = wpccn.generate(2, 0).to_dict()
    document["sources"][0]["name"] = "1+3j"
    (tmp_path / "net.json").write_text(json.dumps(document, indent=0).replace('"name": ', '"name":\n'))
    assert wpccn.load(tmp_path / "net.json").sources.names[0] == "1+3j"


def test_parts_that_differ_in_shape_are_refused(tmp_path):
    with h5py.File(tmp_path / "h.h5", "w") as file:
        file.update({"H/real": H.real, "H/imag": H.imag[0]})
    with pytest.raises(InputError, match="but an imaginary part of"):
        wpccn.load(tmp_path / "h.h5", names=BOTH_WAYS, **SETTINGS)


def test_an_axis_of_parts_is_advised_before_a_stack(tmp_path):
    path = saved(tmp_path / "h.npz", {"H": np.stack((H.real, H.imag), -1)})
    with pytest.raises(InputError, match=r"may be 3 sources and 4 antennas, in real and imaginary parts \("):
        wpccn.load(path, names=BOTH_WAYS, **SETTINGS)


def write_netcdf(path):
    with netcdf_file(path, "w") as file:
        for name, length in {"n": 3, "m": 4, "p": 2}.items():
            file.createDimension(name, length)
        file.createVariable("H", "d", ("n", "m", "p"))[:] = np.stack((H.real, H.imag), -1)


def as_matlab(values, separator=","):
    cells = [[f"{h.real!r}{h.imag:+}i" if h.imag else repr(h.real) for h in row] for row in values.tolist()]
    return "".join(separator.join(row) + "\n" for row in cells)


# Its first row and its first cell are written as real numbers.
PARTLY_REAL = np.vstack((H[:1].real, H[1:] - 1j * np.eye(2, 4) * H[1:].imag))
FOREIGN = {
    "numpy.csv": (lambda path: np.savetxt(path, H, delimiter=","), H),
    "numpy.txt": (lambda path: np.savetxt(path, H, header="H of 3 users"), H),
    "pandas.csv": (pd.DataFrame(H).to_csv, H),
    "labelled.csv": (pd.DataFrame(H, index=["ui", "uj", "uk"]).add_prefix("m").to_csv, H),
    "matlab.csv": (lambda path: path.write_text(as_matlab(H)), H),
    "upper.csv": (lambda path: path.write_text(as_matlab(H).upper().replace("\n", ",\n") + ",,,,\n"), H),
    "excel.txt": (lambda path: path.write_text(as_matlab(H, "\t"), "utf-16"), H),
    "partly-real.csv": (lambda path: path.write_text(as_matlab(PARTLY_REAL, ";")), PARTLY_REAL),
    "h.nc": (write_netcdf, H),
    "h.npy": (lambda path: np.save(path, H), H),
}


@pytest.mark.parametrize("name", FOREIGN)
def test_a_foreign_file_is_named_with_lines_that_bring_it_in(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write, channel = FOREIGN[name]
    write(tmp_path / name)
    messages = set()
    for read in (wpccn.load, networks_in, lambda path: wpccn.import_links(path, ap="0", unit="gain")):
        with pytest.raises(InputError, match=r"this is a (NetCDF 3|matrix of complex|\.npy)") as refusal:
            read(name)
        messages.add(str(refusal.value))
    (message,) = messages
    exec("\n".join(line.strip() for line in message.splitlines()[1:]), {})
    axes = "sources,antennas,parts" if name == "h.nc" else "sources,antennas"
    network = wpccn.load(name.partition(".")[0] + ".npz", names=BOTH_WAYS, axes=axes, **SETTINGS)
    assert np.array_equal(network.sources.downlink_channel, channel)


@pytest.mark.parametrize(
    "spare",
    [
        {"source_downlink_channel": H},
        {"source_uplink_channel": "rayleigh"},
        {"source_uplink_path_loss_db": [40.0, 41.0, 42.0]},
        {"relay_path_loss_db": 31.67},
        {"relay_uplink_channel": {"model": 2}},
    ],
)
@pytest.mark.parametrize("relays", [0, 2])
def test_complete_gains_beside_a_spare_variable(spare, relays, tmp_path):
    network = wpccn.generate(3, relays)
    arrays = {key: own for key, own in network.to_arrays().items() if np.size(own) and "names" not in key}
    with pytest.warns(InputNote, match=f"{next(iter(spare))} was ignored"):
        assert wpccn.load(saved(tmp_path / "net.mat", arrays | spare)) == network


def test_a_spare_variable_can_be_chosen_and_is_not_hidden_by_an_antennas_gain(tmp_path):
    arrays = {
        "source_downlink_gain": [1e-4] * 3,
        "source_uplink_gain": [1e-4] * 3,
        "source_downlink_channel": H,
    }
    path = saved(tmp_path / "net.npz", arrays | SETTINGS)
    assert wpccn.load(path, names={"source_downlink_channel": "source_downlink_channel"}).antennas == 4
    with pytest.raises(InputError, match="both source_downlink_gain and"):
        wpccn.load(saved(path, arrays | SETTINGS | {"source_downlink_gain": from_db(-3)}))


def test_a_file_is_read_while_the_thread_that_started_the_reader_ends(tmp_path):
    path = saved(tmp_path / "h.mat", {"H": H})

    def in_own_thread(_):
        with ThreadPoolExecutor(1) as brief:
            return brief.submit(wpccn.load, path, names=BOTH_WAYS, **SETTINGS).result()

    with ThreadPoolExecutor(3) as pool:
        assert set(pool.map(in_own_thread, range(30))) == {NETWORK}
