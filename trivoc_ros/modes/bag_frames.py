"""What a bag's TF says of the robot as the bag begins, and the mounting that it may lack."""

from __future__ import annotations

from itertools import islice
from types import SimpleNamespace
from typing import Any

from trivoc_ros.errors import InputError
from trivoc_ros.geometry import Array, quaternion_of
from trivoc_ros.messages.decode import frame_name
from trivoc_ros.messages.frames import FrameTree
from trivoc_ros.messages.recordings import Recording
from trivoc_ros.modes.bag_topics import tf_topics

PEEKED = 5_000  # messages of TF in which each of its links should be
USUAL_BASES = ("base_link", "base_footprint")


class BagFrames:
    def __init__(self, bag: Recording, sensor_topic: str, tf_topic: str | None) -> None:
        self._tree, self._children = FrameTree(), set[str]()
        for topic in tf_topics(bag, sensor_topic, tf_topic):
            for _, _, message in islice(bag.messages([topic]), PEEKED):
                for transform in getattr(message, "transforms", ()):
                    self._tree.add(transform, static=topic.endswith("static"))
                    self._children.add(frame_name(transform.child_frame_id))
        messages = (message for _, _, message in bag.messages([sensor_topic]))
        first = next((m for m in messages if not isinstance(m, InputError)), None)
        self.sensor = "" if first is None else frame_name(first.header.frame_id)

    def joins(self, frame: str) -> bool:
        """Whether TF leads from this frame to the sensor."""
        top, sensors_top = (self._tree.ancestry(f)[-1:] for f in (frame_name(frame), self.sensor))
        return bool(top) and top == sensors_top

    def base(self, base_frame: str) -> str:
        """The robot's base, whether or not TF joins it to the sensor."""
        if base_frame != "auto" and frame_name(base_frame):
            return frame_name(base_frame)
        # Robots that share one TF put their names before their frames'.
        prefixed = sorted(frame for frame in self._children if frame.endswith(USUAL_BASES))
        known = [frame for frame in USUAL_BASES if frame in self._children] + prefixed
        return next(filter(self.joins, [*USUAL_BASES, *known]), (*known, USUAL_BASES[0])[0])

    def wheel_link(self, base: str) -> tuple[str, str] | None:
        """The parent and the child of the transform by which another odometry moves `base`."""
        body = self._tree.rigid_root(base)
        above = self._tree.ancestry(body)[1:]
        return (above[0], body) if above else None

    def mount(self, base: str, mounting: Array) -> Any:
        """Put the sensor at this pose on `base`. Returns the TransformStamped that does so."""
        if not self.sensor:
            raise InputError("--mounting needs the sensor's frame, and its frame_id is empty.")
        if self.joins(base):
            raise InputError(
                f"The bag's TF says where '{self.sensor}' is on '{base}'; leave out --mounting."
            )
        # A frame has one parent, and a driver may give its sensor's housing as that.
        housing = self._tree.rigid_root(self.sensor)
        if link := self.wheel_link(housing):
            raise InputError(
                f"The bag's TF moves '{self.sensor}' in '{link[0]}', so it cannot be fixed to"
                f" '{base}'; leave out --mounting."
            )
        pose = mounting @ self._tree.lookup(self.sensor, housing, 0)
        transform = _static_transform(base, housing, pose)
        self._tree.add(transform, static=True)
        return transform


def _static_transform(parent: str, child: str, pose: Array) -> Any:
    """An object with a TransformStamped's fields."""
    return SimpleNamespace(
        header=SimpleNamespace(stamp=SimpleNamespace(sec=0, nanosec=0), frame_id=parent),
        child_frame_id=child,
        transform=SimpleNamespace(
            translation=SimpleNamespace(**dict(zip("xyz", pose[:3, 3], strict=True))),
            rotation=SimpleNamespace(**dict(zip("xyzw", quaternion_of(pose), strict=True))),
        ),
    )
