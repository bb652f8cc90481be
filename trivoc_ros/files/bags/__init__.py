"""Reading rosbag2 (MCAP or sqlite3) and ROS 1 bags.

Each storage file speaks for itself: metadata.yaml is the last thing that a recorder writes, so it
is often missing or out of date.
"""

from __future__ import annotations

import re
import shutil
import tarfile
from collections.abc import Callable, Collection, Iterator
from contextlib import ExitStack, contextmanager, suppress
from functools import cache
from itertools import pairwise
from pathlib import Path, PurePosixPath
from typing import Any

import yaml

from trivoc_ros.errors import InputError, MissingDependencyError, require
from trivoc_ros.files.bags.livox import LIVOX_TYPES, decode_livox
from trivoc_ros.files.bags.storage import ZSTD, Storage, open_storage
from trivoc_ros.files.drafts import NoRoomError, temporary_folder, writing_temporary_files
from trivoc_ros.files.text import natural_order, read_text

BAG_SUFFIXES = (".mcap", ".db3", ".bag", ".active", ".zstd")
ARCHIVE_ENDINGS = (".tar", ".tar.gz", ".tgz", ".tar.bz2", ".tar.xz")
RENAMED = {"tf/msg/tfMessage": "tf2_msgs/msg/TFMessage"}
Wanted = Callable[[str, int], bool]  # by its topic and time, whether a message is worth decoding


@cache
def type_store(ros1: bool = False) -> Any:
    """The standard messages, which are the same on the wire in every release that matters here."""
    typesys = require("rosbags.typesys", "Reading or writing a bag")
    store = typesys.get_typestore(
        typesys.Stores.ROS1_NOETIC if ros1 else typesys.Stores.ROS2_HUMBLE
    )
    if "tf2_msgs/msg/TFMessage" not in store.types:
        store.register(
            typesys.get_types_from_msg(
                "geometry_msgs/TransformStamped[] transforms", "tf2_msgs/msg/TFMessage"
            )
        )
    return store


class Bag:
    def __init__(self, path: Path, parts: dict[Path, Storage], warn: Callable[[str], None]) -> None:
        self.path, self._parts, self._warn = path, parts, warn
        self.types = {topic: kind for part in parts.values() for topic, kind in part.types.items()}
        for file, part in parts.items():
            if not part.is_whole:
                warn(
                    f"{file.name} is cut off, as by a power loss; reading the"
                    f" {part.counts.total()} messages that are there."
                )

    def count(self, topics: Collection[str]) -> int:
        return sum(part.counts[topic] for part in self._parts.values() for topic in set(topics))

    def times(self, topic: str) -> list[int]:
        """When each of a topic's messages was recorded."""
        return [time for _, time, _, _ in self._records([topic])]

    def messages(
        self, topics: Collection[str], is_wanted: Wanted = lambda _topic, _time: True
    ) -> Iterator[tuple[str, int, Any]]:
        """(topic, time of recording, message), one at a time. A bad message is an InputError."""
        for topic, time, part, data in self._records(topics):
            if is_wanted(topic, time):
                yield topic, time, _decoded(topic, part, data)

    def _records(self, topics: Collection[str]) -> Iterator[tuple[str, int, Storage, bytes]]:
        for file, part in self._parts.items():
            if not (left := sum(part.counts[topic] for topic in set(topics))):
                continue
            try:
                for topic, time, data in part.records(topics):
                    left -= 1
                    yield topic, time, part, data
                if left > 0:
                    self._warn(f"{file.name} is damaged: {left} of its messages cannot be found.")
            except MissingDependencyError:
                raise
            except Exception as error:  # each storage library has errors of its own
                if part.is_whole:
                    self._warn(
                        f"{file.name} is damaged ({error}); the rest of that file is left out."
                    )
                part.is_whole = False


def _decoded(topic: str, part: Storage, data: bytes) -> Any:
    kind = RENAMED.get(part.types[topic], part.types[topic])
    store = type_store(part.is_ros1)
    try:
        if not part.is_ros1 and data[: len(ZSTD)] == ZSTD:
            data = (
                require("zstandard", "A compressed bag")
                .ZstdDecompressor()
                .decompressobj()
                .decompress(data)
            )
        if kind in LIVOX_TYPES:
            return decode_livox(data, part.is_ros1)
        return (store.deserialize_ros1 if part.is_ros1 else store.deserialize_cdr)(data, kind)
    except MissingDependencyError:
        raise
    except Exception:
        return InputError(f"A message on {topic} cannot be decoded.")


@contextmanager
def open_bag(path: Path, warn: Callable[[str], None] = print) -> Iterator[Bag]:
    """A bag's folder, one storage file, or a tar archive of either."""
    if not path.exists():
        raise InputError(f"{path} does not exist; check the path.")
    with ExitStack() as stack:
        scratch, parts, faults = stack.enter_context(temporary_folder()), {}, {}
        for file in _storage_files(path, scratch, warn):
            try:
                with writing_temporary_files():
                    parts[file] = open_storage(file, scratch, stack)
            except (InputError, MissingDependencyError, NoRoomError):
                raise
            except Exception as error:
                faults[file] = error
        if not any(part.is_whole or part.counts.total() for part in parts.values()):
            raise _unreadable(path, next(iter(faults.values()), "no message in it is whole"))
        for file, fault in faults.items():
            warn(f"{file.name} cannot be read ({fault}), and is left out.")
        yield Bag(path, parts, warn)


def _storage_files(path: Path, scratch: Path, warn: Callable[[str], None]) -> list[Path]:
    folder = path.parent if path.name == "metadata.yaml" else path
    if path.is_file() and path.name.lower().endswith(ARCHIVE_ENDINGS):
        folder = _unpacked(path, scratch, warn)
    elif not folder.is_dir():
        if path.suffix.lower() in BAG_SUFFIXES:
            return [path]
        raise InputError(f"{path} is no bag; give a bag's folder, or a .mcap, .db3 or .bag file.")
    names = [
        f.name
        for f in folder.iterdir()
        if f.suffix.lower() in BAG_SUFFIXES and f.name[0] != "." and f.is_file()
    ]
    # While one is being compressed, both forms are there, and the plain one is whole.
    names = sorted(
        (n for n in names if not n.endswith(".zstd") or n[:-5] not in names), key=natural_order
    )
    listed = _listed(folder / "metadata.yaml")
    if lacking := [name for name in listed if not {name, name.removesuffix(".zstd")} & set(names)]:
        warn(f"{path} lacks {', '.join(lacking)}, which its metadata.yaml lists.")
    names = [
        name for name in names if name in listed or _family(name) in map(_family, listed)
    ] or names
    if len(set(map(_family, names))) != 1 and not (names and set(names) <= set(listed)):
        raise InputError(
            f"{path} has {len(names)} bag files, and they are not the parts of one; name one"
            " bag, or a folder of scans."
        )
    numbers = [_part_of(name)[1] for name in names]
    if not listed and any(later > earlier + 1 for earlier, later in pairwise(numbers)):
        warn(f"{path} has the parts {', '.join(map(str, numbers))}, and lacks those between.")
    return [folder / name for name in names]


def _family(name: str) -> str:
    return _part_of(name)[0]


def _part_of(name: str) -> tuple[str, int]:
    """The name without its number as a part of a split bag, and that number."""
    while Path(name).suffix.lower() in BAG_SUFFIXES:
        name = Path(name).stem
    found = re.fullmatch(r"(?P<number>\d+)_(?P<name>.*)_\d{4}([-_]\d\d){5}", name)
    found = found or re.fullmatch(r"(?P<name>.*?)(_\d{4}(-\d\d){5})?_(?P<number>\d+)", name)
    return (found["name"], int(found["number"])) if found else (name, 0)


def _listed(metadata: Path) -> list[str]:
    with suppress(InputError, KeyError, TypeError, yaml.YAMLError):
        notes = yaml.safe_load(read_text(metadata))["rosbag2_bagfile_information"]
        return [PurePosixPath(name).name for name in notes["relative_file_paths"]]
    return []


def _unpacked(path: Path, scratch: Path, warn: Callable[[str], None]) -> Path:
    try:
        with writing_temporary_files(), tarfile.open(path) as archive:
            for member in archive:  # only plain files, and only by their own names
                source = archive.extractfile(member) if member.isfile() else None
                if source is not None:
                    with (scratch / PurePosixPath(member.name).name).open("xb") as copy:
                        shutil.copyfileobj(source, copy)
    except NoRoomError:
        raise
    except Exception as error:  # each decompressor has errors of its own
        if not any(scratch.iterdir()) or isinstance(error, FileExistsError):
            raise _unreadable(path, error) from error
        warn(f"{path.name} is cut off ({error}); reading what is there.")
    return scratch


def _unreadable(path: Path, cause: object) -> InputError:
    return InputError(f"{path} is cut off or is not a bag ({cause}); copy it again.")
