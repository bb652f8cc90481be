"""Subscriptions whose QoS, and type of image, follow their publishers."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

from rclpy.node import Node
from rclpy.qos import DurabilityPolicy, QoSProfile, ReliabilityPolicy

from trivoc_ros.files.bags.livox import LIVOX_TYPES
from trivoc_ros.messages.decode import COMPRESSED_IMAGE, IMAGE, serves_as, types_of
from trivoc_ros.messages.decode.camera import without_transport
from trivoc_ros.ros.compat import HAS_MESSAGE_INFO, SubscriptionEventCallbacks
from trivoc_ros.ros.encoder import message_type


class Input:
    """Best effort loses most large clouds, and reliable hears no best-effort driver: so follow."""

    def __init__(
        self,
        node: Node,
        topic: str,
        type_name: str,
        callback: Callable[[Any], None],
        reliability: str,
        depth: int,
        latched: bool = False,
        count_lost: Callable[[int], None] | None = None,
    ) -> None:
        self._node, self._topic, self._callback = node, topic, callback
        self._wanted, self._reliability = type_name, reliability
        self._depth, self._count_lost = depth, count_lost
        # Each publisher numbers its own messages, and Jazzy does not say whose a message is.
        self._has_one_publisher = False
        self._last_number: int | None = None
        self.name: str = node.resolve_topic_name(topic)
        kind = (
            COMPRESSED_IMAGE
            if type_name == IMAGE and without_transport(self.name) != self.name
            else types_of(type_name)[0]
        )
        self._policy = (reliability != "best_effort", latched, kind)
        self._subscription = self._subscribe()

    def close(self) -> None:
        self._node.destroy_subscription(self._subscription)

    def follow_publishers(self) -> None:
        publishers = self._publishers()
        self._has_one_publisher = len(publishers) == 1
        if not self._has_one_publisher:
            self._last_number = None
        offers = [info.qos_profile for info in publishers]
        if not offers:
            return
        reliable = self._reliability == "reliable" or (
            self._reliability == "auto"
            and all(offer.reliability == ReliabilityPolicy.RELIABLE for offer in offers)
        )
        latched = all(offer.durability == DurabilityPolicy.TRANSIENT_LOCAL for offer in offers)
        if (policy := (reliable, latched, publishers[0].topic_type)) != self._policy:
            self._policy = policy
            self.close()
            self._subscription = self._subscribe()

    def wrong_type(self) -> str:
        """What to say if the topic's publishers all have another type, or ''."""
        others = self._node.get_publishers_info_by_topic(self.name)
        if not others or self._publishers():
            return ""
        kind = others[0].topic_type
        cure = "set the driver's xfer_format to 0" if kind in LIVOX_TYPES else "name another topic"
        return f"{self.name} carries {kind}, not {self._wanted}; {cure}."

    def silence_cause(self) -> str:
        """The likeliest reason why nothing arrives."""
        publishers = self._publishers()
        if not publishers:
            return "nothing publishes it; check the topic's name and ROS_DOMAIN_ID"
        if any(info.qos_profile.reliability != ReliabilityPolicy.RELIABLE for info in publishers):
            if self._policy[0]:
                return "its publisher is best effort; set reliability to auto"
            return (
                "its publisher is silent, or best effort loses its large messages; make it"
                " reliable, or give it config/fastdds_large_clouds.xml"
            )
        return "its publisher is silent"

    def _on_numbered(self, message: Any, info: dict[str, Any]) -> None:
        number, last = info["publication_sequence_number"], self._last_number
        self._last_number = number if self._has_one_publisher else None
        missing = number - last - 1 if number and last else 0
        if missing > 0 and self._count_lost and self._node.count_publishers(self.name) == 1:
            self._count_lost(missing)
        self._callback(message)

    def _publishers(self) -> list[Any]:
        found = self._node.get_publishers_info_by_topic(self.name)
        found = [info for info in found if info.topic_type not in LIVOX_TYPES]  # for bags only
        return [info for info in found if serves_as(info.topic_type, self._wanted)]

    def _subscribe(self) -> Any:
        reliable, latched, kind = self._policy
        qos = QoSProfile(
            depth=self._depth,
            reliability=ReliabilityPolicy.RELIABLE if reliable else ReliabilityPolicy.BEST_EFFORT,
            durability=DurabilityPolicy.TRANSIENT_LOCAL if latched else DurabilityPolicy.VOLATILE,
        )
        # rclpy's own warning about incompatible QoS would be untrue a moment later.
        events = SubscriptionEventCallbacks(use_default_callbacks=False)
        callback = self._on_numbered if HAS_MESSAGE_INFO else self._callback
        return self._node.create_subscription(
            message_type(kind), self._topic, callback, qos, event_callbacks=events
        )
