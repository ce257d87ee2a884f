"""Units on numbers, and names in any case."""

import json

import pytest

import wpccn
from wpccn.cli.quantities import without_units


@pytest.mark.parametrize(
    ("typed", "meant"),
    [
        ("--time-limit 10s --gap 1%", "--time-limit 10 --gap 0.01"),
        ("--time-limit=2min --horizon-s 5ms", "--time-limit=120 --horizon-s 0.005"),
        (
            "--ap-power-w 30dBm --max-power-dbm 1mW --ap-power-dbm -3dbm",
            "--ap-power-w 1 --max-power-dbm 0 --ap-power-dbm -3",
        ),
        (
            "--bandwidth-hz 2MHz --noise-psd-dbm-per-hz -90dBm/Hz",
            "--bandwidth-hz 2000000 --noise-psd-dbm-per-hz -90",
        ),
        (
            "--battery-j S1=1uJ,R1=2e-6 --set demand_bits=2kbits",
            "--battery-j S1=1e-06,R1=2e-6 --set demand_bits=2000",
        ),
        ("--ap 1s --out 10s --gap 1e-4 --max-power-w inf --battery-j 1a=2", None),
    ],
)
def test_units_are_understood(typed, meant):
    assert without_units(typed.split()) == (meant or typed).split()


@pytest.mark.parametrize(
    "typed",
    ["--ap-power-w 30dB", "--bandwidth-hz 2mhz", "--max-power-w 1MW", "--efficiency 1s", "--ap-power-dbm 0W"],
)
def test_a_wrong_unit_gets_the_right_spelling(typed, cli):
    ran = cli("generate", *typed.split())
    assert (ran.code, "write it as in" in ran.err) == (2, True)


def test_help_and_method_names(cli):
    assert "--time-limit" in cli("solve", "-h").out
    assert "generate" in cli("-h").out
    cli("generate", "--ap-power-w", "30dBm", "--out", "net.json")
    assert wpccn.load("net.json").ap_power_w == 1
    assert (
        json.loads(cli("solve", "net.json", "--method", "OR+POWMU", "--gap", "1%", "--json").out)["method"]
        == "or-powmu"
    )
    assert "htc" in cli("compare", "net.json", "--methods", "Rstma,HTC").out
