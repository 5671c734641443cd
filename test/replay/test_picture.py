from itertools import combinations

import numpy as np
import pytest

from safety_filter_ros.replay.record import Record, Tick

pytest.importorskip("matplotlib")
from matplotlib.figure import Figure
from matplotlib.text import Text

from safety_filter_ros.replay.picture import draw


def test_the_bands_have_a_legend_and_the_numbers_of_bunched_events_stay_apart(monkeypatch):
    states = ["idle", "pass", *["intervene", "emergency"] * 4, "pass"]
    places = [-2.0, -1.0, *[0.0] * 8, 2.0]
    record = Record(1.0, np.array([[0.2, 0.0], [-0.2, 0.2], [-0.2, -0.2]]))
    for time, (state, x) in enumerate(zip(states, places, strict=True)):
        twist = (0.1, 0.0, 0.0)
        record.ticks.append(Tick(time, state, "a wall", x == 0, (x, 0, 0), 0.3, twist, twist))
    figures = []
    monkeypatch.setattr(Figure, "savefig", lambda figure, *_, **__: figures.append(figure))
    draw(record, "a drive", None)
    figures[0].draw_without_rendering()
    panels = {axes.get_label(): axes for axes in figures[0].axes}

    legend = {text.get_text() for text in panels["speed"].get_legend().get_texts()}
    assert {"intervene", "emergency"} <= legend
    colors = {line.get_label().split()[0]: line.get_color() for line in panels["map"].get_lines()}
    assert len({colors[state] for state in states}) == len(set(states))
    boxes = [Text.get_window_extent(number) for number in panels["map"].texts]
    assert len(boxes) == 8 and not any(a.overlaps(b) for a, b in combinations(boxes, 2))
