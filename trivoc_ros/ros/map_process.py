"""The process that keeps a `slam` node's map. It answers each request on its standard input.

In a thread, GTSAM and the building of large messages would hold the interpreter's lock, and scans
would wait for it.
"""

from __future__ import annotations

import os
import pickle
import sys
import traceback
from contextlib import suppress
from pathlib import Path
from typing import Any

from geometry_msgs.msg import PoseStamped
from nav_msgs.msg import Path as PathMessage
from rclpy.serialization import serialize_message
from std_msgs.msg import ColorRGBA
from visualization_msgs.msg import Marker, MarkerArray

from trivoc_ros.errors import InputError, MissingDependencyError
from trivoc_ros.mapping.cartographer import Cartographer
from trivoc_ros.ros.encoder import encode
from trivoc_ros.ros.map_output import map_message

NICENESS = 10


class Server:
    def open(self, options: dict[str, Any], resume: Path | None) -> None:
        self._cartographer = cartographer = Cartographer(options | {"threads": 1}, resume)
        self.add, self.save = cartographer.add, cartographer.save

    def show(self, stamp: int, frame: str) -> list[tuple[Any, bytes]]:
        """The map, the path and the loops: each one's type, and its message."""
        if (picture := self._cartographer.picture()) is None:
            return []
        header = encode.header(stamp, frame)
        poses = [
            PoseStamped(header=encode.header(time, frame), pose=encode.bare_pose(pose))
            for time, pose in picture.path
        ]
        lines = Marker(header=header, ns="loops", type=Marker.LINE_LIST)
        lines.action = Marker.ADD if len(picture.loops) else Marker.DELETE
        lines.color = ColorRGBA(r=1.0, g=0.2, b=0.8, a=1.0)
        lines.scale.x = self._cartographer.mapper.voxel_size / 3
        lines.points = [encode.vector("Point", end) for end in picture.loops.reshape(-1, 3)]
        messages = (
            map_message(stamp, frame, picture.content),
            PathMessage(header=header, poses=poses),
            MarkerArray(markers=[lines]),
        )
        return [(type(message), serialize_message(message)) for message in messages]


def main() -> None:
    os.nice(NICENESS)
    server, answers = Server(), os.fdopen(os.dup(sys.stdout.fileno()), "wb")
    os.dup2(sys.stderr.fileno(), sys.stdout.fileno())  # libraries print
    with suppress(EOFError, pickle.UnpicklingError, BrokenPipeError), answers:  # the node has ended
        while True:
            name, arguments = pickle.load(sys.stdin.buffer)
            try:
                answer = getattr(server, name)(*arguments), ""
            except (InputError, MissingDependencyError, OSError) as error:
                answer = None, str(error)
            except Exception:
                answer = None, f"Please report this: {traceback.format_exc()}"
            pickle.dump(answer, answers)
            answers.flush()


if __name__ == "__main__":
    main()
