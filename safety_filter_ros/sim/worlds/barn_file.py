"""Reads a world of the BARN data set: upright cylinders in Gazebo's SDF, and a path beside it."""

import math
from pathlib import Path
from xml.etree import ElementTree

import numpy as np

from safety_filter_ros.errors import InputError
from safety_filter_ros.sim.fields import number, numbers
from safety_filter_ros.sim.worlds.world import World
from safety_filter_ros.support.textfile import in_file, read_text

START = (-2.25, 3.0, 1.57)
GOAL = (-2.25, 13.0)
GOAL_TOLERANCE = 1.0
_CELL = 0.15
_PATH_ORIGIN = (-4.575, 5.075)
# The challenge's conversion leaves a path this far from where the cylinders' grid has it.
_PATH_SHIFT = (0.15, 0.10)


def load_barn(path: Path) -> World:
    text = read_text(path)
    with in_file(path):
        circles = _cylinders(text)
    route = _route(path)
    if route is not None:
        route[1:-1] += _PATH_SHIFT
    return World(path.stem, circles, np.empty((0, 4)), START, GOAL, GOAL_TOLERANCE, route)


def scored_length(path: np.ndarray) -> float:
    """The length of a world's path as the challenge scores it, which is without the shift."""
    route = path.copy()
    route[1:-1] -= _PATH_SHIFT
    return float(np.linalg.norm(np.diff(route, axis=0), axis=1).sum())


def _cylinders(text: str) -> np.ndarray:
    try:
        world = ElementTree.fromstring(text.strip()).find("world")
    except ElementTree.ParseError as error:
        raise InputError(f"not valid XML: {error}") from None
    if world is None:
        raise InputError("not a Gazebo world: there is no <world> in an <sdf>")
    if any("ground_plane" not in uri and "sun" not in uri for uri in _included(world)):
        raise InputError("<include> is not supported: only cylinders can be simulated")
    # Gazebo puts a model where the saved state has it.
    saved = {model.get("name"): model for model in world.iterfind("state/model")}
    circles = []
    for model in world.iterfind("model"):
        name = f"model {model.get('name')}"
        if model.find("model") is not None:
            raise InputError(f"{name} holds another model, which is not supported")
        for link in model.iterfind("link"):
            for collision in link.iterfind("collision"):
                if collision.find("geometry/plane") is not None:
                    continue
                radius = collision.findtext("geometry/cylinder/radius")
                if radius is None:
                    raise InputError(f"{name} is not a cylinder; only those can be simulated")
                x, y = _position([saved.get(model.get("name"), model), link, collision], name)
                circles.append((x, y, number(radius, f"the radius of {name}", 1e-6)))
    return np.array(circles)


def _included(world: ElementTree.Element) -> list[str]:
    return [include.findtext("uri", "") for include in world.iter("include")]


def _position(chain: list[ElementTree.Element], name: str) -> tuple[float, float]:
    """Where the last element is, each being placed in the one before."""
    x = y = yaw = 0.0
    for element in chain:
        words = element.findtext("pose", "").split() or ["0"] * 6
        pose = numbers(words, f"the pose of {name}", "x, y, z, roll, pitch, yaw")
        if max(abs(math.sin(pose[3])), abs(math.sin(pose[4]))) > 0.01:
            raise InputError(f"{name} is tilted; only upright cylinders can be simulated")
        x += pose[0] * math.cos(yaw) - pose[1] * math.sin(yaw)
        y += pose[0] * math.sin(yaw) + pose[1] * math.cos(yaw)
        yaw += pose[5]
    return x, y


def _route(world_path: Path) -> np.ndarray | None:
    path = world_path.parent / "path_files" / f"path_{world_path.stem.rpartition('_')[2]}.npy"
    if not path.is_file():
        return None
    try:
        cells = np.array(np.load(path, mmap_mode="r", allow_pickle=False), dtype=float)
        if cells.ndim != 2 or cells.shape[1] != 2 or not np.isfinite(cells).all():
            raise ValueError
    except (OSError, ValueError, TypeError, EOFError):
        raise InputError(f"{path}: not a NumPy array of (i, j) cells") from None
    return np.vstack([START[:2], cells * _CELL + _PATH_ORIGIN, GOAL])
