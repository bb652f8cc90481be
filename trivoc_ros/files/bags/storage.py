"""One storage file of a bag, whole or as a power loss left it: MCAP, sqlite3 or ROS 1."""

from __future__ import annotations

import array
import shutil
import sqlite3
from collections import Counter
from collections.abc import Callable, Collection, Iterator
from contextlib import ExitStack, closing
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from trivoc_ros.errors import require
from trivoc_ros.files.bags.salvage import MCAP, ROS1, Record, salvage
from trivoc_ros.files.text import open_file

SQLITE, ZSTD = b"SQLite format 3\0", b"\x28\xb5\x2f\xfd"


@dataclass
class Storage:
    types: dict[str, str]
    counts: Counter[str]
    records: Callable[[Collection[str]], Iterator[tuple[str, int, bytes]]]  # topic, time and data
    is_whole: bool = True
    is_ros1: bool = False


def open_storage(path: Path, scratch: Path, stack: ExitStack) -> Storage:
    """By its content, whatever its name. Raises what the storage libraries raise."""
    file = stack.enter_context(open_file(path))
    head = file.read(len(SQLITE))
    file.seek(0)
    if head.startswith(ZSTD):
        plain = scratch / f"unpacked-{path.stem}"
        with plain.open("wb") as copy:
            require("zstandard", "A compressed bag").ZstdDecompressor().copy_stream(file, copy)
        return open_storage(plain, scratch, stack)
    if head == SQLITE:
        return _sqlite(path, scratch, stack)
    if not head.startswith((MCAP, ROS1)):
        raise ValueError("it is not MCAP, sqlite3 or a ROS 1 bag")
    found = _mcap(file) if head.startswith(MCAP) else _ros1(path, stack)
    return found or _salvaged(lambda: salvage(path), head.startswith(ROS1), _ends_as_mcap(file))


def _mcap(file: Any) -> Storage | None:
    reader = require("mcap.reader", "Reading a bag").SeekingReader(file, validate_crcs=True)
    try:
        summary = reader.get_summary() if _ends_as_mcap(file) else None
    except Exception:  # the index is damaged, and the messages may not be
        return None
    if summary is None or summary.statistics is None or not summary.chunk_indexes:
        return None
    types, counts = {}, Counter[str]()
    for key, channel in summary.channels.items():
        schema = summary.schemas.get(channel.schema_id)
        is_ros = schema is not None and channel.message_encoding in ("cdr", "ros1")
        types[channel.topic] = _ros2_name(schema.name) if is_ros else channel.message_encoding
        counts[channel.topic] += summary.statistics.channel_message_counts.get(key, 0)

    def records(topics: Collection[str]) -> Iterator[tuple[str, int, bytes]]:
        return ((c.topic, m.log_time, m.data) for _, c, m in reader.iter_messages(list(topics)))

    is_ros1 = any(channel.message_encoding == "ros1" for channel in summary.channels.values())
    return Storage(types, counts, records, is_ros1=is_ros1)


def _ends_as_mcap(file: Any) -> bool:
    return bool(file.seek(-len(MCAP), 2) and file.read() == MCAP)


def _ros1(path: Path, stack: ExitStack) -> Storage | None:
    rosbag1 = require("rosbags.rosbag1", "Reading a bag")
    try:
        reader = stack.enter_context(rosbag1.Reader(path))
    except rosbag1.ReaderError:  # it has no index
        return None
    counts = Counter[str]()
    for connection in reader.connections:
        counts[connection.topic] += connection.msgcount

    def records(topics: Collection[str]) -> Iterator[tuple[str, int, bytes]]:
        wanted = [connection for connection in reader.connections if connection.topic in topics]
        return ((c.topic, time, data) for c, time, data in reader.messages(wanted))

    return Storage({c.topic: c.msgtype for c in reader.connections}, counts, records, is_ros1=True)


def _salvaged(read: Callable[[], Iterator[Record]], is_ros1: bool, is_whole: bool) -> Storage:
    types, counts = {}, Counter[str]()
    for topic, kind, _, _ in read():
        types[topic] = _ros2_name(kind)
        counts[topic] += 1

    def records(topics: Collection[str]) -> Iterator[tuple[str, int, bytes]]:
        return ((topic, time, data) for topic, _, time, data in read() if topic in topics)

    return Storage(types, counts, records, is_whole, is_ros1)


def _sqlite(path: Path, scratch: Path, stack: ExitStack) -> Storage:
    journals = [path.with_name(path.name + ending) for ending in ("-wal", "-journal")]
    journals = [journal for journal in journals if journal.exists() and journal.stat().st_size]
    for file in [path, *journals] if journals else []:  # playing a journal back writes to the files
        shutil.copyfile(file, scratch / f"copy-{file.name}")
    address = (
        (scratch / f"copy-{path.name}").as_uri()
        if journals
        else f"{path.resolve().as_uri()}?immutable=1"
    )
    database = stack.enter_context(closing(sqlite3.connect(address, uri=True)))
    database.execute(
        "PRAGMA writable_schema = ON"
    )  # so a file that is too short is read as far as it goes
    names, types = {}, {}
    for key, name, kind, form in database.execute(
        "SELECT id, name, type, serialization_format FROM topics"
    ):
        names[key], types[name] = name, kind if form == "cdr" else form
    listed, is_whole = array.array("q"), not journals
    try:
        for row in database.execute("SELECT timestamp, id, topic_id FROM messages NOT INDEXED"):
            listed.extend(row)
    except (sqlite3.DatabaseError, TypeError):
        is_whole = False
    rows = np.array(listed[: len(listed) // 3 * 3], np.int64).reshape(-1, 3)
    rows = rows[np.argsort(rows[:, 0], kind="stable")]
    counts = Counter[str]()
    for key, name in names.items():
        counts[name] += int(np.count_nonzero(rows[:, 2] == key))

    def records(topics: Collection[str]) -> Iterator[tuple[str, int, bytes]]:
        for time, key, topic in rows[np.isin(rows[:, 2], [k for k in names if names[k] in topics])]:
            [data] = database.execute(
                "SELECT data FROM messages WHERE id = ?", [int(key)]
            ).fetchone()
            yield names[topic], int(time), data

    [[pages]], [[page]] = (database.execute(f"PRAGMA page_{name}") for name in ("count", "size"))
    return Storage(types, counts, records, is_whole and pages * page <= path.stat().st_size)


def _ros2_name(kind: str) -> str:
    return kind.replace("/", "/msg/") if kind.count("/") == 1 else kind
