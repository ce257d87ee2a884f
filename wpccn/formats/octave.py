"""Octave's own text format, which its `save` writes by default. No maintained library reads it."""

import math
import re
from functools import partial
from typing import Any

import numpy as np

from wpccn.formats.variables import (
    NO_NUMBERS,
    Budget,
    Unread,
    Variables,
    Wanted,
    cell_array,
    char_rows,
    dense,
    or_unread,
)
from wpccn.support import limits
from wpccn.support.errors import InputError

_HEAD = re.compile(rb"^[#%] name: ([^\n]*)\n[#%] type: (?:global )?([^\n]*)\n", re.MULTILINE)
_FIELD = re.compile(rb"^[#%] (rows|columns|nnz|length|elements): (\d{1,18})\n", re.MULTILINE)
_DIMENSIONS = re.compile(rb"^[#%] ndims: \d+\n([ \d]{1,400})\n", re.MULTILINE)
_LENGTH = re.compile(rb"[#%] length: (\d{1,18})\n")
_NUMERIC = re.compile(
    r"(?:float )?(?:complex |bool |u?int\d+ )?(?:scalar|matrix|diagonal matrix)|bool|null_matrix"
)


def is_octave_text(content: bytes) -> bool:
    head = content[:2000].removeprefix(b"\xef\xbb\xbf").replace(b"\r\n", b"\n")
    return head[:1] in (b"#", b"%") and _HEAD.search(head) is not None


def read_octave(content: bytes, wanted: Wanted) -> Variables:
    content = content.removeprefix(b"\xef\xbb\xbf")
    if content[: content.find(b"\n")].endswith(b"\r"):
        content = content.replace(b"\r\n", b"\n")
    if not content.endswith(b"\n"):
        raise InputError("the file is cut short")
    reader, found = _OctaveReader(content, wanted), {}
    while _HEAD.search(content, reader.at):
        name, value = reader.variable(0, None)
        found[name] = value  # as in Octave, one that `save -append` added wins
    return found


class _OctaveReader:
    def __init__(self, content: bytes, wanted: Wanted) -> None:
        self.content, self.wanted, self.budget, self.at, self.count = content, wanted, Budget(), 0, 0

    def variable(self, depth: int, is_wanted: bool | None) -> tuple[str, Any]:
        """The next one, with all that it holds. `is_wanted` is None where its name decides."""
        self.count += 1
        limits.require(self.count, limits.VARIABLES, "variables")
        limits.require(depth, 4 * limits.NESTING, "levels of nesting")
        if (head := _HEAD.search(self.content, self.at)) is None:
            raise InputError("the file is cut short")
        name, kind, self.at = head[1].decode(errors="replace"), head[2].decode(errors="replace"), head.end()
        is_wanted = self.wanted(name) if is_wanted is None else is_wanted
        if "string" in kind:
            return name, self.text()
        following = _HEAD.search(self.content, self.at)
        end = following.start() if following else len(self.content)
        body, self.at = self.content[self.at : end], end
        fields = {
            key.decode(): int(value)
            for key, value in _FIELD.findall(body[:2000] if "matrix" in kind else body)
        }
        dimensions = _DIMENSIONS.search(body[:2000])
        shape = (
            tuple(map(int, dimensions[1].split()))
            if dimensions
            else (fields.get("rows", 1), fields.get("columns", 1))
        )
        if kind == "cell":
            return name, cell_array(
                [self.variable(depth + 1, is_wanted)[1] for _ in range(math.prod(shape))], shape
            )
        if "length" in fields:  # a struct, or what an object or a function holds
            are_wanted = None if kind == "scalar struct" else False
            if is_wanted and fields["length"] == 2:  # perhaps the real and the imaginary part
                are_wanted = True
            members = dict(self.variable(depth + 1, are_wanted) for _ in range(fields["length"]))
            return name, members if kind == "scalar struct" else Unread(shape, NO_NUMBERS)
        if not is_wanted:
            return name, Unread(None if "range" in kind else shape)
        numbers = re.sub(rb"(?m)^[#%].*$", b"", body[dimensions.end() :] if dimensions else body)
        return name, or_unread(
            partial(self.array, kind, numbers, shape, dimensions is not None, fields), shape
        )

    def text(self) -> Any:
        """Text goes by its stated length, since it may hold lines that look like a variable's head."""
        if dimensions := _DIMENSIONS.match(self.content, self.at):
            shape = tuple(map(int, dimensions[1].split()))
            self.at = dimensions.end() + math.prod(shape)
            return Unread(shape, NO_NUMBERS)
        count, rows = _FIELD.match(self.content, self.at), []
        if count is None or count[1] != b"elements":
            return Unread(None, NO_NUMBERS)
        self.at = count.end()
        for _ in range(int(count[2])):
            if (length := _LENGTH.match(self.content, self.at)) is None:
                raise InputError("a text is cut short, or damaged")
            self.budget.take(256)
            rows.append(self.content[length.end() : length.end() + int(length[1])])
            self.at = length.end() + int(length[1]) + 1
        return [char_rows(row.rstrip(b" ") if len(rows) > 1 else row, 1)[0] for row in rows]

    def array(
        self, kind: str, text: bytes, shape: tuple[int, ...], by_column: bool, fields: dict[str, int]
    ) -> Any:
        if not (_NUMERIC.fullmatch(kind) or kind.startswith("sparse") or "range" in kind):
            return Unread(shape, NO_NUMBERS)
        self.budget.take(8 * math.prod(shape) * (not kind.startswith("sparse")))
        values = np.fromstring(
            text.translate(bytes.maketrans(b"(),", b"   ")).replace(b"NA", b"NaN").strip().decode(), sep=" "
        )
        if "range" in kind:
            first, last, step = values.tolist()
            return octave_range(first, last, step, self.budget)
        if kind.startswith("sparse"):
            entries = values.reshape(fields["nnz"], 3 + ("complex" in kind))
            rows, columns = entries[:, :2].T.astype(np.int64) - 1
            return dense(
                shape,
                rows,
                columns,
                entries[:, 2] + 1j * entries[:, 3] if "complex" in kind else entries[:, 2],
                self.budget,
            )
        values = values[::2] + 1j * values[1::2] if "complex" in kind else values
        if "diagonal" in kind:
            diagonal = np.arange(min(shape))
            return dense(shape, diagonal, diagonal, values.reshape(min(shape)), self.budget)
        return values.reshape(shape, order="F" if by_column else "C")


def octave_range(start: float, end: float, step: float, budget: Budget) -> Any:
    """start:step:end. With a step of 0, `end` is the count."""
    count = max(math.floor((end - start) / step * (1 + 1e-15)) + 1, 0) if step else int(end)
    budget.take(8 * count)
    return (start + step * np.arange(count))[None, :]
