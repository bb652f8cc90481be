"""What is measured of a scan and of a contact in one call, against the same in NumPy."""

import numpy as np
import pytest
from scipy import linalg, ndimage
from scipy.spatial import cKDTree

from trivoc_ros import prepare
from trivoc_ros.alignment import pair
from trivoc_ros.alignment.constraint import BLOCK, RESISTING_COSINE, Constraint, plane_rows
from trivoc_ros.clouds import sight
from trivoc_ros.clouds.surface import packed
from trivoc_ros.geometry import apply, displaced, invert, middle, rotation_by
from trivoc_ros.matching import evidence
from trivoc_ros.native import kernels
from trivoc_ros.plane import FREEDOMS
from trivoc_ros.synthetic.lidar import Lidar
from trivoc_ros.synthetic.scenes import loop, town

ROUTE = loop(100, 3)


@pytest.fixture(scope="module")
def scene():
    """Two scans of a street, their local pose, and the contacts under it."""
    world, rng = town(0, ROUTE[:, :2, 3]), np.random.default_rng(0)
    clouds = [prepare(Lidar().scan(world, at, rng), 0.5, viewpoint=(0, 0, 0)) for at in ROUTE[:2]]
    alignment = pair.Alignment(*clouds, 2, may_swap=False)
    pose = alignment.to_local(invert(ROUTE[1]) @ ROUTE[0])
    return alignment, pose, alignment.contacts(pose)


def levers(points, normals, counted=slice(None)):
    centre = points[counted].mean(axis=0)
    radius = np.sqrt(((points - centre)[counted] ** 2).sum(axis=1).mean())
    arms = (points - centre) / radius
    return centre, radius, arms, plane_rows(arms, normals)


@pytest.mark.parametrize("in_plane", [False, True])
def test_a_contacts_hold_matches_numpy(scene, in_plane):
    _, pose, contacts = scene
    distances, heights, cosines = np.abs(contacts.found[:, :3].T)
    on = (distances < pair.TOUCHING) & (heights < pair.ON_SURFACE) & (cosines > 0.8)
    assert np.array_equal(contacts.on_surface, on)
    hold = Constraint.of_contact(contacts, pose, in_plane, far=20).hold
    own, found = contacts.probes[on, :3].astype(float), contacts.found[on].astype(float)
    centre, radius, arms, rows = levers(own @ pose[:3, :3].T, found[:, 3:])
    assert (*hold.centre, hold.radius) == pytest.approx((*centre, radius))
    free = rows[:, FREEDOMS] if in_plane else rows
    assert hold.stiffness == pytest.approx(np.linalg.eigvalsh(free.T @ free / len(free)))
    assert ((rows @ hold.motions) ** 2).mean(axis=0) == pytest.approx(hold.stiffness)

    for motion, mask, worth in zip(hold.motions.T, hold.resisting, hold.holds.T, strict=False):
        speeds = ((motion[:3] + np.cross(motion[3:], arms)) ** 2).sum(axis=1)
        least = RESISTING_COSINE**2 * np.maximum(speeds, speeds.mean() / 4)
        assert np.array_equal(mask, (rows @ motion) ** 2 > least)
        far = np.linalg.norm(own - middle(own[mask]), axis=1) > 20
        assert worth == pytest.approx(contacts.worth[on] @ np.array([mask, mask & far]).T)

    cells, offsets = np.floor(arms / BLOCK), found[:, 3:] * found[:, 1:2]
    together = (cells[:, None] == cells).all(axis=2) & ~np.eye(len(cells), dtype=bool)
    assert hold.warp == pytest.approx((offsets @ offsets.T)[together].mean())
    assert hold.mean_square == pytest.approx(np.mean(found[:, 1] ** 2))


@pytest.mark.parametrize("count", [3, 15, 16, 17, 500])
def test_a_shapes_hold_is_that_of_its_own_normals(scene, count):
    surface = scene[0].small.surface
    rows = surface.probe_rows(count)
    forms = levers(surface.points[rows].astype(float), surface.normals[rows])[3]
    expected = np.linalg.eigvalsh(forms.T @ forms / count)
    assert Constraint.of_shape(surface, rows).hold.stiffness == pytest.approx(expected, abs=1e-12)


def test_the_matched_share_is_the_least_generalised_eigenvalue(scene):
    probes, _, on, _ = scene[2]
    counted = np.random.default_rng(0).random((2, len(on))) < [[0.9], [0.3]]
    rows = levers(*np.hsplit(probes.astype(float), 2), counted[0])[3]
    for mask, share in zip(
        counted, kernels.matched_shares(probes, on, counted, False, 5), strict=True
    ):
        part = rows[mask & on].T @ rows[mask & on] + 5 * on[mask].mean() * np.eye(6)
        whole = rows[mask].T @ rows[mask] + 5 * np.eye(6)
        assert share == pytest.approx(linalg.eigvalsh(part, whole)[0])
        assert kernels.least_shares(part[None], whole[None])[0] == pytest.approx(share)


def test_feet_lie_on_the_other_clouds_planes(scene):
    alignment, pose, (probes, found, on, _) = scene
    frames = alignment.small.surface.world_frame, alignment.large.surface.world_frame
    matches, inliers = kernels.feet(probes, found, on, pose, *frames)
    near = found[:, 2] != 0
    feet = apply(pose, probes[near, :3]) - found[near, 1:2] * found[near, 3:]
    assert matches == pytest.approx(alignment.world_matches(np.hstack([probes[near, :3], feet])))
    assert np.array_equal(inliers, np.flatnonzero(on[near]))


def pixels_of(image, points):
    *angles, ranges = kernels.polar(points, image.viewpoint, image.axes)
    places = (np.array(angles).T - image.grid[:2]) / image.grid[2] + 1
    return tuple(np.clip(places, 0, np.array(image.free.shape) - 1).astype(int).T), ranges


def test_a_range_image_holds_the_nearest_returns_and_what_they_leave_free(scene):
    alignment, pose, contacts = scene
    own, image = alignment.large.surface.points, alignment.large.sight.image
    pixels, ranges = pixels_of(image, own)
    depth = np.full(image.free.shape, np.inf, np.float32)
    np.minimum.at(depth, pixels, ranges)
    assert np.array_equal(
        image.free, np.where(np.isinf(depth), 0, ndimage.minimum_filter(depth, 3))
    )
    seen = np.linalg.norm(image.returns - image.viewpoint, axis=2)
    assert np.nan_to_num(seen, nan=np.inf, posinf=np.inf) == pytest.approx(depth, rel=1e-5)

    points = apply(displaced(pose, np.array([6, 2, 1, 0, 0, 0.1])), contacts.probes[:, :3])
    points, normals = np.vstack([points[1:], [np.nan] * 3]).astype("f4"), contacts.probes[:, 3:]
    behind, empty = alignment.large.sight.look(points, normals)
    assert not behind[-1] | empty[-1]
    points, normals, (pixels, ranges) = points[:-1], normals[:-1], pixels_of(image, points[:-1])
    assert np.array_equal(empty[:-1], ranges * 1.02 + sight.CLEARANCE < image.free[pixels])
    facing = ((points - image.viewpoint) * normals).sum(axis=1) / ranges
    past = ((image.returns[pixels] - points) * normals).sum(axis=1) * np.sign(facing)
    passed = (np.abs(facing) > sight.GRAZING) & (past - 0.02 * ranges > sight.PASSED)
    assert np.array_equal(behind[:-1], passed)
    assert min(empty.sum(), behind.sum()) > 20


def marks_of(moving, fixed, rows, pose):
    probes, surface = moving.surface.probes_of(rows), fixed.surface
    found = surface.tree.contacts(surface.normals, probes, packed(pose[None]), pair.NEAR, 1)[0]
    points, normals = apply(pose, probes[:, :3]), probes[:, 3:] @ pose[:3, :3].T
    distance, height, cosine, on = (
        found[:, 0],
        abs(found[:, 1]),
        found[:, 2],
        pair.on_surface(found),
    )
    behind, empty = fixed.sight.look(points, normals)
    touching, short = distance < pair.TOUCHING, behind & (distance > pair.OFF_SURFACE) & ~on
    own, partners = rows[touching], cKDTree(surface.points).query(points[touching])[1]

    def apart(form, others):
        steps = moving.shapes[form, own].astype(float) - fixed.shapes[form, others]
        return np.linalg.norm(steps, axis=1) / 100

    return normals, {
        "on": on,
        "touching": touching,
        "flush": on & (height < pair.FLUSH),
        "tight": on & (height < evidence.TIGHT),
        "parallel": on & (abs(cosine) > evidence.PARALLEL),
        "opposed": on & (cosine < 0),
        "hovering": (height > pair.OFF_SURFACE) & (distance**2 - height**2 < 1),
        "violation": short & empty & ~touching,
        "short": short,
        "unlike": apart(1, partners),
        "shuffled": apart(1, np.roll(partners, -(len(own) // 2))),
        "signed_unlike": apart(0, partners),
    }


def test_two_clouds_meet_as_in_numpy_for_any_number_of_threads(scene):
    alignment, pose, _ = scene
    small, large = alignment.small, alignment.large
    poses = np.array([pose, displaced(pose, np.array([5, 3, 1.5, 0, 0, 0.4]))])
    rows = np.random.default_rng(0).choice(small.surface.solid_rows, (2, 2, 400))
    clouds = [(c.surface.points, c.surface.normals, c.shapes) for c in (small, large)]
    given = (*clouds, large.sight.image, True, rows, packed(poses), evidence.LIMITS)
    sums = kernels.meet(large.surface.tree, *given, 2)
    assert np.array_equal(sums, kernels.meet(large.surface.tree, *given, 1))
    for index in np.ndindex(2, 2):
        normals, marks = marks_of(small, large, rows[index], poses[index[0]])
        assert sums[index][:12] == pytest.approx([marks[m].sum() for m in evidence.MARKS], abs=1e-2)
        kinds = (
            marks["on"],
            marks["short"] | marks["hovering"],
            marks["flush"] & marks["parallel"],
            marks["violation"],
        )
        facing = np.array([normals[kind].T @ normals[kind] for kind in kinds])
        assert sums[index][12:] == pytest.approx(facing.ravel(), abs=1e-2)
    assert np.count_nonzero(sums.sum(axis=(0, 1))[:12]) >= 11
    with pytest.raises(ValueError, match="out of range"):
        kernels.meet(large.surface.tree, *given[:4], rows + len(small), *given[5:], 1)


@pytest.mark.parametrize("seed", range(4))
def test_a_faces_surroundings_match_numpy(seed):
    rng, up = np.random.default_rng(seed), np.array([0.0, 0, 1])
    points, sensor = rng.uniform(-30, 30, (3000, 3)).astype("f4"), rng.normal(size=3)
    face, facing = np.arange(40 + seed), rotation_by([0, 0, 0.3]) @ [-1, 0, 0]
    points[face] = rng.normal([15, 4, 0], [0.2, 3, 5], (len(face), 3))
    heights, rays = points @ facing, points - sensor
    behind = np.count_nonzero(heights < heights[face].min() - 3)
    heights, levels = heights - np.median(heights[face]), rays[:, 2]
    forward = rays[face].mean(axis=0) * [1, 1, 0]
    depths = rays @ forward / (forward @ forward)
    across = rays @ np.cross(forward, up) / np.linalg.norm(forward) / np.maximum(depths, 1e-3)
    across -= np.median(across[face])
    level = (depths > 0) & (levels > levels[face].min() + 0.5) & (levels < levels[face].max())
    sides = [(level & (way > 0), way < way[face].max() + 3) for way in (across, -across)]
    stopped = tuple(np.count_nonzero(side & near & (heights > 1)) for side, near in sides)
    passing = tuple(np.count_nonzero(side & (heights < -1)) for side, _ in sides)
    assert kernels.surroundings(points, face, sensor, facing, up, 3, 1) == (
        behind,
        stopped,
        passing,
    )


def test_the_depths_past_a_faces_ends_are_of_the_first_rays_clear_of_its_rim():
    angles, ranges = np.linspace(2.5, 3.5, 101), np.linspace(30, 40, 101)
    ranges[45:56] = 10
    points = (ranges * [np.cos(angles), np.sin(angles), 0 * angles]).T
    depths = kernels.depths_past_ends(points, np.arange(45, 56), np.zeros(3), 0.25)
    assert depths == pytest.approx((ranges[58] - 10, ranges[42] - 10))
    assert kernels.depths_past_ends(points, np.arange(101), np.zeros(3), 0.25) == (-np.inf,) * 2
