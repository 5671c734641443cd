"""Draws a recorded run: one picture of it all, and an animation."""

from pathlib import Path

import numpy as np
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.collections import LineCollection, PatchCollection
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Circle
from PIL import Image

from safety_filter_ros.demo.recording import Recording
from safety_filter_ros.runtime.layers import STYLES, Layers, footprint, trail_layers
from safety_filter_ros.sim import Simulator
from safety_filter_ros.sim.worlds.drawing import draw_world

_MAX_FRAMES = 150
_POINTS_PER_METRE = 70.0  # turns a layer's width into a line's
_SNAPSHOT_GAP = 2.0  # m between the places where the picture shows the samples
_LEGEND = ("trail", "interventions", "safe samples", "unsafe samples", "backup", "obstacles")
_PER_TICK = ("safe samples", "unsafe samples", "backup", "footprint", "tracks")


class Pictures:
    def __init__(self, recording: Recording, sim: Simulator, title: str) -> None:
        self._recording, self._world, self._outline = recording, sim.world, sim.robot.outline()
        self._positions = np.array([moment.pose[:2] for moment in recording.moments])
        self._intervened = np.array([moment.intervening for moment in recording.moments])

        left, bottom, right, top = sim.world.bounds()
        aspect = (top - bottom + 1.0) / (right - left + 1.0)
        size = min(max(7.5 / aspect, 6.0), 10.0), min(9.4 * aspect, 7.5) + 1.3
        self._figure = Figure(size, layout="constrained")
        self._canvas = FigureCanvasAgg(self._figure)
        self._axes = self._figure.add_subplot(title=title, xlabel="x (m)", ylabel="y (m)")
        draw_world(self._axes, sim.world)
        self._axes.autoscale(False)
        keys = [_legend_key(name) for name in (_LEGEND if recording.views else _LEGEND[:1])]
        self._figure.legend(handles=keys, loc="lower center", ncol=6 if size[0] > 9 else 3)
        self._figure.set_layout_engine("constrained", rect=(0, 0.6 / size[1], 1, 1 - 0.6 / size[1]))

    def save_picture(self, path: Path) -> None:
        last = len(self._positions) - 1
        snapshots = self._snapshots()
        layers = {
            name: np.vstack([np.empty((0, 2)), *(view[name] for view in snapshots if name in view)])
            for name in (*_PER_TICK, "obstacles")
        }
        artists = self._draw(layers, last)
        self._figure.savefig(path, dpi=110)
        for artist in artists:
            artist.remove()

    def save_animation(self, path: Path) -> None:
        moments, views = self._recording.moments, self._recording.views
        times = np.array([moment.time for moment in moments])
        step = max(0.1, times[-1] / _MAX_FRAMES)
        indices = [*np.searchsorted(times, np.arange(0.0, times[-1], step)), len(times) - 1]
        self._figure.set_dpi(72)
        self._canvas.draw()
        background = self._canvas.copy_from_bbox(self._figure.bbox)
        frames = []
        for index in indices:
            self._canvas.restore_region(background)
            view = next((layers for at, layers in reversed(views) if at <= index), {})
            for artist in self._draw(view, index):
                self._axes.draw_artist(artist)
                artist.remove()
            frame = Image.fromarray(np.array(self._canvas.buffer_rgba())).convert("RGB")
            frames.append(frame.quantize(128, Image.Quantize.FASTOCTREE))
        durations = [100] * (len(frames) - 1) + [1500]
        frames[0].save(path, save_all=True, append_images=frames[1:], duration=durations, loop=0)

    def _snapshots(self) -> list[Layers]:
        """Views spread along the way, preferring those with both safe and unsafe samples."""

        def mix(view: tuple[int, Layers]) -> int:
            return min(len(view[1].get(name, ())) for name in _PER_TICK[:2])

        chosen: list[tuple[int, Layers]] = []
        for index, layers in sorted(self._recording.views, key=mix, reverse=True):
            others = self._positions[[at for at, _ in chosen]]
            if (np.hypot(*(others - self._positions[index]).T) >= _SNAPSHOT_GAP).all():
                chosen.append((index, layers))
        return [layers for _, layers in chosen]

    def _draw(self, layers: Layers, index: int) -> list:
        moment, axes = self._recording.moments[index], self._axes
        body = footprint(self._outline, moment.pose)
        layers = layers | trail_layers(self._positions[: index + 1], self._intervened)
        layers["footprint"] = np.vstack([layers.get("footprint", body), body])
        artists: list = []
        if self._world.crowd is not None:
            people = [Circle(row[:2], row[2]) for row in self._world.crowd.at(moment.time)]
            artists.append(axes.add_collection(PatchCollection(people, color="burlywood")))
        for name, style in STYLES.items():
            points, width = layers.get(name, np.empty((0, 2))), style.width * _POINTS_PER_METRE
            if style.lines:
                legs = list(points.reshape(-1, 2, 2))
                drawn = LineCollection(legs, colors=style.color, linewidths=width, capstyle="round")
                artists.append(axes.add_collection(drawn))
            else:
                artists += axes.plot(*points.T, ".", color=style.color, markersize=width)
        if self._recording.contacts and index == len(self._positions) - 1:
            artists += axes.plot(*moment.pose[:2], "X", color="red", markersize=14)
        return artists


def _legend_key(name: str) -> Line2D:
    style = STYLES[name]
    if style.lines:
        return Line2D([], [], color=style.color[:3], linewidth=2, label=name)
    label = "lidar points" if name == "obstacles" else name
    return Line2D([], [], color=style.color, linestyle="", marker=".", label=label)
