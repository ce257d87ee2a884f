"""Tables in their authors' layouts: other headers, blanks, marks for lost packets, matrices and positions."""

import csv
import io
import shlex

import numpy as np
import openpyxl
import pandas as pd
import pytest
from helpers import mutated
from networks import ROOT, SHARED, needs_shared

import wpccn

LOSS = np.array([[np.nan, 40, 41, 50], [42, np.nan, 43, np.nan], [44, 45, np.nan, 47], [48, 49, 46, np.nan]])
ROWS = [(i, j, LOSS[i, j]) for i in range(4) for j in range(4) if not np.isnan(LOSS[i, j])]
PARAMETERS = {
    "demand_bits": 50,
    "bandwidth_hz": 1e6,
    "noise_psd_dbm_per_hz": -90,
    "ap_power_w": 4,
    "max_power_w": 1,
}
FRAME = pd.DataFrame(ROWS, columns=["tx", "rx", "path_loss_db"])
pytestmark = pytest.mark.filterwarnings("ignore::wpccn.InputNote")


@pytest.fixture
def read(tmp_path):
    def read(table, **options):
        if isinstance(table, str | bytes):
            (tmp_path / "t").write_bytes(table.encode() if isinstance(table, str) else table)
        source = table if isinstance(table, pd.DataFrame) else tmp_path / "t"
        return wpccn.import_links(source, ap="0", relays=["1"], **PARAMETERS, **options)

    return read


def text(header, form="{},{},{}", more=""):
    return header + "\n" + "".join(form.format(*row) + "\n" for row in ROWS) + more


def saved(array, **options):
    np.savetxt(stream := io.StringIO(), array, **options)
    return stream.getvalue()


def workbook(frame):
    """Its rows end at their last value."""
    book = openpyxl.Workbook()
    for cells in csv.reader(frame.to_csv().splitlines()):
        book.active.append([float(cell) if cell else None for cell in cells])
    book.save(stream := io.BytesIO())
    return stream.getvalue()


LOSS_DB = {"unit": "path_loss_db"}
FORMS = {
    "ids": (text("Tx ID,rx_id,path_loss_db"), {}),
    "words": (text("sender,receiver,path_loss_db"), {}),
    "graph": (text("source,target,loss (dB)"), {}),
    "pairs": (text("node_a;node_b;pathloss_dB", "{};{};{}"), {}),
    "a source beside tx": (text("tx,rx,path_loss_db,source", "{},{},{},lab"), {}),
    "own": (
        text("level,b,a", "{2},{1},{0}"),
        {"tx_column": "a", "rx_column": "b", "column": "level", **LOSS_DB},
    ),
    "blanks": (text("a title\n  tx   rx  path_loss (dB)", "  {}  {}\t {}  # ok", "\n"), {}),
    "savetxt": (saved(ROWS, header="tx rx path_loss_db"), {}),
    "savetxt, bare": (saved(ROWS, fmt="%.1f", delimiter=","), LOSS_DB),
    "no link": (text("tx,rx,gain_db", "{},{},-{}", "1,3,-inf\n0,2,NaN\n"), {}),
    "marks": (
        text("tx,rx,rssi", "{},{},-{}", "0,2,0\n0,2,0\n1,3,lost\n"),
        {"tx_power_dbm": 0, "missing": [0, "lost"]},
    ),
    "own power": (
        "tx,rx,rssi,tx_power_dbm\n" + "".join(f"{i},{j},{j - loss},{j}\n" for i, j, loss in ROWS),
        {},
    ),
    "power in mW": (
        "tx,rx,rssi,tx_power_mw\n" + "".join(f"{i},{j},{10 - loss},10\n" for i, j, loss in ROWS),
        {},
    ),
    "matrix": (pd.DataFrame(LOSS).to_csv(), LOSS_DB),
    "matrix, reordered": (
        "losses\n\n" + pd.DataFrame(LOSS).iloc[::-1].to_csv(sep=";", decimal=",", index_label="tx\\rx"),
        LOSS_DB,
    ),
    "matrix, printed": (pd.DataFrame(LOSS).to_string(), LOSS_DB),
    "matrix, no index": (pd.DataFrame(LOSS).to_csv(index=False), LOSS_DB),
    "matrix, bare": (saved(LOSS), LOSS_DB),
    "matrix, bare, titled": ("Losses\nmeasured,today\n" + saved(LOSS, delimiter=",", newline=",\n"), LOSS_DB),
    "matrix, labels last": (pd.DataFrame(LOSS).assign(note="ok", tx=range(4)).to_csv(index=False), LOSS_DB),
    "matrix, workbook": (workbook(pd.DataFrame(LOSS)), LOSS_DB),
    "reals in one column": (FRAME.astype({"tx": float}).to_csv(index=False), {}),
    "frame": (FRAME, {}),
    "frame of reals, indexed": (FRAME.astype(float).set_index(["tx", "rx"]), {}),
    "frame as matrix": (pd.DataFrame(LOSS), LOSS_DB),
}


@pytest.mark.parametrize("form", FORMS)
def test_each_form_gives_the_same_network(read, form):
    table, options = FORMS[form]
    network = read(table, **options)
    assert (network.sources.names, network.relays.names) == (("2", "3"), ("1",))
    gains = [
        network.sources.downlink_gain,
        network.sources.uplink_gain,
        network.relay_gains[:, 0],
        network.relays.uplink_gain,
    ]
    assert -10 * np.log10(np.concatenate(gains)) == pytest.approx([41, 50, 44, 48, 45, 49, 42])


@pytest.mark.parametrize(
    ("table", "options", "message"),
    [
        (text("tx,rx,rssi", "{},{},-{}", "1,3,0\n"), {"tx_power_dbm": 0}, "--missing 0"),
        (text("tx,rx,rssi", "{},{},-{}", "1,3,0\n"), {"tx_power_dbm": 14}, "--missing 0"),
        (text("tx,rx,gain_db", "{},{},-{}", "1,3,-1\n"), {}, "--missing -1"),
        (text("tx,rx,gain_db", "{},{},-{}", "1,3,-999\n"), {}, "--missing -999"),
        (text("tx,rx,rssi", "{},{},-{}", "1,3,255\n"), {"tx_power_dbm": 0}, "--missing 255"),
        (text("tx rx path_loss_db pdr", "{} {} {} 1", "1 3 0.5\n"), {}, "row 13 has 3 cells"),
        (text("tx,rx,level"), {"column": "level"}, "--unit"),
        (pd.DataFrame(LOSS).to_csv(), {}, "--unit"),
        (pd.DataFrame(LOSS).to_csv(index_label="rx\\tx"), LOSS_DB, "--rows receivers"),
        (pd.DataFrame(LOSS).to_csv(sep=" ", index_label="node"), LOSS_DB, "write NaN"),
        (text("tx,rx,path_loss_db" + ",x" * 998), {}, "1,001, and the limit is 1,000"),
        (pd.DataFrame(LOSS, index=[30, 31, 32, 34], columns=range(30, 34)).to_csv(), LOSS_DB, "same nodes"),
        ("b,a,level\n" + saved(ROWS, delimiter=","), LOSS_DB, "--tx-column"),
    ],
    ids=range(13),
)
def test_what_could_be_misread_is_refused(read, table, options, message):
    with pytest.raises(wpccn.InputError, match=message):
        read(table, **options)


@pytest.mark.parametrize(
    ("table", "options", "message"),
    [
        (text("tx,rx,path_loss_db", more="1,3,255\n"), {}, "--missing 255"),
        (text("tx,rx,path_loss_db", more="0,02,55\n"), {}, "'02' and '2'"),
        (FORMS["own power"][0], {"tx_power_dbm": 0}, "tx_power_dbm has"),
    ],
    ids=range(3),
)
def test_what_is_in_doubt_gets_a_note(read, table, options, message):
    with pytest.warns(wpccn.InputNote, match=message):
        read(table, **options)


@pytest.mark.parametrize("form", ["blanks", "savetxt", "matrix", "matrix, bare", "own power"])
def test_a_mutated_table_is_a_network_or_an_input_error(read, form):
    (table, options), random, refused = FORMS[form], np.random.default_rng(1), 0
    for _ in range(400):
        try:
            assert wpccn.solve(read(mutated(table.encode(), random), **options)).status in (
                "optimal",
                "infeasible",
            )
        except wpccn.InputError:
            refused += 1
    assert refused > 50


POSITIONS = (ROOT / "examples" / "nodes.csv").read_text()


@pytest.mark.parametrize(
    "content",
    [
        POSITIONS.encode(),
        POSITIONS.replace(",", ";").replace(".", ",").replace("x;y", "X (m);Y (m)").encode("utf-16"),
        POSITIONS.replace(",", "  ").encode(),
    ],
    ids=["plain", "spreadsheet", "blanks"],
)
def test_positions_give_the_gains_of_the_path_loss_formula(tmp_path, content):
    (tmp_path / "p").write_bytes(content)
    network = wpccn.generate(positions=tmp_path / "p", fading=False, shadowing_variance_db2=0)
    assert (network.sources.names[0], network.relays.names) == ("desk", ("shelf", "door"))
    gains = [network.sources.uplink_gain[0], network.relay_gains[0, 1], network.relays.downlink_gain[0]]
    assert gains == pytest.approx(
        [10**-3.167 / (x * x + y * y) for x, y in ((3.3, 0.4), (2.9, 1.5), (1.6, 0.7))]
    )


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("shelf,relay", "shelf,ap", "one ap"),
        ("door", "desk", "more than once"),
        ("4.3", "", "row 5"),
        (",relay", ",rely", "did you mean 'relay'"),
        ("4.3,0.9", "2.6,1.2", "same place"),
    ],
)
def test_faults_in_positions_are_named(tmp_path, old, new, message):
    (tmp_path / "p").write_text(POSITIONS.replace(old, new))
    with pytest.raises(wpccn.InputError, match=message):
        wpccn.generate(positions=tmp_path / "p")


def test_mutated_positions_are_a_network_or_an_input_error(tmp_path):
    random, refused = np.random.default_rng(1), 0
    for _ in range(400):
        (tmp_path / "p").write_bytes(mutated(POSITIONS.encode(), random))
        try:
            assert wpccn.solve(wpccn.generate(positions=tmp_path / "p")).status == "optimal"
        except wpccn.InputError:
            refused += 1
    assert refused > 50


@needs_shared
def test_the_reference_inputs(cli):
    table = "--ap 0 --relays 1,2,3 --demand-bits 256 --bandwidth-hz 2e6 --noise-psd-dbm-per-hz -170"
    table += " --ap-power-w 4 --max-power-w 1e-3"
    for row in csv.DictReader((SHARED / "inputs" / "expected.csv").read_text().splitlines()):
        command = ["import", *table.split()] if row["file"].endswith((".csv", ".txt")) else ["convert"]
        ran = cli(*command, SHARED / "inputs" / row["file"], *shlex.split(row["options"]), "--out", "n.json")
        if ran.code:
            assert row["or_names"] and row["or_names"] in ran.err, row
        else:
            assert wpccn.solve(wpccn.load("n.json")).length_s == pytest.approx(
                float(row["length_s"]), rel=1e-6
            ), row
