"""The few names that ROS 2 from PyPI lacks. Never imported on a full ROS 2 install."""
