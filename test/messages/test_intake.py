import threading

import pytest
from support import SECOND, plain_cloud

from trivoc_ros.errors import InputError
from trivoc_ros.messages.timing.intake import LEAST_WAITING, Intake, Job
from trivoc_ros.messages.timing.timeline import Timeline, TrackTime
from trivoc_ros.messages.worker import Worker


def feed(intake, events, tolerance=0.0):
    jobs = (intake.add(topic, plain_cloud([], stamp), tolerance) for topic, stamp in events)
    return [job.stamp for complete in jobs for job in complete]


def test_pairs_equal_stamps_in_any_order():
    events = [("a", 1), ("a", 2), ("b", 2), ("b", 3), ("b", 1), ("a", 3)]
    assert feed(Intake("ab"), events) == [2, 1, 3]


def test_tolerance_takes_the_nearest_and_keeps_the_first_topics_stamp():
    assert feed(Intake("ab"), [("a", 100), ("a", 200), ("b", 190)], tolerance=1e-7) == [200]


def test_stamps_that_never_pair_are_counted_and_bounded():
    intake = Intake("ab")
    assert not feed(intake, [("ab"[stamp % 2], stamp) for stamp in range(1000)])
    assert intake.waiting == 2 * LEAST_WAITING
    assert intake.unpaired == 1000 - intake.waiting


def test_a_jump_back_forgets_what_waited():
    intake = Intake("ab")
    assert feed(intake, [("a", 9 * SECOND), ("a", 1), ("b", 1), ("b", 9 * SECOND)]) == [1]
    assert (intake.epoch, intake.unpaired) == (1, 1)


def test_the_mailbox_keeps_the_newest_and_survives_an_exception():
    started, release, done = (threading.Event() for _ in range(3))
    seen, reports = [], []

    def handle(job):
        seen.append(job.stamp)
        started.set()
        release.wait(30)
        if job.stamp == 0:
            raise RuntimeError("broken")
        if job.stamp == 5:
            done.set()

    worker = Worker(handle, reports.append, capacity=2)
    worker.submit(Job(0, {}))
    assert started.wait(30)
    for stamp in range(1, 6):
        worker.submit(Job(stamp, {}))
    worker.command("tune", lambda: seen.append("tuned"))
    release.set()
    assert done.wait(30)
    assert worker.stop(30)
    assert (seen, worker.dropped) == ([0, "tuned", 4, 5], 3)
    assert [str(error) for error in reports] == ["broken"]


def test_a_stamp_on_time_is_no_leap_after_a_message_that_was_held_up():
    timeline = Timeline()
    assert timeline.leap(100 * SECOND, 103 * SECOND) == 0
    assert timeline.leap(104 * SECOND, 104 * SECOND) == 0
    assert timeline.leap(200 * SECOND, 105 * SECOND) == 95 * SECOND


def test_a_tracks_time_goes_on_from_a_wild_stamp():
    time = TrackTime()
    stamps = (10, 11, 500, 12, 13)
    assert [time.seconds(s * SECOND, time.restart) for s in stamps] == [0, 1, 490, 491, 492]


def test_old_stamps_are_refused_until_they_show_a_bag_that_looped():
    time = TrackTime()
    for stamp in range(1, 6):
        time.seconds(stamp, time.restart)
    for stamp in (1, 2):
        with pytest.raises(InputError, match="out of order"):
            time.seconds(stamp, time.restart)
    assert time.seconds(3, time.restart) == 0


def test_jobs_that_wait_for_something_else_take_up_no_room():
    arrived, done, seen = threading.Event(), threading.Event(), []

    def handle(job):
        seen.append(job.stamp)
        if job.stamp == 4:
            done.set()

    worker = Worker(handle, seen.append, capacity=1, is_ready=lambda _: arrived.is_set())
    for stamp in range(5):
        worker.submit(Job(stamp, {}))
    assert not seen
    arrived.set()
    assert done.wait(30)
    assert worker.stop(30)
    assert (seen, worker.dropped) == ([0, 1, 2, 3, 4], 0)


def gathered(events):
    """An event is a topic's letter, and a stamp in hundredths of a second."""
    intake, jobs = Intake("ab", gathers=True), []
    for event in events.split():
        jobs += intake.add(event[0], plain_cloud([], int(event[1:]) * SECOND // 100), 0)
    assert sum(len(job.messages) for job in jobs) + intake.unpaired + intake.waiting == len(
        events.split()
    )
    return " ".join("".join(job.messages) + str(job.stamp * 100 // SECOND) for job in jobs)


@pytest.mark.parametrize(
    ("events", "jobs"),
    [
        ("a10 b10 b20 a20", "ab10 ab20"),
        ("a10 b13 a20 b23", "ab13 ab23"),
        ("a10 b19 a20 b29 a30 b39 a40", "ab19 a20 ab30 ab40"),
        ("a10 b10 b20 b30 b40 b50 b60 b70 b80", "ab10 b20 b30 b40 b50 b60 b70 b80"),
        ("b10 b20 b30 b40 b50 b60 a60 b70 a70", "b10 b20 b30 b40 b50 b60 ab70"),
        ("a10 b10 a15 a20 b20 a25 a30 b30", "ab10 a15 ab20 a25 ab30"),
        ("a10 b9010 a20 b9020 a30", "a10 a20"),
    ],
)
def test_sensors_are_gathered_and_none_stops_another(events, jobs):
    assert gathered(events) == jobs
