"""The figures show the data, with units, in each format."""

import pytest
from networks import case, changed

import wpccn
from wpccn import plots
from wpccn.plots.canvas import looks, new_axes
from wpccn.solvers.catalogue import METHODS

NETWORK = changed(case("paper-3x2"), source_names=[r"$\bad{$", "_hidden", "=1+1"])


@pytest.mark.parametrize(("suffix", "start"), [(".png", b"\x89PNG"), (".pdf", b"%PDF"), (".svg", b"<?xml")])
def test_formats_with_awkward_names(tmp_path, suffix, start):
    result = wpccn.solve(NETWORK)
    for ax in (plots.plot_schedule(result, new_axes()), plots.plot_network(NETWORK, result, new_axes())):
        plots.save(ax, tmp_path / f"f{suffix}")
        assert (tmp_path / f"f{suffix}").read_bytes().startswith(start)


@pytest.mark.parametrize("sources", [3, 300])
def test_the_slots_fill_the_timeline_however_long_the_harvest(sources):
    result = wpccn.solve(wpccn.generate(sources, 3, 1))
    ax = plots.plot_schedule(result, new_axes())
    drawn = sum(bar.get_width() for bar in ax.patches)
    factor = {"ms": 1e-3, "\u00b5s": 1e-6}[ax.get_xlabel().split("(")[1][:-1]]
    assert drawn * factor == pytest.approx(result.length_s - result.harvest_time_s)
    assert drawn > 0.8 * ax.get_xlim()[1]
    assert len(ax.patches) <= 18


def test_routes_join_each_source_to_its_receiver():
    network = wpccn.generate(4, 2, 1)
    result = wpccn.solve(network)
    ax = plots.plot_network(network, result, new_axes())
    ends = [[0, 0], *network.relays.position_m.tolist()]
    assert [line[1].tolist() for line in ax.collections[0].get_segments()] == [
        ends[j] for j in result.schedule.choice
    ]
    assert ax.get_xlabel() == "x (m)"


def test_progress_ends_at_the_optimum():
    length, bound = plots.plot_progress(wpccn.solve(NETWORK, "bba"), new_axes()).lines
    assert bound.get_ydata()[0] < bound.get_ydata()[-1] == pytest.approx(length.get_ydata()[-1])
    with pytest.raises(wpccn.InputError, match="no history"):
        plots.plot_progress(wpccn.solve(NETWORK, "htc"))


@pytest.mark.parametrize(
    ("sweep", "label"),
    [
        ({"max_power_w": [1e-4, 1]}, "Power limit (W)"),
        ({"max_power_w": [1e-3, None]}, "Power limit (W)"),
        ({"fading": [True, False]}, "Fading"),
    ],
)
def test_a_sweep_has_a_curve_and_a_band_for_each_method(sweep, label):
    summary = wpccn.study({"trials": 5, "methods": ["exact", "htc"], "sweep": sweep}, jobs=1).summary
    ax = plots.plot_sweep(summary)
    assert (ax.get_xlabel(), len(ax.lines), len(ax.collections)) == (label, 2, 2)
    assert ax.lines[1].get_ydata().tolist() == summary["median_s"][1::2].tolist()


@pytest.fixture(scope="module")
def found():
    functions = dict.fromkeys(["mine", "a heuristic with a very long name indeed"], wpccn.best_relays)
    return wpccn.study(
        {"trials": 20, "methods": ["exact", "rstma", "htc"], "sweep": {"sources": [3, 6]}},
        jobs=1,
        functions=functions,
    )


@pytest.mark.parametrize("size", ["page", "column"])
def test_a_pdf_has_no_type_3_font_and_no_text_outside_it(found, size, tmp_path):
    network = changed(NETWORK, source_names=["a source with a very long name indeed " + n for n in "123"])
    result = wpccn.solve(network)
    drawings = [
        (plots.plot_sweep, found.summary),
        (plots.plot_gaps, found.trials),
        (plots.plot_schedule, result),
        (plots.plot_network, network, result),
    ]
    for draw, *arguments in drawings:
        ax = draw(*arguments, ax=plots.new_axes(size))
        plots.save(ax, tmp_path / "f.pdf")
        content = (tmp_path / "f.pdf").read_bytes()
        assert (b"/Type3" in content, b"/FontFile2" in content) == (False, True)
        ax.figure.draw_without_rendering()
        assert ax.figure.get_tightbbox().width <= ax.figure.get_figwidth() == {"page": 7, "column": 3.5}[size]


def test_each_method_has_its_own_look_in_every_figure():
    every = looks([*METHODS, "mine", "yours"])
    for part in ("color", "marker", "linestyle"):
        assert len({line[part] for line in every.values()}) == len(every)
    assert looks(["htc", "mine"]) == {name: every[name] for name in ("htc", "mine")}


def test_the_axis_says_what_a_gap_is_to(found):
    for rows, reference in (
        (found, "proven optimum"),
        (wpccn.study({"trials": 3, "methods": ["rstma", "htc"]}, jobs=1), "best method"),
    ):
        assert reference in plots.plot_sweep(
            rows.summary, statistic="mean_gap", ax=new_axes()
        ).get_ylabel().replace("\n", " ")
        assert reference in plots.plot_gaps(rows.trials, new_axes()).get_xlabel()


def test_the_distribution_of_gaps(found):
    trials = found.trials.copy()
    trials.loc[trials.query("method == 'htc'").index[:10], "length_s"] = float("nan")
    exact, rstma, htc, *_ = plots.plot_gaps(trials, new_axes()).lines
    lengths = trials.pivot(index=["sources", "trial"], columns="method", values="length_s")
    assert sorted(100 * (lengths["rstma"] / lengths["exact"] - 1)) == pytest.approx(
        rstma.get_xdata()[1:-1], abs=1e-4
    )
    assert (exact.get_ydata()[-1], htc.get_ydata()[-1]) == (100, 75)


def test_a_relay_sends_after_its_sources():
    result = wpccn.solve(wpccn.generate(8, 3, 1))
    ax = plots.plot_schedule(result, new_axes())
    starts = {
        label.get_text().split()[0]: bar.get_x()
        for label, bar in zip(ax.get_yticklabels(), ax.patches, strict=True)
    }
    assert all(starts[source] < starts[relay] for source, relay in result.assignment.items() if relay != "AP")
