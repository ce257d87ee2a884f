"""Link tables as people save them give the clean file's network, or a message that names the row."""

import gzip
import io

import openpyxl
import pytest
from networks import SHARED, case, needs_shared

import wpccn

CLEAN = "tx,rx,gain_db\nap,r,-38.5\nr,ap,-39.25\nap,küche,-43\nküche,r,-36.5\nküche,ap,-47\n"
PARAMETERS = {
    "demand_bits": 50,
    "bandwidth_hz": 1e6,
    "noise_psd_dbm_per_hz": -90,
    "ap_power_w": 4,
    "max_power_w": 1e-3,
}
pytestmark = pytest.mark.filterwarnings("ignore::wpccn.InputNote")


@pytest.fixture
def read(tmp_path):
    def read(content, **options):
        path = tmp_path / "links"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return wpccn.import_links(path, **{"ap": "ap", "relays": ["r"], **PARAMETERS, **options})

    return read


def workbook(*sheets):
    book, content = openpyxl.Workbook(), io.BytesIO()
    book.active.append(["Notes"])
    for text in sheets:
        page = book.create_sheet()
        page.append(["Measured in May"])
        for line in text.splitlines():
            page.append([float(cell) if cell[0] == "-" else cell for cell in line.split(",")])
    book.save(content)
    return content.getvalue()


SAVINGS = {
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "UTF-16 with tabs": CLEAN.replace(",", "\t").encode("utf-16"),
    "UTF-16 with no mark": CLEAN.encode("utf-16-be"),
    "Windows-1252 and CRLF": CLEAN.replace("\n", "\r\n").encode("cp1252"),
    "old Mac line ends": CLEAN.replace("\n", "\r"),
    "semicolons and decimal commas": CLEAN.replace(",", ";").replace(".", ","),
    "Excel's separator line": "sep=;\n" + CLEAN.replace(",", ";"),
    "Unicode minus": CLEAN.replace("-", "\u2212"),
    "full-width number": CLEAN.replace("-43", "\uff0d\uff14\uff13"),
    "decomposed accents": CLEAN.replace("ü", "u\u0308", 1),
    "readable header": CLEAN.replace("tx,rx,gain_db", "From, TO ,Gain (dB)"),
    "title": 'Lab 2, 5" antenna\n\n' + CLEAN,
    "blank rows": CLEAN.replace("\n", "\n,,\n\n"),
    "empty cell": CLEAN + "r,küche,\n",
    "quotes": "\n".join(",".join(f'"{cell}"' for cell in line.split(",")) for line in CLEAN.splitlines()),
    "more columns": CLEAN.replace("\n", ",note\n"),
    "path loss": CLEAN.replace("-", "").replace("gain_db", "path_loss_db"),
    "joined files": CLEAN + CLEAN,
    "gzip": gzip.compress(CLEAN.encode()),
    "xlsx": workbook(CLEAN),
}


@pytest.mark.parametrize("saving", SAVINGS)
def test_ordinary_savings(read, saving):
    assert read(SAVINGS[saving]) == read(CLEAN)


def test_the_clean_table(read):
    network = read(CLEAN)
    assert network.sources.names == ("küche",)
    assert network.relay_gains[0, 0] == pytest.approx(10**-3.65)
    assert network.sources.uplink_gain[0] == pytest.approx(10**-4.7)
    assert network.relays.downlink_gain[0] == pytest.approx(10**-3.85)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (CLEAN.replace("gain_db", "gain"), "row 2.*gain_db"),
        (CLEAN.replace("-", ""), "row 2.*path_loss_db"),
        (CLEAN.replace("-36.5", "-36,5"), "row 5 has more cells"),
        (CLEAN.replace("-43", "n/a"), "row 4.*not a number"),
        (CLEAN.replace("-43", "inf"), "row 4.*above 1"),
        (CLEAN.replace("r,ap", ",ap"), "row 3.*no sender"),
        (CLEAN.replace("r,ap", '"r,ap'), "row 3.*quote"),
        (CLEAN.replace("gain_db", "rssi"), "--tx-power-dbm"),
        (CLEAN.replace("gain_db", "gain_db,rssi"), "--column"),
        (CLEAN.replace("küche", "кухня").encode("cp1251"), "row 4.*--encoding"),
        (CLEAN.replace("ap", "AP1"), "--ap: unknown node"),
        (CLEAN.partition("\n")[2], "no header"),
        (gzip.compress(CLEAN.encode())[:-9], "cut short"),
        (workbook(CLEAN, CLEAN), "--sheet"),
        (b"", "empty"),
    ],
    ids=lambda value: value[-12:] if isinstance(value, str) else "",
)
def test_faults_are_named(read, content, message):
    with pytest.raises(wpccn.InputError, match=message):
        read(content)


@pytest.mark.parametrize(
    ("name", "encoding"), [("кухня", "cp1251"), ("台所", "shift_jis"), ("مطبخ", "utf-8"), ("007", "ascii")]
)
def test_names_in_any_script(read, name, encoding):
    assert read(CLEAN.replace("küche", name).encode(encoding), encoding=encoding).sources.names == (name,)


def test_repeats_take_the_median_in_db(read):
    network = read(CLEAN + "küche,ap,-41\nküche,ap,-90\nküche,ap,-43\n")
    assert network.sources.uplink_gain[0] == pytest.approx(10**-4.5)


def test_missing_links_and_reciprocity(read):
    one_way = CLEAN.replace("küche,ap,-47\n", "")
    assert read(one_way).sources.uplink_gain[0] == 0
    filled = read(one_way, reciprocal=True)
    assert filled.sources.uplink_gain[0] == pytest.approx(10**-4.3)
    assert filled.relays == read(CLEAN).relays


def test_a_note_names_the_nodes_left_out(read):
    with pytest.warns(wpccn.InputNote, match="do not hear the AP: cellar"):
        read(CLEAN + "cellar,r,-50\n")


@pytest.mark.parametrize("lookalike", ["AP", "ap.", "\uff41\uff50"])
def test_a_note_points_out_names_that_look_alike(read, lookalike):
    with pytest.warns(wpccn.InputNote, match="are taken as different nodes"):
        read(CLEAN.replace("ap,r", f"{lookalike},r"))


@needs_shared
def test_the_grenoble_trace(cli):
    options = "--ap 47 --relays 6,14,21,22,26 --tx-power-dbm 0 --demand-bits 256 --bandwidth-hz 2e6"
    options += " --noise-psd-dbm-per-hz -170 --ap-power-w 4 --max-power-w 1e-3 --out net.json"
    assert cli("import", SHARED / "data" / "grenoble.k7.gz", *options.split()).code == 0
    assert wpccn.load("net.json").relay_gains == pytest.approx(
        case("grenoble-ap47").relay_gains, rel=1e-5, abs=0
    )
    solved = cli("solve", "net.json").out
    assert "optimal" in solved
    assert "0.38604670257 s" in solved
