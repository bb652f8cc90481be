import pickle
from functools import cache

import numpy as np
import pytest
from rides import (
    IMU_MOUNTING,
    ROOM,
    G,
    fed,
    imu_rows,
    ridden,
    sweeps_along,
    swung,
    swung_ride,
    tilt,
    worst,
)
from support import assert_pose, room_frame
from worlds import at, hall, map_of, sweep, tube

from benchmarks.datasets import CHI2_95, mahalanobis
from trivoc_ros import InputError, Localizer, Mapper, Odometry, RgbdOdometry
from trivoc_ros.geometry import displaced, displacement, invert, rigid, rotation_by
from trivoc_ros.synthetic.camera import INTRINSICS
from trivoc_ros.synthetic.lidar import Laser
from trivoc_ros.synthetic.scenes import offices
from trivoc_ros.tracking.imu.model import OWN, SIZE, Inertial
from trivoc_ros.tracking.imu.readings import Readings

NO_ROWS = np.empty((0, 7))


@cache
def without_imu():
    return worst(ridden(Odometry(0.2), swung_ride()[0], NO_ROWS), swung)


@pytest.mark.parametrize("unit", [1.0, None])
def test_the_models_derivatives_are_those_of_its_step(unit):
    readings = Readings.of(imu_rows(swung, 0.5), IMU_MOUNTING, unit, False)
    pose, twist = swung(0.1), np.array([1.0, -0.5, 0.2, 0.1, 0.3, 0.9])
    values = np.zeros(SIZE - OWN)
    values[11] = -G

    def after(error):
        start = displaced(pose, error[:6])
        made = Inertial(values + error[OWN:]).advance(
            readings, start, twist + error[6:12], 0.1, 0.2
        )
        return start @ made.step, made

    made = after(np.zeros(SIZE))[1]
    for index, size in enumerate([1e-5] * (SIZE - 2) + [0.01]):  # the lag's spans the noise
        (ahead, one), (behind, other) = (after(k * size * np.eye(SIZE)[index]) for k in (1, -1))
        found = np.append(displacement(ahead, behind), one.twist - other.twist) / (2 * size)
        assert made.change[:12, index] == pytest.approx(found, abs=0.02, rel=0.05), index


def test_a_start_in_motion_is_level_and_exact():
    odometry = Odometry(0.2)
    steps = ridden(odometry, *swung_ride())
    assert all(step.ok for step in steps)
    assert (worst(steps, swung) < [0.4, 0.02]).all()
    assert worst(steps, swung)[0] < without_imu()[0] / 3
    assert tilt(np.eye(4), swung(0)) > 7 > 1 > tilt(steps[0].transform, swung(0))
    assert not odometry.imu_notes


def changed(rows, columns, change):
    rows = rows.copy()
    rows[:, columns] = change(rows[:, columns])
    return rows


@pytest.mark.parametrize(
    ("columns", "change", "note"),
    [
        (slice(4, 7), lambda force: force / G, "in g"),
        (0, lambda stamps: stamps + 0.03, "ms later"),
        (0, lambda stamps: stamps - 0.04, "ms earlier"),
    ],
)
def test_units_and_stamps_are_found_and_reported_once(columns, change, note):
    odometry, (sweeps, rows) = Odometry(0.2), swung_ride()
    steps = ridden(odometry, sweeps, changed(rows, columns, change))
    assert (worst(steps, swung, 4) < [0.5, 0.025]).all()
    assert [note in text for text in odometry.imu_notes] == [True]


@pytest.mark.parametrize(
    ("spoil", "cause"),
    [
        (lambda rows: changed(rows, slice(1, 4), np.degrees), "degrees a second"),
        (lambda rows: rows[:, [0, 3, 2, 1, 6, 5, 4]], "axes are swapped"),
        (lambda rows: changed(rows, slice(1, 4), np.negative), "check its mounting"),
        (lambda rows: changed(rows, slice(1, 4), lambda w: w.clip(-1, 1)), "saturates at 1 rad/s"),
        (lambda rows: rows[np.abs(rows[:, 0] - 1.2) > 0.4], "silent"),
        (lambda rows: changed(rows, 0, lambda stamps: stamps / 10 - 0.5), "scans' clock"),
        (lambda rows: changed(rows, slice(4, 7), np.zeros_like), "with gravity"),
        (lambda rows: changed(rows, slice(4, 7), np.negative), "accelerometer is set aside"),
    ],
)
def test_a_faulty_imu_is_named_and_costs_nothing(spoil, cause):
    odometry, (sweeps, rows) = Odometry(0.2), swung_ride()
    steps = ridden(odometry, sweeps, spoil(rows))
    assert all(step.ok for step in steps)
    assert cause in " ".join(odometry.imu_notes)
    assert (worst(steps, swung) < 1.25 * without_imu()).all()


def braking(time):
    """From 4 m/s to about 2 and back, inside the tube."""
    return at(
        5 + 4 * time - 0.8 * (1 + np.tanh(2.5 * (time - 3.6))), 0, 1.2, 0.02 * np.sin(3 * time)
    )


@cache
def through_a_tube():
    return sweeps_along(hall(0, 10, 1, door=1.5) + tube(10, 60, 1.5), braking, 50, reach=7)


def test_a_free_direction_is_carried_but_only_bridged():
    steps = ridden(Odometry(0.2, bridge_time=10), through_a_tube(), imu_rows(braking, 5))
    assert all(step.bridged for step in steps[-15:])
    assert worst(steps, braking)[1] < 0.25
    assert worst(ridden(Odometry(0.2, bridge_time=10), through_a_tube(), NO_ROWS), braking)[1] > 1


def test_wheels_that_spin_do_not_outvote_the_imu():
    def wheels(time):
        return at(1.02 * braking(time)[0, 3] + 3 * np.clip(time - 3.2, 0, 0.5), 0, 0)

    odometry = Odometry(0.2, bridge_time=10)
    steps = ridden(odometry, through_a_tube(), imu_rows(braking, 5), wheels=wheels)
    assert worst(steps, braking)[1] < 0.25  # the wheels are 1.7 m out


def test_a_covered_sensor_is_carried_within_the_covariance():
    sweeps, rows = swung_ride()
    sweeps = [(p[:3], None) if 14 < i < 21 else (p, t) for i, (p, t) in enumerate(sweeps)]
    steps = ridden(Odometry(0.2, bridge_time=2), sweeps, rows)
    assert (
        "".join("o" if s.ok else "b" for s in steps if s.has_pose) == "o" * 15 + "b" * 6 + "o" * 4
    )
    assert (worst(steps, swung) < [0.5, 0.04]).all()
    truth = steps[14].transform @ invert(swung(1.4)) @ swung(2.0)
    assert mahalanobis(steps[20].transform, steps[20].covariance, truth) < CHI2_95


def test_a_localiser_uses_it():
    localizer = Localizer(map_of(ROOM, [at(x, 0, 1) for x in range(2, 15, 3)]), 0.2)
    steps = ridden(localizer, *swung_ride())
    for index, step in list(enumerate(steps))[2:]:
        assert step.ok
        assert_pose(step.transform, swung(index / 10), 0.4, 0.02)


def test_gravity_tells_a_room_from_itself_turned_over():
    half = hall(0, 12, 3)
    room = half + [((a[0], -b[1], 2.7 - b[2]), (b[0], -a[1], 2.7 - a[2])) for a, b in half]
    site, truth = map_of(room, [at(x, 0, 1.35) for x in range(2, 11, 2)]), at(5, 0.3, 1.3, 0.4)
    scan = sweep(room, truth)[0]
    assert not Localizer(site, 0.2).locate(scan, 0).ok
    found = fed(Localizer(site, 0.2), imu_rows(lambda _: truth, 0), 0).locate(scan, 0)
    assert found.ok
    assert_pose(found.transform, truth, 0.3, 0.02)


def test_a_map_is_levelled_by_gravity_and_not_by_its_leaning_walls():
    pytest.importorskip("gtsam", reason="GTSAM is not installed")

    def on_a_slope(time):
        return at(pitch=0.1) @ swung(time)

    mapper = Mapper(0.2)
    ridden(mapper, swung_ride()[0], imu_rows(on_a_slope, 2.5))
    assert tilt(mapper.poses()[-1], on_a_slope(2.4)) < 1


@pytest.mark.parametrize("with_wheels", [False, True])
def test_in_the_plane_the_gyro_carries_a_blind_turn(with_wheels):
    def turning(time):
        return at(2 + 0.3 * time, 0, 0, 0.5 * np.sin(time) + 0.8 * (1 + np.tanh(6 * (time - 2))))

    world, rng = offices(0), np.random.default_rng(0)
    scans = [Laser().scan(world, turning(i / 10), rng) for i in range(30)]
    sweeps = [(scan[: 0 if 15 < i < 25 else None], None) for i, scan in enumerate(scans)]
    wheels = (lambda time: turning(time) @ at(yaw=0.05 * time)) if with_wheels else lambda _: None
    odometry = Odometry(0.1, bridge_time=2)
    steps = ridden(odometry, sweeps, imu_rows(turning, 3), wheels=wheels)
    assert all(step.has_pose and not step.transform[2, [0, 1, 3]].any() for step in steps)
    assert_pose(steps[24].transform, invert(turning(0)) @ turning(2.4), 0.3, 0.5)
    assert not odometry.imu_notes


def test_a_cameras_frame_is_levelled(opencv):
    optical = rigid(rotation_by([-np.pi / 2, 0, 0]))
    camera = fed(RgbdOdometry(), imu_rows(lambda _: optical, 0), 0)
    assert tilt(camera.add(*room_frame(0), INTRINSICS, 0).transform, optical) < 1


def test_it_pickles_and_goes_on_with_another_sensor():
    (sweeps, rows), odometry, other = swung_ride(), Odometry(0.2), at(0.3, 0.1, 0, 2)
    steps = ridden(odometry, sweeps[:12], rows)
    odometry = fed(pickle.loads(pickle.dumps(odometry)), rows, 12)
    odometry.change_sensor(other)
    points, times = sweep(ROOM, lambda t: swung(1.2 + t) @ other)
    steps.append(odometry.add(points, 1.2, times=times).transform @ invert(other))
    assert not odometry.imu_fault
    assert (worst(steps, swung) < [0.4, 0.02]).all()


@pytest.mark.parametrize(
    "sample",
    [(0, [0, 0], [0, 0, G]), (np.nan, [0] * 3, [0] * 3), (0, [0] * 3, "abc"), (None, 1, 2)],
)
def test_a_bad_sample_is_an_error_that_says_what_one_is(sample):
    with pytest.raises(InputError, match="three angular velocities"):
        Odometry().add_imu(*sample)


def test_a_stray_stamp_costs_one_sample():
    odometry, (sweeps, rows) = Odometry(0.2), swung_ride()
    steps = ridden(odometry, sweeps[:4], rows)
    odometry.add_imu(1e6, [0, 0, 0], [0, 0, G])
    steps.append(fed(odometry, rows, 4).add(sweeps[4][0], 0.4, times=sweeps[4][1]))
    assert not odometry.imu_notes
    assert worst(steps, swung)[0] < 0.4
