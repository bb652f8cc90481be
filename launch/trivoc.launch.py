"""Starts the node, and optionally a bag and RViz. `--show-args` lists the arguments."""

from pathlib import Path
from typing import Any

import yaml
from launch import Action, LaunchContext, LaunchDescription
from launch.actions import DeclareLaunchArgument, ExecuteProcess, OpaqueFunction
from launch_ros.actions import Node
from launch_ros.parameter_descriptions import ParameterValue

from trivoc_ros.errors import InputError
from trivoc_ros.files.parameters import read_parameters
from trivoc_ros.modes.registry import TOPICS
from trivoc_ros.modes.settings import Settings, parse_parameter

CONFIG = Path(__file__).absolute().parents[1] / "config"
PRESETS = sorted(path.stem for path in CONFIG.glob("*.yaml"))
BAG_DELAY = "2"  # seconds for the node to start and be discovered
ARGUMENTS = {
    "preset": f"A shipped parameter file: {', '.join(PRESETS)}.",
    "params_file": "Your parameter file. It wins over the preset, and arguments win over both.",
    "namespace": "The namespace of the node and of its topics.",
    "use_sim_time": "Follow /clock: true or false. False unless the parameter file says otherwise.",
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


def merged_parameters(given: dict[str, str]) -> dict[str, Any]:
    """Merged here, because ROS lets a file's named section beat a later argument."""
    node = f"{given.get('namespace', '')}/trivoc"
    values = {}
    if "preset" in given:
        if given["preset"] not in PRESETS:
            raise InputError(f"preset must be one of {', '.join(PRESETS)}.")
        values |= read_parameters(CONFIG / f"{given['preset']}.yaml", node)
    if "params_file" in given:
        values |= read_parameters(given["params_file"], node)
    values |= {name: parse_parameter(name, given[name]) for name in given.keys() & Settings.specs()}
    if "use_sim_time" in given:
        values["use_sim_time"] = is_true(given, "use_sim_time")
    settings = Settings().changed(values)  # a bad value stops the launch before anything starts
    values |= {name: settings.parameter(name) for name in values.keys() & Settings.specs()}
    return {"use_sim_time": False} | {k: v for k, v in values.items() if v is not None}


def actions(context: LaunchContext) -> list[Action]:
    given = {name: text for name in ARGUMENTS if (text := context.launch_configurations[name])}
    values = merged_parameters(given)
    namespace = given.get("namespace")
    remappings = [(name, given[f"{name}_topic"]) for name in TOPICS if f"{name}_topic" in given]
    # Without a type, launch would read a frame named "1" as a number.
    typed = {k: ParameterValue(v, value_type=str) for k, v in values.items() if isinstance(v, str)}
    started = [
        Node(
            package="trivoc_ros",
            executable="trivoc_node",
            name="trivoc",
            namespace=namespace,
            parameters=[values | typed],
            remappings=remappings,
            output="screen",
        )
    ]
    if "bag" in given:
        bag = Path(given["bag"]).expanduser()
        if not bag.exists():
            raise InputError(f"The bag {bag} does not exist; check the path.")
        command = ["ros2", "bag", "play", str(bag), "--delay", BAG_DELAY, "--clock"]
        started.append(ExecuteProcess(cmd=command, output="screen"))
    if is_true(given, "rviz"):
        settings = Settings().changed(values)
        fixed = dict.fromkeys(("odometry", "rgbd"), settings.odom_frame) | {
            "localization": settings.map_frame
        }
        frame = fixed.get(settings.mode, settings.target_frame) or "map"
        started.append(
            Node(
                package="rviz2",
                executable="rviz2",
                namespace=namespace,
                arguments=["-d", str(CONFIG / "trivoc.rviz"), "-f", frame],
                parameters=[{"use_sim_time": values["use_sim_time"]}],
                remappings=remappings,
            )
        )
    return started


def generate_launch_description() -> LaunchDescription:
    declarations = [
        DeclareLaunchArgument(name, default_value="", description=description)
        for name, description in ARGUMENTS.items()
    ]
    return LaunchDescription([*declarations, OpaqueFunction(function=actions)])
