"""CDR, the bytes in which ROS 2 sends a message. Each value is aligned to its own width."""

import struct
from typing import Any

import numpy as np

LITTLE_ENDIAN = b"\x00\x01\x00\x00"  # the header, after which alignment is counted
_COUNT = struct.Struct("<I")


class Writer:
    def __init__(self) -> None:
        self.data = bytearray()

    def pack(self, layout: str, *values: float) -> None:
        """The first value must be as wide as any that follows it."""
        self.align(struct.calcsize(layout[0]))
        self.data += struct.pack("<" + layout, *values)

    def string(self, text: str) -> None:
        encoded = text.encode(errors="replace")
        self.data += bytes(-len(self.data) % 4) + _COUNT.pack(len(encoded) + 1) + encoded + b"\0"

    def header(self, stamp: tuple[int, int], frame: str) -> None:
        """`stamp` is in seconds and nanoseconds."""
        self.pack("iI", *stamp)
        self.string(frame)

    def align(self, width: int) -> None:
        self.data += bytes(-len(self.data) % width)

    def message(self) -> bytes:
        return LITTLE_ENDIAN + self.data


class Reader:
    """Of a little-endian message. One that ends too soon raises ValueError or struct.error."""

    def __init__(self, message: bytes) -> None:
        self._data, self._at = message, len(LITTLE_ENDIAN)

    def unpack(self, layout: struct.Struct, width: int) -> tuple[Any, ...]:
        """`width` is that of the first value."""
        start = self._at + (len(LITTLE_ENDIAN) - self._at) % width
        self._at = start + layout.size
        return layout.unpack_from(self._data, start)

    def count(self) -> int:
        return self.unpack(_COUNT, 4)[0]

    def string(self) -> str:
        length = self.count()
        start, self._at = self._at, self._at + length
        if self._at > len(self._data):
            raise ValueError("a string is longer than its message")
        return self._data[start : self._at].partition(b"\0")[0].decode(errors="replace")

    def floats(self) -> np.ndarray:
        values = np.frombuffer(self._data, "<f4", self.count(), self._at)
        self._at += values.nbytes
        return values.copy()  # compiled code takes a read-only array for another type
