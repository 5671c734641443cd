"""Reads a map as Nav2's map_server does, and traces its walls."""

import math
import warnings
from pathlib import Path
from typing import Any

import numpy as np

from safety_filter_ros.errors import InputError
from safety_filter_ros.obstacles.readings import MAX_MAP_CELLS, Grid
from safety_filter_ros.sim.fields import number, numbers
from safety_filter_ros.support.textfile import in_file, read_yaml

FREE, OCCUPIED, UNKNOWN = 0, 100, -1
SOLID_FROM = 65
MAX_WALLS = 2_000_000
_REQUIRED = ("image", "resolution", "origin", "occupied_thresh", "free_thresh")


def load_map(path: str | Path) -> Grid:
    document = read_yaml(path)
    with in_file(path):
        if not isinstance(document, dict):
            raise InputError(f"not a map: it needs the keys {', '.join(_REQUIRED)}")
        for key in _REQUIRED:
            if document.get(key) in (None, ""):
                raise InputError(f"the key {key} is missing")
        if not isinstance(document["image"], str):
            raise InputError("image must be a file name")
        resolution = number(document["resolution"], "resolution", 1e-4, 100.0)
        x, y, yaw = numbers(document["origin"], "origin", "x, y, yaw")
        mode = document.get("mode", "trinary")
        mode = mode.lower() if isinstance(mode, str) else None
        if mode not in ("trinary", "scale", "raw"):
            raise InputError("mode must be trinary, scale or raw")
        occupancy = _occupancy_by_grey(document, mode)
        grey, transparent = _read_image(Path(path).parent / document["image"])
    cells = occupancy[grey]
    if transparent is not None and mode != "raw":
        cells[transparent] = UNKNOWN
    return Grid("map", resolution, (x, y, yaw), np.ascontiguousarray(cells[::-1]))


def solid_cells(grid: Grid) -> np.ndarray:
    """Unknown cells are solid too, since many maps draw the inside of a wall as unknown."""
    return (grid.cells >= SOLID_FROM) | (grid.cells == UNKNOWN)


def grid_to_world(grid: Grid, points: np.ndarray) -> np.ndarray:
    """(n, 2) points, from columns and rows to metres."""
    x, y, yaw = grid.origin
    rotation = np.array([[math.cos(yaw), math.sin(yaw)], [-math.sin(yaw), math.cos(yaw)]])
    return points * grid.resolution @ rotation + (x, y)


def trace_walls(grid: Grid) -> np.ndarray:
    """(m, 4) the borders between solid and free cells. All beyond the map's edge is solid."""
    solid = np.pad(solid_cells(grid), 1, constant_values=True)
    level = _runs(solid[1:, 1:-1] != solid[:-1, 1:-1])
    upright = _runs((solid[1:-1, 1:] != solid[1:-1, :-1]).T)[:, ::-1]
    return grid_to_world(grid, np.concatenate([level, upright])).reshape(-1, 4)


def _runs(borders: np.ndarray) -> np.ndarray:
    """The (column, row) of the start and then the end of each run of True along a row."""
    changes = np.diff(np.pad(borders, ((0, 0), (1, 1))), axis=1)
    if np.count_nonzero(changes) > MAX_WALLS:
        raise InputError(f"the map is too speckled: the limit is {MAX_WALLS} wall segments")
    return np.argwhere(changes)[:, ::-1]


def _occupancy_by_grey(document: dict[str, Any], mode: str) -> np.ndarray:
    """The cell value for each of the 256 greys, in map_server's float32 arithmetic."""
    free = np.float32(number(document["free_thresh"], "free_thresh", 0.0, 1.0))
    occupied = np.float32(number(document["occupied_thresh"], "occupied_thresh", 0.0, 1.0))
    negate = document.get("negate", False)
    if not isinstance(negate, bool):
        negate = number(negate, "negate") != 0
    greys = np.arange(256)
    if mode == "raw":
        return np.where(greys <= OCCUPIED, greys, UNKNOWN).astype(np.int8)
    shade = greys.astype(np.float32) / np.float32(255)
    darkness = shade if negate else np.float32(1) - shade
    values = np.full(256, UNKNOWN, np.int8)
    if mode == "scale":
        between = (darkness > free) & (darkness < occupied)
        values[between] = np.floor((darkness[between] - free) / (occupied - free) * 100 + 0.5)
    values[darkness >= occupied] = OCCUPIED
    values[darkness <= free] = FREE
    return values


def _read_image(path: Path) -> tuple[np.ndarray, np.ndarray | None]:
    """The 8-bit greys, and which pixels are not opaque if the image can say."""
    try:
        from PIL import Image
    except ImportError:
        raise InputError("reading a map needs Pillow, which the demo extra installs") from None

    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", Image.DecompressionBombWarning)
            image = Image.open(path)
        with image:
            if image.width * image.height > MAX_MAP_CELLS:
                raise Image.DecompressionBombError
            if image.mode.startswith("I"):  # 16 bits, which convert() would clip
                return np.rint(np.asarray(image) / 257).astype(np.uint8), None
            if "A" in image.getbands() or "transparency" in image.info:
                pixels = np.asarray(image.convert("RGBA").convert("LA"))
                return pixels[..., 0], pixels[..., 1] < 255
            return np.asarray(image.convert("L")), None
    except Image.DecompressionBombError:
        raise InputError(f"image {path} is over the limit of {MAX_MAP_CELLS} cells") from None
    except (OSError, ValueError, SyntaxError) as error:
        cause = getattr(error, "strerror", None) or f"not a readable image ({error})"
        raise InputError(f"image {path}: {cause}") from None
