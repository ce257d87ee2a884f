"""A sweep over several keys: a legend for each, print-style labels, and scales."""

import itertools

import pandas as pd
import pytest
from matplotlib.figure import Figure
from matplotlib.legend import Legend

import wpccn
from wpccn.network.scenario import Scenario
from wpccn.plots import new_axes, plot_sweep
from wpccn.plots.dimensions import settings_text
from wpccn.plots.overview import summary_figure
from wpccn.problem.fields import DEFAULTS
from wpccn.problem.objectives import NAMES
from wpccn.solvers.comparison.statistic import STATISTICS


@pytest.fixture(scope="module")
def found():
    sweep = {"ap_power_dbm": [20, 40], "antennas": [1, 2, 4], "fading": [True, False]}
    spec = {"trials": 2, "methods": ["exact", "or-powmu", "direct"], "scenario": {"sources": 3}}
    return wpccn.study(spec | {"problem": {"objective": "common_rate"}, "sweep": sweep}, jobs=1)


@pytest.fixture(scope="module")
def usual(found):
    return found.summary.query("fading")


def legends(owner):
    """The texts of each, from the top down."""
    owner.figure.draw_without_rendering()
    drawn = sorted(owner.findobj(Legend), key=lambda legend: -legend.get_window_extent().y0)
    return [[text.get_text() for text in legend.get_texts()] for legend in drawn]


def look(line):
    return line.get_color(), line.get_marker(), line._unscaled_dash_pattern, line.get_fillstyle()


def test_the_usual_figure_at_the_width_of_a_column(usual):
    ax = plot_sweep(usual, ax=new_axes("column"))
    assert legends(ax) == [["exact", "OR+POWMU", "direct"], ["M = 1", "M = 2", "M = 4"]]
    assert (ax.get_xlabel(), ax.get_ylabel()) == ("AP power (dBm)", "Median common rate (kbit/s)")
    assert ax.get_position().height > 0.7 and ax.get_position().width > 0.75
    upper, lower = (legend.get_window_extent() for legend in (ax.get_legend(), *ax.artists))
    assert ax.bbox.y1 <= lower.y0 < lower.y1 <= upper.y0 < upper.y1 <= ax.figure.bbox.y1

    methods = {handle.get_label(): look(handle) for handle in ax.get_legend().legend_handles}
    antennas = {handle.get_label(): look(handle) for handle in ax.artists[0].legend_handles}
    for line in ax.lines:
        method, setting = line.get_label().split(", ")
        assert look(line)[:3] == (*methods[method][:2], antennas[setting][2])
    [line] = [line for line in ax.lines if line.get_label() == "direct, M = 2"]
    rows = usual.query("method == 'direct' and antennas == 2")
    assert (1e3 * line.get_ydata()).tolist() == pytest.approx(rows["median_value"].tolist())


def test_dashes_follow_the_value_where_a_method_lacks_one(usual):
    ax = plot_sweep(usual.query("not (method == 'direct' and antennas == 1)"), ax=new_axes())
    dashes = {line.get_label(): look(line)[2] for line in ax.lines}
    assert dashes["direct, M = 2"] == dashes["exact, M = 2"] != dashes["exact, M = 1"]


def test_a_third_key_and_a_single_method(found):
    ax = plot_sweep(found, ax=new_axes(), labels={"antennas": "$N_t$"})
    assert legends(ax)[1:] == [["$N_t$ = 1", "$N_t$ = 2", "$N_t$ = 4"], ["with fading", "without fading"]]
    assert len({str(look(line)) for line in ax.lines}) == 18
    ax = plot_sweep(found.summary.query("method == 'exact'"), ax=new_axes())
    assert legends(ax) == [["M = 1", "M = 2", "M = 4"], ["with fading", "without fading"]]
    assert len({line.get_color() for line in ax.lines}) == 3


def test_many_curves_of_your_own_stay_distinct():
    rows = itertools.product([1, 2], ["a", "htc"], range(5), ["x", "y"])
    frame = pd.DataFrame(rows, columns=["snr_db", "scheme", "k", "kind"]).assign(rate=1.0)
    ax = plot_sweep(frame, "snr_db", ax=new_axes(), y="rate", by=["scheme", "k", "kind"])
    assert len({str(look(line)) for line in ax.lines}) == 20
    assert legends(ax)[1][:2] == ["k = 0, kind = x", "k = 0, kind = y"]


def test_curves_of_your_own_that_are_no_methods_get_plain_markers_and_their_key():
    frame = pd.DataFrame({"x": [1, 2] * 3, "antennas": [1, 1, 2, 2, 4, 4], "y": 1.0})
    ax = plot_sweep(frame, "x", ax=new_axes(), y="y", by="antennas")
    assert legends(ax) == [["M = 1", "M = 2", "M = 4"]]
    assert [line.get_marker() for line in ax.lines] == ["o", "s", "^"]


@pytest.mark.parametrize(
    ("values", "scale"),
    [([1, 2, 4], "linear"), ([5, 10, 20, 30, 40], "linear"), ([1, 2, 4, 8, 16], "log"), ([1, 9, 99], "log")],
)
def test_the_scale_along_x(values, scale):
    assert plot_sweep(pd.DataFrame({"x": values, "y": 1.0}), "x", ax=new_axes(), y="y").get_xscale() == scale


def test_every_key_has_a_setting_that_prints():
    figure = Figure()
    for key in (*Scenario.model_fields, *DEFAULTS):
        figure.text(0, 0, text := settings_text([key], (4.0,), {}))
        assert "4.0" not in text and "_" not in text.split("$")[0]
    figure.draw_without_rendering()
    assert settings_text(["max_power_w", "duplex"], (1e-3, "full"), {}).endswith("= 1 mW, full duplex")


@pytest.mark.parametrize("objective", NAMES)
def test_no_label_has_three_lines_or_leaves_the_figure(objective, usual):
    summary = usual.assign(measure=objective, gap_to="best method")
    labels = {"median_solve_time": "A label of the user's own that goes on for far too long, and on (s)"}
    for statistic in STATISTICS if objective == "length" else ["median"]:
        scale = "symlog" if statistic == "median_gap" else "auto"
        ax = plot_sweep(summary, None, statistic, new_axes("column"), labels=labels, scale=scale)
        ax.figure.draw_without_rendering()
        box = ax.yaxis.label.get_window_extent()
        assert ax.get_ylabel().count("\n") < 2
        assert 0 <= box.y0 < box.y1 <= ax.figure.bbox.y1


@pytest.mark.parametrize(
    ("rates", "asked", "scale"),
    [
        ([1, 30], "auto", "linear"),
        ([1, 100], "auto", "log"),
        ([0, 100], "auto", "linear"),
        ([1, 100], "linear", "linear"),
        ([1, 1.1], "log", "log"),
        ([-5, 100], "symlog", "symlog"),
    ],
)
def test_the_scale(rates, asked, scale):
    ax = plot_sweep(pd.DataFrame({"x": [1, 2], "y": rates}), "x", ax=new_axes(), y="y", scale=asked)
    low, high = ax.get_ylim()
    assert (ax.get_yscale(), low <= min(rates), high >= max(rates)) == (scale, True, True)
    assert sum(low <= tick <= high for tick in ax.get_yticks()) >= 2


def test_bands_can_be_left_out_and_a_wrong_scale_is_refused(usual):
    assert [len(plot_sweep(usual, ax=new_axes(), bands=b).collections) for b in (True, False)] == [9, 0]
    with pytest.raises(wpccn.InputError, match="cannot show the value 0"):
        plot_sweep(usual, statistic="mean_gap", ax=new_axes(), scale="log")
    with pytest.raises(wpccn.InputError, match="did you mean 'linear'"):
        plot_sweep(usual, scale="lin")


def test_panels_share_their_scale_and_their_unit(found):
    summary = found.summary.copy()
    summary.loc[summary["antennas"] == 4, ["median_value", "median_value_low", "median_value_high"]] *= 1e4
    figure = summary_figure(summary)
    assert len({(ax.get_yscale(), ax.get_ylim(), ax.get_ylabel()) for ax in figure.axes}) == 1
    assert figure.axes[4].get_title("left") == "(e) M = 4, with fading"
    drawn = [ax.lines[0].get_ydata()[0] for ax in figure.axes]
    values = summary.query("method == 'exact' and ap_power_dbm == 20")["median_value"]
    assert (values / drawn).tolist() == pytest.approx([values.iloc[0] / drawn[0]] * 6)
