"""What replay reads: a bag, or a folder of scans that stands in for one."""

from __future__ import annotations

from collections.abc import Callable, Collection, Iterator
from contextlib import AbstractContextManager, nullcontext
from pathlib import Path
from types import SimpleNamespace
from typing import Any

import numpy as np

from trivoc_ros.cloud import Cloud, packed_colours
from trivoc_ros.errors import InputError
from trivoc_ros.files.bags import Bag, Wanted, open_bag
from trivoc_ros.files.clouds import read_file
from trivoc_ros.files.sequences import list_scans, read_sequence
from trivoc_ros.files.units import Scale
from trivoc_ros.geometry import Array
from trivoc_ros.messages.decode import CLOUD, FIELD_TYPES, NANOSECONDS, TIME_FIELDS


class ScanFolder:
    """Gives the files as PointCloud2 messages on /scan, in the frame `sensor`."""

    def __init__(self, path: Path, warn: Callable[[str], None], whole: bool, scale: Scale) -> None:
        self.path, self.types, self._whole = path, {"/scan": CLOUD}, whole
        self._scans, self._scale = read_sequence(path, warn), scale

    def count(self, topics: Collection[str]) -> int:
        return len(self._scans) if "/scan" in topics else 0

    def times(self, topic: str) -> list[int]:
        return [stamp for stamp, _ in self._scans[: self.count([topic])]]

    def messages(
        self, topics: Collection[str], is_wanted: Wanted = lambda _topic, _time: True
    ) -> Iterator[tuple[str, int, Any]]:
        """As `Bag.messages`."""
        may_have_times = True  # other fields are slow to read, so one file answers for all
        for stamp, file in self._scans[: self.count(topics)]:
            if not is_wanted("/scan", stamp):
                continue
            try:
                cloud = read_file(file, self._whole or may_have_times, scale=self._scale)
                times = _times_of(cloud)
                may_have_times = bool(times)
                message = _as_message(stamp, cloud if self._whole else Cloud(cloud.points), times)
            except InputError as error:
                message = error
            yield "/scan", stamp, message


Recording = Bag | ScanFolder


def open_recording(
    path: Path, warn: Callable[[str], None], whole: bool = False, scale: Scale | None = None
) -> AbstractContextManager[Recording]:
    """With `whole`, the scans of a folder have their intensity and colours."""
    scale = scale or Scale()
    if list_scans(path):
        return nullcontext(ScanFolder(path, warn, whole, scale))
    if scale.factor != 1:
        warn(f"{scale.parameter} is for files, and does not scale a bag's messages.")
    return open_bag(path, warn)


def cloud_message(header: Any, columns: dict[str, Array]) -> Any:
    """An object with a PointCloud2's fields."""
    records = np.rec.fromarrays(
        list(columns.values()), [(n, f"<{v.dtype.str[1:]}") for n, v in columns.items()]
    )
    kinds = {kind: number for number, kind in FIELD_TYPES.items()}
    layout: Any = records.dtype.fields
    return SimpleNamespace(
        header=header,
        height=1,
        width=len(records),
        fields=[
            SimpleNamespace(name=n, offset=at[1], datatype=kinds[at[0].str[1:]])
            for n, at in layout.items()
        ],
        is_bigendian=False,
        point_step=records.itemsize,
        row_step=records.nbytes,
        data=records.tobytes(),
    )


def _times_of(cloud: Cloud) -> dict[str, Array]:
    return {
        name.lower(): values.astype("f8")
        for name, values in cloud.fields.items()
        if name.lower() in TIME_FIELDS and values.ndim == 1 and values.dtype.kind in "fiu"
    }


def _as_message(stamp: int, cloud: Cloud, times: dict[str, Array]) -> Any:
    time = SimpleNamespace(sec=stamp // NANOSECONDS, nanosec=stamp % NANOSECONDS)
    columns = dict(zip("xyz", cloud.points.T.astype("f8"), strict=True)) | times
    if (intensity := cloud.intensity) is not None:
        columns["intensity"] = intensity.astype("f4")
    if (colours := cloud.colours) is not None:
        columns["rgb"] = packed_colours(colours)
    return cloud_message(SimpleNamespace(stamp=time, frame_id="sensor"), columns)
