"""Declares `Settings` as ROS parameters and follows changes to them."""

from __future__ import annotations

from collections.abc import Callable

from rcl_interfaces.msg import (
    FloatingPointRange,
    IntegerRange,
    ParameterDescriptor,
    SetParametersResult,
)
from rclpy.node import Node
from rclpy.parameter import Parameter

from trivoc_ros.errors import InputError, MissingDependencyError
from trivoc_ros.modes.settings import Settings, misspelt
from trivoc_ros.options import Spec


def declare_settings(node: Node) -> Settings:
    """Check and declare every parameter. The node must have declared its overrides itself."""
    given = {name: item.value for name, item in node.get_parameters_by_prefix("").items()}
    for warning in misspelt(given):
        node.get_logger().warning(warning)
    settings = Settings().changed(given)
    for name, spec in Settings.specs().items():
        if name in given:
            node.undeclare_parameter(name)
        node.declare_parameter(
            name, settings.parameter(name), _descriptor(spec), ignore_override=True
        )
    return settings


def follow_changes(node: Node, settings: Settings, apply: Callable[[Settings], None]) -> None:
    """Refuse a bad value by name, and pass good ones to `apply`."""

    def on_set(parameters: list[Parameter]) -> SetParametersResult:
        nonlocal settings
        try:
            changed = settings.changed({item.name: item.value for item in parameters})
            for name in changed.differences_from(settings):
                if not Settings.specs()[name].live:
                    raise InputError(f"{name} cannot change while running; restart the node.")
        except (InputError, MissingDependencyError) as error:
            return SetParametersResult(successful=False, reason=str(error))
        settings = changed
        apply(settings)
        return SetParametersResult(successful=True)

    node.add_on_set_parameters_callback(on_set)


def _descriptor(spec: Spec) -> ParameterDescriptor:
    unset = " 0 leaves it unset." if spec.default is None and spec.kind is float else ""
    # Dynamic typing lets 1 stand for 1.0; `Spec` checks the type.
    descriptor = ParameterDescriptor(
        description=spec.description + unset,
        additional_constraints=spec.allowed,
        read_only=not spec.live,
        dynamic_typing=True,
    )
    if spec.kind is float:
        low = 0.0 if unset else float(spec.low)
        descriptor.floating_point_range = [
            FloatingPointRange(from_value=low, to_value=float(spec.high))
        ]
    elif spec.kind is int:
        descriptor.integer_range = [
            IntegerRange(from_value=int(spec.low), to_value=int(spec.high), step=1)
        ]
    return descriptor
