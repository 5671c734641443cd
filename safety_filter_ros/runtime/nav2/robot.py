"""What Nav2's file says of the robot: its outline, kind and speeds. Never how it brakes."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from safety_filter_ros.errors import InputError
from safety_filter_ros.runtime.nav2.document import Document, Placeholder, Section
from safety_filter_ros.runtime.nav2.polygons import corners_in, radius_in
from safety_filter_ros.runtime.nav2.sources import topic_in
from safety_filter_ros.runtime.settings import PARAMETERS, RobotSettings
from safety_filter_ros.runtime.zones.shapes import Shape

USUAL_FOOTPRINT_TOPIC = "local_costmap/published_footprint"
COSTMAPS = ("local_costmap", "global_costmap")


def outline_parameters(
    document: Document, approaches: list[Section], known: Mapping[str, Any], topic: str = ""
) -> dict[str, Any]:
    """`known` is what a preset says of the robot. Its outline is never made smaller."""
    body = None
    if known.get("robot.footprint") or "robot.radius" in known:
        corners = PARAMETERS["robot.footprint"].checked(known.get("robot.footprint", ""))
        body = Shape.of(corners, known.get("robot.radius", 0.0))
    shape = _costmap_outline(document, body is not None)
    for polygon in approaches:
        drawn, own_topic = _approach_outline(polygon)
        topic = own_topic or topic
        if drawn and not shape and not body and drawn.contains(np.zeros((1, 2)))[0]:
            shape = drawn
            polygon.note("", "its shape became the footprint, as the file gives no other")
        elif drawn:
            polygon.note("", "its shape is left out: the filter guards the footprint, plus margin")
        polygon.note("", "became the filter itself, which goes by braking distance and not by time")
    parameters: dict[str, Any] = {"footprint_topic": topic} if topic else {}
    if body and topic:
        parameters["footprint_may_shrink"] = False
    if shape and body and not shape.covers(body):
        shape = shape.grown_to_cover(body)
        document.notes.append(
            "the costmap's footprint: grown, as the preset's robot sticks out of it"
        )
    if not shape and not body:
        document.notes.append(
            f"the footprint: the file has none, so a radius of {RobotSettings.radius:g} m is "
            "assumed; set robot.footprint or choose a preset"
        )
    return parameters | (shape.parameters() if shape else {})


def motion_parameters(document: Document, known: Mapping[str, Any]) -> dict[str, Any]:
    smoother = document.section("velocity_smoother", shared=False)
    smoother.leave_out("max_decel", "what the smoother asks for is often more than the base can do")
    if "robot.max_decel" not in known:
        document.notes.append(
            f"the braking: {RobotSettings.max_decel:g} m/s^2 is assumed; measure robot.max_decel "
            "and robot.latency, or choose a preset"
        )
    if "robot.max_speed" in known:
        for key in "max_velocity", "min_velocity", "max_accel":
            smoother.leave_out(key, "the robot's own limits are given")
        return {}
    fastest, slowest = (_velocity(smoother, key) for key in ("max_velocity", "min_velocity"))
    parameters = _model(document, not fastest or fastest[1] > 0)
    speeds = {"max_reverse_speed": max(-slowest[0], 0.0)} if slowest else {}
    if fastest:
        _, sideways, turn = np.abs([fastest, slowest or fastest]).max(0).tolist()
        limits = {"max_speed": fastest[0], "max_turn_rate": turn}
        limits |= {"max_lateral_speed": sideways} if parameters.get("robot.model") == "omni" else {}
        speeds |= {name: limit for name, limit in limits.items() if limit > 0}
    if rise := _velocity(smoother, "max_accel"):  # as an upper bound, too high is safe
        speeds["max_accel"] = max(rise[0], RobotSettings.max_accel)
    for name, speed in speeds.items():
        own = PARAMETERS[f"robot.{name}"]
        parameters[own.name] = min(max(speed, own.low or 0.0), own.high or speed)
    return parameters


def _velocity(smoother: Section, key: str) -> tuple[float, float, float] | None:
    try:
        values = smoother.get(key, "floats", None)
    except Placeholder:
        smoother.leave_out(key, "it is a placeholder, so the default holds")
        return None
    if values is not None and len(values) not in (3, 6):
        raise InputError(f"{smoother.name(key)} needs 3 or 6 numbers, not {len(values)}")
    return values and (values[0], values[1], values[-1])


def _model(document: Document, may_go_sideways: bool) -> dict[str, Any]:
    """Only on the controller's word: a backup that counts on a sidestep must be able to take it."""
    controller = document.section("controller_server", shared=False).values
    by_key = [(name.rpartition(".")[2], value) for name, value in controller.items()]
    models = " ".join(str(value).lower() for key, value in by_key if key == "motion_model")
    numbers = {key: value for key, value in by_key if type(value) in (int, float)}
    if "ackermann" in models:
        document.notes.append("the robot: a car, by the controller's model; set robot.wheelbase")
        radius = numbers.get("min_turning_r", RobotSettings.min_turning_radius)
        return {"robot.model": "car", "robot.min_turning_radius": radius}
    sideways = "omni" in models or (not models and numbers.get("max_vel_y", 0) > 0)
    return {"robot.model": "omni"} if sideways and may_go_sideways else {}


def _costmap_outline(document: Document, optional: bool) -> Shape | None:
    for costmap in map(document.section, COSTMAPS):
        try:
            if costmap.get("footprint", "polygon", ""):
                shape = Shape.of(corners_in(costmap, "footprint"))
            elif "robot_radius" in costmap:
                shape = Shape.of("", costmap.get("robot_radius", "float", low=0.01, high=10))
            else:
                continue
        except Placeholder as error:
            if not optional:
                raise Placeholder(f"{error}, or choose a preset") from None
            costmap.note("footprint", "left out: it is a placeholder, and the robot's is given")
            return None
        costmap.leave_out("footprint_padding", "`margin` is kept; a published footprint has both")
        return shape
    return None


def _approach_outline(polygon: Section) -> tuple[Shape | None, str]:
    """Its own shape, or else the topic on which it expects the footprint."""
    if not polygon.get("enabled", "bool", True):
        polygon.note("enabled", "left out: the filter guards the footprint whenever it is on")
    kind = polygon.get("type", "str", "polygon")
    if kind == "polygon" and polygon.get("points", "polygon", ""):
        return Shape.of(corners_in(polygon)), ""
    if kind == "circle" and "radius" in polygon:
        return Shape.of("", radius_in(polygon)), ""
    if kind == "polygon":
        return None, topic_in(polygon, "footprint_topic", USUAL_FOOTPRINT_TOPIC)
    return None, ""
