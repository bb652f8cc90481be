"""Point-cloud registration that says when it does not know."""

from trivoc_ros.clouds.prepared import PreparedCloud, prepare
from trivoc_ros.errors import InputError
from trivoc_ros.evaluation.metrics import Score, score
from trivoc_ros.evaluation.replaying import replay
from trivoc_ros.evaluation.run import Run
from trivoc_ros.files.clouds import read_cloud
from trivoc_ros.files.grids import read_grid
from trivoc_ros.grid import Grid
from trivoc_ros.mapping.mapper import Mapper
from trivoc_ros.matching.register import register
from trivoc_ros.matching.rgbd import register_rgbd
from trivoc_ros.result import Registration, Status
from trivoc_ros.solver.solve import solve
from trivoc_ros.tracking.localizer import Localizer
from trivoc_ros.tracking.odometry import Odometry, RgbdOdometry
from trivoc_ros.tracking.tracked_pose import TrackedPose

__version__ = "0.3.0"
__all__ = [
    "Grid",
    "InputError",
    "Localizer",
    "Mapper",
    "Odometry",
    "PreparedCloud",
    "Registration",
    "RgbdOdometry",
    "Run",
    "Score",
    "Status",
    "TrackedPose",
    "prepare",
    "read_cloud",
    "read_grid",
    "register",
    "register_rgbd",
    "replay",
    "score",
    "solve",
]
