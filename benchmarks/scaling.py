"""Time and memory of `register` against the number of points, on generated towns."""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np

from benchmarks.report import in_fresh_process, parser, print_machine, print_table
from trivoc_ros import register
from trivoc_ros.geometry import apply, pose_error
from trivoc_ros.synthetic.scenes import surface_points, town, upright_pose

COUNTS = (125_000, 250_000, 500_000, 1_000_000, 2_000_000)
SQUARE_METRES_PER_POINT = 0.025


def problem(count: int, growing: bool) -> Callable[[], str]:
    """More points make the town larger if `growing`, and otherwise denser."""
    reach = math.sqrt((count if growing else COUNTS[0]) * SQUARE_METRES_PER_POINT) / 2
    world = np.vstack([town(0, np.zeros((1, 2)), reach), [0, 0, 0, reach, reach, 0, 0]])
    rng, truth = np.random.default_rng(0), upright_pose(3, 4, 0.5, 2)
    spacing = math.sqrt(len(surface_points(world, 1, rng)) / count) * 0.97
    source, target = (
        rng.permutation(surface_points(world, spacing, rng))[:count] for _ in range(2)
    )
    target = apply(truth, target)

    def work() -> str:
        result = register(source, target, 0.5)
        return f"{result.status}, {pose_error(result.transform, truth)[1]:.3f} m"

    return work


def main() -> None:
    parser(__doc__).parse_args()
    print_machine()
    rows = [
        [count, *in_fresh_process(problem, count, False), *in_fresh_process(problem, count, True)]
        for count in COUNTS
    ]
    header = ["Points in each cloud", "Denser", "ms", "MB", "Larger", "ms", "MB"]
    print_table("clouds.scaling", header, rows)


if __name__ == "__main__":
    main()
