"""On real sequences, the errors are those of evo, which is no dependency."""

import numpy as np
import pytest

from trivoc_ros import replay, score
from trivoc_ros.cli.recorders import tum_line

files = pytest.importorskip("evo.tools.file_interface", reason="evo is not installed")
from evo.core import metrics, sync  # noqa: E402


def rmse(metric, truth, estimate):
    metric.process_data((truth, estimate))
    return metric.get_statistic(metrics.StatisticsType.rmse)


@pytest.mark.parametrize(
    ("recording", "reference", "options"),
    [
        ("sequences/kitti00_street", "sequences/kitti00_street/poses.txt", {"end": 5}),
        ("sequences/livox_yard", "sequences/livox_yard/poses.txt", {"end": 40, "bridge_time": 15}),
        ("laser/intel/drive", "laser/intel/reference.tum", {"start": 30, "end": 110}),
        (
            "laser/fr079/drive",
            "laser/fr079/reference.tum",
            {"end": 40, "map_file": "laser/fr079/map.yaml"},
        ),
    ],
)
def test_errors_agree_to_a_millimetre(data, tmp_path, recording, reference, options):
    is_located = "map_file" in options
    run = replay(
        data / recording,
        **options | ({"map_file": data / options["map_file"]} if is_located else {}),
    )
    ours, placed = score(run, data / reference), run.has_pose
    (tmp_path / "run.tum").write_text("".join(map(tum_line, run.stamps[placed], run.poses[placed])))
    estimate = files.read_tum_trajectory_file(tmp_path / "run.tum")
    if reference.endswith(".txt"):
        truth = files.read_kitti_poses_file(data / reference)
        truth.reduce_to_ids(np.flatnonzero(placed))
    else:
        truth = files.read_tum_trajectory_file(data / reference)
        truth, estimate = sync.associate_trajectories(truth, estimate, max_diff=0.001)
    if not is_located:
        estimate.align(truth)
    shift, turn = metrics.PoseRelation.translation_part, metrics.PoseRelation.rotation_angle_deg
    assert ours.passed
    assert ours.ate_rmse > 0.01
    assert ours.ate_rmse == pytest.approx(rmse(metrics.APE(shift), truth, estimate), abs=1e-3)
    assert ours.rpe_rmse == pytest.approx(rmse(metrics.RPE(shift), truth, estimate), abs=1e-3)
    assert ours.rpe_degrees == pytest.approx(rmse(metrics.RPE(turn), truth, estimate), abs=0.02)
