"""A network with its chosen routes."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.lines import Line2D

from wpccn.network.network import Network
from wpccn.network.schedule import Schedule, require_schedule_for
from wpccn.plots.canvas import COLOURS, axes, literal, receiver_colour, schedule_to_draw
from wpccn.plots.legends import legend
from wpccn.problem.definition import Problem, as_problem
from wpccn.results.result import Result
from wpccn.support.arrays import Floats, Ints

_MOST_LABELS = 30


def plot_network(
    network: Network | Problem, result: Result | Schedule | None = None, ax: Axes | None = None
) -> Axes:
    """Nodes at their positions, with the AP at the origin; in three columns if they have none.

    Parameters
    ----------
    network : Network or Problem
        What to draw.
    result : Result or Schedule, optional
        Its routes are drawn too, in a colour for each relay.
    ax : matplotlib.axes.Axes, optional
        By default, those of a new pyplot figure.

    Returns
    -------
    matplotlib.axes.Axes

    Raises
    ------
    InputError
        If the result is for another network.
    """
    schedule = schedule_to_draw(result)
    ax, handles = draw_network(as_problem(network).network, schedule, ax)
    legend(ax, handles)
    return ax


def draw_network(network: Network, schedule: Schedule | None, ax: Axes | None) -> tuple[Axes, list[Any]]:
    """Also returns the entries of its legend."""
    if schedule:
        require_schedule_for(network, schedule)
    ax, n = axes(ax), len(network.sources)
    choice = schedule.choice if schedule else np.zeros(n, np.int64)
    sources, relays = network.sources.position_m, network.relays.position_m
    if sources is None or (relays is None and len(network.relays)):
        sources, relays = _columns(choice, len(network.relays))
        ax.set_axis_off()
    else:
        ax.set(xlabel="x (m)", ylabel="y (m)")
        ax.set_aspect("equal", adjustable="datalim")
    receivers = np.vstack(([0, 0], np.empty((0, 2)) if relays is None else relays))
    colours = np.array([receiver_colour(j) for j in range(len(receivers))])
    if schedule:
        sending, used = schedule.source_time_s > 0, np.flatnonzero(schedule.relay_time_s) + 1
        first_hops = np.stack((sources, receivers[choice]), axis=1)[sending]
        width = 1.2 if n <= _MOST_LABELS else 0.4
        ax.add_collection(LineCollection(list(first_hops), colors=colours[choice[sending]], linewidths=width))
        ax.add_collection(
            LineCollection([(receivers[j], (0, 0)) for j in used], colors=colours[used], linewidths=3)
        )
    ax.scatter(
        sources[:, 0],
        sources[:, 1],
        s=30 if n <= _MOST_LABELS else 8,
        c=colours[choice],
        zorder=3,
        label="source",
    )
    if len(receivers) > 1:
        ax.scatter(
            receivers[1:, 0],
            receivers[1:, 1],
            s=80,
            c=colours[1:],
            marker="s",
            edgecolors="black",
            zorder=3,
            label="relay",
        )
    ax.scatter(0, 0, s=140, c="black", marker="^", zorder=3, label="access point")
    ax.margins(0.14)
    named = [*zip(network.relays.names, receivers[1:], strict=True)][:_MOST_LABELS]
    _label(ax, named + ([*zip(network.sources.names, sources, strict=True)] if n <= _MOST_LABELS else []))
    marks = {"access point": "^", "relay": "s", "source": "o"}
    handles = [
        Line2D([], [], color="black", mfc="black" if m == "^" else "none", marker=m, ls="", label=k)
        for k, m in marks.items()
        if k != "relay" or len(receivers) > 1
    ]
    if schedule:
        busy = np.unique(choice[sending]).tolist()
        named_routes = [j for j in busy if not j or len(receivers) <= len(COLOURS) + 1]
        routes = {
            f"via {literal(network.receivers[j], 12)}" if j else "direct": (colours[j], 1.2)
            for j in named_routes
        }
        if len(used):
            routes["thick: forwarded"] = (colours[used[0]], 3)
        handles += [
            Line2D([], [], color=colour, lw=width, label=name) for name, (colour, width) in routes.items()
        ]
    return ax, handles


def _label(ax: Axes, named: list[tuple[str, Floats]]) -> None:
    """Each name goes to the first corner of its node at which it covers no earlier one, or is left out."""
    ax.figure.draw_without_rendering()  # type: ignore[union-attr]
    taken: list[Any] = []
    for name, (x, y) in named:
        for across, up in ((1, 1), (1, -1), (-1, 1), (-1, -1)):
            sides: Any = {"ha": "left" if across > 0 else "right", "va": "bottom" if up > 0 else "top"}
            text = ax.annotate(
                literal(name, 12), (x, y), (4 * across, 4 * up), textcoords="offset points", size=8, **sides
            )
            box = text.get_window_extent()
            if not box.count_overlaps(taken) and ax.bbox.contains(*box.p0) and ax.bbox.contains(*box.p1):
                text.set_bbox({"facecolor": "white", "alpha": 0.75, "pad": 0.3, "linewidth": 0})
                taken.append(box)
                break
            text.remove()


def _columns(choice: Ints, relays: int) -> tuple[Floats, Floats]:
    """Sources in the order of their receivers, so that few routes cross."""

    def column(x: float, ranks: Ints) -> Floats:
        return np.column_stack((np.full(len(ranks), x), 0.5 - (ranks + 0.5) / max(len(ranks), 1)))

    order = np.where(choice == 0, relays // 2 + 0.5, choice)
    return column(2, np.argsort(np.argsort(order, kind="stable"))), column(1, np.arange(relays)) + np.array(
        [0, 0.01]
    )
