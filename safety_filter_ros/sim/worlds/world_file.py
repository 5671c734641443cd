"""Loads a world: a shipped one, our YAML format, a BARN world or a map_server map."""

import dataclasses
import os
from pathlib import Path
from typing import Any

import numpy as np

from safety_filter_ros.errors import InputError
from safety_filter_ros.sim.fields import MAX_ROWS, items, number, numbers, table
from safety_filter_ros.sim.robot import Robot
from safety_filter_ros.sim.worlds.barn_file import load_barn
from safety_filter_ros.sim.worlds.crowd import Crowd
from safety_filter_ros.sim.worlds.map_file import load_map, solid_cells, trace_walls
from safety_filter_ros.sim.worlds.world import World
from safety_filter_ros.support.resources import config_folder
from safety_filter_ros.support.textfile import in_file, read_yaml

VERSION = 1
_KEYS = ("version", "start", "goal", "goal_tolerance", "circles", "walls", "map", "path", "people")


def load_world(source: str | Path) -> World:
    path = _find(source)
    if path.suffix.lower() in (".world", ".sdf"):
        return load_barn(path)
    document = read_yaml(path)
    if isinstance(document, dict) and "image" in document:
        return _with_roomy_start(_map_world(path))
    with in_file(path):
        return _parse(document, path)


def _find(source: str | Path) -> Path:
    if (path := Path(os.path.expanduser(source))).is_file():
        return path
    shipped = {path.stem: path for path in (config_folder() / "worlds").glob("*.yaml")}
    if str(source) not in shipped:
        names = ", ".join(sorted(shipped))
        raise InputError(f"{source}: neither a world file nor one of {names}")
    return shipped[str(source)]


def _map_world(path: Path) -> World:
    grid = load_map(path)
    with in_file(path):
        if solid_cells(grid).all():
            raise InputError("the map has no free cell")
        return World(path.stem, walls=trace_walls(grid), grid=grid)


def _with_roomy_start(world: World) -> World:
    """A map names no start."""
    poses = [(x, y, 0.0) for x, y in world.random_points(100, np.random.default_rng(0)).tolist()]
    robot = Robot()
    return dataclasses.replace(world, start=max(poses, key=lambda at: world.clearance(robot, at)))


def _parse(document: Any, path: Path) -> World:
    if not isinstance(document, dict) or "version" not in document:
        raise InputError(f"not a world: it needs 'version: {VERSION}', or 'image' if it is a map")
    if number(document["version"], "version") != VERSION:
        raise InputError(f"version {document['version']} is unknown; this release reads {VERSION}")
    for key in document:
        if key not in _KEYS:
            raise InputError(f"unknown key {key!r}; the keys are {', '.join(_KEYS)}")
    given = {key: value for key, value in document.items() if value is not None}

    circles = table(given.get("circles"), "circles", "x, y, radius")
    for index, radius in enumerate(circles[:, 2]):
        number(radius, f"radius of circles[{index}]", 1e-6)
    if not isinstance(given.get("map", ""), str):
        raise InputError("map must be a file name")
    mapped = _map_world(path.parent / given["map"]) if "map" in given else World()
    lines = _lines(given.get("walls"), "walls", "x, y")
    x, y, yaw = numbers(given.get("start"), "start", "x, y, yaw")
    goal = numbers(given["goal"], "goal", "x, y") if "goal" in given else None
    return World(
        name=path.stem,
        circles=circles,
        walls=np.vstack([mapped.walls, *(np.hstack([line[:-1], line[1:]]) for line in lines)]),
        start=(x, y, yaw),
        goal=(goal[0], goal[1]) if goal else None,
        goal_tolerance=number(given.get("goal_tolerance", 0.2), "goal_tolerance", 1e-3),
        path=table(given["path"], "path", "x, y", least=2) if "path" in given else None,
        crowd=_crowd(given.get("people")),
        grid=mapped.grid,
    )


def _lines(value: Any, name: str, layout: str) -> list[np.ndarray]:
    lines = items(value, name)
    # YAML aliases let a small file repeat a long line any number of times.
    if sum(len(line) for line in lines if isinstance(line, list)) > MAX_ROWS:
        raise InputError(f"{name} has more than {MAX_ROWS} points")
    return [table(line, f"{name}[{i}]", layout, least=2) for i, line in enumerate(lines)]


def _crowd(value: Any) -> Crowd | None:
    tracks = _lines(value, "people", "time, x, y")
    for index, track in enumerate(tracks):
        if (np.diff(track[:, 0]) < 1e-6).any():
            raise InputError(f"the times of people[{index}] must rise")
    return Crowd.from_tracks(dict(enumerate(tracks))) if tracks else None
