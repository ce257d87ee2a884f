"""The figures show the data, with units, in each format."""

import pytest
from networks import case, changed

import wpccn
from wpccn import plots
from wpccn.plots.canvas import offscreen

NETWORK = changed(case("paper-3x2"), source_names=[r"$\bad{$", "_hidden", "=1+1"])


@pytest.mark.parametrize(("suffix", "start"), [(".png", b"\x89PNG"), (".pdf", b"%PDF"), (".svg", b"<?xml")])
def test_formats_with_awkward_names(tmp_path, suffix, start):
    result = wpccn.solve(NETWORK)
    for ax in (plots.plot_schedule(result, offscreen()), plots.plot_network(NETWORK, result, offscreen())):
        plots.save(ax, tmp_path / f"f{suffix}")
        assert (tmp_path / f"f{suffix}").read_bytes().startswith(start)


@pytest.mark.parametrize("sources", [3, 300])
def test_the_slots_fill_the_timeline_however_long_the_harvest(sources):
    result = wpccn.solve(wpccn.generate(sources, 3, 1))
    ax = plots.plot_schedule(result, offscreen())
    drawn = sum(bar.get_width() for bar in ax.patches)
    factor = {"ms": 1e-3, "\u00b5s": 1e-6}[ax.get_xlabel().split("(")[1][:-1]]
    assert drawn * factor == pytest.approx(result.length_s - result.harvest_time_s)
    assert drawn > 0.8 * ax.get_xlim()[1]
    assert len(ax.patches) <= 18


def test_routes_join_each_source_to_its_receiver():
    network = wpccn.generate(4, 2, 1)
    result = wpccn.solve(network)
    ax = plots.plot_network(network, result, offscreen())
    ends = [[0, 0], *network.relays.position_m.tolist()]
    assert [line[1].tolist() for line in ax.collections[0].get_segments()] == [
        ends[j] for j in result.schedule.choice
    ]
    assert ax.get_xlabel() == "x (m)"


def test_progress_ends_at_the_optimum():
    length, bound = plots.plot_progress(wpccn.solve(NETWORK, "bba"), offscreen()).lines
    assert bound.get_ydata()[0] < bound.get_ydata()[-1] == pytest.approx(length.get_ydata()[-1])
    with pytest.raises(wpccn.InputError, match="no history"):
        plots.plot_progress(wpccn.solve(NETWORK, "htc"))


@pytest.mark.parametrize(
    ("sweep", "label"),
    [
        ({"max_power_w": [1e-4, 1]}, "max power (W)"),
        ({"max_power_w": [1e-3, None]}, "max power (W)"),
        ({"fading": [True, False]}, "fading"),
    ],
)
def test_a_sweep_has_a_curve_and_a_band_for_each_method(sweep, label):
    summary = wpccn.study({"trials": 5, "methods": ["exact", "htc"], "sweep": sweep}, jobs=1).summary
    ax = plots.plot_sweep(summary)
    assert (ax.get_xlabel(), len(ax.lines), len(ax.collections)) == (label, 2, 2)
    assert ax.lines[1].get_ydata().tolist() == summary["median_s"][1::2].tolist()
