"""Which of a bag's topics a replay reads."""

from __future__ import annotations

from collections.abc import Mapping
from pathlib import PurePosixPath

from trivoc_ros.errors import InputError
from trivoc_ros.messages.decode import GRID, LASER_SCAN, MAP, SCAN, serves_as, types_of
from trivoc_ros.messages.decode.camera import info_topic
from trivoc_ros.messages.recordings import Recording

TF_TYPES = ("tf2_msgs/msg/TFMessage", "tf/msg/tfMessage")
OPTIONAL_TOPICS = ("initialpose", "depth_camera_info")
INFO_OF = {"camera_info": "color", "depth_camera_info": "depth"}
# Camera drivers name a stream by its namespace, as in /camera/rgb/image_raw.
STREAMS = {
    "color": {"color", "rgb"},
    "depth": {"depth", "depth_registered", "aligned_depth_to_color"},
}


def tf_topics(bag: Recording, sensor_topic: str, named: str | None = None) -> list[str]:
    """The TF of the robot that publishes `sensor_topic`: that in the nearest namespace above it."""
    spaces: dict[PurePosixPath, list[str]] = {}
    for topic, kind in bag.types.items():
        path = PurePosixPath("/", topic)
        if kind in TF_TYPES and path.name in ("tf", "tf_static"):
            spaces.setdefault(path.parent, []).append(topic)
    if named is not None:
        if PurePosixPath("/", named).parent not in spaces:
            raise InputError(f"{bag.path} has no TF on {named}. {_listing(bag)}")
        sensor_topic = named
    above = [space for space in PurePosixPath("/", sensor_topic).parents if space in spaces]
    if not above and len(spaces) > 1:
        raise InputError(f"Name the TF of {sensor_topic}'s robot with --tf-topic. {_listing(bag)}")
    # A robot may have only one of its two topics in its own namespace.
    topics = (topic for space in reversed(above or list(spaces)) for topic in spaces[space])
    return list({_last_name(topic): topic for topic in topics}.values())


def choose_topics(
    bag: Recording, wanted: Mapping[str, str], named: Mapping[str, str]
) -> dict[str, str]:
    """The bag's topic for each input in `wanted`: the one named, so called, or alone in fitting."""
    chosen: dict[str, str] = {}
    for name, topic in named.items():
        if name not in wanted:
            raise InputError(
                f"This mode has no {name} topic; it reads {', '.join(wanted)}. See --mode."
            )
        chosen[name] = topic if topic in bag.types else "/" + topic
        if not serves_as(bag.types.get(chosen[name]), wanted[name]):
            problem = _wrong_type(bag, chosen[name], wanted[name])
            problem = problem or f"{bag.path} has no {wanted[name]} on {topic}. "
            raise InputError(problem + _listing(bag))
    for by_name in (True, False):
        for name in [name for name in wanted if name not in chosen]:
            free = [
                topic
                for topic, kind in bag.types.items()
                if serves_as(kind, wanted[name]) and topic not in chosen.values()
            ]
            free = [topic for topic in free if topic.rpartition("/")[0] not in free]  # not twice
            if wanted[name] in (SCAN, MAP):
                free = _of_best_type(bag, free, wanted[name], name, chosen)
            needed = [other for other in wanted if other not in (*chosen, *OPTIONAL_TOPICS)]
            kinds = {bag.types[topic] for topic in free}
            alone = [o for o in needed if kinds & set(types_of(wanted[o]))] == [name]
            free = _so_called(free, name, chosen) if by_name else free * alone
            if len(free) == 1:
                chosen[name] = free[0]
    for name in wanted:
        if name not in chosen and name not in OPTIONAL_TOPICS:
            flag, wrong = (
                f"--{name.replace('_', '-')}-topic",
                _wrong_type(bag, f"/{name}", wanted[name]),
            )
            other = {
                "map": ", or give --map-file",
                "source": ", or the one to track with --scan-topic",
            }
            raise InputError(
                f"{wrong}Name the {wanted[name]} topic for '{name}' with {flag}"
                f"{other.get(name, '')}. {_listing(bag)}"
            )
    return chosen


def _of_best_type(
    bag: Recording, topics: list[str], wanted: str, name: str, chosen: Mapping[str, str]
) -> list[str]:
    """A LaserScan beside a cloud is usually cut from it. A laser's map is the grid."""
    if name == "map" and bag.types.get(chosen.get("scan", "")) == LASER_SCAN:
        return [topic for topic in topics if bag.types[topic] == GRID] or topics
    if name == "scan":
        topics = [topic for topic in topics if _last_name(topic) != "map"] or topics
    best = next((kind for kind in types_of(wanted) if kind in map(bag.types.get, topics)), "")
    return [topic for topic in topics if bag.types[topic] == best]


def _so_called(topics: list[str], name: str, chosen: Mapping[str, str]) -> list[str]:
    stream = INFO_OF.get(name, name)
    if name in INFO_OF and stream in chosen and info_topic(chosen[stream]) in topics:
        return [info_topic(chosen[stream])]
    if stream in STREAMS and name != "depth_camera_info":
        topics = [topic for topic in topics if STREAMS[stream] & set(topic.split("/"))]
        return [topic for topic in topics if "aligned" in topic or "registered" in topic] or topics
    topics = [topic for topic in topics if _last_name(topic) == name]
    if len(topics) > 1 and chosen:  # one for each robot
        homes = PurePosixPath(next(iter(chosen.values()))).parents
        topics = [topic for topic in topics if PurePosixPath(topic).parent in homes]
    return topics


def _wrong_type(bag: Recording, topic: str, wanted: str) -> str:
    kind = bag.types.get(topic)
    return (
        "" if kind is None or serves_as(kind, wanted) else f"{topic} carries {kind}, not {wanted}. "
    )


def _last_name(topic: str) -> str:
    return topic.rpartition("/")[2]


def _listing(bag: Recording) -> str:
    topics = [f"{topic} ({_last_name(kind)})" for topic, kind in sorted(bag.types.items())]
    return f"The bag has: {', '.join(topics) or 'no topics'}."
