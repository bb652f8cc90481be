import numpy as np
import pytest
from scipy.linalg import expm
from scipy.spatial.transform import Rotation

from trivoc_ros.covariance import add_deviations
from trivoc_ros.geometry import (
    adjoint,
    displaced,
    displacement,
    from_quaternion,
    invert,
    nearest_rotation,
    pose_of_twist,
    quaternion_of,
    rigid,
    rotation_by,
    rotation_vector,
    skew,
    twist_of_pose,
)
from trivoc_ros.synthetic.matches import random_pose

RNG = np.random.default_rng(0)


@pytest.mark.parametrize("angle", [0, 1e-12, 1e-5, 0.5, 2.9, 3.1, np.pi - 1e-7])
def test_rotation_vectors_are_scipys(angle):
    vector = angle * np.array([2, -3, 6]) / 7
    matrix = Rotation.from_rotvec(vector).as_matrix()
    assert rotation_by(vector) == pytest.approx(matrix, abs=1e-14)
    assert rotation_vector(rigid(matrix)) == pytest.approx(vector, abs=1e-12)


@pytest.mark.parametrize("angle", [0, 1e-200, 1e-9, 1e-7, 1e-4, 0.5, 2.9, np.pi - 1e-7])
def test_twists_and_poses_are_related_by_the_matrix_exponential(angle):
    twist = np.append([3.0, 1.0, -2.0], angle * np.array([2, -3, 6]) / 7)
    generator = np.zeros((4, 4))
    generator[:3, :3], generator[:3, 3] = skew(twist[3:]), twist[:3]
    assert pose_of_twist(twist) == pytest.approx(expm(generator), abs=1e-12)
    assert twist_of_pose(expm(generator)) == pytest.approx(twist, abs=1e-11)


def test_displacements_and_twists_come_back():
    one, other = random_pose(RNG), random_pose(RNG)
    assert displaced(other, displacement(one, other)) == pytest.approx(one)
    assert pose_of_twist(twist_of_pose(one)) == pytest.approx(one)


def test_the_adjoint_gives_the_twist_of_a_mounted_frame():
    mounting, twist = random_pose(RNG), RNG.normal(0, 0.5, 6)
    moved = mounting @ pose_of_twist(twist) @ invert(mounting)
    assert adjoint(mounting) @ twist == pytest.approx(twist_of_pose(moved), abs=1e-10)


def test_errors_with_one_cause_add_as_deviations():
    total = add_deviations(np.diag([9.0, 0, 1]), np.diag([16.0, 4, 1]), np.array([1, 5, 0.1]))
    assert total == pytest.approx(np.diag([49, 4, 4]))


@pytest.mark.parametrize("angle", [0, 1e-9, 1, 3.1, np.pi - 1e-9])
def test_quaternions_and_rotation_vectors_are_scipys(angle):
    for axis in np.vstack(
        [
            np.eye(3),
            Rotation.from_rotvec(np.sin(np.arange(60.0)).reshape(-1, 3) * 3).as_matrix()[:, 0],
        ]
    ):
        turn = Rotation.from_rotvec(angle * axis)
        pose = from_quaternion(3 * turn.as_quat(), (0, 0, 0))
        assert pose[:3, :3] == pytest.approx(turn.as_matrix(), abs=1e-12)
        assert quaternion_of(pose) == pytest.approx(Rotation.from_matrix(pose[:3, :3]).as_quat())
        assert rotation_vector(pose) == pytest.approx(angle * axis, abs=1e-9)


@pytest.mark.parametrize("scale", [1e-300, 1, 1.7e308])
def test_the_nearest_rotation_is_the_svds_at_any_scale_and_never_a_mirror(scale):
    for matrix in np.random.default_rng(0).uniform(-1, 1, (50, 3, 3)):
        left, _, right = np.linalg.svd(matrix)
        expected = left * [1, 1, np.linalg.det(left @ right)] @ right
        assert nearest_rotation(matrix * scale) == pytest.approx(expected, abs=1e-9)
