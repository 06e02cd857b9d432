"""The variables of MATLAB's v5 format, which `save -v6` and `save -v7` write.

`scipy.io.loadmat` inflates a whole struct before the sizes of its fields can be seen. This reader
streams, so it knows each shape first and holds only the variables that are asked for.
"""

import functools
import math
import struct
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import IO, Any

import numpy as np
from numpy.typing import NDArray

from ris_env.storage import variable
from ris_env.storage.variable import Variable

HEADER_BYTES = 128
_PIECE_BYTES = 2**20
_MATRIX, _COMPRESSED, _UTF8 = 14, 15, 16
_DTYPES = {1: "i1", 2: "u1", 3: "i2", 4: "u2", 5: "i4", 6: "u4", 7: "f4", 9: "f8", 12: "i8"}
_DTYPES |= {13: "u8", _UTF8: "u1", 17: "u2", 18: "u4"}
_STRUCT, _OPAQUE = 2, 17
_CLASSES = {1: variable.CELL_ARRAY, _STRUCT: variable.STRUCT_ARRAY, 4: variable.TEXT}
_CLASSES |= {5: variable.SPARSE} | dict.fromkeys(range(6, 16), variable.NUMBERS)
_COMPLEX_FLAG, _LOGICAL_FLAG = 0x800, 0x200


class _Stream:
    """The bytes of the top-level element at `start`, inflated as they are needed."""

    def __init__(self, file: IO[bytes], start: int) -> None:
        file.seek(HEADER_BYTES - 2)
        self.order = "<" if file.read(2) == b"IM" else ">"
        file.seek(start)
        kind, length = struct.unpack(self.order + "II", file.read(8))
        self.file, self.start, self.end, self.position = file, start, start + 8 + length, 0
        self.inflater = zlib.decompressobj() if kind == _COMPRESSED else None
        if self.inflater is None:
            file.seek(start)

    def _piece(self, most: int) -> bytes:
        """Up to `most` bytes; none at the end."""
        left = self.end - self.file.tell()
        if self.inflater is None:
            return self.file.read(min(most, left))
        while not self.inflater.eof:
            packed = self.inflater.unconsumed_tail or self.file.read(min(2**16, left))
            if piece := self.inflater.decompress(packed, most):
                return piece
            if not packed:
                raise EOFError("compressed data ends early")
            left = self.end - self.file.tell()
        return b""

    def _pieces(self, count: int) -> Iterator[bytes]:
        while count > 0:
            if not (piece := self._piece(min(count, _PIECE_BYTES))):
                raise EOFError("a variable ends early")
            count -= len(piece)
            self.position += len(piece)
            yield piece

    def read(self, count: int) -> bytes:
        return b"".join(self._pieces(count))

    def skip_to(self, position: int) -> None:
        for _ in self._pieces(position - self.position):
            pass

    def verify(self) -> None:
        """Run on to the checksum of compressed data."""
        while self.inflater is not None and self._piece(_PIECE_BYTES):
            pass

    def element(self, most_bytes: int = _PIECE_BYTES) -> NDArray[Any]:
        """The values of the next data element."""
        self.skip_to(self.position + -self.position % 8)
        tag = self.read(8)
        kind, length = struct.unpack(self.order + "II", tag)
        if kind >> 16:  # Up to four bytes of data share the tag.
            kind, data = kind & 0xFFFF, tag[4 : 4 + (kind >> 16)]
        elif length > most_bytes:
            raise ValueError("an element is longer than its shape allows")
        else:
            data = self.read(length)
        if kind == _UTF8:
            return np.frombuffer(data.decode(errors="replace").encode("utf-32-le"), "<u4")
        return np.frombuffer(data, self.order + _DTYPES[kind])


def mat5_variables(path: Path) -> list[Variable]:
    """Every variable, with the fields of each single struct in its place."""
    found: list[Variable] = []
    start, size = HEADER_BYTES, path.stat().st_size
    with path.open("rb") as file:
        while start < size:
            stream = _Stream(file, start)
            found.extend(_matrix(path, stream, ()))
            start = stream.end
    if start > size:
        for one in found:
            variable.check_size(f"{one.name} declares", one.size)
        raise EOFError(f"it has {size} of at least {start} bytes")
    return [one for one in found if one.name]


def _matrix(path: Path, stream: _Stream, names: tuple[str, ...]) -> Iterator[Variable]:
    """The next matrix. `names` leads to it if it is a field, which stores no name of its own."""
    stream.skip_to(stream.position + -stream.position % 8)
    kind, length = struct.unpack(stream.order + "II", stream.read(8))
    if kind != _MATRIX:
        raise ValueError("a variable has no header")
    if length == 0:
        yield Variable(path, ".".join(names), (0, 0), variable.NUMBERS)
        return
    end = stream.position + length
    (flags, _) = stream.element().tolist()
    category = flags & 0xFF
    shape = () if category == _OPAQUE else tuple(stream.element(256).tolist())
    own_name = _text(stream.element())
    names = names or (own_name,)
    if category == _STRUCT and math.prod(shape) == 1 and len(names) <= variable.MAX_STRUCT_DEPTH:
        (width,), fields = stream.element().tolist(), stream.element()
        for first in range(0, len(fields), width or 1):
            yield from _matrix(path, stream, (*names, _text(fields[first : first + width])))
    else:
        holds = "logical values" if flags & _LOGICAL_FLAG else _CLASSES.get(category)
        fetch = functools.partial(_fetch, path, stream.start, stream.position, shape, flags)
        yield Variable(path, ".".join(names), shape, holds or variable.OBJECT, fetch)
    if len(names) > 1:
        stream.skip_to(end)


def _fetch(
    path: Path, start: int, position: int, shape: tuple[int, ...], flags: int
) -> NDArray[Any]:
    with path.open("rb") as file:
        stream = _Stream(file, start)
        stream.skip_to(position)
        values = stream.element(8 * math.prod(shape)).reshape(shape, order="F")
        if flags & _COMPLEX_FLAG:
            values = values.astype(complex)
            values.imag = stream.element(8 * values.size).reshape(shape, order="F")
        stream.verify()
    return values


def _text(codes: NDArray[Any]) -> str:
    return codes.astype("u1").tobytes().partition(b"\0")[0].decode(errors="replace")
