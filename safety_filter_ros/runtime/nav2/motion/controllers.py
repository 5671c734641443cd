"""Reads the motion model and the speed limits of each controller plugin."""

from dataclasses import dataclass, field
from typing import Any, NamedTuple

from safety_filter_ros.errors import InputError
from safety_filter_ros.runtime.nav2.document import Document, Section

FORWARD, REVERSE, SIDEWAYS, TURN = (
    "max_speed",
    "max_reverse_speed",
    "max_lateral_speed",
    "max_turn_rate",
)
# The names that DWB, TEB, MPPI, pure pursuit, the graceful controller and their kin use.
_KEYS = {
    FORWARD: ("max_vel_x", "vx_max", "desired_linear_vel", "max_linear_vel", "v_linear_max"),
    REVERSE: ("max_vel_x_backwards", "min_vel_x", "vx_min", "v_linear_min"),
    SIDEWAYS: ("max_vel_y", "min_vel_y", "vy_max"),
    TURN: (
        "max_vel_theta",
        "wz_max",
        "v_angular_max",
        "max_angular_vel",
        "max_rot_vel",
    ),
}
# By a part of the plugin's name: what it does unless it is told otherwise.
_DEFAULTS = {
    "mppi": {FORWARD: 0.5, REVERSE: 0.35, SIDEWAYS: 0.5, TURN: 1.9},
    "pursuit": {FORWARD: 0.5, REVERSE: 0.0},
    "graceful": {FORWARD: 0.5, REVERSE: 0.0, TURN: 1.0},
    "teb": {FORWARD: 0.4, REVERSE: 0.2, TURN: 0.3},
    "dwb": {REVERSE: 0.0},
}
_MODELS = {"ackermann": "car", "omni": "omni", "diff": "diff_drive"}
_MPPI_RADIUS, _PURSUIT_TURN = 0.2, 1.8  # m and rad/s, unless they are given


class Figure(NamedTuple):
    value: float
    origin: str  # the setting that gives it


@dataclass
class Controller:
    name: str
    speeds: dict[str, Figure] = field(default_factory=dict)
    model: str = ""  # empty if it would drive any kind; `arcs` if it never turns on the spot
    origin: str = ""  # of the model
    geometry: dict[str, Figure] = field(default_factory=dict)  # of a car
    turns_freely: bool = False  # its turn rate is limited only on the spot


class _Settings:
    """A plugin's settings, with those of the controller behind a rotation shim."""

    def __init__(self, block: Section) -> None:
        self.blocks = block.block("primary_controller"), block
        names = (
            own.hint(key, "str", "")
            for own in self.blocks
            for key in ("plugin", "primary_controller")
        )
        self.plugin = " ".join(names).lower()

    def holder(self, key: str) -> Section:
        return next((block for block in self.blocks if key in block), self.blocks[-1])

    def get(self, key: str, kind: str, default: Any = None) -> Any:
        return self.holder(key).hint(key, kind, default)

    def name(self, key: str) -> str:
        return self.holder(key).name(key)

    def figure(self, key: str) -> Figure | None:
        value = self.get(key, "float")
        return None if value is None else Figure(value, self.name(key))


def read_controllers(document: Document) -> list[Controller]:
    server = document.section("controller_server", shared=False)
    usual = [name for name in server.blocks() if "checker" not in name.lower()]
    names = server.hint(
        "controller_plugins", "strings", ["FollowPath"] if "FollowPath" in usual else usual
    )
    for name in set(usual) - set(names):
        if (
            "Controller" in (plugin := str(server.values.get(f"{name}.plugin")))
            or "Planner" in plugin
        ):
            server.note(name, "left out: controller_plugins does not list it")
    return [_controller(server.block(name)) for name in names if server.block(name)]


def _controller(block: Section) -> Controller:
    settings, found = _Settings(block), Controller(block.name())
    if settings.get("cmd_angle_instead_rotvel", "bool"):
        raise InputError(
            f"{settings.name('cmd_angle_instead_rotvel')} puts a steering angle in angular.z, "
            "which the filter would take for a turn rate: set it to false, and convert after "
            "the filter"
        )
    for limit, keys in _KEYS.items():
        figures = [_limit(key, own) for key in keys if (own := settings.figure(key))]
        if figures:
            found.speeds[limit] = max(figures)
    defaults = next((own for part, own in _DEFAULTS.items() if part in settings.plugin), {})
    given = {limit for limit, figure in found.speeds.items() if figure.value}
    for limit, value in defaults.items():
        found.speeds.setdefault(limit, Figure(value, f"{block.name()}'s default"))
    for key in "allow_reversing", "allow_backward":
        if settings.get(key, "bool") and REVERSE not in given and FORWARD in found.speeds:
            slowest = settings.figure("min_linear_vel") or found.speeds[FORWARD]
            found.speeds[REVERSE] = Figure(abs(slowest.value), settings.name(key))
    _find_model(settings, found)
    if found.model != "arcs" and ("pursuit" in settings.plugin or "shim" in settings.plugin):
        found.turns_freely = "pursuit" in settings.plugin and TURN not in given
        usual = found.speeds.get(TURN, Figure(_PURSUIT_TURN, f"{block.name()}'s default"))
        on_the_spot = settings.figure("rotate_to_heading_angular_vel") or usual
        found.speeds[TURN] = max(on_the_spot, found.speeds.get(TURN, on_the_spot))
    return found


def _limit(key: str, figure: Figure) -> Figure:
    value = max(-figure.value, 0.0) if "min" in key else abs(figure.value)
    return figure._replace(value=value + 0.0)


def _find_model(settings: _Settings, found: Controller) -> None:
    radius, sideways = settings.figure("min_turning_radius"), found.speeds.get(SIDEWAYS)
    if (name := settings.get("motion_model", "str")) or "mppi" in settings.plugin:
        name = name or "diff_drive"
        kind = settings.get(f"{name}.plugin", "str", name).lower()
        found.model = next((own for part, own in _MODELS.items() if part in kind), "unknown")
        found.origin = settings.name("motion_model")
        if found.model == "car":
            keys = f"{name}.min_turning_r", "AckermannConstraints.min_turning_r", "min_turning_r"
            default = Figure(_MPPI_RADIUS, f"{found.name}'s default")
            radius = next(filter(None, map(settings.figure, keys)), default)
        if found.model != "omni":
            found.speeds.pop(SIDEWAYS, None)
            settings.holder("vy_max").leave_out("vy_max", "its motion model has no sideways speed")
    elif radius and radius.value > 0:
        found.model, found.origin = "car", radius.origin
    elif settings.get("differential_drive", "bool"):
        found.model, found.origin = "diff_drive", settings.name("differential_drive")
    elif sideways:
        found.model, found.origin = "omni" if sideways.value else "diff_drive", sideways.origin
    elif not settings.get("use_rotate_to_heading", "bool", True) and "shim" not in settings.plugin:
        found.model, found.origin = "arcs", settings.name("use_rotate_to_heading")
    if found.model == "car" and radius:
        found.geometry["min_turning_radius"] = radius
        if (wheelbase := settings.figure("wheelbase")) and wheelbase.value > 0:
            found.geometry["wheelbase"] = wheelbase
