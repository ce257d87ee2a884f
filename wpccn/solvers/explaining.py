"""Why a schedule is as it is: what each link carries and spends, and what holds it back."""

import math
from typing import Any

import numpy as np

from wpccn.network.schedule import Schedule
from wpccn.problem.checker import bits_of, harvested_w
from wpccn.problem.definition import Problem, hardware_of
from wpccn.support.units import prefixed

_TIGHT = 1 - 1e-6


def links_of(problem: Problem, schedule: Schedule) -> dict[str, Any]:
    """Columns with a row for each source, then for each relay that sends."""
    network, hardware, bits = problem.network, hardware_of(problem), bits_of(problem, schedule)
    sources, relays, choice = network.sources, network.relays, np.maximum(schedule.choice, 0)
    n, via = len(sources), schedule.assignment
    gain = np.append(
        np.column_stack((sources.uplink_gain, network.relay_gains))[np.arange(n), choice], relays.uplink_gain
    )
    time_s = np.append(schedule.source_time_s, schedule.relay_time_s)
    power_w = np.append(schedule.source_power_w, schedule.relay_power_w)
    harvest_w = np.concatenate(harvested_w(network, schedule))
    snr, spent_j, stored_j = (
        power_w * gain / network.noise_w,
        (power_w + hardware.circuit_power_w) * time_s,
        harvest_w * schedule.harvest_time_s + hardware.battery_j,
    )
    at_limit = power_w >= _TIGHT * hardware.max_power_w
    is_drained = (spent_j >= _TIGHT * stored_j) & (spent_j > 0)
    with np.errstate(all="ignore"):
        # Of the nodes that spend all they have, the one that would lose most time to a shorter harvest.
        rate = np.log1p(snr)
        loss = harvest_w * gain / np.maximum(rate * (1 + snr) - snr, rate**2 / 2)
        urgency = (
            np.where(is_drained, loss, -np.inf) if is_drained.any() else np.nan_to_num(spent_j / stored_j)
        )
        snr_db = 10 * np.log10(snr)
    columns = {
        "node": np.array(sources.names + relays.names, object),
        "role": np.repeat(["source", "relay"], [n, len(relays)]),
        "receiver": np.array([via.get(name) for name in sources.names] + ["AP"] * len(relays), object),
        "bits": np.append(bits, np.bincount(choice, bits, len(relays) + 1)[1:]),
        "time_s": time_s,
        "power_w": power_w,
        "rate_bits_per_s": network.bandwidth_hz * rate / math.log(2),
        "snr_db": snr_db,
        "energy_spent_j": spent_j,
        "energy_stored_j": stored_j,
        "limited_by": np.where(is_drained, "energy", np.where(at_limit, "power", "nothing")),
        "sets_harvest_time": (np.arange(len(gain)) == urgency.argmax())
        & (spent_j > 0)
        & (schedule.harvest_time_s > 0),
    }
    shown = (np.arange(len(gain)) < n) | (time_s > 0)
    return {name: column[shown] for name, column in columns.items()}


_SHOWN = {
    "node": ("node", None),
    "receiver": ("sends to", None),
    "limited_by": ("limit", None),
    "bits": ("bits", ""),
    "time_s": ("time", "s"),
    "power_w": ("power", "W"),
    "rate_bits_per_s": ("rate", "bit/s"),
    "snr_db": ("SNR", "dB"),
    "energy_spent_j": ("spent", "J"),
    "energy_stored_j": ("stored", "J"),
}


def links_as_text(links: dict[str, Any], most_sources: int) -> tuple[list[str], list[list[str]]]:
    """A header and rows, with one unit for each column."""
    kept = (np.arange(len(links["node"])) < most_sources) | (links["role"] == "relay")
    header, columns = [], []
    for key, (title, unit) in _SHOWN.items():
        values = links[key][kept]
        if unit is None:
            cells = [str(value or "-") for value in values]
        else:
            factor, unit = (
                (1.0, unit)
                if unit in ("", "dB")
                else prefixed(float(np.median(values[values > 0])) if values.any() else 1.0, unit)
            )
            cells = [
                f"{float(f'{value / factor:.4g}'):g}" if unit else f"{value:.{10 if value % 1 == 0 else 6}g}"
                for value in values
            ]
        header.append(f"{title} ({unit})" if unit else title)
        columns.append(cells)
    return header, [list(row) for row in zip(*columns, strict=True)]
