"""`make demo`: the node in its own process, generated data in, and the pose read back from TF."""

from __future__ import annotations

import sys

from trivoc_ros.geometry import pose_error
from trivoc_ros.modes.decode import NANOSECONDS, decode_transform
from trivoc_ros.ros.harness import Harness
from trivoc_ros.ros.messages import cloud_message
from trivoc_ros.synthetic.matches import NOISE_SIGMA, paper_problem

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
    print(f"\n{'TF camera -> object':<40}Truth")
    for rows in zip(found[:3], problem.truth[:3], strict=True):
        print("        ".join("".join(f"{value:8.3f}" for value in row) for row in rows))
    degrees, distance = pose_error(found, problem.truth)
    milliseconds = 1000 * float(status["total_seconds"])
    print(f"\nOff by {degrees:.2f} degrees and {distance:.3f} m; solved in {milliseconds:.1f} ms.")
    return degrees < RIGHT_DEGREES and distance < RIGHT_DISTANCE


if __name__ == "__main__":
    sys.exit(0 if show_matches() else 1)
