"""Input past a limit gets an error that states the limit, within a cap on memory and processor time."""

import gzip
import io
import json
import struct
import sys
import zipfile
import zlib

import h5py
import numpy as np
import pytest
from helpers import run_python

import wpccn

CAPPED = """
import resource, sys
import wpccn.cli, wpccn.formats.link_table, wpccn.studies.reading
used = int(open("/proc/self/statm").read().split()[0]) * resource.getpagesize()
resource.setrlimit(resource.RLIMIT_AS, (used + 1_000_000_000,) * 2)
resource.setrlimit(resource.RLIMIT_CPU, (40, 40))
wpccn.cli.main()
"""
IMPORT = "--ap a --demand-bits 1 --bandwidth-hz 1 --noise-psd-dbm-per-hz -90 --ap-power-w 1 --max-power-w 1"
OCTAVE = b"# Created by Octave\n# name: relay_gains\n# type: "


def gzip_bomb():
    return gzip.compress(b" " * 2**24) * 200


def npz_with_a_vast_shape():
    header, content = io.BytesIO(), io.BytesIO()
    np.lib.format.write_array_header_1_0(header, {"descr": "<f8", "fortran_order": False, "shape": (10**11,)})
    with zipfile.ZipFile(content, "w") as archive:
        archive.writestr("relay_gains.npy", header.getvalue())
    return content.getvalue()


def hdf5_with_a_vast_shape():
    with h5py.File(content := io.BytesIO(), "w") as file:
        file.create_dataset("relay_gains", (10**5, 10**5), "f8")
    return content.getvalue()


def mat_bomb():
    size = 300 * 2**20
    head = struct.pack("<10I", 6, 8, 6, 0, 5, 8, size // 8, 1, 1, 11) + b"relay_gains".ljust(16, b"\0")
    matrix = struct.pack("<II", 14, len(head) + 8 + size) + head + struct.pack("<II", 9, size)
    packed = zlib.compress(matrix + bytes(size), 1)
    return b"MATLAB 5.0".ljust(124) + b"\0\1IM" + struct.pack("<II", 15, len(packed)) + packed


@pytest.mark.skipif(sys.platform != "linux", reason="the caps are set in Linux's way")
@pytest.mark.parametrize(
    ("name", "content", "command"),
    [
        ("n.json.gz", gzip_bomb, "convert {}"),
        ("t.csv.gz", gzip_bomb, "import {} " + IMPORT),
        ("n.npz", npz_with_a_vast_shape, "convert {}"),
        ("n.mat", mat_bomb, "convert {}"),
        ("n.json", lambda: b"[" * 10**6, "convert {}"),
        ("s.toml", lambda: b"seed = " + b"[" * 10**5, "trial {} 0"),
        ("s.toml", lambda: b"trials = 1_000_000_000_000", "study {} --out o"),
        (
            "s.toml",
            lambda: "\n".join(["[sweep]", *(f"{k} = {[*range(99)]}" for k in "abcdef")]).encode(),
            "trial {} 0",
        ),
        ("none", bytes, "generate --sources 100000 --relays 400"),
        (
            "n.mat",
            lambda: OCTAVE + b"sparse matrix\n# nnz: 1\n# rows: 999999\n# columns: 999999\n1 1 1\n",
            "convert {}",
        ),
        ("n.mat", lambda: OCTAVE + b"double_range\n# base, limit, increment\n1 1e18 1\n", "convert {}"),
        (
            "n.mat",
            lambda: struct.pack("<5i", 0, 10**5, 10**5, 0, 12) + b"relay_gains\0" + bytes(80),
            "convert {}",
        ),
        ("n.h5", hdf5_with_a_vast_shape, "convert {}"),
        ("t.txt", lambda: b"\n" * 6_000_000, "import {} --unit gain " + IMPORT),
        ("t.txt", lambda: (b"1 " * 1001 + b"\n") * 1001, "import {} --unit gain " + IMPORT),
        ("p.csv", lambda: b"name,role,x,y\n" + b"n,source,1,1\n" * 300_000, "generate --positions {}"),
    ],
    ids=range(16),
)
def test_refusal_under_caps(tmp_path, name, content, command):
    (tmp_path / name).write_bytes(content())
    ran = run_python("-c", CAPPED, *command.format(name).split(), cwd=tmp_path)
    assert (ran.returncode, "limit" in ran.stderr, "Traceback" in ran.stderr) == (2, True, False), ran.stderr


@pytest.mark.parametrize("method", ["bba", "obh", "scip", "bonmin", "enumerate"])
def test_methods_refuse_what_they_cannot_hold(method):
    with pytest.raises(wpccn.InputError, match=r"too many.*exact"):
        wpccn.solve(wpccn.generate(3000, 10), method)


def test_long_names_are_refused():
    text = json.dumps(wpccn.generate().to_dict()).replace("S1", "x" * 201)
    with pytest.raises(wpccn.InputError, match="limit of 200"):
        wpccn.Network.from_dict(json.loads(text))
