"""rclpy's message types, and the encoder that fills them."""

import importlib
from functools import cache
from typing import Any

from trivoc_ros.messages.encode import Encoder


@cache
def message_type(name: str) -> Any:
    """The class for a name such as std_msgs/msg/Header."""
    package, _, kind = name.split("/")
    return getattr(importlib.import_module(f"{package}.msg"), kind)


encode = Encoder(message_type, lambda value: bytes([value]))
