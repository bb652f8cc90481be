import numpy as np
import pytest
from support import assert_pose
from worlds import at, hall, map_of, sweep

from trivoc_ros import InputError, Localizer, Odometry
from trivoc_ros.geometry import invert, pose_error
from trivoc_ros.tracking.stamp_lag import StampLag

ROOM = hall(0, 16, 2)


def path(time):
    """Fast enough that a sweep is bent by 0.4 m and up to 7 degrees."""
    return at(3 + 4 * time, 0, 1.1, 0.6 * (1 - np.cos(2 * time)), 0.05 * np.sin(3 * time))


def sweeps(raw, stamped_at=0.0):
    for index in range(14):
        points, times = sweep(
            ROOM, lambda t, i=index: path(i / 10 + raw * (t - stamped_at)), seed=index
        )
        yield points, index / 10, times - stamped_at


def errors(kind, inputs, **options):
    if kind is Odometry:
        add, origin = Odometry(0.2, **options).add, invert(path(0))
    else:
        localizer = Localizer(map_of(ROOM, [at(x, 0, 1) for x in range(2, 15, 3)]), 0.2, **options)
        localizer.set_initial_pose(path(0))
        add, origin = localizer.locate, np.eye(4)
    steps = [(add(points, stamp, times=times), stamp) for points, stamp, times in inputs]
    assert all(step.ok for step, _ in steps)
    return np.max([pose_error(s.transform, origin @ path(stamp)) for s, stamp in steps], axis=0)


@pytest.mark.parametrize("kind", [Odometry, Localizer])
@pytest.mark.parametrize(("raw", "stamped_at"), [(True, 0), (True, 0.1), (False, 0)])
def test_the_pose_is_at_the_stamp_whether_or_not_the_driver_deskewed(kind, raw, stamped_at):
    degrees, distance = errors(kind, sweeps(raw, stamped_at))
    assert degrees < 1.3
    assert distance < 0.07


@pytest.mark.parametrize(("raw", "deskew"), [(True, "off"), (False, "on")])
def test_on_and_off_do_as_they_are_told(raw, deskew):
    assert errors(Localizer, sweeps(raw), deskew=deskew)[1] > 0.15


@pytest.mark.parametrize("spoil", [lambda t: t * 1e9, lambda t: t * np.nan, np.zeros_like])
def test_times_that_make_no_sense_are_ignored_with_one_warning(spoil):
    odometry = Odometry(0.2)
    with pytest.warns(UserWarning, match="not deskewed") as heard:
        steps = [odometry.add(p, stamp, times=spoil(t)) for p, stamp, t in list(sweeps(False))[:3]]
    assert len(heard) == 1
    assert_pose(steps[-1].transform, invert(path(0)) @ path(0.2), 0.2, 0.02)


def test_times_of_another_length_are_an_error_and_missing_returns_stay_missing():
    inputs = [
        (np.vstack([p, np.zeros((9000, 3))]), s, np.append(t, [7] * 9000))
        for p, s, t in sweeps(True)
    ]
    assert errors(Odometry, inputs[:4])[1] < 0.07
    with pytest.raises(InputError, match="one number of seconds for each"):
        Odometry().add(inputs[0][0], times=[0.0, 0.1])


@pytest.mark.parametrize("kind", [Odometry, Localizer])
def test_times_on_another_clock_are_taken_to_start_at_the_stamp(kind):
    degrees, distance = errors(kind, ((p, stamp, t - 2e8) for p, stamp, t in sweeps(True)))
    assert degrees < 1.3
    assert distance < 0.07


def test_a_sweep_that_runs_backward_from_a_late_stamp_is_learnt_and_reported():
    def swerve(time):
        return at(4 + time, 0, 1.1, 0.25 * (1 - np.cos(5 * time)))

    localizer = Localizer(map_of(ROOM, [at(x, 0, 1) for x in range(2, 15, 3)]), 0.2)
    for stamp in np.arange(1, 26) / 10:
        points, times = sweep(ROOM, lambda t, end=stamp: swerve(end - t))
        result = localizer.locate(points, stamp, swerve(stamp), times=times)
        if stamp > 1.5:
            assert_pose(result.transform, swerve(stamp), 1, 0.05)
    order, lag = sorted(localizer.timing_notes, reverse=True)
    assert "in reverse" in order
    assert "s earlier" in lag


@pytest.mark.parametrize(("true", "learnt"), [(0.05, False), (-0.05, True), (-0.12, True)])
def test_the_stamps_place_shows_against_the_wheels(true, learnt):
    rng, lag = np.random.default_rng(0), StampLag()
    for time in np.arange(100) / 10:
        scan = at(yaw=0.5 * np.sin(2 * (time + true)) + rng.normal(0, 0.002))
        lag.note(time, scan, at(yaw=0.51 * np.sin(2 * time)))
        seconds = lag.seconds(0.05, 0.1)
    assert seconds == pytest.approx(true, abs=0.015)
    assert lag.is_known == learnt


def test_a_steady_turn_says_nothing_of_the_stamp():
    lag = StampLag()
    for time in np.arange(50) / 10:
        lag.note(time, at(yaw=time - 0.1), at(yaw=1.05 * time))
    assert lag.seconds(0.05, 0.1) == 0.05
