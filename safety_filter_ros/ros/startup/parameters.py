"""Declares parameters to ROS. Their values are checked by our own code, so 1 may stand for 1.0."""

from collections.abc import Mapping
from typing import Any

from rcl_interfaces.msg import ParameterDescriptor
from rclpy.node import Node
from rclpy.parameter import Parameter


def declare(node: Node, name: str, value: Any, description: str = "", fixed: bool = False) -> None:
    descriptor = ParameterDescriptor(description=description, dynamic_typing=True, read_only=fixed)
    node.declare_parameter(name, typed(name, value).value, descriptor, ignore_override=True)


def typed(name: str, value: Any) -> Parameter:
    return Parameter(name, value=list(value) if isinstance(value, tuple) else value)


def declare_fixed(node: Node, values: Mapping[str, Any]) -> None:
    for name, value in values.items():
        declare(node, name, value, fixed=True)
