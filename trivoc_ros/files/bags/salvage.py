"""The messages of an MCAP or ROS 1 file that has no index, up to where it is cut off.

The formats' own libraries give up the whole of a chunk that is cut, and that may be all there is.
"""

from __future__ import annotations

import bz2
import io
import struct
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any, BinaryIO

from trivoc_ros.errors import MissingDependencyError, require
from trivoc_ros.files.text import open_file

MCAP, ROS1 = b"\x89MCAP0\r\n", b"#ROSBAG V2.0\n"
SCHEMA, CHANNEL, MESSAGE, CHUNK = 3, 4, 5, 6  # MCAP's records
MOST_RECORD = 1 << 30  # bytes
Record = tuple[str, str, int, bytes]  # topic, type, time and data


def salvage(path: Path) -> Iterator[Record]:
    with open_file(path) as file, suppress(EOFError, KeyError, UnicodeError, struct.error):
        if file.read(len(MCAP)) == MCAP:
            yield from _mcap_records(file, {}, {}, True)
        else:
            file.seek(len(ROS1))
            yield from _ros1_records(file, {}, True)


def _mcap_records(
    file: BinaryIO, schemas: dict[int, str], channels: dict[int, tuple[str, str]], outer: bool
) -> Iterator[Record]:
    while head := file.read(9):
        kind, size = struct.unpack("<BQ", head)
        if not kind:  # a file system fills what was never written with zeros
            raise EOFError
        body = io.BytesIO(_take(file, size, partly=kind == CHUNK))
        if kind == SCHEMA:
            [key] = _numbers(body, "<H")
            schemas[key] = _text(body)
        elif kind == CHANNEL:
            key, schema = _numbers(body, "<HH")
            topic, encoding = _text(body), _text(body)
            channels[key] = topic, schemas.get(schema, "") if encoding == "cdr" else encoding
        elif kind == MESSAGE:
            key, _, time, _ = _numbers(body, "<HIQQ")
            yield *channels[key], time, body.read()
        elif kind == CHUNK and outer:
            body.seek(28)
            compression, _ = _text(body), body.read(8)
            yield from _mcap_records(_unpacked(body.read(), compression), schemas, channels, False)


def _ros1_records(
    file: BinaryIO, connections: dict[bytes, tuple[str, str]], outer: bool
) -> Iterator[Record]:
    while head := file.read(4):
        header = _fields(_take(file, struct.unpack("<I", head)[0]))
        [size], is_chunk = _numbers(file, "<I"), header[b"op"] == b"\5"
        # The recorder fills in a chunk's size when it closes that chunk.
        data = _take(file, size or MOST_RECORD * is_chunk, partly=is_chunk)
        if is_chunk and outer:
            yield from _ros1_records(
                _unpacked(data, header[b"compression"].decode()), connections, False
            )
        elif header[b"op"] == b"\7":
            connections[header[b"conn"]] = (
                header[b"topic"].decode(),
                _fields(data)[b"type"].decode(),
            )
        elif header[b"op"] == b"\2":
            seconds, nanoseconds = struct.unpack("<II", header[b"time"])
            yield *connections[header[b"conn"]], seconds * 10**9 + nanoseconds, data


def _fields(data: bytes) -> dict[bytes, bytes]:
    file, fields = io.BytesIO(data), {}
    while file.tell() < len(data):
        name, _, fields[name] = _take(file, _numbers(file, "<I")[0]).partition(b"=")
    return fields


def _unpacked(data: bytes, compression: str) -> BinaryIO:
    if compression in ("", "none"):
        return io.BytesIO(data)
    try:
        if compression == "zstd":
            reader = require("zstandard", "A compressed bag").ZstdDecompressor().decompressobj()
            return io.BytesIO(reader.decompress(data))
        if compression == "lz4":
            return io.BytesIO(
                require("lz4.frame", "A compressed bag").LZ4FrameDecompressor().decompress(data)
            )
        return io.BytesIO(bz2.BZ2Decompressor().decompress(data, MOST_RECORD))
    except MissingDependencyError:
        raise
    except Exception as error:  # each library has errors of its own
        raise EOFError from error


def _take(file: BinaryIO, size: int, partly: bool = False) -> bytes:
    start = file.tell()
    left = file.seek(0, 2) - start
    if size > left and not partly:
        raise EOFError
    file.seek(start)
    return file.read(min(size, left, MOST_RECORD))


def _numbers(file: BinaryIO, form: str) -> tuple[Any, ...]:
    return struct.unpack(form, file.read(struct.calcsize(form)))


def _text(file: BinaryIO) -> str:
    return _take(file, _numbers(file, "<I")[0]).decode()
