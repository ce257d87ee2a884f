"""Bounded reads and atomic writes."""

import gzip
import io
import os
import secrets
import shutil
import sys
import zipfile
import zlib
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO

from wpccn.support.errors import InputError
from wpccn.support.limits import DATA_BYTES, MIB

PathLike = str | os.PathLike[str]


def read_bytes(path: PathLike, limit: int) -> bytes:
    """The file's content, unpacked if it is gzipped, provided that it is no larger than `limit`."""
    try:
        with open(path, "rb") as stream:
            if os.fstat(stream.fileno()).st_size > limit:
                raise too_large(limit)
            if stream.peek(2)[:2] == b"\x1f\x8b":
                return _read_at_most(gzip.GzipFile(fileobj=stream), limit)
            return _read_at_most(stream, limit)
    except (gzip.BadGzipFile, EOFError, zlib.error) as error:
        raise InputError(f"the gzip data is damaged or cut short ({error})") from None
    except OSError as error:
        raise InputError(f"cannot read the file: {error.strerror}") from None


def _read_at_most(stream: IO[bytes] | gzip.GzipFile, limit: int) -> bytes:
    content = io.BytesIO()
    while chunk := stream.read(MIB):
        content.write(chunk)
        if content.tell() > limit:
            raise too_large(limit)
    if not content.tell():
        raise InputError("the file is empty")
    return content.getvalue()


def too_large(limit: int) -> InputError:
    return InputError(f"the content is larger than the limit of {limit // MIB} MiB")


def open_archive(content: bytes) -> zipfile.ZipFile:
    """A zip archive (.npz, .xlsx) whose members stay within the limit when unpacked."""
    archive = zipfile.ZipFile(io.BytesIO(content))
    if sum(member.file_size for member in archive.infolist()) > DATA_BYTES:
        raise too_large(DATA_BYTES)
    return archive


@contextmanager
def parsing(kind: str) -> Iterator[None]:
    """Report whatever a third-party parser raises on a damaged file as bad input."""
    try:
        yield
    except InputError:
        raise
    except Exception as error:
        raise InputError(f"not a readable {kind} file ({type(error).__name__}: {error})") from None


def suffix_of(path: PathLike, allowed: Iterable[str]) -> str:
    """The lower-case suffix of an output file, which selects its format."""
    suffix = Path(path).suffix.lower()
    if suffix not in allowed:
        raise InputError(f"cannot write {path}: the name must end in {', '.join(allowed)}")
    return suffix


def require_writable(path: PathLike) -> None:
    """Refuse an output path now that `write_file` would refuse after a long solve."""
    target = Path(os.path.realpath(path))
    if os.path.isdir(target):
        raise InputError(f"cannot write {path}: it is a folder")
    if not os.path.isdir(target.parent):
        raise InputError(f"cannot write {path}: the folder {Path(path).parent} does not exist")
    if not os.access(target if os.path.exists(target) else target.parent, os.W_OK):
        raise InputError(f"cannot write {path}: permission denied")


def write_file(path: PathLike, content: bytes | str) -> None:
    """Replace the file in one step: a failure leaves an earlier file whole."""
    data = content.encode() if isinstance(content, str) else content
    require_writable(path)
    with writing(path):
        if os.path.exists(path) and not os.path.isfile(path):  # a device or a pipe cannot be replaced
            Path(path).write_bytes(data)
            return
        target = Path(os.path.realpath(path))
        draft = target.with_name(f".wpccn-{secrets.token_hex(6)}.tmp")
        try:
            with open(draft, "xb") as stream:
                stream.write(data)
                stream.flush()
                os.fsync(stream.fileno())
            if target.exists():
                shutil.copymode(target, draft)
            os.replace(draft, target)
        finally:
            draft.unlink(missing_ok=True)


@contextmanager
def writing(path: PathLike) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror or error}") from None


@contextmanager
def locked(folder: PathLike, waits: bool) -> Iterator[None]:
    """Hold a folder against other processes. If one has it, wait or raise `BlockingIOError`."""
    if sys.platform == "win32":
        yield
        return
    import fcntl

    handle = os.open(folder, os.O_RDONLY)
    try:
        try:
            fcntl.flock(handle, fcntl.LOCK_EX if waits else fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise
        except OSError:  # some network file systems have no locks
            pass
        yield
    finally:
        os.close(handle)
