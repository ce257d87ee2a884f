"""A network from a table of measured links."""

import math
import os
import re
import unicodedata
from collections.abc import Sequence
from typing import Any

import numpy as np

from wpccn.formats.cells import clean_name, key_of
from wpccn.formats.columns import TableOptions, columns_in
from wpccn.formats.foreign import naming_foreign
from wpccn.formats.matrix import MARGINS, ROLE, same_nodes
from wpccn.formats.measurements import NodePair, gains_db
from wpccn.formats.workspace import report_read
from wpccn.network.network import Network
from wpccn.support import limits
from wpccn.support.errors import InputError, brief, located, note, some, unknown
from wpccn.support.files import PathLike, read_bytes

_WHOLE = re.compile(r"(0|[1-9][0-9]{0,14})(\.[0-9]*)?([eE]\+0?[0-9])?")


def import_links(
    path: PathLike | Any,
    *,
    ap: str,
    relays: Sequence[str] = (),
    sources: Sequence[str] | None = None,
    tx_power_dbm: float | None = None,
    reciprocal: bool = False,
    column: str | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
    tx_column: str | None = None,
    rx_column: str | None = None,
    unit: str | None = None,
    missing: float | str | Sequence[float | str] = (),
    rows: str | None = None,
    **parameters: Any,
) -> Network:
    """Build a network from measured links. A link that was measured several times gets its median.

    Parameters
    ----------
    path : path or pandas.DataFrame
        Delimited text or xlsx, gzipped or not. It has a row for each measurement, or is a square
        matrix with a row for each sender.
    ap : str
        The node that is the access point.
    relays : sequence of str, default ()
        The nodes that are relays.
    sources : sequence of str, optional
        By default all other nodes that hear the AP, in natural order.
    tx_power_dbm : float, optional
        The power at which received powers were measured, for rows that state none.
    reciprocal : bool, default False
        Fill a missing link from its reverse.
    column, tx_column, rx_column : str, optional
        The headers of the value, the sender and the receiver, where they are not usual ones.
    encoding : str, optional
        Such as "cp1251", where it cannot be told.
    sheet : str, optional
        Where several sheets hold a table.
    unit : {"gain", "gain_db", "path_loss_db", "rssi_dbm"}, optional
        What the values are, where no header says.
    missing : float or str, or several, default ()
        Values that mark a lost packet, such as 0 or -999.
    rows : {"senders", "receivers"}, optional
        What the rows of a matrix are. By default senders, unless its corner or its labels say otherwise.
    **parameters
        What a table lacks, named as for `Network.from_arrays`: `demand_bits`, `bandwidth_hz`,
        `noise_psd_dbm_per_hz`, `ap_power_w`, `max_power_w`, and `efficiency` (0.5 unless given).

    Returns
    -------
    Network

    Raises
    ------
    InputError
        If the table cannot be read without a guess. The message names the row and the remedy.

    Notes
    -----
    - Headers may be in any case and punctuation, such as `Gain (dB)`, under a title of up to 200 rows.
    - Commas, semicolons, tabs, bars or blanks separate cells. Decimal commas and a Unicode minus are read.
    - UTF-8, UTF-16 and Western European Windows text are recognised. Other code pages need `encoding`.
    - A row that starts with `#` is a comment, unless that name is also a receiver's. `# ` always starts one.
    - NaN and an empty value are no measurement, and -inf in dB is no link. An impossible value, such as
      0 dB, -999 or 255, is refused. A round value far from all others is refused or gets a note.
    - A gain beside a loss or a received power may be an antenna's. It needs `column`, unless the two vary
      together or the gain is mostly below -20 dB.
    - Names are case-sensitive. A note points out two that differ only in case, or as `2` and `02` do.
    - In a workbook, merged cells are filled in, and a formula with no stored value is refused.
    - A matrix has the same nodes along both sides, numbered from 0 if it has no names, and any mark on its
      diagonal. A corner such as `to` or `rx` needs `rows`. Labels such as `Tx0` and `Rx0` settle the
      direction, and are one node. A pivot table's margins are left out with a note, and a node that only
      looks like a margin needs `sources`.
    """
    if tx_power_dbm is not None and not math.isfinite(tx_power_dbm):
        raise InputError(f"tx_power_dbm is {tx_power_dbm}; it must be finite")
    is_frame = hasattr(path, "itertuples")
    if not is_frame and not isinstance(path, str | os.PathLike):
        raise InputError(f"expected the path of a table or a pandas DataFrame, not {brief(path)}")
    with located("the DataFrame" if is_frame else path):
        headers = (None if header is None else str(header) for header in (tx_column, rx_column, column))
        request = TableOptions(next(headers), next(headers), next(headers), unit, encoding, sheet, rows)
        source = path if is_frame else read_bytes(path, limits.DATA_BYTES)
        marks = (
            [] if missing is None else list(missing) if isinstance(missing, list | tuple | set) else [missing]
        )
        hubs = {_stem(str(name)) for name in (ap, *([relays] if isinstance(relays, str) else relays))}
        with naming_foreign(source, path):
            columns = columns_in(source, request)
            gains, ends = gains_db(columns, tx_power_dbm, marks, lambda name: _stem(name) in hubs)
        gains, nodes = _with_one_name_each(gains, ends, str(ap))
        if reciprocal:
            gains = {(receiver, sender): gain for (sender, receiver), gain in gains.items()} | gains
        limits.require(len(nodes), 2 * limits.SOURCES, "nodes")
        (ap,) = _known([ap], nodes, "--ap")
        relays = _known(relays, nodes, "--relays")
        if sources is None:
            sources = _listeners(gains, nodes - {ap, *relays}, ap)
            for name in (name for name in sources if name == columns.margin or key_of(name) in MARGINS):
                raise InputError(
                    f"{name!r} may be a pivot table's margin, and no node: remove it, "
                    "or name the sources with --sources"
                )
        sources = _known(sources, nodes, "--sources")
        if ap in (*sources, *relays):
            raise InputError(f"{ap!r} is the AP, so it cannot also be a source or a relay")
        limits.require_network(len(sources), len(relays))
        _note_lookalikes(nodes)

    def between(senders: Sequence[str], receivers: Sequence[str]) -> Any:
        values = [gains.get((sender, receiver), -math.inf) for sender in senders for receiver in receivers]
        return np.reshape(values, (len(senders), len(receivers)))

    network = Network.from_arrays(
        source_names=sources,
        relay_names=relays,
        source_downlink_gain_db=between([ap], sources),
        source_uplink_gain_db=between(sources, [ap]),
        relay_downlink_gain_db=between([ap], relays),
        relay_uplink_gain_db=between(relays, [ap]),
        relay_gains_db=between(sources, relays),
        **{"efficiency": 0.5, **parameters},
    )
    where = columns.layout or f"the column {columns.table.header[columns.value]!r}"
    report_read("the DataFrame" if is_frame else path, network, f", from {where}, as {columns.unit}")
    return network


def _stem(name: str) -> str:
    """What all labels of one node have in common."""
    name = ROLE.sub("", clean_name(name))
    return str(float(name)) if _WHOLE.fullmatch(name) else name


def _with_one_name_each(
    gains: dict[NodePair, float], ends: tuple[set[str], set[str]], ap: str
) -> tuple[dict[NodePair, float], set[str]]:
    """The node Tx0 may also be Rx0. And NumPy and pandas write the node 2 as 2.0e+00 or 2.0.

    The latter is undone if the user says 2, every name is such a number, and no two links would merge.
    """
    nodes = ends[0] | ends[1]
    if names := same_nodes(*ends):
        for link in (
            link for link, gain in gains.items() if link[0] == names.get(link[1]) and -math.inf < gain < 0
        ):
            raise InputError(
                f"{link[0]!r} has a link to {link[1]!r}, so they are not one node: give each node one name"
            )
    elif ap.isdigit() and all(_WHOLE.fullmatch(name) and float(name).is_integer() for name in nodes):
        names = {name: str(int(float(name))) for name in nodes}
    renamed = {(names.get(a, a), names.get(b, b)): gain for (a, b), gain in gains.items()}
    if len(renamed) < len(gains) or (ap.isdigit() and any(a == b for a, b in renamed)):
        return gains, nodes
    if twice := sorted(name for name, same in names.items() if name != same and same in nodes):
        note(f"{twice[0]!r} is taken as the node {names[twice[0]]!r}, and others likewise")
    return renamed, {names.get(name, name) for name in nodes}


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
    pairs = []
    for name in sorted(nodes):
        plain = re.sub(
            r"(?<![\d.])0+(?=\d)|\.0*$|[\s_-]+(?=\d)", "", unicodedata.normalize("NFKC", name).casefold()
        )
        if (first := spellings.setdefault(plain, name)) != name:
            pairs.append(f"{first!r} and {name!r}")
    if pairs:
        note(f"{some(pairs, 5)} are taken as different nodes")
