"""`make demo`: the node in its own process, generated data in, and the pose read back from TF."""

from __future__ import annotations

import sys
from importlib.util import find_spec

import numpy as np
from visualization_msgs.msg import MarkerArray

from trivoc_ros.geometry import Array, invert, pose_error
from trivoc_ros.mapping.rays import traced_grid
from trivoc_ros.messages.decode import NANOSECONDS, decode_transform
from trivoc_ros.ros.demo.harness import Harness
from trivoc_ros.ros.messages import cloud_message, grid_message, laser_message
from trivoc_ros.synthetic.lidar import Laser, Lidar
from trivoc_ros.synthetic.matches import NOISE_SIGMA, paper_problem
from trivoc_ros.synthetic.scenes import loop, offices, town, upright_pose

RIGHT_DEGREES, RIGHT_DISTANCE = 5.0, 0.1


def show_matches() -> bool:
    print("1,000 matches, 99% of them wrong, go to the node over DDS.", flush=True)
    problem = paper_problem(seed=0)
    with Harness({"mode": "correspondences", "noise_sigma": NOISE_SIGMA}) as node:
        node.publish("source", cloud_message(NANOSECONDS, "object", problem.source))
        node.publish("target", cloud_message(NANOSECONDS, "camera", problem.target))
        status = node.status(NANOSECONDS)
        print(f"{status['message']}: {status['reason']}")
        if status["message"] != "ok":
            return False
        found = decode_transform(node.transform(NANOSECONDS).transform)
    return compare("camera -> object", found, problem.truth, status)


def show_drive() -> bool:
    print("\nA simulated LiDAR drives a 120 m loop, and 8 m of its scans go missing.", flush=True)
    route, rng = loop(length=120, step=2), np.random.default_rng(0)
    world, mode = town(0, route[:, :2, 3]), "slam" if find_spec("gtsam") else "odometry"
    with Harness({"mode": mode, "voxel_size": 0.5, "base_frame": "lidar"}) as node:
        for index in (*range(15), *range(19, len(route))):
            stamp = NANOSECONDS + index * NANOSECONDS // 10
            node.publish(
                "scan", cloud_message(stamp, "lidar", Lidar().scan(world, route[index], rng))
            )
            status = node.status(stamp)
            if status["message"] != "ok":
                print(f"{status['message']}: {status['reason']}")
                return False
        link, found = "odom -> lidar", decode_transform(node.transform(stamp, "lidar").transform)
        if mode == "slam":
            markers = node.listen("trivoc/loop_markers", MarkerArray, latched=True)
            ends = node.wait(lambda: markers and markers[-1].markers[0].points, "a loop")
            print(f"The slam mode has closed {len(ends) // 2} loops.")
            corrections = [t for t in node.transforms() if t.child_frame_id == "odom"]
            link, found = (
                "map -> odom -> lidar",
                decode_transform(corrections[-1].transform) @ found,
            )
        else:
            print("This is odometry alone, since the slam mode needs GTSAM: pip install gtsam.")
    return compare(link, found, invert(route[0]) @ route[-1], status)


def show_laser() -> bool:
    print("\nA 2D laser is somewhere in an occupancy grid, with no initial pose.", flush=True)
    world, laser, rng = offices(0), Laser(), np.random.default_rng(0)
    places = [upright_pose(x + 1.5, y, 0, 0) for x in range(0, 20, 5) for y in range(-4, 5)]
    views = [
        (pose, np.pad(Laser(1440).scan(world, pose, rng), ((0, 0), (0, 1)))) for pose in places
    ]
    truth = upright_pose(11.4, 3.2, 0, 2.0)
    with Harness({"mode": "localization", "base_frame": "laser", "use_odometry": False}) as node:
        node.deliver("map", grid_message("map", traced_grid(lambda: views, 0.05, lambda: None)))
        node.publish(
            "scan",
            laser_message(NANOSECONDS, "laser", laser.angles, laser.ranges(world, truth, rng)),
        )
        status = node.status(NANOSECONDS)
        print(f"{status['message']}: {status['reason']}")
        if status["message"] != "ok":
            return False
        found = decode_transform(node.transform(NANOSECONDS).transform)
    return compare("map -> laser", found, truth, status)


def compare(link: str, found: Array, truth: Array, status: dict[str, str]) -> bool:
    print(f"\n{'TF ' + link:<40}Truth")
    for rows in zip(found[:3], truth[:3], strict=True):
        print("        ".join("".join(f"{value:8.3f}" for value in row) for row in rows))
    degrees, distance = pose_error(found, truth)
    milliseconds = 1000 * float(status["total_seconds"])
    print(f"\nOff by {degrees:.2f} degrees and {distance:.3f} m; solved in {milliseconds:.1f} ms.")
    return degrees < RIGHT_DEGREES and distance < RIGHT_DISTANCE


if __name__ == "__main__":
    sys.exit(0 if show_matches() and show_drive() and show_laser() else 1)
