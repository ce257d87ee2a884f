"""A network from a table of measured links."""

import math
import re
import unicodedata
from collections.abc import Sequence
from typing import Any

import numpy as np

from wpccn.formats.measurements import clean_name, read_gains_db
from wpccn.network.network import Network
from wpccn.support import limits
from wpccn.support.errors import InputError, located, note, some, unknown
from wpccn.support.files import PathLike, read_bytes


def import_links(
    path: PathLike,
    *,
    ap: str,
    relays: Sequence[str] = (),
    sources: Sequence[str] | None = None,
    tx_power_dbm: float | None = None,
    reciprocal: bool = False,
    column: str | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
    **parameters: Any,
) -> Network:
    """Build a network from a link table: CSV, TSV or xlsx, gzipped or not.

    Without `sources`, they are all other nodes that hear the AP, in natural order. `parameters`
    are what a table lacks, named as for `Network.from_arrays`: `demand_bits`, `bandwidth_hz`,
    `noise_psd_dbm_per_hz`, `ap_power_w`, `max_power_w`, and `efficiency` (0.5 unless given).
    """
    if tx_power_dbm is not None and not math.isfinite(tx_power_dbm):
        raise InputError(f"tx_power_dbm is {tx_power_dbm}; it must be finite")
    with located(path):
        gains = read_gains_db(read_bytes(path, limits.DATA_BYTES), tx_power_dbm, column, encoding, sheet)
        if reciprocal:
            gains = {(receiver, sender): gain for (sender, receiver), gain in gains.items()} | gains
        nodes = {name for link in gains for name in link}
        limits.require(len(nodes), 2 * limits.SOURCES, "nodes")
        (ap,) = _known([ap], nodes, "--ap")
        relays = _known(relays, nodes, "--relays")
        if sources is None:
            sources = _listeners(gains, nodes - {ap, *relays}, ap)
        sources = _known(sources, nodes, "--sources")
        if ap in (*sources, *relays):
            raise InputError(f"{ap!r} is the AP, so it cannot also be a source or a relay")
        limits.require_network(len(sources), len(relays))
        _note_lookalikes(nodes)

    def between(senders: Sequence[str], receivers: Sequence[str]) -> Any:
        values = [gains.get((sender, receiver), -math.inf) for sender in senders for receiver in receivers]
        return np.reshape(values, (len(senders), len(receivers)))

    return Network.from_arrays(
        source_names=sources,
        relay_names=relays,
        source_downlink_gain_db=between([ap], sources),
        source_uplink_gain_db=between(sources, [ap]),
        relay_downlink_gain_db=between([ap], relays),
        relay_uplink_gain_db=between(relays, [ap]),
        relay_gains_db=between(sources, relays),
        **{"efficiency": 0.5, **parameters},
    )


def _known(names: Sequence[str], nodes: set[str], option: str) -> list[str]:
    cleaned = [clean_name(str(name)) for name in ([names] if isinstance(names, str) else names)]
    for name in cleaned:
        if name not in nodes:
            raise InputError(f"{option}: {unknown('node', name, sorted(nodes, key=_natural))}")
    return cleaned


def _listeners(gains: dict[tuple[str, str], float], others: set[str], ap: str) -> list[str]:
    hearing = {name for name in others if gains.get((ap, name), -math.inf) > -math.inf}
    if not hearing:
        raise InputError(
            f"no other node hears {ap!r}; if links were measured one way only, pass --reciprocal"
        )
    if deaf := sorted(others - hearing, key=_natural):
        note(f"left out, because they do not hear the AP: {some(deaf, 100)}")
    return sorted(hearing, key=_natural)


def _natural(name: str) -> tuple[list[tuple[int, str]], str]:
    """A sort key that puts S2 before S10."""
    parts = re.split(r"([0-9]+)", name)
    return [(len(part) if at % 2 else 0, part) for at, part in enumerate(parts)], name


def _note_lookalikes(nodes: set[str]) -> None:
    spellings: dict[str, str] = {}
    for name in sorted(nodes):
        first = spellings.setdefault(
            re.sub(r"\.0?$", "", unicodedata.normalize("NFKC", name).casefold()), name
        )
        if first != name:
            note(f"{first!r} and {name!r} are taken as different nodes")
            return
