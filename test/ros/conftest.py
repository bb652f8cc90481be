from importlib.util import find_spec

import pytest


class NeedsRos(pytest.Module):
    def collect(self):
        if not (find_spec("rclpy") and find_spec("tf2_msgs")):
            pytest.skip("ROS 2 is not installed; make test sets it up")
        return super().collect()


def pytest_pycollect_makemodule(module_path, parent):
    return NeedsRos.from_parent(parent, path=module_path)
