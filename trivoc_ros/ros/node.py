"""The node: its parameters, and a pipeline that runs at once or under a lifecycle manager."""

from __future__ import annotations

import warnings
from typing import Any

import rclpy
from rclpy.lifecycle import LifecycleNode, ManagedEntity, TransitionCallbackReturn

from trivoc_ros.errors import InputError, MissingDependencyError
from trivoc_ros.modes.settings import Settings
from trivoc_ros.ros.parameters import declare_settings, follow_changes
from trivoc_ros.ros.pipeline import Pipeline

NAME = "trivoc"
OVERRIDES = {"automatically_declare_parameters_from_overrides": True}


class TrivocNode(ManagedEntity):  # type: ignore[misc]
    def __init__(self) -> None:
        self.node = rclpy.create_node(NAME, **OVERRIDES)
        if self.node.get_parameter_or("lifecycle").value is True:  # only a node can read it
            self.node.destroy_node()
            self.node = LifecycleNode(NAME, **OVERRIDES)
            self.node.add_managed_entity(self)
        log = self.node.get_logger()
        warnings.showwarning = lambda message, *_, **__: log.warning(str(message))
        self._settings = declare_settings(self.node)
        self.pipeline: Pipeline | None = None
        follow_changes(self.node, self._settings, self._on_settings)
        if self._settings.lifecycle:
            self.node.get_logger().info("Waiting to be configured and activated.")
        else:
            self.pipeline = Pipeline(self.node, self._settings)
            self.pipeline.start()

    def on_configure(self, _state: Any) -> Any:
        try:
            self.pipeline = Pipeline(self.node, self._settings)
        except (InputError, MissingDependencyError) as error:
            self.node.get_logger().error(str(error))
            return TransitionCallbackReturn.FAILURE
        return TransitionCallbackReturn.SUCCESS

    def on_activate(self, _state: Any) -> Any:
        assert self.pipeline is not None
        self.pipeline.start()
        return TransitionCallbackReturn.SUCCESS

    def on_deactivate(self, _state: Any) -> Any:
        assert self.pipeline is not None
        self.pipeline.stop()
        return TransitionCallbackReturn.SUCCESS

    def on_cleanup(self, _state: Any) -> Any:
        if self.pipeline is not None:
            self.pipeline.close()
        self.pipeline = None
        return TransitionCallbackReturn.SUCCESS

    on_shutdown = on_error = on_cleanup

    def _on_settings(self, settings: Settings) -> None:
        self._settings = settings
        if self.pipeline is not None:
            self.pipeline.configure(settings)
