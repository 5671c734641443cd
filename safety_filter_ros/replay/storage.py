"""Makes the files of a damaged, renamed or compressed recording readable. It changes none."""

import importlib
import shutil
import sqlite3
import struct
from collections.abc import Iterator
from contextlib import closing, suppress
from io import BytesIO
from pathlib import Path
from typing import Any, BinaryIO

from safety_filter_ros.errors import InputError

MCAP, ZSTD = b"\x89MCAP0\r\n", b"\x28\xb5\x2f\xfd"
_MAGIC = {b"#ROSBAG V2.0": ".bag", b"SQLite format 3\0": ".db3", MCAP: ".mcap", ZSTD: ".zstd"}
_HEADER, _FOOTER, _SCHEMA, _CHANNEL, _MESSAGE, _CHUNK = range(1, 7)  # MCAP's records
_DATA_END = 15
_RECORD = struct.Struct("<BQ")
_MESSAGE_START = struct.Struct("<HIQQ")  # channel, sequence, time of recording, of sending
_CHUNK_START = struct.Struct("<QQQII")  # ends with the length of the compression's name
_BLOCK = 1 << 16


def format_of(path: Path) -> str | None:
    """The suffix that a file should have, by its first bytes."""
    if not path.is_file():
        return None
    with path.open("rb") as file:
        start = file.read(16)
    return next((suffix for magic, suffix in _MAGIC.items() if start.startswith(magic)), None)


def unpacked(path: Path, stem: Path) -> Path:
    """The file uncompressed, and under its format's suffix."""
    if format_of(path) == ".zstd":
        with path.open("rb") as packed, stem.open("wb") as plain:
            plain.writelines(_inflated(packed, "zstd"))
        path = stem
    suffix = format_of(path)
    if suffix in (None, ".zstd"):
        raise InputError("it holds no ROS 1 bag, db3 or mcap")
    if path.suffix == suffix:
        return path
    link = stem.with_suffix(str(suffix))
    link.symlink_to(path.resolve())
    return link


def has_journal(path: Path) -> bool:
    """A recorder that was killed leaves its last messages in one."""
    journal = path.with_name(f"{path.name}-wal")
    return journal.is_file() and journal.stat().st_size > 0


def salvaged(path: Path, stem: Path) -> Path:
    """A whole file with the messages that can still be read."""
    if path.suffix == ".bag":
        raise InputError("it was cut off or has no index: repair a copy with `rosbag reindex`")
    target = stem.with_suffix(path.suffix)
    if not (_salvage_mcap if path.suffix == ".mcap" else _salvage_db3)(path, target):
        repair = "mcap recover" if path.suffix == ".mcap" else "sqlite3 FILE .recover"
        raise InputError(f"it is damaged, and no message in it is whole: try `{repair}`")
    return target


def decompressed(raw: bytes) -> bytes:
    """A message, which a recorder may have compressed on its own."""
    return b"".join(_inflated(BytesIO(raw), "zstd")) if raw[:4] == ZSTD else raw


def _decompressor(name: str) -> Any:
    if name == "lz4":
        return importlib.import_module("lz4.frame").LZ4FrameDecompressor()
    for module in "compression.zstd", "backports.zstd":  # which one rosbags brings varies
        with suppress(ImportError):
            return importlib.import_module(module).ZstdDecompressor()
    return importlib.import_module("zstandard").ZstdDecompressor().decompressobj()


def _inflated(packed: BinaryIO, name: str) -> Iterator[bytes]:
    """As much as there is before any damage."""
    decompressor = _decompressor(name)
    with suppress(Exception):  # each library has errors of its own
        while block := packed.read(_BLOCK):
            while block:
                yield decompressor.decompress(block)
                block = b""
                if decompressor.eof:
                    block, decompressor = decompressor.unused_data, _decompressor(name)


def _records(stream: BinaryIO, size: int, nested: bool = False) -> Iterator[tuple[int, bytes]]:
    """The whole records, also those in a chunk that was cut."""
    while len(start := stream.read(_RECORD.size)) == _RECORD.size:
        kind, length = _RECORD.unpack(start)
        if kind in (0, _DATA_END):
            return
        content = stream.read(min(length, size))
        if kind == _CHUNK and not nested and len(content) >= _CHUNK_START.size:
            end = _CHUNK_START.size + _CHUNK_START.unpack_from(content)[-1]
            name, inner = (
                content[_CHUNK_START.size : end].decode(errors="replace"),
                content[end + 8 :],
            )
            inner = b"".join(_inflated(BytesIO(inner), name)) if name else inner
            yield from _records(BytesIO(inner), len(inner), nested=True)
        elif len(content) == length:
            yield kind, content


def _salvage_mcap(path: Path, target: Path) -> int:
    """Writes an unindexed file, whose messages must be in the order of their times."""
    index = []
    with path.open("rb") as source, target.open("wb") as out:
        with target.with_suffix(".messages").open("w+b") as spool:
            out.write(source.read(len(MCAP)))
            for kind, content in _records(source, path.stat().st_size):
                record = _RECORD.pack(kind, len(content)) + content
                if kind in (_HEADER, _SCHEMA, _CHANNEL):
                    out.write(record)
                elif kind == _MESSAGE and len(content) >= _MESSAGE_START.size:
                    _, _, time, _ = _MESSAGE_START.unpack_from(content)
                    index.append((time, spool.tell(), spool.write(record)))
            for _, offset, length in sorted(index):
                spool.seek(offset)
                out.write(spool.read(length))
        out.write(_RECORD.pack(_FOOTER, 20) + bytes(20) + MCAP)
    return len(index)


def _salvage_db3(path: Path, target: Path) -> int:
    copy, count = target.with_suffix(".damaged"), 0
    shutil.copyfile(path, copy)
    if has_journal(path):
        shutil.copyfile(f"{path}-wal", f"{copy}-wal")
    with closing(sqlite3.connect(copy)) as source, closing(sqlite3.connect(target)) as out:
        tables = []
        with suppress(sqlite3.Error, UnicodeError):
            source.execute("PRAGMA writable_schema = ON")  # opens a file that is too short
            listed = "SELECT name FROM sqlite_master WHERE type = 'table'"
            tables = [name for (name,) in source.execute(listed)]
        for table in {"schema", "topics", "message_definitions", "messages"} & set(tables):
            with suppress(sqlite3.Error, UnicodeError):
                rows = source.execute(f"SELECT * FROM {table}")
                names = [f'"{column[0]}"' for column in rows.description]
                out.execute(f"CREATE TABLE {table} ({', '.join(names)})")
                for row in rows:
                    out.execute(f"INSERT INTO {table} VALUES ({', '.join('?' * len(row))})", row)
                    count += table == "messages"
        out.commit()
    return count
