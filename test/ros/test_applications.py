import numpy as np
from nav_msgs.msg import Odometry
from support import ROOT, assert_pose, panned, room_frame
from talk import link_at, next_stamp, send_rgbd, set_parameter

from benchmarks import datasets, objects
from trivoc_ros.ros.demo.harness import Harness
from trivoc_ros.ros.messages import cloud_message


def test_a_mesh_in_millimetres_is_found_in_a_scene_and_missed_when_absent(data, open3d):
    cases = datasets.objects(data)
    model, scene, truth = cases["dinosaur"]
    parameters = {"source_file": str(data / "objects/dinosaur_model.ply"), "source_scale": 0.001}
    with Harness(parameters, ["--params-file", str(ROOT / "config/object.yaml")]) as node:
        stamps = [next_stamp() for _ in range(3)]
        for stamp, points in zip(
            stamps, (scene, objects.scenes_without("dinosaur", cases)[0], scene), strict=True
        ):
            node.publish("target", cloud_message(stamp, "camera", points))
            assert (node.status(stamp)["message"] == "ok") == (points is scene)
        assert objects.is_found(link_at(node, stamp, "camera", "object"), truth, model)
        assert len(node.transforms()) == 2


def test_rgbd_mode_with_both_depth_encodings_a_jump_and_a_bad_frame(opencv):
    with Harness({"mode": "rgbd"}) as node:
        odometry = node.listen("trivoc/odometry", Odometry)
        send_rgbd(node, *room_frame(0), ("rgb8", "16UC1"))
        assert "encoding 'jpeg'" in send_rgbd(node, *room_frame(1), ("jpeg", "16UC1"))[1]["reason"]
        assert set_parameter(node, "voxel_size", 0.05).successful
        for step in (1, 7):
            color, depth = room_frame(step)
            stamp, status = send_rgbd(
                node, color[..., ::-1], depth / np.float32(1000), ("bgr8", "32FC1")
            )
            assert_pose(link_at(node, stamp, "odom", "optical"), panned(step), 0.2, 0.01)
        assert status["searched"] == "True"
        node.wait(lambda: len(odometry) == 3, "odometry")
