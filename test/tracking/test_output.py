"""Bridging and events, from verdicts that are given."""

from types import SimpleNamespace

import numpy as np
import pytest
from worlds import at

from trivoc_ros import Status, TrackedPose
from trivoc_ros.tracking.judge import Verdict
from trivoc_ros.tracking.motion import Motion
from trivoc_ros.tracking.output import Output

OK, BLIND = TrackedPose(Status.OK, "Fits."), TrackedPose(Status.DEGENERATE, "A corridor.")
VERDICTS = {
    "o": Verdict(OK, placed=object()),
    "j": Verdict(OK, placed=object(), jump=8.0),
    "-": Verdict(BLIND),
    "x": Verdict(TrackedPose(Status.NO_CONSENSUS, "Elsewhere."), contradicts=True),
}


def reported(scans, speed=1.0, **given):
    """A scan a second, of a localiser that holds for three."""
    output, cloud = Output(False, 3, **given), SimpleNamespace(voxel_size=0.1, in_plane=False)
    for time, verdict in enumerate(map(VERDICTS.get, scans)):
        query = SimpleNamespace(time=time, odometry=at(speed * time), cloud=cloud)
        step = SimpleNamespace(
            query=query, result=verdict.result, verdict=verdict, at_stamp=np.eye(4)
        )
        yield output.report(step, Motion(at()))


@pytest.mark.parametrize(
    ("scans", "how", "marks"),
    [
        ("o-----o", {}, "obbb..o"),
        ("o-----o", {"speed": 0}, "obbbbbo"),
        ("o" + "-" * 13, {"speed": 0.004}, "o" + "b" * 11 + ".."),
        ("o-x-o-", {}, "ob..ob"),
        ("---", {}, "..."),
        ("------", {"unchecked": 0}, "bbbb.."),
        ("------", {"unchecked": 0, "speed": 0}, "bbbbbb"),
        ("x--", {"unchecked": 0, "speed": 0}, "..."),
    ],
)
def test_what_is_bridged(scans, how, marks):
    results = reported(scans, **how)
    assert "".join("o" if r.ok else "b" if r.bridged else "." for r in results) == marks


def test_a_jump_is_announced_once_with_its_distance():
    results = list(reported("ojoxxjoxo"))
    events = ["", "relocalized", "", "lost", "", "relocalized", "", "lost", "regained"]
    assert [result.event for result in results] == events
    assert "jumped 8 " in results[1].reason
