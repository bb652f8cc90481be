from importlib.util import find_spec

import pytest
from _pytest.reports import CollectReport  # public only from pytest 7, and Humble has 6


def pytest_make_collect_report(collector):
    """Skip each module here, with the reason, before it fails to import ROS."""
    if isinstance(collector, pytest.Module) and not (find_spec("rclpy") and find_spec("tf2_msgs")):
        reason = (__file__, 0, "Skipped: ROS 2 is not installed; make test sets it up")
        return CollectReport(collector.nodeid, "skipped", reason, [])
    return None
