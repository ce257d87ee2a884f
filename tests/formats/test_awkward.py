"""Inputs that invite a wrong guess: each is read rightly, or refused by its cause."""

import csv
import io
import itertools
import logging
import shlex
import shutil
import warnings
import zipfile
from pathlib import Path

import cloudpickle
import numpy as np
import openpyxl
import pandas as pd
import pytest
from array_files import RADIO, in_cells, saved
from helpers import run_python
from networks import FIXTURES

import wpccn
from wpccn import InputError, InputNote
from wpccn.formats.array_files import read_npz
from wpccn.formats.mat5 import read_mat5
from wpccn.network.arrays import GAINS
from wpccn.support import limits

pytestmark = pytest.mark.filterwarnings("ignore::wpccn.InputNote")

AWKWARD = FIXTURES / "awkward"
LINKS = pd.read_csv(AWKWARD / "antenna-gain.csv").eval("gain_db = -loss_db")[["tx", "rx", "gain_db"]]
MATRIX = LINKS.pivot(index="tx", columns="rx", values="gain_db")
LENGTH_S = 6.0756143e-04
# What a refusal must name: the cause, or the setting with which the input is then read.
UNSETTLED = {"formula.xlsx": "E3 is a formula", "--positions": "degrees"}
SETTLED_BY = {
    "receivers-down.csv": "--rows receivers",
    "antenna-gain.csv": "--column",
    "one-relay.toml": "relays = 1",
    "stack-count.toml": 'axes = ["antennas", "sources", "trials"]',
}
VALUES = {"antenna-gain.csv": ["loss_db"]}


@pytest.mark.parametrize(
    ("folder", "row"),
    [
        pytest.param(folder, row, id=row["what"])
        for folder in (AWKWARD, FIXTURES / "channels")
        for row in csv.DictReader((folder / "expected.csv").read_text().splitlines())
    ],
)
def test_the_reference_inputs(folder, row, cli):
    shutil.copytree(folder, ".", dirs_exist_ok=True)
    command = shlex.split(row["command"])
    out = ["--out", "out" if command[0] == "study" else "net.json"]
    if (ran := cli(*command, *out)).code:
        assert row["may_refuse"]
        assert (UNSETTLED | SETTLED_BY)[command[1]] in ran.err
        if command[1] in UNSETTLED:
            return
        if command[0] == "study":
            study = Path(command[1])
            study.write_text(study.read_text().replace("[stack]", f"[stack]\n{SETTLED_BY[command[1]]}"))
            ran = cli(*command, *out)
        else:
            ran = cli(*command, *SETTLED_BY[command[1]].split(), *VALUES.get(command[1], ()), *out)
    assert "Read " in ran.err
    found = (
        pd.read_csv("out/trials.csv")["length_s"]
        if command[0] == "study"
        else [wpccn.solve(wpccn.load("net.json")).length_s]
    )
    assert list(found) == pytest.approx(list(map(float, row["lengths_s"].split())), rel=1e-6)


def length_s(tmp_path, content, **options):
    (path := tmp_path / "table").write_bytes(content.encode() if isinstance(content, str) else content)
    network = wpccn.import_links(path, **{"ap": "G", "relays": ["r"], **RADIO, **options})
    assert len(network.sources) == 2
    return wpccn.solve(network).length_s


def workbook(frame, edit=lambda page: None, **options):
    frame.to_excel(content := io.BytesIO(), **options)
    book, saved = openpyxl.load_workbook(content), io.BytesIO()
    edit(book.active)
    book.save(saved)
    return saved.getvalue()


def with_stored(content, value):
    """As a workbook whose one formula has this value beside it."""
    with zipfile.ZipFile(io.BytesIO(content)) as old, zipfile.ZipFile(saved := io.BytesIO(), "w") as new:
        for name in old.namelist():
            new.writestr(
                name,
                old.read(name)
                .replace(b"<v />", b"<v/>")
                .replace(b"<v></v>", b"<v/>")
                .replace(b"</f><v/>", b"</f><v>%d</v>" % value),
            )
    return saved.getvalue()


def formula_at(cell):
    return lambda page: page.__setitem__(cell, "=1+1")


def margins(name, **options):
    return LINKS.pivot_table("gain_db", "tx", "rx", margins=True, margins_name=name, **options)


def labelled(rows, columns):
    return MATRIX.rename(index=rows.format, columns=columns.format).rename_axis(index=None)


DB, NUMBERED = {"unit": "gain_db"}, LINKS.set_axis(range(1, len(LINKS) + 1))
READ = {
    "a corner of senders": (MATRIX.rename_axis("from/to").to_csv(), DB),
    "rows of receivers": (MATRIX.T.rename_axis("Destination").to_csv(), DB | {"rows": "receivers"}),
    "a gain that agrees with the loss": (LINKS.eval("loss_db = -gain_db").to_csv(), {}),
    "a packet loss": (LINKS.assign(packet_loss=range(len(LINKS))).to_csv(), {}),
    "a packet loss that is called loss": (LINKS.assign(loss=np.linspace(0, 0.3, len(LINKS))).to_csv(), {}),
    "senders of unequal power": (LINKS.assign(rssi_db=LINKS.gain_db + 36 * (LINKS.tx == "G")).to_csv(), {}),
    "complex columns beside the gain": (LINKS.assign(h=1e-3j + 1e-3, g=2e-3j, f=1j, e=1j).to_csv(), {}),
    "a total": (margins("Grand Total", aggfunc="sum").to_csv(), DB),
    "a margin in a workbook": (workbook(margins("Mean")), DB),
    "a margin and --sources": (margins("Gesamt").to_csv(), DB | {"sources": ["a", "b"]}),
    "a formula with its value": (with_stored(workbook(MATRIX, formula_at("E3")), -35), DB),
    "a formula in a remark": (workbook(LINKS.assign(note=0), formula_at("E3")), {}),
    "a hash between blanks": (LINKS.replace("b", "#2").to_csv(sep=" ", index=False), {}),
    "a hash in a matrix": (MATRIX.rename(index={"b": "#b"}, columns={"b": "#b"}).to_csv(), DB),
    "a hash, and comments": (LINKS.replace("b", "#2").to_csv(index=False) + "#G,a,-5\n# G,r,-5\n", {}),
    "a hash with receivers first": (
        LINKS.replace("b", "#x")[["rx", "tx", "gain_db"]].to_csv(index=False),
        {},
    ),
    "merged receivers": (workbook(LINKS.groupby(["rx", "tx"]).mean()), {}),
    "two merged levels": (workbook(LINKS.assign(day=1).groupby(["day", "tx", "rx"]).mean()), {}),
    "merged under a title": (workbook(LINKS.groupby(["tx", "rx"]).mean(), startrow=3, startcol=2), {}),
    "R with tabs": (NUMBERED.to_csv(sep="\t", index_label=False), {}),
    "R with commas and quotes": (NUMBERED.rename("x{}".format).to_csv(index_label=False, quoting=2), {}),
    "R without quotes": (NUMBERED.to_csv(sep=" ", index_label=False), {}),
    "labels with a mark": (labelled("TX_{}", "RX_{}").to_csv(), DB | {"ap": "TX_G", "relays": ["TX_r"]}),
    "labels down the side": (
        labelled("from {}", "to {}").T.rename_axis(None).to_csv(),
        DB | {"ap": "from G", "relays": ["from r"]},
    ),
    "labels in a list": (
        LINKS.assign(tx="Tx" + LINKS.tx, rx="Rx" + LINKS.rx).to_csv(),
        {"ap": "TxG", "relays": ["Txr"]},
    ),
    "an en dash": (MATRIX.to_csv(na_rep="\u2013"), DB),
    "a cross with no row labels": (MATRIX.to_csv(na_rep="x", index=False), DB),
    "a dash with no labels": (
        MATRIX.to_csv(na_rep="-", index=False, header=False),
        DB | {"ap": "0", "relays": ["3"]},
    ),
}
STRAY_LABELS = {
    "a mistyped row": (MATRIX.rename(index={"b": "bb"}), "row 4, 'bb', has no column, the column 'b' has"),
    "a mistyped column": (MATRIX.rename(columns={"a": "q"}), "row 3, 'a', has no column, the column 'q'"),
    "a row twice": (MATRIX.rename(index={"b": "a"}), "row 4, 'a', repeats a label"),
    "a row of totals": (
        pd.concat([MATRIX, MATRIX.sum().to_frame("Total").T]),
        "row 6, 'Total', .* remove it",
    ),
    "a column of totals": (MATRIX.assign(Total=MATRIX.sum(axis=1)), "the column 'Total' has no row"),
}
REFUSED = {
    **{
        f"the corner {c}": (MATRIX.T.rename_axis(c).to_csv(), DB, "--rows")
        for c in ("To:", "target", "toNode", "RX \\ TX")
    },
    **{
        f"{gain} beside {other}": (
            LINKS.rename(columns={"gain_db": other}).assign(**{gain: value}).to_csv(),
            {},
            "--column",
        )
        for gain, value, other in (
            ("Gain", 0.8, "PL (dB)"),
            ("gain_db", -2, "attenuation"),
            ("gain", 1, "Verlust"),
            ("gain", 0.5, "rx_power_dbm"),
        )
    },
    **{
        f"{fault}{how}": (write(frame), DB, cause)
        for fault, (frame, cause) in STRAY_LABELS.items()
        for how, write in (
            ("", pd.DataFrame.to_csv),
            (" between tabs", lambda frame: frame.to_csv(sep="\t")),
            (" in a workbook", workbook),
        )
    },
    "an unusual margin": (margins("Gesamt").to_csv(), DB, "margin"),
    "a melted margin": (margins("All").stack().dropna().rename("gain_db").to_csv(), {}, "margin"),
    "a formula in a list": (workbook(LINKS, formula_at("D3")), {}, "D3 is a formula"),
    "a formula for a name": (workbook(LINKS, formula_at("B3")), {}, "B3 is a formula"),
    "a formula with a dummy": (
        with_stored(workbook(10 ** (MATRIX / 10), formula_at("E3")), 0),
        {"unit": "gain"},
        "E3 is a formula",
    ),
    "a hash that only sends": (LINKS.to_csv(index=False) + "#7,G,-50\n", {}, "name or a comment"),
    "senders that are not the receivers": (
        labelled("Tx{}", "Rx{}").fillna(-30).to_csv(),
        DB | {"ap": "TxG", "relays": ["Txr"]},
        "not one node",
    ),
    "a huge cell": (LINKS.assign(note="x" * 140_000).to_csv(), {}, "cell is longer than"),
}


@pytest.mark.parametrize("kind", READ)
def test_other_spellings_are_read(kind, tmp_path):
    assert length_s(tmp_path, READ[kind][0], **READ[kind][1]) == pytest.approx(LENGTH_S, rel=1e-6)


@pytest.mark.parametrize("kind", REFUSED)
def test_other_spellings_are_refused_by_their_cause(kind, tmp_path):
    with pytest.raises(InputError, match=REFUSED[kind][2]):
        length_s(tmp_path, REFUSED[kind][0], **REFUSED[kind][1])


def numbered_losses(labels):
    losses_db = np.random.default_rng(0).uniform(35, 55, (len(labels), len(labels)))
    np.fill_diagonal(losses_db, 0)
    return pd.DataFrame(losses_db, labels, labels)


STRAY_NUMBERS = {
    "a row of totals": (lambda m: pd.concat([m, m.sum().to_frame("Total").T]), "'Total', has no column"),
    "a missing column": (lambda m: m.drop(columns=3), "'3', has no column"),
    "a row twice": (lambda m: pd.concat([m, m.loc[[3]]]), "'3', repeats a label"),
    "a mistyped row": (lambda m: m.rename(index={3: 33}), "'33', has no column"),
    "a mistyped column": (lambda m: m.rename(columns={3: 33}), "the column '33' has no row"),
}


@pytest.mark.parametrize("corner", [None, "tx"])
@pytest.mark.parametrize("labels", [[1, 2, 3], [0, 1, 2, 3], [1, 3, 4, 7, 12]], ids=str)
@pytest.mark.parametrize("fault", STRAY_NUMBERS)
def test_the_numbers_of_nodes_are_not_taken_for_path_losses(fault, labels, corner, tmp_path):
    spoil, cause = STRAY_NUMBERS[fault]
    spoil(numbered_losses(labels)).rename_axis(corner).to_csv(path := tmp_path / "losses.csv")
    with pytest.raises(InputError, match=cause):
        wpccn.import_links(path, ap="1", unit="path_loss_db", **RADIO)


@pytest.mark.parametrize(("corner", "receivers"), [("tx", [0, 5, 6]), (None, [0, 5, 6, 8])])
def test_a_pivot_whose_sides_have_other_nodes_is_refused(corner, receivers, tmp_path):
    losses_db = pd.DataFrame(40.5, [0, 1, 2, 4], receivers).rename_axis(corner)
    losses_db.to_csv(path := tmp_path / "losses.csv")
    with pytest.raises(InputError, match="the same nodes along both sides"):
        wpccn.import_links(path, ap="0", unit="path_loss_db", **RADIO)


@pytest.mark.parametrize("diagonal", ["0", "1"])
def test_a_first_column_that_may_be_labels_or_path_losses_gets_a_note(diagonal, tmp_path):
    text = "AP,1,2\nx,40,45\n40,x,38\n45,38,x\n".replace("x", diagonal)
    (path := tmp_path / "losses.csv").write_text(text)
    with pytest.warns(InputNote, match="'AP' is taken for a node"):
        network = wpccn.import_links(path, ap="AP", unit="path_loss_db", **RADIO)
    assert -10 * np.log10(network.sources.uplink_gain) == pytest.approx([40, 45])


@pytest.mark.parametrize("header", ["", "0,1,2,3\n"])
def test_whole_path_losses_that_are_nearly_symmetric_are_not_taken_for_labels(header, tmp_path):
    (path := tmp_path / "losses.csv").write_text(header + "0,40,45,50\n40,0,38,42\n45,38,0,39\n51,42,39,0\n")
    network = wpccn.import_links(path, ap="0", unit="path_loss_db", **RADIO)
    assert -10 * np.log10(network.sources.uplink_gain) == pytest.approx([40, 45, 51])


def test_the_line_on_what_was_read(tmp_path, caplog, monkeypatch):
    monkeypatch.setattr(logging.getLogger("wpccn"), "filters", [])
    with caplog.at_level("INFO", "wpccn"):
        length_s(tmp_path, MATRIX.to_csv(), **DB)
        length_s(tmp_path, LINKS.to_csv())
    assert [message.partition(": ")[2] for message in caplog.messages] == [
        "2 sources, 1 relays, from a matrix whose rows are senders, as gain_db.",
        "2 sources, 1 relays, from the column 'gain_db', as gain_db.",
    ]


def placed(tmp_path, text, **options):
    (path := tmp_path / "places.csv").write_text(text.replace(" / ", "\n"))
    return wpccn.generate(positions=path, fading=False, shadowing_variance_db2=0, **options)


@pytest.mark.parametrize(
    ("header", "role"), [("z", "HAP"), ("Height (m)", "Gateway"), ("altitude", "base station")]
)
def test_heights_count_in_every_distance(header, role, tmp_path):
    text = f"name,role,x,y,{header} / A,{role},0,0,13 / #1,source,3,4,1 / R,relay,3,4,13 / # S,source,1,1,1"
    network = placed(tmp_path, text)
    gains = [network.sources.downlink_gain[0], network.relays.uplink_gain[0], network.relay_gains[0, 0]]
    assert gains == pytest.approx(10**-3.167 / np.array([13, 5, 12]) ** 2)
    assert placed(tmp_path, text, antennas=4).sources.downlink_gain == pytest.approx([4 * gains[0]])
    spec = {
        "trials": 1,
        "scenario": {"positions": str(tmp_path / "places.csv"), "fading": False, "shadowing_variance_db2": 0},
    }
    wpccn.study(spec, tmp_path / "out", jobs=1)
    assert wpccn.load_study(tmp_path / "out").network(0) == network


def test_a_relay_right_beside_the_ap_gets_a_note(tmp_path):
    with pytest.warns(InputNote, match="'R' and 'A' stand only 0.04 m apart"):
        network = placed(tmp_path, "name,role,x,y / A,ap,0,0 / R,relay,0.04,0 / S,source,3,4")
    assert network.relays.downlink_gain == pytest.approx([10**-3.167 / 0.04**2])


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("name,role,x,y / A,ap,48.1371,11.5754 / S,source,48.1372,11.5755", "degrees"),
        ("name,role,x,y / A,ap,0,0 / S,source,0.003,0.004", "km"),
        ("name,role,x,y / A,ap,0,0 / R,relay,0.02,0 / S,source,0.06,0.08", "km"),
        ("name,role,x,y / A,ap,0,0 / R,relay,0.04,0 / S,source,3,4 / T,source,0.04,0", "same place"),
        ("name,role,lat,lon / A,ap,48.1,11.5 / S,source,48.2,11.6", "in metres"),
        ("name,role,x,y,height_cm / A,ap,0,0,300 / S,source,3,4,80", "may be a height"),
        ("name,role,x,y,z,height / A,ap,0,0,3,1 / S,source,3,4,8,1", "may be a height"),
        ("name,role,x,y,z / A,ap,0,0,3 / S,source,3,4,", "no position"),
        ("name,role,x,y / A,ap,0,0 / S,source,3,4 / #T,source,1,1", "name or a comment"),
        ("name,role,x,y / 0,ap,0,0 / 1,source,3,4 / #2,source,1,1", "name or a comment"),
    ],
)
def test_doubtful_positions_are_refused(text, cause, tmp_path):
    with pytest.raises(InputError, match=cause):
        placed(tmp_path, text)


@pytest.mark.parametrize("suffix", [".npz", ".mat"])
def test_a_network_of_any_shape_comes_back_with_more_axes_and_as_path_losses(suffix, tmp_path):
    for n, k, more in itertools.product(
        (1, 2, 3), (0, 1, 2, 3), (np.squeeze, lambda a: a[None, ..., None], lambda a: a[:, None])
    ):
        truth = wpccn.generate(n, k).to_arrays()
        losses = {
            key.replace("gains", "gain").replace("gain", "path_loss_db"): more(-10 * np.log10(truth[key]))
            for key in GAINS
            if truth[key].size
        }
        found = wpccn.load(saved(tmp_path / f"net{suffix}", losses), efficiency=0.5, **RADIO).to_arrays()
        assert all(found[key] == pytest.approx(truth[key], rel=1e-12, abs=0) for key in GAINS)


@pytest.mark.parametrize(
    ("arrays", "options", "cause"),
    [
        ({"source_uplink_gain": np.full((5, 3), 1e-4)}, {}, r"under \[stack\]"),
        ({"source_uplink_gain": in_cells([np.full(3, 1e-4)] * 5)}, {}, r"cell array.*\[stack\]"),
        ({"source_uplink_gain": in_cells([np.ones(3), np.ones(2)])}, {}, "different shapes"),
        ({"source_uplink_gain": [0.4, 1.7, 0.9]}, {}, "fading alone"),
        ({"source_uplink_gain": [0.4j, 0.7, 0.9]}, {"complex_channels": True}, "without path loss"),
        ({"source_uplink_gain_db": [40, 50, 60]}, {}, "source_uplink_path_loss_db"),
        ({"source_uplink_gain": [40, 50, 60]}, {}, "source_uplink_path_loss_db"),
        ({"source_uplink_path_loss_db": [-40, -50, -60]}, {}, "a path loss is above"),
        ({"source_uplink_path_loss_db": [40, 0, 60]}, {}, "inf for no link"),
        ({"source_uplink_path_loss_db": [40] * 3, "source_uplink_gain_db": [-2] * 3}, {}, "same quantity"),
    ],
)
def test_arrays_get_their_cause(arrays, options, cause, tmp_path):
    path = saved(tmp_path / "net.mat", arrays | {"source_downlink_gain": [1e-4] * 3})
    with pytest.raises(InputError, match=cause):
        wpccn.load(path, efficiency=0.5, **RADIO, **options)


def test_a_npy_file_and_too_many_variables(tmp_path, monkeypatch):
    np.save(tmp_path / "gains.npy", np.ones(3))
    with pytest.raises(InputError, match="savez"):
        wpccn.load(tmp_path / "gains.npy")
    monkeypatch.setattr(limits, "VARIABLES", 5)
    for read, suffix in ((read_mat5, ".mat"), (read_npz, ".npz")):
        with pytest.raises(InputError, match="too many variables"):
            read(saved(tmp_path / f"many{suffix}", dict.fromkeys("abcdef", 1)).read_bytes(), bool)


def test_values_that_no_radio_has_get_a_note():
    with pytest.warns(InputNote, match="is 90, which no radio has"):
        wpccn.generate(noise_psd_dbm_per_hz=90)
    with warnings.catch_warnings(action="error"):
        wpccn.generate(noise_psd_dbm_per_hz=-174)


def test_swept_text_stays_text_and_an_older_folder_resumes(tmp_path):
    spec = {"trials": 1, "sweep": {"=1+1": ["abc", "def"]}}
    own = {"networks": lambda random, **swept: wpccn.generate(2, 1), "jobs": 1}
    first = wpccn.study(spec, tmp_path, **own).trials
    for name in ("trials.csv", "summary.csv"):
        assert [line[:3] for line in (tmp_path / name).read_text().splitlines()] == ["'=1", "abc", "def"]
    (tmp_path / "trials.csv").write_text((tmp_path / "trials.csv").read_text().replace("'", ""))
    assert wpccn.study(spec, tmp_path, **own).trials.equals(first)
    assert first["=1+1"].tolist() == ["abc", "def"]


def test_a_function_reaches_workers_if_cloudpickle_is_outside_site_packages(tmp_path, monkeypatch):
    shutil.copytree(Path(cloudpickle.__file__).parent, tmp_path / "packages" / "cloudpickle")
    (tmp_path / "mine.py").write_text("def mine(network):\n    return [0] * len(network.sources)\n")
    (tmp_path / "study.toml").write_text("trials = 400\n")
    monkeypatch.setenv("PYTHONPATH", str(tmp_path / "packages"), prepend=":")
    ran = run_python(
        "-m",
        "wpccn",
        "study",
        "study.toml",
        "--out",
        "out",
        "--function",
        "mine=mine.py:mine",
        "--jobs",
        2,
        cwd=tmp_path,
    )
    assert ran.returncode == 0, ran.stderr
    assert set(pd.read_csv(tmp_path / "out" / "trials.csv")["status"]) == {"optimal", "feasible"}
