"""Text files, in the encodings that people save them in."""

from __future__ import annotations

import codecs
import re
from pathlib import Path

from trivoc_ros.errors import InputError

# The longer marks come first: UTF-32's begins with UTF-16's.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def existing_file(path: str | Path) -> Path:
    path = Path(path).expanduser()
    if path.is_dir():
        raise InputError(f"{path} is a folder; name a file in it.")
    if not path.exists():
        raise InputError(f"{path} does not exist; check the path.")
    return path


def natural_order(name: str) -> str:
    """A key under which 9 sorts before 10, and 1.25 before 1.3 in names that are times."""
    return re.sub(r"(?<!\d)(?<!\d\.)\d+", lambda run: run[0].zfill(20), name)


def read_bytes(path: Path) -> bytes:
    try:
        return existing_file(path).read_bytes()
    except OSError as error:
        raise InputError(f"{path} cannot be read: {error.strerror}.") from error


def read_narrow(path: Path) -> bytes:
    """The bytes of a file with a text header, as they were before an editor re-encoded them."""
    data = read_bytes(path)
    if data.startswith(tuple(mark for mark, _ in _MARKS)) or data[:2].count(0) == 1:
        return read_text(path).encode()
    return data.removeprefix(codecs.BOM_UTF8)


def cut_off(path: Path, evidence: str) -> InputError:
    return InputError(f"{path} is cut off: {evidence}; copy or export it again.")


def read_text(path: Path) -> str:
    """The file's text, with plain newlines and no byte-order mark."""
    data = read_bytes(path)
    encoding = next((name for mark, name in _MARKS if data.startswith(mark)), None)
    if encoding is None and len(data) > 1 and (data[0] == 0) != (data[1] == 0):
        encoding = "utf-16-be" if data[0] == 0 else "utf-16-le"
    try:
        text = data.decode(encoding or "utf-8-sig")
    except UnicodeDecodeError as error:
        if encoding:
            raise InputError(f"{path} is cut off or is not {encoding}; save it again.") from error
        text = data.decode("cp1252", "replace")  # digits and keys are the same in every code page
    return text.replace("\r\n", "\n").replace("\r", "\n").rstrip("\x1a")
