"""Text files, in the encodings that people save them in."""

from __future__ import annotations

import codecs
import re
import tempfile
from collections.abc import Generator, Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import BinaryIO

from trivoc_ros.errors import InputError
from trivoc_ros.files.drafts import writing_temporary_files

BLOCK = 1 << 21  # bytes of text that are held at once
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


def open_file(path: Path) -> BinaryIO:
    try:
        return existing_file(path).open("rb")
    except OSError as error:
        raise InputError(f"{path} cannot be read: {error.strerror}.") from error


def read_bytes(path: Path) -> bytes:
    with open_file(path) as file:
        return file.read()


@contextmanager
def open_narrow(path: Path) -> Iterator[BinaryIO]:
    """A file with a text header, as it was before an editor re-encoded it."""
    with open_file(path) as file:
        head = file.read(4)
        if _wide_encoding(head) is None:
            file.seek(len(codecs.BOM_UTF8) * head.startswith(codecs.BOM_UTF8))
            yield file
            return
    with writing_temporary_files(), tempfile.TemporaryFile() as narrow:
        narrow.writelines(text.encode() for text in text_blocks(path))
        narrow.seek(0)
        yield narrow


def peek(file: BinaryIO, size: int) -> bytes:
    data = file.read(size)
    file.seek(-len(data), 1)
    return data


def cut_off(path: Path, evidence: str) -> InputError:
    return InputError(f"{path} is cut off: {evidence}; copy or export it again.")


def read_text(path: Path) -> str:
    """The file's text, with plain newlines and no byte-order mark."""
    return "".join(text_blocks(path))


def read_short_text(path: Path) -> str:
    """As `read_text`, for a file that is to hold a few values."""
    if existing_file(path).stat().st_size > BLOCK:
        raise InputError(
            f"{path} is over {BLOCK >> 20} MB, too long for a few values; check the path."
        )
    return read_text(path)


def read_yaml_text(path: Path) -> str:
    """Without the spaces and fences that it gains when it is copied from a page."""
    return re.sub(r"(?m)^```.*", "", read_short_text(path).replace("\xa0", " "))


def text_blocks(path: Path) -> Generator[str, None, None]:
    """`read_text` in pieces, each of which ends with a line."""
    with open_file(path) as file:
        wide = _wide_encoding(peek(file, 4))
        decoder = codecs.getincrementaldecoder(wide or "utf-8-sig")()
        rest, last = "", False
        while not last:
            data = file.read(BLOCK)
            last = len(data) < BLOCK
            try:
                text = decoder.decode(data, last)
            except UnicodeDecodeError as error:
                if wide:
                    raise InputError(
                        f"{path} is cut off or is not {wide}; save it again."
                    ) from error
                # Digits and keys are the same in every code page.
                decoder = codecs.getincrementaldecoder("cp1252")("replace")
                text = decoder.decode(data)
            text = rest + text
            end = len(text) if last else max(text.rfind("\n"), text.rfind("\r", 0, -1)) + 1
            text, rest = text[:end], text[end:]
            if "\r" in text:
                text = text.replace("\r\n", "\n").replace("\r", "\n")
            if len(rest) > BLOCK:
                raise InputError(
                    f"{path} is not lines of text; give it the extension of its format."
                )
            yield text.rstrip("\x1a") if last else text


def count_lines(path: Path) -> int:
    """At least as many as there are lines, in any encoding, without holding the file."""
    with open_file(path) as file:
        counts = [(b.count(b"\n"), b.count(b"\r")) for b in iter(partial(file.read, BLOCK), b"")]
    return max(map(sum, zip((0, 0), *counts, strict=True))) + 1


def _wide_encoding(head: bytes) -> str | None:
    marked = next((name for mark, name in _MARKS if head.startswith(mark)), None)
    if marked is None and len(head) > 1 and (head[0] == 0) != (head[1] == 0):
        return "utf-16-be" if head[0] == 0 else "utf-16-le"
    return marked
