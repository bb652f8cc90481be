"""Point-cloud registration that says when it does not know."""

from trivoc_ros.clouds.prepared import PreparedCloud, prepare
from trivoc_ros.errors import InputError
from trivoc_ros.matching.register import register
from trivoc_ros.matching.rgbd import register_rgbd
from trivoc_ros.result import Registration, Status
from trivoc_ros.solver.solve import solve
from trivoc_ros.tracking.localizer import Localizer
from trivoc_ros.tracking.odometry import Odometry
from trivoc_ros.tracking.rgbd_odometry import RgbdOdometry
from trivoc_ros.tracking.tracked_pose import TrackedPose

__all__ = [
    "InputError",
    "Localizer",
    "Odometry",
    "PreparedCloud",
    "Registration",
    "RgbdOdometry",
    "Status",
    "TrackedPose",
    "prepare",
    "register",
    "register_rgbd",
    "solve",
]
