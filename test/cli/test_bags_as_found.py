import shutil
import sqlite3
import struct
from pathlib import Path

import numpy as np
import pytest
from bags import ENCODE, STORE, cloud, rosbag2, tf, write_bag
from support import SECOND, assert_pose, driven, town_scan

from trivoc_ros.files.bags.livox import decode_livox
from trivoc_ros.geometry import shift
from trivoc_ros.messages.decode import decode_cloud, decode_times

FLAGS = ("--voxel-size", 0.5, "--json")


def drive(count=6):
    stamps = [SECOND + index * SECOND // 10 for index in range(count)]
    return [
        ("/points", stamp, cloud(stamp, "lidar", town_scan(i)[::3]))
        for i, stamp in enumerate(stamps)
    ]


def assert_replayed(done, least, most=6):
    assert least <= len(done.records) <= most, done.err
    assert_pose(np.array(done.records[-1]["transform"]), driven(len(done.records) - 1), 0.2, 0.05)


@pytest.mark.parametrize("storage", ["sqlite3", "mcap", "ros1"])
@pytest.mark.parametrize(("share", "least"), [(0, 0), (0.45, 1), (0.9, 4)])
def test_a_cut_off_bag_gives_what_is_there_and_says_so(trivoc, storage, share, least):
    path = write_bag(Path("cut.bag" if storage == "ros1" else "cut"), drive(), storage)
    file = path if path.is_file() else max(path.iterdir(), key=lambda item: item.stat().st_size)
    file.write_bytes(file.read_bytes()[: int(share * file.stat().st_size)])
    done = trivoc("replay", path, *FLAGS, "--results", "r.jsonl")
    assert "cut off" in done.err
    if share:
        assert_replayed(done, least, 5)
    else:
        assert done.status == 2
        assert not list(Path().glob("*.jsonl")) + list(Path().glob(".trivoc*"))


def test_messages_that_are_only_in_the_write_ahead_log_are_read_and_left_there(trivoc):
    [file] = write_bag(Path("whole"), drive()).glob("*.db3")
    database = sqlite3.connect(file)
    rows = database.execute("SELECT * FROM messages WHERE id > 2").fetchall()
    database.executescript("DELETE FROM messages WHERE id > 2; PRAGMA journal_mode = WAL")
    database.executemany("INSERT INTO messages VALUES (?, ?, ?, ?)", rows)
    database.commit()
    shutil.copytree("whole", "lost")
    database.close()
    before = {path: path.read_bytes() for path in Path("lost").iterdir()}
    assert_replayed(trivoc("replay", "lost", *FLAGS), 6)
    assert before == {path: path.read_bytes() for path in Path("lost").iterdir()}


@pytest.mark.parametrize("storage", ["sqlite3", "mcap"])
def test_a_split_bag_with_no_metadata_in_a_folder_named_like_a_ros_1_bag(trivoc, storage):
    Path("run.bag").mkdir()
    for number, part in ((2, drive()[:3]), (10, drive()[3:])):
        [file] = write_bag(Path(f"part{number}"), part, storage).glob("part*")
        file.rename(f"run.bag/run_{number}{file.suffix}")
    assert_replayed(trivoc("replay", "run.bag", *FLAGS), 6)
    Path("run.bag/metadata.yaml").write_text("rosbag2_bagfile_information:\n  version: 5\n  rel")
    assert_replayed(trivoc("replay", "run.bag", *FLAGS), 6)
    shutil.copy(f"run.bag/run_2{file.suffix}", f"run.bag/other_0{file.suffix}")
    assert "not the parts of one" in trivoc("replay", "run.bag").err


@pytest.mark.parametrize("mode", ["FILE", "MESSAGE"])
def test_compressed_bags_with_services_and_unknown_types(trivoc, mode):
    bag = rosbag2.Writer(Path("bag"), version=8)
    bag.set_compression(rosbag2.CompressionMode[mode], rosbag2.CompressionFormat.ZSTD)
    with bag:
        scans = bag.add_connection("/points", "sensor_msgs/msg/PointCloud2", typestore=STORE)
        odd = bag.add_connection(
            "/reset/_service_event",
            "std_srvs/srv/Trigger_Event",
            msgdef="?\n---",
            rihs01="RIHS01_0",
        )
        for _, stamp, message in drive():
            bag.write(odd, stamp, b"\0\1\0\0")
            bag.write(scans, stamp, STORE.serialize_cdr(message, message.__msgtype__))
    assert_replayed(trivoc("replay", "bag", *FLAGS), 6)


@pytest.mark.parametrize(
    ("parent", "child", "base"),
    [("odom", "base_link", "lidar"), ("base_footprint", "lidar", "base_footprint")],
)
def test_defaults_follow_a_part_of_a_tree(trivoc, parent, child, base):
    write_bag(Path("bag"), [("/tf_static", 0, tf(0, parent, child, shift([0, 0, 0]))), *drive(2)])
    done = trivoc("replay", "bag", *FLAGS)
    assert "To suit this bag: mode='odometry', base_frame=" in done.err
    assert done.records[-1]["child_frame_id"] == base


@pytest.mark.parametrize("frame", ["a", "livox", "livox_frame"])
@pytest.mark.parametrize("is_ros1", [False, True])
def test_livox_messages_read_as_rosbags_writes_them(frame, is_ros1):
    from rosbags.typesys import Stores, get_types_from_msg, get_typestore

    store = get_typestore(Stores.ROS1_NOETIC if is_ros1 else Stores.ROS2_HUMBLE)
    point = "uint32 offset_time\nfloat32 x\nfloat32 y\nfloat32 z\n"
    point += "uint8 reflectivity\nuint8 tag\nuint8 line"
    whole = (
        "std_msgs/Header header\nuint64 timebase\nuint32 point_num\nuint8 lidar_id\nuint8[3] rsvd\n"
    )
    store.register(
        get_types_from_msg(point, "livox/msg/P")
        | get_types_from_msg(whole + "P[] points", "livox/msg/M")
    )
    time = ENCODE.header(5 * SECOND).stamp
    header = store.types["std_msgs/msg/Header"](*[7] * is_ros1, time, frame)
    points = [store.types["livox/msg/P"](i * 10**7, i + 1.0, 2.0, 3.0, 9, 0, 0) for i in range(3)]
    message = store.types["livox/msg/M"](header, 0, 3, 0, np.zeros(3, "u1"), points)
    data = bytes((store.serialize_ros1 if is_ros1 else store.serialize_cdr)(message, "livox/msg/M"))
    read = decode_livox(data, is_ros1)
    assert (read.header.frame_id, read.header.stamp.sec) == (frame, 5)
    assert decode_cloud(read, "scan").tolist() == [[1, 2, 3], [2, 2, 3], [3, 2, 3]]
    assert decode_times(read, decode_cloud(read, "scan"), "scan") == pytest.approx([0, 0.01, 0.02])
    with pytest.raises((ValueError, struct.error), match="cut off"):
        decode_livox(data[:-9], is_ros1)


def test_a_chunk_that_fails_its_checksum_is_not_replayed_in_silence(trivoc):
    from mcap.writer import CompressionType, Writer

    with Path("a.mcap").open("wb") as file:
        writer = Writer(file, compression=CompressionType.NONE, chunk_size=1)
        writer.start("ros2")
        kind = "sensor_msgs/msg/PointCloud2"
        channel = writer.register_channel("/points", "cdr", writer.register_schema(kind, "", b""))
        for _, stamp, message in drive():
            writer.add_message(channel, stamp, bytes(STORE.serialize_cdr(message, kind)), stamp)
        writer.finish()
    data = bytearray(Path("a.mcap").read_bytes())
    data[len(data) * 3 // 4] ^= 1
    Path("a.mcap").write_bytes(data)
    done = trivoc("replay", "a.mcap", *FLAGS)
    assert "damaged" in done.err
    assert_replayed(done, 4, 4)


@pytest.mark.parametrize("form", ["r_{}.mcap", "{0}_r_2026_01_02-03_04_0{0}.mcap"])
def test_a_missing_part_is_named(trivoc, form):
    Path("split").mkdir()
    for number, part in ((0, drive()[:2]), (2, drive()[2:])):
        [file] = write_bag(Path(f"part{number}"), part, "mcap").glob("*.mcap")
        file.rename(Path("split", form.format(number)))
    done = trivoc("replay", "split", *FLAGS)
    assert "lacks those between" in done.err
    assert_replayed(done, 6)


def test_two_clouds_are_no_topic_of_the_wrong_type(trivoc):
    write_bag(Path("two"), [*drive(2), *(("/rear", *rest) for _, *rest in drive(2))])
    said = trivoc("replay", "two", "--mode", "odometry").err
    assert "--scan-topic" in said
    assert "carries" not in said
