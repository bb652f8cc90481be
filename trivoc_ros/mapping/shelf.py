"""Named keyframes, described once. Those that memory has no room for wait on disk."""

from __future__ import annotations

import threading
from collections import OrderedDict

import numpy as np

from trivoc_ros.clouds.prepared import PreparedCloud
from trivoc_ros.errors import InputError
from trivoc_ros.geometry import Array
from trivoc_ros.mapping.places import signature
from trivoc_ros.mapping.spool import Spool

MOST_BYTES, MOST_KEYFRAMES = 500_000_000, 20_000
VOXEL_BYTES = 2_000  # with its descriptors, and those at the other scales of a hard search
# Of the places that look most alike: any, and those from further back or on than this many.
ALIKE, ALIKE_APART, APART = 2, 4, 15


class Shelf:
    def __init__(self) -> None:
        self._numbers: dict[str, int] = {}  # in the order in which they came
        self._held: OrderedDict[str, PreparedCloud] = OrderedDict()
        self._spool, self._spooled = Spool(), dict[str, range]()
        self._looks: dict[str, tuple[bool, Array]] = {}  # whether in the plane, and the signature
        self._bytes = 0
        self._lock = threading.Lock()  # for `get` and `alike`, which several threads may call

    def __len__(self) -> int:
        return len(self._numbers)

    def __contains__(self, name: str) -> bool:
        return name in self._held or name in self._spooled

    def put(self, name: str, cloud: PreparedCloud) -> None:
        if name not in self._numbers and len(self) >= MOST_KEYFRAMES:
            raise InputError(f"the node has its limit of {MOST_KEYFRAMES} keyframes; call ~/reset")
        self._hold(name, cloud)
        self._numbers.setdefault(name, len(self))

    def remove(self, name: str) -> None:
        self._looks.pop(name, None)
        if name in self._held:
            self._bytes -= _bytes_of(self._held.pop(name))
        if name in self._spooled:
            self._spool.free(self._spooled.pop(name))

    def get(self, name: str) -> PreparedCloud:
        with self._lock:
            if name not in self._held:
                self._hold(name, self._spool.get(self._spooled[name]))
            self._held.move_to_end(name)
            return self._held[name]

    def alike(self, name: str) -> list[str]:
        """The others that may show its place. Its neighbours always do, so they get few turns."""
        with self._lock:
            in_plane, look = self._look(name)
            others = [n for n in self._numbers if n != name and n in self]
            others = [other for other in others if self._look(other)[0] == in_plane]
        likeness = np.array([self._looks[other][1] @ look for other in others])
        ranked = [others[row] for row in np.argsort(-likeness, kind="stable")]
        apart = [n for n in ranked if abs(self._numbers[n] - self._numbers[name]) > APART]
        return list(dict.fromkeys([*apart[:ALIKE_APART], *ranked[:ALIKE]]))

    def _look(self, name: str) -> tuple[bool, Array]:
        if name not in self._looks:
            self._looks[name] = self._held[name].in_plane, signature(self._held[name])
        return self._looks[name]

    def _hold(self, name: str, cloud: PreparedCloud) -> None:
        """Room is made first, so that a full disk loses nothing."""
        while self._held and self._bytes + _bytes_of(cloud) > MOST_BYTES:
            oldest = next(iter(self._held))
            self._look(oldest)
            if oldest not in self._spooled:
                self._spooled[oldest] = self._spool.put(self._held[oldest])
            self._bytes -= _bytes_of(self._held.pop(oldest))
        self._held[name] = cloud
        self._bytes += _bytes_of(cloud)


def _bytes_of(cloud: PreparedCloud) -> int:
    return VOXEL_BYTES * len(cloud) + (cloud.scan.points.nbytes if cloud.scan else 0)
