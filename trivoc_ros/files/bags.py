"""Reading rosbag2 (MCAP or sqlite3) and ROS 1 bags, through rosbags."""

from __future__ import annotations

import shutil
import tarfile
import tempfile
from collections.abc import Collection, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path, PurePosixPath
from typing import Any

from trivoc_ros.errors import InputError, require

BAG_SUFFIXES = (".mcap", ".db3", ".bag")
ARCHIVE_ENDINGS = (".tar", ".tar.gz", ".tgz", ".tar.bz2", ".tar.xz")


def type_store() -> Any:
    """The standard messages, which are the same on the wire in every release that matters here."""
    typesys = require("rosbags.typesys", "Reading or writing a bag")
    return typesys.get_typestore(typesys.Stores.ROS2_HUMBLE)


class Bag:
    def __init__(self, path: Path, reader: Any) -> None:
        self.path, self._reader = path, reader
        self.types: dict[str, str] = {c.topic: c.msgtype for c in reader.connections}

    def count(self, topics: Collection[str]) -> int:
        return sum(c.msgcount for c in self._reader.connections if c.topic in topics)

    def messages(self, topics: Collection[str]) -> Iterator[tuple[str, int, Any]]:
        """(topic, time of recording, message), one at a time. A bad message is an InputError."""
        connections = [c for c in self._reader.connections if c.topic in topics]
        count = 0
        try:
            for connection, time, data in self._reader.messages(connections=connections):
                count += 1
                try:
                    message = self._reader.deserialize(data, connection.msgtype)
                except Exception:
                    message = InputError(f"A message on {connection.topic} cannot be decoded.")
                yield connection.topic, time, message
        except Exception as error:  # each storage library has errors of its own
            raise _unreadable(self.path, error) from error
        if count < self.count(topics):
            raise _unreadable(self.path, f"it has {count} of its {self.count(topics)} messages")


@contextmanager
def open_bag(path: Path) -> Iterator[Bag]:
    """A bag's folder, its one storage file, or a tar archive of either."""
    highlevel = require("rosbags.highlevel", "Reading a bag")
    if not path.exists():
        raise InputError(f"{path} does not exist; check the path.")
    with ExitStack() as stack:
        try:
            storage = _storage(path, Path(stack.enter_context(tempfile.TemporaryDirectory())))
            reader = stack.enter_context(
                highlevel.AnyReader([storage], default_typestore=type_store())
            )
        except InputError:
            raise
        except Exception as error:
            raise _unreadable(path, error) from error
        yield Bag(path, reader)


def _storage(path: Path, scratch: Path) -> Path:
    if path.is_file() and path.name.lower().endswith(ARCHIVE_ENDINGS):
        with tarfile.open(path) as archive:
            for member in archive:  # only plain files, and only by their own names
                source = archive.extractfile(member) if member.isfile() else None
                if source is not None:
                    with (scratch / PurePosixPath(member.name).name).open("xb") as copy:
                        shutil.copyfileobj(source, copy)
        folder = scratch
    elif path.name == "metadata.yaml":
        folder = path.parent
    elif path.is_dir():
        folder = path
    elif path.suffix.lower() in BAG_SUFFIXES:
        link = scratch / f"bag{path.suffix.lower()}"  # rosbags knows only lower-case extensions
        link.symlink_to(path.resolve())
        return link
    else:
        raise InputError(
            f"{path} is no bag; give a bag's folder, or a {', '.join(BAG_SUFFIXES)} file."
        )
    if (folder / "metadata.yaml").exists():
        return folder
    files = [file for file in folder.iterdir() if file.suffix in BAG_SUFFIXES]
    if len(files) != 1:
        raise InputError(
            f"{path} has no metadata.yaml and {len(files)} bag files; name one bag, or a folder of"
            " scans."
        )
    return files[0]


def _unreadable(path: Path, cause: object) -> InputError:
    return InputError(
        f"{path} is cut off or is not a bag ({cause}); copy it again, or mend it with"
        " 'ros2 bag reindex' or 'mcap recover'."
    )
