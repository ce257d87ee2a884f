"""Network files. Reading goes by content, writing by the file's suffix."""

import re
import shlex
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from wpccn.formats.array_files import array_format, read_arrays, write_arrays
from wpccn.formats.foreign import naming_foreign
from wpccn.formats.workspace import checked_names, network_arrays, report_read, units_of
from wpccn.network.arrays import KEYS, STACK_ADVICE, is_key, overridden
from wpccn.network.axes import checked_axes
from wpccn.network.document import document_text
from wpccn.network.network import Network, network_from_arrays, require_network
from wpccn.network.orientation import oriented
from wpccn.support import limits
from wpccn.support.documents import lower_keys, parse_json
from wpccn.support.errors import InputError, located, unknown
from wpccn.support.files import PathLike, read_bytes, suffix_of, too_large, write_file

NETWORK_SUFFIXES = (".json", ".mat", ".npz")


def load(
    path: PathLike,
    *,
    complex_channels: bool = False,
    names: Mapping[str, str] | None = None,
    axes: Sequence[str] | None = None,
    **values: Any,
) -> Network:
    """Read a network from a JSON, .npz, .mat, Octave or HDF5 file, gzipped or not.

    Parameters
    ----------
    path : path
        Its content decides the format. Variables that the network does not need are not read.
    complex_channels : bool, default False
        Take every linear gain array as channel coefficients h, so that the gains are |h|^2.
    names : mapping, optional
        For our keys, the file's own variables, as in `{"relay_gains": "G"}`. A struct's field is `"net.G"`.
    axes : sequence of str, optional
        The axes of the channel arrays that are longer than 1, in the file's order: of "sources",
        "antennas" and "parts" (real, then imaginary). By default `["sources", "antennas"]`.
    **values
        What the file lacks, or is to be replaced, under the keys of `Network.from_arrays`:
        for example `bandwidth_hz=2e6`.

    Returns
    -------
    Network

    Raises
    ------
    InputError
        If the file cannot be read, or a quantity is missing or out of range. The message names it.

    Warns
    -----
    InputNote
        For whatever was ignored or had to be assumed.

    Notes
    -----
    A channel or a path loss beside the same link's gain is left out, unless the gain is mostly above -20 dB
    and so may be an antenna's. A .npy file, NetCDF 3 and a complex matrix as text are refused, with the
    lines of Python that turn them into .npz. `logging` shows what was read at the level INFO.
    """
    names = checked_names(names)
    axes = checked_axes(axes)
    values = lower_keys(values)
    for key in values:
        if not is_key(key):
            raise InputError(f"--set: {unknown('key', key, KEYS)}")
    with located(path):
        suffixes = {suffix.lower() for suffix in Path(path).suffixes[-2:]}
        content = read_bytes(path, limits.JSON_BYTES if ".json" in suffixes else limits.DATA_BYTES)
        is_array_file = bool(array_format(content) or suffixes & {".mat", ".npz", ".h5", ".hdf5"})
        with naming_foreign(content, path):
            if suffixes & {".csv", ".tsv", ".xlsx"}:
                raise InputError("this looks like a link table: turn it into a network with `wpccn import`")
            if not is_array_file and len(content) > limits.JSON_BYTES:
                raise too_large(limits.JSON_BYTES)
            found = read_arrays(content, names.values()) if is_array_file else parse_json(content)
        if not is_array_file and not _holds_arrays(found, names):
            if axes is not None:
                raise InputError("axes is for a file of arrays, but this one lists its nodes")
            return _from_document(found, values)
        arrays = network_arrays(found, names, values, shlex.quote(str(path)))
        for key in (key for key, value in arrays.items() if type(value) is tuple and key not in values):
            raise InputError(f"{key} is a cell array, but must be numbers. {STACK_ADVICE}")
        network = network_from_arrays(oriented(arrays, axes, complex_channels), complex_channels)
    report_read(path, network, f", with {units_of(arrays, complex_channels)}")
    return network


def _holds_arrays(document: Any, names: Mapping[str, str]) -> bool:
    """As MATLAB's jsonencode writes a struct of matrices."""
    if not isinstance(document, dict):
        return False
    keys = {str(key).lower() for key in document}
    has_links = any(re.search("_(gain|path_loss|channel)", key) for key in keys)
    return bool(names) or (has_links and "sources" not in keys)


def _from_document(document: Any, values: Mapping[str, Any]) -> Network:
    if not values or not isinstance(document, dict):
        return Network.from_dict(document)
    on_top = {
        key: value
        for key, value in values.items()
        if key.startswith(("band", "noise", "ap_", "max_", "effic"))
    }
    on_top = {key: None if value == float("inf") else value for key, value in on_top.items()}
    network = Network.from_dict(overridden(lower_keys(document), on_top))
    return network_from_arrays(overridden(network.to_arrays(), values))


def save(network: Network, path: PathLike) -> None:
    """Write a network.

    Parameters
    ----------
    network : Network
        What to write. `load` gives it back bit for bit.
    path : path
        Its suffix is .json, .mat or .npz.

    Raises
    ------
    InputError
        If the suffix is another, or the file cannot be written. An earlier file is then left whole.
    """
    require_network(network)
    if suffix_of(path, NETWORK_SUFFIXES) == ".json":
        text = document_text(network.to_dict())
        if len(text.encode()) > limits.JSON_BYTES:
            raise InputError(f"cannot write {path}: this network is over the size limit for JSON; use .npz")
        write_file(path, text)
    else:
        write_arrays(path, network.to_arrays())
