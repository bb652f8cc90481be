"""Finding real objects in cluttered scenes, and not finding them where they are absent."""

from __future__ import annotations

from collections.abc import Iterator
from pathlib import Path

import numpy as np
from scipy.spatial import cKDTree

from benchmarks import datasets
from benchmarks.report import parser, print_machine, print_table
from benchmarks.verdict.blind import blind_to
from trivoc_ros import Registration, register
from trivoc_ros.geometry import Array, apply, pose_error
from trivoc_ros.synthetic.matches import random_pose

POSES = 20
NOISES = (0.002, 0.005)  # of the model's size, which is its bounding box's diagonal
FOUND_DEGREES, FOUND_SHARE = 3.0, 0.03


def model_size(model: Array) -> float:
    return float(np.linalg.norm(np.ptp(model, axis=0)))


def trials(
    model: Array, scene: Array, noise: float, count: int
) -> Iterator[tuple[Registration, Array]]:
    """Register noisy copies of the model in random poses; each result with T_scene_model."""
    rng = np.random.default_rng(0)
    for _ in range(count):
        motion = random_pose(rng)
        noisy = apply(motion, model) + rng.normal(0, noise * model_size(model), model.shape)
        result = register(noisy, scene)
        yield result, result.transform @ motion


def is_found(estimate: Array, truth: Array, model: Array) -> bool:
    miss = np.linalg.norm(apply(estimate, model.mean(axis=0)) - apply(truth, model.mean(axis=0)))
    return bool(
        pose_error(estimate, truth)[0] < FOUND_DEGREES and miss < FOUND_SHARE * model_size(model)
    )


def scenes_without(name: str, cases: dict[str, tuple[Array, Array, Array]]) -> list[Array]:
    """The object's own scene with the object cut out, and the other objects' scenes."""
    model, scene, truth = cases[name]
    distances = cKDTree(apply(truth, model)).query(
        scene, distance_upper_bound=0.05 * model_size(model)
    )[0]
    return [scene[np.isinf(distances)], *(case[1] for key, case in cases.items() if key != name)]


def object_table(data: Path) -> None:
    cases, rows = datasets.objects(data), []
    for name, (model, scene, truth) in cases.items():
        for noise in NOISES:
            with blind_to(name):
                runs = list(trials(model, scene, noise, POSES))
                others = scenes_without(name, cases)
                absent = [r.ok for other in others for r, _ in trials(model, other, noise, POSES)]
            found = [is_found(pose, truth, model) for _, pose in runs]
            trusted = [result.ok and good for (result, _), good in zip(runs, found, strict=True)]
            milliseconds = 1000 * float(np.median([result.timings["total"] for result, _ in runs]))
            rows.append(
                [
                    name,
                    f"{noise:.1%}",
                    sum(found),
                    sum(trusted),
                    f"{sum(absent)} of {len(absent)}",
                    milliseconds,
                ]
            )
    header = ["Object", "Noise", f"Found, of {POSES}", "Found and `ok`", "`ok` when absent", "ms"]
    print_table("objects.found", header, rows)


def main() -> None:
    data = parser(__doc__).parse_args().data
    print_machine()
    object_table(data)


if __name__ == "__main__":
    main()
