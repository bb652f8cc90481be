import threading

from support import SECOND, plain_cloud

from trivoc_ros.messages.intake import LEAST_WAITING, Intake, Job
from trivoc_ros.messages.timeline import Timeline
from trivoc_ros.messages.worker import Worker


def feed(intake, events, tolerance=0.0):
    jobs = (intake.add(topic, plain_cloud([], stamp), tolerance) for topic, stamp in events)
    return [job.stamp for job in jobs if job]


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
