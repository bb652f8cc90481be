"""A temporary file of objects."""

from __future__ import annotations

import pickle
import tempfile
import weakref
from typing import Any


class SpoolError(OSError):
    """The temporary folder takes no more. The message names it."""


class Spool:
    def __init__(self, content: bytes = b"") -> None:
        self._free: list[range] = []  # in order
        # With a buffer, a full folder would show only at a later read, and again at exit.
        self._file = tempfile.TemporaryFile(buffering=0, prefix="trivoc-")  # noqa: SIM115
        weakref.finalize(self, self._file.close)
        self._write(content)

    def __reduce__(self) -> tuple[type[Spool], tuple[bytes]]:
        self._file.seek(0)
        return Spool, (self._file.read(),)

    def put(self, item: Any) -> range:
        """Returns the bytes that it takes, by which `get` finds it."""
        data = pickle.dumps(item)
        room = next((span for span in self._free if len(span) >= len(data)), None)
        if room is None:
            return self._write(data)
        self._free[self._free.index(room)] = room[len(data) :]
        return self._write(data, room.start)

    def free(self, span: range) -> None:
        spans, self._free = sorted([*filter(None, self._free), span], key=lambda s: s.start), []
        for each in spans:
            joins = self._free and self._free[-1].stop == each.start
            self._free.append(range(self._free.pop().start, each.stop) if joins else each)

    def get(self, span: range) -> Any:
        self._file.seek(span.start)
        return pickle.loads(self._file.read(len(span)))

    def _write(self, data: bytes, start: int | None = None) -> range:
        start, written = self._file.seek(0, 2) if start is None else self._file.seek(start), 0
        try:
            while written < len(data):
                written += self._file.write(memoryview(data)[written:])
        except OSError as error:
            raise SpoolError(
                f"The map's keyframes cannot be written to the temporary folder"
                f" {tempfile.gettempdir()} ({error.strerror}); make room there, or set TMPDIR to"
                " another folder."
            ) from error
        return range(start, start + written)
