"""Decides whether the base is differential, omnidirectional or a car."""

import re
from typing import NamedTuple

from safety_filter_ros.runtime.nav2.document import Document
from safety_filter_ros.runtime.nav2.motion.controllers import Controller, Figure

_HYBRID_RADIUS = 0.4  # m, unless it is given


class Kind(NamedTuple):
    model: str  # empty if the file is unclear
    why: str
    geometry: dict[str, Figure]


def kind_of_base(
    document: Document, controllers: list[Controller], sideways: Figure | None
) -> Kind:
    """Combines controllers, planner and smoother. `sideways` is the smoother's limit."""
    words = {controller.model: controller for controller in reversed(controllers)}
    radius = _planned_radius(document, used=not controllers or set(words) == {"arcs"})
    smoothed = f"{sideways.origin} has a sideways speed of {sideways.value:g}" if sideways else ""
    slides = bool(sideways and sideways.value)
    if unknown := words.get("unknown"):
        return Kind("", f"{unknown.origin} is no model that the filter knows", {})
    if car := words.get("car") or (words.get("arcs") if radius else None):
        if other := words.get("omni") or words.get("diff_drive"):
            return Kind("", f"{car.origin} is of a car, but {other.origin} is not", {})
        if slides:
            return Kind("", f"{car.origin} is of a car, but {smoothed}", {})
        return Kind(
            "car", car.origin, car.geometry or ({"min_turning_radius": radius} if radius else {})
        )
    if omni := words.get("omni"):
        if sideways and not slides:
            return Kind("", f"{omni.origin} drives sideways, but {smoothed}", {})
        return Kind("omni", omni.origin, {})
    if sideways and slides:
        if other := words.get("diff_drive"):
            return Kind("", f"{other.origin} never drives sideways, but {smoothed}", {})
        return Kind("omni", sideways.origin, {})
    if set(words) == {"arcs"}:
        return Kind("", f"{words['arcs'].origin} is false as for a car, but no radius is given", {})
    if radius:
        return Kind("", f"{radius.origin} may be a car's, and no controller says", {})
    return Kind("diff_drive", next((own.origin or own.name for own in controllers), ""), {})


def _planned_radius(document: Document, used: bool) -> Figure | None:
    """Returns the planners' least turning radius. Any base may have one, so it is a weak sign."""
    server, found = document.section("planner_server", shared=False), []
    for planner in map(server.block, server.hint("planner_plugins", "strings", server.blocks())):
        if not used:
            planner.leave_out("minimum_turning_radius", "the controller says how the base turns")
            continue
        usual = _HYBRID_RADIUS if "Hybrid" in planner.hint("plugin", "str", "") else None
        lattice = planner.hint("lattice_filepath", "str", "")
        if match := re.search(r"(\d+(?:\.\d+)?)m_turning_radius/ackermann", lattice):
            found.append(Figure(float(match[1]), planner.name("lattice_filepath")))
        elif radius := planner.hint("minimum_turning_radius", "float", usual):
            found.append(Figure(radius, planner.name("minimum_turning_radius")))
    return min(found, default=None)
