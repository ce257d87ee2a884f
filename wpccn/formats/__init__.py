"""Network files. Reading goes by content, writing by the file's suffix."""

from pathlib import Path

from wpccn.formats.array_files import array_format, read_arrays, write_arrays
from wpccn.formats.workspace import network_arrays
from wpccn.network.arrays import network_from_arrays
from wpccn.network.document import document_text
from wpccn.network.network import Network, require_network
from wpccn.support import limits
from wpccn.support.documents import parse_json
from wpccn.support.errors import InputError, located
from wpccn.support.files import PathLike, read_bytes, suffix_of, too_large, write_file

NETWORK_SUFFIXES = (".json", ".mat", ".npz")


def load(path: PathLike, *, complex_channels: bool = False) -> Network:
    """Read a network from a JSON, .mat or .npz file, gzipped or not.

    With `complex_channels`, complex arrays are channel coefficients h, and the gains are |h|^2.
    """
    with located(path):
        suffixes = {suffix.lower() for suffix in Path(path).suffixes[-2:]}
        content = read_bytes(path, limits.JSON_BYTES if ".json" in suffixes else limits.DATA_BYTES)
        if suffixes & {".csv", ".tsv", ".xlsx"}:
            raise InputError("this looks like a link table: turn it into a network with `wpccn import`")
        if array_format(content) or suffixes & {".mat", ".npz"}:
            return network_from_arrays(network_arrays(read_arrays(content)), complex_channels)
        if len(content) > limits.JSON_BYTES:
            raise too_large(limits.JSON_BYTES)
        return Network.from_dict(parse_json(content))


def save(network: Network, path: PathLike) -> None:
    """Write a network as .json, .mat or .npz."""
    require_network(network)
    if suffix_of(path, NETWORK_SUFFIXES) == ".json":
        text = document_text(network.to_dict())
        if len(text.encode()) > limits.JSON_BYTES:
            raise InputError(f"cannot write {path}: this network is over the size limit for JSON; use .npz")
        write_file(path, text)
    else:
        write_arrays(path, network.to_arrays())
