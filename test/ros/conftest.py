import pytest

for package in ("rclpy", "tf2_msgs"):
    pytest.importorskip(package, reason="ROS 2 is not installed; make test sets it up")
