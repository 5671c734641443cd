"""A made-up drive that calls every compiled function before the robot depends on it."""

import math
from collections.abc import Callable
from typing import TYPE_CHECKING

import numpy as np

from safety_filter_ros.core.devices import log
from safety_filter_ros.obstacles.readings import Cloud, Odometry, Scan, Transform
from safety_filter_ros.runtime.settings import Settings

if TYPE_CHECKING:
    from safety_filter_ros.runtime.supervisor import Supervisor


def rehearse(build: Callable[[Settings], "Supervisor"], settings: Settings) -> None:
    # Steering and the cloud code can be needed later: by a live change, or by a tilted scan.
    sources = {
        "scan_topics": ["scan"],
        "cloud_topics": ["cloud"],
        "range_topics": [],
        "map_topic": "",
    }
    plain = {"device": "cpu", "intervention": "steer", "enabled": True, "base_frame": ""}
    was_silent, log.disabled = log.disabled, True  # its device is not the real filter's
    try:
        understudy = build(settings.updated({**sources, **plain, "creep_speed": 0.1}))
    finally:
        log.disabled = was_silent
    understudy.filter.warm_up()
    understudy.transform(
        Transform(0.0, "base", "laser", (0.0, 0.0, 0.1), (0.0, 0.0, 0.0, 1.0)), True
    )
    away = understudy.footprint.outer_radius + 1.0
    # A cloud arrives packed, or as a strided view of its message.
    padded = np.full((4, 4), away, np.float32)
    clouds = [padded[:, :3], padded[:, :3].copy()]
    for now, points in zip((1.0, 1.1), clouds, strict=True):
        understudy.odometry(Odometry(now, "odom", "base", (0.0, 0.0, 0.0), (0.0, 0.0, 0.0)), now)
        scan = Scan(now, "laser", -math.pi / 2, math.pi / 90, 0.01, 2 * away, np.full(91, away))
        understudy.sense("scan", scan, now)
        understudy.sense("cloud", Cloud(now, "laser", points), now)
        understudy.command((-0.1, 0.0, 0.1), now)
        understudy.tick(now)
