"""Declares parameters to ROS. Their values are checked by our own code, so 1 may stand for 1.0."""

from collections.abc import Mapping
from typing import Any

from rcl_interfaces.msg import ParameterDescriptor
from rclpy.node import Node


def declare(node: Node, name: str, value: Any, description: str = "", fixed: bool = False) -> None:
    descriptor = ParameterDescriptor(description=description, dynamic_typing=True, read_only=fixed)
    value = list(value) if isinstance(value, tuple) else value
    node.declare_parameter(name, value, descriptor, ignore_override=True)


def declare_fixed(node: Node, values: Mapping[str, Any]) -> None:
    for name, value in values.items():
        declare(node, name, value, fixed=True)
