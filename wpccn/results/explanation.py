"""Why a schedule is as it is: what each link carries and spends, and what holds it back."""

import math
from typing import Any, NamedTuple

import numpy as np

from wpccn.network.order import nodes_in_order, waiting_times_s
from wpccn.network.schedule import Schedule
from wpccn.problem.checker import ledger_of
from wpccn.problem.checker.constraints import harvested_w
from wpccn.problem.definition import Problem
from wpccn.results.silence import silent_nodes
from wpccn.support.arrays import Floats, Mask
from wpccn.support.errors import some
from wpccn.support.units import prefixed

# A constraint counts as binding from this share of its limit on.
_TIGHT = 1 - 1e-6


def links_of(problem: Problem, schedule: Schedule) -> dict[str, Any]:
    """Columns with a row for each source, then for each relay that sends; in full duplex, in their order."""
    network = problem.network
    sources = network.sources
    relays = network.relays
    ledger = ledger_of(problem, schedule)
    time_s = ledger.time_s
    power_w = ledger.power_w

    source_gains = np.column_stack((sources.uplink_gain, network.relay_gains))
    chosen_gain = source_gains[np.arange(len(sources)), np.maximum(schedule.choice, 0)]
    gain = np.append(chosen_gain, relays.uplink_gain)
    harvest_w = np.concatenate(harvested_w(network, schedule))
    spent_j = (power_w + ledger.drawn_w) * time_s + ledger.drawn_j
    stored_j = harvest_w * schedule.harvest_time_s + ledger.gained_j
    is_at_limit = power_w >= _TIGHT * np.append(sources.max_power_w, relays.max_power_w)
    is_drained = (spent_j >= _TIGHT * stored_j) & (spent_j > 0)
    is_to_ap = np.append(schedule.choice <= 0, np.ones(len(relays), bool))
    snr = power_w * gain / (network.noise_w + np.where(is_to_ap, ledger.interference_w, 0.0))
    with np.errstate(all="ignore"):
        rate = np.log1p(snr)
        snr_db = 10 * np.log10(snr)
        neediest = _neediest(is_drained, spent_j / stored_j, harvest_w * gain, snr)
    needs_harvest = (spent_j > 0) & (schedule.harvest_time_s > 0)

    via = schedule.assignment
    columns = {
        "node": np.array(sources.names + relays.names, object),
        "role": np.repeat(["source", "relay"], [len(sources), len(relays)]),
        "receiver": np.array([via.get(name) for name in sources.names] + ["AP"] * len(relays), object),
        "bits": ledger.sent_bits,
        "time_s": time_s,
        "power_w": power_w,
        "rate_bits_per_s": network.bandwidth_hz * rate / math.log(2),
        "snr_db": snr_db,
        "energy_spent_j": spent_j,
        "energy_stored_j": stored_j,
        "limited_by": np.where(is_drained, "energy", np.where(is_at_limit, "power", "nothing")),
        "sets_harvest_time": (np.arange(len(gain)) == neediest) & needs_harvest,
    }
    shown = (columns["role"] == "source") | (time_s > 0)
    rows = np.flatnonzero(shown)
    if problem.duplex == "full":
        columns |= _order_columns(schedule)
        rows = rows[np.argsort(columns["order"][rows], kind="stable")]
    columns["silent"] = silent_nodes(problem, schedule)
    return {name: column[rows] for name, column in columns.items()}


def _order_columns(schedule: Schedule) -> dict[str, Floats]:
    """By node. Both are NaN for a node that does not send."""
    order = nodes_in_order(schedule)
    start_s = schedule.harvest_time_s + waiting_times_s(schedule)
    place = np.full(len(start_s), np.nan)
    place[order] = np.arange(1, len(order) + 1)
    return {"order": place, "start_s": np.where(np.isnan(place), np.nan, start_s)}


def _neediest(is_drained: Mask, share_spent: Floats, strength: Floats, snr: Floats) -> int:
    """Of the nodes that spend all they have, the one that would lose most time to a shorter harvest.

    If there is none, it is the node that comes nearest to spending all.
    """
    if not is_drained.any():
        return int(np.nan_to_num(share_spent).argmax())
    rate = np.log1p(snr)
    loss = strength / np.maximum(rate * (1 + snr) - snr, rate**2 / 2)  # the second term serves at low SNR
    return int(np.where(is_drained, loss, -np.inf).argmax())


_SHOWN = {
    "node": ("node", None),
    "receiver": ("sends to", None),
    "limited_by": ("limit", None),
    "bits": ("bits", ""),
    "start_s": ("start", "s"),
    "time_s": ("time", "s"),
    "power_w": ("power", "W"),
    "rate_bits_per_s": ("rate", "bit/s"),
    "snr_db": ("SNR", "dB"),
    "energy_spent_j": ("spent", "J"),
    "energy_stored_j": ("stored", "J"),
}


class LinkTable(NamedTuple):
    header: list[str]
    rows: list[list[str]]
    remarks: list[str]  # on the sources that have no row


def links_as_text(links: dict[str, Any], most_sources: int) -> LinkTable:
    """The nodes that send, with one unit for each column. The silent sources are only named."""
    is_source = links["role"] == "source"
    is_sending_source = is_source & ~links["silent"]
    is_hidden = is_sending_source & (np.cumsum(is_sending_source) > most_sources)
    kept = ~links["silent"] & ~is_hidden
    remarks = []
    if is_hidden.any():
        remarks.append(f"{is_hidden.sum():,} more sources send too")
    if silent := links["node"][is_source & links["silent"]].tolist():
        remarks.append(f"silent: {some(silent)}")
    header = []
    columns = []
    for key, (title, unit) in _SHOWN.items():
        if key not in links:
            continue
        cells, unit = _cells(links[key][kept], unit)
        header.append(f"{title} ({unit})" if unit else title)
        columns.append(cells)
    return LinkTable(header, [list(row) for row in zip(*columns, strict=True)], remarks)


def _cells(values: Any, unit: str | None) -> tuple[list[str], str | None]:
    """A column as text, and its unit with the prefix that suits its median."""
    if unit is None:
        return [str(value or "-") for value in values], None
    if not unit:  # bits, of which a whole number keeps all of its digits
        return [f"{value:.10g}" if value % 1 == 0 else f"{value:.6g}" for value in values], unit
    factor = 1.0
    if unit != "dB":
        factor, unit = prefixed(float(np.median(values[values > 0])) if (values > 0).any() else 1.0, unit)
    rounded = [float(f"{value / factor:.4g}") for value in values]
    return ["-" if math.isnan(value) else f"{value:g}" for value in rounded], unit
