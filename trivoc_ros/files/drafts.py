"""Files that appear whole or not at all, and temporary ones that never stay behind."""

from __future__ import annotations

import errno
import os
import signal
import sqlite3
import tempfile
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from trivoc_ros.errors import InputError

DRAFT_PREFIX = ".trivoc-"
NO_ROOM = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)


class NoRoomError(OSError):
    """A disk is full. The message names the place and the cure."""


@contextmanager
def whole_file(path: Path) -> Iterator[Path]:
    """A path to write to, which takes the place of `path` if the block ends without an error."""
    check_folder_of(path)
    target = path.resolve()
    with writing_to(path), _passing_folder(target.parent) as folder:
        draft = folder / path.name
        yield draft
        draft.replace(target)


def check_folder_of(path: Path) -> None:
    folder = path.resolve().parent
    if not folder.is_dir():
        raise InputError(f"{path} cannot be written: make the folder {folder} first.")
    if not os.access(folder, os.W_OK | os.X_OK):
        raise InputError(
            f"{path} cannot be written: the folder {folder} is read-only; choose another folder,"
            " or change its permissions."
        )


@contextmanager
def writing_to(path: Path) -> Iterator[None]:
    """Names `path` if the block runs out of room."""
    try:
        yield
    except (OSError, sqlite3.OperationalError) as error:
        # NumPy and SQLite give no error number for a short write.
        if isinstance(error, NoRoomError) or getattr(error, "errno", None) not in (*NO_ROOM, None):
            raise
        raise NoRoomError(
            f"{path} cannot be written ({getattr(error, 'strerror', None) or error}); free some"
            f" space in {path.resolve().parent}, or write to another disk."
        ) from error


@contextmanager
def temporary_folder() -> Iterator[Path]:
    with writing_temporary_files(), _passing_folder(None) as folder:
        yield folder


@contextmanager
def writing_temporary_files() -> Iterator[None]:
    """Names the temporary folder if the block runs out of room."""
    try:
        yield
    except OSError as error:
        if error.errno not in NO_ROOM:
            raise
        raise NoRoomError(
            f"The temporary folder {tempfile.gettempdir()} is full ({error.strerror}); free some"
            " space there, or set TMPDIR to a folder on a larger disk."
        ) from error


@contextmanager
def _passing_folder(parent: Path | None) -> Iterator[Path]:
    with _cleaning_up_first(), tempfile.TemporaryDirectory("", DRAFT_PREFIX, parent) as folder:
        yield Path(folder)


@contextmanager
def _cleaning_up_first() -> Iterator[None]:
    """A signal that would end the process at once unwinds the block, and only then ends it."""
    received: list[int] = []

    def unwind(number: int, _frame: object) -> None:
        received.append(number)
        if len(received) == 1:  # a second one must not cut the cleaning short
            raise SystemExit(128 + number)

    fatal = [
        number
        for number in (signal.SIGTERM, signal.SIGHUP)
        if signal.getsignal(number) == signal.SIG_DFL
        and threading.current_thread() is threading.main_thread()
    ]
    try:
        for number in fatal:
            signal.signal(number, unwind)
        yield
    finally:
        for number in fatal:
            signal.signal(number, signal.SIG_DFL)
        if received:
            signal.raise_signal(received[0])
