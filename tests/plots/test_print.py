"""What makes a figure fit to print: names, one legend, labels, and EPS."""

import re

import numpy as np
import pandas as pd
import pytest
from matplotlib.colors import same_color
from matplotlib.figure import Figure

import wpccn
from wpccn.plots import new_axes, plot_network, plot_schedule, plot_sweep, save
from wpccn.plots.overview import summary_figure

OWN = pd.DataFrame(
    [(snr, scheme, snr + trial) for scheme in ("mine", "rstma") for snr in (10, 0, 5) for trial in (1, 2, 9)],
    columns=["snr_db", "scheme", "rate"],
)


@pytest.fixture(scope="module")
def summary():
    spec = {"trials": 20, "methods": ["exact", "rstma", "or-powmu", "htc"], "sweep": {"sources": [2, 4]}}
    return wpccn.study(spec, jobs=1).summary


def texts(legend):
    return [text.get_text() for text in legend.get_texts()]


def test_panels_have_letters_one_legend_and_an_axis_that_names_its_scale(summary):
    figure = summary_figure(summary)
    assert [(ax.get_title("left"), ax.get_legend()) for ax in figure.axes] == [("(a)", None), ("(b)", None)]
    assert list(map(texts, figure.legends)) == [["exact", "RSTMA", "OR+POWMU", "HTC"]]
    assert (figure.axes[1].get_yscale(), "symmetric log" in figure.axes[1].get_ylabel()) == ("symlog", True)


def test_a_users_own_frame_and_labels():
    ax = plot_sweep(
        OWN, "snr_db", ax=new_axes(), y="rate", by="scheme", labels={"mine": "Proposed", "rate": "$R$"}
    )
    assert (texts(ax.get_legend()), ax.get_xlabel(), ax.get_ylabel()) == (
        ["Proposed", "RSTMA"],
        "SNR (dB)",
        "$R$",
    )
    assert np.array(ax.lines[0].get_data()).tolist() == [[0, 5, 10], [2, 7, 12]]
    assert ax.lines[1].get_markersize() > ax.lines[0].get_markersize()  # the two coincide
    assert plot_sweep(OWN, "snr_db", "mean", new_axes(), y="rate").lines[0].get_ydata().tolist() == [4, 9, 14]
    with pytest.raises(wpccn.InputError, match="did you mean 'rate'"):
        plot_sweep(OWN, "snr_db", y="rates")


def test_eps_of_our_figures_has_no_transparency_and_no_type_3_font(summary, tmp_path, caplog):
    network = wpccn.generate(4, 2)
    for drawn in (
        plot_sweep(summary, ax=new_axes()),
        plot_network(network, wpccn.solve(network), new_axes()),
    ):
        save(drawn, tmp_path / "figure.eps")
        content = (tmp_path / "figure.eps").read_bytes()
        assert content.startswith(b"%!PS-Adobe-3.0 EPSF")
        # Under Matplotlib 3.8, a TrueType font also names Type 3, in a branch for very old printers.
        assert (b"/FontType 42" in content, b"TrueType to Type 3" in content) == (True, False)
    assert "transparency" not in caplog.text


def fills_in(eps):
    """The colours that are filled, in the order in which they are painted."""
    found = re.findall(r"([\d.]+) ([\d.]+) ([\d.]+) setrgbcolor\s+fill", eps)
    return list(dict.fromkeys(tuple(round(float(part), 2) for part in colour) for colour in found))


def test_eps_keeps_a_users_translucent_points_and_areas_and_leaves_the_figure_as_it_was(tmp_path, caplog):
    ax = Figure().subplots()
    ax.scatter([1], [1], color=(1, 0, 0), alpha=0.5, edgecolors="black")
    ax.scatter([1, 2], [2, 1], c=[(0, 0, 1, 0.2), (0, 0, 1, 0.6)])
    ax.fill_between([0, 1], 0, 1, color=(0, 1, 0), alpha=0.3)
    ax.axvspan(0, 3, color=(1, 1, 0, 0.4))
    ax.plot([0, 3], [0, 3], "o-", alpha=0.5, mfc="none")
    ax.grid(alpha=0.3)
    for name in ("before.png", "figure.eps", "after.png"):
        save(ax, tmp_path / name)
    assert (tmp_path / "before.png").read_bytes() == (tmp_path / "after.png").read_bytes()
    areas = [(1, 1, 0.6), (0.7, 1, 0.7)]
    points = [(1, 0.5, 0.5), (0.8, 0.8, 1), (0.4, 0.4, 1)]
    assert fills_in((tmp_path / "figure.eps").read_text("latin-1")) == areas + points
    assert "transparency" not in caplog.text


@pytest.mark.parametrize("size", [(4, 2), (200, 40)])
def test_every_bar_has_a_label(size):
    ax = plot_schedule(wpccn.solve(wpccn.generate(*size), "or-powmu"), new_axes())
    assert len(ax.patches) == len(ax.texts) == len(ax.get_yticklabels()) < 25
    assert [text.get_text() for text in ax.child_axes[0].texts] == ["harvest", "data"]


def test_the_networks_legend_has_the_colours_of_its_routes():
    network = wpccn.generate(3, 2)
    ax = plot_network(network, wpccn.schedule(network, [2, 0, 1]), new_axes())
    colours = dict(
        zip(texts(ax.get_legend()), (line.get_color() for line in ax.get_legend().get_lines()), strict=True)
    )
    assert same_color(
        [colours[name] for name in ("via R2", "direct", "via R1")], ax.collections[0].get_colors()
    )
