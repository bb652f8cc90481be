"""The node's parameters."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from trivoc_ros.clouds.options import FileOptions, RegisterOptions, RgbdOptions
from trivoc_ros.errors import InputError
from trivoc_ros.files.parameters import parse_value, preset_file, read_parameters
from trivoc_ros.mapping.options import LOOP_STRICTNESS
from trivoc_ros.messages.decode import frame_name
from trivoc_ros.options import Spec, option, unknown_name
from trivoc_ros.solver.options import SolveOptions
from trivoc_ros.tracking.options import LocalizerOptions, OdometryOptions

MODES = ("clouds", "correspondences", "odometry", "localization", "rgbd", "slam", "keyframes")
MOST_QUEUED = 10_000  # a quarter of an hour at 10 Hz
# Parameters that ROS 2 itself declares or reads.
ROS_PARAMETERS = ("use_sim_time", "start_type_description_service", "qos_overrides")


@dataclass(frozen=True)
class Settings(
    FileOptions, RgbdOptions, OdometryOptions, LocalizerOptions, RegisterOptions, SolveOptions
):
    mode: str = option(str, "clouds", "What the node does.", choices=MODES, live=False)
    source_file: str = option(
        str, "", "clouds: a file that stands in for the source topic.", live=False
    )
    target_file: str = option(
        str, "", "clouds: a file that stands in for the target topic.", live=False
    )
    source_frame: str = option(str, "", "The source's frame, in place of its header's.")
    target_frame: str = option(str, "", "The target's frame, in place of its header's.")
    map_file: str = option(
        str,
        "",
        "localization: a cloud, a folder of tiles or a map server's YAML, in place of the topic.",
        live=False,
    )
    map_frame: str = option(
        str, "", "The map's frame, in place of its header's; 'map' for a file, and in slam."
    )
    output: str = option(
        str, "", "slam: where ~/save writes the map, as a cloud or a 2D laser's .yaml."
    )
    save_graph: str = option(str, "", "slam: where ~/save writes the graph, to resume from.")
    resume: str = option(str, "", "slam: a saved graph to extend.", live=False)
    initial_pose: tuple[float, ...] | None = option(
        tuple,
        None,
        "localization: where the base starts, as x, y, yaw or x, y, z, yaw, in metres and radians."
        " It is taken as a click in RViz is, at the start and whenever it changes.",
        counts=(3, 4),
    )
    odom_frame: str = option(str, "odom", "The odometry's fixed frame.")
    guess_frame: str = option(
        str,
        "",
        "The fixed frame of another odometry on TF, such as the wheels', which then predicts each"
        " scan. The node broadcasts odom_frame -> guess_frame.",
        live=False,
    )
    base_frame: str = option(
        str,
        "auto",
        "The robot's frame, joined to the sensor's on TF. auto is base_link, or in rgbd mode the"
        " camera's own frame; '' is always the sensor's own.",
    )
    scan_topics: tuple[str, ...] = option(
        list,
        (),
        "The topics of several LiDARs or lasers on one body, in place of scan. They are merged"
        " through TF.",
        live=False,
    )
    use_imu: bool = option(
        bool, False, "Read the imu topic. The launch argument imu_topic turns it on.", live=False
    )
    publish_at_imu_rate: bool = option(
        bool,
        False,
        "Carry the pose on with each of the IMU's samples, on ~/odometry and TF, for a controller.",
    )
    use_odometry: bool = option(
        bool,
        True,
        "Use another node's odom -> base. If off, localization publishes map -> base, and"
        " slam its own odometry.",
    )
    transform_timeout: float = option(
        float,
        0.2,
        "Seconds that a scan waits for a missing transform. For one that only lags, it waits up to"
        " ten times as long.",
        high=10.0,
    )
    transform_tolerance: float = option(
        float,
        0.3,
        "Seconds by which map -> odom, or odom_frame -> guess_frame, is stamped ahead, so that a"
        " lookup at the present need not wait.",
        high=5.0,
    )
    rectified: str = option(
        str,
        "auto",
        "rgbd: whether the images are rectified. auto goes by topic names such as image_raw and"
        " image_rect, or else by the depth.",
        choices=("auto", "on", "off"),
    )
    lifecycle: bool = option(
        bool, False, "Be a managed node, which does nothing until it is active.", live=False
    )
    repeat_rate: float = option(
        float,
        20.0,
        "How many times a second map -> odom, or odom_frame -> guess_frame, is repeated; 0 is"
        " never.",
        high=1000.0,
        live=False,
    )
    publish_tf: bool = option(bool, True, "Broadcast the poses on /tf.")
    invert_tf: bool = option(
        bool, False, "Swap parent and child on /tf, for a child that has a parent already."
    )
    stamp_tolerance: float = option(
        float,
        0.0,
        "Seconds by which two paired stamps may differ. In rgbd mode 0 means 0.016.",
        high=60.0,
    )
    queue_size: int = option(
        int,
        1,
        "Inputs that may wait for the solver; the oldest is dropped. 1 keeps only the newest."
        " Raise it to replay a bag without loss. In keyframes mode 1 means 1,000.",
        low=1,
        high=MOST_QUEUED,
        live=False,
    )
    reliability: str = option(
        str,
        "auto",
        "QoS of the inputs; auto follows their publishers.",
        choices=("auto", "reliable", "best_effort"),
        live=False,
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.inlier_threshold is not None and self.noise_sigma is not None:
            raise InputError("inlier_threshold and noise_sigma are both set; set one of them to 0.")
        if self.publish_at_imu_rate and not self.use_imu:
            raise InputError("publish_at_imu_rate needs an IMU; set use_imu, or name imu_topic.")
        guess, odom = frame_name(self.guess_frame), frame_name(self.odom_frame)
        if guess and guess == odom and self.mode in ("odometry", "rgbd"):
            raise InputError(
                f"guess_frame and odom_frame are both '{odom}'; give odom_frame another name, such"
                " as odom_lidar."
            )

    @property
    def scan_inputs(self) -> dict[str, str]:
        """`scan_topics`, by the names of their inputs."""
        names = ["scan", *(f"scan_{index + 2}" for index in range(len(self.scan_topics)))]
        return dict(zip(names, self.scan_topics, strict=False))

    def changed(self, values: Mapping[str, Any]) -> Settings:
        """A copy with ROS parameter `values` applied. Names that are not ours are passed over."""
        specs = self.specs()
        ours = {name: value for name, value in values.items() if name in specs}
        for name, value in ours.items():
            if specs[name].default is None and _is_unset(specs[name], value):
                ours[name] = None
            elif value is None:  # a key with nothing after it
                specs[name].check(name, value)
        if ours.get("mode") == "keyframes" != self.mode:
            ours.setdefault("strictness", LOOP_STRICTNESS)
        return replace(self, **ours)

    def differences_from(self, other: Settings) -> dict[str, Any]:
        """The ROS parameters that change `other` into this."""
        names = [name for name in self.specs() if getattr(self, name) != getattr(other, name)]
        return {name: self.parameter(name) for name in names}

    def parameter(self, name: str) -> Any:
        """A value as ROS holds it. ROS has no None, so unset is 0, or '' for a list."""
        value = getattr(self, name)
        if value == ():
            return ""
        if value is None:
            return "" if self.specs()[name].kind is tuple else 0.0
        return list(value) if isinstance(value, tuple) else value


def _is_unset(spec: Spec, value: Any) -> bool:
    return bool(value == "" if spec.kind is tuple else value == 0 and value is not False)


def parse_parameter(name: str, text: str) -> Any:
    """The value of a parameter that was typed on a command line."""
    if name not in Settings.specs():
        raise InputError(unknown_name(name, Settings.specs()))
    kind = Settings.specs()[name].kind
    return text if kind is str or (kind is list and "[" not in text) else parse_value(text)


def misspelt(values: Mapping[str, Any]) -> list[str]:
    """A warning for each name that is no parameter."""
    known = [*Settings.specs(), *ROS_PARAMETERS]
    return [
        f"{unknown_name(name, known)} It is ignored."
        for name in values
        if name.partition(".")[0] not in ROS_PARAMETERS and name not in known
    ]


def stored_parameters(
    preset: str | None, file: Path | None, node_name: str, topic: str, warn: Callable[[str], None]
) -> dict[str, Any]:
    """Those of the file win over the preset's. `topic` tells robots apart."""
    values = read_parameters(preset_file(preset)) if preset else {}
    if file:
        values |= read_parameters(file, node_name, warn, topic)
    for warning in misspelt(values):
        warn(warning)
    return values
