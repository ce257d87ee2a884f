"""A schedule as a timeline."""

from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes

from wpccn.network.order import waiting_times_s
from wpccn.network.schedule import Schedule, slot_times_s
from wpccn.plots.canvas import GREY, axes, literal, receiver_colour, schedule_to_draw, width_of
from wpccn.results.result import Result
from wpccn.support.arrays import Ints
from wpccn.support.errors import InputError
from wpccn.support.units import percent, prefixed, readable

_MOST_ROWS = 18
_CHARGING: dict[str, Any] = {"color": "#F0E442", "edgecolor": GREY}


class _Row(NamedTuple):
    label: str
    nodes: Ints  # whose slots it shows
    receiver: int
    forwards: bool  # whether it is a relay's


def plot_schedule(result: Result | Schedule, ax: Axes | None = None) -> Axes:
    """The slots after the harvest, magnified, under a strip that shows the whole schedule to scale.

    Each node has a row. Where they are many, the sources that share a receiver share a row,
    and so do the least busy receivers. A relay's slot comes after those of its sources. In full duplex
    the slots are in the schedule's order, and a last row shows that the AP charges beneath them.

    Parameters
    ----------
    result : Result or Schedule
        What to draw.
    ax : matplotlib.axes.Axes, optional
        By default, those of a new pyplot figure.

    Returns
    -------
    matplotlib.axes.Axes

    Raises
    ------
    InputError
        If there is no schedule.
    """
    schedule = schedule_to_draw(result)
    if not isinstance(schedule, Schedule):
        raise InputError("there is no schedule to draw")
    ax = axes(ax)
    is_narrow = width_of(ax) < 5
    most_rows = _MOST_ROWS * 2 // 3 if is_narrow else _MOST_ROWS
    rows = _rows(schedule, most_rows, 9 if is_narrow else 16)
    time_s = slot_times_s(schedule)
    busy_s = float(time_s.sum())
    factor, unit = prefixed(busy_s, "s")
    is_full_duplex = schedule.order is not None
    if is_full_duplex:
        start_s = waiting_times_s(schedule)
        rows.sort(key=lambda row: start_s[row.nodes].max())

    end = 0.0
    for place, row in enumerate(rows):
        row_s = float(time_s[row.nodes].sum())
        if is_full_duplex:
            lefts = start_s[row.nodes] / factor
            widths = time_s[row.nodes] / factor
        else:  # any order will do, so a row's slots make one bar
            lefts = np.array([end])
            widths = np.array([row_s / factor])
        ax.barh(place, widths, left=lefts, **_style(row, len(widths)))
        end = float((lefts + widths).max())
        ax.annotate(
            readable(row_s, "s", 3), (end, place), (4, 0), textcoords="offset points", va="center", size=8
        )
    labels = [row.label for row in rows]
    if is_full_duplex:
        ax.barh(len(rows), busy_s / factor, **_CHARGING)
        labels.append("AP charges")

    ax.set_yticks(range(len(labels)), labels, size=8)
    ax.set(
        xlim=(0, (1.35 if is_narrow else 1.15) * busy_s / factor or 1),
        ylim=(max(len(labels), 1) - 0.4, -0.6),
        xlabel=f"Time after the harvest ({unit})",
    )
    ax.spines[["top", "right"]].set_visible(False)
    _whole(ax.inset_axes((0, 1.12, 1, 0.07)), schedule, busy_s)
    return ax


def _style(row: _Row, bars: int) -> dict[str, Any]:
    colour = receiver_colour(row.receiver)
    if row.forwards:
        return {"facecolor": "white", "hatch": "////", "edgecolor": colour}
    return {"facecolor": colour, "edgecolor": colour, "linewidth": None if bars == 1 else 0}


def _rows(schedule: Schedule, most_rows: int, most_letters: int) -> list[_Row]:
    """By receiver: its sources, and then its own slot."""
    rows = []
    sending = schedule.source_time_s > 0
    separate = sending.sum() + np.count_nonzero(schedule.relay_time_s) <= most_rows
    for j, receiver in enumerate(literal(name, most_letters) for name in schedule.receivers):
        senders = np.flatnonzero(sending & (schedule.choice == j))
        if separate or len(senders) <= 1:
            for i in senders:
                name = literal(schedule.source_names[i], most_letters)
                rows.append(_Row(f"{name} \u2192 {receiver}", np.array([i]), j, False))
        else:
            rows.append(_Row(f"{len(senders)} sources \u2192 {receiver}", senders, j, False))
        if j and schedule.relay_time_s[j - 1] > 0:
            rows.append(_Row(f"{receiver} \u2192 AP", np.array([len(sending) + j - 1]), j, True))
    if len(rows) <= 1.3 * most_rows:
        return rows

    time_s = slot_times_s(schedule)
    busy_s = np.bincount([row.receiver for row in rows], [time_s[row.nodes].sum() for row in rows])
    shown = np.argsort(-busy_s, kind="stable")[: most_rows // 2]
    others = np.concatenate([row.nodes for row in rows if row.receiver not in shown])
    rest = _Row(f"{np.count_nonzero(np.delete(busy_s, shown))} more receivers", others, 0, True)
    return [*(row for row in rows if row.receiver in shown), rest]


def _whole(strip: Axes, schedule: Schedule, busy_s: float) -> None:
    factor, unit = prefixed(schedule.length_s, "s")
    harvest_s, length_s = schedule.harvest_time_s, schedule.length_s
    strip.barh(0, harvest_s / factor, height=1, **_CHARGING)
    strip.barh(0, busy_s / factor, left=harvest_s / factor, color="black", edgecolor="black", height=1)
    bottom = -0.5
    if schedule.order is not None:  # the charging goes on beneath the data
        strip.barh(-0.75, length_s / factor, height=0.5, **_CHARGING)
        bottom = -1.0
    for start_s, end_s, name, colour in (
        (0, harvest_s, "harvest", "black"),
        (harvest_s, harvest_s + busy_s, "data", "white"),
    ):
        if end_s - start_s > 0.12 * length_s:
            strip.text(
                (start_s + end_s) / 2 / factor,
                0,
                name,
                color=colour,
                ha="center",
                va="center_baseline",
                size=8,
            )
        elif end_s > start_s:
            side = "left" if start_s < length_s / 2 else "right"
            strip.annotate(
                name,
                ((start_s + end_s) / 2 / factor, 0.5),
                (0, 2),
                textcoords="offset points",
                ha=side,
                size=8,
            )
    strip.set(xlim=(0, length_s / factor or 1), ylim=(bottom, 0.5))
    strip.set_yticks([0], [f"all ({unit})"])
    strip.tick_params(labelsize=8)
    share = percent(harvest_s / length_s if length_s else None)
    strip.set_title(f"{readable(length_s, 's')}, of which {share} harvest", size=9)
