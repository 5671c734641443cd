"""The `robot.*` settings of motion: the smoother's limits, or else the controllers'."""

from collections.abc import Mapping
from typing import Any

from safety_filter_ros.errors import InputError
from safety_filter_ros.runtime.nav2.document import Document, Section
from safety_filter_ros.runtime.nav2.motion.controllers import (
    FORWARD,
    REVERSE,
    SIDEWAYS,
    TURN,
    Controller,
    Figure,
    read_controllers,
)
from safety_filter_ros.runtime.nav2.motion.kind import Kind, kind_of_base
from safety_filter_ros.runtime.settings import PARAMETERS, RobotSettings

BACK_UP_SPEED = 0.15  # m/s, of BackUp in Nav2's stock behaviour trees
_UNITS = {FORWARD: "m/s", REVERSE: "m/s", SIDEWAYS: "m/s", TURN: "rad/s"}


def motion_parameters(document: Document, known: Mapping[str, Any]) -> dict[str, Any]:
    """Returns the `robot.*` settings that the preset and the user, in `known`, leave open."""
    smoother = document.section("velocity_smoother", shared=False)
    controllers = read_controllers(document)
    smoothed, planned = _smoother_limits(smoother), _controller_limits(document, controllers)
    kind = kind_of_base(document, controllers, smoothed.get(SIDEWAYS))
    model = _model(document, kind, known)
    amcl = document.section("amcl", shared=False)
    if model != "omni" and "omni" in amcl.hint("robot_model_type", "str", "").lower():
        amcl.note("robot_model_type", f"left out: the base is taken as {model}, as Nav2 drives it")
    figures = planned | smoothed | (kind.geometry if model == "car" else {})
    if model != "omni":
        figures.pop(SIDEWAYS, None)
    if model == "car" and {FORWARD, "min_turning_radius"} <= figures.keys():
        speed, radius = figures[FORWARD], figures["min_turning_radius"]
        figures.setdefault(
            TURN, Figure(round(speed.value / max(radius.value, 0.05), 3), radius.origin)
        )
    if rise := _axes(smoother, "max_accel"):  # as an upper bound, too high is safe
        fastest = max(rise[0], rise[1] if model == "omni" else 0.0, RobotSettings.max_accel)
        figures["max_accel"] = Figure(fastest, smoother.name("max_accel"))

    parameters: dict[str, Any] = {} if model == "diff_drive" else {"robot.model": model}
    for name, figure in figures.items():
        own = PARAMETERS[f"robot.{name}"]
        if own.name in known:
            sent = min(figure, planned.get(name, figure))
            _compare(document, name, sent, own.checked(known[own.name]))
        elif figure.value or name == REVERSE:
            parameters[own.name] = value = min(max(figure.value, own.low or 0.0), own.high or 0.0)
            if value != figure.value:
                why = f"{figure.value:g} became {value:g}, the nearest that {own.name} takes"
                document.notes.add(f"{figure.origin}: {why}", warn=True)
    for name in planned.keys() & smoothed.keys() & figures.keys():
        why = f"{planned[name].value:g} is left out: the smoother's limit also covers behaviours"
        if planned[name].value != smoothed[name].value:
            document.notes.add(f"{planned[name].origin}: {why}")
    free = [controller.name for controller in controllers if controller.turns_freely]
    if free and TURN not in smoothed and (cap := parameters.get(f"robot.{TURN}")):
        why = f"it has no limit for turning along a path, and the filter caps that at {cap:g} rad/s"
        document.notes.add(f"{free[0]}: {why}; set robot.{TURN} to the base's", warn=True)
    smoother.leave_out("max_decel", "what the smoother asks for is often more than the base can do")
    _name_assumptions(document, model, {**known, **parameters})
    return parameters


def _model(document: Document, kind: Kind, known: Mapping[str, Any]) -> str:
    if given := known.get("robot.model"):
        if kind.why and kind.model and kind.model != given:
            why = f"it makes the base {kind.model}, but robot.model is given as {given}"
            document.notes.add(f"{kind.why}: {why}", warn=True)
        elif not kind.model:
            document.notes.add(f"{kind.why}; robot.model is given as {given}")
        return str(given)
    if not kind.model:
        raise InputError(
            f"the kind of base is unclear: {kind.why}. Choose a preset, or set robot.model to "
            "diff_drive, omni or car in a params file, with robot.min_turning_radius for a car"
        )
    if kind.why:
        document.notes.add(f"{kind.why}: it makes robot.model {kind.model}")
    else:
        document.notes.add("the kind of base: diff_drive is assumed; set robot.model", warn=True)
    return kind.model


def _compare(document: Document, name: str, figure: Figure, given: float) -> None:
    line = f"{figure.origin}: {figure.value:g} in the file, and robot.{name} is given as {given:g}"
    if name in _UNITS and given < figure.value:
        fix = (
            f"so the filter caps it at {given:g} {_UNITS[name]}; raise that if the base can do more"
        )
        document.notes.add(f"{line}, {fix}", warn=True)
    else:
        document.notes.add(line, warn=name == "min_turning_radius" and given > figure.value)


def _name_assumptions(document: Document, model: str, settled: Mapping[str, Any]) -> None:
    if "robot.max_decel" not in settled:
        document.notes.add(
            f"the braking: {RobotSettings.max_decel:g} m/s^2 is assumed; measure robot.max_decel "
            "and robot.latency, or choose a preset",
            warn=True,
        )
    extras = {"omni": [SIDEWAYS], "car": ["min_turning_radius", "wheelbase"]}.get(model, [])
    names = [name for name in (FORWARD, REVERSE, TURN, *extras) if f"robot.{name}" not in settled]
    if assumed := ", ".join(f"robot.{name} {getattr(RobotSettings, name):g}" for name in names):
        document.notes.add(f"not in the file, so assumed: {assumed}", warn=True)


def _controller_limits(document: Document, controllers: list[Controller]) -> dict[str, Figure]:
    """The most that any controller or behaviour sends."""
    found = [item for controller in controllers for item in controller.speeds.items()]
    for node in "behavior_server", "recoveries_server":
        if not (found and (server := document.section(node, shared=False))):
            continue
        plugins = server.hint("behavior_plugins", "strings") or server.hint(
            "recovery_plugins", "strings", ["spin", "backup"]
        )
        names = " ".join(
            f"{name} {server.hint(f'{name}.plugin', 'str', '')}" for name in plugins
        ).lower()
        if "spin" in names and (spin := server.hint("max_rotational_vel", "float")):
            found.append((TURN, Figure(spin, server.name("max_rotational_vel"))))
        if "backup" in names and not any(own.value for name, own in found if name == REVERSE):
            found.append((REVERSE, Figure(BACK_UP_SPEED, f"{node}'s BackUp")))
    return dict(sorted(found))  # of one name, the largest comes last


def _smoother_limits(smoother: Section) -> dict[str, Figure]:
    fastest, slowest = (_axes(smoother, key) for key in ("max_velocity", "min_velocity"))
    limits = {}
    if fastest:
        sideways, turn = (max(abs(fastest[i]), abs((slowest or fastest)[i])) for i in (1, 2))
        figures = {FORWARD: fastest[0], SIDEWAYS: sideways, TURN: turn}
        limits = {
            name: Figure(value, smoother.name("max_velocity")) for name, value in figures.items()
        }
    if slowest:
        limits[REVERSE] = Figure(max(-slowest[0], 0.0) + 0.0, smoother.name("min_velocity"))
    return limits


def _axes(smoother: Section, key: str) -> tuple[float, float, float] | None:
    values = smoother.hint(key, "floats")
    if values is not None and len(values) not in (3, 6):
        raise InputError(f"{smoother.name(key)} needs 3 or 6 numbers, not {len(values)}")
    return values and (values[0], values[1], values[-1])
