"""Reads the robot's footprint, its padding and its topic from Nav2's file."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from safety_filter_ros.runtime.nav2.document import Document, Placeholder, Section
from safety_filter_ros.runtime.nav2.polygons import corners_in, radius_in
from safety_filter_ros.runtime.nav2.sources import topic_in
from safety_filter_ros.runtime.settings import PARAMETERS, RobotSettings, Settings
from safety_filter_ros.runtime.zones.shapes import COVER_TOLERANCE, Shape

USUAL_FOOTPRINT_TOPIC = "local_costmap/published_footprint"
USUAL_PADDING = 0.01  # m
COSTMAPS = ("local_costmap", "global_costmap")


def outline_parameters(
    document: Document, approaches: list[Section], known: Mapping[str, Any], topic: str = ""
) -> dict[str, Any]:
    """`known` is what a preset says of the robot. Its outline is never made smaller."""
    body = None
    if known.get("robot.footprint") or "robot.radius" in known:
        corners = PARAMETERS["robot.footprint"].checked(known.get("robot.footprint", ""))
        body = Shape.of(corners, known.get("robot.radius", 0.0))
    shape = _costmap_outline(document, body is not None) or _teb_outline(document)
    for polygon in approaches:
        drawn, own_topic = _approach_outline(polygon)
        topic = own_topic or topic
        if drawn and not shape and not body and drawn.contains(np.zeros((1, 2)))[0]:
            shape = drawn
            polygon.note("", "its shape became the footprint, as the file gives no other")
        elif drawn:
            reach = f"its shape, which reaches {drawn.outer_radius:.2f} m,"
            polygon.warn("", f"{reach} is left out: the filter guards the footprint, plus margin")
        polygon.note("", "became the filter itself, which goes by braking distance and not by time")
    parameters: dict[str, Any] = {"footprint_topic": topic} if topic else {}
    if body and topic:
        parameters["footprint_may_shrink"] = False
    margin = PARAMETERS["margin"].checked(known.get("margin", Settings.margin))
    costmap = document.section("global_costmap" if "global_costmap" in topic else COSTMAPS[0])
    # A file with no costmap does not say what the publisher adds.
    usual = USUAL_PADDING if document.section(costmap.node, shared=False) else 0.0
    padding = max(costmap.hint("footprint_padding", "float", usual), 0.0)
    if topic and padding:
        parameters["footprint_padding"] = min(padding, 1.0)
    elif padding:
        costmap.leave_out("footprint_padding", f"the filter keeps its margin of {margin:g} m")
    if shape and body:
        shape = _around_body(document, shape, body, margin, padding)
    if not shape and not body:
        document.notes.add(
            f"the footprint: the file has none, so a radius of {RobotSettings.radius:g} m is "
            "assumed; set robot.footprint or choose a preset",
            warn=True,
        )
    if "robot.chassis" not in known:
        parameters |= _chassis(document, shape, body)
    return parameters | (shape.parameters() if shape else {})


def _chassis(document: Document, shape: Shape | None, body: Shape | None) -> dict[str, Any]:
    """Nav2's outline may be padded, so it must not hide a return as the robot's own."""
    if body:
        own = body.parameters()
        chassis = own["robot.footprint"] or own["robot.radius"]
        return {"robot.chassis": chassis} if shape and shape.parameters() != own else {}
    if shape and not shape.is_circle and not document.monitor():
        return {}  # only the costmap has watched, and it clears its polygon of returns
    document.notes.add(
        "robot.chassis: 0, so every return inside the footprint stops the robot. If a sensor sees "
        "the robot itself, set it to the body's radius or corners, or choose a preset"
    )
    return {"robot.chassis": 0.0}


def _around_body(
    document: Document, shape: Shape, body: Shape, margin: float, padding: float
) -> Shape:
    room = shape.room_around(body)
    sizes = f"it reaches {shape.outer_radius:.3g} m and the given robot {body.outer_radius:.3g} m"
    if not shape.covers(body):
        why = f"grown, as the robot sticks out of it by {-room:.2f} m: {sizes}"
        document.notes.add(f"the costmap's footprint: {why}", warn=True)
        return shape.grown_to_cover(body)
    if room > margin + COVER_TOLERANCE:
        why = f"{sizes}. It is taken for a load, and gets the margin of {margin:g} m on top"
        document.notes.add(f"the costmap's footprint: {why}", warn=True)
    elif room > 0:
        why = f"{sizes}. The room between them counts towards the margin"
        document.notes.add(f"the costmap's footprint: {why}")
    return shape.less_allowance(body, margin, margin - padding)


def _teb_outline(document: Document) -> Shape | None:
    """TEB has an outline of its own, which is all that some files give."""
    server = document.section("controller_server", shared=False)
    for model in (server.block(f"{name}.footprint_model") for name in server.blocks()):
        kind = model.hint("type", "str")
        if kind == "circular" and "radius" in model:
            return Shape.of("", radius_in(model))
        if kind == "polygon" and "vertices" in model:
            return Shape.of(corners_in(model, "vertices"))
    return None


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
        return shape
    return None


def _approach_outline(polygon: Section) -> tuple[Shape | None, str]:
    """Its own shape, or else the topic on which it expects the footprint."""
    if not polygon.get("enabled", "bool", True):
        polygon.warn("enabled", "left out: the filter guards the footprint whenever it is on")
    kind = polygon.get("type", "str", "polygon")
    if kind == "polygon" and polygon.get("points", "polygon", ""):
        return Shape.of(corners_in(polygon)), ""
    if kind == "circle" and "radius" in polygon:
        return Shape.of("", radius_in(polygon)), ""
    if kind == "polygon":
        return None, topic_in(polygon, "footprint_topic", USUAL_FOOTPRINT_TOPIC)
    return None, ""
