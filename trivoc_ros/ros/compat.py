"""The one seam between ROS 2 releases, and to ROS 2 from PyPI, which lacks two packages."""

from importlib.util import find_spec
from typing import TYPE_CHECKING

from rclpy.subscription import Subscription

if not TYPE_CHECKING and find_spec("tf2_ros"):
    import tf2_ros
else:
    from trivoc_ros.ros.standalone import tf2_ros

if not TYPE_CHECKING and find_spec("sensor_msgs_py"):
    from sensor_msgs_py import point_cloud2
else:
    from trivoc_ros.ros.standalone import point_cloud2

if find_spec("rclpy.event_handler"):
    from rclpy.event_handler import PublisherEventCallbacks, SubscriptionEventCallbacks
else:  # Humble
    from rclpy.qos_event import PublisherEventCallbacks, SubscriptionEventCallbacks

HAS_MESSAGE_INFO = hasattr(Subscription, "CallbackType")  # Humble passes the message alone

__all__ = [
    "HAS_MESSAGE_INFO",
    "PublisherEventCallbacks",
    "SubscriptionEventCallbacks",
    "point_cloud2",
    "tf2_ros",
]
