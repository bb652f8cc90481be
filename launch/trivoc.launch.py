"""Starts the node, and optionally a bag and RViz. `--show-args` lists the arguments."""

import os
from pathlib import Path
from typing import Any

import yaml
from ament_index_python import has_resource
from launch import Action, LaunchContext, LaunchDescription
from launch.actions import (
    DeclareLaunchArgument,
    ExecuteProcess,
    GroupAction,
    OpaqueFunction,
    Shutdown,
)
from launch.logging import get_logger
from launch_ros.actions import Node
from launch_ros.parameter_descriptions import ParameterValue

from trivoc_ros.errors import InputError
from trivoc_ros.files.grids import GRID_SUFFIXES
from trivoc_ros.files.parameters import PRESETS, read_parameters
from trivoc_ros.modes.registry import TOPICS
from trivoc_ros.modes.settings import Settings, parse_parameter
from trivoc_ros.ros.main import LAUNCHER

CONFIG = Path(__file__).absolute().parents[1] / "config"
BAG_DELAY = "2"  # seconds for the node to start and be discovered
ARGUMENTS = {
    "preset": f"A shipped parameter file: {', '.join(PRESETS)}.",
    "params_file": "Your parameter file. It wins over the preset, and arguments win over both.",
    "namespace": "The namespace of the node and of its topics.",
    "node_name": "The node's name, and so its section of the parameter file. trivoc if not given.",
    "use_sim_time": "Follow /clock: true or false. If not given, as the file or a parent says.",
    "bag": "A bag to play, with its clock.",
    "rviz": "Open RViz: true or false.",
    **{f"{topic}_topic": f"The topic to read in place of '{topic}'." for topic in TOPICS},
    **{name: spec.description for name, spec in Settings.specs().items()},
}


def is_true(given: dict[str, str], name: str) -> bool:
    value = yaml.safe_load(given.get(name, "false"))
    if value not in (True, False):
        raise InputError(f"{name} must be true or false, not '{given[name]}'.")
    return bool(value)


def namespaces(given: dict[str, str], context: LaunchContext) -> tuple[str | None, str]:
    """The namespace to give `Node`, and the one that it ends up in.

    An included file shares its parent's arguments, and Nav2 has pushed `namespace` already.
    """
    pushed = (context.launch_configurations.get("ros_namespace") or "").rstrip("/")
    own = given.get("namespace", "")
    if own.startswith("/") and not pushed.endswith(own.rstrip("/")):
        return own, own.rstrip("/")
    if not own.strip("/") or pushed.endswith("/" + own.strip("/")):
        return None, pushed
    return own, f"{pushed}/{own.strip('/')}"


def merged_parameters(given: dict[str, str], node: str) -> dict[str, Any]:
    """Only those that are given, so that a parent's SetParameter still counts.

    They are merged here, because ROS lets a file's named section beat a later argument.
    """
    values = {}
    if "preset" in given:
        if given["preset"] not in PRESETS:
            raise InputError(f"preset must be one of {', '.join(PRESETS)}.")
        values |= read_parameters(CONFIG / f"{given['preset']}.yaml", node)
    if "params_file" in given:
        values |= read_parameters(given["params_file"], node, get_logger("trivoc").warning)
    values |= {name: parse_parameter(name, given[name]) for name in given.keys() & Settings.specs()}
    if "imu_topic" in given and "use_imu" not in given:
        values["use_imu"] = True
    if "use_sim_time" in given:
        values["use_sim_time"] = is_true(given, "use_sim_time")
    settings = Settings().changed(values)
    values |= {name: settings.parameter(name) for name in values.keys() & Settings.specs()}
    return {name: value for name, value in values.items() if value is not None}


def check_installed(package: str, argument: str) -> None:
    if not has_resource("packages", package):
        raise InputError(f"{argument} needs the ROS package {package}; install it.")


def player(bag: Path) -> Action:
    if not bag.exists():
        raise InputError(f"The bag {bag} does not exist; check the path.")
    check_installed("ros2bag", "bag")
    command = ["ros2", "bag", "play", str(bag), "--delay", BAG_DELAY, "--clock"]
    return ExecuteProcess(cmd=command, output="screen")


def shows_a_cloud(settings: Settings, given: dict[str, str]) -> bool:
    """Whether ~/map is a cloud. In slam only the scans will tell, so this goes by the names."""
    if file := settings.output if settings.mode == "slam" else settings.map_file:
        return Path(file).suffix.lower() not in GRID_SUFFIXES
    topic = (*settings.scan_topics, given.get("scan_topic", "scan"))[0]
    is_laser = given["preset"] == "laser" if "preset" in given else "scan" in topic.split("/")[-1]
    return settings.mode == "slam" and not is_laser


def viewer(
    values: dict[str, Any], given: dict[str, str], remappings: list[tuple[str, str]], **placing: Any
) -> Action:
    check_installed("rviz2", "rviz")
    settings = Settings().changed(values)
    fixed = dict.fromkeys(("odometry", "rgbd"), settings.odom_frame)
    fixed |= dict.fromkeys(("localization", "slam"), settings.map_frame)
    frame = fixed.get(settings.mode, settings.target_frame)
    if shows_a_cloud(settings, given):
        # The view takes trivoc/map for a grid, and a topic cannot be read as two types.
        remappings = [("map", "trivoc/map"), ("trivoc/map", "trivoc/grid"), *remappings]
    return Node(
        package="rviz2",
        executable="rviz2",
        arguments=["-d", str(CONFIG / "trivoc.rviz"), "-f", frame or "map"],
        parameters=[{"use_sim_time": values["use_sim_time"]}] if "use_sim_time" in values else None,
        remappings=remappings,
        **placing,
    )


def actions(context: LaunchContext) -> list[Action]:
    """Everything is checked before anything starts."""
    given = {name: text for name in ARGUMENTS if (text := context.launch_configurations[name])}
    name, (namespace, home) = given.get("node_name", "trivoc"), namespaces(given, context)
    values = merged_parameters(given, f"{home}/{name}")
    remappings = [(topic, given[f"{topic}_topic"]) for topic in TOPICS if f"{topic}_topic" in given]
    helpers = [player(Path(given["bag"]).expanduser())] if "bag" in given else []
    if is_true(given, "rviz"):
        helpers.append(viewer(values, given, remappings, namespace=namespace))
    # Without a type, launch would read a frame named "1" as a number.
    typed = {k: ParameterValue(v, value_type=str) for k, v in values.items() if isinstance(v, str)}
    node = Node(
        package="trivoc_ros",
        executable="trivoc_node",
        name=name,
        namespace=namespace,
        parameters=[values | typed] if values else None,
        remappings=remappings,
        additional_env={LAUNCHER: str(os.getpid())},
        on_exit=[Shutdown(reason=f"{name} has ended")] if helpers else None,
        output="screen",
    )
    return [node, *helpers]


def generate_launch_description() -> LaunchDescription:
    declarations = [
        DeclareLaunchArgument(name, default_value="", description=description)
        for name, description in ARGUMENTS.items()
    ]
    # The group keeps these empty defaults from standing in for a parent's later ones.
    return LaunchDescription([GroupAction([*declarations, OpaqueFunction(function=actions)])])
