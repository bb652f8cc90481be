"""An example to copy: LiDAR odometry on top of the wheels', and localisation in a map.

The tree is map -> odom_lidar -> odom -> base_link, where the robot publishes the last link.
"""

from pathlib import Path

from launch import LaunchDescription
from launch.actions import DeclareLaunchArgument, GroupAction, IncludeLaunchDescription
from launch.launch_description_sources import PythonLaunchDescriptionSource
from launch.substitutions import LaunchConfiguration

HERE = Path(__file__).absolute().parent
PARAMETERS = HERE.parent / "config" / "bringup.yaml"


def node(name: str) -> GroupAction:
    """In a group, or one node's arguments would reach the next."""
    source = PythonLaunchDescriptionSource(str(HERE / "trivoc.launch.py"))
    arguments = {"node_name": name, "params_file": LaunchConfiguration("trivoc_params_file")}
    return GroupAction([IncludeLaunchDescription(source, launch_arguments=arguments.items())])


def generate_launch_description() -> LaunchDescription:
    # Not params_file, which under Nav2 is Nav2's own.
    parameters = DeclareLaunchArgument(
        "trivoc_params_file", default_value=str(PARAMETERS), description="Both nodes' parameters."
    )
    nodes = [node("trivoc_odometry"), node("trivoc_localization")]
    return LaunchDescription([GroupAction([parameters, *nodes])])
