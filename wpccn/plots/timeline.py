"""A schedule as a timeline."""

import numpy as np
from matplotlib.axes import Axes

from wpccn.network.schedule import Schedule
from wpccn.plots.canvas import GREY, axes, literal, receiver_colour, width_of
from wpccn.results.result import Result
from wpccn.support.errors import InputError
from wpccn.support.units import percent, prefixed, readable

_MOST_ROWS = 18


def plot_schedule(result: Result | Schedule, ax: Axes | None = None) -> Axes:
    """The slots after the harvest, magnified, under a strip that shows the whole schedule to scale.

    Each node has a row. Where they are many, the sources that share a receiver share a row,
    and so do the least busy receivers. A relay's slot comes after those of its sources.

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
    schedule = result.schedule if isinstance(result, Result) else result
    if not isinstance(schedule, Schedule):
        raise InputError("there is no schedule to draw")
    ax = axes(ax)
    is_narrow = width_of(ax) < 5
    most_rows = _MOST_ROWS * 2 // 3 if is_narrow else _MOST_ROWS
    rows = _rows(schedule, most_rows, 9 if is_narrow else 16)
    busy_s = sum(time_s for _, time_s, _, _ in rows)
    factor, unit = prefixed(busy_s, "s")
    start = 0.0
    for row, (_, time_s, receiver, forwards) in enumerate(rows):
        colour, width = receiver_colour(receiver), time_s / factor
        style = {"facecolor": "white", "hatch": "////"} if forwards else {"facecolor": colour}
        ax.barh(row, width, left=start, edgecolor=colour, **style)  # type: ignore[arg-type]
        start += width
        ax.annotate(
            readable(time_s, "s", 3), (start, row), (4, 0), textcoords="offset points", va="center", size=8
        )
    ax.set_yticks(range(len(rows)), [label for label, *_ in rows], size=8)
    ax.set(
        xlim=(0, (1.35 if is_narrow else 1.15) * start or 1),
        ylim=(max(len(rows), 1) - 0.4, -0.6),
        xlabel=f"time after the harvest ({unit})",
    )
    ax.spines[["top", "right"]].set_visible(False)
    _whole(ax.inset_axes((0, 1.12, 1, 0.07)), schedule, busy_s)
    return ax


def _rows(schedule: Schedule, most_rows: int, most_letters: int) -> list[tuple[str, float, int, bool]]:
    """Label, time, receiver and whether it is a relay's slot: each relay follows its sources."""
    rows, sending = [], schedule.source_time_s > 0
    separate = sending.sum() + np.count_nonzero(schedule.relay_time_s) <= most_rows
    for j, receiver in enumerate(literal(name, most_letters) for name in schedule.receivers):
        senders = np.flatnonzero(sending & (schedule.choice == j))
        if separate or len(senders) == 1:
            slots = [
                (literal(schedule.source_names[i], most_letters), schedule.source_time_s[i]) for i in senders
            ]
        else:
            slots = [(f"{len(senders)} sources", schedule.source_time_s[senders].sum())] * bool(len(senders))
        rows += [(f"{name} \u2192 {receiver}", float(time_s), j, False) for name, time_s in slots]
        if j and schedule.relay_time_s[j - 1] > 0:
            rows.append((f"{receiver} \u2192 AP", float(schedule.relay_time_s[j - 1]), j, True))
    if len(rows) <= 1.3 * most_rows:
        return rows
    busy_s = np.bincount([row[2] for row in rows], [row[1] for row in rows])
    shown = np.argsort(-busy_s, kind="stable")[: most_rows // 2]
    others = np.delete(busy_s, shown)
    rest = (f"{np.count_nonzero(others)} more receivers", float(others.sum()), 0, True)
    return [*(row for row in rows if row[2] in shown), rest]


def _whole(strip: Axes, schedule: Schedule, busy_s: float) -> None:
    factor, unit = prefixed(schedule.length_s, "s")
    harvest_s, length_s = schedule.harvest_time_s, schedule.length_s
    strip.barh(0, harvest_s / factor, color="#F0E442", edgecolor=GREY, height=1)
    strip.barh(0, busy_s / factor, left=harvest_s / factor, color="black", edgecolor="black", height=1)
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
    strip.set(xlim=(0, length_s / factor or 1), ylim=(-0.5, 0.5))
    strip.set_yticks([0], [f"all ({unit})"])
    strip.tick_params(labelsize=8)
    share = percent(harvest_s / length_s if length_s else None)
    strip.set_title(f"{readable(length_s, 's')}, of which {share} harvest", size=9)
